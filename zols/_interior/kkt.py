"""Newton's equations ``(H + diagonal) @ d + J.T @ y = a`` and ``J @ d = b``.

The slacks are eliminated, and the rest is factored with a small regularization, so that redundant
rows and flat directions need no care. Refinement then removes its error wherever the equations
have a solution. The signs of the pivots tell whether H is definite on the directions that J allows.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from zols._base.bordered import Solver
from zols._base.lazy import lazy
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._derivatives.curvature import Hessian

# The regularization, relative to a variable's metric: for pivots in a fixed order, whose growth it
# limits, and for a second factorization with pivoting, which is made if refinement stalls.
REGULAR, _PIVOTED = 1e-9, 1e-14
# Refinement ends at this relative residual, or after so many steps.
SOLVED, _REFINEMENTS = 1e-10, 6
# A diagonal entry this many times the metric holds its variable, and its inverse frees a row.
_HELD = 1e40


class NoMinimum(Exception):
    """The equations are singular, or their inertia is not that of a minimum."""


class Rows:
    """The Jacobian of the rows: a matrix, and then a column of one entry for each slack."""

    def __init__(self, matrix: Any, row: Array, sign: Array) -> None:
        self.matrix, self.row, self.sign, self.transposed = matrix, row, sign, matrix.T
        self.m, self.n = matrix.shape

    def dot(self, d: Array) -> Array:
        """Give ``J @ d``."""
        return self.matrix @ d[: self.n] + self.gather(self.sign * d[self.n :])

    def pull(self, y: Array) -> Array:
        """Give ``J.T @ y``."""
        return np.concatenate([self.transposed @ y, self.sign * y[self.row]])

    def gather(self, values: Array) -> Array:
        """Add up a value of each slack in its row."""
        return np.bincount(self.row, values, self.m)

    def lengths(self, unit: Array) -> Array:
        """Give the length of each row of the matrix, with its columns in these units."""
        return np.sqrt(self.squares @ unit**2)

    @lazy
    def magnitudes(self) -> "Rows":
        """``abs(J)``."""
        return Rows(abs(self.matrix), self.row, np.abs(self.sign))

    @lazy
    def squares(self) -> Any:
        """The squares of the matrix's entries."""
        return self.matrix**2


class System:
    """The matrix ``[[H, J.T], [J, 0]]`` without the slacks. An `Algebra` makes it."""

    # Whether its factors are those of H itself, so that their pivots tell of its curvature.
    shows_inertia = True

    def __init__(self, H: Hessian, J: Rows) -> None:
        self.H, self.J = H, J
        # The size of H's diagonal, for all the columns.
        self.stiffness = np.zeros(J.n)
        self.stiffness[: H.U.shape[0]] = np.abs(H.diagonal())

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
        top, own = np.where(self.held[:n], 0.0, diagonal[:n]), system.stiffness
        self._give = 1 / np.maximum(diagonal[n:], metric[n:] / _HELD)
        bottom, stiffness = J.gather(self._give), metric[:n] + own + top
        rows = J.squares @ (1 / stiffness)
        rows[rows == 0] = 1 / max_norm(metric)
        holds = self.held[:n] * _HELD * stiffness
        self._diagonal = np.concatenate([top + holds, -bottom])
        self._scale = np.concatenate([stiffness + holds, rows + bottom]) ** -0.5
        self._still = self.held[:n].nonzero()[0]
        soft = np.where(own > 0, np.minimum(metric[:n], own), metric[:n])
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
        self, a: Array, b: Array, noise: Array | float = 0.0, exact: bool = False
    ) -> tuple[Array, Array]:
        """Give d and y. ``noise`` is the rounding in a, without the slacks, and then in b."""
        J, n = self.system.J, self.system.J.n
        shares = self._give * a[n:]
        target = np.concatenate([a[:n], b - J.gather(J.sign * shares)])
        target[self._still] = 0
        enough = max_norm(self._scale * (SOLVED * np.abs(target) + noise))
        aim = 0.0 if exact else enough
        found, error = self._refined(target, aim)
        if not error <= enough and not self._pivoted:
            self._pivoted = True
            with suppress(NoMinimum):
                self._solve = self._factor(_PIVOTED)
                found, _ = self._refined(target, aim)
        y = found[n:]
        return np.concatenate([found[:n], shares - self._give * J.sign * y[J.row]]), y

    def _refined(self, target: Array, enough: float) -> tuple[Array, float]:
        """Give the best solution and its error, for as long as each step gains much."""
        best, least, left = 0 * target, np.inf, target
        for _ in range(_REFINEMENTS):
            found = best + self._solve(left)
            found[self._still] = 0
            left = target - self.system.dot(found) - self._diagonal * found
            left[self._still] = 0
            error, before = max_norm(self._scale * left), least
            if error < least:
                best, least = found, error
            if not enough < error < before / 4:
                break
        return best, least
