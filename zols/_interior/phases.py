"""The moves between the three phases: SQP, the barrier, and restoration."""

from collections.abc import Iterator
from dataclasses import replace

from zols._base.types import Array
from zols._base.vectors import some
from zols._interior import barrier, restoration, sqp
from zols._interior.model import closing
from zols._interior.planner import Planner
from zols._interior.search import Search
from zols._interior.state import Event, Phase, State
from zols._optimality.certificate import Accuracy
from zols._problem.coupled import PrimalDual, Sample


class Phases:
    """Makes the iterates of one run."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self.program, self.hessians = planner, planner.program, planner.hessians
        # The phases that a dead end has led to.
        self._tried: set[Phase] = set()
        self._search: Search = sqp.PenaltySearch(self.program)

    def next_phase(self, event: Event, sample: Sample, w: Array) -> Phase | None:
        """Give the phase that follows an event at a point, or None if no other can help."""
        p = self.program
        # Equalities need no barrier, cones are left to SQP's model, and mu is scaled by the slope.
        has_barrier = p.index.size and not p.conic.size and some(p.gradient(sample, w))
        # An iteration of SQP takes many factorizations, unless one model is the whole problem.
        costly = has_barrier and not (self.hessians.small or self.hessians.constant)
        barrier_is_left = has_barrier and Phase.BARRIER not in self._tried
        match event:
            case Event.STARTED:
                return Phase.BARRIER if costly else Phase.SQP
            case Event.ACTIVE_SET_SHOWS:
                return Phase.SQP
            case Event.DEGENERATE:
                return Phase.BARRIER
            case Event.STUCK_INFEASIBLE:
                again = barrier_is_left and Phase.RESTORATION in self._tried
                return Phase.BARRIER if again else Phase.RESTORATION
        return Phase.BARRIER if barrier_is_left else None

    def begin(self, start: PrimalDual) -> State:
        """Plan the first step. Multipliers from an earlier run show the active set."""
        event = Event.ACTIVE_SET_SHOWS if some(start.y) else Event.STARTED
        w, y = self.program.lifted(start.sample)[0], self.program.of_rows(start.y)
        p, phase = self.program, self.next_phase(event, start.sample, w)
        return self.enter(phase, start.sample, w, y, p.pressed(w, y) if some(y) else None)

    def iterates(self, state: State) -> Iterator[State]:
        """Go on from a state, as far as a dead end."""
        planner = self.planner
        if state.phase is Phase.RESTORATION:
            sample = yield from restoration.steps(planner, state)
            if not self.hessians.whole:
                self.hessians.forget(sample)
            w = self.program.lifted(sample, state.model.w)[0]
            state = self.enter(
                self.next_phase(Event.STARTED, sample, w), sample, w, 0 * state.dual.y
            )
            yield state
        while state.phase is Phase.BARRIER:
            state = yield from barrier.steps(planner, self._search, state)
            yield (state := self._cross_over(state))
        yield from sqp.steps(planner, self._search, state)

    def _cross_over(self, inner: State) -> State:
        """Try the active set that the barrier shows. If the model has none, the barrier goes on."""
        assert inner.step is not None
        guess = closing(inner.dual, inner.step)
        state = sqp.plan(self.planner, inner.sample, inner.model.w, inner.step.y, guess)
        shows = state.step is not None and state.step.active is not None
        event = Event.ACTIVE_SET_SHOWS if shows else Event.DEGENERATE
        if self.next_phase(event, inner.sample, inner.model.w) is Phase.BARRIER:
            return inner
        self._search = sqp.PenaltySearch(self.program)
        return state

    def enter(
        self, phase: Phase | None, sample: Sample, w: Array, y: Array, guess: Array | None = None
    ) -> State:
        """Plan the first step of the barrier, or of SQP, which takes a guess of the active set."""
        if phase is Phase.BARRIER:
            self._search = barrier.BarrierSearch(self.planner)
            return barrier.enter(self.planner, sample, w)
        self._search = sqp.PenaltySearch(self.program)
        return sqp.plan(self.planner, sample, w, y, guess)

    def replan(self, state: State) -> State:
        """Plan again at the same point, since a derivative has changed."""
        if state.phase is Phase.BARRIER:
            return barrier.plan(self.planner, state.sample, state.model.w, state.dual, state.mu)
        return sqp.plan(self.planner, state.sample, state.model.w, state.dual.y)

    def with_new_hessian(self, state: State) -> State:
        """Plan again at the same point. One model of SQP solves a problem that proves quadratic."""
        if self.hessians.constant:
            return self.enter(Phase.SQP, state.sample, state.model.w, state.dual.y)
        return self.replan(state)

    def leave(self, state: State) -> State | None:
        """Give another way on from a dead end: a better Hessian, or another phase."""
        sample, w, y = state.sample, state.model.w, state.dual.y
        feasible = sample.problem.feasible(sample, Accuracy.ADMITTED.violation)
        if feasible and self.hessians.improve(sample, state.primal_dual.y):
            return self.with_new_hessian(state)
        phase = self.next_phase(Event.STUCK if feasible else Event.STUCK_INFEASIBLE, sample, w)
        if phase is not None:
            self._tried.add(phase)
            restoring = phase is Phase.RESTORATION
            return replace(state, phase=phase) if restoring else self.enter(phase, sample, w, y)
        if not self.hessians.constant:
            return None
        # An exact model has no solution where F is unbounded. Steps by BFGS show that.
        self.hessians.forget(sample)
        return self.enter(Phase.SQP, sample, w, 0 * y)
