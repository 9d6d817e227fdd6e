"""The L-BFGS pairs, and the scale of the matrix that they update."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.types import Array

# Room is made for this many pairs at once, which covers every default, and doubles from there.
FIRST_ROOM = 60


def default_pairs(n: int, smooth: bool) -> int:
    """Give the number of pairs to keep: many for as long as they cost next to nothing.

    With an h, each step also factors a matrix of twice that size.
    """
    return min(max(300_000 // n, 6), 60 if smooth else 30)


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
        self._caution = min(self._caution + 0.25, 1.0) if too_long else max(self._caution - 0.05, 0)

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
            if rest > 1e-4 * sy and (a - b) * (a - b) < 1e-2 * rest:
                s -= a * s_last
                y -= b * y_last
                sy = rest
        ss, yy = float(s.dot(s)), float(y.dot(y))
        if not (0 < ss < math.inf and 0 < yy < math.inf) or ss / sy * yy / sy > 1e26:
            return False
        # BFGS mends too small a theta quickly and too large a one slowly, but only within the
        # span of the pairs. So theta is the least estimate, sy / ss, and moves towards the
        # greatest, yy / sy, where the pairs cannot span x or where steps have been too long.
        uncovered = 1 - self.capacity / max(freedom, 1)
        self.theta = sy / ss * (ss / sy * yy / sy) ** max(0.7 * uncovered, self._caution)
        i = self.newest = (self.newest + 1) % self.capacity
        if i == len(self._lengths):
            self._make_room()
        self.count = max(self.count, i + 1)
        self.rows = self._store[: 2 * self.count]
        self._lengths[i] = yy / sy
        self.stiffness = sum(self._lengths)
        scale = 1 / math.sqrt(sy)
        np.multiply(s, scale, out=self.rows[2 * i])
        np.multiply(y, scale, out=self.rows[2 * i + 1])
        return True

    @property
    def room(self) -> int:
        """The number of pairs that there is room for at present."""
        return len(self._lengths)

    def _make_room(self) -> None:
        room = min(max(2 * self.count, FIRST_ROOM), self.capacity)
        self._store = np.empty((2 * room, self._store.shape[1]))
        self._store[: len(self.rows)] = self.rows
        self._lengths += [0.0] * (room - self.count)


class InverseHessian(LinearOperator):
    """The inverse of a memory's matrix B, for the result. It shares the memory's array."""

    def __init__(self, memory: Memory) -> None:
        super().__init__(float, (memory.rows.shape[1],) * 2)
        self._rows, self._theta, self.n_corrs = memory.rows, memory.theta, memory.count
        self._order = 2 * np.roll(np.arange(memory.count), -memory.newest - 1)

    def todense(self) -> Array:
        """Give the matrix as an array."""
        return self._matmat(np.eye(self.shape[0]))

    def _matmat(self, block: Array) -> Array:
        rows, shares = self._rows, {}
        for i in self._order[::-1]:
            shares[i] = rows[i] @ block
            block = block - np.outer(rows[i + 1], shares[i])
        block = block / self._theta
        for i in self._order:
            block += np.outer(rows[i], shares[i] - rows[i + 1] @ block)
        return block

    def _adjoint(self) -> "InverseHessian":
        return self
