"""Operators stated by their kinks, for the interior-point method: pieces of lines, and cones."""

import math
from typing import Any, NamedTuple

import numpy as np

from zols._base.entries import Entries
from zols._base.types import Array, Shape
from zols.prox._affine import Affine, HalfSpace
from zols.prox._base import Clipped, Operator, Scaled
from zols.prox._custom import Custom
from zols.prox._groups import GroupL1, SparseGroupL1
from zols.prox._knapsack import Knapsack
from zols.prox._norms import L1, L2, ElasticNet, LInf
from zols.prox._pinball import Pinball
from zols.prox._rules import Blocks, Shift
from zols.prox._sets import Box, L1Ball, L2Ball, Simplex
from zols.prox._sums import Fused
from zols.prox._variation import TV1D

# With so long a step a prox gives a minimizer, and with its inverse a projection.
_ENDLESS = 1e100
# Kinks that were read from a prox must reproduce it to this share.
_AGREES = 1e-9
# The marks of the rows of a cone.
HEAD, TAIL = 1, 2


class Kinks(NamedTuple):
    """A function of z: the least, over auxiliary variables t, of the costs of the rows.

    The rows are ``rows @ z + extra @ t``. Each is free between ``lower`` and ``upper``. Beyond
    those, a distance e costs ``below * e`` or ``above * e``, plus ``curvature * e**2 / 2``. An
    infinite slope makes a limit.

    Rows that are marked in ``cone`` lie in a second-order cone instead, once ``lower`` is taken
    from them. Its `HEAD` is no less than the norm of the `TAIL` that follows it. A head with a
    finite slope ``above`` has no row of its own: it is that norm, at this cost.
    """

    rows: Entries
    extra: Entries
    lower: Array
    upper: Array
    below: Array
    above: Array
    curvature: Array
    cone: Array

    def placed(self, places: Array, n: int) -> "Kinks":
        """Give the same function of some of n entries."""
        rows, columns, values, (m, _) = self.rows
        return self._replace(rows=Entries(rows, places[columns], values, (m, n)))


def kinks(h: Operator, shape: Shape) -> Kinks | None:
    """State an operator on real arrays of this shape, or give None if it has no such form."""
    n = math.prod(shape)

    def each(*values: Any) -> Kinks:
        flat = [(np.zeros(shape) + value).ravel() for value in values]
        return _costs(Entries.selection(np.arange(n), n), None, *flat)

    match h:
        case Box():
            return each(h.lower, h.upper)
        case L1():
            return each(0, 0, h.weight, h.weight)
        case ElasticNet():
            return each(0, 0, h.l1, h.l1, h.l2)
        case Pinball():
            left, right = h._slopes()
            return each(0, 0, -left, right)
        case TV1D():
            ends = (Entries.selection(np.arange(n - 1), n, sign) for sign in (-1.0, 1.0))
            steps = Entries.placed([(end, 0, left) for left, end in enumerate(ends)], n - 1, n)
            return _costs(steps, None, 0, 0, h.weight, h.weight)
        case Simplex():
            total = _costs(Entries.of(np.ones((1, n))), None, h.total, h.total)
            return joined([each(0, np.inf), total])
        case HalfSpace():
            return _costs(Entries.of(h.a.reshape(1, -1)), None, -np.inf, h.b)
        case Affine():
            return _costs(Entries.of(h.A), None, h.b, h.b)
        case LInf():
            return _capped(np.zeros(n, int), 0.0, h.weight)
        case L1Ball():
            return _capped(np.arange(n), h.radius, np.inf)
        case L2Ball() if h.radius:
            return _cones(np.arange(n), np.array([n]), n, np.inf, h.radius)
        case L2():
            return _cones(np.arange(n), np.array([n]), n, h.weight)
        case GroupL1():
            parts = [_cones(*h._layout.members(h.shape or shape), n, np.ravel(h.weight))]
            if isinstance(h, SparseGroupL1):
                l1 = np.broadcast_to(h.l1, h.shape or shape).reshape(shape)
                parts.append(each(0, 0, l1, l1))
            return joined(parts)
        case Clipped() | Knapsack():
            return _all([kinks(h.operator, shape), each(h.lower, h.upper)])
        case Fused():
            return _all([kinks(h.operator, shape), kinks(h.l1, shape)])
        case Blocks():
            places = np.arange(n).reshape(shape)
            return _all([_placed(g, h._part(places, i), n) for i, g in h.blocks])
        case Shift() if inner := kinks(h.operator, shape):
            moved = inner.rows.dot(np.broadcast_to(h._center_for(np.empty(shape)), shape).ravel())
            return inner._replace(lower=inner.lower + moved, upper=inner.upper + moved)
        case Scaled() if h.weight and (inner := kinks(h.operator, shape)):
            below, above, curvature = (h.weight * slopes for slopes in inner[4:7])
            return inner._replace(below=below, above=above, curvature=curvature)
        case Custom() if h._separable and h._convex and h._trusted and (read := _read(h, shape)):
            return each(*read)
    return None


