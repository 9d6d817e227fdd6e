"""Ordinary inputs that tempt a solver to a false verdict, each with its right answer.

Each function gives one kind, in several variants. Some cases count their calls, so build them anew
for each run.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, product
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit, huber

from benchmarks.problems.arrays import Array
from benchmarks.problems.case import NOT_FINITE, Case, call, with_and_without_jac
from benchmarks.problems.fit import complex_step

UNIX_TIME = 1.7e9
_TIGHT: dict[str, Any] = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)


def squares(residuals: Callable[[Array], Array], x0: Any, **others: Any) -> dict[str, Any]:
    """Give the arguments for a sum of squares of analytic residuals, with its gradient."""
    return call(
        lambda x: float(np.square(residuals(x)).sum()),
        x0,
        lambda x: 2 * residuals(x) @ complex_step(residuals, x),
        **others,
    )


def least_sum(residuals: Callable[[Array], Array], x0: Any, **options: Any) -> float:
    """Give the least sum of squares near a good start."""
    return 2 * float(optimize.least_squares(residuals, x0, **_TIGHT, **options).cost)


def covariance(n: int, seed: int) -> Array:
    """Give the sample covariance of 250 daily returns of n assets with three factors."""
    rng = np.random.default_rng(seed)
    common = rng.standard_normal((250, 3)) @ rng.standard_normal((3, n))
    return np.cov(0.01 * (common + rng.standard_normal((250, n))), rowvar=False)


def on_budget(fun: Callable[[Array], Any], n: int, *others: Any, jac: Any = None) -> dict[str, Any]:
    """Give the arguments for n weights in [0, 1] that sum to 1, from equal ones."""
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    return call(fun, np.full(n, 1 / n), jac, bounds=[(0, 1)] * n, constraints=[budget, *others])


def logistic_growth(row: bool = True) -> Iterator[Case]:
    """A logistic curve in calendar years from 96 starts, with or without the idle row K ≤ 1e5."""
    years = np.linspace(1950, 2020, 40)
    seen = 1000 * expit(0.12 * (years - 1990))

    def fun(p: Array) -> float:
        return float(np.square(p[0] * expit(p[1] * (years - p[2])) - seen).sum())

    def jac(p: Array) -> Array:
        share = expit(p[1] * (years - p[2]))
        bend = p[0] * share * (1 - share)
        return 2 * np.array([share, bend * (years - p[2]), -bend * p[1]]) @ (p[0] * share - seen)

    rows = [LinearConstraint([1, 0, 0], ub=1e5)] if row else []
    for x0 in product((500, 1200, 2000, 5000), (0.02, 0.05, 0.1, 0.3), range(1960, 2020, 10)):
        given = call(fun, x0, jac, bounds=Bounds(0, np.inf), constraints=rows)
        yield Case(f"growth/{','.join(map(str, x0))}", given, 0.0)


def timestamps() -> Iterator[Case]:
    """The centre of eleven timestamps by three losses, with and without an idle limit."""
    losses: dict[str, tuple[Any, Any, float]] = {
        "square": (np.square, lambda r: 2 * r, 0.0),
        "root": (lambda r: np.sqrt(1 + r * r), lambda r: r / np.sqrt(1 + r * r), 0.0),
        "log": (lambda r: np.log(1 + r * r), lambda r: 2 * r / (1 + r * r), 1.0),
    }

    def location(name: str, centre: float) -> Iterator[Case]:
        (loss, slope, start), d = losses[name], centre + np.arange(-5.0, 6)
        given = call(lambda x: loss(x - d).sum(), [start], lambda x: slope(x - d).sum()[None])
        limit: Any = LinearConstraint([1], 0, 2e10)
        if name != "square":
            given["bounds"], limit = [(0, None)], {"type": "ineq", "fun": lambda x: 2e10 - x}
        case = Case(f"timestamps/{name}/{centre:g}", given, given["fun"](centre), size=centre)
        yield from with_and_without_jac(case.given("free"))
        yield from with_and_without_jac(case.given("limit", constraints=[limit]))

    for name, centre in product(losses, (UNIX_TIME, 1e6, 9e9)):
        yield from location(name, centre)


def runaway() -> Iterator[Case]:
    """A decay fitted to a series that grows, so that its time constant must pass infinity."""
    t = np.arange(10.0, 116, 15)

    def decay(name: str, seen: Array) -> Case:
        least = least_sum(lambda p: p[0] * np.exp(p[1] * t / 100) - seen, [seen.mean(), 0])
        given = squares(lambda p: p[0] * np.exp(-t / p[1]) - seen, [seen[0], 50])
        return Case(f"runaway/{name}", given, least, may_fail=True, size=[100, np.inf])

    series = {"reported": np.array([13.5, 20.8, 10.8, 19, 19.2, 17.6, 28.4, 33.8])}
    for seed in range(5):
        noise = np.random.default_rng(seed).standard_normal(t.size)
        series[str(seed)] = np.round(12 * np.exp(t / 130) + 3 * noise, 1)
    for name, seen in series.items():
        yield from with_and_without_jac(decay(name, seen))


def symmetric_saddle() -> Iterator[Case]:
    """Two exponentials from a start at which they are equal, as every gradient step leaves them."""
    t = np.linspace(0, 5, 30)

    def model(p: Any) -> Array:
        return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t)

    seen = model([2, 3, 1, 0.3])
    for height, rate in (1, 1), (2, 2), (0.5, 0.1), (1, 3):
        given = squares(lambda p: model(p) - seen, [height, rate] * 2)
        yield from with_and_without_jac(Case(f"saddle/{height},{rate}", given, 0.0, size=3.0))


def parallel_columns() -> Iterator[Case]:
    """A Huber line through three hours of Unix seconds."""
    elapsed = np.linspace(0, 3 * 3600, 50)
    t = UNIX_TIME + elapsed

    def line(seed: int) -> Iterator[Case]:
        errors = 0.5 * np.random.default_rng(seed).standard_normal(t.size)
        errors[::10] += 10
        seen = 1.00002 * t + errors
        least = least_sum(lambda p: p[0] + p[1] * elapsed / 1e4 - errors, [0, 0], loss="huber") / 2
        for slope in 0, 1:
            given = call(lambda p: huber(1, p[0] + p[1] * t - seen).sum(), [0, slope])
            # Each residual is rounded to 2e-7, so F has about five digits.
            yield Case(f"huber-line/{seed}/from-{slope}", given, least, 1e-5 * least, size=[1e6, 1])

    for seed in range(4):
        yield from line(seed)


def tiny_units() -> Iterator[Case]:
    """A GARCH model of constant data, whose variance falls to its bound of 1e-40."""

    def fun(x: Array) -> float:
        variance = x[1] + 1e-30 * x[2]
        return float(50 * np.log(variance) + 100 * (1 - x[0]) ** 2 / (2 * variance))

    bounds = Bounds([-np.inf, 1e-40, 0], [np.inf, 1e-30, 1])
    rows = [LinearConstraint([0, 0, 1], ub=1)]
    for level, memory in (2e-32, 0.01), (5e-31, 0.5), (1e-35, 0.1):
        given = call(fun, [1, level, memory], bounds=bounds, constraints=rows)
        yield Case(f"tiny-units/{level},{memory}", given, 50 * np.log(1e-40), may_fail=True)


def equal_risks() -> Iterator[Case]:
    """One more equality than there are assets. The only feasible point has equal risks."""

    def portfolio(n: int, seed: int) -> Case:
        C = covariance(n, seed)
        # Up to a factor, the weights minimize yᵀCy/2 - Σ log y. These are exact coordinate steps.
        y = np.ones(n)
        for _, i in product(range(500), range(n)):
            others = C[i] @ y - C[i, i] * y[i]
            y[i] = (np.sqrt(others**2 + 4 * C[i, i]) - others) / (2 * C[i, i])
        weights = y / y.sum()
        rows = {"type": "eq", "fun": lambda w: w * (C @ w) - w @ C @ w / n}
        given = on_budget(lambda w: w @ C @ w, n, rows, jac=lambda w: 2 * C @ w)
        # The rows are too small for a violation to tell, so the distance is what counts.
        name = f"equal-risks/{n}/{seed}"
        return Case(name, given, 0.0, 1e-5, lambda w: np.abs(w - weights).max())

    for n, seed in (10, 0), (10, 1), (10, 2), (10, 3), (5, 0):
        yield from with_and_without_jac(portfolio(n, seed))


def zero_gradients() -> Iterator[Case]:
    """The nearest point of a hyperbola, from its centre, where both gradients vanish."""

    def nearest(a: float, b: float) -> Case:
        curve = {"type": "eq", "fun": lambda u: 1 + u[0] ** 2 / a**2 - u[1] ** 2 / b**2}
        given = call(lambda u: u @ u, [0, 0], lambda u: 2 * u, constraints=[curve])
        return Case(f"hyperbola/{a},{b}", given, b**2)

    for axes in (3, 4), (1, 1), (50, 20):
        yield from with_and_without_jac(nearest(*axes))


def rippled_gradient() -> Iterator[Case]:
    """A bowl with a ripple of 1e-9 in its value and in each entry of its gradient."""

    def bowl(seed: int) -> Case:
        c, k = np.random.default_rng(seed).standard_normal((2, 3)) * [[1], [1e9]]
        given = call(
            lambda x: (x - c) @ (x - c) + 1e-9 * np.sin(k @ x),
            np.zeros(3),
            lambda x: 2 * (x - c) + 1e-9 * np.sin(k @ x),
        )
        return Case(f"ripple/{seed}", given, 0.0, exact=lambda x: (x - c) @ (x - c))

    for case in map(bowl, range(12)):
        yield case.given("default")
        yield case.given("zo-lbfgs", method="zo-lbfgs")


def nan_for_good() -> Iterator[Case]:
    """Rosenbrock's function, which returns NaN from a given call on."""

    def fun(calls: Iterator[int], first: int, x: Array) -> float:
        return optimize.rosen(x) if next(calls) < first else np.nan

    for first, jac in product((10, 4, 25), (optimize.rosen_der, None)):
        given = call(partial(fun, count(1), first), [-1.2, 1], jac)
        name = f"nan-for-good/{first}/{'jac' if jac else 'no-jac'}"
        yield Case(name, given, exact=optimize.rosen, statuses=(NOT_FINITE,))


