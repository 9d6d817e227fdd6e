"""The thresholding steps that several operators share."""

from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.vectors import clip


def soft_threshold(v: Array, amount: Any) -> Array:
    """Shrink each magnitude by ``amount``, to exactly zero if it is smaller."""
    if v.dtype.kind == "c":
        size = np.abs(v)
        return with_magnitude(v, size, np.maximum(size - amount, 0))
    removed = clip(v, -amount, amount)
    return np.subtract(v, removed, out=removed)


def with_magnitude(v: Array, old: Array, new: Array) -> Array:
    """Keep the signs or phases of v, whose magnitudes are ``old``, and give it ``new`` ones."""
    if v.dtype.kind == "c":
        # Dividing first cannot underflow, and dividing the parts cannot overflow.
        old = np.where(old > 0, old, 1)
        result = np.empty_like(v)
        result.real, result.imag = v.real / old * new, v.imag / old * new
        return result
    result = np.copysign(new, v)
    # Adding zero turns -0.0 into 0.0.
    result += 0.0
    return result


def cap(v: Array, level: Any) -> Array:
    """Lower each magnitude to ``level`` at most."""
    if v.dtype.kind == "c":
        size = np.abs(v)
        return with_magnitude(v, size, np.minimum(size, level))
    return clip(v, -level, level)


def onto_simplex(v: Array, total: float) -> Array:
    """Project onto the non-negative arrays that sum to ``total``."""
    # Measuring from the largest entry keeps a huge one from swallowing the total.
    shifted = np.subtract(v, v.max(), dtype=float)
    level, candidates = water_level(shifted, total)
    shifted -= level
    np.maximum(shifted, 0, out=shifted)
    # The rounding error of the level enters the sum once for each positive entry.
    if candidates > 256 and abs((reached := shifted.sum()) - total) > 1e-12 * total:
        shifted *= total / reached
    return shifted


def water_level(shifted: Array, total: float) -> tuple[float, int]:
    """Find the level above which an array with maximum 0 holds ``total``, or else NaN.

    The second result is a bound on the number of entries above that level.
    """
    top, before = shifted[shifted >= -total], np.inf
    if top.size == 0:
        return np.nan, 0
    # Sharing the total among all candidates gives too low a level: those below it need no sort.
    while 1000 < top.size < 0.8 * before:
        top, before = top[top >= (top.sum() - total) / top.size], top.size
    top = np.sort(top)[::-1]
    return ((top.cumsum() - total) / np.arange(1, top.size + 1)).max(), top.size
