"""Ordinary fits in raw units, given as plain functions: far from the origin, noisy, or endless."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.integrate import solve_ivp
from scipy.special import expit, gammaln, xlogy

import zols
from tests.helpers import (
    Planted,
    Spy,
    assert_solved,
    bowl,
    every_method,
    quiet,
    swept,
    with_and_without_jac,
)
from zols.prox import L1, L2, Blocks, L1Ball, NonNegative, Nuclear, Simplex

with_pairs = pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs"])


def squares(A, b):
    return lambda x: np.mean((A @ x - b) ** 2) / 2, lambda x: A.T @ (A @ x - b) / len(b)


def least_squares_minimum(columns, b):
    """Give the least mean square over two, with an intercept, from standardized columns."""
    A = (columns - columns.mean(0)) / columns.std(0)
    return np.mean((A @ np.linalg.lstsq(A, b, rcond=None)[0] - b + b.mean()) ** 2) / 2


def right_or_failed(result, minimum, tolerance):
    assert not result.success or result.fun - minimum <= tolerance, result


@every_method
@with_and_without_jac
@pytest.mark.parametrize("offset", [2e3, 1e5, 1e6])
@pytest.mark.parametrize("weight", [0.0, 0.1])
@pytest.mark.sweep_where(method="zo-gd", exact=False)
@pytest.mark.sweep_where(method="zo-lbfgs", offset=1e5)
def test_columns_far_from_zero(method, exact, offset, weight):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((50, 3))
    b, h = Z @ [1, 2, 0] + rng.standard_normal(50), L1([weight] * 3 + [0]) if weight else None
    fun, jac = squares(np.c_[Z, np.ones(50)], b)
    plain = optimize.minimize(
        lambda u: fun(u[:4] - u[4:]) + weight * (u[:3].sum() + u[4:7].sum()),
        np.zeros(8), method="SLSQP", bounds=[(0, None)] * 8, tol=1e-14,
    )  # fmt: skip
    fun, jac = squares(np.c_[Z + offset, np.ones(50)], b)
    result = zols.minimize(fun, np.zeros(4), jac if exact else None, h, method, maxiter=500)
    right_or_failed(result, plain.fun, 1e-6)
    assert result.success or method == "zo-gd"


@every_method
@with_and_without_jac
@pytest.mark.each_value
def test_a_parabola_in_calendar_years(method, exact):
    years = np.arange(1990.0, 2021)
    b = 0.02 * (years - 2003) ** 2 + np.random.default_rng(1).standard_normal(31)
    fun, jac = squares(np.c_[years**0, years, years**2], b)
    result = zols.minimize(fun, np.zeros(3), jac if exact else None, method=method, maxiter=500)
    right_or_failed(result, least_squares_minimum(np.c_[years, (years - 2005) ** 2], b), 1e-6)
    assert result.success or method == "zo-gd"


@every_method
@with_and_without_jac
@pytest.mark.parametrize("day", range(12))
@pytest.mark.each_value
def test_a_line_through_unix_times(method, exact, day):
    times = 1.7e9 + 86400 * day + 30 * np.arange(30)
    fun, jac = squares(np.c_[times**0, times], 20 + 0.01 * (times - times[0]))
    result = zols.minimize(fun, np.zeros(2), jac if exact else None, method=method, maxiter=500)
    right_or_failed(result, 0, 1e-9)
    assert result.success or method == "zo-gd" or not exact


@every_method
@with_and_without_jac
@pytest.mark.parametrize("origin", [5e6, 1.7e9, 1e12])
def test_a_start_that_is_near_only_beside_the_origin(method, exact, origin):
    fun, jac = bowl(origin, 2.0)
    result = zols.minimize(fun, origin + np.array([1, -0.5]), jac if exact else None, method=method)
    assert_solved(result, [origin] * 2, 3e-14 * origin)


@every_method
@pytest.mark.parametrize("constant", [1e6, 1e9, 1e12])
@pytest.mark.each_value
def test_differences_follow_the_point(method, constant):
    result = zols.minimize(
        lambda x: optimize.rosen(x) + constant, [0, 0], method=method, maxiter=500
    )
    assert not result.success or optimize.rosen(result.x) < 1e-14 * constant
    assert result.success or constant > 1e9 or method == "zo-gd"


@with_pairs
@pytest.mark.parametrize(("centre", "width", "noise"), [(2459000.5, 0.05, 0), (656.3, 1, 0.02)])
def test_a_narrow_peak_far_from_zero(method, centre, width, noise):
    t = centre + width * np.linspace(-5, 5, 60)

    def model(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2)

    data = model([1, centre, width]) + noise * np.random.default_rng(0).standard_normal(60)
    x0 = np.array([0.8, centre + 0.4 * width, 1.3 * width])
    near = optimize.least_squares(
        lambda u: model([u[0], centre + width * u[1], width * u[2]]) - data, [1, 0, 1], ftol=1e-15
    )
    result = zols.minimize(lambda p: np.sum((model(p) - data) ** 2) / 2, x0, method=method)
    assert result.success and result.fun <= near.cost + 1e-10


@with_pairs
@with_and_without_jac
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.each_value
def test_a_decay_in_nanoseconds(method, exact, seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 4e-9 * (1 + seed), 40)
    truth = np.array([2000, 4e-9, 500]) if seed else np.array([1, 1e-9, 0.25])
    data = truth[2] + truth[0] * np.exp(-t / truth[1]) + seed * rng.standard_normal(40)

    def misfit(p):
        return p[2] + p[0] * np.exp(-t / p[1]) - data

    def jac(p):
        decay = np.exp(-t / p[1])
        return np.array([decay, p[0] * decay * t / p[1] ** 2, t**0]) @ misfit(p)

    fun, x0 = quiet(lambda p: misfit(p) @ misfit(p) / 2), truth * [1, 2, 0]
    result = zols.minimize(fun, x0, quiet(jac) if exact else None, method=method, history=True)
    near = optimize.least_squares(lambda u: misfit(u * truth), np.ones(3), ftol=1e-15)
    assert result.success and result.fun <= near.cost * (1 + 1e-8) + 1e-20
    assert (np.diff(result.history["fun"], prepend=fun(x0)) <= 1e-12 * fun(x0)).all()


def logistic(X, y, dtype=float):
    X, y = X.astype(dtype), y.astype(dtype)

    def both(w):
        z = X @ w.astype(dtype)
        return float(np.mean(np.logaddexp(0, z) - y * z)), (X.T @ (expit(z) - y) / len(y)).tolist()

    return both


@every_method
@with_and_without_jac
@pytest.mark.parametrize("size", [4, 200])
@pytest.mark.each_value
def test_separable_classes_have_no_minimizer(method, exact, size):
    X = np.random.default_rng(0).standard_normal((200, 2)) if size > 4 else np.c_[[-2, -1, 1, 2]]
    both, x0 = logistic(X, X.sum(1) > 0), np.zeros(X.shape[1])
    result = zols.minimize(both if exact else lambda w: both(w)[0], x0, exact, method=method)
    assert result.status == 4 and result.nit < 300


@with_pairs
@pytest.mark.parametrize("lower", [None, 0, -1])
@pytest.mark.parametrize("shape", [(100, 10), (40, 200)])
@pytest.mark.each_value
@pytest.mark.parametrize("seed", range(6))
def test_separable_classes_have_no_minimizer_from_any_start(method, lower, shape, seed):
    rng = np.random.default_rng(seed)
    X, x0 = rng.standard_normal(shape), 10 * rng.random(shape[1])
    both = logistic(X, X[:, :5].sum(1) > 0)
    for _ in range(2):
        result = zols.minimize(both, x0, True, method=method, bounds=[(lower, None)])
        assert result.status == 4
        x0 = result.x


@with_pairs
def test_an_endless_valley_between_steep_walls(method):
    def valley(x):
        across = x[0] + x[1]
        return across**10 + x[0] - x[1], 10 * across**9 + np.array([1, -1])

    for depth in np.geomspace(1, 1e10, 11):
        x0 = [-depth, depth + 3]
        assert not zols.minimize(quiet(valley), x0, True, method=method, maxiter=300).success


@every_method
def test_a_bound_gives_separable_classes_a_minimizer(method):
    both = logistic(np.c_[[-2, -1, 1, 2], np.zeros(4)], np.array([0, 0, 1, 1]))
    result = zols.minimize(both, [1, 1], True, method=method, bounds=[(0, 10), (0, None)])
    assert_solved(result, [10, 1])


@every_method
def test_a_function_of_the_direction_alone_has_minimizers(method):
    weights = np.arange(1.0, 5)

    def quotient(x):
        value = weights @ x**2 / (x @ x)
        return value, 2 * (weights - value) * x / (x @ x)

    result = zols.minimize(quotient, np.ones(4), True, method=method)
    assert result.success and result.fun == pytest.approx(1, abs=1e-12)


@every_method
@with_and_without_jac
@pytest.mark.each_value
@pytest.mark.sweep_where(method="zo-gd", exact=False)
def test_a_flat_bottom_is_a_minimum(method, exact):
    X = np.random.default_rng(0).standard_normal((40, 2))
    X *= np.sign(X.sum(1))[:, None]
    fun, jac = (
        lambda w: np.sum(np.fmax(1 - X @ w, 0) ** 2),
        lambda w: -2 * np.fmax(1 - X @ w, 0) @ X,
    )
    for x0 in ([0, 0], [-3, 1], [1e3, 1e3]):
        result = zols.minimize(fun, x0, jac if exact else None, method=method)
        assert result.success and result.fun < 1e-20


@with_pairs
@pytest.mark.parametrize("ridge", [0.0, 1e-6, 1e-3])
@pytest.mark.each_value
@pytest.mark.parametrize("seeds", swept([7, 30], 1))
def test_a_model_computed_in_float32(method, ridge, seeds):
    """A ridge is added in float64, so f changes smoothly where the model's value stands still."""

    def model(seed, dtype):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((300, 8))
        both = logistic(X, rng.random(300) < expit(X @ rng.standard_normal(8)), dtype)
        return lambda w: (both(w)[0] + ridge * w @ w / 2, both(w)[1] + ridge * w)

    calls = []
    for seed in range(seeds):
        near = optimize.minimize(model(seed, float), np.zeros(8), jac=True, tol=1e-10)
        result = zols.minimize(model(seed, np.float32), np.zeros(8), True, method=method)
        assert_solved(result, near.x, 1e-3)
        calls.append(result.nfev)
    assert np.median(calls) < (200 if ridge else 120)


