"""What success means.

With ``gtol``: no entry of the residual exceeds it. Without it, in the units that the measured
curvature gives to each coordinate:

1. An attempt to lower F by more than its noise fails.
2. What exceeds the gradient's error in the residual promises no such fall either, and a move
   that is negligible beside x and its travel.
3. The gradient's error is small enough to locate x.

In both cases the gradient must agree with values of f, and no point seen may be lower.
"""

import math
from typing import NamedTuple

import numpy as np

from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._problem.noise import (
    CERTAIN,
    exceeds_noise,
    imprecise,
    measure_gradient_error,
    refresh_noise,
)
from zols._problem.problem import Iterate, Problem
from zols._verify.attempt import attempt, few_pairs
from zols._verify.curvature import Curvature, measure_curvature
from zols._verify.diagnosis import check_gradient, find_roughness
from zols._verify.divergence import check_minimizer
from zols._verify.residual import gradient_error, optimality, residual
from zols._verify.subgradient import with_best_subgradient
from zols._verify.valley import valley_points

# The promised fall rests on an estimate of the curvature, so it may be this many times the noise.
_DOUBT = 10
# A negligible move is this share of x and its travel, or this many roundings in low precision.
_NEGLIGIBLE, _ROUNDINGS = 1e-9, 100
# The gradient's error may move x by this share: what differences in float32 can reach.
_LOCATED = 1e-3
# No valley is sought behind a residual that promises this share of F, or of its fall if that is
# less: one would need a condition number above 1e16 to hide a millionth of that.
_EXHAUSTED = 1e-22


class Verdict(NamedTuple):
    """Whether a point passed; the point to return or to go on from; and the curvature there."""

    passed: bool
    iterate: Iterate
    # Whether that point is certainly lower than the one that was tested.
    lower: bool = False
    curvature: Curvature | None = None


class Verifier:
    """Tests points of one run. It ends the run itself where it finds a fault in f."""

    def __init__(self, problem: Problem, options: Options, start: Iterate) -> None:
        self.problem, self.f, self.options, self.start = problem, problem.f, options, start

    def within_gtol(self, iterate: Iterate) -> Verdict:
        """Test against the user's tolerance."""
        problem, gtol = self.problem, self.options.gtol or 0.0
        self.f.refine(iterate.point)
        if not optimality(problem, iterate) <= gtol:
            return Verdict(False, iterate)
        check_gradient(problem, iterate.point, self.sizes(iterate))
        return self._unless_above(iterate, problem.noise(iterate))

    def test(self, iterate: Iterate, thorough: bool) -> Verdict:
        """Apply the rule. Unless ``thorough``, the first certain fall ends the attempt."""
        problem, f = self.problem, self.f
        f.refine(iterate.point)
        refresh_noise(f, iterate.point)
        sizes = self.sizes(iterate)
        fall = max(self.start.F - iterate.F, 0.0)
        # F can approach zero for ever. It has arrived within the square of a rounding of its fall.
        floor = (CERTAIN * f.space.eps) ** 2 * fall
        curvature = measure_curvature(problem, iterate.point, sizes, problem.noise(iterate) + floor)
        if not np.isfinite(curvature.diagonal).all():
            return Verdict(False, iterate)
        gauge = _Gauge(problem, iterate, curvature, sizes, floor)
        if imprecise(f, f.value(iterate.point)):
            measure_gradient_error(f, iterate.point, gauge.short_lengths())
        lowest, closest = self._attempt(gauge, thorough)
        if gauge.fell(lowest):
            return Verdict(False, lowest, True, curvature)
        for other in (iterate, closest):
            if gauge.excess(closest) > 1:
                other = with_best_subgradient(problem, other, curvature.diagonal)
                closest = min(closest, other, key=gauge.excess)
        check_minimizer(problem, self.start, closest, noise := gauge.noise)
        check_gradient(problem, iterate.point, sizes, curvature)
        if gauge.rough(closest):
            find_roughness(problem, closest, curvature)
        if gauge.excess(closest) > 1 and not f.differenced:
            measure_gradient_error(f, closest.point, gauge.short_lengths())
        if gauge.excess(closest) > 1 or not gauge.located(closest):
            return Verdict(False, closest, curvature=curvature)
        size = min(abs(iterate.F), fall or math.inf)
        negligible, pairs = _EXHAUSTED * size, few_pairs(sizes.size)
        for new in valley_points(problem, closest, curvature, pairs, negligible, gauge.noise):
            if gauge.fell(new):
                return Verdict(False, new, True, curvature)
        if gauge.noise > CERTAIN * noise:
            check_minimizer(problem, self.start, closest, gauge.noise)
        if self.options.gtol is not None:
            return Verdict(False, closest, curvature=curvature)
        return self._unless_above(closest, gauge.noise)._replace(curvature=curvature)

    def _attempt(self, gauge: "_Gauge", thorough: bool) -> tuple[Iterate, Iterate]:
        """Give the lowest point of the attempt, and the first or else the nearest to pass."""
        lowest = closest = gauge.at
        least = gauge.excess(closest)
        for new in attempt(self.problem, self.options, gauge.at, gauge.curvature):
            lowest = new if new.F < lowest.F else lowest
            if (fell := gauge.fell(lowest)) and not thorough:
                break
            excess = gauge.excess(new)
            if excess < least and least > 1:
                closest, least = new, excess
            if (excess if fell else least) <= 1:
                break
        return lowest, closest

    def _unless_above(self, iterate: Iterate, noise: float) -> Verdict:
        lowest = self.problem.lowest_seen(iterate)
        fall = iterate.F - lowest.F
        if fall > noise and exceeds_noise(self.f, iterate.point, fall):
            return Verdict(False, lowest, True)
        return Verdict(True, iterate)

    def sizes(self, iterate: Iterate) -> Array:
        """Give the size of each coordinate or of its travel, whichever is larger."""
        x = iterate.point.x
        return np.maximum(np.abs(x), np.abs(x - self.start.point.x))


