"""Columns in any units, and far from zero, give the fit of standard ones in the user's terms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import zols
from tests.helpers import every_method, guessed_hess_inv
from tests.losses.cases import draw
from zols import prox
from zols.losses import LeastSquares, Logistic

RNG = np.random.default_rng(0)
Z = RNG.standard_normal((50, 3))
B = Z @ [1, 2, 0] + RNG.standard_normal(50)
UNITS, ORIGINS = 10.0 ** np.array([-6, 0, 5, 2, -3, 0]), np.array([0, 2000, 1e9, -3e4, 5, 0])


def fit(loss, h=None, **options):
    result = zols.minimize(loss, np.zeros(loss.x_shape), prox=h, **options)
    assert result.success, result.message
    return result


def as_printed(loss, h=None, **options):
    """The same loss as plain functions, which the solver takes as they are."""
    h = h and prox.Blocks([(slice(-1), h)])
    result = zols.minimize(lambda x: loss(x), np.zeros(loss.x_shape), loss.grad, h, **options)
    assert result.success or options
    return result


def on_dask(A):
    return pytest.importorskip("dask.array").from_array(A, (70, -1))


def per_row(values, loss):
    return values.reshape(-1, *[1] * (len(loss.x_shape) - 1))


@every_method
@pytest.mark.parametrize("offset", [30, 2000, 1e6, 1e9])
def test_a_lasso_does_not_depend_on_the_origin(method, offset):
    expected = as_printed(LeastSquares(Z, B, intercept=True), prox.L1(0.1))
    result = fit(LeastSquares(Z + offset, B, intercept=True), prox.L1(0.1), method=method)
    assert_allclose(result.x[:-1], expected.x[:-1], atol=1e-6)
    assert result.fun == pytest.approx(expected.fun, rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array, on_dask])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.each_pair
def test_every_loss_in_other_units(case, form, weighted):
    options = {"intercept": True, "sample_weight": case.weights if weighted else None}
    expected = as_printed(case.loss(**options), prox.L1(0.02))
    loss = case.loss(form(case.A * UNITS + ORIGINS), **options)
    result = fit(loss, prox.L1(per_row(0.02 * UNITS, loss)))
    assert_allclose(result.x[:-1] * per_row(UNITS, loss), expected.x[:-1], atol=1e-5)
    assert_array_equal(result.x == 0, expected.x == 0)
    assert result.fun == pytest.approx(expected.fun, rel=1e-9) and result.nit < 60


@pytest.mark.parametrize("offset", [1e4, 1e9])
def test_a_path_far_from_zero(offset):
    expected = zols.path(
        LeastSquares(Z - Z.mean(axis=0), B - B.mean()), np.zeros(3), maxcor=0, method="zo-agd"
    )
    result = zols.path(LeastSquares(Z + offset, B, intercept=True), np.zeros(4))
    assert result.success and not result.x[0, :-1].any()
    assert_allclose(result.weights, expected.weights, rtol=1e-6)
    assert_allclose(result.x[:, :-1], expected.x, atol=1e-6)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("own_ones", [False, True])
def test_a_polynomial_in_years(degree, own_ones):
    years = np.arange(1990.0, 2021)
    b = np.polyval([0.001, 0.05, 1, 3], years - 2000) + RNG.standard_normal(31)
    A = np.vander(years, degree + 1)
    loss = LeastSquares(A, b) if own_ones else LeastSquares(A[:, :-1], b, intercept=True)
    expected = np.polynomial.Polynomial.fit(years, b, degree)(years)
    assert_allclose(A @ fit(loss).x, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["LeastSquares", "Huber"])
def test_a_line_through_unix_times(name):
    t = 1.7e9 + 30 * np.arange(30.0)
    kind, b = getattr(zols.losses, name), 5 + 0.25 * (t - t[0])
    assert fit(kind(t[:, None], b, intercept=True)).x[0] == pytest.approx(0.25, rel=1e-9)
    assert fit(kind(np.c_[np.full(30, 0.1), t], b)).x[1] == pytest.approx(0.25, rel=1e-9)


SOFT = prox.L1(0.05)
OPERATORS = [
    None,
    prox.ElasticNet(0.05, 0.1),
    prox.GroupL1(0.1, [[0, 3], [1, 2]]),
    prox.SparseGroupL1(0.02, 0.05, [[0, 3], [1, 2]]),
    prox.Box(-0.013, 0.21),
    prox.NonNegative(),
    prox.MCP(0.03, 300),
    prox.SCAD(0.03, 300),
    prox.Shift(SOFT, 0.1),
    prox.Custom(SOFT.prox, SOFT, separable=True),
    SOFT.prox,
    prox.L1Ball(0.5),
    prox.Simplex(),
    prox.Custom(prox.Simplex().prox, prox.Simplex(), separable=True),
    prox.TV1D(0.05),
    prox.Blocks([(slice(3), prox.L2(0.1)), (slice(4, 6), SOFT)]),
]


@pytest.mark.parametrize("h", OPERATORS, ids=repr)
@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
@pytest.mark.each_value
def test_every_operator_stays_in_the_users_units(name, h):
    case = draw(name)
    A = case.A * [1, 30, 7, 0.7, 3, 1]
    expected = as_printed(case.loss(A, ridge=0.01, intercept=True), h)
    x = fit(case.loss(A + 1e5, ridge=0.01, intercept=True), h).x
    assert_allclose(x[:-1], expected.x[:-1], atol=1e-6)
    for exact in (0, -0.013, 0.21):
        assert_array_equal(x[:-1] == exact, expected.x[:-1] == exact)


@pytest.mark.parametrize("last", [(None, None), (0.3, 0.7)])
@pytest.mark.each_value
def test_active_bounds_are_met_exactly(case, last):
    loss = case.loss(case.A * [1, 30, 7, 0.7, 3, 1] + 2, ridge=0.01, intercept=True)
    classes = np.prod(loss.x_shape) // 7
    bounds = [(-0.013, 0.11)] * 6 * classes + [last] * classes
    result = fit(loss, prox.L1(0.01), bounds=bounds)
    expected = as_printed(loss, prox.L1(0.01), bounds=bounds)
    assert result.fun == pytest.approx(expected.fun, abs=1e-10)
    assert_array_equal(np.isin(result.x, (-0.013, 0.11)), np.isin(expected.x, (-0.013, 0.11)))
    assert np.isin(result.x, (-0.013, 0.11)).any()


@every_method
@pytest.mark.parametrize("gtol", [1e-2, 1e-7])
@pytest.mark.each_value
def test_the_result_and_the_watchers_are_in_the_users_units(case, method, gtol):
    loss, seen = case.loss(case.A * [1, 300, 7, 0.1, 3, 1] + 50, ridge=0.01, intercept=True), []
    result = fit(loss, prox.L1(0.02), method=method, gtol=gtol, history=True, callback=seen.append)
    x, g = result.x, loss.grad(result.x)
    assert_array_equal(result.jac, g)
    least = np.where(x == 0, np.maximum(abs(g) - 0.02, 0), abs(g + 0.02 * np.sign(x)))
    least[-1] = abs(g[-1])
    assert least.max() - 1e-12 <= result.optimality <= gtol
    assert len(seen) == result.nit and np.array_equal(seen[-1], x)
    values = [loss(x) + 0.02 * abs(x[:-1]).sum() for x in seen]
    assert_allclose(result.history["fun"], values, rtol=1e-9)


def test_a_gtol_that_the_rounding_of_x_forbids_is_said_to_be_missed():
    loss = LeastSquares(Z + 1e9, B, intercept=True)
    result = zols.minimize(loss, np.zeros(4), gtol=1e-9)
    assert result.success and "gtol is not met" in result.message
    assert result.optimality == abs(loss.grad(result.x)).max() > 1e-9
    assert_allclose(result.x[:-1], np.linalg.lstsq(np.c_[Z, np.ones(50)], B, None)[0][:3], 1e-5)


@pytest.mark.parametrize(
    ("name", "rtol"), [("LeastSquares", 1e-8), pytest.param("Huber", 0.5, marks=guessed_hess_inv)]
)
def test_the_inverse_hessian(name, rtol):
    """The entries span twelve orders of magnitude. For Huber they are BFGS's estimates."""
    A = Z * [1e-3, 1, 1e3] + [0, 5, 1e4]
    loss = getattr(zols.losses, name)(A, B / 100, intercept=True)
    inverse = pickle.loads(pickle.dumps(fit(loss, method="zo-lbfgs").hess_inv)).todense()
    factor = np.linalg.pinv(np.c_[A, np.ones(50)])
    assert_allclose(inverse.diagonal(), 50 * (factor**2).sum(axis=1), rtol=rtol)