@every_method
@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6])
def test_noise_in_values_and_gradients(method, noise):
    p, rng = Planted(), np.random.default_rng(0)
    result = p.solve(
        method,
        fun=lambda x: p.fun(x) + noise * rng.standard_normal(),
        jac=lambda x: p.jac(x) + noise * rng.standard_normal(6),
    )
    assert_solved(result, p.solution, 1e-8 + 1e3 * noise)
    assert result.nfev < 2000


@with_pairs
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.each_value
def test_a_likelihood_whose_terms_cancel(method, seed):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(200)
    counts = rng.binomial(20, np.exp(1 + 0.3 * z) / 20)

    def fun(p):
        r, mean = 1 / p[2], np.exp(p[0] + p[1] * z)
        terms = gammaln(counts + r) - gammaln(r) + r * np.log(r / (r + mean))
        return -np.sum(terms + counts * np.log(mean / (r + mean)))

    bounds = [(None, None), (None, None), (1e-8, None)]
    result = zols.minimize(quiet(fun), [0, 0, 1], method=method, bounds=bounds)
    poisson = optimize.minimize(
        lambda p: np.sum(np.exp(p[0] + p[1] * z) - counts * (p[0] + p[1] * z)), [1, 0.3]
    )
    assert_solved(result, [*poisson.x, 0], 1e-3)


