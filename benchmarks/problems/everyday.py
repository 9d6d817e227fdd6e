"""Small everyday calls of ``minimize``, each written as a user of SciPy would write it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from benchmarks.problems.arrays import Array


class Call(NamedTuple):
    """The arguments of one call, with all first derivatives."""

    fun: Callable[[Array], Any]
    jac: Callable[[Array], Any]
    x0: Any
    bounds: Any = None
    constraints: Sequence[dict[str, Any]] = ()

    def arguments(self, exact: bool) -> dict[str, Any]:
        """Give the keywords of ``minimize``; unless ``exact``, without any derivative."""
        rows = [{k: v for k, v in c.items() if exact or k != "jac"} for c in self.constraints]
        jac = self.jac if exact else None
        return self._asdict() | {"jac": jac, "constraints": rows}


def row(kind: str, fun: Callable[[Array], Any], jac: Callable[[Array], Any]) -> dict[str, Any]:
    """Give a dict constraint."""
    return {"type": kind, "fun": fun, "jac": jac}


def budget(n: int) -> dict[str, Any]:
    """Give the constraint that n weights add up to 1."""
    return row("eq", lambda w: w.sum() - 1, lambda w: np.ones(n))


def daily_returns(rng: np.random.Generator, days: int, n: int) -> Array:
    """Draw the percentage returns of assets that share three factors."""
    factors = rng.standard_normal((days, 3)) @ rng.uniform(-0.3, 0.9, (3, n))
    return factors + rng.standard_normal((days, n)) * rng.uniform(0.5, 1.5, n) + 0.1


def fit(model: Any, slopes: Any, y: Array, x0: Any, bounds: Any = None) -> Call:
    """Give a sum of squares. ``slopes`` has the model's derivative by each parameter."""
    return Call(
        lambda p: np.sum((model(*p) - y) ** 2),
        lambda p: 2 * np.array(slopes(*p)) @ (model(*p) - y),
        x0,
        bounds,
    )


def decay_fit(t: Array, y: Array, bounds: Any = None) -> Call:
    """Fit an exponential on a constant."""
    return fit(
        lambda a, k, c: a * np.exp(-k * t) + c,
        lambda a, k, c: [np.exp(-k * t), -a * t * np.exp(-k * t), np.ones(t.size)],
        y,
        [1.0, 1.0, 0.0],
        bounds,
    )


def logistic_fit(A: Array, y: Array) -> Call:
    """Fit a logistic regression to labels of 0 and 1."""
    return Call(
        lambda w: np.sum(np.logaddexp(0, A @ w) - y * (A @ w)),
        lambda w: A.T @ (special.expit(A @ w) - y),
        np.zeros(A.shape[1]),
    )


def least_variance_of(C: Array) -> Call:
    """Give the portfolio of least variance, without short positions."""
    n = len(C)
    return Call(lambda w: w @ C @ w, lambda w: 2 * C @ w, np.ones(n) / n, [(0, 1)] * n, [budget(n)])


def sharpe_of(mu: Array, C: Array) -> Call:
    """Give the portfolio of the highest Sharpe ratio."""
    return least_variance_of(C)._replace(
        fun=lambda w: -(mu @ w) / np.sqrt(w @ C @ w),
        jac=lambda w: (mu @ w) * (C @ w) / (w @ C @ w) ** 1.5 - mu / np.sqrt(w @ C @ w),
    )


def rosenbrock(rng: np.random.Generator) -> Call:
    return Call(optimize.rosen, optimize.rosen_der, [1.3, 0.7, 0.8, 1.9, 1.2])


def normal(rng: np.random.Generator) -> Call:
    d = rng.normal(5, 2, 200)
    return Call(
        lambda p: d.size * np.log(p[1]) + np.sum((d - p[0]) ** 2) / (2 * p[1] ** 2),
        lambda p: np.array(
            [np.sum(p[0] - d) / p[1] ** 2, d.size / p[1] - np.sum((d - p[0]) ** 2) / p[1] ** 3]
        ),
        [0.0, 1.0],
        [(None, None), (1e-6, None)],
    )


