"""Whether a sparse symmetric matrix is cheap to factor, its factorization, and colourings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from zols._base.types import Array
from zols._base.vectors import every, how_many, is_finite

# A factorization of this many operations takes no longer than the calls that set it up.
_OVERHEAD = 2e6
# One of this many takes a small part of a second, which products could not much improve on.
QUICK_WORK = 5e8
# A fill-reducing order needs about this many times less work than the envelope's bound.
_OVERESTIMATE = 10


def gram_is_cheap(rows: Any, work: float) -> bool:
    """Tell whether ``rows.T @ rows``, for a CSR matrix, factors at this work per entry."""
    allowed = work * (rows.nnz + rows.shape[1]) + _OVERHEAD
    if (np.diff(rows.indptr).astype(float) ** 2).sum() > allowed / 10:
        return False
    pattern = sparse.csr_matrix((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    gram = sparse.csr_matrix(pattern.T @ pattern + sparse.identity(rows.shape[1]))
    return envelope_work(gram) <= allowed


def envelope_work(graph: Any) -> float:
    """Bound the operations of a factorization by the envelope of a banded order, without its fill.

    The graph is a symmetric matrix, compressed by rows or columns, with a full diagonal.
    """
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    # Each column costs the square of the number of rows that reach back to it.
    reaching = np.cumsum(np.bincount(first, minlength=place.size) - 1).astype(float)
    return float(reaching.dot(reaching))


def work_of_products(size: int, entries: int) -> float:
    """Give the bound on a factorization's work above which a matrix is better used by products.

    Conjugate gradients need at most one for each unknown.
    """
    return max(QUICK_WORK, _OVERESTIMATE * float(size) * (entries + size))


def sparse_lu(matrix: Any, order: str, threshold: float = 0.0, **tuning: int) -> SuperLU:
    """Factor a sparse symmetric matrix, or raise `LinAlgError`. This is the only call of SuperLU.

    A pivot stays on the diagonal if it is the share ``threshold`` of the largest in its column.
    SuperLU can crash on a structurally singular matrix, which a full diagonal rules out.
    """
    matrix = matrix.tocsc()
    if not (every(matrix.diagonal()) and is_finite(matrix.data)):
        raise np.linalg.LinAlgError("the diagonal has a zero, or an entry is not finite")
    try:
        return splu(matrix, order, threshold, options={"SymmetricMode": not threshold}, **tuning)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None


def positive_pivots(lu: SuperLU) -> int:
    """Count the positive eigenvalues of a matrix that was factored without a threshold.

    At a pivot of zero SuperLU leaves the diagonal all the same, and the signs then say nothing.
    """
    if not every(lu.perm_r == lu.perm_c):
        raise np.linalg.LinAlgError("a pivot is zero")
    return how_many(lu.U.diagonal() > 0)


def factor_definite(matrix: Any) -> Callable[[Array], Array]:
    """Factor a sparse positive definite matrix, and give the function that solves with it."""
    return sparse_lu(matrix, "MMD_AT_PLUS_A").solve


def colour(rows: Array, columns: Array, n: int) -> Array:
    """Give each column the first colour that no other column in any of its rows has."""
    shared = np.bincount(rows)[rows] > 1
    order = np.argsort(columns[shared], kind="stable")
    which, starts = np.unique(columns[shared][order], return_index=True)
    entries, colours = rows[shared][order].tolist(), np.zeros(n, int)
    used, found = [0] * (int(rows.max(initial=0)) + 1), []
    for start, end in zip(starts.tolist(), [*starts[1:].tolist(), len(entries)], strict=False):
        taken, own = 0, entries[start:end]
        for row in own:
            taken |= used[row]
        bit = ~taken & (taken + 1)
        for row in own:
            used[row] |= bit
        found.append(bit.bit_length() - 1)
    colours[which] = found
    return colours
