"""Functions with holes, cliffs, plateaus or no bottom, and gradients that are wrong."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, rosen, rosen_der
from scipy.special import expit, huber

import zols
from tests.helpers import (
    C,
    Planted,
    Spy,
    assert_solved,
    bowl,
    every_method,
    quiet,
    with_and_without_jac,
)
from zols.prox import L1, NonNegative

pytestmark = every_method

Q = (np.eye(3) + 1) / 2
q = np.array([2.5, 1.0, -1.0])
P = np.array([0.01, 1.0, 4.0])

# Each entry holds the terms of f, its gradient, the start, the solution and other arguments.
SOLVABLE = {
    "infinite on a bound": (
        lambda x: 10 * x - np.log(x), lambda x: 10 - 1 / x, [5], [0.1], {"bounds": [(0, 10)]}
    ),
    "NaN outside": (lambda x: x - np.log(x), lambda x: 1 - 1 / x, [30], [1], {}),
    "NaN outside, far": (lambda x: x - np.log(x), lambda x: 1 - 1 / x, [1e4, 2e4], [1, 1], {}),
    "entropy": (
        lambda x: x * np.log(x / (P + 1)) - x, lambda x: np.log(x / (P + 1)), [9, 9, 9], P + 1, {}
    ),
    "barrier": (
        lambda x: -np.log(1 - x * x) - 20 * x / 0.99 * 0.01,
        lambda x: 2 * x / (1 - x * x) - 0.2 / 0.99, [-0.999], [0.1], {},
    ),
    "infinite wall": (
        lambda x: np.where(x > 1.01, np.inf, (x - 1) ** 2), lambda x: 2 * (x - 1), [-50], [1], {}
    ),
    "gradient alone is NaN": (
        lambda x: np.hypot(1, x - 1),
        lambda x: np.where(x > 1.001, np.nan, (x - 1) / np.hypot(1, x - 1)), [-50], [1], {},
    ),
    "no curvature": (
        lambda x: huber(1, x - 100), lambda x: np.clip(x - 100, -1, 1), [0], [99.5],
        {"prox": L1(0.5)},
    ),
    "overflow": (
        lambda x: np.exp(x) - 1000 * x, lambda x: np.exp(x) - 1000, [0], [np.log(999)],
        {"prox": L1(1.0)},
    ),
    "steep start": (np.cosh, np.sinh, [20], [0], {}),
    "steeper start": (lambda x: np.cosh(x - 3), lambda x: np.sinh(x - 3), [60], [3], {}),
    "root at a lower bound": (
        lambda x: x**1.5 + x, lambda x: 1.5 * x**0.5 + 1, [10], [0], {"bounds": [(0, None)]}
    ),
    "root at an upper bound": (
        lambda x: (1 - x) ** 1.5 - x, lambda x: -1.5 * (1 - x) ** 0.5 - 1, [0.5], [1],
        {"bounds": [(0, 1)]},
    ),
    "linear, boxed": (lambda x: q * x, lambda x: q, [0, 0, 0], [-1, -1, 2], {"bounds": [(-1, 2)]}),
    "linear with a penalty": (lambda x: q * x, lambda x: q, [5, 5, 5], [0, 0, 0], {"prox": L1(3)}),
    "equal bounds": (
        lambda x: (x[0] - x[1]) ** 2 + x[0] ** 2,
        lambda x: [4 * x[0] - 2 * x[1], 2 * (x[1] - x[0])],
        [0, 0], [2, 4], {"bounds": [(None, None), (4, 4)]},
    ),
    "bounds with a penalty": (
        *bowl(np.array([3, -3, 0.5])), [1, 1, 1], [1.5, 0, 0],
        {"bounds": [(0, 1.5)], "prox": L1(1.0)},
    ),
    "exact zeros": (
        lambda x: x @ Q @ x / 2 - q @ x, lambda x: Q @ x - q, [1, 1, 1], [2, 0, -1],
        {"prox": L1(1.0)},
    ),
}  # fmt: skip


@with_and_without_jac
@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.each_value
def test_solvable(method, exact, name):
    terms, gradient, x0, solution, keywords = SOLVABLE[name]
    fun, jac = Spy(quiet(lambda x: np.sum(terms(x)))), Spy(quiet(gradient))
    result = zols.minimize(fun, x0, jac if exact else None, method=method, **keywords)
    assert_solved(result, solution, 1e-6 if exact else 1e-5)
    assert result.nit < (200 if name == "steep start" else 5000)
    if keywords:
        np.testing.assert_array_equal(result.x == 0, np.equal(solution, 0))
    if "bounds" in keywords:
        lower, upper = np.array(keywords["bounds"], float).T
        points = np.array(fun.points + jac.points)
        assert not ((points < lower) | (points > upper)).any()


@with_and_without_jac
def test_a_minimum_without_curvature(method, exact):
    jac = (lambda x: 4 * (x - C) ** 3) if exact else None
    result = zols.minimize(lambda x: np.sum((x - C) ** 4), [0, 0], jac, method=method)
    assert_solved(result, C, 1e-2)


@with_and_without_jac
def test_a_constant_function(method, exact):
    result = zols.minimize(lambda x: 3.0, C, np.zeros_like if exact else None, L1(1.0), method)
    assert_solved(result, [0, 0], 0)


@with_and_without_jac
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_from_the_start(method, exact, bad):
    fun, jac = bowl(np.array([1, bad]))
    result = zols.minimize(fun, [0, 0], jac if exact else None, method=method)
    assert (result.status, result.success) == (3, False) and result.message.startswith("fun ")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["jac", "prox"])
def test_the_message_names_the_function_that_is_not_finite(method, bad, name):
    result = Planted().solve(method, **{name: lambda x, *step: np.full(6, bad)})
    assert result.status == 3 and result.message.startswith(f"{name} ")
    assert not result.x.any()


@with_and_without_jac
@pytest.mark.parametrize("good", [1, 2, 3, 6])
def test_a_function_that_turns_nan_for_good(method, exact, good):
    p = Planted(condition=30)
    fun = Spy(lambda x: p.fun(x) if len(fun.points) <= good else np.nan)
    result = p.solve(method, exact, fun=fun)
    assert result.status in (2, 3) and result.fun <= p.fun(p.x0)


@with_and_without_jac
@pytest.mark.parametrize("values", [[0.5], [0.5, 0.2], [0.2, 0.5]])
def test_nan_at_every_trial_of_the_first_search(method, exact, values):
    remaining, jac = iter(values), np.ones_like if exact else None
    result = zols.minimize(lambda x: next(remaining, np.nan), [1.0], jac, method=method)
    assert result.status in (2, 3)


@with_and_without_jac
def test_a_minimum_beyond_the_domain_is_no_success(method, exact):
    fun, jac = bowl(C)
    result = zols.minimize(
        lambda x: fun(x) if x[0] <= 0.5 else np.nan, [0, 0], jac if exact else None, method=method
    )
    assert result.status in (2, 3) and result.fun == fun(result.x) < fun(np.zeros(2))


WRONG = {
    "sign": lambda x: C - x,
    "shift": lambda x: x - [4, 2],
    "short": lambda x: x - C / 2,
    "one sign": lambda x: (x - C) * [1, -1],
    "missing entry": lambda x: (x - C) * [1, 0],
    "swapped": lambda x: x - C[::-1],
    "zero": np.zeros_like,
    "constant": lambda x: -C,
    "extra term": lambda x: 1.1 * x - C,
}


@pytest.mark.parametrize("name", WRONG)
@pytest.mark.parametrize("k", [1.0, 1e-9])
@pytest.mark.parametrize("prox", [None, NonNegative()])
@pytest.mark.each_pair
def test_wrong_gradient(method, name, k, prox):
    fun = bowl(C, k)[0]
    result = zols.minimize(fun, [0, 0], lambda x: k * WRONG[name](x), prox, method)
    assert result.status == 2 and "from jac" in result.message
    assert result.fun == fun(result.x) <= fun(np.zeros(2)) and result.nfev < 5000


@pytest.mark.parametrize("centre", [1e5, 1e7, 1e9])
@pytest.mark.each_value
def test_wrong_gradient_far_from_the_origin(method, centre):
    def run(error):
        fun, jac = lambda x: np.cosh(x - centre).sum(), lambda x: np.sinh(x - centre) + error
        x0, options = centre + np.array([1, -2]), {"maxfun": 5000}
        return zols.minimize(quiet(fun), x0, quiet(jac), method=method, options=options)

    right, wrong = run([0, 0]), run([0.3, 0])
    assert right.success and np.abs(right.x - centre).max() < 1e-4
    # Plain gradient steps can crawl up to the limit, and so never come to the test.
    assert "from jac" in wrong.message or (method, wrong.status) == ("zo-gd", 1)


INEXACT = {
    "forward differences": lambda x: approx_fprime(x, rosen),
    "at x in float32": lambda x: rosen_der(x.astype(np.float32).astype(float)),
}


@pytest.mark.parametrize("name", INEXACT)
@pytest.mark.parametrize("n", [2, 3, 6, 10])
@pytest.mark.each_value
@pytest.mark.sweep_where(method="zo-gd")
@pytest.mark.sweep_where(name="forward differences", n=6)
@pytest.mark.sweep_where(name="forward differences", n=10)
def test_an_inexact_gradient_ends_the_run_near_its_own_zero(method, name, n):
    if method == "zo-gd":
        pytest.skip("plain gradient steps need far more values to cross this valley")
    options = {"maxfun": 30_000}
    result = zols.minimize(rosen, np.full(n, 0.5), INEXACT[name], method=method, options=options)
    assert result.status in (0, 2) and np.abs(result.x - 1).max() < 1e-4


UNBOUNDED = {
    "valley": (lambda x: x[1] ** 2 - x[0], lambda x: [-1, 2 * x[1]], {}),
    "slanted valley": (
        lambda x: (x[0] - 2 * x[1]) ** 2 - x[0],
        lambda x: [2 * (x[0] - 2 * x[1]) - 1, -4 * (x[0] - 2 * x[1])],
        {},
    ),
    "plane": (lambda x: C @ x, lambda x: C, {}),
    "faint plane": (lambda x: 1e-12 * C @ x, lambda x: 1e-12 * C, {}),
    "cap": (lambda x: -x @ x, lambda x: -2 * x, {}),
    "saddle": (lambda x: x[0] ** 2 - x[1] ** 2, lambda x: [2, -2] * x, {}),
    "exponential": (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x), {}),
    "logarithm": (lambda x: -np.log(x).sum(), lambda x: -1 / x, {}),
    "weak penalty": (lambda x: C @ x, lambda x: C, {"prox": L1(1.5)}),
    "open bounds": (lambda x: x[0] - x[1], lambda x: [1, -1], {"bounds": [(0, None)]}),
}


@with_and_without_jac
@pytest.mark.parametrize("name", UNBOUNDED)
@pytest.mark.each_value
def test_unbounded(method, exact, name):
    fun, jac, keywords = UNBOUNDED[name]
    result = zols.minimize(
        quiet(fun), [1.0, 1.0], quiet(jac) if exact else None, method=method, **keywords
    )
    assert result.status == 4 and "unbounded" in result.message
    assert result.nit < 2000 and np.isfinite(result.x).all()


def test_an_infimum_that_is_not_attained(method):
    fun, jac = lambda x: np.logaddexp(0, -x).sum(), lambda x: -expit(-x)
    result = zols.minimize(fun, [0.0, 1.0], jac, method=method)
    assert result.status in (0, 4) and result.fun < 1e-12 and result.nit < 5000


@with_and_without_jac
def test_a_bump(method, exact):
    def fun(x):
        return np.sum(-x + 3 * np.exp(-50 * (x - 1) ** 2) + x**4 / 100)

    def jac(x):
        return -1 - 300 * (x - 1) * np.exp(-50 * (x - 1) ** 2) + x**3 / 25

    result = zols.minimize(fun, [0.0], jac if exact else None, method=method)
    assert result.success and result.fun < 0 and abs(jac(result.x)) < 1e-5


@pytest.mark.sweep_where(method="zo-gd")
def test_rosenbrock(method):
    assert_solved(zols.minimize(rosen, [-1.2, 1], rosen_der, method=method), [1, 1], 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_many_local_minima(method, seed):
    fun, jac = lambda x: np.sum(x * x / 10 + np.sin(3 * x)), lambda x: x / 5 + 3 * np.cos(3 * x)
    x0 = np.random.default_rng(seed).uniform(-9, 9, 4)
    result = zols.minimize(fun, x0, jac, method=method)
    assert result.success and result.fun < fun(x0) and np.abs(jac(result.x)).max() < 1e-6
