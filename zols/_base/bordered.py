"""Factors a sparse symmetric matrix with a border: a few rows and columns that are dense.

SuperLU takes the sparse part, in an order that is found once for each pattern, and LAPACK the
Schur complement. So a dense row or column costs one more solve, and fills nothing in.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU

from zols._base.assembly import with_values
from zols._base.entries import Entries
from zols._base.krylov import Solver
from zols._base.lazy import lazy
from zols._base.sparsity import envelope_work, positive_pivots, sparse_lu, work_of_products
from zols._base.types import Array
from zols._base.vectors import every, how_many

# A row is dense if it has this many times the root of the size in entries, as in COLAMD.
_DENSE_ROW = 10
# With pivoting, a diagonal pivot is kept if it is this share of the largest in its column.
_THRESHOLD = 0.01


class Pattern:
    """Where the entries of a symmetric matrix lie. Both triangles are listed."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.rows, self.columns, self.size = rows, columns, size
        self.dense = np.bincount(rows, minlength=size) > min(_DENSE_ROW * math.sqrt(size), size / 4)
        self.inner = size - int(self.dense.sum())
        self._in_core = np.flatnonzero(~(self.dense[rows] | self.dense[columns]))
        self._in_border = np.flatnonzero(self.dense[columns])
        self._arranged = False

    def _graph(self) -> sparse.csc_matrix:
        """Give a definite matrix with the pattern of the sparse part."""
        place, own, n = np.cumsum(~self.dense) - 1, self._in_core, self.inner
        ends = (np.append(place[each[own]], np.arange(n)) for each in (self.rows, self.columns))
        entries = np.append(np.ones(own.size), np.full(n, own.size + 1.0))
        return sparse.csc_matrix((entries, tuple(ends)), (n, n))

    @lazy
    def work(self) -> float:
        """A bound on the operations of a factorization."""
        inner = envelope_work(self._graph()) if self.inner else 0.0
        return inner + self.size * float(self.size - self.inner) ** 2

    def _arrange(self) -> None:
        n, core = self.inner, np.flatnonzero(~self.dense)
        if self._in_core.size:
            core = core[np.argsort(_lu(self._graph(), "MMD_AT_PLUS_A").perm_c)]
        self.order = np.append(core, np.flatnonzero(self.dense))
        place = self.place = np.empty(self.size, np.int64)
        place[self.order] = np.arange(self.size)
        row, column = place[self.rows], place[self.columns]
        keys = np.append(column[self._in_core] * n + row[self._in_core], np.arange(n) * (n + 1))
        keys, slots = np.unique(keys, return_inverse=True)
        self._slots, self.diagonal = np.split(slots, [self._in_core.size])
        self.across, self.indices = (each.astype(np.int32) for each in np.divmod(keys, n or 1))
        starts = np.searchsorted(self.across, np.arange(n + 1)).astype(np.int32)
        self.template = sparse.csc_matrix((np.zeros(keys.size), self.indices, starts), (n, n))
        self.template.has_canonical_format = True
        self._border_slots = (column[self._in_border] - n) * self.size + row[self._in_border]
        self._arranged = True

    def fill(self, values: Array) -> tuple[Array, Array]:
        """Give the entries of the sparse part by columns, and the dense columns."""
        if not self._arranged:
            self._arrange()
        core = np.bincount(self._slots, values[self._in_core], self.indices.size)
        count = self.size * (self.size - self.inner)
        border = np.bincount(self._border_slots, values[self._in_border], count)
        return core.astype(float, copy=False), border.reshape(-1, self.size).T


class FillIn:
    """Follows the Hessians of one run. It orders a pattern again only when that has grown."""

    def __init__(self) -> None:
        self._entries, self._costly = 0, False

    def is_costly(self, matrix: Any) -> bool:
        """Tell whether a matrix is sparse, and its products cost less than its factors."""
        n = matrix.shape[0]
        if not sparse.issparse(matrix) or n**3 <= (allowed := work_of_products(n, matrix.nnz)):
            return False
        if matrix.nnz > self._entries:
            rows, columns, *_ = Entries.of(matrix + matrix.T)
            self._entries, self._costly = matrix.nnz, Pattern(rows, columns, n).work > allowed
        return self._costly


