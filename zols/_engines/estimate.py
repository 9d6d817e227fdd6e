"""Algorithm 2's bound, kept up to date through steps of any kind.

For convex F, ``A * (F(y) - F*) + |z - x*|**2 / 2`` never rises. So the gap at y is at most
``|x0 - x*|**2 / (2 * A)``, and the rate is O(1/k**2) for as long as A grows like k**2.
"""

import math

import numpy as np

from zols._base.types import Array
from zols._base.vectors import norm

# A must reach this share of step * k**2. Algorithm 2's own steps reach a quarter, so they
# catch up in one step, and other steps have room to be uneven.
SCHEDULE = 1 / 16


class Estimate:
    """Nesterov's estimate sequence: the weight A and the point z, after k steps."""

    def __init__(self, x0: Array, rho: float) -> None:
        self.A, self.z, self.k = 0.0, x0.copy(), 0
        self._rho, self._shortest_step = rho, math.inf

    def behind(self) -> bool:
        """Tell whether A falls short of what the bound needs."""
        return not SCHEDULE * (2 - self._rho) * self._shortest_step * self.k**2 <= self.A

    def add_paper_step(self, y: Array, s: Array, step: float, fall: float) -> None:
        """Take in a move s that ended at y and passed the paper's rule."""
        self._shortest_step = min(self._shortest_step, step)
        length = norm(s)
        self.add(y, s * (-1 / step), length / step, fall, self._rho * length * (length / step) / 2)

    def add(self, y: Array, r: Array, length: float, fall: float, slack: float = 0.0) -> None:
        """Take in a point with ``F(u) >= F(y) + <r, u - y> - slack`` for all u.

        ``length`` is the norm of r, and ``fall`` is by how much y lowered the least F so far.
        A gains the largest a for which the move of z by ``-a * r`` keeps the quantity from rising.
        """
        if not 0 < length < math.inf:
            return
        move = self.z - y
        b = (float(r.dot(move)) - slack) / length
        distance = b + math.hypot(b, math.sqrt(2 * self.A * max(fall, 0.0)))
        if distance < math.inf:
            self.A += distance / length
            self.z -= np.multiply(r, distance / length, out=move)
