"""How splitting goes on from a step: further the same way, or by Anderson's extrapolation."""

import math

import numpy as np

from zols._base.types import Array
from zols._base.vectors import norm

# The steps that are remembered, and the share by which their Gram matrix is regularized.
_MEMORY, _RIDGE = 10, 1e-10


class Relaxation:
    """Goes a fixed multiple of each step, in place."""

    def __init__(self, factor: float) -> None:
        self._factor = factor

    def next(self, x: Array, w: Array, move: Array, dual: Array) -> tuple[Array, Array]:
        """Give the next x and w, from the move of x and the new w that a step has found."""
        x += np.multiply(move, self._factor, out=move)
        w *= 1 - self._factor
        w += self._factor * dual
        return x, w


class Anderson:
    """Extrapolates from the last steps, with the safeguard that SCS has."""

    def __init__(self, root: Array) -> None:
        """``root`` weighs the entries of x and w."""
        self._root, self._count, self._length = root, 0, math.inf
        # The last plain step's end and its move; the changes in both; and those in the moves' Gram.
        self._last: tuple[Array, Array] | None = None
        self._ends, self._moves = np.empty((2, _MEMORY, root.size))
        self._gram = np.zeros((_MEMORY, _MEMORY))

    def next(self, x: Array, w: Array, move: Array, dual: Array) -> tuple[Array, Array]:
        """Do as `Relaxation.next` does."""
        root = self._root
        both = self._extrapolated(np.r_[x, w] * root, np.r_[move, dual - w] * root) / root
        return both[: x.size], both[x.size :]

    def _extrapolated(self, point: Array, move: Array) -> Array:
        """Extrapolate; or go back to the last plain step if the last try has made things worse."""
        end, length = point + move, norm(move)
        if self._last is None:
            self._last, self._length = (end, move), length
            return end
        if self._count and not length <= self._length:
            end, self._last, self._count = self._last[0], None, 0
            return end
        i, self._count = self._count % _MEMORY, self._count + 1
        k = min(self._count, _MEMORY)
        self._ends[i], self._moves[i] = end - self._last[0], move - self._last[1]
        self._gram[i, :k] = self._gram[:k, i] = self._moves[:k] @ self._moves[i]
        self._last, self._length, gram = (end, move), length, self._gram[:k, :k]
        ridge = _RIDGE * (gram.trace() + length * length) + math.ulp(0)
        return (
            end - np.linalg.solve(gram + ridge * np.eye(k), self._moves[:k] @ move) @ self._ends[:k]
        )
