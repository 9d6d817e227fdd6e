"""Scorers and splitters get what they need, with metadata routing and without."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, metrics
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.estimators.cases import REAL, THREE, TWO, WEIGHTS, Z, assert_same_fit
from zols.estimators import Classifier, ClassifierCV, RegressorCV

TRAIN, TEST = np.arange(100), np.arange(100, 150)
GROUPS, OTHER = np.arange(150) % 7, np.linspace(0.1, 3, 150)


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def one_fold(scoring):
    return RegressorCV(alphas=[0.1], cv=[(TRAIN, TEST)], scoring=scoring)


def errors(weights=None):
    """Give the held-out errors of that fold."""
    peer = Lasso(0.1, tol=1e-12).fit(
        Z[TRAIN], REAL[TRAIN], weights if weights is None else weights[TRAIN]
    )
    return np.abs(REAL[TEST] - peer.predict(Z[TEST]))


@pytest.mark.parametrize(
    ("asked", "counted"),
    [(True, WEIGHTS), (None, WEIGHTS), (False, np.ones(150)), ("other", OTHER)],
)
@pytest.mark.parametrize("piped", [False, True])
def test_a_scorers_request_for_weights(routing, asked, counted, piped):
    scorer = metrics.get_scorer("neg_mean_absolute_error").set_score_request(sample_weight=asked)
    model = one_fold(scorer).set_fit_request(sample_weight=True)
    extra = {"other": OTHER} if asked == "other" else {}
    (make_pipeline(model) if piped else model).fit(Z, REAL, sample_weight=WEIGHTS, **extra)
    expected = np.average(errors(WEIGHTS), weights=counted[TEST])
    assert -model.scores_[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("form", ["array", "list", "series"])
def test_a_scorer_gets_its_rows_of_any_metadata(routing, form):
    def cost(y, predicted, price, power):
        return np.asarray(price) @ np.abs(y - predicted) ** power

    price = OTHER.tolist() if form == "list" else OTHER
    if form == "series":
        price = pytest.importorskip("pandas").Series(OTHER, np.arange(150)[::-1])
    model = one_fold(metrics.make_scorer(cost).set_score_request(price=True, power=True))
    make_pipeline(model).fit(Z, REAL, price=price, power=3)
    assert model.scores_[0, 0] == pytest.approx(OTHER[TEST] @ errors() ** 3)


def test_declined_weights_stay_out_of_the_fit(routing):
    model = one_fold("neg_mean_absolute_error").set_fit_request(sample_weight=False)
    first = StandardScaler(with_mean=False, with_std=False)
    make_pipeline(first.set_fit_request(sample_weight=True), model).fit(
        Z, REAL, sample_weight=WEIGHTS
    )
    assert -model.scores_[0, 0] == pytest.approx(errors().mean())


def test_metadata_that_nothing_requested_is_refused():
    with pytest.raises(TypeError, match=r"\['sample_weights'\], which neither"):
        one_fold("r2").fit(Z, REAL, sample_weights=WEIGHTS)


@pytest.mark.parametrize(
    "scoring",
    [
        "neg_max_error",
        metrics.make_scorer(lambda y, p: -np.abs(y - p).max()),
        lambda model, X, y: -np.abs(y - model.predict(X)).max(),
    ],
)
@pytest.mark.parametrize("enabled", [False, True])
def test_a_scorer_that_takes_no_weights(scoring, enabled):
    with (
        config_context(enable_metadata_routing=enabled),
        pytest.warns(UserWarning, match="takes no sample_weight") as caught,
    ):
        model = one_fold(scoring).fit(Z, REAL, WEIGHTS)
    assert -model.scores_[0, 0] == pytest.approx(errors(WEIGHTS).max())
    assert [warning.filename for warning in caught] == [__file__]


def test_a_metric_that_refuses_weights_for_several_classes():
    model = ClassifierCV(alphas=[0.1], cv=[(TRAIN, TEST)], scoring="roc_auc_ovo")
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        model.fit(Z, THREE, WEIGHTS)
    alone = Classifier(alpha=0.1).fit(Z[TRAIN], THREE[TRAIN], WEIGHTS[TRAIN])
    expected = metrics.roc_auc_score(THREE[TEST], alone.predict_proba(Z[TEST]), multi_class="ovo")
    assert model.scores_[0, 0] == pytest.approx(expected)


class ByYear(BaseCrossValidator):
    def split(self, X, y=None, groups=None, year=None):
        return GroupKFold(2).split(X, groups=year)

    def get_n_splits(self, X=None, y=None, groups=None):
        return 2


@pytest.mark.parametrize("name", ["groups", "site", "year"])
@pytest.mark.parametrize(("kind", "y"), [(RegressorCV, REAL), (ClassifierCV, TWO)])
@pytest.mark.each_value
def test_a_splitter_in_a_pipeline_gets_its_request(routing, name, kind, y):
    splitter = {
        "groups": GroupKFold(2),
        "site": GroupKFold(2).set_split_request(groups="site"),
        "year": ByYear().set_split_request(year=True),
    }[name]
    model = clone(make_pipeline(kind(alphas=[0.1], cv=splitter))).fit(Z, y, **{name: GROUPS})[-1]
    expected = kind(alphas=[0.1], cv=list(GroupKFold(2).split(Z, groups=GROUPS))).fit(Z, y)
    assert_allclose(model.scores_, expected.scores_)


@pytest.mark.parametrize("own", [{}, {"groups": True}])
def test_nested_folds_of_groups(routing, own):
    model = RegressorCV(alphas=[0.1], cv=GroupKFold(2)).set_fit_request(**own)
    how = {"cv": [(TRAIN, TEST)], "params": {"groups": GROUPS}, "return_estimator": True}
    (inner,) = cross_validate(model, Z, REAL, **how)["estimator"]
    model.fit(Z[TRAIN], REAL[TRAIN], groups=GROUPS[TRAIN])
    assert_allclose(inner.scores_, model.scores_)
    assert_same_fit(inner, model)


@pytest.mark.parametrize("scoring", ["neg_log_loss", metrics.get_scorer("neg_log_loss")])
@pytest.mark.parametrize("y", [TWO, THREE], ids=["binary", "multinomial"])
def test_log_loss_on_a_fold_that_lacks_a_class(scoring, y):
    settings = {"alphas": [0.1], "cv": [(TRAIN, TEST[y[TEST] != y[0]])]}
    own, named = (ClassifierCV(scoring=s, **settings).fit(Z, y, WEIGHTS) for s in (None, scoring))
    assert_allclose(named.scores_, own.scores_)


@pytest.mark.parametrize("labels", [("no", "yes"), (2, 3), (-1, 1), (False, True)])
@pytest.mark.parametrize("name", ["f1", "neg_brier_score", "average_precision", "recall"])
@pytest.mark.each_value
def test_the_second_class_is_positive_for_a_named_scorer(labels, name):
    coded = (TWO == "yes").astype(int)
    model = ClassifierCV(alphas=[0.02], cv=[(TRAIN, TEST)], scoring=name)
    model.fit(Z, np.array(labels)[coded])
    alone = Classifier(alpha=0.02).fit(Z[TRAIN], coded[TRAIN])
    assert model.scores_[0, 0] == pytest.approx(
        metrics.get_scorer(name)(alone, Z[TEST], coded[TEST])
    )
    assert tuple(model.classes_) == labels


def test_the_label_one_stays_positive_for_a_named_scorer():
    y = 1 + (TWO == "yes")
    model = ClassifierCV(alphas=[0.02], cv=[(TRAIN, TEST)], scoring="recall").fit(Z, y)
    predicted = Classifier(alpha=0.02).fit(Z[TRAIN], y[TRAIN]).predict(Z[TEST])
    assert model.scores_[0, 0] == np.mean(predicted[y[TEST] == 1] == 1)


def test_a_splitter_of_ones_own_gets_the_groups_by_position():
    class ByGroup:
        def split(self, X, y, labels):
            yield np.flatnonzero(labels), np.flatnonzero(~labels)

    groups = np.isin(np.arange(len(Z)), TRAIN)
    found = ClassifierCV(alphas=[0.02], cv=ByGroup()).fit(Z, TWO, groups=groups)
    listed = ClassifierCV(alphas=[0.02], cv=list(ByGroup().split(Z, TWO, groups))).fit(Z, TWO)
    assert found.scores_ == listed.scores_


def test_a_scorer_of_ones_own_sees_the_labels():
    first = metrics.make_scorer(metrics.recall_score, pos_label="no")
    model = ClassifierCV(alphas=[1e3], cv=KFold(2), scoring=first, class_weight={"no": 9})
    assert model.fit(Z, TWO).scores_.tolist() == [[1, 1]]
