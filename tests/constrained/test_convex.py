"""Constraints, sums and compositions, against CVXPY."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import zols
from benchmarks.problems import composite, constrained
from tests.constrained.convex import BOX, CASES, SECOND, UPPER, A, B, C, N, cp, fun, jac, solution
from tests.helpers import SOLVERS, every_method
from zols import prox

SOME = ["dicts with args", "two sides, sparse, bounds", "image", "nuclear norm in bounds"]


def arguments(name, **changes):
    given = {"fun": fun, "x0": np.zeros(N), "jac": jac, **CASES[name][0], **changes}
    return given if given["fun"] else {**given, "jac": None}


def assert_solved(result, name, tolerance=1e-7):
    value, x = solution(name)
    assert result.success, result.message
    assert result.fun == pytest.approx(value, rel=tolerance)
    assert result.constr_violation <= tolerance / 10
    assert_allclose(result.x, x, atol=tolerance**0.5)


@pytest.mark.parametrize("method", ["zo-agd", "zo-gd"])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.each_value
def test_against_cvxpy(name, method):
    assert_solved(
        zols.minimize(**arguments(name), method=method), name, 2e-6 if method == "zo-gd" else 1e-7
    )


@pytest.mark.parametrize("name", SOME)
@pytest.mark.parametrize(
    "changes",
    [{"method": "zo-lbfgs"}, {"maxcor": 0}, {"variant": "paper"}, {"jac": None}, {"tol": 1e-7}],
    ids=str,
)
@pytest.mark.sweep_where(name="dicts with args", changes={"variant": "paper"})
@pytest.mark.each_value
def test_other_settings(name, changes):
    result = zols.minimize(**arguments(name, **changes))
    assert_solved(result, name)
    assert result.optimality <= changes.get("tol", 1e-3)


@pytest.mark.parametrize("name", SOME)
def test_single_precision(name):
    result = zols.minimize(**arguments(name, x0=np.zeros(N, np.float32)))
    assert result.x.dtype == np.float32
    assert_solved(result, name, 2e-5)


@every_method
@pytest.mark.parametrize("name", ["simplex, caps, ball", "absolute deviations"])
@pytest.mark.each_value
def test_through_scipy(name, method):
    given = arguments(name)
    result = optimize.minimize(method=SOLVERS[method], options={"prox": given.pop("prox")}, **given)
    assert_solved(result, name, 2e-6)


@pytest.mark.parametrize("method", ["zo-agd", "zo-gd"])
@pytest.mark.parametrize(
    "h", [prox.L2(9.0), prox.TV1D(3.0), prox.L2Ball(0.7).prox, [prox.LInf(9.0), prox.L1(2.0)]]
)
@pytest.mark.each_value
def test_fun_is_never_called_outside_the_bounds(h, method):
    def guarded(x):
        assert np.all((x >= -0.3) & (x <= UPPER))
        return fun(x)

    limit = {"type": "ineq", "fun": lambda x: 170 - guarded(x) + x[0]}
    assert zols.minimize(
        guarded, np.ones(N), None, h, method, bounds=BOX, constraints=limit
    ).success


def test_a_prox_without_a_value_takes_bounds():
    result = zols.minimize(fun, np.zeros(N), jac, prox.L2Ball(0.7).prox, bounds=BOX)
    assert result.success and result.penalty is None
    assert_allclose(result.x, solution("ball in bounds")[1], atol=1e-5)


@every_method
def test_the_zeros_of_the_first_operator_are_exact(method):
    x = zols.minimize(**arguments("zero-sum lasso"), method=method).x
    expected = np.abs(solution("zero-sum lasso")[1]) < 1e-6
    assert expected.any() and np.array_equal(x == 0, expected)


@every_method
def test_a_loss_keeps_every_term_off_its_intercept(method):
    loss = zols.losses.LeastSquares(A, B + 50, intercept=True)
    h = [prox.L1(0.1), prox.Composed(prox.L1(0.2), SECOND)]
    cap = optimize.LinearConstraint(np.append(np.ones(N), 0), 1, np.inf)
    result = zols.minimize(loss, np.zeros(N + 1), prox=h, method=method, constraints=cap)
    w, b = cp.Variable(N), cp.Variable()
    value = cp.sum_squares(A @ w + b - B - 50) / 60 + 0.1 * cp.norm1(w) + 0.2 * cp.norm1(SECOND @ w)
    expected = cp.Problem(cp.Minimize(value), [cp.sum(w) >= 1]).solve(cp.CLARABEL)
    assert result.success and result.fun == pytest.approx(expected, rel=1e-6)


def test_a_complex_image():
    seen = (A[:4, :4] + 1j * A[4:8, :4]).ravel()
    K = sparse.diags([1.0, -1j], [0, 1], shape=(15, 16))
    h = [prox.Composed(prox.L1(0.3), K), prox.L1(0.2)]
    result = zols.minimize(
        lambda x: np.sum(abs(x - seen) ** 2) / 2, 0 * seen, lambda x: x - seen, h
    )
    x = cp.Variable(16, complex=True)
    value = cp.sum_squares(x - seen) / 2 + 0.3 * cp.norm1(K.toarray() @ x) + 0.2 * cp.norm1(x)
    assert result.success
    assert result.fun == pytest.approx(cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), rel=1e-6)


def test_a_matrix_whose_columns_are_mapped():
    seen, h = A[:N, :3], prox.Composed(prox.GroupL1(0.5, 1), SECOND)
    result = zols.minimize(lambda X: np.sum((X - seen) ** 2) / 2, seen, lambda X: X - seen, h)
    X = cp.Variable(seen.shape)
    value = cp.sum_squares(X - seen) / 2 + 0.5 * cp.sum(cp.norm(SECOND @ X, 2, axis=1))
    assert result.success
    assert result.fun == pytest.approx(cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), rel=1e-6)


def test_a_penalty_that_is_not_convex_keeps_its_prox():
    result = zols.minimize(fun, np.zeros(N), jac, [prox.Composed(prox.L2(1.0), C), prox.L0(3.0)])
    x, kept = cp.Variable(N), result.x != 0
    value = cp.sum_squares(A @ x - B) / 2 + cp.norm(C @ x) + 3 * kept.sum()
    assert result.success and 0 < kept.sum() < N
    expected = cp.Problem(cp.Minimize(value), [x[~kept] == 0]).solve(cp.CLARABEL)
    assert result.fun == pytest.approx(expected, rel=1e-6)


def test_a_trend_with_distant_knots():
    _, K, _, weight, seen = composite.trend(2000)
    h, x = prox.Composed(prox.L1(weight), K), cp.Variable(2000)
    result = zols.minimize(lambda x: np.sum((x - seen) ** 2) / 2, seen, lambda x: x - seen, h)
    value = cp.sum_squares(x - seen) / 2 + weight * cp.norm1(K @ x)
    assert result.success and result.nprox < 2000
    assert result.fun == pytest.approx(cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), rel=1e-6)


def test_absolute_deviations_on_raw_data():
    _, K, target, _, _ = composite.deviations(300)
    result = zols.minimize(None, np.zeros(20), prox=prox.Composed(prox.Shift(prox.L1(), target), K))
    basis, x = np.linalg.qr(K)[0], cp.Variable(20)
    rest = target - basis @ (target @ basis)
    expected = cp.Problem(cp.Minimize(cp.norm1(basis @ x - rest))).solve(cp.CLARABEL)
    assert result.success and result.fun == pytest.approx(expected, rel=1e-7)


def test_a_portfolio_with_a_limited_memory():
    _, f, g, x0, bounds, limits, _ = constrained.portfolio(300)
    result = zols.minimize(f, x0, g, bounds=bounds, constraints=limits)
    x, mean = cp.Variable(300), -g(0 * x0)
    risk = cp.quad_form(x, np.array([g(unit) + mean for unit in np.eye(300)]), assume_PSD=True)
    rows = [side for c in limits for side in (c.A @ x >= c.lb, c.A @ x <= c.ub)]
    problem = cp.Problem(cp.Minimize(risk / 2 - mean @ x), [x >= 0, x <= bounds.ub, *rows])
    assert result.success and result.fun == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)
    assert np.array_equal(result.x == 0, x.value < 1e-4)


def test_the_default_stop_suits_an_image():
    image, X = composite.image(64, blurred=False), cp.Variable((64, 64), nonneg=True)
    h = prox.TotalVariation(image.weight)
    result = zols.minimize(image.fun, image.x0, image.jac, h, bounds=[(0, None)])
    step = sparse.diags([np.append(-np.ones(63), 0), np.ones(63)], [0, 1])
    slopes = cp.vstack([cp.vec(step @ X, "C"), cp.vec(X @ step.T, "C")])
    value = cp.sum_squares(X - image.seen) / 2 + image.weight * cp.sum(cp.norm(slopes, 2, axis=0))
    assert result.success and result.njev < 1000
    assert result.fun == pytest.approx(image.total(result.x), rel=1e-12)
    assert result.fun == pytest.approx(cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), rel=2e-6)