def minimum_of_zero() -> Iterator[Case]:
    """Weights that reproduce a target exactly, and the same with 1 added to F."""

    def match(seed: int, constant: int) -> Case:
        rng = np.random.default_rng(seed)
        D = 100 + 10 * rng.standard_normal((5, 38))
        target = D @ rng.dirichlet(np.ones(38))
        given = on_budget(lambda w: np.mean((D @ w - target) ** 2) + constant, 38)
        return Case(f"zero-minimum/{seed}/plus-{constant}", given, constant)

    return (match(*each) for each in product(range(2), (0, 1)))


def start_on_kinks() -> Iterator[Case]:
    """A limit on turnover written with ``abs``, from the point where every term has its kink."""
    n, turnover = 12, 0.2

    def rebalance(seed: int) -> Case:
        C, w0 = covariance(n, seed), np.full(n, 1 / n)
        # Purchases and sales apart make it a smooth problem.
        trades = np.hstack([np.eye(n), -np.eye(n)])
        split = optimize.minimize(
            lambda z: 1e4 * (w0 + trades @ z) @ C @ (w0 + trades @ z),
            np.zeros(2 * n),
            method="SLSQP",
            bounds=Bounds(0, np.r_[1 - w0, w0]),
            constraints=[
                LinearConstraint(trades.sum(axis=0), 0, 0),
                LinearConstraint(np.ones(2 * n), ub=turnover),
            ],
            tol=1e-14,
        )
        limit = {"type": "ineq", "fun": lambda w: turnover - np.abs(w - w0).sum()}
        given, least = on_budget(lambda w: w @ C @ w, n, limit), split.fun / 1e4
        return Case(f"turnover/{seed}", given, least, 1e-5 * least, may_fail=True)

    return map(rebalance, range(3))


def singular_hessian(n: int, seed: int) -> Case:
    """A sparse Hessian with an empty diagonal at the start. Any stationary point will do."""
    rng = np.random.default_rng(seed)
    first = rng.integers(n, size=n)
    second = (first + rng.integers(1, n, size=n)) % n
    half = sparse.csr_array((np.ones(n), (first, second)), shape=(n, n))
    B = half + half.T
    given = call(
        lambda x: np.sum(x**4) / 4 + x @ (B @ x) / 2 - x.sum(),
        np.zeros(n),
        lambda x: x**3 + B @ x - 1,
        hess=lambda x: B + sparse.diags_array(3 * x**2),
    )
    name = f"singular-hessian/{n}/{seed}"
    return Case(name, given, 0.0, 1e-4, lambda x: np.abs(given["jac"](x)).max())


def hard_cases() -> Iterator[Case]:
    """Give every kind but `logistic_growth` and `singular_hessian`, which have many cases."""
    for kind in (
        *(timestamps, runaway, symmetric_saddle, parallel_columns, tiny_units, equal_risks),
        *(zero_gradients, rippled_gradient, nan_for_good, minimum_of_zero, start_on_kinks),
    ):
        yield from kind()
