"""What other libraries ask of a minimizer: their tolerances, their starts and their noise."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

import zols
from tests.helpers import Planted, Spy, assert_solved, quiet, swept, with_and_without_jac
from zols.prox import L1, Simplex

with_pairs = pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs"])


def likelihood(seed=0, unit=1.0):
    """Give the mean negative log-likelihood of a logistic law's centre and log scale."""
    draws = unit * np.random.default_rng(seed).logistic(2, 0.5, 200)

    def both(p):
        z = (draws - p[0]) / np.exp(p[1])
        slope = 2 * expit(z) - 1
        gradient = [-slope.mean() / np.exp(p[1]), 1 - (slope * z).mean()]
        return np.mean(p[1] + 2 * np.logaddexp(0, z) - z), np.array(gradient)

    return quiet(both)


def problem(seed):
    """Give a value with its gradient, and the other arguments of a call."""
    rng = np.random.default_rng(seed)
    if seed % 4 == 0:
        return likelihood(seed, 10.0 ** rng.integers(-1, 3)), {"x0": np.zeros(2)}
    if seed % 4 == 1:
        x0 = rng.uniform(0, 2, 2 + seed % 3)
        return lambda x: (optimize.rosen(x), optimize.rosen_der(x)), {"x0": x0}
    p = Planted(seed, rng.integers(2, 9), 0.1 * (seed % 8 == 2), seed % 3 == 0, 30)
    k, constant = 10.0 ** rng.integers(-3, 6), rng.choice([0, 100])
    prox = p.prox and L1(k * p.weight)
    given = {"x0": p.x0, "prox": prox, "bounds": p.bounds}
    return lambda x: (k * (p.fun(x) + constant), k * p.jac(x)), given


def solve(both, form, **given):
    fun = Spy(both if form == "fused" else lambda x: both(x)[0])
    jac = Spy(lambda x: both(x)[1])
    result = zols.minimize(fun, jac={"fused": True, "separate": jac}.get(form, form), **given)
    return result, len(fun.points) + len(jac.points)


@pytest.mark.parametrize("form", ["fused", "separate", None, "3-point"])
@pytest.mark.parametrize("seed", swept(range(12), 7))
@pytest.mark.each_value
def test_a_tolerance_never_causes_a_failure_or_a_much_longer_run(seed, form):
    both, given = problem(seed)
    plain, budget = solve(both, form, **given)
    assert plain.success
    # With a gradient the steps are the same, so the run fits into the same iterations.
    rng, most = (
        np.random.default_rng(seed),
        plain.nit + 1 if form in ("fused", "separate") else None,
    )
    for name in "tol", "gtol", "ftol", "xtol":
        for value in 0.0, *10.0 ** rng.uniform([-18, -11, -6], [-11, -6, -1]):
            result, calls = solve(both, form, maxiter=most, **given, **{name: value})
            assert result.success and calls <= 2 * budget + 10, (name, value)
            excess = result.fun - plain.fun - 1e-12 * abs(plain.fun) - 1e-15
            if name == "ftol":
                assert excess <= value
            elif name == "xtol":
                assert np.abs(result.x - plain.x).max() <= value + 1e-5
            else:
                assert result.optimality <= value or (excess <= 0 and "gtol" in result.message)


@pytest.mark.parametrize("option", ["gtol", "ftol", "xtol", "xrtol"])
def test_a_loose_tolerance_ends_a_run_sooner(option):
    both = lambda x: (np.sum((x - 1) ** 4) + 1, 4 * (x - 1) ** 3)  # noqa: E731
    plain, budget = solve(both, "fused", x0=[3.0, -2.0])
    loose, calls = solve(both, "fused", x0=[3.0, -2.0], **{option: 1e-2})
    assert loose.success and calls < 0.7 * budget and loose.fun - plain.fun < 1e-2


