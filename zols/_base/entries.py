"""A matrix as a list of its entries, which costs next to nothing to build at any size."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols._base.vectors import how_many


class Entries(NamedTuple):
    """Entries in the same place add up."""

    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Any) -> "Entries":
        """List an array's entries that are not zero, or those that a sparse matrix stores.

        A vector stands for a diagonal.
        """
        if matrix.ndim == 1:
            return cls.selection(np.arange(matrix.size), matrix.size, matrix)
        if isinstance(matrix, np.ndarray):
            rows, columns = matrix.nonzero()
            return cls(rows, columns, matrix[rows, columns], (len(matrix), matrix.shape[1]))
        matrix = matrix.tocsr()
        rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
        return cls(rows, matrix.indices, matrix.data, matrix.shape)

    @classmethod
    def selection(cls, index: Array, n: int, value: Any = 1.0) -> "Entries":
        """Give the matrix that picks some of n entries, and multiplies them by a value."""
        return cls(np.arange(index.size), index, np.zeros(index.size) + value, (index.size, n))

    @classmethod
    def zeros(cls, m: int, n: int) -> "Entries":
        """Give a matrix without entries."""
        nowhere = np.zeros(0, int)
        return cls(nowhere, nowhere, np.zeros(0), (m, n))

    @classmethod
    def placed(cls, blocks: Sequence[tuple["Entries", int, int]], m: int, n: int) -> "Entries":
        """Put together blocks, each with the row and the column at which it begins."""
        rows = np.concatenate([each.rows + top for each, top, _ in blocks])
        columns = np.concatenate([each.columns + left for each, _, left in blocks])
        return cls(rows, columns, np.concatenate([each.values for each, _, _ in blocks]), (m, n))

    @property
    def T(self) -> "Entries":
        """The transpose."""
        return Entries(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))

    def dot(self, v: Array) -> Array:
        """Multiply a vector."""
        return sums(self.rows, self.values * v[self.columns], self.shape[0])

    def pull(self, y: Array) -> Array:
        """Multiply a vector by the transpose."""
        return sums(self.columns, self.values * y[self.rows], self.shape[1])

    def of_rows(self, marked: Array) -> "Entries":
        """Give the rows that are marked."""
        kept, places = marked[self.rows], marked.cumsum() - 1
        shape = how_many(marked), self.shape[1]
        return Entries(places[self.rows[kept]], self.columns[kept], self.values[kept], shape)

    def of_columns(self, start: int, stop: int) -> "Entries":
        """Give a range of columns."""
        kept, shape = (start <= self.columns) & (self.columns < stop), (self.shape[0], stop - start)
        return Entries(self.rows[kept], self.columns[kept] - start, self.values[kept], shape)

    def toarray(self) -> Array:
        """Give it as an array."""
        m, n = self.shape
        return sums(self.rows * n + self.columns, self.values, m * n).reshape(m, n)

    def tocsr(self) -> sparse.csr_array:
        """Give it as a sparse matrix."""
        return sparse.csr_array((self.values, (self.rows, self.columns)), self.shape)


def sums(labels: Array, values: Array, count: int) -> Array:
    """Add up the values of each label."""
    # Without any labels, NumPy gives integers.
    return np.bincount(labels, values, count).astype(float, copy=False)


def distinct(keys: Array) -> Array:
    """Give places in order, each once. `np.unique` hashes them, which takes ten times as long."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]
