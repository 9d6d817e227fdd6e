"""An interior-point estimate of the step, for terms that are separable.

Newton's method on a prox changes the active rows a few at a time, which takes thousands of steps
where the knots of a long trend have far to travel. Mehrotra's method takes a few dozen whatever
the distance. It sees each row as piecewise linear, which it need not be: this is only a start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._constrained.curvature import Solver
from zols._constrained.terms import Stack

_FAR = 1e100
_STEPS = 60
# The share of the way to the boundary that a step goes.
_INSIDE = 0.995
# The largest weight of an equality and of any other row, as multiples of its unit penalty.
_EQUALITY, _STIFFEST = 1e10, 1e22


class Kinks(NamedTuple):
    """The sum over k of the largest ``y * (t[row[k]] - at[k])`` with ``low[k] <= y <= high[k]``."""

    row: Array
    at: Array
    low: Array
    high: Array


def find_kinks(stack: Stack, c: Array) -> Kinks:
    """Read each row's domain, its minimizers and the slopes beside them from the prox."""

    def prox(v: Array, step: float) -> Array:
        return stack.prox(v, np.full(c.size, step))

    found = []
    span = np.full(c.size, 1e3 * np.abs(c).max() + 1e3 * np.abs(prox(c, _FAR)).max() + 1)
    for sign in (-1.0, 1.0):
        edge, corner = prox(np.full(c.size, sign * _FAR), 1 / _FAR), prox(sign * span, _FAR)
        point, slope = corner + sign * np.minimum(span, np.abs(edge - corner) / 2), np.zeros(c.size)
        # The longest step that does not reach the corner shows the slope most exactly.
        for step in np.geomspace(1e-30, 1e30, 16):
            move = point - prox(point, step)
            slope = np.where(np.abs(move) < np.abs(point - corner) / 2, move / step, slope)
        slope = np.where(edge == corner, sign * np.inf, slope)
        found.append((corner, slope, edge, (np.abs(edge) < _FAR / 2) & (edge != corner)))
    (left, low, lower, has_lower), (right, high, upper, has_upper) = found
    zero, infinite, same = np.zeros(c.size), np.full(c.size, np.inf), left == right
    kinds = [
        (left, low, np.where(same, high, 0), low < np.where(same, high, 0)),
        (right, zero, high, ~same & (high > 0)),
        (lower, -infinite, zero, has_lower),
        (upper, zero, infinite, has_upper),
    ]
    columns = ([np.flatnonzero(kept), *(a[kept] for a in rest)] for *rest, kept in kinds)
    return Kinks(*map(np.concatenate, zip(*columns, strict=True)))


class Quadratic(NamedTuple):
    """``<g, d> + <d, B d> / 2`` and the rows ``c + J d``, by the products that they allow."""

    g: Array
    c: Array
    B: Callable[[Array], Array]
    J: Callable[[Array], Array]
    pull: Callable[[Array], Array]
    # Factors B plus the rows' squares with given weights.
    solver: Callable[[Array], Solver]


def estimate(model: Quadratic, kinks: Kinks, unit: Array, tolerance: float) -> tuple[Array, Array]:
    """Give d and the rows' multipliers, with a duality gap near the tolerance."""
    row, unit, m = kinks.row, unit[kinks.row], model.c.size
    # The two limits of y, each with its slack and with the part of t - at that it answers for.
    sign, limits = np.array([[-1.0], [1.0]]), np.array([kinks.low, kinks.high])
    finite = np.isfinite(limits)
    both, count = finite.all(axis=0), max(finite.sum(), 1)
    d, t = np.zeros(model.g.size), model.c[row] - kinks.at
    least = 1 / (np.where(finite.any(axis=0), _STIFFEST, _EQUALITY) * unit)
    half = np.where(both, (kinks.high - kinks.low) / 2, 0.0)
    violation = (sign * t * ~finite).max(axis=0)
    free = model.g.dot(model.solver(np.bincount(row, unit, m))(model.g))
    gap = float(free + half.dot(np.abs(t)) + unit.dot(violation**2)) / count or 1.0
    part = np.maximum(sign * t, 0) + np.where(both, gap / half, np.sqrt(gap / unit))
    slack = np.where(both, half, gap / part)
    y = np.where(finite, limits - sign * slack, 0).sum(axis=0) / (1 + both)
    part, left = part * finite, 1.0
    for _ in range(_STEPS):
        gap = float((part * slack).sum())
        if not max(gap, left * free) > tolerance and left < 1e-6:
            break
        weight = 1 / ((part / slack).sum(axis=0) + least)
        solve = model.solver(np.bincount(row, weight, m))
        slope, target = model.g + model.B(d), np.zeros(slack.shape)
        for _ in ("predictor", "corrector"):
            q = t - (sign * target / slack).sum(axis=0)
            move = -solve(slope + model.pull(np.bincount(row, y + weight * q, m)))
            dt = model.J(move)[row]
            dy = weight * (dt + q)
            dslack = -sign * dy * finite
            dpart = (target - part * dslack) / slack - part
            shrinking = max((-dslack / slack).max(), (-dpart / part)[finite].max(initial=0))
            length = _INSIDE / max(shrinking, _INSIDE)
            after = float(((part + length * dpart) * (slack + length * dslack)).sum())
            target = ((after / (gap or 1.0)) ** 3 * gap / count - dpart * dslack) * finite
        if not (length > 1e-8 and np.isfinite(dy).all()):
            break
        d, t, y, left = d + length * move, t + length * dt, y + length * dy, left * (1 - length)
        part, slack = part + length * dpart, slack + length * dslack
    return d, np.bincount(row, y, m)
