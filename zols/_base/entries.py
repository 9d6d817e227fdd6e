"""A matrix as a list of its entries, which costs next to nothing to build at any size."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zols._base.types import Array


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
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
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
        moved = [(each.rows + top, each.columns + left, each.values) for each, top, left in blocks]
        rows, columns, values = map(np.concatenate, zip(*moved, strict=True))
        return cls(rows, columns, values, (m, n))

    def dot(self, v: Array) -> Array:
        """Multiply a vector."""
        return np.bincount(self.rows, self.values * v[self.columns], self.shape[0]) + 0.0

    def pull(self, y: Array) -> Array:
        """Multiply a vector by the transpose."""
        return np.bincount(self.columns, self.values * y[self.rows], self.shape[1]) + 0.0

    def of_rows(self, marked: Array) -> "Entries":
        """Give the rows that are marked."""
        kept, places = marked[self.rows], marked.cumsum() - 1
        shape = int(np.add.reduce(marked)), self.shape[1]
        return Entries(places[self.rows[kept]], self.columns[kept], self.values[kept], shape)

    def of_columns(self, start: int, stop: int) -> "Entries":
        """Give a range of columns."""
        kept, shape = (start <= self.columns) & (self.columns < stop), (self.shape[0], stop - start)
        return Entries(self.rows[kept], self.columns[kept] - start, self.values[kept], shape)

    def toarray(self) -> Array:
        """Give it as an array."""
        m, n = self.shape
        return np.bincount(self.rows * n + self.columns, self.values, m * n).reshape(m, n) + 0.0

    def tocsr(self) -> sparse.csr_array:
        """Give it as a sparse matrix."""
        return sparse.csr_array((self.values, (self.rows, self.columns)), self.shape)


def distinct(keys: Array) -> Array:
    """Give places in order, each once. `np.unique` hashes them, which takes ten times as long."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]