def weibull(rng: np.random.Generator) -> Call:
    d = 3 * rng.weibull(1.7, 150)

    def jac(p: Array) -> Array:
        z = (d / p[1]) ** p[0]
        by_shape = np.sum((z - 1) * np.log(d / p[1])) - d.size / p[0]
        return np.array([by_shape, p[0] / p[1] * np.sum(1 - z)])

    return Call(
        lambda p: -np.sum(np.log(p[0] / p[1]) + (p[0] - 1) * np.log(d / p[1]) - (d / p[1]) ** p[0]),
        jac,
        [1.0, 1.0],
        [(0.01, None)] * 2,
    )


def decay(rng: np.random.Generator) -> Call:
    t = np.linspace(0, 4, 50)
    return decay_fit(t, 2.5 * np.exp(-1.3 * t) + 0.5 + rng.normal(0, 0.1, t.size))


def bounded_decay(rng: np.random.Generator) -> Call:
    return decay(rng)._replace(bounds=[(0, 10), (0, 5), (0, 0.45)])


def enzyme(rng: np.random.Generator) -> Call:
    s = np.geomspace(0.1, 20, 12)
    y = 8 * s / (1.5 + s) + rng.normal(0, 0.2, s.size)
    return fit(
        lambda v, k: v * s / (k + s), lambda v, k: [s / (k + s), -v * s / (k + s) ** 2], y, [5, 1]
    )


def logistic(rng: np.random.Generator) -> Call:
    A = np.c_[np.ones(200), rng.standard_normal((200, 5))]
    return logistic_fit(A, 1.0 * (rng.random(200) < special.expit(A @ rng.normal(size=6))))


def poisson(rng: np.random.Generator) -> Call:
    A = np.c_[np.ones(150), rng.random((150, 3))]
    y = rng.poisson(np.exp(A @ [1.0, 0.5, -1.0, 0.8]))
    return Call(
        lambda w: np.sum(np.exp(A @ w) - y * (A @ w)), lambda w: A.T @ (np.exp(A @ w) - y), [0] * 4
    )


def gamma(rng: np.random.Generator) -> Call:
    d = rng.gamma(3, 2, 300)
    n, total, logs = d.size, d.sum(), np.log(d).sum()
    return Call(
        lambda p: n * (special.gammaln(p[0]) + p[0] * np.log(p[1])) - p[0] * logs + total / p[1],
        lambda p: np.array(
            [n * (special.digamma(p[0]) + np.log(p[1])) - logs, (n * p[0] - total / p[1]) / p[1]]
        ),
        [1.0, 1.0],
        [(1e-3, None)] * 2,
    )


def mixture(rng: np.random.Generator) -> Call:
    d = np.r_[rng.normal(-1, 0.6, 80), rng.normal(2, 1.1, 120)]

    def density(mean: float, width: float) -> Array:
        return np.exp(-(((d - mean) / width) ** 2) / 2) / width

    def jac(p: Array) -> Array:
        a, b = p[0] * density(*p[1:3]), (1 - p[0]) * density(*p[3:])
        u, v = (d - p[1]) / p[2], (d - p[3]) / p[4]
        own = a * u / p[2], a * (u * u - 1) / p[2], b * v / p[4], b * (v * v - 1) / p[4]
        return -np.array([a / p[0] - b / (1 - p[0]), *own]) @ (1 / (a + b))

    return Call(
        lambda p: -np.log(p[0] * density(*p[1:3]) + (1 - p[0]) * density(*p[3:])).sum(),
        jac,
        [0.5, -2.0, 1.0, 1.0, 1.0],
        [(0.01, 0.99), (None, None), (0.05, None), (None, None), (0.05, None)],
    )


def depot(rng: np.random.Generator) -> Call:
    towns = rng.uniform(0, 100, (30, 2))
    return Call(
        lambda x: np.linalg.norm(x - towns, axis=1).sum(),
        lambda x: (1 / np.linalg.norm(x - towns, axis=1)) @ (x - towns),
        [0.0, 0.0],
    )


def circle(rng: np.random.Generator) -> Call:
    angle = rng.uniform(0, 4, 40)
    u, v = rng.normal([3 + 5 * np.cos(angle), -2 + 5 * np.sin(angle)], 0.1)
    return fit(
        lambda a, b, r: np.hypot(u - a, v - b) - r,
        lambda a, b, r: [*([a - u, b - v] / np.hypot(u - a, v - b)), -np.ones(40)],
        np.zeros(40),
        [u.mean(), v.mean(), 1.0],
    )


