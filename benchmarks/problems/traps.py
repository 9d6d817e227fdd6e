"""Traps for a test of success, without constraints: odd shapes, raw units, noise and no bottom.

They are a spread of the kinds in ``tests/optimality``. Some draw random numbers as they run, so
build them anew for each run.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy import cosh, exp, log, sinh
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import expit, huber

from benchmarks.problems.arrays import Array
from benchmarks.problems.case import (
    NOT_FINITE,
    STUCK,
    UNBOUNDED,
    Case,
    call,
    with_and_without_jac,
)
from benchmarks.problems.hard import UNIX_TIME, least_sum, squares
from zols.prox import L1, L1Ball, Simplex

_CENTRE = np.array([1.0, 2.0])


def bowl(centre: Any, x0: Any, curvature: Any = 1.0, **others: Any) -> dict[str, Any]:
    """Give the arguments for ``sum(curvature * (x - centre)**2) / 2``."""
    return call(
        lambda x: np.sum(curvature * (x - centre) ** 2) / 2,
        x0,
        lambda x: curvature * (x - centre),
        **others,
    )


def _separable(name: str, term: Any, slope: Any, x0: Any, answer: Any, **others: Any) -> Case:
    case = Case(name, call(lambda x: np.sum(term(x)), x0, slope, **others), size=answer)
    return replace(case, minimum=case.total(np.full(len(x0), answer, float)))


def _shapes() -> Iterator[Case]:
    """Poles, walls, overflow, and stretches without curvature."""
    positive, q, shape = [(0, None)], np.array([2.5, 1, -1]), _separable
    yield shape("pole", lambda x: 10 * x - log(x), lambda x: 10 - 1 / x, [5], 0.1, bounds=[(0, 10)])
    yield shape("nan-outside", lambda x: x - log(x), lambda x: 1 - 1 / x, [1e4, 2e4], 1)
    yield shape("entropy", lambda x: x * log(x) - x, log, [9, 0.1, 3], 1)
    yield shape(
        "wall", lambda x: np.where(x > 1.01, np.inf, (x - 1) ** 2), lambda x: 2 * (x - 1), [-50], 1
    )
    yield shape(
        "straight",
        *(lambda x: huber(1, x - 100), lambda x: np.clip(x - 100, -1, 1), [0], 99.5),
        prox=L1(0.5),
    )
    yield shape("overflow", lambda x: exp(x) - 1000 * x, lambda x: exp(x) - 1000, [0], log(1000))
    yield shape("steep", lambda x: cosh(x - 3), lambda x: sinh(x - 3), [60], 3)
    yield shape("root", lambda x: x**1.5 + x, lambda x: 1.5 * x**0.5 + 1, [10], 0, bounds=positive)
    yield shape("box", lambda x: q * x, lambda x: q, [0, 0, 0], [-1, -1, 2], bounds=[(-1, 2)])
    yield shape("penalty", lambda x: q * x, lambda x: q, [5, 5, 5], 0, prox=L1(3))
    yield shape("quartic", lambda x: (x - 2) ** 4, lambda x: 4 * (x - 2) ** 3, [0, 1], 2)
    yield shape("constant", lambda x: 0 * x + 3, np.zeros_like, [1, 2], 0, prox=L1(1))
    yield shape("maximum", np.cos, lambda x: -np.sin(x), [0], np.pi)
    yield shape("beside-maximum", np.sin, np.cos, [20.42], 5.5 * np.pi)
    yield Case("rosenbrock", call(rosen, [-1.2, 1], rosen_der), 0.0)

    w, A = np.arange(1.0, 5), np.array([[1.0, 0.5], [0.3, -1], [-0.5, 0.2]])

    def quotient(x: Array) -> float:
        return w @ x**2 / (x @ x)

    yield Case("rayleigh", call(quotient, w**0, lambda x: 2 * (w - quotient(x)) * x / (x @ x)), 1.0)
    cliff = call(lambda x: exp(A @ x).sum(), [0, 0], lambda x: exp(A @ x) @ A)
    least = minimize(**cliff, tol=1e-12).fun
    for start in 100.0, 300.0:
        yield Case(f"cliff/{start:g}", cliff | {"x0": np.full(2, start)}, least, may_fail=True)
    X = np.random.default_rng(0).standard_normal((40, 2))
    X *= np.sign(X.sum(axis=1))[:, None]
    hinge = call(
        lambda x: np.sum(np.fmax(1 - X @ x, 0) ** 2),
        [-3, 1],
        lambda x: -2 * np.fmax(1 - X @ x, 0) @ X,
    )
    yield Case("flat-bottom", hinge, 0.0, size=1e3)
    c = np.linspace(1, 200, 10)
    returns = call(lambda x: -c @ x**0.5, c**0 / 10, lambda x: -c / x**0.5 / 2, prox=Simplex())
    yield Case("infinite-slope", returns, -float(np.linalg.norm(c)))


def _plus(given: dict[str, Any], constant: float) -> dict[str, Any]:
    return given | {"fun": lambda x: given["fun"](x) + constant}


def _scales() -> Iterator[Case]:
    """Large constants, odd units, far origins, and starts at the answer."""
    plain, valley = bowl(1.0, np.zeros(3), np.array([1, 10, 100])), call(rosen, [0, 0], rosen_der)
    for name, given in ("bowl", plain), ("rosenbrock", valley):
        for constant in 1e6, 1e9, 1e12:
            # F cannot be told more finely than to some tens of units in its last place.
            raised, margin = _plus(given, constant), max(1e-6, 1e-14 * constant)
            yield Case(f"{name}+{constant:g}", raised, 0.0, margin, given["fun"], may_fail=True)
    for k, unit in (1e-12, 1), (1e12, 1), (1, 1e-12), (1, 1e12), (1e12, 1e-6):
        given = bowl(unit * _CENTRE, [0, 0], k * np.array([1, 7]) / unit**2)
        yield Case(f"units/{k:g},{unit:g}", given, 0.0, 1e-9 * k, size=unit)
    spread = np.array([1e-6, 1, 1e6])
    yield Case("mixed-units", _plus(bowl(spread, np.zeros(3), spread**-2), 1), 1.0, size=spread)
    for origin in 5e6, UNIX_TIME, 1e12:
        given = bowl(origin, origin + np.array([1, -0.5]), 2.0)
        yield Case(f"origin/{origin:g}", given, 0.0, max(1e-9, (3e-14 * origin) ** 2))
    yield Case("start-at-answer", bowl(_CENTRE, _CENTRE, 2e8), 0.0)
    yield Case("tiny-start", plain | {"x0": np.full(3, 1e-9)}, 0.0)
    yield Case("answer-at-zero", bowl(0.0, [1, -2, 3], np.array([1, 3, 10])), 0.0)


def _regression(name: str, columns: Array, b: Array, tame: Array) -> Case:
    """Fit raw columns with an intercept. The ``tame`` ones span the same space."""
    A, well = (np.c_[each, np.ones(b.size)] for each in (columns, tame))
    least = np.mean((well @ np.linalg.lstsq(well, b, rcond=None)[0] - b) ** 2) / 2
    given = call(
        lambda x: np.mean((A @ x - b) ** 2) / 2,
        np.zeros(A.shape[1]),
        lambda x: (A @ x - b) @ A / b.size,
    )
    return Case(name, given, least, size=np.r_[np.ones(A.shape[1] - 1), np.abs(A).max()])


def _decay(seed: int) -> Case:
    t, truth = np.linspace(0, 4e-9 * (1 + seed), 40), np.array([2000, 4e-9, 500])
    noise = seed * np.random.default_rng(seed).standard_normal(t.size)

    def misfit(p: Array) -> Array:
        return p[2] + p[0] * exp(-t / p[1]) - (500 + 2000 * exp(-t / 4e-9) + noise)

    least = least_sum(lambda u: misfit(u * truth), np.ones(3))
    return Case(f"nanoseconds/{seed}", squares(misfit, truth * [1, 2, 0]), least, size=truth)


def _peak(centre: float, width: float) -> Case:
    z = np.linspace(-5, 5, 60)
    t, seen = centre + width * z, exp(-(z**2) / 2) + 0.02 * np.random.default_rng(0).normal(size=60)

    def misfit(p: Array) -> Array:
        return p[0] * exp(-(((t - p[1]) / p[2]) ** 2) / 2) - seen

    least = least_sum(lambda u: u[0] * exp(-(((z - u[1]) / u[2]) ** 2) / 2) - seen, [1, 0, 1])
    return Case(
        f"peak/{centre:g}", squares(misfit, [0.8, centre + 0.4 * width, 1.3 * width]), least
    )


def _raw_data() -> Iterator[Case]:
    """Fits in the units in which the data came."""
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((50, 3))
    b = Z @ [1, 2, 0] + rng.standard_normal(50)
    for offset in 2e3, 1e5, 1e6:
        yield _regression(f"far-columns/{offset:g}", Z + offset, b, Z)
    years = np.arange(1990.0, 2021)
    b, since = 0.02 * (years - 2003) ** 2 + rng.standard_normal(years.size), years - 2005
    yield _regression("calendar-parabola", np.c_[years, years**2], b, np.c_[since, since**2])
    elapsed = 30.0 * np.arange(30)
    for day in 0, 5, 11:
        times = UNIX_TIME + 86400 * day + elapsed
        yield replace(_regression(f"unix-line/{day}", times, 20 + elapsed / 100, elapsed), size=2e7)
    yield from map(_decay, (1, 4, 7))
    yield from (_peak(2459000.5, 0.05), _peak(656.3, 1.0))


def _noisy(seed: int, noise: float) -> Iterator[Case]:
    """Noise that differs from call to call, ripples, and rounding to float32."""
    rng = np.random.default_rng(seed)
    A, centre = rng.standard_normal((8, 4)), rng.standard_normal(4)
    clean = squares(lambda x: A @ (x - centre), np.zeros(4))
    fun, jac = clean["fun"], clean["jac"]
    kinds: dict[str, dict[str, Any]] = {
        "random/jac": {
            "fun": lambda x: 1 + fun(x) + noise * rng.standard_normal(),
            "jac": lambda x: jac(x) + noise * rng.standard_normal(4),
        },
        "random/no-jac": {"fun": lambda x: 1 + fun(x) + noise * rng.standard_normal(), "jac": None},
        "ripple/no-jac": {"fun": lambda x: 1 + fun(x) + noise * np.sin(1e9 * x.sum()), "jac": None},
        "float32/jac": {
            "fun": lambda x: float(np.float32(1 + fun(x))),
            "jac": lambda x: jac(x).astype(np.float32).astype(float),
        },
    }
    for kind, changes in kinds.items():
        yield Case(f"noise/{noise:g}/{kind}", clean | changes, 0.0, max(1e-5, 100 * noise), fun)


def bottomless() -> Iterator[Case]:
    """Functions without a minimizer. The first variable need not fall to show it."""
    kinds: dict[str, tuple[Any, Any]] = {
        "valley": (lambda x: x[1] ** 2 - x[0], lambda x: np.array([-1, 2 * x[1]])),
        "slanted": (
            lambda x: (x[0] - 2 * x[1]) ** 2 - x[0],
            lambda x: (x[0] - 2 * x[1]) * np.array([2, -4]) - [1, 0],
        ),
        "plane": (lambda x: x @ _CENTRE, lambda x: _CENTRE),
        "faint": (lambda x: 1e-12 * x @ _CENTRE, lambda x: 1e-12 * _CENTRE),
        "cap": (lambda x: -x @ x, lambda x: -2 * x),
        "saddle": (lambda x: x**2 @ [1, -1], lambda x: x * [2, -2]),
        "exponential": (lambda x: -exp(x).sum(), lambda x: -exp(x)),
        "logarithm": (lambda x: -log(x).sum(), lambda x: -1 / x),
    }
    for name, (fun, jac) in kinds.items():
        yield Case(f"unbounded/{name}", call(fun, [1, 1], jac), statuses=(UNBOUNDED,))


def _separated(rows: int, n: int) -> Case:
    X = np.random.default_rng(0).standard_normal((rows, n))
    X *= np.sign(X[:, :5].sum(axis=1))[:, None]
    given = call(
        lambda w: np.logaddexp(0, -X @ w).mean(), np.zeros(n), lambda w: -expit(-X @ w) @ X / rows
    )
    return Case(f"separable-classes/{n}", given, statuses=(UNBOUNDED,))


def _broken() -> Iterator[Case]:
    """Functions that break the solver's assumptions, so that it must give up."""
    plain, stuck = bowl(_CENTRE, [0, 0]), (STUCK, NOT_FINITE)
    for name, beyond in ("domain", np.nan), ("jump", 1e10):
        cut = plain | {"fun": lambda x, beyond=beyond: beyond if x[0] > 0.5 else plain["fun"](x)}
        yield Case(f"beyond-{name}", cut, statuses=stuck)
    kink = call(
        lambda x: plain["fun"](x) + 1.5 * np.abs(x).sum(),
        [3, 3],
        lambda x: plain["jac"](x) + 1.5 * np.sign(x),
    )
    yield Case("kink", kink, kink["fun"](np.array([0, 0.5])), statuses=(STUCK,))
    walls = call(
        lambda x: x.sum() ** 10 + x[0] - x[1],
        [-1e4, 1e4 + 3],
        lambda x: 10 * x.sum() ** 9 + np.array([1, -1]),
    )
    yield Case("endless-valley", walls, statuses=(UNBOUNDED,), may_fail=True)


