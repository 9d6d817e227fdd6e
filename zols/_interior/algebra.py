"""The two kinds of linear algebra, of which one is chosen for a whole run.

A small problem keeps arrays and calls LAPACK. A large one keeps sparse matrices and orders their
pattern once. If its Hessian would fill the factors in, that is used by products instead.
"""

from typing import Any

import numpy as np
from scipy import sparse

from zols._base.bordered import Bordered, FillIn, Pattern, Solver, dense_factors
from zols._base.entries import Entries, distinct
from zols._base.lazy import lazy
from zols._base.types import Array
from zols._derivatives.curvature import Hessian
from zols._engines.exact import conjugate_gradients
from zols._interior.kkt import SOLVED, Rows, System

# Up to this many rows and columns together, dense algebra is faster than sparse.
DENSE = 150


class Algebra:
    """Makes matrices, and the equations that they form."""

    def matrix(self, given: Any) -> Any:
        """Convert an array, a sparse matrix or `Entries`."""
        raise NotImplementedError

    def beside(self, left: Any, right: Any) -> Any:
        """Join two matrices side by side."""
        raise NotImplementedError

    def system(self, H: Hessian, J: Rows) -> System:
        """Give Newton's equations."""
        raise NotImplementedError

    def rank(self, matrix: Any, rows: Array, columns: Array) -> int:
        """Bound from below the rank of some rows, with the columns in these units."""
        return 0

    def work(self, J: Rows) -> float:
        """Bound the operations of a factorization, if the Hessian is diagonal."""
        return float(J.m + J.n) ** 3


def algebra_for(rows: int, columns: int) -> Algebra:
    """Choose by the size of the Jacobian."""
    return Dense() if rows + columns <= DENSE else Sparse()


class Dense(Algebra):
    """Arrays and LAPACK."""

    def matrix(self, given: Any) -> Array:
        return given if isinstance(given, np.ndarray) else given.toarray()

    def beside(self, left: Array, right: Array) -> Array:
        return np.concatenate([left, right], 1)

    def system(self, H: Hessian, J: Rows) -> System:
        return _DenseSystem(H, J)

    def rank(self, matrix: Array, rows: Array, columns: Array) -> int:
        block = matrix[rows] * columns
        lengths = np.linalg.norm(block, axis=1)
        block = block[lengths > 0].T / lengths[lengths > 0]
        return int(np.linalg.matrix_rank(block)) if block.size else 0


class _DenseSystem(System):
    @lazy
    def _matrix(self) -> Array:
        (matrix, U, weights, _), J, n = self.H, self.J, self.H.U.shape[0]
        K = np.zeros((J.n + J.m, J.n + J.m))
        K[:n, :n] = (np.diag(matrix) if matrix.ndim == 1 else matrix) + (U * weights) @ U.T
        K[J.n :, : J.n], K[: J.n, J.n :] = J.matrix, J.transposed
        return K

    def dot(self, v: Array) -> Array:
        return self._matrix @ v

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        K = self._matrix.copy()
        K.flat[:: diagonal.size + 1] += diagonal
        return dense_factors(K, scale, count)


class Sparse(Algebra):
    """Sparse matrices and SuperLU. The pattern is ordered again only when it gains an entry."""

    def __init__(self) -> None:
        self._keys, self._pattern = np.full(1, 0), Pattern(np.zeros(1, int), np.zeros(1, int), 1)
        self._fill_in = FillIn()

    def matrix(self, given: Any) -> sparse.csr_array:
        return sparse.csr_array(given.tocsr() if isinstance(given, Entries) else given)

    def beside(self, left: Any, right: Any) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack([left, right], format="csr"))

    def system(self, H: Hessian, J: Rows) -> System:
        return (_Products if self._fill_in.is_costly(H.matrix) else _SparseSystem)(H, J, self)

    def work(self, J: Rows) -> float:
        return self.pattern(np.ones(J.n), J.matrix)[0].work

    def pattern(self, H: Any, J: Any) -> tuple[Pattern, Array]:
        """Give the pattern that holds ``[[H, J.T], [J, 0]]``, and the values in its places."""
        (m, n), below, own = J.shape, Entries.of(J), Entries.of(H)
        above = Entries(below.columns, below.rows, below.values, (n, m))
        blocks = (own, 0, 0), (above, 0, n), (below, n, 0)
        keys = np.concatenate(
            [(K.rows.astype(np.int64) + i) * (n + m) + (K.columns + j) for K, i, j in blocks]
        )
        slots = self._keys.searchsorted(keys)
        if self._pattern.size != n + m or (self._keys.take(slots, mode="clip") != keys).any():
            del slots
            self._widen(keys, n + m)
            slots = self._keys.searchsorted(keys)
        del keys
        values = np.concatenate([K.values for K, _, _ in blocks])
        return self._pattern, np.bincount(slots, values, self._keys.size)

    def _widen(self, keys: Array, size: int) -> None:
        self._keys = keys = distinct(np.append(self._keys, keys))
        self._pattern = Pattern(
            (keys // size).astype(np.int32), (keys % size).astype(np.int32), size
        )


class _SparseSystem(System):
    def __init__(self, H: Hessian, J: Rows, algebra: Sparse) -> None:
        super().__init__(H, J)
        self._algebra = algebra

    @lazy
    def _matrix(self) -> Bordered:
        pattern, values = self._algebra.pattern(self._factored(), self.J.matrix)
        return Bordered(pattern, values, self.H.U, self.H.weights)

    def _factored(self) -> Any:
        return self.H.matrix

    def dot(self, v: Array) -> Array:
        d, y = v[: self.J.n], v[self.J.n :]
        return np.concatenate([self.H.dot(d) + self.J.transposed @ y, self.J.matrix @ d])

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        return self._matrix.factor(diagonal, scale, pivot, count)


class _Products(_SparseSystem):
    """Projected conjugate gradients. The factors have the rows and the Hessian's diagonal."""

    shows_inertia = False

    def _factored(self) -> Array:
        return np.abs(self.H.matrix.diagonal())

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        precondition, positive = super().factor(diagonal, scale, pivot, count)
        is_variable = np.arange(diagonal.size) < self.J.n

        def product(v: Array) -> Array:
            return (self.dot(v) + diagonal * v) * is_variable

        def solve(b: Array) -> Array:
            # The first solution meets the rows, and all further moves keep to them.
            first = precondition(b)
            left = b * is_variable - product(first)
            return first + conjugate_gradients(product, precondition, left, SOLVED)

        return solve, positive
