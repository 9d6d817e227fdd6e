"""The curvature that a run has already paid for: secants from a point to its last iterates.

A secant counts only as far as it can be trusted. Its error is what values say of the trapezoid
rule, what other secants say of its symmetry, the gradient's own error, and its length beside x.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import norm
from zols._functions.magnitudes import CERTAIN
from zols._functions.objective import Objective, Point

# In more dimensions than this, the last steps of a run span too little to repay their algebra.
_MOST_VARIABLES = 50
# A curvature is known if it is this many times its error.
_KNOWN = 10
# The result's inverse Hessian is right to a few percent if each is this many times its error.
_ACCURATE = 50

Pair = tuple[Array, Array]


class Secants(NamedTuple):
    """Rows of moves s, of changes y of the gradient and of their errors, over ``sqrt(<s, y>)``.

    They hold nothing of f itself, so a result may keep them.
    """

    s: Array
    y: Array
    error: Array
    root: Array
    # At their common point: f and its noise, and the gradient's precision and measured error.
    value: float
    noise: float
    eps: float
    gradient_error: Array | float


def points_to_keep(n: int) -> int:
    """Give the number of last points whose secants may span n variables."""
    return 2 * n + 4 if n <= _MOST_VARIABLES else 0


def secant_diagonal(f: Objective, at: Point, points: Sequence[Point]) -> Array:
    """Give a lower estimate of the Hessian's diagonal. It is zero where no secant tells."""
    return _diagonal(secants_at(f, at, points))


def conjugate_pairs(
    secants: Secants,
    diagonal: Array,
    sizes: Array,
    keeps_to_face: Callable[[Array], bool] | None = None,
    margin: float = _KNOWN,
) -> Iterator[Pair]:
    """Give conjugate pairs (s, y) with ``<s, y> = 1``, from the secants that keep to a face.

    The caller takes no more of them than there are directions.
    """
    if not (extent := norm(np.sqrt(diagonal) * sizes)):
        return
    (moves, changes, error, root, value, noise, eps, gradient_error), n = secants, sizes.size
    rounding = CERTAIN * eps * (extent + math.sqrt(abs(value)))
    lengths = np.sqrt((moves * moves).dot(diagonal))
    doubts = rounding / root + np.sqrt((error * error * (moves != 0)).dot(1 / diagonal))
    doubts += lengths * root / extent / np.maximum(lengths, 1) ** 2
    S, Y, errors, k = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), 0
    for move, change, own in zip(moves, changes, doubts.tolist(), strict=True):
        a, b = Y.dot(move), S.dot(change)
        s, y, asymmetry = move - a.dot(S), change - b.dot(Y), a - b
        left, doubt = s.dot(y), math.sqrt(asymmetry.dot(asymmetry)) + (a * a).dot(errors)
        doubt += own * math.sqrt((s * s).dot(diagonal))
        if not left > margin * doubt or (keeps_to_face and not keeps_to_face(move)):
            continue
        # Where the gradient's error could hide a fall, values must look along the direction.
        if (gradient_error * np.abs(s)).sum() ** 2 <= noise * left:
            scale = 1 / math.sqrt(left)
            S[k], Y[k], errors[k] = s * scale, y * scale, doubt / left
            yield S[k], Y[k]
            k += 1


def accurate_pairs(secants: Secants, sizes: Array) -> tuple[Pair, ...]:
    """Give the pairs that are accurate enough for the result's inverse Hessian."""
    if not (diagonal := _diagonal(secants)).all():
        return ()
    return tuple(islice(conjugate_pairs(secants, diagonal, sizes, margin=_ACCURATE), sizes.size))


def _diagonal(secants: Secants) -> Array:
    return (secants.y**2).max(0, initial=0.0)


def secants_at(f: Objective, at: Point, points: Sequence[Point]) -> Secants:
    """Give the secants that values bear out, the latest first."""
    known = [at, *(point for point in reversed(points) if point.g is not None)]
    (gradients, error), value = f.recall(known), f.value(at)
    s, y = np.array([point.x for point in known]) - at.x, gradients - gradients[0]
    energy, values = (s * y).dot(np.ones(at.x.size)), np.array([point.f for point in known], float)
    # A cubic term that the trapezoid rule misses by d changes <s, y> by 6 d.
    defect = np.abs(values - value - s.dot(gradients[0]) - energy / 2) - CERTAIN * f.noise(value)
    # A probe of the test's own is local by its making, and may have no value.
    share = 6 * np.fmax(defect, 0.0) / energy
    kept = ((energy > 0) & (energy < math.inf) & (share < 1 / _KNOWN)).nonzero()[0]
    root, error = np.sqrt(energy[kept]), error + share[:, None] * np.abs(y)
    scale = 1 / root[:, None]
    s, y, error = (each.take(kept, 0) * scale for each in (s, y, error))
    return Secants(s, y, error, root, value, f.noise(value), f.gradient_eps, f.error)