@with_pairs
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.each_value
def test_a_model_behind_an_ode_solver(method, rtol):
    times = np.linspace(0, 6, 15)

    def swing(p):
        def change(t, y):
            return [y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]]

        return solve_ivp(change, (0, 6), [1, 0], t_eval=times, rtol=rtol).y[0]

    data = swing([2, 0.3]) + 0.02 * np.random.default_rng(0).standard_normal(15)
    near = optimize.least_squares(lambda p: swing(p) - data, [2, 0.3], diff_step=1e-3)
    result = zols.minimize(
        lambda p: np.sum((swing(p) - data) ** 2), [1.7, 0.4], method=method, bounds=[(0, 5)]
    )
    assert_solved(result, near.x, 3e-3)
    assert result.nfev < 400


@every_method
@with_and_without_jac
@pytest.mark.parametrize("term", ["l1", "deviations"])
@pytest.mark.each_value
def test_a_kink_in_fun_is_named(method, exact, term):
    p = Planted(n=6, weight=0.3)
    K, c = (np.eye(6), 0) if term == "l1" else (p.A, p.b)
    result = zols.minimize(
        lambda x: p.fun(x) + 0.3 * np.abs(K @ x - c).sum(),
        np.ones(6),
        (lambda x: p.jac(x) + 0.3 * np.sign(K @ x - c) @ K) if exact else None,
        method=method,
        maxfun=20_000,
    )
    assert result.status == 2 and "kink" in result.message


@with_pairs
@pytest.mark.parametrize("seeds", swept([range(8), range(8, 30)], 1))
def test_steps_keep_to_a_sane_length(method, seeds):
    first, second = np.triu_indices(4, 1)

    def energy(x):
        d = x[first] - x[second]
        r2 = (d * d).sum(1)
        force, gradient = (-48 * r2**-7 + 24 * r2**-4)[:, None] * d, np.zeros_like(x)
        np.add.at(gradient, first, force)
        np.subtract.at(gradient, second, force)
        return np.sum(4 * r2**-6 - 4 * r2**-3), gradient

    for seed in seeds:
        x0 = np.random.default_rng(seed).uniform(-1, 1, (4, 3))
        result = zols.minimize(quiet(energy), x0, True, method=method)
        assert result.success and result.fun < -5 and result.nfev < 600, seed


