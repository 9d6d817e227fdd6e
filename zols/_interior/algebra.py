"""The two kinds of linear algebra, of which one is chosen for a whole run.

A small problem keeps arrays and calls LAPACK. A large one keeps sparse matrices, analyses their
patterns once, and refills their values. If its Hessian would fill the factors in, that is used by
products instead.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from zols._base.assembly import Assembly, entrywise, with_values
from zols._base.bordered import Bordered, FillIn, Pattern, dense_factors
from zols._base.entries import Entries
from zols._base.krylov import Solver, conjugate_gradients
from zols._base.lazy import lazy
from zols._base.types import Array
from zols._base.vectors import EPS, how_many
from zols._derivatives.curvature import Hessian
from zols._interior.kkt import SOLVED, Rows, System

# Up to this many rows and columns together, dense algebra is faster than sparse.
DENSE = 150


class Algebra:
    """Makes matrices, and the equations that they form."""

    def matrix(self, given: Any) -> Any:
        """Convert an array, a sparse matrix or `Entries`."""
        raise NotImplementedError

    def with_block(self, constant: Any, block: Any, top: int) -> Any:
        """Give the Jacobian: its constant part, with a block in the empty rows from ``top`` on."""
        raise NotImplementedError

    def symmetric_sum(self, parts: Sequence[Any]) -> Any:
        """Give the Hessian: the symmetric part of a sum of arrays and sparse matrices."""
        raise NotImplementedError

    def rows(self, matrix: Any, row: Array, sign: Array) -> Rows:
        """Give a Jacobian with its slacks."""
        raise NotImplementedError

    def system(self, H: Hessian, J: Rows) -> System:
        """Give Newton's equations."""
        raise NotImplementedError

    def rank(self, matrix: Any, rows: Array, columns: Array) -> int:
        """Bound from below the rank of some rows, with the columns in these units."""
        return 0

    def affords(self, J: Rows, work: float) -> bool:
        """Tell whether a factorization takes at most so many operations, with a diagonal H."""
        return float(J.m + J.n) ** 3 <= work


def algebra_for(rows: int, columns: int) -> Algebra:
    """Choose by the size of the Jacobian."""
    return Dense() if rows + columns <= DENSE else Sparse()


class Dense(Algebra):
    """Arrays and LAPACK."""

    def matrix(self, given: Any) -> Array:
        return given if isinstance(given, np.ndarray) else given.toarray()

    def with_block(self, constant: Array, block: Any, top: int) -> Array:
        J, (m, n) = constant.copy(), block.shape
        J[top : top + m, :n] = self.matrix(block)
        return J

    def symmetric_sum(self, parts: Sequence[Any]) -> Array:
        H = sum(map(self.matrix, parts[1:]), self.matrix(parts[0]))
        return (H + H.T) / 2

    def rows(self, matrix: Array, row: Array, sign: Array) -> Rows:
        return _DenseRows(matrix, row, sign)

    def system(self, H: Hessian, J: Rows) -> System:
        return _DenseSystem(H, J)

    def rank(self, matrix: Array, rows: Array, columns: Array) -> int:
        block = matrix[rows] * columns
        lengths = np.sqrt((block * block).sum(1))
        if not (block := block[lengths > 0].T / lengths[lengths > 0]).size:
            return 0
        values = lapack.dgesdd(block, compute_uv=False)[1]
        return how_many(values > values[0] * max(block.shape) * EPS)


class _DenseRows(Rows):
    """Keeps the slacks' columns in one array with the others, so a product is one call."""

    def __init__(self, matrix: Array, row: Array, sign: Array) -> None:
        super().__init__(matrix, row, sign)
        whole = self._whole = np.zeros((self.m, self.n + row.size))
        whole[:, : self.n], whole[row, np.arange(self.n, self.n + row.size)] = matrix, sign
        self._magnitudes = np.abs(whole)

    def dot(self, d: Array) -> Array:
        return self._whole.dot(d)

    def pull(self, y: Array) -> Array:
        return y.dot(self._whole)

    def sizes(self, d: Array) -> Array:
        return self._magnitudes.dot(d)

    def pulled_sizes(self, y: Array) -> Array:
        return y.dot(self._magnitudes)


class _DenseSystem(System):
    def __init__(self, H: Hessian, J: Rows) -> None:
        super().__init__(H, J)
        K = self._matrix = np.zeros((J.n + J.m, J.n + J.m))
        K[: H.size, : H.size] = H.toarray()
        K[J.n :, : J.n], K[: J.n, J.n :] = J.matrix, J.matrix.T

    def dot(self, v: Array) -> Array:
        return self._matrix.dot(v)

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        K = self._matrix.copy()
        K.ravel()[:: diagonal.size + 1] += diagonal
        return dense_factors(K, scale, count)


