"""The size of a vector, for a step or a probe. Zeros tell of none, and are given that of 1."""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import every, max_norm, norm


def scale_of(v: Array) -> float:
    """Give the largest magnitude."""
    return max_norm(v) or 1.0


def length_of(v: Array) -> float:
    """Give the Euclidean length."""
    return norm(v) or 1.0


def typical_sizes(v: Array) -> Array:
    """Give the size of each entry. A zero takes that of the largest."""
    return np.abs(v) if every(v) else np.where(v, np.abs(v), scale_of(v))
