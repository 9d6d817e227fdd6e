"""The size of each variable, of which a difference step is a share.

It is that of the start. But an answer that serves as a start has roundings in the place of zeros,
and steps in proportion to those would change nothing. A variable in tiny units looks the same, so
the function is asked.
"""

from collections.abc import Callable

import numpy as np

from zols._base.types import Array
from zols._base.vectors import largest, some
from zols._derivatives.noise import CERTAIN
from zols._derivatives.stencil import single_offset
from zols._functions.sizes import typical_sizes
from zols._functions.space import Space


class Sizes:
    """The sizes for the differences of one function."""

    def __init__(self, space: Space) -> None:
        self.space, self.typical = space, typical_sizes(space.start)
        # The move that would change the function by its whole size, where that is known.
        self.reach: Array | float = np.inf
        # The entries whose whole size is below the step of the largest, until they are settled.
        slight = self.typical < space.eps**0.5 * largest(self.typical)
        self.doubtful = slight if some(slight) else None

    def at(self, x: Array) -> Array:
        """Give them at a point."""
        return np.maximum(np.abs(x), np.fmin(self.typical, self.reach))

    def settle(self, x: Array, effects: Callable[[Array, Array], Array]) -> None:
        """Size like a zero each doubtful entry that the function feels only on a far longer move.

        ``effects(moved, offsets)`` gives the relative change that each marked entry makes alone.
        """
        (lower, upper), eps, size = self.space.limits, self.space.eps, largest(self.typical)
        room, zeros, self.doubtful = (x - lower, upper - x), self.doubtful & (lower < upper), None
        zeros &= effects(zeros, single_offset(self.typical, *room)) <= eps**0.5
        longer = np.full(x.size, eps**0.25 * size)
        zeros &= effects(zeros, single_offset(longer, *room)) > CERTAIN * eps
        self.typical = np.where(zeros, size, self.typical)
