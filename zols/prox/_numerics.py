"""Array routines that several operators share."""

import math

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols.prox._base import Jacobian


def norm(x: Array) -> float:
    """Return the Euclidean norm of all entries, even if their squares overflow or underflow."""
    flat = x.ravel()
    square = float(np.vdot(flat, flat).real)
    if smallest_square(x.dtype) < square < math.inf:
        return math.sqrt(square)
    size = np.abs(flat).astype(float)
    largest = float(size.max(initial=0))
    if not 0 < largest < math.inf:
        return largest
    size /= largest
    return largest * math.sqrt(size @ size)


def smallest_square(dtype: np.dtype) -> float:
    """Give the size above which a sum of squares has lost nothing to underflow."""
    info = np.finfo(dtype)
    return float(info.tiny / info.eps)


def sparse_rows(entries: Array, columns: Array, counts: Array, n: int) -> sparse.csr_array:
    """Build a matrix of n columns whose rows take ``counts`` entries each, in turn."""
    edges = np.concatenate([[0], np.cumsum(counts)])
    return sparse.csr_array((entries, columns, edges), shape=(counts.size, n))


def averaging(levels: Array, columns: Array, signs: Array, n: int) -> Jacobian:
    """Project onto the moves that keep each run of equal ``levels`` tied.

    ``columns`` says which coordinate holds each level; the others do not move.
    """
    starts = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
    counts = np.diff(starts, append=levels.size)
    tied = np.repeat(counts > 1, counts)
    diagonal = np.zeros(n, bool)
    diagonal[columns[~tied]] = True
    counts = counts[counts > 1]
    if counts.size == 0:
        return Jacobian(diagonal)
    return Jacobian(diagonal, sparse_rows(signs[tied], columns[tied], counts, n), 1 / counts)
