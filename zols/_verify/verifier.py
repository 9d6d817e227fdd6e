"""What success means.

In the units that the measured curvature gives to each coordinate:

1. Attempts to lower F by more than its noise fail: by quasi-Newton steps, and along a valley.
2. The residual, less the gradient's error, promises no such fall either, and only a move that is
   negligible beside x and its travel.
3. The gradient's error is small enough to locate x, and the run has not come along a valley so
   narrow that the rounding of x would hide the rest of it.

The gradient must agree with values of f, and no point that the run has seen may be lower.

A caller's tolerance is a second way to pass. It changes nothing when it is not met.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._engines.rule import RESOLUTION
from zols._problem.noise import CERTAIN, exceeds_noise, imprecise, refresh_noise
from zols._problem.problem import Iterate, Problem
from zols._verify.attempt import attempt
from zols._verify.conditions import Conditions
from zols._verify.curvature import Curvature
from zols._verify.diagnosis import bends_down, check_smoothness, gradient_agrees
from zols._verify.divergence import check_minimizer
from zols._verify.residual import optimality
from zols._verify.subgradient import with_best_subgradient
from zols._verify.trail import Trail
from zols._verify.valley import Valley, measure_valley

# A long move along a valley ends a little way up its side. This many steps lead back down.
_DESCENT = 4
# A quadratic model understates what is left where f is flatter than that, as a quartic is.
_SAFETY = 4
# Directions that were not measured may promise this share of a tolerance.
_UNMEASURED = 1e-8


class Verdict(NamedTuple):
    """Whether a point passed; the point to return or to go on from; and the curvature there."""

    passed: bool
    iterate: Iterate
    # Whether that point is certainly lower than the one that was tested, and worth going on from.
    lower: bool = False
    curvature: Curvature | None = None


class Verifier:
    """Tests points of one run. It ends the run itself where it finds a fault in f."""

    def __init__(self, problem: Problem, options: Options, start: Iterate) -> None:
        self.problem, self.f, self.options, self.start = problem, problem.f, options, start
        self.trail = Trail(self.f)

    def within_gtol(self, iterate: Iterate) -> bool:
        """Tell whether the residual is within ``gtol``, and the gradient can be believed."""
        self.f.refine(iterate.point)
        if not optimality(self.problem, iterate, self.options.norm) <= (self.options.gtol or 0.0):
            return False
        if not gradient_agrees(self.problem, iterate, self.start):
            return False
        # No descent has led to a start, so it may be a maximum.
        lowest = self.problem.lowest_seen(iterate) if iterate is self.start else iterate
        return not bends_down(self.f, iterate.point, lowest.point)

    def within_reach(self, iterate: Iterate, fall: float, move: Array) -> bool:
        """Tell whether the measured minimum lies within a fall in F, or a move of x."""
        self.f.refine(iterate.point)
        conditions = Conditions(self.problem, iterate, self.start, self.trail)
        curvature, reach = conditions.curvature, fall + conditions.curvature.squared(move)
        if not (conditions.promise(iterate, -self.f.error) <= reach and conditions.resolved):
            return False
        valley = measure_valley(conditions, iterate, self.trail)
        near = _SAFETY * valley.promise <= fall or (_SAFETY * np.abs(valley.move) < move).all()
        if valley.beyond is not None or not near or valley.unmeasured > _UNMEASURED * reach:
            return False
        lowest = self.problem.lowest_seen(iterate)
        agrees = gradient_agrees(self.problem, iterate, self.start, curvature)
        return agrees and fall + conditions.noise >= iterate.F - lowest.F

    def test(self, iterate: Iterate, thorough: bool) -> Verdict:
        """Apply the three conditions.

        Unless it is ``thorough``, the attempt ends at the first certain fall.
        """
        problem, f = self.problem, self.f
        f.refine(iterate.point)
        refresh_noise(f, iterate.point)
        conditions = Conditions(problem, iterate, self.start, self.trail)
        curvature = conditions.curvature
        if not np.isfinite(curvature.diagonal).all():
            return Verdict(False, iterate)
        if imprecise(f, f.value(iterate.point)):
            conditions.measure_error(iterate)
        point = self._attempt(conditions, thorough)
        if conditions.fell(point):
            return Verdict(False, point, True, curvature)
        noise = conditions.noise
        point = self._explain(conditions, point)
        if conditions.excess(point) > 1 or not conditions.located(point):
            check_minimizer(problem, self.start, point, conditions.noise)
            return Verdict(False, point, False, curvature)
        valley = measure_valley(conditions, point, self.trail)
        # F rises on every ray from a point that a slope has led into a measured bowl.
        if not (valley.enclosed and 0 < valley.promise <= noise and conditions.pinned(valley.move)):
            check_minimizer(problem, self.start, point, conditions.noise)
        if lower := next(filter(conditions.fell, self._along(valley, conditions, point)), None):
            return Verdict(False, lower, True, curvature)
        lowest = problem.lowest_seen(point)
        # The least of many values lies further out in the noise than one would.
        fall = (point.F - lowest.F) / CERTAIN
        if fall > conditions.noise and exceeds_noise(f, point.point, fall):
            return Verdict(False, lowest, True, curvature)
        # Where directions are left unmeasured, the run's own pace tells more than a few probes.
        level = (
            valley.unmeasured <= conditions.exhausted
            or self.trail.recent_fall() <= RESOLUTION * noise
        )
        return Verdict(conditions.resolved and level, point, False, curvature)

    def _attempt(self, conditions: Conditions, thorough: bool) -> Iterate:
        """Give the lowest point if F fell; otherwise the first to pass, or the nearest to that.

        A point that passes so near that the measurements hold for it becomes the one under test.
        """
        at, curvature = conditions.at, conditions.curvature
        lowest = closest = at
        if (least := conditions.excess(at)) <= 1:
            return at
        pairs = self.trail.directions(at.point, curvature.diagonal, conditions.sizes)
        for new in attempt(self.problem, self.options, at, curvature, pairs):
            self.trail.points.append(new.point)
            lowest, excess = new if new.F < lowest.F else lowest, conditions.excess(new)
            if excess < least:
                closest, least = new, excess
            if (covered := conditions.covers(lowest)) and excess <= 1:
                conditions.at = new
                return new
            if excess <= 1 or not (thorough or covered or not conditions.fell(lowest)):
                break
        return lowest if conditions.fell(lowest) else closest

    def _along(self, valley: Valley, conditions: Conditions, point: Iterate) -> Iterator[Iterate]:
        problem, f, curvature = self.problem, self.f, conditions.curvature
        for far in valley.points(problem, point, conditions.noise):
            yield far
            if is_finite(f.gradient(far.point)):
                # The noise up there, if the steps measure it, is not the noise down here.
                measured = f.measured_noise, f.measured_at, f.error
                *_, last = far, *islice(attempt(problem, self.options, far, curvature), _DESCENT)
                f.measured_noise, f.measured_at, f.error = measured
                yield last

    def _explain(self, conditions: Conditions, point: Iterate) -> Iterate:
        """F did not fall: rule out faults of f, and look for errors that explain the residual."""
        problem, f, at, curvature = self.problem, self.f, conditions.at, conditions.curvature
        for other in (at, point):
            if conditions.excess(point) > 1:
                other = with_best_subgradient(problem, other, curvature.diagonal)
                point = min(point, other, key=conditions.excess)
        if not gradient_agrees(problem, at, self.start, curvature):
            check_minimizer(problem, self.start, point, conditions.noise)
            raise Stop(Ending.WRONG_GRADIENT)
        if conditions.rough(point):
            check_minimizer(problem, self.start, point, conditions.noise)
            check_smoothness(problem, point, curvature)
        if conditions.excess(point) > 1 and not f.differenced:
            conditions.measure_error(point)
        return point