def unmixing(rng: np.random.Generator) -> Call:
    A = rng.random((60, 10))
    b = A @ rng.uniform(-1, 2, 10).clip(0) + rng.normal(0, 0.05, 60)
    return Call(
        lambda x: np.sum((A @ x - b) ** 2),
        lambda x: 2 * A.T @ (A @ x - b),
        np.ones(10),
        [(0, None)] * 10,
    )


def yield_curve(rng: np.random.Generator) -> Call:
    t = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])

    def model(a: float, b: float, c: float, tau: float) -> Array:
        return a + (b + c) * (1 - np.exp(-t / tau)) * tau / t - c * np.exp(-t / tau)

    def slopes(a: float, b: float, c: float, tau: float) -> list[Array]:
        e = np.exp(-t / tau)
        level = (1 - e) * tau / t
        return [np.ones(t.size), level, level - e, ((b + c) * (level - e) - c * e * t / tau) / tau]

    y = model(4.5, -3.0, 4.0, 1.8) + rng.normal(0, 0.03, t.size)
    return fit(model, slopes, y, [4.0, -2.0, 2.0, 1.0], [(0, 15), (-15, 30), (-30, 30), (0.1, 10)])


def peak(rng: np.random.Generator) -> Call:
    t = np.linspace(-5, 5, 80)

    def slopes(a: float, m: float, s: float, c: float) -> list[Array]:
        z = (t - m) / s
        e = np.exp(-z * z / 2)
        return [e, a * e * z / s, a * e * z * z / s, np.ones(t.size)]

    def model(a: float, m: float, s: float, c: float) -> Array:
        return a * np.exp(-(((t - m) / s) ** 2) / 2) + c

    y = model(3, 0.7, 0.9, 0.4) + rng.normal(0, 0.1, t.size)
    return fit(model, slopes, y, [2.0, 0.0, 1.0, 0.0])


def smoothing(rng: np.random.Generator) -> Call:
    y, D = np.sin(np.arange(30) / 4) + rng.normal(0, 0.2, 30), np.diff(np.eye(30), axis=0)
    return Call(
        lambda x: np.sum((x - y) ** 2) + np.sum(np.sqrt((D @ x) ** 2 + 0.05)),
        lambda x: 2 * (x - y) + D.T @ (D @ x / np.sqrt((D @ x) ** 2 + 0.05)),
        y,
    )


def ratings(rng: np.random.Generator) -> Call:
    teams = np.eye(10)
    games = teams[rng.integers(10, size=150)] - teams[rng.integers(10, size=150)]
    won = 1.0 * (rng.random(150) < special.expit(games @ rng.normal(size=10)))
    return logistic_fit(games[:, 1:], won)


def position(rng: np.random.Generator) -> Call:
    masts = rng.uniform(-50, 50, (8, 3))
    ranges = np.linalg.norm(masts - [10, -5, 2], axis=1) + rng.normal(0, 0.3, 8)
    return fit(
        lambda *x: np.linalg.norm(x - masts, axis=1),
        lambda *x: (x - masts).T / np.linalg.norm(x - masts, axis=1),
        ranges,
        [0.0, 0.0, 0.0],
    )


def least_variance(rng: np.random.Generator) -> Call:
    return least_variance_of(np.cov(daily_returns(rng, 250, 12).T))


def sharpe(rng: np.random.Generator) -> Call:
    returns = daily_returns(rng, 250, 10)
    return sharpe_of(returns.mean(axis=0), np.cov(returns.T))


def risk_parity(rng: np.random.Generator) -> Call:
    C = np.cov(daily_returns(rng, 250, 8).T)

    def excess(w: Array) -> Array:
        return w * (C @ w) / (w @ C @ w) - 1 / 8

    def jac(w: Array) -> Array:
        e, marginal, total = excess(w), C @ w, w @ C @ w
        return 2 * (e * marginal + C @ (e * w) - 2 * marginal * (e @ (e + 1 / 8))) / total

    return least_variance_of(C)._replace(fun=lambda w: np.sum(excess(w) ** 2), jac=jac)


def target_return(rng: np.random.Generator) -> Call:
    returns = daily_returns(rng, 250, 20)
    mu, call = returns.mean(axis=0), least_variance_of(np.cov(returns.T))
    target = np.quantile(mu, 0.8)
    earns = row("ineq", lambda w: mu @ w - target, lambda w: mu)
    return call._replace(constraints=[budget(20), earns])


