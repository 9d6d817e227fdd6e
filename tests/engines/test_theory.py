"""The paper's algorithms and theorems, and the places where it cannot be followed as printed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zols
from tests.helpers import Planted, Spy, assert_solved, bowl, every_method, soft

first_order = pytest.mark.parametrize("method", ["zo-gd", "zo-agd"])
weights = pytest.mark.parametrize("weight", [0.0, 0.05])
seeds = pytest.mark.parametrize("seed", range(4))


class Logistic:
    """A loss that is not quadratic, so that every equivalent of the rule gives other steps."""

    def __init__(self, seed, weight):
        rng = np.random.default_rng(seed)
        self.A = rng.standard_normal((30, 8)) * np.geomspace(1, 0.1, 8)
        self.L, self.weight = np.linalg.norm(self.A, 2) ** 2 / 4, weight
        self.x0, self.prox = rng.standard_normal(8), zols.prox.L1(weight) if weight else None

    def fun(self, x):
        return np.logaddexp(0, self.A @ x).sum()

    def jac(self, x):
        return self.A.T @ (1 / (1 + np.exp(-self.A @ x)))

    total = Planted.total


class WorstCase:
    """Nesterov's quadratic, on which no first-order method beats the accelerated rate."""

    def __init__(self, n=101):
        self.Q = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) / 4
        self.L, self.weight, self.prox, self.x0 = 1.0, 0.0, None, np.zeros(n)
        self.solution = 1 - np.arange(1, n + 1) / (n + 1)

    def fun(self, x):
        return x @ self.Q @ x / 2 - x[0] / 4

    def jac(self, x):
        return self.Q @ x - np.eye(1, x.size)[0] / 4

    total = fun


RATED = [WorstCase(), *(Planted(s, 20, w, condition=100) for s in range(3) for w in (0, 0.01))]


def trace(p, method, maxiter, **options):
    """Give the iterates, the start included, and the steps."""
    points = [p.x0]
    options |= {"gtol": 0, "maxiter": maxiter, "history": True, "callback": points.append}
    result = zols.minimize(p.fun, p.x0, p.jac, p.prox, method, **{"maxcor": 0} | options)
    assert result.nit == maxiter
    return np.array(points), result.history["step"]


def mapping(p, x, step):
    return (x - soft(x - step * p.jac(x), step * p.weight)) / step


def backtrack(p, x, step, rho=1.0):
    while True:
        G = mapping(p, x, step)
        bound = p.fun(x - step * G) - step * G @ p.jac(x) + rho * step / 2 * G @ G
        if p.fun(x - 2 * step * G) <= bound:
            return step, G
        step *= 0.8


@seeds
@weights
@pytest.mark.parametrize("rho", [1.0, 0.5])
def test_algorithm_1_as_printed(seed, weight, rho):
    p = Logistic(seed, weight)
    points, steps = trace(p, "zo-gd", 20, variant="paper", step0=3.0, rho=rho)
    x, trial = p.x0, 3.0
    for point, taken in zip(points[1:], steps, strict=True):
        step, G = backtrack(p, x, trial, rho)
        previous, x = x, x - step * G
        assert_allclose(taken, step, rtol=1e-6)
        assert_allclose(point, x, atol=1e-7)
        trial = 2 * (p.total(previous) - p.total(x)) / np.sum(mapping(p, x, step) ** 2)


@seeds
@weights
def test_algorithm_2_as_printed(seed, weight):
    p = Logistic(seed, weight)
    points, steps = trace(p, "zo-agd", 40, variant="paper", step0=3.0)
    x, y, beta, step = p.x0, p.x0, 1.0, 3.0
    for point, taken in zip(points[1:], steps, strict=True):
        step, G = backtrack(p, x, step)
        following = (1 + np.sqrt(1 + 4 * beta**2)) / 2
        gamma, previous, y = (1 - beta) / following, y, x - step * G
        x, beta = (1 - gamma) * y + gamma * previous, following
        assert_allclose(taken, step, rtol=1e-12)
        assert_allclose(point, y, atol=1e-10)


@first_order
@weights
@pytest.mark.parametrize("rho", [0.2, 1.0, 1.9])
def test_the_rule_accepts_every_short_step(method, weight, rho):
    for seed, share in enumerate([0.999, 0.999, 0.5, 1e-3]):
        for p in Logistic(seed, weight), Planted(seed, weight=weight, condition=1.5):
            step = share * rho / (3 * p.L)
            assert trace(p, method, 1, variant="paper", step0=step, rho=rho)[1] == [step]


