"""Conjugate gradients, for matrices that are used by their products."""

import math
from collections.abc import Callable

import numpy as np

from zols._base.types import Array

Solver = Callable[[Array], Array]

# An iterative solution takes at most this many steps, and this many for each variable.
_MOST_STEPS, _STEPS_PER_VARIABLE = 200, 2


def most_steps(n: int) -> int:
    """Give the steps that an iterative solution in n variables may take."""
    return _MOST_STEPS + _STEPS_PER_VARIABLE * n


def conjugate_gradients(product: Solver, precondition: Solver, b: Array, forcing: float) -> Array:
    """Solve ``H d = b``, but stop where H bends down, which SciPy's ``cg`` does not."""
    d, r, p = np.zeros(b.size), b, precondition(b)
    square = float(r.dot(p))
    goal = forcing**2 * square
    for _ in range(most_steps(b.size)):
        bend = float(p.dot(image := product(p)))
        if not 0 < abs(bend) < math.inf:
            break
        d += square / abs(bend) * p
        r = r - square / bend * image
        square, before = float(r.dot(z := precondition(r))), square
        if bend < 0 or square <= goal:
            break
        p = z + square / before * p
    return d
