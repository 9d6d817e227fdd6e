"""The size of each variable, of which a difference step is a share.

It is that of the start. But an answer that serves as a start has roundings in the place of zeros,
and steps in proportion to those would change nothing. A variable in tiny units looks the same, so
the function is asked.
"""

from collections.abc import Callable

import numpy as np

from zols._base.types import Array
from zols._base.vectors import largest, some
from zols._derivatives.stencil import single_offset
from zols._functions.magnitudes import CERTAIN
from zols._functions.sizes import typical_sizes
from zols._functions.space import Space

# Where the fit of the steps can lengthen them later, only what barely differs from zero stands for
# it. A constraint's fit cannot, so there anything does that leaves a forward difference no digit:
# eps to this power.
NO_DIGIT = 0.5


class Sizes:
    """The sizes for the differences of one function."""

    def __init__(self, space: Space, slight: float) -> None:
        """An entry may stand for zero if it and its effect are ``slight``, as a power of eps."""
        self.space, self.typical, self._slight = (
            space,
            typical_sizes(space.start),
            space.eps**slight,
        )
        # The move that would change the function by its whole size, where that is known.
        self.reach: Array | float = np.inf
        # Those entries, until they are settled.
        doubtful = self.typical < self._slight * largest(self.typical)
        self.doubtful = doubtful if some(doubtful) else None

    def at(self, x: Array) -> Array:
        """Give them at a point."""
        return np.maximum(np.abs(x), np.fmin(self.typical, self.reach))

    def settle(self, x: Array, effects: Callable[[Array, Array], Array]) -> None:
        """Size like a zero each doubtful entry that the function feels only on a far longer move.

        ``effects(moved, offsets)`` gives the relative change that each marked entry makes alone.
        """
        (lower, upper), eps, size = self.space.limits, self.space.eps, largest(self.typical)
        room, zeros, self.doubtful = (x - lower, upper - x), self.doubtful & (lower < upper), None
        zeros &= effects(zeros, single_offset(self.typical, *room)) <= self._slight
        longer = np.full(x.size, eps**0.25 * size)
        zeros &= effects(zeros, single_offset(longer, *room)) > CERTAIN * eps
        self.typical = np.where(zeros, size, self.typical)