def joined(parts: list[Kinks]) -> Kinks:
    """Add functions of the same z."""
    rows, extra, m, count = [], [], 0, 0
    for part in parts:
        rows += [(part.rows, m, 0)]
        extra += [(part.extra, m, count)]
        m, count = m + part.extra.shape[0], count + part.extra.shape[1]
    costs = map(np.concatenate, zip(*[part[2:] for part in parts], strict=True))
    n = parts[0].rows.shape[1]
    return Kinks(Entries.placed(rows, m, n), Entries.placed(extra, m, count), *costs)


def _costs(rows: Entries, extra: Entries | None, *costs: Any) -> Kinks:
    """Make kinks, by default with infinite slopes and neither curvature nor cones."""
    zeros, costs = np.zeros(rows.shape[0]), (*costs, *(np.inf, np.inf, 0.0, 0)[len(costs) - 2 :])
    return Kinks(rows, extra or Entries.zeros(zeros.size, 0), *[zeros + cost for cost in costs])


def _all(parts: list[Kinks | None]) -> Kinks | None:
    stated = [part for part in parts if part is not None]
    return joined(stated) if stated and len(stated) == len(parts) else None


def _placed(h: Operator, places: Array, n: int) -> Kinks | None:
    inner = kinks(h, places.shape)
    return inner and inner.placed(places.ravel(), n)


def _capped(caps: Array, allowed: float, slope: float) -> Kinks:
    """State ``abs(z) <= t[caps]``, where the sum of t costs ``slope`` beyond what is allowed."""
    n, count = caps.size, int(caps[-1]) + 1
    plus, minus = (Entries.selection(np.arange(n), n, sign) for sign in (1.0, -1.0))
    capping, total = Entries.selection(caps, count, -1.0), Entries.of(np.ones((1, count)))
    rows = Entries.placed([(plus, 0, 0), (minus, n, 0)], 2 * n + 1, n)
    extra = Entries.placed([(capping, 0, 0), (capping, n, 0), (total, 2 * n, 0)], 2 * n + 1, count)
    upper, above = np.append(np.zeros(2 * n), allowed), np.append(np.full(2 * n, np.inf), slope)
    return _costs(rows, extra, -np.inf, upper, np.inf, above)


def _cones(index: Array, counts: Array, n: int, weights: Any, radius: float = 0.0) -> Kinks:
    """State the weighted norms of groups of entries; or, with infinite weights, limits on them."""
    weights = np.zeros(counts.size) + weights
    index, counts, weights = (
        index[np.repeat(weights > 0, counts)],
        counts[weights > 0],
        weights[weights > 0],
    )
    head = np.zeros(index.size + counts.size, bool)
    head[np.cumsum(counts + 1) - counts - 1] = True
    rows = Entries(np.flatnonzero(~head), index, np.ones(index.size), (head.size, n))
    above, level = np.where(head, np.repeat(weights, counts + 1), np.inf), -radius * head
    return _costs(rows, None, level, level, np.inf, above, 0.0, np.where(head, HEAD, TAIL))


def _read(h: Custom, shape: Shape) -> tuple[Array, ...] | None:
    """Read the minimizers and the slopes beside them from a prox, if they explain all of it."""
    lower, upper = (h._prox(np.full(shape, v), _ENDLESS) for v in (-(_ENDLESS**0.5), _ENDLESS**0.5))
    if not max(np.abs(lower).max(), np.abs(upper).max()) < _ENDLESS**0.25:
        return None
    slopes = []
    for corner, side in ((lower, -1.0), (upper, 1.0)):
        span = 1 + np.abs(corner)
        point, slope = corner + side * span, np.full(shape, np.inf)
        # The longest step that does not reach the corner shows the slope most exactly.
        for step in np.geomspace(1e-30, 1e30, 31):
            move = np.abs(point - h._prox(point, step))
            slope = np.where(move < span / 2, move / step, slope)
        slopes.append(slope)
    below, above = slopes
    steepest = max(np.max(each, where=np.isfinite(each), initial=0.0) for each in slopes) or 1.0
    for size in np.geomspace(1e-12, 1e12, 25):
        for v in (lower - size, upper + size):
            step = size / steepest / 2
            expected = v - np.clip(v - np.clip(v, lower, upper), -step * below, step * above)
            if not (np.abs(h._prox(v, step) - expected) <= _AGREES * (np.abs(v) + size)).all():
                return None
    return lower, upper, below, above