class Sparse(Algebra):
    """Sparse matrices and SuperLU. A pattern is analysed again only when it gains an entry."""

    def __init__(self) -> None:
        self._assemblies: dict[tuple[str, tuple[int, int]], Assembly] = {}
        self._fill_in = FillIn()
        # The indices of the last Jacobian and of the last equations, with what they have led to.
        self._transposed: tuple[Any, Any] = None, None
        self._pattern: tuple[Any, Any] = None, None

    def matrix(self, given: Any) -> sparse.csr_array:
        return sparse.csr_array(given.tocsr() if isinstance(given, Entries) else given)

    def with_block(self, constant: Any, block: Any, top: int) -> sparse.csr_array:
        blocks = (Entries.of(constant), 0, 0), (Entries.of(block), top, 0)
        return self._assembled("J", Entries.placed(blocks, *constant.shape))

    def symmetric_sum(self, parts: Sequence[Any]) -> sparse.csr_array:
        halves = [(half, 0, 0) for each in map(Entries.of, parts) for half in (each, each.T)]
        H = self._assembled("H", Entries.placed(halves, *parts[0].shape))
        H.data /= 2
        return H

    def rows(self, matrix: Any, row: Array, sign: Array) -> Rows:
        if self._transposed[0] is not matrix.indices:
            self._transposed = matrix.indices, matrix.T
        return _SparseRows(matrix, row, sign, self._transposed[1])

    def system(self, H: Hessian, J: Rows) -> System:
        return (_Products if self._fill_in.is_costly(H.matrix) else _SparseSystem)(H, J, self)

    def affords(self, J: Rows, work: float) -> bool:
        return super().affords(J, work) or self.equations(np.ones(J.n), J.matrix)[0].work <= work

    def equations(self, H: Any, J: Any) -> tuple[Pattern, sparse.csr_array]:
        """Give the pattern that holds ``[[H, J.T], [J, 0]]``, and that matrix in it."""
        (m, n), below = J.shape, Entries.of(J)
        blocks = (Entries.of(H), 0, 0), (below.T, 0, n), (below, n, 0)
        K = self._assembled("K", Entries.placed(blocks, n + m, n + m))
        if self._pattern[0] is not K.indices:
            rows, columns, *_ = Entries.of(K)
            self._pattern = K.indices, Pattern(rows.astype(np.int32), columns, n + m)
        return self._pattern[1], K

    def _assembled(self, name: str, entries: Entries) -> sparse.csr_array:
        if (key := (name, entries.shape)) not in self._assemblies:
            self._assemblies[key] = Assembly(entries.shape)
        return self._assemblies[key].matrix(entries)


class _SparseRows(Rows):
    def __init__(self, matrix: Any, row: Array, sign: Array, transposed: Any) -> None:
        """``transposed`` need only have the pattern of the matrix's transpose."""
        super().__init__(matrix, row, sign)
        self.transposed = with_values(transposed, matrix.data)

    def dot(self, d: Array) -> Array:
        return self.matrix @ d[: self.n] + self.gather(self.sign * d[self.n :])

    def pull(self, y: Array) -> Array:
        return np.concatenate([self.transposed @ y, self.sign * y[self.row]])

    def sizes(self, d: Array) -> Array:
        return self._magnitudes[0] @ d[: self.n] + self.gather(d[self.n :])

    def pulled_sizes(self, y: Array) -> Array:
        return np.concatenate([self._magnitudes[1] @ y, y[self.row]])

    @lazy
    def _magnitudes(self) -> tuple[Any, Any]:
        sizes = entrywise(np.abs, self.matrix)
        return sizes, with_values(self.transposed, sizes.data)


class _SparseSystem(System):
    def __init__(self, H: Hessian, J: Rows, algebra: Sparse) -> None:
        super().__init__(H, J)
        self._algebra = algebra

    @lazy
    def _matrices(self) -> tuple[sparse.csr_array, Bordered]:
        pattern, K = self._algebra.equations(self._factored(), self.J.matrix)
        return K, Bordered(pattern, K.data, self.H.U, self.H.weights)

    def _factored(self) -> Any:
        return self.H.matrix

    def dot(self, v: Array) -> Array:
        return self.H.plus_low_rank(self._matrices[0] @ v, v)

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        return self._matrices[1].factor(diagonal, scale, pivot, count)


class _Products(_SparseSystem):
    """Projected conjugate gradients. The factors have the rows and the Hessian's diagonal."""

    shows_inertia = False

    def _factored(self) -> Array:
        return np.abs(self.H.matrix.diagonal())

    def dot(self, v: Array) -> Array:
        J, n = self.J, self.H.size
        product = np.concatenate([J.pull(v[J.n :])[: J.n], J.matrix @ v[: J.n]])
        product[:n] += self.H.dot(v[:n])
        return product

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
