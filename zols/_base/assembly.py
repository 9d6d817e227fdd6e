"""Sparse matrices that keep their pattern and change their values.

SciPy checks the pattern of each new sparse matrix, which at a few thousand entries takes as long as
ten products with it. Here a pattern is analysed once, and its matrices share it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from zols._base.entries import Entries, distinct, sums
from zols._base.types import Array
from zols._base.vectors import every


def with_values(matrix: Any, values: Array) -> Any:
    """Give a compressed matrix with the pattern of another."""
    # This is `copy.copy`, in a quarter of its time.
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=values)
    return other


def entrywise(function: np.ufunc, matrix: Any) -> Any:
    """Apply a function to each entry of an array, or of a compressed matrix without duplicates."""
    if isinstance(matrix, np.ndarray):
        return function(matrix)
    return with_values(matrix, function(matrix.data))


def dense(matrix: Any) -> Array:
    """Give an array, a sparse matrix or an operator as an array, by its columns."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray() if sparse.issparse(matrix) else matrix @ np.eye(matrix.shape[1])


def own_csr(matrix: Any) -> sparse.csr_array:
    """Copy a user's sparse matrix into one of floats, by rows, without duplicates."""
    if type(matrix) is sparse.csr_array:
        own = with_values(matrix, matrix.data.astype(float))
        own.indices, own.indptr = matrix.indices.copy(), matrix.indptr.copy()
    else:
        own = sparse.csr_array(matrix, dtype=float, copy=True)
    own.sum_duplicates()
    return own


class Assembly:
    """Adds up entries into matrices of one shape. Its pattern holds all places that it has seen."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        # The places, numbered by rows; and the one that each of the last entries went to.
        self._places = self._slots = np.zeros(0, int)
        self._template = sparse.csr_array(shape)

    def matrix(self, entries: Entries) -> sparse.csr_array:
        """Give the sum of the entries. Matrices of one pattern share their ``indices``."""
        places = entries.rows.astype(np.int64) * self.shape[1] + entries.columns
        if places.size != self._slots.size or not every(self._places[self._slots] == places):
            self._analyse(places)
        return with_values(self._template, sums(self._slots, entries.values, self._places.size))

    def _analyse(self, places: Array) -> None:
        self._slots = self._places.searchsorted(places)
        if every(np.append(self._places, -1)[self._slots] == places):
            return
        self._places = distinct(np.append(self._places, places))
        self._slots, (m, n) = self._places.searchsorted(places), self.shape
        starts = self._places.searchsorted(np.arange(m + 1) * n)
        index = (each.astype(np.int32) for each in (self._places % n, starts))
        self._template = sparse.csr_array(
            (np.broadcast_to(0.0, self._places.shape), *index), (m, n)
        )
