"""What the run has already measured: the curvature between its last points and a tested one.

A secant counts only as far as it can be trusted. Its error is what values say of the trapezoid
rule, what other secants say of its symmetry, the gradient's own error, and its length beside x.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from zols._base.types import Array
from zols._problem.iterate import Iterate
from zols._problem.noise import CERTAIN
from zols._problem.objective import Objective, Point

# In more dimensions than this, the last steps of a run span too little to repay their algebra.
_MOST_VARIABLES = 50
# A curvature is known if it is this many times its error; and accurate at the second.
_KNOWN, _ACCURATE = 10, 50
# A run that needs many steps can need this share of them to show any fall.
_RECENT = 0.1


class Trail:
    """The last points at which the value and the gradient are known."""

    def __init__(self, f: Objective) -> None:
        n = f.space.size
        self.f, self.points = f, deque[Point](maxlen=2 * n + 4 if n <= _MOST_VARIABLES else 0)
        # F after each iteration.
        self.levels: list[float] = []

    def add(self, iterate: Iterate) -> None:
        """Take note of an iteration."""
        self.points.append(iterate.point)
        self.levels.append(iterate.F)

    def recent_fall(self) -> float:
        """Give the fall in F over the last share of the iterations."""
        recent = self.levels[-1 - int(_RECENT * len(self.levels)) :]
        return recent[0] - recent[-1] if recent else 0.0

    def diagonal(self, at: Point) -> Array | None:
        """Give a lower estimate of the Hessian's diagonal, if there are secants to go by."""
        return np.max(rows, 0) if (rows := [y * y for _, y, _, _ in self._secants(at)]) else None

    def directions(
        self,
        at: Point,
        diagonal: Array,
        sizes: Array,
        free: Array | None = None,
        known: float = _KNOWN,
    ) -> list[Array]:
        """Give conjugate pairs (s, y) with ``<s, y> = 1``, which move ``free`` entries alone."""
        if not self.points:
            return []
        free = np.ones(at.x.size, bool) if free is None else free
        f, unit, noise = self.f, np.sqrt(diagonal), self.f.noise(self.f.value(at))
        extent = math.hypot(*(unit * sizes))
        rounding = CERTAIN * f.gradient_eps * (extent + math.sqrt(abs(f.value(at))))
        S, Y, errors, k = *np.zeros((2, free.sum(), at.x.size)), np.zeros(free.sum()), 0
        for s, y, error, root in self._secants(at):
            if k == len(S):
                break
            if s[~free].any():
                continue
            y *= free
            a, b = Y[:k].dot(s), S[:k].dot(y)
            length = math.sqrt(diagonal.dot(s * s))
            doubt = rounding / root + math.sqrt((error * error * free).dot(1 / diagonal))
            doubt += length * root / extent / max(length, 1) ** 2 if extent else math.inf
            s, y = s - a.dot(S[:k]), y - b.dot(Y[:k])
            doubt = doubt * math.sqrt(diagonal.dot(s * s)) + (a * a).dot(errors[:k])
            doubt += math.sqrt((a - b).dot(a - b))
            # Where the gradient's error could hide a fall, values must look along the direction.
            left, hidden = s.dot(y), np.sum(f.error * np.abs(s)) ** 2 if f.differenced else 0.0
            if left > known * doubt and hidden <= noise * left:
                S[k], Y[k], errors[k] = s / math.sqrt(left), y / math.sqrt(left), doubt / left
                k += 1
        return list(np.stack([S[:k], Y[:k]], 1))

    def measured(self, at: Point, sizes: Array) -> list[Array]:
        """Give the pairs that are accurate enough for the result's inverse Hessian."""
        if (
            at.f is None
            or at.g is None
            or (diagonal := self.diagonal(at)) is None
            or not diagonal.all()
        ):
            return []
        return self.directions(at, diagonal, sizes, known=_ACCURATE)

    def _secants(self, at: Point) -> Iterator[tuple[Array, Array, Array, float]]:
        """Give s, y and the error of y over the root of ``<s, y>``, and that root; latest first."""
        f, g, value = self.f, self.f.recall(at)[0], self.f.value(at)
        for point in reversed(self.points):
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
                yield s / root, y / root, (error + share * np.abs(y)) / root, root