@pytest.mark.parametrize("options", [{"variant": "paper"}, {"maxcor": 0}])
def test_first_order_runs_keep_their_iterates(case, options):
    loss, ours, plain = case.loss(case.A * [1, 30, 7, 0.7, 3, 1], intercept=True), [], []
    zols.minimize(
        loss, np.zeros(loss.x_shape), None, SOFT, maxiter=8, callback=ours.append, **options
    )
    as_printed(loss, SOFT, maxiter=8, callback=plain.append, **options)
    assert_allclose(ours, plain, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("options", [{"maxiter": 0}, {"maxfun": 1}])
def test_a_run_that_takes_no_step_returns_the_start(case, options):
    loss = case.loss(case.A + ORIGINS, intercept=True)
    x0 = np.full(loss.x_shape, 1e-9 / 3)
    result = zols.minimize(loss, x0, prox=SOFT, **options)
    assert (result.status, result.nit) == (1, 0) and result.nfev <= options.get("maxfun", 3)
    assert_array_equal(result.x, x0)
    assert result.fun == loss(x0) + result.penalty


def test_constant_and_empty_columns(case):
    A = np.c_[case.A, np.zeros(120), np.full(120, 0.1), np.full(120, 1e9 / 7)]
    expected = as_printed(case.loss(intercept=True), SOFT)
    result = fit(case.loss(A, intercept=True), SOFT)
    assert result.fun == pytest.approx(expected.fun, rel=1e-10) and not result.x[6:9].any()


def test_a_single_precision_start():
    loss = LeastSquares(Z * [1e-3, 1, 1e3] + 2000, B, intercept=True)
    result = zols.minimize(loss, np.zeros(4, np.float32))
    assert result.success and result.x.dtype == np.float32
    assert_allclose(result.x, fit(loss).x, rtol=1e-6)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_separable_points_have_no_minimizer(offset):
    points = np.random.default_rng(1).standard_normal((200, 2))
    loss = Logistic(points * [1, 100] + offset, points @ [1, 2] > 0.3, intercept=True)
    result = zols.minimize(loss, np.zeros(3))
    assert result.status == 4 and result.nit < 2000


COUPLED = {
    "sum": {"prox": [SOFT, prox.LInf(0.1)]},
    "composed": {"prox": prox.Composed(SOFT, np.diff(np.eye(3), axis=0))},
    "norm within bounds": {"prox": prox.L2(0.1), "bounds": [(-0.5, 0.5)] * 3 + [(None, None)]},
    "linear": {"prox": SOFT, "constraints": LinearConstraint([[1, 1, 1, 0]], -np.inf, 1)},
    "nonlinear": {"constraints": NonlinearConstraint(lambda x: x[:3] @ x[:3], 0, 1)},
}


@pytest.mark.parametrize("given", COUPLED.values(), ids=COUPLED)
def test_constraints_and_sums_far_from_zero(given):
    expected, seen = fit_coupled(Z, **given), []
    loss = LeastSquares(Z + 1e9, B, intercept=True)
    result = fit_coupled(Z + 1e9, callback=seen.append, **given)
    assert_allclose(result.x[:-1], expected.x[:-1], atol=1e-5)
    assert loss(result.x) + result.penalty == pytest.approx(expected.fun, rel=1e-6)
    assert_allclose(seen[-1], result.x, rtol=1e-4, atol=1e-4)


def fit_coupled(A, **given):
    result = zols.minimize(LeastSquares(A, B, intercept=True), np.zeros(4), **given)
    assert result.success, result.message
    return result


ROW = np.array([1e4, 1e4, 1e4, 1.0])


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint(ROW, 2, 2),
        LinearConstraint(sparse.csr_array([ROW]), 2, 2),
        {"type": "eq", "fun": lambda x, c: ROW @ x - c, "jac": lambda x, c: ROW, "args": (2,)},
    ],
)
def test_a_constraint_on_the_intercept_is_in_the_users_units(constraint):
    """The prediction at the columns' origin is fixed, which leaves a fit without an intercept."""
    seen = []
    result = fit_coupled(
        Z + 1e4,
        constraints=constraint,
        callback=lambda intermediate_result: seen.append(intermediate_result.x),
    )
    assert_allclose(result.x[:-1], np.linalg.lstsq(Z, B - 2, None)[0], atol=1e-6)
    assert ROW @ result.x == pytest.approx(2, abs=1e-6)
    assert ROW @ seen[-1] == pytest.approx(2, abs=1e-3)