def test_ftol_does_not_end_a_run_in_a_valley():
    years = np.arange(1990.0, 2021)
    A, b = np.c_[years**0, years, years**2], 0.02 * (years - 2003) ** 2
    both = lambda x: (np.mean((A @ x - b) ** 2) + 1, 2 * A.T @ (A @ x - b) / 31)  # noqa: E731
    result = zols.minimize(both, np.zeros(3), True, ftol=1e-4)
    assert result.success and result.fun < 1 + 1e-4


def test_a_start_that_meets_gtol_costs_at_most_four_calls():
    both = likelihood()
    x0 = optimize.minimize(both, np.zeros(2), jac=True, tol=1e-7).x
    for form in "fused", "separate":
        result, calls = solve(both, form, x0=x0, gtol=1e-5)
        assert result.success and calls <= 4 and np.array_equal(result.x, x0)


def test_gtol_does_not_pass_a_start_at_a_maximum():
    assert_solved(zols.minimize(np.cos, [0.0], lambda x: -np.sin(x), gtol=1e-8), [np.pi])


@pytest.mark.parametrize("seed", range(4))
def test_gtol_ends_a_run_on_classes_that_separate(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, 20))
    X *= np.sign(X @ rng.standard_normal(20))[:, None]
    both = lambda w: (np.logaddexp(0, -X @ w).mean(), -expit(-X @ w) @ X / 60)  # noqa: E731
    result = zols.minimize(both, np.zeros(20), True, gtol=1e-5, maxiter=30)
    assert result.success and np.abs(both(result.x)[1]).max() <= 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_a_distant_pole_is_no_kink(seed):
    rng = np.random.default_rng(seed)
    draws = rng.normal(rng.uniform(-3, 3), 10 ** rng.uniform(-1, 1), 100)

    def fun(p):
        return round(float(np.log(p[1] ** 2) / 2 + np.mean((draws - p[0]) ** 2) / p[1] ** 2 / 2), 9)

    result = zols.minimize(quiet(fun), [0, 1], eps=1e-5)
    assert result.success and result.fun <= fun([draws.mean(), draws.std()]) + 2e-8


@pytest.mark.parametrize("seed", swept(range(6), 2))
@pytest.mark.filterwarnings("error")
def test_a_stiff_minimum_is_no_kink(seed, monkeypatch):
    linear_model = pytest.importorskip("sklearn.linear_model")
    rng, scipys = np.random.default_rng(seed), optimize.minimize
    X = rng.standard_normal((8, 20))
    y = X @ rng.standard_normal(20)
    monkeypatch.setattr(
        optimize,
        "minimize",
        lambda *args, **named: scipys(*args, **named | {"method": zols.zo_agd}),
    )
    model = linear_model.HuberRegressor(max_iter=1000).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-3)


@with_pairs
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.each_value
def test_repeatable_noise_is_no_wrong_gradient(method, seed):
    p = Planted(seed, 2 + seed % 5)
    lowest = p.fun(p.solution) * (seed % 2)

    def both(x):
        noise = 1e-9 * np.random.default_rng(x.view(np.uint64)).standard_normal(x.size + 1)
        return p.fun(x) - lowest + noise[0], p.jac(x) + noise[1:]

    assert_solved(zols.minimize(both, p.x0, True, method=method), p.solution, 1e-3)


@with_pairs
@pytest.mark.parametrize("seed", swept(range(10), 3))
@pytest.mark.each_value
def test_sampling_noise_is_named_and_leaves_x_near(method, seed):
    rng = np.random.default_rng(seed)

    def frequency(angles):
        return rng.binomial(4096, (1 + np.cos(angles[0]) * np.cos(angles[1])) / 2) / 4096

    result = zols.minimize(frequency, x0 := rng.uniform(0.2, 3, 2), method=method)
    assert np.abs(result.x - x0).max() < 10 and result.status in (0, 2)
    assert "noise" in result.message


