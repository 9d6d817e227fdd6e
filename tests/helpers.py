"""Problems with known solutions, and probes that watch a run."""

import numpy as np
import pytest

import zols

METHODS = ("zo-agd", "zo-gd", "zo-lbfgs")
SOLVERS = {"zo-agd": zols.zo_agd, "zo-gd": zols.zo_gd, "zo-lbfgs": zols.zo_lbfgs}
every_method = pytest.mark.parametrize("method", METHODS)
with_and_without_jac = pytest.mark.parametrize("exact", [True, False], ids=["jac", "no-jac"])
# For tests of what hess_inv holds. That it warns when it should has tests of its own.
guessed_hess_inv = pytest.mark.filterwarnings("ignore:hess_inv is a guess")

C = np.array([1.0, 2.0])
D = np.array([1.0, 10.0, 100.0])


def swept(values, kept):
    """Give the values of a parameter, of which all but the first few belong to the sweep."""
    values = list(values)
    return values[:kept] + [pytest.param(value, marks=pytest.mark.sweep) for value in values[kept:]]


def bowl(centre, curvature=1.0, constant=0.0):
    """Give ``constant + sum(curvature * |x - centre|**2) / 2`` and its gradient."""
    return (
        lambda x: constant + np.sum(curvature * np.abs(x - centre) ** 2) / 2,
        lambda x: curvature * (x - centre),
    )


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


class Planted:
    """Least squares with an l1 weight and bounds, built around a chosen solution.

    The residual at the solution is chosen so that the optimality conditions hold there.
    """

    def __init__(self, seed=0, n=6, weight=0.0, bounded=False, condition=4.0):
        rng = np.random.default_rng(seed)
        left = np.linalg.qr(rng.standard_normal((2 * n + 2, n + 1)))[0]
        right = np.linalg.qr(rng.standard_normal((n, n)))[0]
        self.A = left[:, :n] * np.geomspace(1, 1 / condition, n) @ right
        self.L, self.weight, self.x0 = 1.0, weight, np.zeros(n)
        x = rng.uniform(0.5, 2, n) * rng.choice([-1, 1], n)
        if weight:
            x[1::2] = 0
        gradient = -weight * np.where(x != 0, np.sign(x), rng.uniform(-0.8, 0.8, n))
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        if bounded:
            held = np.arange(n) % 4 == 0
            self.lower = np.where(held & (x < 0), x, -3.0)
            self.upper = np.where(held & (x > 0), x, 3.0)
            gradient -= held * np.sign(x) * rng.uniform(0.1, 1, n)
        self.b = self.A @ x - np.linalg.pinv(self.A.T) @ gradient + left[:, n]
        self.solution = x
        self.prox = zols.prox.L1(weight) if weight else None
        self.bounds = np.column_stack([self.lower, self.upper]) if bounded else None

    def fun(self, x):
        r = self.A @ x - self.b
        return r @ r / 2

    def jac(self, x):
        return self.A.T @ (self.A @ x - self.b)

    def both(self, x):
        return self.fun(x), self.jac(x)

    def total(self, x):
        return self.fun(x) + self.weight * np.abs(x).sum()

    def residual(self, x):
        """Give the max-norm of the shortest subgradient."""
        g = self.jac(x)
        least = g + np.where(x > 0, self.weight, -self.weight)
        most = g + np.where(x < 0, -self.weight, self.weight)
        least[x <= self.lower], most[x >= self.upper] = -np.inf, np.inf
        return np.abs(np.clip(0, least, most)).max()

    def solve(self, method, exact=True, **keywords):
        given = {"fun": self.fun, "x0": self.x0, "jac": self.jac if exact else None}
        given |= {"prox": self.prox, "bounds": self.bounds} | keywords
        return zols.minimize(method=method, **given)


KINDS = {
    "smooth": {},
    "lasso": {"weight": 0.3},
    "bounds": {"bounded": True},
    "both": {"weight": 0.3, "bounded": True},
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


class Spy:
    """Wraps a function and keeps a copy of each point that it is called at."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)


def quiet(function):
    """Let a test's own function overflow or leave its domain without a warning."""
    return np.errstate(all="ignore")(function)


def assert_solved(result, solution, tolerance=1e-6, scale=1.0):
    assert result.success and result.status == 0, result
    np.testing.assert_allclose(result.x / scale, solution, rtol=0, atol=tolerance)


def assert_same_run(one, other):
    for name in ("x", "fun", "jac", "status", "nit", "nfev", "njev", "nprox", "step"):
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)
