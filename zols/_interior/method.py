"""The phases as the driver sees them: what their steps say, and their use of a verdict."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import every, max_norm, norm, some
from zols._driver.stopping import Method, Step, Trial
from zols._functions.magnitudes import CERTAIN, FAR_OUT, FEW_ROUNDS
from zols._functions.sizes import scale_of
from zols._interior import sqp
from zols._interior.active_face import ActiveFace
from zols._interior.phases import Phases
from zols._interior.progress import Progress
from zols._interior.state import Phase, State
from zols._optimality.candidate import Candidate, Known, sizes_of
from zols._optimality.certificate import Accuracy, Certificate
from zols._optimality.check import Lower, Measured
from zols._optimality.diagnosis import find_kink
from zols._optimality.lagrangian import check_derivatives, parts_of
from zols._optimality.secants import points_to_keep
from zols._optimality.unbounded import beyond_all_data
from zols._problem.coupled import PrimalDual, Sample
from zols._problem.iterate import starting_at

# The last prox step moves x by the first of these shares; or by the second, if F feels the first.
_LAST_MOVES = 1e-6, 1e-9


class InteriorMethod(Method[State]):
    """One run through the phases. Its result is the problem's best point."""

    usual_iterations = 25

    def __init__(self, phases: Phases, certificate: Certificate) -> None:
        self.phases, self.planner, self.hessians = phases, phases.planner, phases.hessians
        self.certificate, self.problem = certificate, certificate.problem
        self._progress = Progress(certificate)
        self._samples = deque[Sample](maxlen=points_to_keep(self.problem.space.size))
        # The face of the last candidate, and the point that has passed.
        self._face: ActiveFace | None = None
        self._passed = self.problem.best
        self._recoveries = 0
        # A point that seems to show that F is unbounded, while a feasible one is sought.
        self._runaway: PrimalDual | None = None

    def iterates(self, start: State) -> Iterator[State]:
        return self.phases.iterates(start)

    def assess(self, state: State, previous: State | None) -> Step:
        problem, sample, progress = self.problem, state.sample, self._progress
        if self._runaway and problem.feasible(sample, Accuracy.ADMITTED.violation):
            raise problem.end(self._runaway, Ending.UNBOUNDED)
        if state.phase is Phase.RESTORATION:
            return Step(sample.F)
        if previous is None:
            problem.offer(state.primal_dual)
        self._samples.append(sample)
        if beyond_all_data(norm(sample.x), sample.F, norm(problem.start.x), problem.start.F):
            return Step(sample.F, unbounded=True)
        if state.is_blocked:
            return Step(sample.F, stuck=True)
        progress.see(state)
        stuck = progress.has_stalled(state)
        return Step(sample.F, progress.has_converged(state), False, stuck, self._tolerated(state))

    def _tolerated(self, state: State) -> bool:
        certificate, here, tolerance = (
            self.certificate,
            state.primal_dual,
            self.certificate.tolerance,
        )
        assert state.step is not None
        if tolerance.gtol is not None and certificate.within_gtol(here, state.distances()):
            return True
        move = np.abs(state.step.d[: state.sample.x.size])
        if tolerance.xtol and (move < tolerance.move(state.sample.sizes)).all():
            return self.problem.feasible(state.sample, Accuracy.ADMITTED.violation)
        return certificate.within_ftol(here, state.error)

    def review(self, state: State, step: Step) -> State | None:
        """Refine differences near the end, or replace a Hessian that has had its turn."""
        problem, sample = self.problem, state.sample
        if state.phase is Phase.RESTORATION:
            return None
        if problem.differenced and self._needs_precision(state, step) and problem.refine(sample):
            self._progress = Progress(self.certificate)
            return self.phases.replan(state)
        if not step.at_rest and self.hessians.review(sample, state.primal_dual.y):
            return self.phases.with_new_hessian(state)
        return None

    def _needs_precision(self, state: State, step: Step) -> bool:
        problem, sample = self.problem, state.sample
        near = state.error <= self.certificate.allowed(state.primal_dual, Accuracy.ADMITTED)
        return near or self.hessians.solved or (step.stuck and problem.nearly_feasible(sample))

    def propose(self, state: State, step: Step, recent_fall: float) -> Trial | None:
        problem, whole = self.problem, self.hessians.reliable
        if state.phase is Phase.RESTORATION:
            return None
        if self._is_admitted(state, step):
            if problem.f.refine(state.sample.point):
                state = self.phases.replan(state)
        elif step.stuck and self._may_rest(state):
            state, whole = sqp.at_rest(self.planner, state), False
        sample, here, admitted = state.sample, state.primal_dual, self._is_admitted(state, step)
        face = self._face = ActiveFace(state, self.certificate, whole)
        point, F = problem.entry or (sample.point, sample.F)
        rounding = problem.rounding(here) + CERTAIN * problem.eps * abs(sample.penalty)
        # The fall of a step that has solved the problem says nothing of the next.
        ended = step.stuck or (step.converged and self.hessians.solved)
        candidate = Candidate(
            face.f,
            face.iterate_at(sample),
            starting_at(point)._replace(F=F),
            sizes_of(sample.x, problem.start.x),
            problem.unit,
            fall=problem.fall,
            recent_fall=0.0 if ended else abs(recent_fall),
            error=rounding + (state.gap - state.idle_gap if admitted else 0.0),
            parts=parts_of(sample, here.y),
            feasible=admitted,
        )
        diagonal = state.model.system.stiffness[: sample.x.size] if whole else None
        return Trial(candidate, face, Known(face.points(self._samples), diagonal))

    def _may_rest(self, state: State) -> bool:
        feasible = self.problem.feasible(state.sample, Accuracy.ADMITTED.violation)
        return feasible and not state.model.program.conic.size

    def _is_admitted(self, state: State, step: Step) -> bool:
        """Tell whether a state is feasible, with multipliers that leave a negligible gap."""
        if state.step is None or not self.certificate.has_digits(state.primal_dual):
            return False
        if state.has_strained_multipliers:
            return False
        # Near x0 such multipliers tell of a cusp. Far out they only make any slope pass for noise.
        if self.problem.distance(state.sample) > FAR_OUT and state.has_idle_multipliers:
            return False
        # A gap passes for noise only once the steps have ceased to close it.
        accuracy = Accuracy.ADMITTED if step.at_rest or step.tolerated else Accuracy.LINEAR
        return self.certificate.met(state.primal_dual, state.gap, accuracy)

    def learn(self, measured: Measured, step: Step) -> None:
        assert self._face is not None
        self._samples += map(self._face.sample, measured.probes)
        if step.at_rest:
            sample = self._face.state.sample
            self.planner.units.revise(sample.x, measured.scaling, self.problem.scale(sample))
            # The diagonal of a large Hessian is measured roughly, so steps that work know better.
            if self.hessians.small or step.stalled:
                self.hessians.learn(measured, step.stuck)

    def resume(self, state: State) -> State | None:
        return self.phases.replan(state)

    def move(self, verdict: Lower, step: Step) -> State | None:
        assert self._face is not None
        state, sample = self._face.state, self._face.sample(verdict.point.point)
        assert state.step is not None
        self._progress = Progress(self.certificate)
        return self.phases.enter(Phase.SQP, sample, state.model.w, state.step.y)

    def accept(self, measured: Measured | None) -> None:
        assert self._face is not None
        state = self._face.state
        self.problem.best = self._passed = self._inside(state, self._with_exact_prox(state))

    def _with_exact_prox(self, state: State) -> PrimalDual:
        """Apply the exact prox last, so that its zeros, ties and limits are exact."""
        problem, here = self.problem, state.primal_dual
        sample, y, u = here
        # With so short a step, the prox moves x only by the error of its multipliers.
        for share in _LAST_MOVES:
            t = share * max_norm(sample.sizes) / scale_of(u)
            if every((moved := problem.h.prox(v := sample.x + t * u, t)) == sample.x):
                return here
            first = problem.at(moved)
            second = problem.at(problem.h.prox(v + _back_to_rows(state, first), t))
            exact = PrimalDual(
                second if second.infeasibility < first.infeasibility else first, y, u
            )
            # A fall of F would have been bought by a violation.
            if self.certificate.met(exact, abs(exact.sample.F - sample.F), Accuracy.ADMITTED):
                return exact
        if state.model.program.conic.size and not problem.h.exact:
            raise problem.end(here, Ending.PRECISION)
        return here

    def _inside(self, state: State, here: PrimalDual) -> PrimalDual:
        """Step a few roundings inside the inequalities, which callers test without a margin."""
        problem, p, sample = self.problem, state.model.program, here.sample
        violated = p.of_rows(np.sign(sample.excess))[p.row]
        if not (problem.h.exact and some(violated)):
            return here
        inward = np.zeros(p.m)
        inward[p.row] = np.where(violated, violated, np.sign(p.of_rows(here.y)[p.row]))
        move = _back_to_rows(state, sample, CERTAIN * problem.eps * state.model.row_terms * inward)
        moved = here._replace(sample=problem.at(problem.h.project(sample.x + move)))
        if some(p.of_rows(moved.sample.excess)[p.row]):
            return here
        near = self.certificate.met(moved, abs(moved.sample.F - sample.F), Accuracy.ADMITTED)
        return moved if near else here

    def recover(self, state: State, ending: Ending | None) -> State | Ending:
        problem, sample = self.problem, state.sample
        self._progress = Progress(self.certificate)
        if ending is not None:
            return self._confirmed(state) if ending is Ending.UNBOUNDED else ending
        self._recoveries += 1
        if self._recoveries <= FEW_ROUNDS and (other := self.phases.leave(state)):
            return other
        check_derivatives(problem, sample)
        # The last point may have strayed from a kink at which the best one lies.
        for each, y, _ in state.primal_dual, problem.best:
            if kink := find_kink(parts_of(each, y)[::-1], each.sizes):
                return kink
        return Ending.PRECISION

    def _confirmed(self, state: State) -> State | Ending:
        """Far enough out, any point seems feasible. So one must be found near the start."""
        problem = self.problem
        self._runaway = state.primal_dual
        if problem.feasible(problem.start):
            problem.best = self._runaway
            return Ending.UNBOUNDED
        # Neither the points that seemed so, nor steps of differences fitted there, are of use here.
        problem.lowest = None
        problem.refine(problem.start)
        return replace(state, phase=Phase.RESTORATION, sample=problem.start)

    def conclude(self, ending: Ending) -> Ending:
        if ending is Ending.SHORT_OF_GTOL:
            self.problem.best = self._passed
        return ending


def _back_to_rows(state: State, sample: Sample, beyond: Array | float = 0.0) -> Array:
    """Give the move by which the free variables make up for a nearby point's violation, or more."""
    assert state.step is not None
    w, c = state.model.program.lifted(sample, state.model.w)
    return state.step.factors.solve(0 * w, -c - beyond)[0][: sample.x.size]
