"""Where differences sample a function within the bounds, and the parabola through the samples."""

import numpy as np

from zols._base.types import Array

# The textbook's step for each scheme is the size of x times eps to this power.
POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1}
# A step is at least this many roundings of x.
FINEST = 4


def single_offset(h: Array, below: Array, above: Array) -> Array:
    """Give the offset of one sample, for steps h and this much room on either side."""
    forwards = above >= np.minimum(h + h, below)
    return np.where(forwards, np.minimum(h, above), -np.minimum(h, below))


def pair_offsets(h: Array, below: Array, above: Array, far: bool) -> tuple[Array, Array]:
    """Give those of two samples: on both sides where there is room, and otherwise on one.

    A ``far`` pair reaches twice as far, and shares a sample with the near one.
    """
    twice = h + h
    forwards, central = above >= np.minimum(twice, below), np.minimum(below, above) >= h
    half = np.where(forwards, above, below) / 2
    if far:
        first = np.copysign(np.minimum(np.where(central, h, twice), half), forwards - 0.5)
        return first, first + first
    first = np.copysign(np.where(central, h, np.minimum(h, half)), forwards - 0.5)
    return first, np.where(central, -first, first + first)


def through(a: Array, change: Array, b: Array, other: Array) -> tuple[Array, Array, Array]:
    """Give an offset, the change there and the curvature, from the changes at offsets a and b."""
    curvature = 2 * (other / b - change / a) / (b - a)
    # Rounding may have merged two of the three points.
    merged = a * (b - a) == 0
    return np.where(merged, b, a), np.where(merged, other, change), np.where(merged, 0, curvature)
