"""The loop that all engines run in: it decides when and how a run ends."""

import math
from collections.abc import Callable

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import is_finite, norm
from zols._driver.observers import Observers
from zols._driver.result import Outcome
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._problem.noise import measure_noise
from zols._problem.objective import Point
from zols._problem.problem import Iterate
from zols._verify.certificate import LOOSE, TIGHT, Certificate
from zols._verify.diagnosis import Scout, check_gradient

# A start that is already this good counts as solved. The margin over TIGHT makes a run that
# starts from its own answer end at once.
_WARM, _WARM_DIFFERENCED = 30 * TIGHT, LOOSE / 3
# After this many iterations a run that has stopped gaining begins to settle for less.
_SLOW = 2000


class Loop:
    """One minimization."""

    def __init__(
        self,
        engine: Engine,
        observers: Observers,
        view: View,
        until: Callable[[Iterate], bool] | None,
    ) -> None:
        self.view, self.until = view, until
        self.engine, self.observers = engine, observers
        self.problem, self.options = engine.problem, engine.options
        self.f, self.h = self.problem.f, self.problem.h
        x = self.f.space.start if self.options.paper else self.h.project(self.f.space.start)
        self.start = self.current = self.best = Iterate(Point(x), x, math.inf, x_norm=norm(x))
        self.certificate = Certificate(self.problem, self.options, self.start)
        self.nit = self._progress_at = self._ftol_at = self._refinements = 0
        self._lowest = self._least_pace = math.inf
        self._conflicts = 2
        self._tried_origin = self.options.paper or self.options.gtol is not None
        self._levels: list[float] = []

    def solve(self) -> Outcome:
        """Iterate until something ends the run."""
        try:
            self._begin()
            while True:
                self._follow()
        except Stop as stop:
            step = self.engine.search.step if self.best.step == math.inf else self.current.step
            return Outcome(self.best, stop.ending, step)

    def _begin(self) -> None:
        f, start = self.f, self.start
        if not math.isfinite(f.value(start.point)):
            raise Stop(Ending.BAD_FUN)
        start = self.start = self.current = self.best = self.certificate.start = self.problem.rate(
            start, start
        )
        self._lowest = start.F
        self.scout = Scout(self.problem, start)
        if f.space.bounds is not None and np.array_equal(*f.space.bounds):
            raise Stop(Ending.FIXED)
        if not is_finite(f.gradient(start.point)):
            raise Stop(Ending.BAD_FUN if f.differenced else Ending.BAD_JAC)
        if self.h.exact and self.certificate.optimality(start) <= (self.options.gtol or 0):
            self._test(start, TIGHT)
        self.f.budget.check()

    def _follow(self) -> None:
        """Follow the engine from the current point, until it has to start afresh."""
        for iterate in self.engine.iterates(self.current):
            if self.nit == 0 and not self.until:
                self._test_start(iterate)
            previous = self.current
            self._accept(iterate)
            self.nit += 1
            self.f.budget.nit += 1
            self.observers.see(iterate, self.view)
            if self.until and self.until(iterate):
                self.best = iterate
                raise Stop(Ending.CONVERGED)
            self.scout.check(iterate)
            afresh = self._examine(iterate, previous)
            self.f.budget.check()
            if afresh:
                return

    def _test_start(self, first: Iterate) -> None:
        """Test the start itself, if the first step has hardly changed x or F."""
        stride = 1e-3 if self.f.differenced else self.certificate.tolerance() ** 0.6
        near = first.distance <= stride * first.x_norm + 100 * np.max(self.f.spacing)
        level = abs(self.start.F - first.F) <= self.problem.noise(first)
        if self.options.gtol is None and (near or level):
            aim = _WARM_DIFFERENCED if self.f.differenced else _WARM
            self._test(self.certificate.sharpen(self.start), aim)

    def _accept(self, iterate: Iterate) -> None:
        self.current = iterate
        if self._lowest > iterate.F or 0 < iterate.residual_norm < self._least_pace:
            self._progress_at = self.nit
            self._least_pace = min(self._least_pace, iterate.residual_norm or math.inf)
        if self._lowest >= iterate.F:
            self.best, self._lowest = iterate, iterate.F
        elif self.h.trusted:
            blur = self.problem.noise(iterate)
            if min(self._lowest + blur, self.start.F) >= iterate.F:
                self.best = iterate
            elif not self.options.restarts and self._lowest + 100 * blur < iterate.F:
                # Momentum that is never restarted carries F up and down in long ripples.
                self._progress_at = self.nit
        elif not self.problem.rose(iterate, self.best):
            self.best = iterate
            # The level is only a bound, and can drift upwards while x still travels.
            if iterate.distance > 1e-4 * iterate.x_norm:
                self._progress_at = self.nit

    def _examine(self, iterate: Iterate, previous: Iterate) -> bool:
        """End the run if there is a reason; tell whether the engine must start afresh."""
        certificate, nit = self.certificate, self.nit
        if self.until:
            pass
        elif certificate.due(iterate, nit):
            certificate.postpone(iterate, nit, self._test(iterate, self._aim()))
            if self.f.differenced and (certificate.residual(iterate) < self.f.error / 8).all():
                self._give_up()
        elif iterate.x_norm < 1e-8 * certificate.extent and not self._tried_origin:
            self._try_origin(iterate)
        if self.options.ftol and nit >= self._ftol_at:
            self._check_ftol(iterate, previous)
        if self.f.refinements != self._refinements:
            return self._afresh(iterate)
        stalled = iterate.point is previous.point or nit - self._progress_at > max(50, nit / 3)
        if nit >= self.scout.due or stalled:
            self._levels.append(self._lowest)
            stalled = stalled or self.scout.circling(iterate)
            ahead = self.scout.look(iterate, nit)
            if ahead is not None and not self.options.paper:
                self._accept(ahead)
                return self._afresh(ahead)
        if stalled or self.engine.search.conflicts >= self._conflicts:
            self._conflicts = 2 * self.engine.search.conflicts + 2
            if self.f.refine(iterate.point):
                return self._afresh(iterate)
            check_gradient(self.problem, iterate.point, certificate.extent)
            if stalled:
                self._give_up()
            measure_noise(self.f, iterate.point)
        return False

    def _afresh(self, iterate: Iterate) -> bool:
        if self.f.differenced and not is_finite(self.f.gradient(iterate.point)):
            raise Stop(Ending.BAD_FUN)
        self.current, self._progress_at, self._least_pace = iterate, self.nit, math.inf
        if self.f.refinements != self._refinements and not self.options.paper:
            # The errors of the coarser gradient may have shortened the step.
            self.engine.search.step = math.nan
        self._refinements = self.f.refinements
        return True

    def _aim(self) -> float:
        """Give the backward error to test for."""
        if self.nit <= _SLOW or len(self._levels) < 2:
            return TIGHT
        recent, total = self._levels[-2] - self._lowest, self.start.F - self._lowest
        return min(TIGHT * (self.nit / _SLOW) ** 4, LOOSE) if recent <= 1e-10 * total else TIGHT

    def _test(self, iterate: Iterate, aim: float) -> float:
        """End the run with success if an iterate passes; else tell by what factor it misses."""
        if not math.isfinite(self.f.value(iterate.point)):
            return math.inf
        self.f.refine(iterate.point)
        excess = self.certificate.excess(iterate, aim)
        if excess <= 1:
            check_gradient(self.problem, iterate.point, self.certificate.extent)
            self.best = iterate
            raise Stop(Ending.CONVERGED)
        return excess

    def _try_origin(self, iterate: Iterate) -> None:
        """Test zero itself, which iterates can approach for ever at a fixed relative distance."""
        self._tried_origin = True
        origin = self.problem.prox_point(np.zeros(iterate.v.size), iterate.step, iterate)
        if origin.x_norm == 0 and not self.problem.rose(
            self.problem.rate(origin, iterate), iterate
        ):
            self._test(origin, TIGHT)

    def _check_ftol(self, iterate: Iterate, previous: Iterate) -> None:
        ftol, fall = self.options.ftol or 0.0, previous.F - iterate.F
        if 0 <= fall <= ftol * max(abs(previous.F), abs(iterate.F), 1):
            self._test(iterate, min(max(math.sqrt(ftol) / 1000, TIGHT), LOOSE))
            # Callers pass a tiny ftol to ask L-BFGS-B for accuracy, not for an early end.
            if ftol > 1e-8:
                raise Stop(Ending.FTOL)
            self._ftol_at = int(1.1 * self.nit) + 1

    def _give_up(self) -> None:
        """No more progress is possible: settle for a looser test, or say why it fails."""
        problem, certificate, best = self.problem, self.certificate, self.best
        candidates = [self.current, best]
        candidates += [problem.rate(certificate.sharpen(it), it) for it in candidates]
        candidates = [it for it in candidates if math.isfinite(it.F)]
        for iterate in sorted(candidates, key=certificate.optimality)[::-1]:
            if not problem.rose(iterate, best) and iterate.F <= self.start.F:
                self.best = iterate
        for iterate in (self.best, *candidates):
            self._test(iterate, LOOSE)
        # F may also have faded towards zero for ever, until its square underflowed.
        faded = 0 < best.F < 1e-150 * self.start.F and best.x_norm > certificate.extent / 2
        far = best.x_norm > 1e10 * self.scout.unit
        if faded or (far and not certificate.settled(best, certificate.residual(best))):
            raise Stop(Ending.UNBOUNDED)
        raise Stop(Ending.DIFFERENCES if self.f.differenced else Ending.PRECISION)
