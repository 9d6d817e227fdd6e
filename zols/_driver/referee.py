"""What follows each iteration: go on, go on from elsewhere, or end the run and say why."""

import math

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import is_finite, norm
from zols._driver.best import Best
from zols._driver.schedule import Schedule
from zols._driver.stall import Stall
from zols._engines.engine import Engine
from zols._engines.rule import RESOLUTION
from zols._problem.noise import imprecise, measure_noise
from zols._problem.problem import Iterate
from zols._verify.conditions import sizes_of
from zols._verify.diagnosis import check_smoothness, gradient_agrees
from zols._verify.divergence import Divergence, check_minimizer
from zols._verify.kink import along_kink
from zols._verify.residual import optimality, residual, sharpen
from zols._verify.verifier import Verdict, Verifier

# The first look ahead comes after this many iterations, and the interval doubles while none helps.
_FIRST_LOOK = 8
# A crawl is a stall once values have refused this many steps that gradients asked for.
_MANY_CONFLICTS = 50
# A run that has passed the test may spend this share of its calls again, and this many, on gtol.
_POLISH_SHARE, _POLISH = 0.5, 10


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
        self._refinements, trail = self.f.refinements, self.verifier.trail
        engine.measured = lambda: trail.measured(best.iterate.point, sizes_of(best.iterate, start))
        # The point that has passed the test but not gtol, and the calls at which gtol is given up.
        self._verified: Iterate | None = None
        self._last = math.inf

    def examine_start(self) -> None:
        """Test a start whose residual already passes, or is next to nothing."""
        self.verifier.trail.add(self.start)
        if self.problem.h.exact and (size := optimality(self.problem, self.start)) < math.inf:
            if size <= (self.options.gtol or -1.0):
                self._try_gtol(self.start)
            if size == 0 or (self.verifies and self.schedule.level(size)):
                self._test(self.start, thorough=False)

    def conclude(self, ending: Ending) -> Ending:
        """Give the run's ending. What stops the pursuit of gtol does not undo a success."""
        if self._verified is None and self.f.random and ending is not Ending.WRONG_GRADIENT:
            return {0: Ending.WITHIN_NOISE, 2: Ending.NOISE}.get(ending.status, ending)
        if self._verified is None or ending.status in (0, Ending.CALLBACK.status):
            return ending
        if not self.best.iterate.residual_norm < norm(residual(self.problem, self._verified)):
            self.best.iterate = self._verified
        return Ending.SHORT_OF_GTOL

    def examine_first_step(self, iterate: Iterate) -> None:
        """Test the start before its first step counts, if that step has changed next to nothing."""
        if self.nit == 0 and self.verifies and self.schedule.warm(iterate):
            self._test(self.start, thorough=False)

    def examine(self, iterate: Iterate, previous: Iterate) -> Iterate | None:
        """Give the point from which the engine must start again, if it must."""
        try:
            return self._examine(iterate, previous)
        except Stop as stop:
            if stop.ending is Ending.KINK and (gtol := self.options.gtol):
                for point, passed in along_kink(self.problem, self.best.iterate, gtol):
                    self.best.see(point)
                    if passed:
                        raise Stop(Ending.AT_KINK) from None
            raise

    def _examine(self, iterate: Iterate, previous: Iterate) -> Iterate | None:
        self.nit += 1
        self.divergence.check(iterate)
        self.verifier.trail.add(iterate)
        stalled = self.stall.stalled(iterate, previous)
        if self._verified is not None:
            if self.schedule.within_gtol(iterate, self.nit):
                self._try_gtol(iterate)
            if stalled or self._calls() >= self._last:
                raise Stop(Ending.PRECISION)
            return None
        conflict = self.engine.search.conflicts >= self._conflicts
        stalled |= conflict and self.divergence.crawling and self._conflicts > _MANY_CONFLICTS
        if stalled or conflict or self.f.limits(iterate.point.x, previous.point.x):
            self._inspect_gradient(iterate, stalled)
        found = None
        if self.f.refinements == self._refinements:
            found = self._look_ahead(iterate, stalled) or self._judge(iterate, previous, stalled)
        if self.f.refinements != self._refinements:
            found, self._refinements = found or iterate, self.f.refinements
            if not is_finite(self.f.gradient(found.point)):
                raise Stop(Ending.BAD_FUN)
            if (stalled or conflict) and not self.options.paper:
                # The errors of the coarser gradient may have shortened the step.
                self.engine.search.step = math.nan
        if self._verified is not None and self._verified.point is not iterate.point:
            found = self._verified
        if found is not None:
            self.best.see(found)
            self.stall.forgive()
        return found

    def _inspect_gradient(self, iterate: Iterate, stalled: bool) -> None:
        """Refine differences; or find out whether a wrong gradient or noise is to blame."""
        self._conflicts = 2 * self.engine.search.conflicts + 2
        if not (self.f.refine(iterate.point) or stalled or imprecise(self.f, iterate.F)):
            check_minimizer(self.problem, self.start, iterate, self.problem.noise(iterate))
            if not gradient_agrees(self.problem, iterate, self.start):
                raise Stop(Ending.WRONG_GRADIENT)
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
        if self.schedule.within_gtol(iterate, self.nit):
            self._try_gtol(iterate)
        if self.schedule.converged(iterate, previous, self.nit):
            verdict = self._test(iterate, thorough=True)
            return verdict.iterate if self._news(verdict) else None
        if reach := self.schedule.reach(iterate, previous, self.nit):
            self._end_if(self.verifier.within_reach(iterate, *reach), iterate)
        if self.schedule.doubtful(iterate, previous, self.stall.idle, self.nit):
            curvature = self._test(iterate, thorough=False).curvature
            if curvature is not None and self.divergence.crawling and not self._verified:
                check_smoothness(self.problem, iterate, curvature)
        return None

    def _test_origin(self, iterate: Iterate) -> None:
        """Test zero itself, which iterates can approach for ever and never round to."""
        origin = self.problem.prox_point(np.zeros(iterate.v.size), iterate.step, iterate)
        if origin.x_norm == 0 and (origin := self.problem.rate(origin, iterate)).F <= iterate.F:
            self._test(origin, thorough=False)

    def _news(self, verdict: Verdict) -> bool:
        """Tell whether a test has found a lower point, from which the run has not gone on yet."""
        return verdict.lower and self.best.lowest > verdict.iterate.F

    def _last_resort(self) -> Iterate:
        """The engine can do no more: find a better point or a better gradient, or end the run."""
        problem, f, best = self.problem, self.f, self.best.iterate
        noise = problem.noise(best)
        self.verifier.trail.levels.clear()
        verdict = self._test(best, thorough=True)
        if verdict.lower and not (self._news(verdict) or self.stall.circling):
            verdict = self._test(verdict.iterate, thorough=True)
        noisier = problem.noise(best) > RESOLUTION * noise
        if (self._news(verdict) and not self.stall.circling) or noisier:
            return verdict.iterate
        # Where the run goes in circles, the prox is inexact and a fall only seems to be one.
        tested = best if verdict.lower else verdict.iterate
        candidates = best, tested, problem.rate(sharpen(problem, best), best)
        for iterate in sorted(candidates, key=lambda each: -optimality(problem, each)):
            self.best.see(iterate)
        if self.options.gtol is not None:
            self._try_gtol(self.best.iterate)
        check_minimizer(problem, self.start, best, problem.noise(best))
        raise Stop(Ending.DIFFERENCES if f.differenced else Ending.PRECISION)

    def _calls(self) -> int:
        return self.f.budget.nfev + self.f.budget.njev

    def _try_gtol(self, iterate: Iterate) -> None:
        self._end_if(self.verifier.within_gtol(iterate), iterate)

    def _end_if(self, passed: bool, iterate: Iterate) -> None:
        """End the run at a point that has met a tolerance, unless it has been lower."""
        above = iterate.F - self.best.lowest > RESOLUTION * self.problem.noise(iterate)
        if passed and not (above and self.problem.h.trusted):
            self.best.iterate = iterate
            raise Stop(Ending.CONVERGED)

    def _test(self, iterate: Iterate, thorough: bool) -> Verdict:
        """End the run on a pass. Otherwise let the engine use the units that the test found."""
        verdict, gtol = self.verifier.test(iterate, thorough), self.options.gtol
        if verdict.passed:
            point = self.best.iterate = verdict.iterate
            if gtol is None or optimality(self.problem, point, self.options.norm) <= gtol:
                raise Stop(Ending.CONVERGED)
            self._verified, self._last = point, (1 + _POLISH_SHARE) * self._calls() + _POLISH
            if self.f.differenced and gtol <= self.f.error.max():
                raise Stop(Ending.PRECISION)
            return verdict
        self.schedule.postpone(self.nit)
        if verdict.curvature is not None:
            self.engine.rescale(verdict.curvature.scale(), verdict.curvature.diagonal)
        return verdict
