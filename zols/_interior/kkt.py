"""Newton's equations ``(H + diagonal) @ d + J.T @ y = a`` and ``J @ d = b``.

The slacks are eliminated, and the rest is factored with a small regularization, so that redundant
rows and flat directions need no care. Refinement then removes its error wherever the equations
have a solution. The signs of the pivots tell whether H is definite on the directions that J allows.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from zols._base.assembly import entrywise
from zols._base.krylov import Solver
from zols._base.types import Array
from zols._base.vectors import EPS, every, max_norm
from zols._derivatives.curvature import Hessian
from zols._functions.magnitudes import CERTAIN, FEW_ROUNDS

# The regularization, relative to a variable's metric: for pivots in a fixed order, whose growth it
# limits, and for a second factorization with pivoting, which is made if refinement stalls.
REGULAR, _PIVOTED = 1e-9, 1e-14
# Refinement ends at this relative residual.
SOLVED = 1e-10
# A solution that is to be exact aims at this one.
EXACT = CERTAIN * EPS
# A diagonal entry this many times the metric holds its variable, and its inverse frees a row.
_HELD = 1e40


class NoMinimum(Exception):
    """The equations are singular, or their inertia is not that of a minimum."""


class Rows:
    """The Jacobian of the rows: a matrix, and then a column with one sign for each slack."""

    def __init__(self, matrix: Any, row: Array, sign: Array) -> None:
        self.matrix, self.row, self.sign = matrix, row, sign
        self.m, self.n = matrix.shape
        self.squares = entrywise(np.square, matrix)

    def dot(self, d: Array) -> Array:
        """Give ``J @ d``."""
        raise NotImplementedError

    def pull(self, y: Array) -> Array:
        """Give ``J.T @ y``."""
        raise NotImplementedError

    def sizes(self, d: Array) -> Array:
        """Give ``abs(J) @ d``."""
        raise NotImplementedError

    def pulled_sizes(self, y: Array) -> Array:
        """Give ``abs(J).T @ y``."""
        raise NotImplementedError

    def gather(self, values: Array) -> Array:
        """Add up a value of each slack in its row."""
        return np.bincount(self.row, values, self.m)

    def lengths(self, unit: Array) -> Array:
        """Give the length of each row of the matrix, with its columns in these units."""
        return np.sqrt(self.squares.dot(unit * unit))


class System:
    """The matrix ``[[H, J.T], [J, 0]]`` without the slacks. An `Algebra` makes it."""

    # Whether its factors are those of H itself, so that their pivots tell of its curvature.
    shows_inertia = True

    def __init__(self, H: Hessian, J: Rows) -> None:
        self.H, self.J = H, J
        # The size of H's diagonal, for all the columns.
        self.stiffness = np.zeros(J.n)
        self.stiffness[: H.size] = np.abs(H.diagonal())

    def dot(self, v: Array) -> Array:
        """Multiply a vector."""
        raise NotImplementedError

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        """Factor with a diagonal added. Without ``pivot``, it can count positive eigenvalues.

        ``scale`` makes the rows alike. A matrix that is singular raises `LinAlgError`.
        """
        raise NotImplementedError


class Factors:
    """A factorization for one diagonal. An infinite entry holds its variable still.

    ``metric`` is a natural curvature for each entry of w, beside which a regularization is small.
    """

    def __init__(self, system: System, diagonal: Array, metric: Array) -> None:
        self.system, self.held, J, n = system, diagonal == np.inf, system.J, system.J.n
        self._still, own, natural = self.held[:n].nonzero()[0], system.stiffness, metric[:n]
        top = diagonal[:n].copy()
        top[self._still] = 0
        stiffness = natural + own + top
        rows = J.squares.dot(np.reciprocal(stiffness))
        if not every(rows):
            rows[rows == 0] = 1 / max_norm(metric)
        top[self._still] = stiffness[self._still] = _HELD * stiffness[self._still]
        self._give = np.reciprocal(np.maximum(diagonal[n:], metric[n:] / _HELD))
        self._signed, bottom = self._give * J.sign, J.gather(self._give)
        self._diagonal = np.concatenate([top, -bottom])
        self._scale = np.concatenate([stiffness, rows + bottom]) ** -0.5
        soft = np.where(own, np.minimum(natural, own), natural)
        self._regular, self._pivoted = np.concatenate([soft, -rows]), False
        self._solve = self._factor(REGULAR)

    def _factor(self, share: float) -> Solver:
        count = not (self._pivoted or self.system.H.convex)
        diagonal = self._diagonal + share * self._regular
        try:
            solve, positive = self.system.factor(diagonal, self._scale, self._pivoted, count)
        except np.linalg.LinAlgError:
            raise NoMinimum from None
        if count and positive != self.system.J.n:
            raise NoMinimum
        return solve

    def solve(
        self, a: Array, b: Array, noise: Callable[[], Array] | None = None, aim: float = SOLVED
    ) -> tuple[Array, Array]:
        """Give d and y, if possible with a relative residual below ``aim``.

        ``noise`` gives the rounding in a, without the slacks, and then in b. That much may be left.
        """
        J, n = self.system.J, self.system.J.n
        target = np.concatenate([a[:n], b - J.gather(self._signed * a[n:])])
        target[self._still] = 0
        size = max_norm(self._scale * target)
        found, error = self._refined(target, aim * size)
        solved = self._pivoted or error <= max(aim, SOLVED) * size
        if not (solved or (noise and error <= max_norm(self._scale * noise()))):
            self._pivoted = True
            with suppress(NoMinimum):
                self._solve = self._factor(_PIVOTED)
                found, _ = self._refined(target, aim * size)
        y = found[n:]
        return np.concatenate([found[:n], self._give * a[n:] - self._signed * y[J.row]]), y

    def _refined(self, target: Array, enough: float) -> tuple[Array, float]:
        """Give the best solution and its error, for as long as each step gains much."""
        best, least, left = np.zeros(target.size), np.inf, target
        for _ in range(FEW_ROUNDS):
            found = best + self._solve(left)
            left = target - self.system.dot(found) - self._diagonal * found
            error, before = max_norm(self._scale * left), least
            if error < least:
                best, least = found, error
            if not enough < error < before / 4:
                break
        best[self._still] = 0
        return best, least
