"""Where the entries of a differenced Jacobian lie, and which columns can move together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.sparsity import colour
from zols._base.types import Array


class Full:
    """Every entry may differ from zero. They are held as the matrix itself."""

    def __init__(self, n: int) -> None:
        # The group of each column, and the columns of each group.
        self.groups = np.arange(n)
        self.members: Sequence[Any] = range(n)

    def entries(self, changes: Array, moved: Array) -> Array:
        """Give them from the change in all rows that each group has made."""
        return changes.T

    def matrix(self, entries: Array) -> Any:
        """Give the Jacobian."""
        return entries

    def spread(self, columns: Array) -> Array:
        """Give each entry the value of its column."""
        return columns

    def summed(self, entries: Array, weights: Array) -> Array:
        """Add up the entries of each column, with a weight for each row."""
        return weights @ entries

    def counts(self, rows: Array) -> Array:
        """Count each column's entries in the marked rows."""
        return np.full(self.groups.size, float(rows.sum()))


class Patterned(Full):
    """Only the entries of a pattern may. Columns that share no row of it move together."""

    def __init__(self, pattern: Any) -> None:
        (self._rows, self._columns), self._shape = pattern.nonzero(), pattern.shape
        self.groups = colour(self._rows, self._columns, self._shape[1])
        self.members = np.split(self.groups.argsort(), np.bincount(self.groups).cumsum()[:-1])

    def entries(self, changes: Array, moved: Array) -> Array:
        return changes[self.groups[self._columns], self._rows] * moved[self._columns]

    def matrix(self, entries: Array) -> Any:
        return sparse.csr_array((entries, (self._rows, self._columns)), self._shape)

    def spread(self, columns: Array) -> Array:
        return columns[self._columns]

    def summed(self, entries: Array, weights: Array) -> Array:
        return np.bincount(self._columns, entries * weights[self._rows], self._shape[1])

    def counts(self, rows: Array) -> Array:
        return self.summed(np.ones(self._rows.size), rows)