def hs71(rng: np.random.Generator) -> Call:
    return Call(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x: np.array(
            [x[3] * (2 * x[0] + x[1] + x[2]), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]
        ),
        [1.0, 5.0, 5.0, 1.0],
        [(1, 5)] * 4,
        [
            row("ineq", lambda x: np.prod(x) - 25, lambda x: np.prod(x) / x),
            row("eq", lambda x: x @ x - 40, lambda x: 2 * x),
        ],
    )


def quadratic_program(H: Any, g: Any, A: Any, b: Any, x0: Any, bounds: Any) -> Call:
    """Give ``x @ H @ x / 2 + g @ x`` with ``A @ x <= b``."""
    H, g, A, b = (np.array(each, float) for each in (H, g, A, b))
    limits = row("ineq", lambda x: b - A @ x, lambda x: -A)
    return Call(lambda x: x @ H @ x / 2 + g @ x, lambda x: H @ x + g, x0, bounds, [limits])


def hs76(rng: np.random.Generator) -> Call:
    H = [[2, 0, -1, 0], [0, 1, 0, 0], [-1, 0, 2, 1], [0, 0, 1, 1]]
    A = [[1, 2, 1, 1], [3, 1, 2, -1], [0, -1, -4, 0]]
    return quadratic_program(H, [-1, -3, 1, -1], A, [5, 4, -1.5], [0.5] * 4, [(0, None)] * 4)


def hs35(rng: np.random.Generator) -> Call:
    H = [[4, 2, 2], [2, 4, 0], [2, 0, 2]]
    return quadratic_program(H, [-8, -6, -4], [[1, 1, 2]], [3], [0.5] * 3, [(0, None)] * 3)


def hs43(rng: np.random.Generator) -> Call:
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]], float)
    slopes = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]], float)

    def below(q: Array, a: Array, limit: float) -> dict[str, Any]:
        return row("ineq", lambda x: limit - q @ x**2 - a @ x, lambda x: -2 * q * x - a)

    rows = list(map(below, squares[1:], slopes[1:], (8, 10, 5)))
    q, a = squares[0], slopes[0]
    return Call(lambda x: q @ x**2 + a @ x, lambda x: 2 * q * x + a, np.zeros(4), None, rows)


def hs100(rng: np.random.Generator) -> Call:
    def fun(x: Array) -> float:
        a, b, c, d, e, f, g = x
        first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
        return first + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g

    def jac(x: Array) -> Array:
        a, b, c, d, e, f, g = x
        first = [2 * (a - 10), 10 * (b - 12), 4 * c**3, 6 * (d - 11), 60 * e**5]
        return np.array([*first, 14 * f - 4 * g - 10, 4 * g**3 - 4 * f - 8])

    def limits(x: Array) -> list[float]:
        a, b, c, d, e, f, g = x
        return [
            127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
            282 - 7 * a - 3 * b - 10 * c**2 - d + e,
            196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
            3 * a * b - 4 * a**2 - b**2 - 2 * c**2 - 5 * f + 11 * g,
        ]

    def slopes(x: Array) -> list[list[float]]:
        a, b, c, d, _, f, _ = x
        return [
            [-4 * a, -12 * b**3, -1, -8 * d, -5, 0, 0],
            [-7, -3, -20 * c, -1, 1, 0, 0],
            [-23, -2 * b, 0, 0, 0, -12 * f, 8],
            [3 * b - 8 * a, 3 * a - 2 * b, -4 * c, 0, 0, -5, 11],
        ]

    return Call(fun, jac, [1.0, 2, 0, 4, 0, 1, 1], None, [row("ineq", limits, slopes)])


def disc(rng: np.random.Generator) -> Call:
    inside = row("ineq", lambda x: 1 - x @ x, lambda x: -2 * x)
    return Call(optimize.rosen, optimize.rosen_der, [0.0, 0.0], None, [inside])


def dice(rng: np.random.Generator) -> Call:
    faces = np.arange(1.0, 7)
    mean = row("eq", lambda p: p @ faces - 4.5, lambda p: faces)
    rest = np.ones(6) / 6, [(1e-9, 1)] * 6, [budget(6), mean]
    return Call(lambda p: np.sum(p * np.log(p)), lambda p: np.log(p) + 1, *rest)


