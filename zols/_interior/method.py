"""The interior-point method as the driver sees it: what its steps say, and its use of a verdict."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from zols._base.status import Ending
from zols._base.vectors import is_finite, max_norm, norm
from zols._derivatives.noise import CERTAIN
from zols._driver.stopping import Method, Step, Trial
from zols._interior.active_face import ActiveFace
from zols._interior.hessians import Pairs, Stated
from zols._interior.phases import SMALL, Interior
from zols._interior.state import State
from zols._optimality.candidate import Candidate, Curvature, sizes_of
from zols._optimality.certificate import Accuracy, Certificate
from zols._optimality.check import Lower, Measured
from zols._optimality.diagnosis import find_kink
from zols._optimality.lagrangian import check_derivatives, parts_of
from zols._optimality.secants import points_to_keep
from zols._optimality.unbounded import beyond_all_data
from zols._problem.coupled import PrimalDual, Sample
from zols._problem.iterate import starting_at

# The method is stuck after so many steps that do not halve its error; near the end, after few.
_PATIENCE, _FINAL_PATIENCE = 50, 5
# A step that is cut to this share shows that its model is poor.
_SHORT = 0.1
# It is stuck after so many of those in a row at infeasible points: with a barrier, and without.
_SHORT_BARRIER_STEPS, _SHORT_SQP_STEPS = 16, 3
# Short steps that promise this share of F are a reason to refine differences.
_SLIGHT_PROMISE = 1e-3
# Differences that were refined hold within this share of the size of x.
_SAME_PLACE = 1e-3
# Newton's steps double their digits, so they go on to this violation while they gain this factor.
_FEASIBLE, _GAIN = 1e-12, 30
# A run gives up after so many dead ends.
_RECOVERIES = 12
# The last prox step moves x by the first of these shares; or by the second, if F feels the first.
_LAST_MOVES = 1e-6, 1e-9


class InteriorMethod(Method[State]):
    """One run of the interior-point method. Its result is the problem's best point."""

    usual_iterations = 25

    def __init__(self, interior: Interior, certificate: Certificate) -> None:
        self.interior, self.certificate, self.problem = interior, certificate, interior.problem
        self._samples = deque[Sample](maxlen=points_to_keep(self.problem.space.size))
        # The face of the last candidate, and the point that has passed.
        self._face: ActiveFace | None = None
        self._passed: PrimalDual | None = None
        # Where differences were last refined, and the dead ends so far.
        self._refined: Sample | None = None
        self._recoveries = 0
        # A point that seems to show that F is unbounded, while a feasible one is sought.
        self._runaway: PrimalDual | None = None
        self._forget()

    def _forget(self) -> None:
        """Start to watch the progress afresh."""
        # The last state that has a step, and the one of least error among those near the end.
        self._planned: State | None = None
        self._closest: State | None = None
        # The least error and the F there, the steps since, and the short infeasible steps in a row.
        self._least, self._level, self._idle, self._short = math.inf, math.inf, 0, 0

    def iterates(self, start: State) -> Iterator[State]:
        self._planned = start if start.step else None
        return self.interior.iterates(start)

    def assess(self, state: State, previous: State | None) -> Step:
        problem, sample, start = self.problem, state.sample, self.problem.start
        if self._runaway and problem.feasible(sample, Accuracy.ADMITTED.violation):
            raise problem.end(self._runaway, Ending.UNBOUNDED)
        if state.restoring:
            return Step(sample.F)
        problem.offer(state.primal_dual)
        self._samples.append(sample)
        if beyond_all_data(norm(sample.x), sample.F, norm(start.x), start.F):
            return Step(sample.F, unbounded=True)
        if state.step is None:
            return Step(sample.F, stuck=True)
        last, self._planned = self._planned, state
        near = self.certificate.met(state.primal_dual, state.error, Accuracy.ADMITTED)
        stuck = self._is_stuck(state, near)
        converged = near and self._converged(state, last.error if last else math.inf)
        return Step(sample.F, converged, stuck=stuck, tolerated=self._tolerated(state))

    def _converged(self, state: State, last_error: float) -> bool:
        """Tell whether the next step promises less than the noise, or steps have ceased to gain."""
        problem, sample = self.problem, state.sample
        noise = problem.f.noise(sample.F) + (CERTAIN * problem.eps) ** 2 * problem.fall
        unfelt = state.error <= noise + problem.rounding(state.primal_dual)
        if state.error * _GAIN > last_error:
            # Without an active set, as in a cone, the last digits are out of reach.
            inexact = state.step is not None and state.step.active is None
            enough = self.certificate.met(state.primal_dual, state.error, Accuracy.LINEAR)
            refused = state.error >= last_error or state.length < _SHORT
            return unfelt or refused or (inexact and enough)
        return unfelt and problem.feasible(sample, _FEASIBLE)

    def _tolerated(self, state: State) -> bool:
        certificate, here = self.certificate, state.primal_dual
        assert state.step is not None
        if certificate.tolerance.gtol is not None and certificate.within_gtol(
            here, state.distances()
        ):
            return True
        allowed = certificate.tolerance.move(self.problem.size(state.sample))
        if (np.abs(state.step.d[: allowed.size]) < allowed).all():
            return self.problem.feasible(state.sample, Accuracy.ADMITTED.violation)
        return certificate.within_ftol(here, state.error)

    def _is_stuck(self, state: State, near: bool) -> bool:
        """Take note of a state's error, and tell whether the steps lead nowhere."""
        sample, closest = state.sample, self._closest
        feasible = self.problem.nearly_feasible(sample)
        if near and not (closest and closest.error <= state.error):
            self._closest = state
        self._short = self._short + 1 if state.length < _SHORT and not feasible else 0
        self._idle += 1
        fell = feasible and not near and self._level - sample.F > state.error
        if fell or state.error < self._least / 2:
            self._least, self._level, self._idle = state.error, sample.F, 0
        patience = _FINAL_PATIENCE if self._closest or self._is_finishing(state) else _PATIENCE
        most_short = _SHORT_BARRIER_STEPS if state.mu else _SHORT_SQP_STEPS
        return self._idle > patience or self._short > most_short

    def _is_finishing(self, state: State) -> bool:
        return self.interior.retreat is not None and not state.mu

    def review(self, state: State, step: Step) -> State | None:
        """Refine differences near the end, or replace a Hessian that has had its turn."""
        problem, sample = self.problem, state.sample
        if state.restoring:
            return None
        near = state.error <= self.certificate.allowed(state.primal_dual, Accuracy.ADMITTED)
        crawls = state.length < _SHORT and state.error < _SLIGHT_PROMISE * problem.scale(sample)
        hindered = step.stuck and problem.nearly_feasible(sample)
        if (near or crawls or hindered or step.tolerated) and self._refine(sample):
            self._forget()
            return self.interior.replan(state)
        return None if step.stuck or step.converged else self.interior.review(state, near)

    def _refine(self, sample: Sample) -> bool:
        problem, earlier = self.problem, self._refined
        if earlier and max_norm((sample.x - earlier.x) / problem.size(sample)) <= _SAME_PLACE:
            return False
        self._refined = sample
        return problem.refine(sample)

    def propose(self, state: State, step: Step, recent_fall: float) -> Trial | None:
        problem, interior = self.problem, self.interior
        state = self._last_planned(state) if step.stuck else state
        if state.restoring:
            return None
        at_rest = step.stuck and not self._is_admitted(state, step)
        at_rest = at_rest and problem.feasible(state.sample, Accuracy.ADMITTED.violation)
        if at_rest:
            problem.f.refine(state.sample.point)
            state = interior.at_rest(state)
        elif self._is_admitted(state, step) and problem.f.refine(state.sample.point):
            state = interior.replan(state)
        sample, here, admitted = state.sample, state.primal_dual, self._is_admitted(state, step)
        whole = not at_rest and self._trusts_hessian()
        face = self._face = ActiveFace(state, self.certificate, whole)
        point, F = problem.entry or (sample.point, sample.F)
        rounding = problem.rounding(here) + CERTAIN * problem.eps * abs(sample.penalty)
        candidate = Candidate(
            face.f,
            face.iterate_at(sample),
            starting_at(point)._replace(F=F),
            sizes_of(sample.x, problem.start.x),
            problem.unit,
            fall=problem.fall,
            recent_fall=0.0 if step.stuck else abs(recent_fall),
            error=rounding + (state.gap - state.idle_gap if admitted else 0.0),
            parts=parts_of(sample, here.y),
            feasible=admitted,
        )
        diagonal = state.model.system.own[: sample.x.size] if whole else None
        return Trial(candidate, face, Curvature(face.points(self._samples), diagonal))

    def _trusts_hessian(self) -> bool:
        """Tell whether the test may use the method's Hessian in place of its own measurements.

        One from differences is only as good as its units. So that serves only if it is constant,
        or if probes could not span the face.
        """
        curvature = self.interior.curvature
        if isinstance(curvature, Pairs):
            return False
        exact = curvature.constant or isinstance(curvature.source, Stated)
        return exact or self.problem.space.size > SMALL

    def _last_planned(self, state: State) -> State:
        """Give the state of least error at a dead end, or else this one with the step it had."""
        closest, planned = self._closest, self._planned
        if closest and not (closest.mu and self._is_finishing(state)):
            return closest
        return planned if planned and planned.sample is state.sample else state

    def _is_admitted(self, state: State, step: Step) -> bool:
        """Tell whether a state is feasible, with multipliers that leave a negligible gap."""
        if state.step is None or not self.certificate.has_digits(state.primal_dual):
            return False
        # A gap passes for noise only once the steps have ceased to close it.
        ended = step.converged or step.stuck or step.tolerated
        accuracy = Accuracy.ADMITTED if ended else Accuracy.LINEAR
        return self.certificate.met(state.primal_dual, state.gap, accuracy)

    def learn(self, measured: Measured) -> None:
        assert self._face is not None
        self._samples += map(self._face.sample, measured.probes)
        if isinstance(curvature := self.interior.curvature, Pairs):
            curvature.restart(measured.scaling.diagonal, measured.scaling.flat, measured.pairs)

    def resume(self, state: State) -> State | None:
        return self.interior.replan(state)

    def move(self, verdict: Lower, step: Step) -> State | None:
        assert self._face is not None
        state, sample = self._face.state, self._face.sample(verdict.point.point)
        assert state.step is not None
        if not is_finite(sample.curved_gradient(state.primal_dual.y)):
            return None
        self._forget()
        return self.interior.restart(sample, state.model.w, state.step.y)

    def accept(self, measured: Measured | None) -> None:
        assert self._face is not None
        self.problem.best = self._passed = self._with_exact_prox(self._face.state)

    def _with_exact_prox(self, state: State) -> PrimalDual:
        """Apply the exact prox last, so that its zeros, ties and limits are exact."""
        problem, here, step = self.problem, state.primal_dual, state.step
        (sample, y, u), active = here, step and step.active
        held = isinstance(active, np.ndarray) and not state.model.room[active].any()
        if problem.h.absent or (problem.h.exact and held):
            return here
        # With so short a step, the prox moves x only by the error of its multipliers.
        cones = bool(state.model.program.conic.size)
        for share in _LAST_MOVES if cones else _LAST_MOVES[1:]:
            t = share * max_norm(problem.size(sample)) / (max_norm(u) or 1.0)
            if np.array_equal(moved := problem.h.prox(sample.x + t * u, t), sample.x):
                return here
            exact = PrimalDual(problem.at(moved), y, u)
            if self.certificate.met(exact, exact.sample.F - sample.F, Accuracy.ADMITTED):
                return exact
        if cones and not problem.h.exact:
            raise problem.end(here, Ending.PRECISION)
        return here

    def recover(self, state: State, ending: Ending | None) -> State | Ending:
        problem, sample = self.problem, state.sample
        stalled = state.length > 0 and state.step is not None and self._idle > _FINAL_PATIENCE
        self._forget()
        if ending is Ending.UNBOUNDED and not self._runaway:
            # Far enough out, any point seems feasible. So one must be found near the start.
            self._runaway = state.primal_dual
            if not problem.feasible(problem.start):
                return self.interior.from_start(state)
            problem.best = self._runaway
        elif ending is Ending.UNBOUNDED:
            return Ending.PRECISION
        if ending is not None:
            return ending
        if (stalled or not state.length) and not self._is_finishing(state):
            check_derivatives(problem, sample)
            parts = parts_of(sample, state.primal_dual.y)[::-1]
            if problem.nearly_feasible(sample) and (kink := find_kink(parts, problem.size(sample))):
                return kink
        self._recoveries += 1
        if self._recoveries <= _RECOVERIES and (other := self.interior.remedy(state, stalled)):
            return other
        return Ending.DIFFERENCES if problem.differenced else Ending.PRECISION

    def conclude(self, ending: Ending) -> Ending:
        if ending is Ending.SHORT_OF_GTOL and self._passed is not None:
            self.problem.best = self._passed
        return ending
