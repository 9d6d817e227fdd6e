"""Norms, tests and clips of arrays, quick at every size and safe from overflow.

On a small array, a reduction such as ``max`` or ``any`` takes as long as four sums, and ``@`` as
three. So code that runs in every iteration uses these functions, and ``dot``.
"""

import math
from collections.abc import Callable
from functools import lru_cache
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
    size = max_norm(x)
    return size * norm(x / size) if 0 < size < math.inf else size


def max_norm(x: Array) -> float:
    """Give the largest magnitude in a vector."""
    sizes = np.abs(x)
    return float(sizes.item(sizes.argmax()))


def largest(x: Array, least: float = -math.inf) -> float:
    """Give ``x.max(initial=least)``."""
    return max(x.item(x.argmax()), least) if x.size else least


# The number of entries that are not zero. As a truth value it stands for ``x.any()``.
how_many: Callable[[Any], int] = np.count_nonzero
some = how_many


def every(x: Array) -> bool:
    """Give ``x.all()``."""
    return np.count_nonzero(x) == x.size


def median(x: Array) -> float:
    """Give the median of a vector, or 0 if it is empty."""
    ordered, n = np.sort(x), x.size
    return (ordered.item(n // 2) + ordered.item((n - 1) // 2)) / 2 if n else 0.0


def scattered(n: int, seed: int = 0) -> Array:
    """Give random signs, times sizes between 1/2 and 1. A seed always gives the same ones."""
    return _kept_draw(seed)[:n] if n <= _SMALL else _draw(n, seed)


def _draw(n: int, seed: int) -> Array:
    draw = np.random.default_rng(seed).uniform(-0.5, 0.5, n)
    draw += np.copysign(0.5, draw)
    draw.flags.writeable = False
    return draw


@lru_cache
def _kept_draw(seed: int) -> Array:
    return _draw(_SMALL, seed)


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