def can(rng: np.random.Generator) -> Call:
    holds = row(
        "eq",
        lambda x: np.pi * x[0] ** 2 * x[1] - 330,
        lambda x: np.pi * np.array([2 * x[0] * x[1], x[0] ** 2]),
    )
    return Call(
        lambda x: 2 * np.pi * x[0] * (x[0] + x[1]),
        lambda x: 2 * np.pi * np.array([2 * x[0] + x[1], x[0]]),
        [3.0, 12.0],
        [(0.1, None)] * 2,
        [holds],
    )


def proportions(rng: np.random.Generator) -> Call:
    d = rng.choice([-2.0, 0.0, 3.0], 200, p=[0.2, 0.5, 0.3]) + rng.standard_normal(200)
    L = np.exp(-((d[:, None] - np.linspace(-3, 4, 6)) ** 2) / 2)
    rest = np.ones(6) / 6, [(0, 1)] * 6, [budget(6)]
    return Call(lambda w: -np.log(L @ w).mean(), lambda w: -(1 / (L @ w)) @ L / 200, *rest)


def enclosing_circle(rng: np.random.Generator) -> Call:
    points = rng.normal(0, 3, (20, 2))
    covers = row(
        "ineq",
        lambda x: x[2] ** 2 - np.sum((points - x[:2]) ** 2, axis=1),
        lambda x: 2 * np.c_[points - x[:2], np.full(20, x[2])],
    )
    bounds = [(None, None), (None, None), (0, None)]
    return Call(lambda x: x[2], lambda x: np.array([0.0, 0, 1]), [0, 0, 15.0], bounds, [covers])


def isotonic(rng: np.random.Generator) -> Call:
    y, D = np.sqrt(np.arange(15)) + rng.normal(0, 0.5, 15), np.diff(np.eye(15), axis=0)
    rises = row("ineq", np.diff, lambda x: D)
    return Call(lambda x: np.sum((x - y) ** 2), lambda x: 2 * (x - y), np.sort(y), None, [rises])


def hs65(rng: np.random.Generator) -> Call:
    A, b = np.array([[1, -1, 0], [1 / 3, 1 / 3, 0], [0, 0, 1]]), np.array([0, 10 / 3, 5])
    return Call(
        lambda x: np.sum((A @ x - b) ** 2),
        lambda x: 2 * A.T @ (A @ x - b),
        [-4.5, 4.5, 0.0],
        [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
        [row("ineq", lambda x: 48 - x @ x, lambda x: -2 * x)],
    )


def utility(rng: np.random.Generator) -> Call:
    shares, prices = rng.dirichlet(np.full(5, 4.0)), rng.uniform(1, 10, 5)
    return Call(
        lambda x: -np.prod(x**shares),
        lambda x: -np.prod(x**shares) * shares / x,
        np.ones(5),
        [(1e-3, None)] * 5,
        [row("ineq", lambda x: 100 - prices @ x, lambda x: -prices)],
    )


def hanging_chain(rng: np.random.Generator) -> Call:
    # The variables are the angles of ten links of unit length.
    weights = np.arange(10, 0, -1) - 0.5
    ends = row(
        "eq",
        lambda a: [np.cos(a).sum() - 7, np.sin(a).sum() - 1],
        lambda a: np.array([-np.sin(a), np.cos(a)]),
    )
    start = np.linspace(-1, 1, 10)
    return Call(lambda a: weights @ np.sin(a), lambda a: weights * np.cos(a), start, None, [ends])


# Every third one took no part in tuning.
_MAKERS = (
    *(rosenbrock, normal, weibull, decay, bounded_decay, enzyme, logistic, poisson, gamma),
    *(mixture, depot, circle, unmixing, yield_curve, peak, smoothing, ratings, position),
    *(least_variance, sharpe, risk_parity, target_return, hs71, hs76, hs35, hs43, hs100),
    *(disc, dice, can, proportions, enclosing_circle, isotonic, hs65, utility, hanging_chain),
)
SET_ASIDE = tuple(maker.__name__ for maker in _MAKERS[2::3])


def everyday_calls(seed: int = 0) -> dict[str, Call]:
    """Draw the data of each call."""
    return {maker.__name__: maker(np.random.default_rng(seed)) for maker in _MAKERS}
