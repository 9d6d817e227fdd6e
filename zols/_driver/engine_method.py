"""An engine as the driver sees it: what its steps say, and what it does with a verdict."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import every, is_finite, norm
from zols._driver.best import Best
from zols._driver.stall import Stall
from zols._driver.stopping import Method, Step, Trial
from zols._engines.engine import Engine
from zols._functions.magnitudes import CERTAIN, RESOLUTION, SLIGHT
from zols._functions.objective import Point
from zols._optimality.bundle import along_kink
from zols._optimality.candidate import (
    Candidate,
    Known,
    Part,
    Tolerance,
    negligible_share,
    sizes_of,
)
from zols._optimality.check import UNMEASURED, Lower, Measured
from zols._optimality.prox_face import ProxFace
from zols._optimality.residual import balanced_slope, optimality
from zols._optimality.secants import (
    Pair,
    accurate_pairs,
    points_to_keep,
    secant_diagonal,
    secants_at,
)
from zols._optimality.unbounded import beyond_all_data
from zols._problem.iterate import Iterate

# A first-order step goes a small part of the way, so it must be this share of a negligible move.
_FIRST_ORDER = 1e-2
# A quasi-Newton step goes about all the way, so this share is enough.
_QUASI_NEWTON = 0.3


class EngineMethod(Method[Iterate]):
    """One run of an engine. Its result is the best point."""

    usual_iterations = 100

    def __init__(self, engine: Engine, start: Iterate, best: Best, tolerance: Tolerance) -> None:
        self.engine, self.start, self.best, self.tolerance = engine, start, best, tolerance
        self.problem, self.f = engine.problem, engine.problem.f
        self._stall = Stall(self.problem, engine.options, start)
        self._points = deque[Point](maxlen=points_to_keep(start.point.x.size))
        if not self._points.maxlen:
            # Most directions will stay unmeasured, and the probes gain only two digits in them.
            self.share_of_ftol = RESOLUTION * UNMEASURED
        # The last candidate, and the one that has passed.
        self._candidate = self._passed = start
        # The pairs of the test that it has passed.
        self.tested: tuple[Pair, ...] = ()
        # The count of refinements that the engine's gradients have, and the next count of
        # conflicts between values and gradients that amounts to a stall.
        self._refinements, self._conflicts = self.f.refinements, 2
        self._coarse = False

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        self._refinements = self.f.refinements
        return self.engine.iterates(start)

    def assess(self, state: Iterate, previous: Iterate | None) -> Step:
        self._points.append(state.point)
        if previous is None:
            size = optimality(self.problem, state) if self.problem.h.exact else math.inf
            return Step(state.F, size == 0, tolerated=size <= (self.tolerance.gtol or 0.0))
        if beyond_all_data(state.x_norm, state.F, self.start.x_norm, self.start.F):
            return Step(state.F, unbounded=True)
        stuck, conflicts = self._stall.stuck(state, previous), self.engine.search.conflicts
        stalled = conflicts >= self._conflicts
        if stalled:
            self._conflicts = 2 * conflicts + 2
        self._coarse = self.f.limits(state.point, previous.point, previous.F - state.F)
        converged = self._converged(state, previous)
        return Step(state.F, converged, stalled, stuck, self._tolerated(state, previous))

    def _converged(self, state: Iterate, previous: Iterate) -> bool:
        """Tell whether the next step would be negligible, and promise far less than the noise."""
        f, x = self.f, state.point.x
        if self.engine.promise is not None:
            arrived = (CERTAIN * f.space.eps) ** 2 * (self.start.F - state.F)
            return self.engine.promise <= f.noise(state.F) + arrived
        if state.residual_norm <= (norm(f.error) if f.refinements else 0.0):
            return True
        # The next step over the last, and the share of the limits that it must keep to.
        rate, share = 1.0, _FIRST_ORDER
        if state.residual is not None and 0 < previous.residual_norm < math.inf:
            rate, share = min(state.residual_norm / previous.residual_norm, 1.0), _QUASI_NEWTON
        if rate * state.distance > share * negligible_share(f) * (state.x_norm + self.start.x_norm):
            return False
        move = np.abs(x - previous.point.x if state.move is None else state.move)
        slopes = move / state.step if state.residual is None else np.abs(state.residual)
        move = rate * move - RESOLUTION * f.space.eps * sizes_of(x, self.start.point.x)
        return slopes.dot(move) <= share * SLIGHT * f.noise(state.F)

    def _tolerated(self, state: Iterate, previous: Iterate) -> bool:
        """Tell whether the residual meets gtol, or the last step met xtol."""
        tolerance, x = self.tolerance, state.point.x
        if tolerance.gtol is not None and state.estimate() <= tolerance.gtol:
            return True
        if not tolerance.xtol:
            return False
        allowed = tolerance.move(sizes_of(x, self.start.point.x))
        return every(np.abs(x - previous.point.x) < allowed)

    def review(self, state: Iterate, step: Step) -> Iterate | None:
        """Refine differences that hold the steps back."""
        hindered = step.stalled or step.stuck
        if not ((hindered or self._coarse) and self.f.refine(state.point)):
            return None
        if hindered and not self.engine.options.paper:
            # The errors of the coarser gradient may have shortened the step.
            self.engine.search.step = math.nan
        return self._restart(state)

    def propose(self, state: Iterate, step: Step, recent_fall: float) -> Trial:
        problem, f = self.problem, self.f
        # Momentum can carry an iterate above the best.
        above = state.F - self.best.lowest > RESOLUTION * problem.noise(state)
        at = self.best.iterate if step.stuck or (above and problem.h.trusted) else state
        if step.converged:
            at = self._at_origin(at)
        self._candidate, x = at, at.point.x
        f.measure_error(at.point)
        fall, error = max(self.start.F - at.F, 0.0), abs(at.F - f.value(at.point))
        if not problem.h.exact:
            # F feels the prox's rounding of x through the slope. A residual must not excuse itself.
            error += float(balanced_slope(problem, at).dot(np.abs(x)))
        # A method that plans ahead knows its next step, of which the last ones say less.
        ended = step.stuck or (step.converged and self.engine.promise is not None)
        candidate = Candidate(
            f,
            at,
            self.start,
            sizes_of(x, self.start.point.x),
            max(self.start.x_norm, 1.0),
            fall=fall,
            recent_fall=0.0 if ended else recent_fall,
            error=CERTAIN * f.space.eps * error,
            parts=(Part(f, at.point, fall),),
        )
        points, diagonal = tuple(self._points), self.engine.diagonal(at.point)
        if diagonal is not None:
            # It lacks the curvature of the residuals, which the last steps may have shown.
            diagonal = np.maximum(diagonal, secant_diagonal(f, at.point, points))
        face = ProxFace(problem, at, partial(self.engine.inverse, at.point))
        return Trial(candidate, face, Known(points, diagonal))

    def _at_origin(self, at: Iterate) -> Iterate:
        """Give zero for an x that has all but vanished, since iterates never round to it."""
        problem, small = self.problem, negligible_share(self.f) * self.start.x_norm
        if self.engine.options.paper or not 0 < at.x_norm < small:
            return at
        origin = problem.rate(problem.prox_point(np.zeros(at.v.size), at.step, at), at)
        lower = origin.x_norm == 0 and origin.F <= at.F
        return origin if lower and is_finite(self.f.gradient(origin.point)) else at

    def learn(self, measured: Measured, step: Step) -> None:
        self._points += measured.probes
        self.f.refine(self._candidate.point)
        self.engine.rescale(measured.scaling.units(), measured.scaling.diagonal)

    def resume(self, state: Iterate) -> Iterate | None:
        return None if self.f.refinements == self._refinements else self._restart(state)

    def move(self, verdict: Lower, step: Step) -> Iterate | None:
        # An engine's rate of convergence holds for its own iterates, so they are left alone while
        # they make progress. And with an inexact prox, F only seems to fall.
        hindered = step.stuck or (step.stalled and self.engine.options.restarts)
        if self._stall.circling or not (step.converged or hindered):
            return None
        if not is_finite(self.f.gradient(verdict.point.point)):
            return None
        return self._restart(verdict.point)

    def _restart(self, state: Iterate) -> Iterate:
        if not is_finite(self.f.gradient(state.point)):
            raise Stop(Ending.BAD_FUN)
        self.best.see(state)
        self._stall.forgive()
        return state

    def accept(self, measured: Measured | None) -> None:
        if measured and self._points.maxlen:
            self._points += measured.probes
            self.tested = measured.pairs
        self.best.iterate = self._passed = self._candidate

    def recover(self, state: Iterate, ending: Ending | None) -> Ending:
        problem, best, gtol = self.problem, self.best, self.tolerance.gtol
        if ending is Ending.KINK and gtol:
            for point, passed in along_kink(problem, best.iterate, gtol):
                best.see(point)
                if passed:
                    return Ending.AT_KINK
        return ending or Ending.PRECISION

    def conclude(self, ending: Ending) -> Ending:
        passed = self._passed
        if ending is Ending.SHORT_OF_GTOL:
            if not self.best.iterate.residual_norm < optimality(self.problem, passed, 2):
                self.best.iterate = passed
        elif self.f.random and ending is not Ending.WRONG_GRADIENT:
            return {0: Ending.WITHIN_NOISE, 2: Ending.NOISE}.get(ending.status, ending)
        return Ending.DIFFERENCES if ending is Ending.PRECISION and self.f.differenced else ending

    def pairs(self, at: Iterate) -> Callable[[], tuple[Pair, ...]]:
        """Give the means to find the conjugate pairs that hold at a point. Few callers ask."""
        if at.point.g is None or not self._points:
            return tuple
        secants = secants_at(self.f, at.point, self._points)
        return partial(accurate_pairs, secants, sizes_of(at.point.x, self.start.point.x))
