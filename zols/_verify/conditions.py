"""The conditions of success near one point. All their quantities are in the units of F."""

import math

import numpy as np

from zols._base.types import Array
from zols._problem.noise import CERTAIN, exceeds_noise, gradient_noise
from zols._problem.problem import Iterate, Problem
from zols._verify.curvature import measure_curvature
from zols._verify.residual import gradient_error, residual
from zols._verify.trail import Trail

# The promised fall rests on an estimate of the curvature, so it may be this many times the noise.
_DOUBT = 10
# A negligible move is this share of x and its travel, or this many roundings in low precision.
_NEGLIGIBLE, _ROUNDINGS = 1e-8, 100
# The gradient's error may move x by this share: what differences in float32 can reach.
_LOCATED = 1e-3
# Differences fitted to a smooth f hide a fall below this share of the noise. At a kink they
# hide about the noise itself.
_FITTED = 0.1
# No valley is sought behind a residual that promises this share of F, or of its fall if that is
# less: one would need a condition number above 1e16 to hide a millionth of that.
_EXHAUSTED = 1e-22
# Rounding hides the whole of a valley whose condition number exceeds 1 / eps to this power.
_UNRESOLVED = 1.5


def sizes_of(iterate: Iterate, start: Iterate) -> Array:
    """Give the size of each coordinate or of its travel, whichever is larger."""
    x = iterate.point.x
    return np.maximum(np.abs(x), np.abs(x - start.point.x))


class Conditions:
    """Measures the curvature at a point, and judges that point and others near it."""

    def __init__(self, problem: Problem, at: Iterate, start: Iterate, trail: Trail) -> None:
        self.problem, self.f, self.at = problem, problem.f, at
        x, sizes, fall = at.point.x, sizes_of(at, start), max(start.F - at.F, 0.0)
        # F can approach zero for ever. It has arrived within the square of a rounding of its fall.
        self._floor = (CERTAIN * self.f.space.eps) ** 2 * fall
        curvature = self.curvature = measure_curvature(problem, at.point, sizes, self.noise, trail)
        self.sizes = sizes
        # But a start high up an exponential says nothing of the scale of F down here.
        self._floor = min(self._floor, CERTAIN * self.f.space.eps * curvature.squared(sizes))
        # x is known to a rounding. F feels that through the curvature, and through the slope
        # where a prox has rounded x.
        rounding = max(self.f.space.eps, self.f.gradient_eps)
        eps = CERTAIN * rounding
        self._floor += eps * eps * curvature.squared(x)
        if not problem.h.exact:
            self._floor += eps * float(np.abs(self.f.gradient(at.point)).dot(np.abs(x)))
        # The run's own way shows a condition number: the fall that the curvature would give it,
        # over the true fall. A coordinate counts up to its size, since f may have a pole at zero.
        way = curvature.squared(np.minimum(np.abs(x), np.abs(x - start.point.x)))
        self.resolved = rounding**_UNRESOLVED * way <= fall + self._floor + eps * abs(at.F)
        self._extent = curvature.squared(sizes)
        # An x at zero has no size. It is given that of a local move, and at most 1.
        self._padded_extent = curvature.squared(sizes + np.minimum(curvature.lengths, 1.0))
        self.exhausted = _EXHAUSTED * min(abs(at.F), fall or math.inf)

    @property
    def noise(self) -> float:
        """The least fall in F that is certain."""
        return self.problem.noise(self.at) + self._floor

    def fell(self, other: Iterate) -> bool:
        """Tell whether F is certainly lower at a point, and by more than differences can see."""
        fall = self.at.F - other.F
        hidden = self.curvature.fall(self.f.error) if self.f.differenced else 0.0
        least = self.noise + min(hidden, _LOCATED**4 * self._extent)
        return fall > least and exceeds_noise(self.f, self.at.point, fall)

    def covers(self, other: Iterate) -> bool:
        """Tell whether a point is so near that the curvature and the noise hold there too."""
        near = self.curvature.squared(self.curvature.lengths)
        near = min(near, math.sqrt(self.f.value_eps) * abs(self.at.F))
        move = other.point.x - self.at.point.x
        return max(self.at.F - other.F, self.curvature.squared(move)) <= near

    def excess(self, iterate: Iterate) -> float:
        """Give the factor by which a residual promises too large a fall, or too long a move."""
        negligible = max(_NEGLIGIBLE, _ROUNDINGS * self.f.gradient_eps) ** 2 * self._extent
        promise, limit = self.promise(iterate, self.f.error), min(_DOUBT * self.noise, negligible)
        if promise == 0:
            return 0.0
        return promise / limit if limit and promise < math.inf else math.inf

    def pinned(self, move: Array) -> bool:
        """Tell whether a move is small in every coordinate, however little f feels it."""
        return bool((np.abs(move) <= _LOCATED**2 * self.sizes).all())

    def located(self, iterate: Iterate) -> bool:
        """Tell whether the gradient's error leaves x well determined."""
        return self._hidden(iterate).sum() <= _LOCATED**2 * self._padded_extent

    def rough(self, iterate: Iterate) -> bool:
        """Tell whether the residual or its error promise a fall that steps should have found."""
        if self.f.differenced and self._hidden(iterate).max() > _FITTED * self.noise:
            return True
        return self.promise(iterate, 0.0) > _DOUBT * self.noise

    def measure_error(self, iterate: Iterate) -> None:
        """Measure the gradient's error, by moves that change F by little more than its noise."""
        lengths, unit = self.curvature.lengths, np.sqrt(self.curvature.diagonal)
        squared = self.curvature.squared(lengths)
        share = math.sqrt(_DOUBT * self.noise / squared) if squared else 1.0
        error = gradient_noise(self.f, iterate.point, lengths * share if 0 < share < 1 else lengths)
        # Each entry is a single sample, which may be small by chance. Their median is not.
        self.f.error = CERTAIN * np.maximum(error, np.median(error / unit) * unit)

    def promise(self, iterate: Iterate, error: Array | float) -> float:
        """Give the fall that the residual promises, beyond an error of the gradient."""
        size, h = residual(self.problem, iterate), self.problem.h
        if not h.exact:
            # The subgradient of h cancels g only up to rounding, which the prox may spread.
            g = np.abs(self.f.gradient(iterate.point))
            size -= CERTAIN * self.f.gradient_eps * (g if h.separable else g.max())
        size -= error
        return self.curvature.fall(np.maximum(size, 0, out=size))

    def _hidden(self, iterate: Iterate) -> Array:
        """Give the fall that the gradient's error could hide in each coordinate."""
        size = residual(self.problem, iterate)
        return gradient_error(self.problem, iterate, size) ** 2 / self.curvature.diagonal
