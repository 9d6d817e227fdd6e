"""Where differences sample a function within the bounds, and the parabola through the samples."""

import numpy as np

from zols._base.types import Array

# The textbook's step for each scheme is the size of x times eps to this power.
POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1}
# A step is at least this many roundings of x.
FINEST = 4


def sample_offsets(
    h: Array, below: Array, above: Array, single: Array, far: bool
) -> tuple[Array, Array]:
    """Give the offsets of two samples, for steps h and this much room on either side.

    They lie on both sides where there is room, and otherwise on one. Where ``single``, only the
    first is taken. A ``far`` pair reaches twice as far, and shares a sample with the near one.
    """
    sign = np.where((above >= 2 * h) | (above >= below), 1, -1)
    room, central = np.where(sign > 0, above, below), np.minimum(below, above) >= h
    first = sign * np.minimum(np.where(far & ~central, 2 * h, h), np.where(single, room, room / 2))
    if not far:
        first = np.where(central, sign * h, first)
    return first, np.where(central & (not far), -first, 2 * first)


def through(a: Array, change: Array, b: Array, other: Array) -> tuple[Array, Array, Array]:
    """Give an offset, the change there and the curvature, from the changes at offsets a and b."""
    # Rounding may have merged two of the three points.
    merged = a * (b - a) == 0
    curvature = np.where(merged, 0.0, 2 * (other / b - change / a) / (b - a))
    return np.where(merged, b, a), np.where(merged, other, change), curvature
