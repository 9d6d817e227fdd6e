"""What success means.

With ``gtol``: no entry of the residual exceeds it. Without it, in the units that the measured
curvature gives to each coordinate:

1. Attempts to lower F by more than its noise fail: by quasi-Newton steps, and along a valley.
2. The residual, less the gradient's error, promises no such fall either, and only a move that is
   negligible beside x and its travel.
3. The gradient's error is small enough to locate x, and the run has not come along a valley so
   narrow that the rounding of x would hide the rest of it.

In both cases the gradient must agree with values of f, and no point seen may be lower.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from zols._base.options import Options
from zols._base.vectors import is_finite
from zols._problem.noise import CERTAIN, exceeds_noise, imprecise, refresh_noise
from zols._problem.objective import Point
from zols._problem.problem import Iterate, Problem
from zols._verify.attempt import attempt
from zols._verify.conditions import Conditions
from zols._verify.curvature import Curvature
from zols._verify.diagnosis import check_gradient, check_smoothness
from zols._verify.divergence import check_minimizer
from zols._verify.residual import optimality
from zols._verify.subgradient import with_best_subgradient
from zols._verify.valley import valley_points

# A long move along a valley ends a little way up its side. This many steps lead back down.
_DESCENT = 4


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
        # The last point that was found below one that had passed.
        self._undercut: Point | None = None

    def within_gtol(self, iterate: Iterate) -> Verdict:
        """Test against the user's tolerance."""
        self.f.refine(iterate.point)
        if not optimality(self.problem, iterate) <= (self.options.gtol or 0.0):
            return Verdict(False, iterate)
        check_gradient(self.problem, iterate, self.start)
        return self._unless_above(iterate, self.problem.noise(iterate))

    def test(self, iterate: Iterate, thorough: bool) -> Verdict:
        """Apply the three conditions. With a ``gtol`` this only seeks a lower point.

        Unless it is ``thorough``, the attempt ends at the first certain fall.
        """
        problem, f = self.problem, self.f
        f.refine(iterate.point)
        refresh_noise(f, iterate.point)
        conditions = Conditions(problem, iterate, self.start)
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
            return Verdict(False, point, False, curvature)
        if lower := next(filter(conditions.fell, self._along_valley(conditions, point)), None):
            return Verdict(False, lower, True, curvature)
        if conditions.noise > CERTAIN * noise:
            check_minimizer(problem, self.start, point, conditions.noise)
        if self.options.gtol is not None or not conditions.resolved:
            return Verdict(False, point, False, curvature)
        return self._unless_above(point, conditions.noise)._replace(curvature=curvature)

    def _attempt(self, conditions: Conditions, thorough: bool) -> Iterate:
        """Give the lowest point if F fell; otherwise the first to pass, or the nearest to that."""
        lowest = closest = conditions.at
        least = conditions.excess(closest)
        for new in attempt(self.problem, self.options, conditions.at, conditions.curvature):
            lowest = new if new.F < lowest.F else lowest
            if (fell := conditions.fell(lowest)) and not thorough:
                break
            excess = conditions.excess(new)
            if excess < least and least > 1:
                closest, least = new, excess
            if (excess if fell else least) <= 1:
                break
        return lowest if conditions.fell(lowest) else closest

    def _along_valley(self, conditions: Conditions, point: Iterate) -> Iterator[Iterate]:
        problem, f, curvature = self.problem, self.f, conditions.curvature
        for far in valley_points(problem, point, curvature, conditions.exhausted, conditions.noise):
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
        check_minimizer(problem, self.start, point, conditions.noise)
        check_gradient(problem, at, self.start, curvature)
        if conditions.rough(point):
            check_smoothness(problem, point, curvature)
        if conditions.excess(point) > 1 and not f.differenced:
            conditions.measure_error(point)
        return point

    def _unless_above(self, iterate: Iterate, noise: float) -> Verdict:
        lowest = self.problem.lowest_seen(iterate)
        fall = iterate.F - lowest.F
        if fall > noise and exceeds_noise(self.f, iterate.point, fall):
            # Twice in a row, the gradient sees no way down, and probes alone would crawl.
            blind = self.f.claimed and iterate.point is self._undercut
            self._undercut = lowest.point
            return Verdict(False, lowest, not blind)
        return Verdict(True, iterate)
