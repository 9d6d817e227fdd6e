"""Convex problems with constraints whose answers are known, because they were drawn first.

A problem is built in plain variables z. Its solution, active rows and multipliers are drawn, and
the linear part of f is then set so that they meet the conditions of optimality. The user sees it in
``x = origin + unit * z``, with a unit for f and for each row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import logsumexp, softmax

import zols
from benchmarks.problems.arrays import Array

KINDS = ("regular", "degenerate", "redundant", "infeasible", "unbounded")
_TOLERANCE = 1e-6


class _Smooth(NamedTuple):
    value: Callable[[Array], Any]
    slope: Callable[[Array], Array]


class _Row(NamedTuple):
    """``c(z) <= 0``, or ``== 0``. A linear row has its slope in ``normal``."""

    c: _Smooth
    equal: bool = False
    normal: Array | None = None


class Planted(NamedTuple):
    """The arguments of ``minimize``, and the means to judge its result."""

    seed: int
    kind: str
    differenced: bool
    arguments: dict[str, Any]
    # The excess of F over its minimum and the violation at x, both in plain units.
    errors: Callable[[Array], tuple[float, float]]

    def verdict(self, x: Array, status: int) -> str:
        """Give 'solved', 'unsolved', or the verdict that is false."""
        right = {"infeasible": 5, "unbounded": 4}.get(self.kind, 0)
        if status == right and (status or max(self.errors(x)) <= _TOLERANCE):
            return "solved"
        names = {0: "false success", 4: "false unbounded", 5: "false infeasible"}
        return names.get(status, "unsolved")


def _convex(rng: np.random.Generator, A: Array, centre: Array) -> _Smooth:
    """Draw a convex function of ``A @ (z - centre)``, which is 0 at the centre."""
    b = rng.standard_normal(len(A))
    outer, slope = [
        (lambda t: t @ t / 2, lambda t: t),
        (lambda t: logsumexp(t) + t @ t / 20, lambda t: softmax(t) + t / 10),
        (lambda t: np.sum(t**4) / 12, lambda t: t**3 / 3),
        (lambda t: np.hypot(1, t).sum(), lambda t: t / np.hypot(1, t)),
    ][rng.integers(4)]
    return _Smooth(
        lambda z: outer(A @ (z - centre) + b) - outer(b), lambda z: slope(A @ (z - centre) + b) @ A
    )


def _linear(normal: Array, centre: Array, slack: float = 0.0, equal: bool = False) -> _Row:
    return _Row(_Smooth(lambda z: normal @ (z - centre) - slack, lambda z: normal), equal, normal)


def _rows(rng: np.random.Generator, kind: str, z: Array, across: Array) -> tuple[list[_Row], Array]:
    """Draw the rows, with slopes in the span of ``across``, and their force on the solution."""
    n, rows, force = z.size, list[_Row](), np.zeros(z.size)
    binding = int(rng.integers(1, n + 3 if kind == "degenerate" else max(2, n * 2 // 3)))
    for i in range(binding + rng.integers(4)):
        slack, normal = rng.uniform(0.1, 2) * (i >= binding), rng.standard_normal(n) @ across
        if rng.random() < 0.3 and i < 6:
            c = _convex(rng, rng.standard_normal((n, n)) @ across / n**0.5, z)
            row = _Row(_Smooth(lambda t, c=c, s=slack: c.value(t) - s, c.slope))  # type: ignore[misc]
        else:
            row = _linear(normal, z, slack, i < min(binding, n // 2) and rng.random() < 0.4)
        if kind == "degenerate" and i >= n // 2 and row.normal is not None:
            # All of these lean one way, so that the feasible set tends to keep an interior.
            row = _linear(normal * np.sign(normal @ rows[0].c.slope(z)), z, slack)
        weight = rng.uniform(0.2, 2) * (not slack) * (kind != "degenerate" or rng.random() < 0.6)
        force += weight * row.c.slope(z) * (rng.choice([-1, 1]) if row.equal else 1)
        rows.append(row)
    first = rows[:binding]
    if kind == "redundant":
        rows += [first[i] for i in rng.integers(binding, size=rng.integers(1, 3))]
        if equal := [row.normal for row in first if row.equal]:
            sums = rng.standard_normal((rng.integers(1, n + 2), len(equal))) @ np.array(equal)
            rows += [_linear(normal, z, equal=True) for normal in sums]
    if kind == "infeasible":
        # Convex rows lie above their tangents, so a sum of those cannot be positive.
        normal = np.sum([rng.uniform(0.5, 2) * row.c.slope(z) for row in first[:3]], axis=0)
        rows.append(_linear(-normal, z, -(10 ** rng.uniform(-3, 0))))
    return rows, force


def planted(seed: int) -> Planted:
    """Draw a problem. One in eight has up to 60 variables, and the others up to 12."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n = int(rng.integers(13, 61) if rng.random() < 1 / 8 else rng.integers(2, 13))
    z, ray, across = rng.standard_normal(n), np.zeros(n), np.eye(n)
    if kind == "unbounded":
        # Nothing but the linear part of f changes along this ray.
        ray[rng.choice(n, rng.integers(1, n // 2 + 1), replace=False)] = 1
        ray *= rng.standard_normal(n)
        across -= np.outer(ray, ray) / (ray @ ray)
    place = np.where(ray, 0, rng.integers(6, size=n)) * (rng.random() < 0.6)
    weight = rng.uniform(0.2, 1, n) * (rng.random() < 0.25) * (ray == 0)
    z[(weight > 0) & (rng.random(n) < 0.4)] = 0
    lower = np.select([place == 1, place > 3], [z, z - rng.uniform(0.1, 3, n)], -np.inf)
    upper = np.select([place == 2, place == 5], [z, z + rng.uniform(0.1, 3, n)], np.inf)
    rows, force = _rows(rng, kind, z, across)
    held = rng.uniform(0.2, 2, n) * ((kind != "degenerate") | (rng.random(n) < 0.6))
    force += held * ((place == 2) * 1.0 - (place == 1))
    force += weight * np.where(z == 0, rng.uniform(-0.9, 0.9, n), np.sign(z))
    rank = rng.choice([0, n // 2, n + 2, n + 2])
    curved = _convex(rng, rng.standard_normal((rank + 1, n)) @ across * (rank > 0) / n**0.5, z)
    tilt = -force - curved.slope(z) - ray
    f = _Smooth(lambda t: curved.value(t) + tilt @ (t - z), lambda t: curved.slope(t) + tilt)
    start = np.clip(z + rng.standard_normal(n) * 10 ** rng.uniform(-1, 1), lower, upper)
    start = start if rng.random() < 0.7 else np.clip(0.0, lower, upper)

    unit = 10 ** (rng.uniform(-6, 6) * rng.integers(2) + rng.uniform(-3, 3, n) * rng.integers(2))
    origin = unit * rng.choice([0, 0, 10, 1000]) * rng.standard_normal(n)
    differenced, size = bool(rng.random() < 0.4), 10 ** rng.uniform(-6, 6)
    offset = rng.choice([0, 1, 100])

    def plain(x: Array) -> Array:
        return (x - origin) / unit

    def seen(g: _Smooth, factor: float, constant: float = 0.0) -> tuple[Any, Any]:
        slope = None if differenced else lambda x: factor * g.slope(plain(x)) / unit
        return lambda x: factor * (g.value(plain(x)) + constant), slope

    def errors(x: Array) -> tuple[float, float]:
        t = plain(x)
        excess = f.value(t) + weight @ (np.abs(t) - np.abs(z))
        return excess, max(abs(r.c.value(t)) if r.equal else r.c.value(t) for r in rows)

    constraints: list[Any] = []
    for row, factor in zip(
        rows, 10 ** (rng.uniform(-4, 4, len(rows)) * rng.integers(2)), strict=True
    ):
        if row.normal is not None and not differenced:
            A = factor * row.normal / unit
            limit = A @ origin - factor * row.c.value(0 * z)
            constraints.append(LinearConstraint(A, limit if row.equal else -np.inf, limit))
        else:
            fun, jac = seen(row.c, factor)
            low = 0 if row.equal else -np.inf
            constraints.append(NonlinearConstraint(fun, low, 0, jac or "2-point"))
    fun, jac = seen(f, size, offset)
    arguments = {"fun": fun, "x0": origin + unit * start, "jac": jac, "constraints": constraints}
    arguments["bounds"] = Bounds(origin + unit * lower, origin + unit * upper)
    if weight.any():
        arguments["prox"] = zols.prox.Shift(zols.prox.L1(size * weight / unit), origin)
    return Planted(seed, kind, differenced, arguments, errors)
