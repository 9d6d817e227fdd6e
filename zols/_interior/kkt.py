"""Newton's equations ``(H + diagonal) @ d + J.T @ y = a`` and ``J @ d = b``.

The slacks are eliminated, and the rest is factored with a small regularization, so that redundant
rows and flat directions need no care. Refinement then removes its error wherever the equations
have a solution. The signs of the pivots tell whether H is definite on the directions that J allows.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zols._base.bordered import Bordered, Pattern, Solver, dense_factors
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._interior.form import Rows

# The regularization, relative to a variable's metric: for pivots in a fixed order, whose growth it
# limits, and for a second factorization with pivoting, which is made if refinement stalls.
_REGULAR, _PIVOTED = 1e-9, 1e-14
# Refinement ends at this relative residual, or after so many steps.
_SOLVED, _REFINEMENTS = 1e-10, 6
# A diagonal entry this many times the metric holds its variable, and its inverse frees a row.
_HELD = 1e40


class Hessian(NamedTuple):
    """``matrix + U @ diag(weights) @ U.T`` on x. The matrix is an array, or sparse by rows."""

    matrix: Any
    U: Array
    weights: Array
    # Whether it is known to be positive semidefinite.
    convex: bool

    @classmethod
    def of(cls, matrix: Any, convex: bool) -> "Hessian":
        """Make one without a part of low rank. A vector is the diagonal."""
        n = matrix.shape[0]
        if matrix.ndim == 1:
            matrix = sparse.csr_array((matrix, np.arange(n), np.arange(n + 1)), (n, n))
        return cls(matrix, np.empty((n, 0)), np.empty(0), convex)

    def dot(self, d: Array) -> Array:
        """Multiply a vector that begins with x."""
        product, x = np.zeros(d.size), d[: len(self.U)]
        product[: x.size] = self.matrix @ x
        if self.weights.size:
            product[: x.size] += self.U @ (self.weights * (x @ self.U))
        return product

    def diagonal(self) -> Array:
        """Give the diagonal."""
        return self.matrix.diagonal() + self.U**2 @ self.weights


def pattern_of(H: Any, J: Any, known: Pattern | None = None) -> tuple[Pattern, Array]:
    """Give the pattern of ``[[H, J.T], [J, 0]]``, which may be the known one, and its entries."""
    (m, n), H = J.shape, H if sparse.issparse(H) else sparse.csr_array(H)
    own = np.repeat(np.arange(H.shape[0], dtype=np.int32), np.diff(H.indptr))
    below = np.repeat(np.arange(n, n + m, dtype=np.int32), np.diff(J.indptr))
    rows = np.concatenate([own, below, J.indices])
    columns = np.concatenate([H.indices, J.indices, below])
    if not (known and np.array_equal(rows, known.rows) and np.array_equal(columns, known.columns)):
        known = Pattern(rows, columns, n + m)
    return known, np.concatenate([H.data, J.data, J.data])


def is_convex(matrix: Any) -> bool:
    """Tell whether a sparse matrix is positive semidefinite, but for the errors of measuring it."""
    n, diagonal = matrix.shape[0], matrix.diagonal()
    pattern, values = pattern_of(matrix, sparse.csr_array((0, n)))
    extra = _REGULAR * np.where(diagonal > 0, diagonal, ~(abs(matrix) @ np.ones(n) > 0))
    with suppress(np.linalg.LinAlgError):
        K = Bordered(pattern, values, np.empty((n, 0)), np.empty(0))
        return (
            bool(extra.all()) and K.factor(extra, (diagonal + extra) ** -0.5, False, True)[1] == n
        )
    return False


class System:
    """The equations for one H and one J. Only the diagonal differs between factorizations."""

    def __init__(self, H: Hessian, J: Rows, earlier: "System | None") -> None:
        self.H, self.J = H, J
        self.pattern: Pattern | None = earlier and earlier.pattern  # type: ignore[assignment]
        self.own = np.zeros(J.n)
        self.own[: len(H.U)] = np.abs(H.diagonal())

    @cached_property
    def _matrix(self) -> Any:
        H, J, n = self.H, self.J, len(self.H.U)
        if sparse.issparse(J.matrix):
            self.pattern, values = pattern_of(H.matrix, J.matrix, self.pattern)
            return Bordered(self.pattern, values, H.U, H.weights)
        K = np.zeros((J.n + J.m,) * 2)
        K[:n, :n] = H.matrix.toarray() if sparse.issparse(H.matrix) else H.matrix
        K[:n, :n] += (H.U * H.weights) @ H.U.T
        K[J.n :, : J.n], K[: J.n, J.n :] = J.matrix, J.matrix.T
        return K

    def factor(self, diagonal: Array, scale: Array, pivot: bool) -> Solver:
        """Factor, and raise `LinAlgError` unless the inertia is that of a minimum."""
        K, count = self._matrix, not (pivot or self.H.convex)
        if isinstance(K, Bordered):
            solve, positive = K.factor(diagonal, scale, pivot, count)
        else:
            solve, positive = dense_factors(K + np.diag(diagonal), scale, count)
        if count and positive != self.J.n:
            raise np.linalg.LinAlgError("the model is not convex")
        return solve


class Factors:
    """A factorization for one diagonal. An infinite entry holds its variable still.

    ``metric`` is a natural curvature for each entry of w, beside which a regularization is small.
    """

    def __init__(self, system: System, diagonal: Array, metric: Array) -> None:
        self.system, self.diagonal, J, n = system, diagonal, system.J, system.J.n
        self._held = diagonal[:n] == np.inf
        self._top = np.where(self._held, 0.0, diagonal[:n])
        self._give = 1 / np.maximum(diagonal[n:], metric[n:] / _HELD)
        self._bottom = J.gather(self._give)
        stiffness = metric[:n] + system.own + self._top
        rows = J.squares @ (1 / stiffness)
        rows[rows == 0] = 1 / metric.max()
        self._holds = self._held * _HELD * stiffness
        self._scale = np.append(stiffness + self._holds, rows + self._bottom) ** -0.5
        soft = np.where(system.own > 0, np.minimum(metric[:n], system.own), metric[:n])
        self._regular, self._pivoted = np.append(soft, -rows), False
        self._solve = self._factor(_REGULAR)

    def _factor(self, share: float) -> Solver:
        diagonal = np.append(self._top + self._holds, -self._bottom) + share * self._regular
        return self.system.factor(diagonal, self._scale, self._pivoted)

    def solve(
        self, a: Array, b: Array, noise: Array | None = None, exact: bool = False
    ) -> tuple[Array, Array]:
        """Give d and y. ``noise`` is the rounding in a, without the slacks, and then in b."""
        J, n = self.system.J, self.system.J.n
        shares = self._give * a[n:]
        target = np.append(np.where(self._held, 0.0, a[:n]), b - J.gather(J.sign * shares))
        enough = _SOLVED * max_norm(self._scale * target)
        enough += 0.0 if noise is None else max_norm(self._scale * noise)
        found, error = self._refined(target, enough * (not exact))
        if not error <= enough and not self._pivoted:
            first, self._pivoted = self._solve, True
            with suppress(np.linalg.LinAlgError):
                self._solve = self._factor(_PIVOTED)
            other, less = self._refined(target, enough * (not exact))
            if less < error / 2 or error != error:
                found = other
            else:
                self._solve = first
        y = found[n:]
        return np.append(found[:n], shares - self._give * J.sign * y[J.row]), y

    def _refined(self, target: Array, enough: float) -> tuple[Array, float]:
        H, J, n = self.system.H, self.system.J, self.system.J.n
        best, least, left = np.zeros(target.size), np.inf, target
        for _ in range(_REFINEMENTS):
            found = best + self._solve(left)
            d, y = found[:n], found[n:]
            d[self._held] = 0
            top = np.where(self._held, 0.0, H.dot(d) + self._top * d + J.back @ y)
            left = target - np.append(top, J.matrix @ d - self._bottom * y)
            error = max_norm(self._scale * left)
            if least < np.inf and not error < least:
                break
            best, least, before = found, error, least
            if not enough < error < before / 4:
                break
        return best, least
