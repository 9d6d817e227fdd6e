"""The Hessian as BFGS learns it, with Powell's damping, since a Lagrangian need not be convex."""

from collections import deque

import numpy as np

from zols._base.types import Array
from zols._derivatives.curvature import Curvature, Hessian
from zols._functions.objective import Objective, Point

# The share of its curvature that BFGS keeps along a step that finds none.
KEPT = 0.2


class BFGS(Curvature):
    """A positive definite Hessian that is learnt from steps."""

    H: Hessian

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        return self.H

    def add(self, s: Array, change: Array) -> None:
        """Update without damping. The pair must show a positive curvature."""
        raise NotImplementedError


def _damped(s: Array, change: Array, expected: Array) -> Array:
    """Mix in the expected change, as far as it takes to keep a share of the curvature."""
    found, bend = s.dot(change), s.dot(expected)
    if found >= KEPT * bend:
        return change
    share = (1 - KEPT) * bend / (bend - found)
    return share * change + (1 - share) * expected


class DenseBFGS(BFGS):
    """Keeps the whole matrix."""

    def __init__(self, matrix: Array, guessed: bool = False) -> None:
        """A ``guessed`` matrix takes its scale from the first step."""
        self.H, self._guessed = Hessian.of(matrix, True), guessed

    def update(self, s: Array, change: Array) -> None:
        matrix = self.H.matrix
        if self._guessed and s.dot(change) > 0:
            self.H = Hessian.of(matrix := matrix * (s.dot(change) / s.dot(matrix).dot(s)), True)
        self._guessed = False
        self.add(s, _damped(s, change, matrix.dot(s)))

    def add(self, s: Array, change: Array) -> None:
        matrix, U, weights, _ = self.H
        expected = matrix.dot(s)
        if (bend := s.dot(expected)) > 0:
            columns = np.array([change, expected]).T
            gain = columns.dot([change / s.dot(change), expected / -bend])
            self.H = Hessian(matrix + gain, U, weights, True)


class LimitedBFGS(BFGS):
    """Keeps the last pairs, which update a diagonal that takes its scale from the newest."""

    def __init__(self, diagonal: Array, memory: int) -> None:
        self.H, self._pairs = Hessian.of(diagonal, True), deque[tuple[Array, Array]](maxlen=memory)

    def update(self, s: Array, change: Array) -> None:
        if (found := s @ change) > 0:
            self.H = Hessian.of(self.H.matrix * (found / (self.H.matrix @ s**2)), True)
        else:
            change = _damped(s, change, self.H.dot(s))
        self.add(s, change)

    def add(self, s: Array, change: Array) -> None:
        self._pairs.append((s, change))
        diagonal, count = self.H.matrix, len(self._pairs)
        U, signs = np.zeros((2 * count, s.size)), np.tile([-1.0, 1.0], count)
        for k, (s, change) in enumerate(self._pairs):
            expected = diagonal * s + (signs[: 2 * k] * (U[: 2 * k] @ s)) @ U[: 2 * k]
            if (bend := s @ expected) > 0:
                U[2 * k], U[2 * k + 1] = expected / bend**0.5, change / (s @ change) ** 0.5
        self.H = Hessian(diagonal, U.T, signs, True)
