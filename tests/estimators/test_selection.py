"""Cross-validation along paths gives what fitting each fold and alpha apart would."""

import contextlib
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn import linear_model, metrics
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut

from tests.estimators.cases import (
    COUNTS,
    NAMES,
    OFFSET,
    REAL,
    TARGETS,
    THREE,
    TWO,
    WEIGHTS,
    X,
    Z,
    assert_same_fit,
)
from zols import prox
from zols.estimators import Classifier, ClassifierCV, Regressor, RegressorCV


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
@pytest.mark.each_value
def test_the_default_is_lasso_cv(weights, form):
    model = RegressorCV().fit(form(Z), REAL, weights)
    peer = linear_model.LassoCV(tol=1e-12).fit(Z, REAL, sample_weight=weights)
    assert_allclose(model.alphas_, peer.alphas_, rtol=1e-9)
    assert_allclose(model.scores_, -peer.mse_path_ / 2, rtol=1e-7)
    assert model.alpha_ == pytest.approx(peer.alpha_)
    assert_same_fit(model, peer)


LOSSES = {
    "huber": lambda y, p, w: np.average(special.huber(1.0, y - p), weights=w),
    "poisson": lambda y, p, w: metrics.mean_poisson_deviance(y, p, sample_weight=w) / 2,
    "tweedie": lambda y, p, w: metrics.mean_tweedie_deviance(y, p, sample_weight=w, power=1.5) / 2,
    "quantile": lambda y, p, w: metrics.mean_pinball_loss(y, p, sample_weight=w, alpha=0.31),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_the_default_score_is_the_held_out_loss(loss):
    y, settings = TARGETS[loss], {"loss": loss, "quantile": 0.31, "standardize": True}
    model = RegressorCV(alphas=3, ratio=0.04, cv=2, **settings).fit(X, y, WEIGHTS, OFFSET)
    train, test = next(KFold(2).split(X))
    alone = Regressor(alpha=model.alphas_[1], **settings)
    alone.fit(X[train], y[train], WEIGHTS[train], OFFSET[train])
    expected = LOSSES[loss](y[test], alone.predict(X[test], OFFSET[test]), WEIGHTS[test])
    assert -model.scores_[1, 0] == pytest.approx(expected, rel=1e-5)
    for share in (1.001, 0.9):
        alone.set_params(alpha=share * model.alphas_[0]).fit(X, y, WEIGHTS, OFFSET)
        assert alone.coef_.any() == (share < 1)


@pytest.mark.parametrize("y", [TWO, THREE], ids=["binary", "multinomial"])
@pytest.mark.parametrize("scoring", [None, "accuracy"])
@pytest.mark.each_value
def test_classifiers_match_a_grid_search(y, scoring):
    frame, alphas = pytest.importorskip("pandas").DataFrame(Z, columns=NAMES), [0.1, 0.03, 0.001]
    model = ClassifierCV(alphas=alphas[::-1], cv=3, scoring=scoring).fit(frame, y)
    search = GridSearchCV(Classifier(), {"alpha": alphas}, cv=3, scoring=scoring or "neg_log_loss")
    search.fit(frame, y)
    assert_allclose(model.scores_.mean(axis=1), search.cv_results_["mean_test_score"], rtol=1e-5)
    assert_same_fit(model, search.best_estimator_, 1e-5)


def test_a_scorer_gets_the_weights_and_the_offsets():
    own, named = (
        RegressorCV(alphas=3, cv=2, loss="poisson", scoring=scoring).fit(Z, COUNTS, WEIGHTS, OFFSET)
        for scoring in (None, "neg_mean_poisson_deviance")
    )
    assert_allclose(named.scores_, 2 * own.scores_)
    assert_allclose(named.predict(Z), own.predict(Z))


def test_parallel_folds_groups_and_progress(capsys):
    joblib, groups = pytest.importorskip("joblib"), np.arange(150) % 7
    model = RegressorCV(alphas=5, cv=GroupKFold(3), n_jobs=2, verbose=True)
    with joblib.parallel_config(backend="threading"):
        model.fit(X, REAL, groups=groups)
    assert [line[:11] for line in capsys.readouterr().out.splitlines()] == [
        f"Fold {k} of 3" for k in (1, 2, 3)
    ]
    quiet = RegressorCV(alphas=5, cv=list(GroupKFold(3).split(X, groups=groups))).fit(X, REAL)
    assert (quiet.scores_ == model.scores_).all() and not capsys.readouterr().out


@pytest.mark.parametrize(
    "backend",
    ["sequential", "threading"]
    + [pytest.param(name, marks=pytest.mark.sweep) for name in ("multiprocessing", "loky", "dask")],
)
def test_every_backend_takes_lambdas_and_a_generator_of_folds(backend):
    def fit(n_jobs):
        return RegressorCV(
            alphas=[0.1],
            cv=KFold(2).split(Z),
            scoring=lambda model, X, y: model.score(X, y),
            constraints={"type": "eq", "fun": lambda w: w[0] - 0.5},
            n_jobs=n_jobs,
        ).fit(Z, REAL)

    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        # JAX warns of any fork, if an earlier test has loaded it.
        warnings.filterwarnings("ignore", ".*fork")
        if backend == "dask":
            local = {"processes": False, "n_workers": 1, "dashboard_address": None}
            stack.enter_context(
                pytest.importorskip("distributed").Client(host="127.0.0.1", protocol="tcp", **local)
            )
        stack.enter_context(pytest.importorskip("joblib").parallel_config(backend=backend))
        model = fit(2)
    assert_allclose(model.scores_, fit(None).scores_)
    assert model.coef_[0] == pytest.approx(0.5)


def test_groups_beside_a_list_of_folds_warn():
    with pytest.warns(UserWarning, match="groups is not used") as caught:
        RegressorCV(alphas=[0.1], cv=list(KFold(2).split(Z))).fit(Z, REAL, groups=COUNTS)
    assert caught[0].filename == __file__


def test_a_held_out_fold_may_have_one_class():
    model = ClassifierCV(alphas=[0.1], cv=LeaveOneOut()).fit(Z[:10], TWO[:10])
    assert np.isfinite(model.scores_).all() and model.scores_.shape == (1, 10)


def test_folds_that_fail_give_one_warning():
    with pytest.warns(ConvergenceWarning) as caught:
        model = ClassifierCV(alphas=[1e-3], cv=2, max_iter=1).fit(Z, TWO)
    assert "2 of 2 folds did not converge. Fold 1: " in str(caught[0].message)
    assert len(caught) == 2 and model.result_.status == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alphas": 0}, "alphas must be at least 1"),
        ({"alphas": 0.1}, "alphas must be a count or a list"),
        ({"alphas": [1, -1]}, "each of alphas must be finite and non-negative"),
        ({"ratio": 2}, "ratio must lie strictly between"),
        ({"penalty": prox.ElasticNet(0, 1)}, "give a list of alphas"),
        ({"penalty": prox.NonNegative()}, "give a list of alphas"),
        ({"cv": iter([])}, "cv gave no folds"),
        ({"cv": [(THREE != "b", THREE == "b")]}, "fold 1 of cv has no row of class 'b'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        ClassifierCV(**settings).fit(Z, THREE)


def test_the_plot():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    model, axes = RegressorCV(alphas=8).fit(Z, REAL), figure.subplots()
    assert model.plot(axes) is figure and axes.get_xscale() == "log"
    curve, chosen = axes.lines
    assert_allclose(curve.get_xydata(), np.c_[model.alphas_, -model.scores_.mean(axis=1)])
    assert chosen.get_xdata()[0] == model.alpha_
