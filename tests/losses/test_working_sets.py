"""Working sets and Gram matrices: the answers of the whole problem, for few passes over it."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import zols
from tests.helpers import every_method
from tests.losses.cases import Case, draw
from zols import prox
from zols.losses import LeastSquares, _matrix

ROWS, COLUMNS = 150, 1500


def wide(name, seed=0):
    """Six useful columns among many, all correlated."""
    few, rng = draw(name, ROWS, seed=seed), np.random.default_rng(seed)
    A = rng.standard_normal((ROWS, COLUMNS)) + 0.5 * rng.standard_normal((ROWS, 1))
    A[:, 100::250] = 2 * few.A
    return Case(name, A, few.y, few.weights)


def fit(loss, h=None, x0=None, **options):
    result = zols.minimize(loss, np.zeros(loss.x_shape) if x0 is None else x0, prox=h, **options)
    assert result.success, result.message
    return result


def assert_is_stationary(loss, h, result, step=0.1, tolerance=1e-7):
    """A prox step on all columns, from a gradient of the loss itself, goes nowhere."""
    x, g = result.x, loss.grad(result.x)
    moved = x - step * g
    moved[:COLUMNS] = h.prox(moved[:COLUMNS], step)
    assert_allclose(moved, x, rtol=0, atol=tolerance * step)
    assert_allclose(result.jac, g, rtol=0, atol=1e-12)
    assert result.fun == pytest.approx(loss(x) + h(x[:COLUMNS]), rel=1e-12)


@pytest.fixture
def widths(monkeypatch):
    """The number of columns in each product with a transpose."""
    seen = []
    for kind in (_matrix.Dense, _matrix.Sparse):
        product = kind.backward
        monkeypatch.setattr(
            kind, "backward", lambda A, r, f=product: seen.append(A.shape[1]) or f(A, r)
        )
    return seen


def on_dask(A):
    return pytest.importorskip("dask.array").from_array(A, (-(-len(A) // 3), -1))


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]
)
@pytest.mark.each_value
def test_every_loss_with_an_intercept_and_weights(case, form, widths):
    case = wide(case.name)
    loss, h = case.loss(form(case.A), sample_weight=case.weights, intercept=True), prox.L1(0.08)
    result = fit(loss, h)
    assert widths.count(COLUMNS) <= 10 and 0 < np.count_nonzero(result.x[:-1]) < 200
    assert_is_stationary(loss, h, result)


GROUPS = np.random.default_rng(0).permutation(COLUMNS)[:-5].reshape(-1, 5)
SOFT = prox.L1(np.r_[0, 0, np.linspace(0.05, 0.15, COLUMNS - 2)])
OPERATORS = [
    SOFT,
    prox.ElasticNet(0.08, 0.05),
    prox.GroupL1(0.2, GROUPS),
    prox.GroupL1(0.2, 1, shape=(300, 5)),
    prox.SparseGroupL1(0.04, 0.1, GROUPS),
    prox.MCP(0.15, 10),
    prox.SCAD(0.15, 10),
    prox.Custom(SOFT.prox, SOFT, separable=True),
    prox.Blocks([(slice(4), prox.Simplex()), (slice(10, None), prox.L1(0.08))]),
]


@pytest.mark.parametrize("h", OPERATORS, ids=lambda h: type(h).__name__)
@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
@pytest.mark.each_value
def test_every_operator(name, h, widths):
    loss = wide(name).loss(intercept=True)
    result = fit(loss, h)
    assert widths.count(COLUMNS) <= 12 and result.x[:-1].any()
    assert_is_stationary(loss, h, result)


def test_rows_of_several_classes_as_groups(widths):
    loss, h = wide("Multinomial").loss(intercept=True), prox.GroupL1(0.12, 1)
    result = fit(loss, h)
    assert widths.count(COLUMNS) <= 10
    assert_is_stationary(loss, h, result)


def test_non_negative_least_squares_matches_scipy(widths):
    from scipy.optimize import nnls

    case = wide("LeastSquares")
    A, b = np.abs(case.A), case.y + 1
    result = fit(LeastSquares(A, b), prox.NonNegative())
    assert widths.count(COLUMNS) <= 10
    assert_allclose(result.x, nnls(A, b)[0], atol=1e-7)


def test_bounds_that_bind_and_bounds_that_exclude_zero(case):
    loss, lower = wide(case.name).loss(), np.full(COLUMNS, -0.05)
    lower[7::400] = 0.01
    lower = np.broadcast_to(lower.reshape(-1, *[1] * (len(loss.x_shape) - 1)), loss.x_shape)
    x = fit(loss, prox.L1(0.1), bounds=np.c_[lower.ravel(), np.full(lower.size, 0.1)]).x
    assert_allclose(prox.L1(0.1).prox(x - loss.grad(x)).clip(lower, 0.1), x, atol=1e-7)
    assert (x == 0.1).any() and (x[7::400] >= 0.01).all()


@every_method
@pytest.mark.parametrize("name", ["LeastSquares", "Huber"])
@pytest.mark.parametrize("gtol", [None, 1e-5])
@pytest.mark.each_value
def test_watchers_see_the_whole_of_x(name, method, gtol):
    loss, h, seen = wide(name).loss(intercept=True), prox.L1(0.15), []
    result = fit(loss, h, method=method, gtol=gtol, history=True, callback=seen.append)
    assert len(seen) == result.nit == result.history["fun"].size
    assert_allclose(result.history["fun"], [loss(x) + h(x[:-1]) for x in seen], rtol=1e-10)
    assert_is_stationary(loss, h, result, tolerance=gtol or 1e-7)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
def test_budgets_cover_all_rounds(name):
    loss, h = wide(name).loss(), prox.L1(0.03)
    whole, before = fit(loss, h), np.inf
    for limit in range(1, whole.nit - 1, max(whole.nit // 8, 1)):
        result = zols.minimize(loss, np.zeros(COLUMNS), prox=h, maxiter=limit)
        assert (result.status, result.nit) == (1, limit) and result.fun <= before + 1e-14
        before = result.fun
        result = zols.minimize(loss, np.zeros(COLUMNS), prox=h, maxfun=limit)
        assert result.status == 1 and result.nfev <= limit
        assert result.fun == pytest.approx(loss(result.x) + h(result.x), rel=1e-12)


def test_a_start_without_zeros_and_a_start_at_the_answer(case):
    loss, h = wide(case.name).loss(), prox.L1(0.1)
    result = fit(loss, h, np.random.default_rng(0).normal(0, 0.01, loss.x_shape))
    assert_is_stationary(loss, h, result)
    assert fit(loss, h, result.x).nit <= 2


def test_a_weight_that_leaves_nothing_and_a_penalty_without_zeros(widths):
    loss = wide("Logistic").loss()
    assert not fit(loss, prox.L1(10.0)).x.any() and widths.count(COLUMNS) <= 2
    widths.clear()
    fit(loss, prox.ElasticNet(0, 1.0))
    assert set(widths) == {COLUMNS}


@pytest.mark.parametrize("h", [prox.SCAD(0.01), prox.MCP(0.01), prox.NonNegative()], ids=repr)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.each_value
def test_columns_that_separate_the_classes_leave_no_minimizer(h, seed):
    case = wide("Logistic", seed)
    result = zols.minimize(
        case.loss(case.A * (-1) ** np.arange(COLUMNS)), np.zeros(COLUMNS), prox=h, maxiter=2000
    )
    assert result.status == 4


def tall(noise=1.0, rows=3000):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, 40)).cumsum(axis=1) + 3
    return A, A @ (rng.standard_normal(40) * (rng.random(40) < 0.3)) + rng.normal(0, noise, rows)


@every_method
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_tall_least_squares_reads_the_data_a_few_times(method, noise, widths):
    A, b = tall(noise)
    A, weights = A[:, ::8] if method == "zo-gd" else A, np.arange(3000) % 3
    result = fit(LeastSquares(A, b, sample_weight=weights, intercept=True), method=method)
    root = np.sqrt(weights)
    expected = np.linalg.lstsq(np.c_[A, np.ones(3000)] * root[:, None], b * root, None)[0]
    assert_allclose(result.x, expected, atol=1e-6)
    assert len(widths) <= 5


@pytest.mark.parametrize("condition", [1e4, 1e6, 1e7])
def test_the_gram_matrix_costs_no_accuracy(condition):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, 8)))[0] for n in (300, 8))
    A, b = left * np.geomspace(1, 1 / condition, 8) @ right, rng.standard_normal(300)
    best = np.sum((b - left @ (left.T @ b)) ** 2) / 600
    assert fit(LeastSquares(A, b)).fun == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_first_step_that_is_exact_is_reported(gtol):
    loss, seen = LeastSquares(np.eye(3), [3, 0.1, -6]), []
    result = fit(loss, prox.L1(0.5), gtol=gtol, callback=seen.append)
    assert_allclose(seen, [[1.5, 0, -4.5]])
    assert result.nit == 1 and fit(loss, prox.L1(0.5), result.x, gtol=gtol).nit == 0


def test_repeated_columns():
    A, b = tall()
    h, loss = prox.L1(0.1), LeastSquares(np.c_[A, A[:, :20]], b)
    assert fit(loss, h).fun == pytest.approx(fit(LeastSquares(A, b), h).fun, rel=1e-10)
    assert fit(loss).fun == pytest.approx(np.linalg.lstsq(A, b, None)[1][0] / 6000, rel=1e-10)


def test_a_gram_matrix_that_is_wrong_is_found_out(monkeypatch):
    A, b = tall()
    expected = zols.path(LeastSquares(A, b), np.zeros(40), n_weights=4)
    monkeypatch.setattr(_matrix.Dense, "gram", lambda self, weights: 1.5 * A.T @ A)
    h = prox.L1(expected.weights[-1])
    assert_allclose(fit(LeastSquares(A, b), h).x, expected.x[-1], atol=1e-6)
    assert_allclose(
        zols.path(LeastSquares(A, b), np.zeros(40), n_weights=4).x, expected.x, atol=1e-6
    )


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_a_path_carries_its_set_or_its_gram_matrix(shape, widths):
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, b = tall() if shape == "tall" else (wide("Huber").A, wide("Huber").y)
    loss = LeastSquares(A, b)
    path = zols.path(loss, np.zeros(A.shape[1]), n_weights=30, ratio=0.05)
    assert path.success and widths.count(A.shape[1]) <= (6 if shape == "tall" else 40)
    expected = linear_model.lasso_path(A, b, alphas=path.weights, tol=1e-13, max_iter=10**5)[1]
    assert_allclose(path.x, expected.T, atol=1e-6)
    assert_allclose([one.jac for one in path.results], [loss.grad(x) for x in path.x], atol=1e-10)


def test_tall_least_squares_on_dask_takes_a_few_round_trips(trips):
    A, b = tall()
    loss, local = (LeastSquares(data, b, intercept=True) for data in (on_dask(A), A))
    trips.clear()
    assert_allclose(fit(loss, prox.L1(0.1)).x, fit(local, prox.L1(0.1)).x, atol=1e-9)
    assert len(trips) <= 4
    trips.clear()
    assert_allclose(zols.path(loss, np.zeros(41)).x, zols.path(local, np.zeros(41)).x, atol=1e-8)
    assert len(trips) <= 5


def test_wide_data_on_dask_takes_two_round_trips_for_each_set(case, trips):
    case, h = wide(case.name), prox.L1(0.08)
    loss = case.loss(on_dask(case.A), sample_weight=case.weights, intercept=True)
    trips.clear()
    result = fit(loss, h)
    assert len(trips) <= 14
    assert_is_stationary(loss, h, result)


@pytest.mark.parametrize("shape", [(20_000, 100), (200, 10_000)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.each_value
def test_the_data_is_not_copied(shape, form):
    rng = np.random.default_rng(0)
    A = rng.standard_normal(shape) * (rng.random(shape) < 0.3)
    A[:, 0] += 1e9
    b, A = A[:, 1:20].sum(axis=1) + rng.standard_normal(shape[0]), form(A)
    before, size = A.copy(), 12 * A.nnz if sparse.issparse(A) else A.nbytes
    tracemalloc.start()
    fit(LeastSquares(A, b, intercept=True), prox.L1(0.1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size
    assert_array_equal(abs(A - before).max(), 0)
