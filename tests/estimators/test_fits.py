"""The estimators' coefficients against scikit-learn's, and against other solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from sklearn import linear_model

from tests.estimators.cases import (
    AMOUNTS,
    COUNTS,
    NAMES,
    OFFSET,
    REAL,
    TARGETS,
    THREE,
    TWO,
    UNITS,
    WEIGHTS,
    X,
    Z,
    assert_same_fit,
)
from zols import prox
from zols.estimators import Classifier, Regressor

TIGHT = {"tol": 1e-12, "max_iter": 100_000}
NEWTON = {"solver": "newton-cholesky", "tol": 1e-10}
PEERS = {
    "lasso": ({"alpha": 0.1}, linear_model.Lasso(0.1, **TIGHT), REAL),
    "net": (
        {"alpha": 0.03, "ridge": 0.07},
        linear_model.ElasticNet(0.1, l1_ratio=0.3, **TIGHT),
        REAL,
    ),
    "positive": (
        {"penalty": [prox.L1(2.0), prox.NonNegative()], "alpha": 0.05},
        linear_model.Lasso(0.1, positive=True, **TIGHT),
        REAL,
    ),
    "set": ({"penalty": prox.NonNegative()}, linear_model.LinearRegression(positive=True), REAL),
    "poisson": (
        {"loss": "poisson", "alpha": 0, "ridge": 0.1},
        linear_model.PoissonRegressor(alpha=0.1, **NEWTON),
        COUNTS,
    ),
    "tweedie": (
        {"loss": "tweedie", "power": 1.3, "penalty": prox.ElasticNet(0, 1), "alpha": 2},
        linear_model.TweedieRegressor(power=1.3, alpha=2, **NEWTON),
        AMOUNTS,
    ),
    "gamma": (
        {"loss": "tweedie", "power": 2, "alpha": 0},
        linear_model.GammaRegressor(alpha=0, **NEWTON),
        AMOUNTS + 10,
    ),
    "quantile": (
        {"loss": "quantile", "quantile": 0.8, "alpha": 0.021},
        linear_model.QuantileRegressor(quantile=0.8, alpha=0.021),
        REAL,
    ),
}


@pytest.mark.parametrize(("settings", "peer", "y"), PEERS.values(), ids=PEERS)
@pytest.mark.parametrize(
    ("form", "intercept", "weights"),
    [(np.asarray, True, None), (sparse.csr_matrix, True, WEIGHTS), (np.asarray, False, WEIGHTS)],
)
@pytest.mark.each_value
def test_regressors_match_scikit_learn(settings, peer, y, form, intercept, weights):
    A = Z * UNITS + 1
    model = Regressor(**settings, fit_intercept=intercept).fit(form(A), y, weights)
    expected = peer.set_params(fit_intercept=intercept).fit(A, y, weights)
    assert_same_fit(model, expected, 1e-5)
    assert_array_equal(model.coef_ == 0, expected.coef_ == 0)
    assert_allclose(model.predict(form(A)), expected.predict(A), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("y", [TWO, THREE], ids=["binary", "multinomial"])
@pytest.mark.parametrize(
    "class_weight", [None, "balanced", {"a": 3, "no": 3, "b": 1, "c": 1, "yes": 1}]
)
def test_classifiers_match_scikit_learn(y, class_weight):
    labels, sizes = np.unique(y, return_counts=True)
    shares = {None: 1, "balanced": 150 / labels.size / sizes}.get(
        str(class_weight) if class_weight else None, 1 + 2 * (labels == labels[0])
    )
    total = np.sum(shares * sizes)
    model = Classifier(alpha=0, ridge=0.1, class_weight=class_weight).fit(Z, y)
    peer = linear_model.LogisticRegression(C=10 / total, class_weight=class_weight, **TIGHT).fit(
        Z, y
    )
    assert_same_fit(model, peer, 1e-5)
    assert_array_equal(model.predict(Z), peer.predict(Z))
    for method in ("predict_proba", "predict_log_proba", "decision_function"):
        assert_allclose(getattr(model, method)(Z), getattr(peer, method)(Z), atol=1e-4)


@pytest.mark.parametrize("y", [TWO, THREE], ids=["binary", "multinomial"])
def test_sparse_classifiers_match_scikit_learn(y):
    peer = linear_model.LogisticRegression(C=1 / 4.5, l1_ratio=1, solver="saga", **TIGHT)
    if peer.get_params().get("penalty") == "l2":
        peer.set_params(penalty="elasticnet")
    assert_same_fit(Classifier(alpha=0.03).fit(sparse.csc_array(Z), y), peer.fit(Z, y), 1e-5)


@pytest.mark.parametrize("loss", TARGETS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_standardize_frees_the_penalty_from_the_units(loss, form):
    y, A = TARGETS[loss], np.c_[X * (np.abs(Z) > [0, 0.5, 0.5, 1, 0]), np.full(150, 0.1)]
    mean = np.average(A, 0, WEIGHTS)
    spread = np.r_[np.sqrt(np.average((A - mean) ** 2, 0, WEIGHTS))[:-1], 1]
    settings = {"loss": loss, "alpha": 0.052, "ridge": 0.01}
    model = Regressor(**settings, standardize=True).fit(form(A), y, WEIGHTS)
    expected = Regressor(**settings).fit((A - mean) / spread, y, WEIGHTS)
    assert_allclose(model.coef_ * spread, expected.coef_, atol=1e-4)
    assert_allclose(model.predict(A), expected.predict((A - mean) / spread), rtol=1e-4)


@pytest.mark.parametrize("loss", ["squared", "quantile"])
def test_an_offset_comes_off_a_real_target(loss):
    model, plain = (Regressor(alpha=0.052, loss=loss, quantile=0.31) for _ in range(2))
    assert_same_fit(model.fit(Z, REAL, offset=OFFSET), plain.fit(Z, REAL - OFFSET))
    assert_allclose(model.predict(Z, OFFSET), plain.predict(Z) + OFFSET, rtol=1e-5)


def test_exposure_as_an_offset_is_a_weighted_rate():
    exposure = 1e4 * np.exp(OFFSET)
    model = Regressor(alpha=0, loss="poisson").fit(X, COUNTS, offset=np.log(exposure))
    peer = linear_model.PoissonRegressor(alpha=0, **NEWTON).fit(Z, COUNTS / exposure, exposure)
    assert_allclose(model.predict(X, np.log(exposure)), peer.predict(Z) * exposure, rtol=1e-4)


LOWER, UPPER = np.array([-np.inf, -0.01, 0, 0, -np.inf]), np.array([0.3, 0.1, 7.7, np.inf, np.inf])
PAIRS = [(None, 0.3), (-0.01, 0.1), (0, 7.7), (0, None), (None, None)]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "bounds",
    [
        PAIRS,
        Bounds(LOWER, UPPER),
        (LOWER, [0.3, 0.1, 7.7, None, None]),
        dict(zip(NAMES, PAIRS, strict=True)),
        dict(enumerate(PAIRS[:4])),
    ],
)
def test_bounds_are_in_the_units_of_x_and_spare_the_intercept(bounds, standardize):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=NAMES)
    model = Regressor(alpha=0, bounds=bounds, standardize=standardize).fit(frame, REAL)
    best = optimize.lsq_linear(X - X.mean(axis=0), REAL - REAL.mean(), (LOWER, UPPER), "bvls").x
    assert_allclose(model.coef_, best, atol=1e-7)
    assert model.coef_[:3].tolist() == [0.3, -0.01, 7.7] and model.intercept_ < -500


def test_one_pair_bounds_every_column_and_every_class():
    assert Regressor(alpha=0, bounds=(0, 0.5)).fit(Z[:, :2], REAL).coef_.tolist() == [0.5, 0]
    model = Classifier(bounds=[(0, 0.1)] + [(None, None)] * 4).fit(Z, THREE)
    assert model.coef_[:, 0].tolist() == [0.1, 0, 0] and model.coef_[1, 1] > 0.2


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint(np.ones(5), 1, 1),
        [LinearConstraint(sparse.csr_array(np.ones((1, 5))), 1, 1)],
        {"type": "eq", "fun": lambda w, total: w.sum() - total, "args": (1,)},
        ({"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},),
        NonlinearConstraint(np.sum, 1, 1, np.ones_like, lambda w, v: np.zeros((5, 5))),
    ],
)
@pytest.mark.each_value
def test_constraints_see_the_coefficients_alone(constraints, standardize):
    model = Regressor(alpha=0, constraints=constraints, standardize=standardize).fit(X, REAL)
    A = X - X.mean(axis=0)
    system = np.block([[A.T @ A, np.ones((5, 1))], [np.ones(5), 0]])
    assert_allclose(model.coef_, np.linalg.solve(system, np.r_[A.T @ REAL, 1])[:5], atol=1e-5)


def test_a_linear_constraint_holds_for_each_class():
    model = Classifier(constraints=LinearConstraint(np.ones(5), 0, 0)).fit(Z, THREE)
    assert_allclose(model.coef_.sum(axis=1), 0, atol=1e-7)
    assert np.abs(model.coef_).max() > 0.5


def test_a_group_drops_a_column_from_all_classes():
    model = Classifier(prox.GroupL1(1.0, 1), 0.1).fit(Z, THREE)
    assert model.coef_.any(axis=0).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("penalty", [prox.L1(), prox.L1, lambda alpha: [prox.L1(alpha)]])
def test_quantiles_take_a_penalty_in_any_form_on_raw_columns(penalty):
    model = Regressor(penalty, 0.021, loss="quantile", quantile=0.3, bounds=(-5, 5)).fit(X, REAL)
    peer = linear_model.QuantileRegressor(quantile=0.3, alpha=0.021).fit(X, REAL)
    assert_same_fit(model, peer, 1e-5)