def test_no_success_while_a_slow_run_in_float32_still_falls():
    t = np.linspace(-1, 1, 40, dtype=np.float32)[:, None]
    wanted = np.sin(np.float32(4) * t[:, 0])

    def network(x):
        a, b, c = x.reshape(3, -1)
        hidden = np.tanh(t * a + b)
        misfit = hidden @ c - wanted
        back = misfit[:, None] * c * (1 - hidden**2)
        return misfit @ misfit / 2, np.r_[t[:, 0] @ back, back.sum(0), misfit @ hidden]

    x0, h = np.random.default_rng(0).standard_normal(90).astype(np.float32), L1(1e-4)
    first = zols.minimize(network, x0, True, h, maxiter=3000)
    further = zols.minimize(network, first.x.astype(float), True, h, maxiter=300)
    assert not first.success or further.fun > 0.99 * first.fun


@with_pairs
@with_and_without_jac
@pytest.mark.parametrize("total", [1.0, 1e6])
@pytest.mark.each_value
def test_a_step_does_not_land_on_an_infinite_slope(method, exact, total):
    c = np.linspace(1, 200, 100 if exact else 10)
    fun, jac = quiet(lambda x: -c @ np.sqrt(x)), quiet(lambda x: -c / np.sqrt(x) / 2)
    x0 = np.full(c.size, total / c.size)
    result = zols.minimize(fun, x0, jac if exact else None, Simplex(total), method)
    assert result.success and result.fun == pytest.approx(-np.sqrt(total * c @ c), rel=1e-10)


@pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs"])
@pytest.mark.parametrize("centre", [0.0, 20 * np.pi])
@pytest.mark.each_value
def test_steps_keep_to_the_valley_of_the_start(method, centre):
    starts = centre + np.random.default_rng(0).uniform(-2.5, 2.5, (120, 4))
    ends = [zols.minimize(lambda x: -np.cos(x).sum(), x0, np.sin, method=method).x for x0 in starts]
    assert (np.abs(np.array(ends) - centre).max(1) > 1e-6).sum() <= 1


@pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs", "zo-gd"])
@with_and_without_jac
def test_a_start_beside_a_maximum_ends_in_the_next_valley(method, exact):
    result = zols.minimize(np.sin, [20.42], np.cos if exact else None, method=method)
    assert_solved(result, [5.5 * np.pi])


@pytest.mark.parametrize("start", [100.0, 300.0])
def test_a_start_high_up_an_exponential_gives_no_success_on_its_side(start):
    A = np.array([[1.0, 0.5], [0.3, -1], [-0.5, 0.2]])
    both = quiet(lambda x: (np.exp(A @ x).sum(), np.exp(A @ x) @ A))
    minimum = optimize.minimize(both, np.zeros(2), jac=True).fun
    result = zols.minimize(both, [start, start], True)
    assert not result.success or result.fun < minimum + 1e-8


@pytest.mark.parametrize("bounded", [False, True])
def test_a_start_at_the_minimum_costs_a_few_calls(bounded):
    p = Planted(1, 4, bounded=bounded)
    result = p.solve(
        "zo-agd", fun=p.both, jac=True, x0=np.clip(p.solution + 1e-9, p.lower, p.upper)
    )
    assert_solved(result, p.solution, 1e-7)
    assert result.nfev <= 10


@pytest.mark.parametrize("n", [20, 80])
@pytest.mark.parametrize("seed", [1, 2])
def test_ftol_does_not_end_a_run_between_nearly_equal_columns(n, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((2 * n, n)) * 10 ** rng.uniform(0, 1.5, n)
    A[:, 1] = A[:, 0] + 1e-4 * (apart := rng.standard_normal(2 * n))
    b = A @ rng.standard_normal(n) + rng.standard_normal(2 * n) + 2 * apart
    fun, jac = lambda x: np.mean((A @ x - b) ** 2), lambda x: A.T @ (A @ x - b) / n
    result = zols.minimize(fun, np.zeros(n), jac, ftol=1e-4)
    assert result.success and result.fun < fun(np.linalg.lstsq(A, b, rcond=None)[0]) + 1e-4
