"""The L-BFGS pairs, and the scale of the matrix that they update."""

import math

import numpy as np

from zols._base.inverse import InverseHessian  # noqa: F401  # Released pickles seek it here.
from zols._base.types import Array
from zols._functions.magnitudes import SLIGHT

# The pairs may hold this many numbers of each kind: beyond that they leave the processor's cache.
_PAIR_ENTRIES = 300_000
# Fewer pairs than the first cost many calls; more than the others save few, without and with an h.
FEWEST_PAIRS, _MOST_PAIRS, _MOST_PAIRS_WITH_PROX = 6, 60, 30
# A pair is made conjugate to the last only if this share of its curvature is left, since the rest
# is lost to cancellation.
_LEFT = 1e-4
# A pair that shows a greater condition number than this is made of rounding errors.
_WORST_CONDITION = 1e26
# Where the pairs span none of x, theta lies at this share of the way to its greatest estimate, on
# a logarithmic scale. A step that was too long raises the share, and any other lowers it slowly.
_UNCOVERED, _RAISE, _LOWER = 0.7, 0.25, 0.05


def default_pairs(n: int, smooth: bool) -> int:
    """Give the number of pairs to keep: many for as long as they cost next to nothing.

    With an h, each step also factors a matrix of twice that size.
    """
    return min(
        max(_PAIR_ENTRIES // n, FEWEST_PAIRS), _MOST_PAIRS if smooth else _MOST_PAIRS_WITH_PROX
    )


class Memory:
    """The last pairs ``s = x' - x`` and ``y = g' - g``, scaled so that ``<s, y> = 1``.

    They lie in one array, as ``rows`` s, y, s, y, ..., and a new pair overwrites the oldest.
    BFGS updates of ``theta`` times the identity make a matrix B of them.
    """

    def __init__(self, capacity: int, n: int) -> None:
        self.capacity, self.theta, self._caution = capacity, 1.0, 0.0
        self._store = np.empty((0, n))
        self.clear()

    def clear(self) -> None:
        """Forget all pairs, and give back their room."""
        self.rows = self._store = np.empty((0, self._store.shape[1]))
        self.count, self.newest = 0, -1
        self._lengths: list[float] = []
        # The sum of |y|**2, which bounds how far B exceeds theta.
        self.stiffness = 0.0

    def learn(self, too_long: bool) -> None:
        """Note whether the last step had to be shortened."""
        self._caution = min(max(self._caution + (_RAISE if too_long else -_LOWER), 0.0), 1.0)

    def add(self, s: Array, y: Array, freedom: float) -> bool:
        """Keep a pair, unless it shows no positive curvature. x has ``freedom`` dimensions.

        The two vectors are overwritten.
        """
        sy = float(s.dot(y))
        if not 0 < sy < math.inf:
            return False
        if self.count:
            # Make the pair conjugate to the last, as an exact linesearch would have, if f has
            # been quadratic enough between them for the two cross terms to agree.
            s_last, y_last = self.rows[2 * self.newest], self.rows[2 * self.newest + 1]
            a, b = float(s.dot(y_last)), float(y.dot(s_last))
            rest = sy - a * b
            if rest > _LEFT * sy and (a - b) * (a - b) < SLIGHT * rest:
                s -= a * s_last
                y -= b * y_last
                sy = rest
        ss, yy = float(s.dot(s)), float(y.dot(y))
        if not 0 < ss / sy * yy / sy <= _WORST_CONDITION:
            return False
        # BFGS mends too small a theta quickly and too large a one slowly, but only within the
        # span of the pairs. So theta is the least estimate, sy / ss, and moves towards the
        # greatest, yy / sy, where the pairs cannot span x or where steps have been too long.
        uncovered = 1 - self.capacity / max(freedom, 1)
        self.theta = sy / ss * (ss / sy * yy / sy) ** max(_UNCOVERED * uncovered, self._caution)
        i = self.newest = (self.newest + 1) % self.capacity
        if i == len(self._lengths):
            self._allocate()
        if i == self.count:
            self.count += 1
            self.rows = self._store[: 2 * self.count]
        self._lengths[i] = yy / sy
        self.stiffness = sum(self._lengths)
        scale = 1 / math.sqrt(sy)
        np.multiply(s, scale, out=self.rows[2 * i])
        np.multiply(y, scale, out=self.rows[2 * i + 1])
        return True

    @property
    def allocated(self) -> int:
        """The number of pairs that there is room for at present."""
        return len(self._lengths)

    def _allocate(self) -> None:
        pairs = min(max(2 * self.count, _MOST_PAIRS), self.capacity)
        self._store = np.empty((2 * pairs, self._store.shape[1]))
        self._store[: len(self.rows)] = self.rows
        self._lengths += [0.0] * (pairs - self.count)
