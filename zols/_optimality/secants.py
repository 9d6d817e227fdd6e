"""The curvature that a run has already paid for: secants from a point to its last iterates.

A secant counts only as far as it can be trusted. Its error is what values say of the trapezoid
rule, what other secants say of its symmetry, the gradient's own error, and its length beside x.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._derivatives.noise import CERTAIN
from zols._functions.objective import Objective, Point

# In more dimensions than this, the last steps of a run span too little to repay their algebra.
_MOST_VARIABLES = 50
# A curvature is known if it is this many times its error.
_KNOWN = 10
# The result's inverse Hessian is right to a few percent if each is this many times its error.
_ACCURATE = 50

Pair = tuple[Array, Array]


class _Secant(NamedTuple):
    """A move s, the change y of the gradient, and the error of y, all over ``sqrt(<s, y>)``."""

    s: Array
    y: Array
    error: Array
    root: float


def points_to_keep(n: int) -> int:
    """Give the number of last points whose secants may span n variables."""
    return 2 * n + 4 if n <= _MOST_VARIABLES else 0


def secant_diagonal(f: Objective, at: Point, points: Sequence[Point]) -> Array:
    """Give a lower estimate of the Hessian's diagonal. It is zero where no secant tells."""
    return np.max([np.zeros(at.x.size), *(each.y**2 for each in _secants(f, at, points))], 0)


def conjugate_pairs(
    f: Objective,
    at: Point,
    points: Sequence[Point],
    diagonal: Array,
    sizes: Array,
    keeps_to_face: Callable[[Array], bool] | None = None,
    margin: float = _KNOWN,
) -> Iterator[Pair]:
    """Give conjugate pairs (s, y) with ``<s, y> = 1``, from the secants that keep to a face."""
    if not points:
        return
    noise, extent = f.noise(f.value(at)), math.hypot(*(np.sqrt(diagonal) * sizes))
    rounding = CERTAIN * f.gradient_eps * (extent + math.sqrt(abs(f.value(at))))
    S, Y = np.zeros((2, at.x.size, at.x.size))
    errors, k = np.zeros(at.x.size), 0
    for s, y, error, root in _secants(f, at, points):
        if k == len(S) or not extent:
            break
        if keeps_to_face and not keeps_to_face(s):
            continue
        a, b = Y[:k].dot(s), S[:k].dot(y)
        length = math.sqrt(diagonal.dot(s * s))
        doubt = rounding / root + math.sqrt((error * error * (s != 0)).dot(1 / diagonal))
        doubt += length * root / extent / max(length, 1) ** 2
        s, y = s - a.dot(S[:k]), y - b.dot(Y[:k])
        doubt = doubt * math.sqrt(diagonal.dot(s * s)) + (a * a).dot(errors[:k])
        doubt += math.sqrt((a - b).dot(a - b))
        # Where the gradient's error could hide a fall, values must look along the direction.
        left, hidden = s.dot(y), np.sum(f.error * np.abs(s)) ** 2
        if left > margin * doubt and hidden <= noise * left:
            S[k], Y[k], errors[k] = s / math.sqrt(left), y / math.sqrt(left), doubt / left
            yield S[k], Y[k]
            k += 1


def accurate_pairs(
    f: Objective, at: Point, points: Sequence[Point], sizes: Array
) -> Iterator[Pair]:
    """Give the pairs that are accurate enough for the result's inverse Hessian."""
    if at.f is None or at.g is None:
        return
    if (diagonal := secant_diagonal(f, at, points)).all():
        yield from conjugate_pairs(f, at, points, diagonal, sizes, margin=_ACCURATE)


def _secants(f: Objective, at: Point, points: Sequence[Point]) -> Iterator[_Secant]:
    """Give the secants that values bear out, the latest first."""
    g, value = f.recall(at)[0], f.value(at)
    for point in reversed(points):
        if point.g is None:
            continue
        other, error = f.recall(point)
        s, y = point.x - at.x, other - g
        if not 0 < (energy := float(s.dot(y))) < math.inf:
            continue
        # A cubic term that the trapezoid rule misses by d changes <s, y> by 6 d.
        # A probe of the test's own is local by its making, and may have no value.
        change = energy / 2 if point.f is None else point.f - value - g.dot(s)
        defect = abs(change - energy / 2) - CERTAIN * f.noise(value)
        if (share := 6 * max(defect, 0.0) / energy) * _KNOWN < 1:
            root = math.sqrt(energy)
            yield _Secant(s / root, y / root, (error + share * np.abs(y)) / root, root)