@every_method
@with_and_without_jac
@pytest.mark.each_value
@pytest.mark.parametrize("seeds", swept([range(2), range(2, 5)], 1))
def test_sampling_noise_does_not_throw_x_away(method, exact, seeds):
    for seed in seeds:
        p, rng = Planted(seed, 3), np.random.default_rng(seed)
        fun = Spy(lambda x, p=p, rng=rng: p.fun(x) + 0.01 * rng.standard_normal())
        result = p.solve(method, exact, fun=fun, x0=np.ones(3))
        assert np.abs(fun.points).max() < 1e4 and np.abs(result.x).max() < 10


@every_method
@with_and_without_jac
@pytest.mark.each_value
def test_no_success_above_a_point_seen(method, exact):
    fun, jac = lambda x: np.sum(x * x / 10 + np.sin(3 * x)), lambda x: x / 5 + 3 * np.cos(3 * x)
    for x0 in np.linspace(-9, 9, 25):
        result = zols.minimize(seen := Spy(fun), [x0], jac if exact else None, method=method)
        assert result.success and result.fun <= min(map(fun, seen.points)) + 1e-13


@pytest.mark.filterwarnings("ignore:hess_inv is a guess")
@with_pairs
def test_the_inverse_hessian_is_in_the_users_units(method):
    curvatures = np.array([1e-12, 1, 1e12])
    fun, jac = bowl(curvatures**-0.5, curvatures, 1.0)
    result = zols.minimize(fun, np.zeros(3), jac, method=method)
    assert_solved(result, np.ones(3), scale=curvatures**-0.5)
    if method == "zo-lbfgs":
        assert_allclose(np.log10(result.hess_inv.todense().diagonal() * curvatures), 0, atol=2)


@every_method
@with_and_without_jac
@pytest.mark.each_value
@pytest.mark.each_value
def test_a_wall_is_not_noise(method, exact):
    fun, jac = bowl(1.0)
    result = zols.minimize(
        lambda x: 1e10 if x[0] > 0.5 else fun(x), [0, 0], jac if exact else None, method=method
    )
    assert result.status == 2 and result.x[0] <= 0.5 and result.fun < 0.3


@with_pairs
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.each_value
def test_fine_ripples_are_noise(method, seed):
    p = Planted(seed, 5)
    result = p.solve(method, False, fun=lambda x: p.fun(x) + 1e-8 * np.sin(1e9 * x.sum()))
    assert_solved(result, p.solution, 1e-3)


def test_accelerated_steps_may_return_to_where_they_took_over():
    cost = 5.0 * np.arange(6)
    fun, jac = lambda w: xlogy(w, w).sum() + w @ cost, lambda w: np.log(w) + 1 + cost
    result = zols.minimize(fun, x0 := np.ones(6) / 6, quiet(jac), zols.prox.Simplex())
    right_or_failed(result, -np.log(np.exp(-cost).sum()), 1e-9)
    assert result.fun < fun(x0)


@pytest.mark.parametrize("h", [L2(0.1), L1Ball(2), Simplex(3)], ids=repr)
@pytest.mark.parametrize("seed", swept(range(4), 1))
@pytest.mark.each_value
def test_a_valley_under_a_prox_that_couples_coordinates(h, seed):
    assert_solves_far_columns(h, seed)


@pytest.mark.parametrize(
    ("h", "seed"),
    [
        pytest.param(L1Ball(2), 5008, id="a kink lies just ahead"),
        pytest.param(NonNegative(), 7074, id="only the intercept's error holds an entry"),
    ],
)
def test_a_valley_beside_a_limit(h, seed):
    assert_solves_far_columns(h, seed)


@pytest.mark.sweep
def test_a_valley_under_a_nuclear_norm():
    # About one run in 25 ends with status 2, and rounding decides which.
    runs = [far_columns(Nuclear(0.1, (2, 2)), seed) for seed in range(10)]
    solved = [result.fun <= least + 1e-6 for result, least in runs if result.success]
    assert all(solved) and len(solved) >= 8


def assert_solves_far_columns(h, seed):
    result, least = far_columns(h, seed)
    assert result.success and result.fun <= least + 1e-6


def far_columns(h, seed):
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((50, 4))
    b, h = Z @ [1, 2, 0, 0] + rng.standard_normal(50), Blocks([(slice(4), h)])
    A = np.c_[Z, np.ones(50)]
    fun, jac = squares(A, b)
    x = np.zeros(5)
    for _ in range(500):
        x = h.prox(x - 0.3 * jac(x), 0.3)
    shifted = squares(np.c_[Z + 1e6, np.ones(50)], b)
    return zols.minimize(shifted[0], np.zeros(5), shifted[1], h), fun(x) + h(x)