class Bordered:
    """A matrix of a pattern plus ``U @ diag(weights) @ U.T``. Its diagonal is added later."""

    def __init__(self, pattern: Pattern, values: Array, U: Array, weights: Array) -> None:
        self.pattern, self._weights = pattern, weights
        self._core, border = pattern.fill(values)
        if weights.size:
            # Each term of low rank is a further dense column, and adds a known sign.
            tall = np.zeros((pattern.size, weights.size))
            tall[: len(U)] = U
            border = np.hstack([border, tall[pattern.order]])
        self._side, corner = border[: pattern.inner], border[pattern.inner :]
        self._corner = np.zeros((border.shape[1],) * 2)
        self._corner[: len(corner)], self._corner[:, : len(corner)] = corner, corner.T

    def factor(self, diagonal: Array, scale: Array, pivot: bool, count: bool) -> tuple[Solver, int]:
        """Factor with a diagonal added. Without ``pivot``, it can count positive eigenvalues.

        ``scale`` makes the rows alike, which pivoting needs.
        """
        p, side, n = self.pattern, self._side, self.pattern.inner
        diagonal, scale, data = diagonal[p.order], scale[p.order], self._core.copy()
        data[p.diagonal] += diagonal[:n]
        inner, positive = _sparse_factors(p, data, scale[:n], pivot, count)
        outer, solved, padding = None, side, np.zeros(self._weights.size)
        if side.shape[1]:
            solved = inner(side)
            schur = self._corner - side.T @ solved
            schur.flat[:: len(schur) + 1] += np.append(diagonal[n:], -1 / self._weights)
            spread = np.append(scale[n:], np.sqrt(np.abs(self._weights)))
            outer, more = dense_factors(schur, spread, count)
            positive += more - int((self._weights < 0).sum())

        def solve(b: Array) -> Array:
            b = b[p.order]
            top = inner(b[:n])
            if outer is not None:
                bottom = outer(np.concatenate([b[n:], padding]) - b[:n].dot(solved))
                top = np.concatenate([top - solved.dot(bottom), bottom])
            return top[p.place]

        return solve, positive


def _lu(matrix: sparse.csc_matrix, order: str, threshold: float = 0.0) -> SuperLU:
    return sparse_lu(matrix, order, threshold, relax=1, panel_size=4)


def _sparse_factors(
    p: Pattern, data: Array, scale: Array, pivot: bool, count: bool
) -> tuple[Solver, int]:
    if data.size == p.inner and every(data):
        return lambda b: (b.T / data).T, int((data > 0).sum())
    if pivot:
        data *= scale[p.indices] * scale[p.across]
    matrix = with_values(p.template, data)
    if pivot:
        lu = _lu(matrix, "COLAMD", _THRESHOLD)
        return lambda b: (scale * lu.solve((scale * b.T).T).T).T, 0
    lu = _lu(matrix, "NATURAL")
    return lu.solve, positive_pivots(lu) if count else 0


def dense_factors(matrix: Array, scale: Array, count: bool) -> tuple[Solver, int]:
    """Factor a dense symmetric matrix, and count its positive eigenvalues if asked."""
    scale = np.minimum(scale, np.abs(matrix.diagonal()) ** -0.5)
    matrix, positive = (matrix * scale).T * scale, 0
    if count:
        blocks, pivots, _ = lapack.dsytrf(matrix)
        # Each block of two rows has one eigenvalue of either sign.
        single = pivots > 0
        positive = how_many(blocks.diagonal()[single] > 0) + how_many(~single) // 2
    lu, pivots, failed = lapack.dgetrf(matrix, True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is singular")
    return lambda b: scale * lapack.dgetrs(lu, pivots, scale * b)[0], positive
