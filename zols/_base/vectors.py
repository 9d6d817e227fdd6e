"""Norms, tests and clips of arrays, quick at every size and safe from overflow."""

import math
from typing import Any

import numpy as np

from zols._base.types import Array

# The precision of float64.
EPS = float(np.finfo(float).eps)
# Within this factor of 1, a sum of squares has lost nothing to overflow or underflow.
_SAFE_SQUARE = 1e280
# Up to this many entries, the overhead of a NumPy call outweighs a pass over them.
_SMALL = 4096
# An iteration frees up to twice this many vectors. glibc heeds no block of more entries than this.
_FREED, _LARGEST_BLOCK = 8, 4_000_000


def is_finite(x: Array) -> bool:
    """Tell whether all entries are finite, in one fast pass when they are."""
    return math.isfinite(x.dot(x)) or bool(np.isfinite(x).all())


def norm(x: Array) -> float:
    """Give the Euclidean norm of a flat vector, also where its square is out of range."""
    square = x.dot(x)
    if 1 / _SAFE_SQUARE < square < _SAFE_SQUARE:
        return math.sqrt(square)
    largest = max_norm(x)
    return largest * norm(x / largest) if 0 < largest < math.inf else largest


def max_norm(x: Array) -> float:
    """Give the largest magnitude in a vector."""
    return float(np.maximum.reduce(np.abs(x), None))


def clip(x: Array, lower: Any, upper: Any) -> Array:
    """Clip into a new array. ``np.clip`` saves a pass, but its overhead dominates small ones."""
    if x.size > _SMALL:
        return x.clip(lower, upper)
    clipped = np.maximum(x, lower)
    return np.minimum(clipped, upper, out=clipped)


def keep_heap(n: int) -> None:
    """Keep glibc from giving vectors of this size back to the system after each iteration.

    It keeps twice the largest block that has been freed. Otherwise page faults take half the time.
    """
    np.empty(min(_FREED * n, _LARGEST_BLOCK))
