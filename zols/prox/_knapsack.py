"""One linear equation or inequality within a box: the continuous knapsack problem.

The projection is ``clip(v - tau * a)`` for the one number tau that meets the constraint.
"""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, clip
from zols.prox._base import Derived, Jacobian, Operator

# Each repeat of a long move gains some 15 digits, so these span the whole range of floats.
_REPEATS = 24


class Knapsack(Derived):
    """A set that is ``a @ x == level``, or ``<= level``, within bounds."""

    _weighted = ()

    def __init__(
        self, operator: Operator, lower: Array, upper: Array, a: Array, level: float, equal: bool
    ) -> None:
        super().__init__(operator)
        self.lower, self.upper, self.a, self.level, self.equal = lower, upper, a, level, equal
        _, a, low, high = self._folded(np.zeros(a.size))
        a, low, high = a[a != 0], low[a != 0], high[a != 0]
        least, most = np.minimum(a * low, a * high), np.maximum(a * low, a * high)
        short = least.sum() - level > a.size * EPS * np.abs(least).sum()
        short |= equal and level - most.sum() > a.size * EPS * np.abs(most).sum()
        if short or (lower > upper).any():
            raise ValueError(f"bounds and prox={operator!r} have no point in common")

    def _folded(self, v: Array) -> tuple[Array, Array, Array, Array]:
        """Give v, the normal and the box of the linear problem to solve at v, all flat."""
        return v.ravel().astype(float), self.a, self.lower.ravel(), self.upper.ravel()

    def _prox(self, v: Array, step: float) -> Array:
        flat, a, lower, upper = self._folded(v)
        y = clip(flat, lower, upper)
        if self.equal or a @ y > self.level:
            for _ in range(_REPEATS):
                flat = flat - _multiplier(flat, a, lower, upper, self.level) * a
                y = clip(flat, lower, upper)
                if not abs(a @ y - self.level) > 16 * EPS * (np.abs(a) @ np.abs(y)):
                    break
        return y.reshape(v.shape)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        flat, a, lower, upper = self._folded(v)
        free = (y.ravel() > lower) & (y.ravel() < upper)
        normal = a * free
        if not normal.any() or not (self.equal or a @ clip(flat, lower, upper) > self.level):
            return Jacobian(free)
        return Jacobian(free, normal.reshape(1, -1), np.array([-1 / (normal @ normal)]))

    def _within(self, lower: Array, upper: Array) -> Operator:
        return self.operator._within(np.maximum(lower, self.lower), np.minimum(upper, self.upper))


class SignedKnapsack(Knapsack):
    """An l1 ball within bounds. It is linear in the orthant that v and the bounds choose."""

    def _folded(self, v: Array) -> tuple[Array, Array, Array, Array]:
        flat, _, lower, upper = super()._folded(v)
        positive = (lower >= 0) | ((flat >= 0) & (upper > 0))
        low = np.where(positive, np.maximum(lower, 0), lower)
        high = np.where(positive, upper, np.minimum(upper, 0))
        return flat, np.where(positive, 1.0, -1.0), low, high


def _multiplier(v: Array, a: Array, lower: Array, upper: Array, level: float) -> float:
    """Solve ``a @ clip(v - tau * a) == level``, whose left side falls piecewise linearly."""
    if not a.all():
        v, a, lower, upper = (array[a != 0] for array in (v, a, lower, upper))
    ends = (v - lower) / a, (v - upper) / a
    knots = np.concatenate(ends)
    knots = np.concatenate([[-np.inf], np.sort(knots[np.isfinite(knots)]), [np.inf]])
    left, right = 0, knots.size - 1
    while right - left > 1:
        middle = (left + right) // 2
        if a @ clip(v - knots[middle] * a, lower, upper) > level:
            left = middle
        else:
            right = middle
    low, high = knots[left], knots[right]
    free = a[(np.minimum(*ends) <= low) & (np.maximum(*ends) >= high)]
    known = min(max(0.0, low), high)
    excess = a @ clip(v - known * a, lower, upper) - level
    if not free.size:
        # The level is at a corner of the box, or rounding has merged an entry's two knots.
        side = high if excess > 0 else low
        return float(side if np.isfinite(side) else known)
    return float(min(max(known + excess / (free @ free), low), high))
