"""Traps for a test of success, with constraints: poles, odd units, degeneracy and no bottom.

They are a spread of the kinds in ``tests/constrained``.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import inf, log
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.problems.arrays import Array
from benchmarks.problems.case import INFEASIBLE, UNBOUNDED, Case, call, with_and_without_jac
from benchmarks.problems.fit import complex_step
from benchmarks.problems.traps import bottomless, bowl


def _curve(fun: Any, lower: Any, upper: Any) -> NonlinearConstraint:
    return NonlinearConstraint(fun, lower, upper, lambda x: complex_step(fun, x))


def _ball(centre: Any, square: float, unit: Any = 1.0) -> NonlinearConstraint:
    return _curve(lambda x: np.sum((x / unit - centre) ** 2), -inf, square)


def _at(name: str, answer: Any, given: dict[str, Any], *rows: Any, **others: Any) -> Case:
    least = float(given["fun"](np.array(answer, float)))
    return Case(name, given | {"constraints": list(rows)}, least, **others)


def _log_utility(n: int) -> Case:
    w = np.arange(1.0, n + 1)
    given = call(lambda x: -w @ log(x), np.zeros(n), lambda x: -w / x, bounds=[(1e-12, None)])
    return _at(f"near-pole/{n}", w / w.sum(), given, LinearConstraint(w**0, 1, 1))


def _poles() -> Iterator[Case]:
    yield from map(_log_utility, (2, 40))
    k = np.arange(1.0, 21)
    entropy = call(lambda p: p @ log(p), k**0 / 20, lambda p: log(p) + 1)
    entropy["constraints"] = [LinearConstraint([k**0, k], [1, 2], [1, 2])]
    yield Case("entropy", entropy, -1.3862934)
    tilted = call(lambda x: x[0] + (x[1] - 2) ** 2 + 1, [1, 1], lambda x: np.r_[1, 2 * x[1] - 4])
    tilted["bounds"] = [(0, None)]
    yield _at("steep-row/log", [1e-14, 2], tilted, _curve(lambda x: log(x[0] / 1e-14), 0, 0))
    yield _at("steep-row/root", [1e-10, 2], tilted, _curve(lambda x: (x[0] / 1e-10) ** 0.5, 1, inf))
    yield _at("steep-row/inverse", [1e-10, 2], tilted, _curve(lambda x: 1e-10 / x[0], -inf, 1))


def _units() -> Iterator[Case]:
    for unit in 1e-10, 1e10:
        given = bowl([unit, 3], [2 * unit, 0], np.array([2 / unit**2, 2]))
        yield _at(f"one-unit/{unit:g}", [unit, 3], given, LinearConstraint([0, 1], ub=10))
    for unit in 1e6, 1e11:
        units, disc = np.array([1, 1, unit]), _curve(lambda x: x[:2] @ x[:2], -inf, 0.5)
        given = bowl(units, np.zeros(3), 2 / units**2)
        yield _at(f"hidden-unit/{unit:g}", [0.5, 0.5, unit], given, disc)
    units = np.array([1e-10, 1, 1e10])
    for start in 0, 1:
        given = bowl(3 * units, start * units, 2 / units**2)
        yield _at(f"wide-row/flat/{start}", units / 2, given, LinearConstraint(1 / units, ub=1.5))
        yield _at(f"wide-row/curved/{start}", units / 2, given, _ball(-1, 6.75, units))
    far = call(np.sum, [1e-6, 2e-6], np.ones_like)
    # The row's value is 2e12, so it is read in units of that.
    yield _at("distant-minimum", [-1e6, -1e6], far, _ball(0, 2, 1e6))
    yield _at("tiny-entry", [0.6, 0.8], bowl([3, 4], [1e-13, 0.5]), _ball(0, 1))


def _degenerate() -> Iterator[Case]:
    given, circle = bowl([3, 4], [0.5, 1.5]), _curve(lambda x: x @ x, 1, 1)
    yield _at("doubled", [0.6, 0.8], given, circle, circle)
    four = _curve(lambda x: np.r_[x @ x, x.prod(), x.sum(), x[0] ** 3], [5, 2, 3, 1], [5, 2, 3, 1])
    yield _at("overdetermined", [1, 2], given, four)
    yield _at(
        "half-planes", [1, 1], given, LinearConstraint([[1, 0], [0, 1], [-1, -1]], [1, 1, -2])
    )
    # Without multipliers at the answer, F moves by the root of a violation.
    loose: dict[str, Any] = {"margin": 1e-3}
    yield _at("touching-discs", [1, 0], given, _ball(0, 1), _ball([2, 0], 1), **loose)
    yield _at("point-disc", [1, 1], given, _ball(1, 0), **loose)
    yield _at("flat-row", [3.5, 3.5], given, _curve(lambda x: (x[0] - x[1]) ** 2, 0, 0), **loose)
    quartic = _curve(lambda x: np.sum(x**4), -inf, 4)
    yield _at("flat-start", np.ones(4), bowl(3.0, np.zeros(4)), quartic)


def _nonconvex() -> Iterator[Case]:
    parabola = _curve(lambda x: x[1] - x[0] ** 2, 0, 0)
    yield _at("maximum-on-curve", [1.5**0.5, 1.5], bowl([0, 2], [0, 1], 2.0), parabola)
    spheres = _curve(lambda x: np.r_[x @ x, x @ x - 2 * x[0] + 1], 9, 9)
    rising = call(lambda x: -x.sum(), [5, 1e-4, -1e-4], lambda x: -np.ones(3))
    yield _at("saddle-of-violation", [0.5, 4.375**0.5, 4.375**0.5], rising, spheres)
    diamond = NonlinearConstraint(lambda x: np.abs(x).sum(), -inf, 1, np.sign)
    yield _at("kinked-row", [1, 0], bowl([2, 0.5], [0, 0], 2.0), diamond, may_fail=True)

    def misfit(x: Array) -> Any:
        return (np.exp(x[0] + x[1]) - 3) ** 2 + (x[2] - 2) ** 2

    valley = call(misfit, [0.1, 0.2, 0], lambda x: complex_step(misfit, x))
    yield _at("flat-valley", [log(3), 0, 1], valley, LinearConstraint([0, 0, 1], ub=1))


def _tube(name: str, axis: Array, lower: float) -> Case:
    wall = _curve(lambda x: np.sum((x - axis * (axis @ x)) ** 2), lower, 1)
    given = call(np.sum, [1, 0.5, 0], np.ones_like, constraints=[wall])
    return Case(f"unbounded/{name}", given, statuses=(UNBOUNDED,))


def _without_answers() -> Iterator[Case]:
    for case in bottomless():
        yield case.given("row", constraints=[LinearConstraint([1, 0], lb=-10)])
    for name, axis in ("upright", np.array([0, 0, 1])), ("slanted", np.array([0.6, 0, 0.8])):
        yield from (_tube(f"{name}-tube", axis, 1), _tube(f"{name}-rod", axis, -inf))
    apart = {
        "by-a-little": [LinearConstraint(np.ones((2, 3)), [1e6 + 1, -inf], [inf, 1e6])],
        "balls": [_ball(0, 1), _ball(3, 1)],
    }
    for name, rows in apart.items():
        given = bowl(0.0, np.zeros(3), constraints=rows)
        yield Case(f"infeasible/{name}", given, statuses=(INFEASIBLE,))


def constrained_traps() -> Iterator[Case]:
    """Give each with all its derivatives, and with none."""
    for kind in _poles, _units, _degenerate, _nonconvex, _without_answers:
        for case in kind():
            exact, differenced = with_and_without_jac(case)
            rows = [
                NonlinearConstraint(c.fun, c.lb, c.ub) if hasattr(c, "fun") else c
                for c in case.arguments["constraints"]
            ]
            yield exact
            yield replace(differenced, arguments=differenced.arguments | {"constraints": rows})
