"""Minimizing a loss: the answers, the reach of the prox, and the number of products."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import zols
from tests.helpers import every_method
from tests.losses.cases import Counted, draw, somewhere
from zols import prox
from zols._base.budget import Budget
from zols._functions.objective import Point
from zols._functions.space import Space
from zols._problem.problem import Penalty


def fit(loss, h=None, method="zo-agd", **options):
    result = zols.minimize(loss, np.zeros(loss.x_shape), prox=h, method=method, **options)
    assert result.success, result.message
    return result


def through_scipy(loss, h=None, method="zo-agd", **keywords):
    x0, options = np.zeros(loss.x_shape).ravel(), {"prox": h, "method": method}
    return scipy.optimize.minimize(loss, x0, method=zols.minimize, options=options, **keywords)


def coefficients(model):
    w = np.atleast_2d(model.coef_).T
    return np.squeeze(np.vstack([w, model.intercept_]) if model.fit_intercept else w)


@pytest.fixture
def linear_model():
    return pytest.importorskip("sklearn.linear_model")


@every_method
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, Counted])
def test_ridge_regression_has_its_closed_form(method, form):
    case = draw("LeastSquares")
    loss = case.loss(form(case.A), ridge=0.2, sample_weight=case.weights, intercept=True)
    B = np.c_[case.A, np.ones(120)]
    weighted = B.T * case.weights / case.weights.sum()
    expected = np.linalg.solve(weighted @ B + np.diag([0.2] * 6 + [0]), weighted @ case.y)
    assert_allclose(fit(loss, None, method).x, expected, atol=1e-8)


@every_method
@pytest.mark.parametrize("intercept", [False, True])
def test_elastic_net_matches_scikit_learn(linear_model, method, intercept):
    case = draw("LeastSquares")
    model = linear_model.ElasticNet(0.1, l1_ratio=0.7, fit_intercept=intercept, tol=1e-14)
    expected = coefficients(model.fit(case.A, case.y, sample_weight=case.weights))
    loss = case.loss(ridge=0.03, sample_weight=case.weights, intercept=intercept)
    x = fit(loss, prox.L1(0.07), method).x
    assert_allclose(x, expected, atol=1e-7)
    assert_array_equal(x == 0, expected == 0)
    assert 0 in x


@every_method
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", ["Logistic", "Multinomial", "Poisson"])
@pytest.mark.each_value
def test_ridge_fits_match_scikit_learn(linear_model, name, intercept, method):
    case = draw(name)
    shared = {"fit_intercept": intercept, "tol": 1e-12, "max_iter": 1000}
    if name == "Poisson":
        model = linear_model.PoissonRegressor(alpha=0.05, **shared)
    else:
        model = linear_model.LogisticRegression(C=1 / (0.05 * case.weights.sum()), **shared)
    expected = coefficients(model.fit(case.A, case.y, sample_weight=case.weights))
    loss = case.loss(ridge=0.05, sample_weight=case.weights, intercept=intercept)
    assert_allclose(fit(loss, None, method).x, expected, atol=2e-6)


@every_method
@pytest.mark.parametrize("name", ["Logistic", "Multinomial"])
def test_sparse_classifiers_match_scikit_learn(linear_model, name, method):
    case = draw(name)
    model = linear_model.LogisticRegression(
        C=1 / (0.03 * 120), l1_ratio=1, solver="saga", tol=1e-11, max_iter=5000, random_state=0
    )
    if model.get_params().get("penalty") == "l2":
        model.set_params(penalty="elasticnet")
    expected = coefficients(model.fit(case.A, case.y))
    x = fit(case.loss(intercept=True), prox.L1(0.03), method).x
    assert_allclose(x, expected, atol=1e-6)
    assert 0 in x


@every_method
def test_huber_matches_scikit_learn_at_the_scale_that_it_found(linear_model, method):
    case = draw("Huber")
    model = linear_model.HuberRegressor(alpha=0, tol=1e-10).fit(case.A, case.y)
    loss = case.loss(delta=model.epsilon * model.scale_, intercept=True)
    assert_allclose(fit(loss, None, method).x, coefficients(model), atol=1e-4)


@every_method
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.each_value
def test_both_routes_agree_with_plain_callables(case, method, intercept):
    loss = case.loss(ridge=0.01, intercept=intercept)
    direct, flat = fit(loss, prox.L1(0.02), method), through_scipy(loss, prox.L1(0.02), method)
    assert flat.success
    assert_allclose(flat.x, direct.x.ravel(), atol=1e-7)
    weights = np.full(loss.x_shape, 0.02)
    weights[6:] = 0
    plain = zols.minimize(lambda x: loss(x), 0 * weights, loss.grad, prox.L1(weights), method)
    assert_allclose(direct.x, plain.x, atol=1e-7)
    assert direct.penalty == pytest.approx(0.02 * np.abs(direct.x[:6]).sum())


def test_another_solver_can_use_a_loss(case):
    loss = case.loss(ridge=0.1)
    x0 = np.zeros(loss.x_shape).ravel()
    other = scipy.optimize.minimize(loss, x0, jac=loss.grad, method="L-BFGS-B", tol=1e-14)
    assert_allclose(other.x, fit(loss).x.ravel(), atol=1e-6)


def test_weights_are_repeated_rows(case):
    rows = np.repeat(np.arange(120), case.weights.astype(int))
    repeated = case.loss(case.A[rows], case.y[rows], intercept=True)
    weighted = case.loss(sample_weight=7 * case.weights, intercept=True)
    assert_allclose(fit(weighted, prox.L1(0.02)).x, fit(repeated, prox.L1(0.02)).x, atol=1e-7)


class Foreign:
    def prox(self, v, step):
        return prox.L1(0.1).prox(v, step)

    def __call__(self, x):
        assert x.shape == (6,)
        return 0.1 * np.abs(x).sum()


PENALTIES = {
    "weights": prox.L1(np.arange(6) / 20),
    "callable": lambda v, step: prox.L2(0.1).prox(v, step),
    "foreign": Foreign(),
    "groups": prox.GroupL1(0.1, [[0, 1], [2, 5], [3, 4]]),
    "box": prox.Box(-0.1, np.arange(6) / 10),
    "simplex": prox.Simplex(),
    "blocks": prox.Blocks([(slice(-2, None), prox.L1(0.3))]),
}


@every_method
@pytest.mark.parametrize("h", PENALTIES.values(), ids=PENALTIES)
@pytest.mark.each_value
def test_no_penalty_touches_the_intercept(h, method):
    case = draw("LeastSquares")
    x = fit(case.loss(y=case.y - 5, intercept=True), h, method).x
    centred = case.loss(case.A - case.A.mean(axis=0), case.y - case.y.mean())
    assert_allclose(x[:-1], fit(centred, h, method).x, atol=1e-6)
    assert x[-1] == pytest.approx(np.mean(case.y - 5 - case.A @ x[:-1]))


@every_method
@pytest.mark.parametrize("h", [None, prox.L1(0.02)])
@pytest.mark.each_value
def test_bounds_cover_the_whole_of_x(case, h, method):
    loss = case.loss(ridge=0.01, intercept=True)
    size = np.prod(loss.x_shape)
    bounds = [(0, None)] * (size - 1) + [(2, 3)]
    # Where x >= 0, the l1 norm is linear.
    slope = 0.02 * (h is not None) * (np.arange(size) < size * 6 // 7)
    expected = scipy.optimize.minimize(
        lambda x: (loss(x) + slope @ x, loss.grad(x) + slope),
        np.full(size, 2.0),
        jac=True,
        bounds=bounds,
        tol=1e-15,
    )
    assert fit(loss, h, method, bounds=bounds).fun == pytest.approx(expected.fun, abs=1e-10)
    flat = through_scipy(loss, h, method, bounds=bounds)
    assert flat.fun == pytest.approx(expected.fun, abs=1e-10)


@pytest.mark.parametrize("intercept", [False, True])
def test_the_prox_sees_a_matrix_even_if_x_is_flat(intercept):
    loss, h = draw("Multinomial").loss(intercept=intercept), prox.GroupL1(0.08, 1)
    x = through_scipy(loss, h).x.reshape(loss.x_shape)
    assert_allclose(x, fit(loss, h).x, atol=1e-7)
    assert set(np.count_nonzero(x[:6], axis=1)) == {0, 3}


def test_the_operators_jacobian_is_kept():
    loss, space = draw("Logistic").loss(intercept=True), Space(np.zeros(7), None)
    h, v = (
        Penalty(loss._penalty(prox.L1(1.0), space), space, Budget()),
        np.array([2, 0, 3, 0, 0, 0, 0.0]),
    )
    assert_array_equal(h.jacobian(v, h.prox(v, 1.0), 1.0).diagonal, [1, 0, 1, 0, 0, 0, 1])


@pytest.mark.parametrize("h", [None, prox.L1(0.001)])
@pytest.mark.parametrize(("method", "most"), [("zo-agd", 2.5), ("zo-gd", 3.0), ("zo-lbfgs", 3.0)])
@pytest.mark.each_value
def test_products_per_iteration(case, method, most, h):
    # Features on different scales make a run long enough to outweigh its fixed costs.
    A = Counted(case.A * np.geomspace(1, 0.05, 6))
    loss = case.loss(A, ridge=1e-3, intercept=True)
    A.reset()
    result = fit(loss, h, method, tol=1e-9)
    assert A.forward + A.backward <= most * result.nit
    assert A.backward == result.njev


@every_method
@pytest.mark.parametrize("options", [{}, {"maxiter": 9}, {"rho": 0.5, "maxiter": 300}, {"tol": 0}])
@pytest.mark.each_value
def test_the_result_comes_from_a_fresh_product(case, method, options):
    loss = case.loss(ridge=0.01, intercept=True)
    result = zols.minimize(loss, somewhere(loss), prox=prox.L1(0.01), method=method, **options)
    assert result.fun == loss(result.x) + result.penalty
    assert_array_equal(result.jac, loss.grad(result.x))


@every_method
@pytest.mark.each_value
def test_a_run_to_the_limit_of_precision_does_not_drift(case, method):
    loss = case.loss(ridge=0.01, intercept=True)
    result = zols.minimize(loss, somewhere(loss), prox=prox.L1(0.01), method=method, tol=0)
    assert result.optimality < 1e-11
    assert_allclose(result.jac, loss.grad(result.x), rtol=0, atol=2e-14)


def test_combinations_and_curvature_need_no_product(case):
    A = Counted(case.A)
    loss = case.loss(A, ridge=0.3, sample_weight=case.weights, intercept=True)
    f = loss._objective(Space(somewhere(loss), None), Budget())
    a, b, c = (Point(somewhere(loss, seed).ravel()) for seed in range(3))
    f.values(a, b), f.value(c), A.reset()
    mixed = f.point(1.5 * a.x - b.x + 0.5 * c.x, (1.5, a), (-1, b), (0.5, c))
    value, curvature = f.value(mixed), f.curvature(a, mixed, mixed.x - a.x)
    assert (A.forward, A.backward, f.budget.nfev, f.budget.njev) == (0, 0, 4, 0)
    assert value == pytest.approx(loss(mixed.x), rel=1e-12)
    expected = (loss.grad(mixed.x) - loss.grad(a.x)) @ (mixed.x - a.x)
    assert curvature == pytest.approx(expected, rel=1e-12)


@every_method
def test_the_budget_of_values_holds(method):
    result = zols.minimize(draw("Logistic").loss(), np.zeros(6), method=method, maxfun=7)
    assert (result.status, result.nfev) == (1, 7)


@every_method
def test_single_precision(method):
    case = draw("Logistic")
    expected, A = fit(case.loss()).x, case.A.astype(np.float32)
    result = zols.minimize(case.loss(), np.zeros(6, np.float32), method=method)
    assert result.success and result.x.dtype == np.float32
    assert_allclose(result.x, expected, atol=1e-3)
    single = LinearOperator(A.shape, lambda v: A @ v.astype("f"), lambda r: r.astype("f") @ A)
    assert_allclose(fit(case.loss(single), None, method).x, expected, atol=1e-3)


@every_method
def test_poisson_survives_probes_that_overflow(method):
    loss = zols.losses.Poisson([[300.0], [300.0]], [1e6, 3e6])
    assert np.exp(300 * fit(loss, None, method).x[0]) == pytest.approx(2e6)


@every_method
def test_separable_classes_are_no_success(method):
    loss = zols.losses.Logistic([[1.0], [-2.0]], [1, 0])
    assert not zols.minimize(loss, [0.0], method=method, maxiter=3000).success
