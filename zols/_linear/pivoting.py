"""The exact minimum of a quadratic plus an elastic net within a box, by an active-set method.

A face says which entries are free to move, and on which side of zero. A pivot frees entries that
are pulled away, solves the face's equations, and holds entries that left it. The first pivots
change many entries at once, which from a good guess ends in one or two, but can cycle. The later
ones change one, and always lower the objective.
"""

from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._linear.gram import Hessian, rounding_of_gradient
from zols._linear.net import Net

# The pivots that change many entries; and all that are allowed, before the caller tries otherwise.
BOLD, PIVOTS = 8, 24


class Minimum(NamedTuple):
    """The point, the subgradient of h that cancels the quadratic's gradient, and the last face."""

    x: Array
    subgradient: Array
    free: Array
    pivots: int


def pivot(hessian: Hessian, origin: Array, slope: Array, net: Net, start: Array) -> Minimum | None:
    """Minimize from a start in the box. The quadratic has the gradient ``slope`` at ``origin``."""
    x, solved = start, False
    for pivots in range(PIVOTS):
        gradient = slope + hessian.matrix.dot(x - origin)
        left, right = net.slopes(x)
        subgradient, free = np.minimum(np.maximum(-gradient, left), right), left == right
        residual = gradient + subgradient
        # Where entries have just been stopped, the others' pull says little until the next solve.
        if solved or not pivots:
            pull = np.where(free, 0.0, np.abs(residual))
            pulled = pull > rounding_of_gradient(x, hessian.stiffest)
            if solved and not np.count_nonzero(pulled):
                return Minimum(x, subgradient, free, pivots)
            free[pulled if pivots < BOLD else pull.argmax()] = True
        target = x.copy()
        if (index := free.nonzero()[0]).size:
            if (move := hessian.solve_on(index, net.l2, residual)) is None:
                return None
            target[index] -= move
        # An entry that leaves zero takes the side to which it is pulled.
        side = np.sign(np.where(x == 0, -residual, x)) * net.l1
        stopped = net.confine(np.where(side * target < 0, 0.0, target))
        solved = not np.count_nonzero(stopped != target)
        x = stopped if solved or pivots < BOLD else net.confine(_to_first_stop(x, target, stopped))
    return None


def _to_first_stop(x: Array, target: Array, stopped: Array) -> Array:
    """Go towards a target until the first entry is stopped."""
    shares = np.where(stopped == target, 1.0, (stopped - x) / (target - x))
    share = shares.min()
    return np.where(shares == share, stopped, x + share * (target - x))
