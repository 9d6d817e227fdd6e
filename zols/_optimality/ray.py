"""F along a straight way that has led to the candidate, however far behind it or ahead."""

import math

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS
from zols._functions.magnitudes import CERTAIN, STRONG
from zols._optimality.face import Face

# F fades, rather than arrives, if this share of its fall is left at this share of the way to where
# it becomes level. A square that arrives has 1e-3 left, and the tail of a narrow peak 1e-12.
_FADED, MOST_OF_THE_WAY = 1e-10, 0.97
# This many bisections find a place within 2%, among thirty orders of magnitude.
_BISECTIONS = 12


class Ray:
    """The way begins at t = 0, and reaches x at t = 1. It remembers its lowest value."""

    def __init__(self, face: Face, x: Array, begin: Array, noise: float) -> None:
        self.face, self.begin, self.way, self.noise = face, begin, x - begin, noise
        self.lowest, self.lowest_at = math.inf, x

    def value(self, t: float) -> float:
        """Give F, or NaN where the ray is not feasible. The part behind x is projected first."""
        x = self.begin + t * self.way
        x = x if t > 1 else self.face.project(x)
        if (value := self.face.value(x)) < self.lowest:
            self.lowest, self.lowest_at = value, x
        return value

    def edge(self, level: float, end: float) -> float:
        """Give the last t at which F is above a level that it keeps at ``t = end``."""
        sized = (self.begin != 0) & (self.way != 0)
        low, high = EPS * np.min(np.abs(self.begin[sized] / self.way[sized]), initial=1.0), end
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if self.value(middle) - level <= self.noise:
                high = middle
            else:
                low = middle
        return float(low)

    def fades(self, level: float, edge: float, height: float) -> bool:
        """Tell whether F has come down to a level from some height, without ever arriving there.

        In floating point every such F becomes level somewhere. It differs from one with a flat
        bottom, such as a squared hinge, in having next to nothing left well before that edge.
        """
        if not STRONG * self.noise < height < math.inf:
            return False
        left = self.value(MOST_OF_THE_WAY * edge) - level
        return left < max(_FADED * height, CERTAIN * self.noise)