@pytest.mark.parametrize("rho", [0.2, 1.0, 1.9])
def test_the_bound_on_the_step_is_sharp(rho):
    p, step = Planted(condition=1), 1.001 * rho / 3
    taken = trace(p, "zo-gd", 1, variant="paper", step0=step, rho=rho, shrink=0.5)[1]
    assert taken == [step / 2]


@seeds
@weights
@pytest.mark.parametrize("variant", ["paper", "default"])
@pytest.mark.parametrize("rho", [0.4, 1.0, 1.7])
@pytest.mark.each_value
def test_algorithm_1_falls_enough(seed, weight, variant, rho):
    p = Logistic(seed, weight)
    points, steps = trace(p, "zo-gd", 25, variant=variant, rho=rho)
    falls = -np.diff([p.total(x) for x in points])
    promised = (2 - rho) * np.sum(np.diff(points, axis=0) ** 2, axis=1) / (2 * steps)
    assert (falls >= promised - 1e-13).all()


@pytest.mark.parametrize("p", RATED)
@pytest.mark.parametrize("variant", ["paper", "default"])
def test_rate_of_algorithm_1(p, variant):
    points, _ = trace(p, "zo-gd", 100, variant=variant, step0=10.0)
    gaps = np.array([p.total(x) for x in points[1:]]) - p.total(p.solution)
    assert (gaps <= 3 * p.L * np.sum(p.solution**2) / (2 * 0.8 * np.arange(1, 101))).all()


@pytest.mark.parametrize("p", RATED)
@pytest.mark.parametrize("variant", ["paper", "default"])
def test_rate_of_algorithm_2(p, variant):
    points, steps = trace(p, "zo-agd", 150, variant=variant, step0=10.0, restart=False)
    gaps = np.array([p.total(x) for x in points[1:]]) - p.total(p.solution)
    assert (gaps <= 6 * p.L * np.sum(p.solution**2) / (0.8 * np.arange(1, 151) ** 2)).all()
    if variant == "paper":
        assert (np.diff(steps) <= 0).all() and steps[-1] >= 0.8 / (3 * p.L)


@pytest.mark.parametrize("p", RATED)
@pytest.mark.parametrize("rho", [0.3, 1.0, 1.5, 1.9])
@pytest.mark.each_value
def test_the_lyapunov_function_never_rises(p, rho):
    points, steps = trace(p, "zo-agd", 60, restart=False, rho=rho, step0=0.01)
    A, z, energy = 0.0, p.x0, [np.sum(p.solution**2) / 2]
    for y, new, step in zip(points, points[1:], steps, strict=False):
        c = (2 - rho) * step
        a = (c + np.sqrt(c * c + 4 * c * A)) / 2
        x = y + a / (A + a) * (z - y)
        assert_allclose(new, x - step * mapping(p, x, step), atol=1e-9)
        A, z = A + a, z + a / step * (new - x)
        energy.append(A * (p.total(new) - p.total(p.solution)) + np.sum((z - p.solution) ** 2) / 2)
    assert np.diff(energy).max() <= 1e-10
    assert steps.max() > 2 * steps[0]


@first_order
@pytest.mark.parametrize("variant", ["paper", "default"])
def test_a_locally_smooth_function(method, variant):
    fun, jac = lambda x: np.sum(x**4 / 4 + x**2 / 2 - 2 * x), lambda x: x**3 + x - 2
    assert_solved(zols.minimize(fun, [4.0, -3.0], jac, method=method, variant=variant), [1, 1])


def test_restarts_and_growth_pay():
    p = Planted(n=20, condition=30)
    default = p.solve("zo-agd", gtol=1e-7, maxcor=0)
    assert default.success
    assert not p.solve("zo-agd", gtol=1e-7, variant="paper", maxiter=2 * default.nit).success


@first_order
def test_growth_limits_the_step(method):
    steps = trace(Planted(), method, 10, step0=1e-3, growth=1.05)[1]
    assert_allclose(steps, 1e-3 * 1.05 ** np.arange(10))


