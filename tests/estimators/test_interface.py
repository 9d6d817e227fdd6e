"""The estimators keep scikit-learn's conventions, and name what is wrong with their input."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import zols
from tests.estimators.cases import (
    COUNTS,
    NAMES,
    REAL,
    TARGETS,
    THREE,
    TWO,
    WEIGHTS,
    X,
    Z,
    assert_same_fit,
)
from tests.prox.catalogue import CATALOGUE
from zols import prox
from zols.estimators import Classifier, ClassifierCV, Regressor, RegressorCV

CHECKED = [
    Regressor(),
    Classifier(),
    RegressorCV(alphas=2, cv=2),
    ClassifierCV(alphas=2, ratio=0.2, cv=2),
]


@pytest.mark.parametrize("estimator", CHECKED, ids=lambda estimator: type(estimator).__name__)
def test_scikit_learns_checks(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45
    estimator_checks.check_dataframe_column_names_consistency("zols", estimator)


def test_a_start_that_needs_no_step_counts_as_an_iteration():
    model = Regressor(alpha=1e3, loss="poisson").fit(Z, COUNTS)
    assert (model.result_.nit, model.n_iter_) == (0, 1)


def test_scikit_learn_is_imported_on_first_use_only():
    code = (
        "import sys, zols; assert 'sklearn' not in sys.modules; sys.modules['sklearn'] = None\n"
        "zols.estimators"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=zols.__path__[0] + "/..", capture_output=True
    )
    assert b"ImportError: zols.estimators needs scikit-learn" in run.stderr


def test_a_grid_search_over_an_operators_parameters_in_a_pipeline():
    penalty = prox.MCP()
    pipeline = make_pipeline(StandardScaler(), Regressor(penalty, 0.3))
    search = GridSearchCV(pipeline, {"regressor__penalty__gamma": [100.0, 1.5]}, cv=2).fit(X, REAL)
    assert search.best_estimator_[-1].penalty.gamma == 1.5 and penalty.gamma == 3
    expected = Regressor(prox.MCP(0.3, 1.5)).fit(StandardScaler().fit_transform(X), REAL)
    assert_same_fit(pickle.loads(pickle.dumps(search)).best_estimator_[-1], expected)


def test_parameters_at_any_depth():
    model = Regressor([prox.L1(), prox.Shift(prox.ElasticNet(), 1.0)])
    changed = clone(model).set_params(penalty__1__operator__l2=5, penalty__0=prox.L2(), alpha=2)
    assert (
        repr(changed.penalty)
        == "[L2(weight=1.0), Shift(operator=ElasticNet(l1=1.0, l2=5.0), center=1.0)]"
    )
    assert model.get_params()["penalty__1__operator__l2"] == 1
    for default in None, "l1":
        assert Regressor(default).set_params(penalty__weight=3).penalty.weight == 3
    assert Regressor().set_params(penalty__gamma=4, penalty=prox.SCAD()).penalty.gamma == 4
    with pytest.raises(
        ValueError, match=r"Invalid parameter 'gamma' for penalty__0=L1.*\['weight'\]"
    ):
        model.set_params(penalty__0__gamma=1)
    with pytest.raises(ValueError, match="weight must be non-negative"):
        model.set_params(penalty__0__weight=-1)


@pytest.mark.parametrize(("name", "h", "shape"), CATALOGUE, ids=[row[0] for row in CATALOGUE])
def test_every_operator_survives_its_own_parameters(name, h, shape):
    model, v = Regressor(h), np.linspace(-2, 3, np.prod(shape)).reshape(shape)
    copy = clone(model).set_params(**model.get_params())
    assert_array_equal(copy.penalty.prox(v, 0.5), h.prox(v, 0.5))


@pytest.mark.parametrize("y", [TWO, THREE])
def test_a_warm_start_saves_work_and_is_dropped_if_it_does_not_fit(y):
    model = Classifier(warm_start=True, standardize=True).fit(X, y)
    cold = clone(model).fit(X, y)
    assert model.fit(X, y).n_iter_ < cold.n_iter_ / 2
    assert_same_fit(model, cold, 1e-5)
    assert model.fit(X[:, :2], y).coef_.shape[1] == 2


@pytest.mark.parametrize(
    ("model", "y", "status"),
    [
        (Classifier(alpha=0), Z[:, 0] > 0, 4),
        (Classifier(max_iter=1), TWO, 1),
        (Regressor(bounds=(0, None), constraints=LinearConstraint(np.ones(5), -1, -1)), REAL, 5),
    ],
)
def test_a_failure_warns_and_leaves_its_result(model, y, status):
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(Z, y)
    assert model.result_.status == status and np.isfinite(model.score(Z, y))
    assert (str(caught[0].message), caught[0].filename) == (model.result_.message, __file__)


def test_names_are_forgotten_with_the_frame():
    model = Regressor().fit(pytest.importorskip("pandas").DataFrame(X, columns=NAMES), REAL)
    assert model.feature_names_in_.tolist() == NAMES
    assert not hasattr(model.fit(X, REAL), "feature_names_in_")


@pytest.mark.parametrize("loss", TARGETS)
@pytest.mark.parametrize("kind", [Regressor, RegressorCV])
def test_missing_entries(kind, loss):
    with pytest.raises(ValueError, match="X contains NaN"):
        kind(loss=loss).fit(np.where(Z > 2, np.nan, Z), TARGETS[loss])


ONES = np.ones(150)


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (Regressor(loss="poisson"), {"y": COUNTS - 1}, "y must be non-negative, got -1"),
        (RegressorCV(loss="poisson", alphas=[1]), {"y": COUNTS - 1}, "y must be non-negative"),
        (Regressor(loss="poisson"), {"y": 0 * ONES}, "y has a mean of 0"),
        (Regressor(loss="tweedie", power=2), {"y": COUNTS}, "must be positive, got 0"),
        (Regressor(), {"y": np.nan * ONES}, "y contains NaN"),
        (Regressor(), {"y": np.ma.masked_greater(REAL, 12)}, "masked entries"),
        (Regressor(), {"y": REAL[1:]}, "X and y have inconsistent numbers of samples: 150 and 149"),
        (Regressor(), {"offset": np.inf * ONES}, "offset contains infinity"),
        (Regressor(loss="quantile"), {"offset": Z}, "offset must have one column"),
        (Regressor(), {"sample_weight": -ONES}, "sample_weight must be non-negative"),
        (Regressor(loss="l2"), {}, "loss must be one of 'squared'"),
        (Regressor(loss="quantile", quantile=1), {}, "quantile must lie strictly between"),
        (Regressor(loss="huber", delta=0), {}, "delta must be positive"),
        (Regressor(alpha=-1), {}, "alpha must be finite and non-negative"),
        (Regressor(0.1), {}, "penalty must be an operator.* Its weight is alpha"),
        (Regressor("l2"), {}, "penalty must be an operator"),
        (Regressor(standardize="yes"), {}, "standardize must be True or False"),
        (Regressor(bounds=[(0, 1)] * 6), {}, r"bounds has limits of shape \(6,\)"),
        (Regressor(bounds=(1, 0)), {}, "bounds of column 0 .* a minimum above the maximum"),
        (Regressor(bounds={"price": (0, 1)}), {}, "names 'price', but X has 5 columns without"),
        (Regressor(constraints=LinearConstraint(np.ones(6), 0)), {}, "without the intercept"),
        (Regressor(constraints=iter([])), {}, "an iterator would be empty at the next fit"),
        (Classifier(), {"y": ["a"] * 150}, "y has only one class, 'a'"),
        (Classifier(), {"y": TWO, "sample_weight": TWO == "no"}, r"but has \['no'\]"),
        (Classifier(), {"y": [*TWO[1:], np.nan]}, "y contains NaN"),
        (Classifier(), {"y": [*TWO[1:], None]}, "a label is missing"),
        (Classifier(), {"y": REAL}, "Unknown label type"),
        (Classifier(class_weight={"Yes": 2}), {"y": TWO}, r"class_weight names \['Yes'\]"),
    ],
)
def test_bad_input_is_named(model, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(**{"X": Z, "y": REAL} | given)
    assert not hasattr(model, "result_")


@pytest.mark.parametrize(
    ("model", "threshold"),
    [
        (Regressor(alpha=0.1), None),
        (Regressor(zols.prox.L1(), 0.1), 1e-12),
        (RegressorCV(alphas=[0.1]), None),
    ],
)
def test_select_from_model_keeps_what_it_keeps_for_the_lasso(model, threshold):
    kept = SelectFromModel(model, threshold=threshold).fit(Z, REAL).get_support()
    assert_array_equal(kept, SelectFromModel(Lasso(0.1)).fit(Z, REAL).get_support())
    assert kept.sum() == 4


@pytest.mark.parametrize("weights", [np.ones(150), WEIGHTS])
def test_c_converts_by_the_sum_of_all_weights(weights):
    by_class = {"yes": 5.0, "no": 0.5}
    total = weights @ np.where(TWO == "yes", 5.0, 0.5)
    peer = LogisticRegression(C=0.1, class_weight=by_class, tol=1e-12).fit(Z, TWO, weights)
    model = Classifier(alpha=0, ridge=1 / (0.1 * total), class_weight=by_class)
    assert_same_fit(model.fit(Z, TWO, weights), peer)


@pytest.mark.parametrize("y", [TWO, THREE])
def test_a_classifier_counts_its_iterations_in_an_array(y):
    for model in Classifier().fit(Z, y), ClassifierCV(alphas=[0.1], cv=2).fit(Z, y):
        assert model.n_iter_.tolist() == [model.result_.nit]
