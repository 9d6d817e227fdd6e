"""What follows each iteration: go on, go on from elsewhere, or end the run and say why."""

import math

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import is_finite
from zols._driver.best import Best
from zols._driver.schedule import Schedule
from zols._driver.stall import Stall
from zols._engines.engine import Engine
from zols._engines.rule import RESOLUTION
from zols._problem.noise import imprecise, measure_noise
from zols._problem.problem import Iterate
from zols._verify.diagnosis import check_gradient, check_smoothness
from zols._verify.divergence import Divergence, check_minimizer
from zols._verify.residual import optimality, sharpen
from zols._verify.verifier import Verdict, Verifier

# The first look ahead comes after this many iterations, and the interval doubles while none helps.
_FIRST_LOOK = 8
# Callers pass an ftol below this to ask L-BFGS-B for accuracy, not for an early end.
_TINY_FTOL = 1e-8


class Referee:
    """Examines the iterates of one engine. A `Stop` ends the run, at the best point."""

    def __init__(self, engine: Engine, start: Iterate, best: Best, verifies: bool) -> None:
        """Unless it ``verifies``, the caller has a test of its own, and only a stall is tested."""
        self.engine, self.start, self.best, self.verifies = engine, start, best, verifies
        problem, options = self.problem, self.options = engine.problem, engine.options
        self.f, self.verifier = problem.f, Verifier(problem, options, start)
        self.schedule, self.stall = (
            Schedule(problem, options, start),
            Stall(problem, options, start),
        )
        self.divergence = Divergence(problem, start)
        self.nit, self._look_at, self._interval, self._conflicts = 0, _FIRST_LOOK, _FIRST_LOOK, 2
        self._refinements, self._ftol_at = self.f.refinements, 0.0

    def examine_start(self) -> None:
        """Test a start whose residual already passes."""
        gtol = self.options.gtol or 0.0
        if self.problem.h.exact and optimality(self.problem, self.start) <= gtol:
            self._test(self.start, thorough=False)

    def examine_first_step(self, iterate: Iterate) -> None:
        """Test the start before its first step counts, if that step has changed next to nothing."""
        if self.nit == 0 and self.verifies and self.schedule.warm(iterate):
            self._test(self.start, thorough=False)

    def examine(self, iterate: Iterate, previous: Iterate) -> Iterate | None:
        """Give the point from which the engine must start again, if it must."""
        self.nit += 1
        self.divergence.check(iterate)
        stalled = self.stall.stalled(iterate, previous)
        conflict = self.engine.search.conflicts >= self._conflicts
        if stalled or conflict or self.f.limits(iterate.point.x, previous.point.x):
            self._inspect_gradient(iterate, stalled)
        found = None
        if self.f.refinements == self._refinements:
            found = self._look_ahead(iterate, stalled) or self._judge(iterate, previous, stalled)
        if self.f.refinements != self._refinements:
            found, self._refinements = found or iterate, self.f.refinements
            if not is_finite(self.f.gradient(found.point)):
                raise Stop(Ending.BAD_FUN)
            if not self.options.paper:
                # The errors of the coarser gradient may have shortened the step.
                self.engine.search.step = math.nan
        if found is not None:
            self.best.see(found)
            self.stall.forgive()
        return found

    def _inspect_gradient(self, iterate: Iterate, stalled: bool) -> None:
        """Refine differences; or find out whether a wrong gradient or noise is to blame."""
        self._conflicts = 2 * self.engine.search.conflicts + 2
        if not (self.f.refine(iterate.point) or stalled or imprecise(self.f, iterate.F)):
            check_minimizer(self.problem, self.start, iterate, self.problem.noise(iterate))
            check_gradient(self.problem, iterate, self.start)
            measure_noise(self.f, iterate.point)
            self.schedule.suspect()

    def _look_ahead(self, iterate: Iterate, stalled: bool) -> Iterate | None:
        if self.nit < self._look_at and not stalled:
            return None
        ahead = self.divergence.look_ahead(iterate)
        self._interval = self._interval if ahead is None else 2 * _FIRST_LOOK
        self._look_at, self._interval = self.nit + self._interval, 2 * self._interval
        return None if self.options.paper else ahead

    def _judge(self, iterate: Iterate, previous: Iterate, stalled: bool) -> Iterate | None:
        """Test an iterate if that is due, and give a lower point if the engine should take it."""
        if stalled:
            return self._last_resort()
        if not self.verifies:
            return None
        if self.schedule.near_origin(iterate):
            self._test_origin(iterate)
        if self.schedule.converged(iterate, previous, self.nit):
            verdict = self._test(iterate, thorough=True)
            if self.f.differenced and (self.options.gtol or math.inf) < self.f.error.max() / 8:
                return self._last_resort()
            return verdict.iterate if verdict.lower else None
        if self._below_ftol(iterate, previous):
            self._test(iterate, thorough=False)
            if (self.options.ftol or 0.0) > _TINY_FTOL:
                raise Stop(Ending.FTOL)
            self._ftol_at = 1.1 * self.nit + 1
        elif self.schedule.doubtful(iterate, previous, self.stall.idle, self.nit):
            curvature = self._adapt(self.verifier.test(iterate, thorough=False)).curvature
            if curvature is not None and self.divergence.crawling:
                check_smoothness(self.problem, iterate, curvature)
        return None

    def _test_origin(self, iterate: Iterate) -> None:
        """Test zero itself, which iterates can approach for ever and never round to."""
        origin = self.problem.prox_point(np.zeros(iterate.v.size), iterate.step, iterate)
        if origin.x_norm == 0 and (origin := self.problem.rate(origin, iterate)).F <= iterate.F:
            self._test(origin, thorough=False)

    def _below_ftol(self, iterate: Iterate, previous: Iterate) -> bool:
        if not self.options.ftol or self.nit < self._ftol_at:
            return False
        size = max(abs(previous.F), abs(iterate.F), 1)
        return 0 <= previous.F - iterate.F <= self.options.ftol * size

    def _last_resort(self) -> Iterate:
        """The engine can do no more: find a better point or a better gradient, or end the run."""
        problem, f, best = self.problem, self.f, self.best.iterate
        noise = problem.noise(best)
        verdict = self._adapt(self.verifier.test(best, thorough=True))
        if (verdict.lower and not self.stall.circling) or problem.noise(best) > RESOLUTION * noise:
            return verdict.iterate
        # Where the run goes in circles, the prox is inexact and a fall only seems to be one.
        tested = best if verdict.lower else verdict.iterate
        candidates = best, tested, problem.rate(sharpen(problem, best), best)
        for iterate in sorted(candidates, key=lambda each: -optimality(problem, each)):
            self.best.see(iterate)
        if self.options.gtol is not None:
            self._test(self.best.iterate, thorough=True)
        check_minimizer(problem, self.start, best, problem.noise(best))
        raise Stop(Ending.DIFFERENCES if f.differenced else Ending.PRECISION)

    def _test(self, iterate: Iterate, thorough: bool) -> Verdict:
        if self.options.gtol is None:
            return self._adapt(self.verifier.test(iterate, thorough))
        return self._adapt(self.verifier.within_gtol(iterate))

    def _adapt(self, verdict: Verdict) -> Verdict:
        """End the run on a pass. Otherwise let the engine use the units that the test found."""
        if verdict.passed:
            self.best.iterate = verdict.iterate
            raise Stop(Ending.CONVERGED)
        self.schedule.postpone(self.nit)
        if verdict.curvature is not None:
            self.engine.rescale(verdict.curvature.scale(), verdict.curvature.diagonal)
        return verdict