@pytest.mark.parametrize(("alpha", "rho"), [(1.6, 1.0), (3.0, 1.0), (3.0, 0.5), (1.5, 1.5)])
def test_the_smooth_remark(alpha, rho):
    # The smooth remark's rho is 2 minus the option.
    printed, options = 2 - rho, {"variant": "paper", "alpha": alpha, "rho": rho}
    p, bound = Planted(condition=1), (2 * (alpha - 1) - printed) / (alpha**2 - 1)
    assert trace(p, "zo-gd", 1, step0=0.999 * bound, **options)[1] == [0.999 * bound]
    assert trace(p, "zo-gd", 1, step0=1.001 * bound, **options)[1] < bound
    p = Logistic(0, 0.0)
    points, steps = trace(p, "zo-gd", 20, **options)
    promised = printed / (alpha - 1) * steps * [p.jac(x) @ p.jac(x) / 2 for x in points[:-1]]
    assert (-np.diff([p.fun(x) for x in points]) >= promised - 1e-13).all()


def test_the_smooth_remark_claims_too_large_a_fall():
    fun, jac = bowl(0.0)
    result = zols.minimize(fun, [1.0], jac, method="zo-gd", step0=0.3333, maxiter=1)
    assert result.step == 0.3333
    assert 0.1 / 6 < 0.5 - result.fun < (2 - 0.1) / 6


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((m, {"rho": rho}) for m in ("zo-gd", "zo-agd") for rho in (0, 2, -1, np.nan)),
        ("zo-gd", {"alpha": 1.5}),
        ("zo-gd", {"alpha": 1.7, "rho": 0.5}),
        ("zo-gd", {"alpha": np.inf}),
        ("zo-gd", {"alpha": 3, "prox": zols.prox.L1(1.0)}),
        ("zo-gd", {"alpha": 3, "bounds": [(0, 1)]}),
        ("zo-agd", {"alpha": 3}),
        ("zo-lbfgs", {"variant": "paper"}),
        ("zo-agd", {"restart": True, "variant": "paper"}),
        ("zo-agd", {"growth": 2, "variant": "paper"}),
    ],
)
def test_rules_without_a_guarantee_are_refused(method, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Planted().solve(method, **options)


@first_order
@pytest.mark.parametrize("variant", ["paper", "default"])
@pytest.mark.parametrize("L", [1e-9, 1.0, 1e9])
def test_the_first_step_is_sought_in_both_directions(method, variant, L):
    fun, jac = bowl(np.array([1e3, 2e3]), L)
    result = zols.minimize(fun, [0.0, 0.0], jac, method=method, variant=variant, maxiter=1)
    assert 0.3 <= 3 * L * result.step <= 1 + 1e-9


def test_the_first_trial_does_not_vanish_with_a_penalty():
    result = Planted(weight=1.0).solve("zo-gd", variant="paper", history=True)
    assert result.success and result.history["step"].min() > 0.1


def test_algorithm_2_returns_the_prox_point():
    p = Planted()
    p.jac, p.prox, p.x0 = Spy(p.jac), zols.prox.NonNegative(), np.ones(6)
    assert trace(p, "zo-agd", 30, variant="paper")[0].min() == 0
    assert np.min(p.jac.points) < 0


@every_method
def test_a_rise_that_the_rule_accepts_is_refused(method):
    def fun(x):
        return -x[0] + 3 * np.exp(-50 * (x[0] - 1) ** 2)

    def jac(x):
        return -1 - 300 * (x - 1) * np.exp(-50 * (x - 1) ** 2)

    assert fun([2.0]) - fun([1.0]) + 1 <= 0.5 and fun([1.0]) == 2
    result = zols.minimize(fun, [0.0], jac, method=method, step0=1.0, maxiter=1)
    assert result.step < 1 and result.fun < 0


@first_order
@pytest.mark.parametrize(("step0", "taken"), [(0.66, 0.66), (0.67, 0.67 * 0.8)])
def test_the_half_step_rule_replaces_a_probe_outside_the_bounds(method, step0, taken):
    # On a quadratic, D(1) - D(1/2) <= |s|**2 / (4 * step) holds up to a step of 2 / (3 * L).
    fun, jac = bowl(1.0)
    options = {"bounds": [(0, 1)], "variant": "paper", "step0": step0, "maxiter": 1}
    result = zols.minimize(spy := Spy(fun), [0.0], jac, method=method, **options)
    assert result.step == taken and np.max(spy.points) <= 1
