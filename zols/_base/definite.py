"""Factors a symmetric matrix, dense or sparse, after a shift that makes it positive definite."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from zols._base.krylov import Solver
from zols._base.sparsity import positive_pivots, sparse_lu
from zols._base.types import Array

# A matrix that is not positive definite gains this share of its diagonal, then this many times more
# until it is, which this many tries cover. It then gains as much again, to keep clear of singular.
_FIRST_SHIFT, _MORE_SHIFT, _SHIFTS = 1e-12, 10.0, 26


def made_positive(H: Any) -> tuple[Any, Solver | None]:
    """Give the symmetric part of H, shifted if it is not positive definite, and its solver."""
    H = (H + H.T) / 2
    if not abs(H).max() < math.inf:
        return H, None
    if solve := definite_solver(H):
        return H, solve
    size = np.abs(H.diagonal())
    size = np.where(size > 0, size, size.max() or abs(H).max() or 1.0)
    shifts, low, high = _FIRST_SHIFT * _MORE_SHIFT ** np.arange(_SHIFTS), -1, _SHIFTS - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (low, middle) if definite_solver(shifted(H, shifts[middle] * size)) else (middle, high)
        )
    H = shifted(H, 2 * shifts[high] * size)
    return H, definite_solver(H)


def shifted(H: Any, diagonal: Array) -> Any:
    """Add a diagonal."""
    return H + (sparse.diags_array(diagonal) if sparse.issparse(H) else np.diag(diagonal))


def definite_solver(H: Any) -> Solver | None:
    """Give the solver of a positive definite matrix, and None for any other."""
    try:
        if not sparse.issparse(H):
            factor = linalg.cho_factor(H, check_finite=False)
            return partial(linalg.cho_solve, factor, check_finite=False)
        lu = sparse_lu(H, "MMD_AT_PLUS_A")
        return lu.solve if positive_pivots(lu) == H.shape[0] else None
    except linalg.LinAlgError:
        return None