class _Gauge:
    """The three conditions, near one point. All their quantities are in the units of F."""

    def __init__(
        self, problem: Problem, at: Iterate, curvature: Curvature, sizes: Array, floor: float
    ) -> None:
        self.problem, self.f, self.at = problem, problem.f, at
        self.curvature, self.sizes, self.extent = curvature, sizes, curvature.squared(sizes)
        # x is known to a rounding, which F feels to first order
        # through the gradient, and to second order through the curvature.
        eps = CERTAIN * max(self.f.space.eps, self.f.gradient_eps)
        slope = float(np.abs(self.f.gradient(at.point)).dot(np.abs(at.point.x)))
        self._rounding = floor + eps * eps * curvature.squared(at.point.x)
        self._rounding += 0.0 if problem.h.exact else eps * slope

    @property
    def noise(self) -> float:
        """The least fall in F that is certain."""
        return self.problem.noise(self.at) + self._rounding

    def fell(self, lowest: Iterate) -> bool:
        """Tell whether F is certainly lower at a point, also beyond what differences can see."""
        fall = self.at.F - lowest.F
        hidden = self.curvature.fall(self.f.error) if self.f.differenced else 0.0
        return fall > self.noise + min(hidden, _LOCATED**4 * self.extent) and exceeds_noise(
            self.f, self.at.point, fall
        )

    def promise(self, iterate: Iterate, errors: bool = True) -> float:
        """Give the fall that the residual promises, beyond the ``errors`` of the gradient."""
        size, g = residual(self.problem, iterate), np.abs(self.f.gradient(iterate.point))
        if not self.problem.h.exact:
            # The subgradient of h cancels g only up to rounding, which the prox may spread.
            size -= CERTAIN * self.f.gradient_eps * (g if self.problem.h.separable else g.max())
        if errors:
            size -= self.f.error
        return self.curvature.fall(np.maximum(size, 0, out=size))

    def excess(self, iterate: Iterate) -> float:
        """Give the factor by which a residual promises too much."""
        negligible = max(_NEGLIGIBLE, _ROUNDINGS * self.f.gradient_eps) ** 2 * self.extent
        promise, limit = self.promise(iterate), min(_DOUBT * self.noise, negligible)
        return promise / limit if limit and promise < math.inf else math.inf if promise else 0.0

    def rough(self, iterate: Iterate) -> bool:
        """Tell whether the residual or its error promise a fall that the attempt did not find."""
        error = gradient_error(self.problem, iterate, residual(self.problem, iterate))
        if self.f.differenced and self.curvature.fall(error) > _LOCATED * self.noise:
            return True
        return self.promise(iterate, errors=False) > _DOUBT * self.noise

    def located(self, iterate: Iterate) -> bool:
        """Tell whether the gradient's error leaves x well determined."""
        error = gradient_error(self.problem, iterate, residual(self.problem, iterate))
        # An x at zero has no size. It is given that of a local move, and at most 1.
        local = np.minimum(self.curvature.lengths, 1.0)
        return self.curvature.fall(error) <= _LOCATED**2 * self.curvature.squared(
            self.sizes + local
        )

    def short_lengths(self) -> Array:
        """Give the lengths of a move that changes F by about its noise."""
        lengths = self.curvature.lengths
        lengths = lengths * min(math.sqrt(_DOUBT * self.noise / self.curvature.squared(lengths)), 1)
        return lengths if max_norm(lengths) else self.curvature.lengths