def _wrong_gradients() -> Iterator[Case]:
    """Each is ``scale * x - target``, where the true one is ``x - centre``."""
    errors: dict[str, tuple[Any, Any]] = {
        "sign": (-1, -_CENTRE),
        "shift": (1, [4, 2]),
        "short": (1, _CENTRE / 2),
        "missing": ([1, 0], [1, 0]),
        "zero": (0, 0),
        "extra": (1.1, _CENTRE),
    }
    for (name, (scale, target)), k in product(errors.items(), (1.0, 1e-9)):
        wrong = {"jac": lambda x, k=k, s=scale, t=target: k * (x * s - t)}
        given = bowl(_CENTRE, [0, 0], k) | wrong
        yield Case(f"wrong-jac/{name}/{k:g}", given, 0.0, 1e-6 * k, statuses=(STUCK,))


def _coupled() -> Iterator[Case]:
    """A prox that couples coordinates whose curvatures differ. The answer is on a vertex."""
    for spread in 1e2, 1e6:
        curvature, answer = np.geomspace(1, spread, 4), np.array([2.0, 0, 0, 0])
        centre = answer + np.array([1, 0.5, -0.5, 0.2]) / curvature
        given = bowl(centre, np.full(4, 0.1), curvature, prox=L1Ball(2))
        yield Case(f"l1-ball/{spread:g}", given, given["fun"](answer))


def traps() -> Iterator[Case]:
    """Give them all, most with and without their gradients."""
    separated = _separated(200, 2), _separated(100, 10)
    for kind in _shapes(), _scales(), _raw_data(), _coupled(), bottomless(), separated, _broken():
        for case in kind:
            yield from with_and_without_jac(case)
    yield from _wrong_gradients()
    for seed, noise in enumerate((1e-12, 1e-9, 1e-6)):
        yield from _noisy(seed, noise)
