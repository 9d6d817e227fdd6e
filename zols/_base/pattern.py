"""Finds which entries of the Hessian can differ from zero, from changes in the gradient.

The variables are split into ever smaller blocks. Blocks that no entry of the gradient depends on
together are moved together, so a sparse pattern takes a number of moves that grows as log n.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zols._base.entries import distinct
from zols._base.sparsity import colour
from zols._base.types import Array

# Each block is split into this many.
_SPLIT = 4
# So few variables are moved one by one in any case.
FEW = _SPLIT**2


class Sparsity(NamedTuple):
    """The entries of a symmetric matrix by rows, and which variables can be moved together."""

    rows: Array
    columns: Array
    # The variables whose rows are dense. Each has a colour of its own, and gives its row too.
    dense: Array
    colours: Array

    @classmethod
    def full(cls, free: Array) -> "Sparsity":
        """Give the pattern in which all free variables meet."""
        rows, columns = np.nonzero(np.outer(free, free))
        return cls(rows, columns, free, np.where(free, free.cumsum() - 1, -1))


def find_sparsity(changes: Callable[[Array], Array], free: Array, most: int) -> Sparsity | None:
    """Give the pattern on the free variables, or None if it needs more than ``most`` colours.

    ``changes(moved)`` tells which entries of the gradient change when some variables move.
    """
    n, size, dense = free.size, 1, np.zeros(free.size, bool)
    while size < n:
        size *= _SPLIT
    rows = np.flatnonzero(free)
    blocks, colours, places = np.zeros(rows.size, int), np.zeros(1, int), np.arange(n)
    while size > 1 and rows.size:
        size //= _SPLIT
        count = (n - 1) // size + 1
        labels = colours[places // (size * _SPLIT)] * _SPLIT + places // size % _SPLIT
        labels[dense | ~free] = -1
        felt = np.zeros((_SPLIT * (colours.max() + 1), n), bool)
        for label in np.unique(labels[labels >= 0]):
            felt[label] = changes(labels == label)
        moves = colours[blocks, None] * _SPLIT + np.arange(_SPLIT)
        entry, child = np.nonzero(felt[moves, rows[:, None]])
        rows, blocks = rows[entry], blocks[entry] * _SPLIT + child
        rows, blocks = rows[blocks < count], blocks[blocks < count]
        touched = np.bincount(rows, minlength=n)
        dense |= (touched > most) | ((touched == count) & (count > FEW / 2))
        rows, blocks = rows[~dense[rows]], blocks[~dense[rows]]
        colours = colour(rows, blocks, count)
        if colours.max() + np.count_nonzero(dense) >= most:
            return None
    wide, others = np.flatnonzero(dense), np.flatnonzero(free)
    rows = np.concatenate([rows, others, np.repeat(wide, others.size)])
    columns = np.concatenate([blocks, others, np.tile(others, wide.size)])
    keys = distinct(np.append(rows * n + columns, columns * n + rows))
    rows, columns = np.divmod(keys, n)
    narrow = ~(dense[rows] | dense[columns])
    colours = np.where(free & ~dense, colour(rows[narrow], columns[narrow], n), -1)
    colours[wide] = colours.max() + 1 + np.arange(wide.size)
    return Sparsity(rows, columns, dense, colours)
