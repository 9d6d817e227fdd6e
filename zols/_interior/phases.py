"""The moves between the three phases: SQP, the barrier, and restoration."""

from collections.abc import Iterator
from dataclasses import replace

from zols._base.types import Array
from zols._base.vectors import some
from zols._interior import barrier, restoration, sqp
from zols._interior.model import closing
from zols._interior.planner import Planner
from zols._interior.search import Search
from zols._interior.state import Phase, State
from zols._optimality.certificate import Accuracy
from zols._problem.coupled import PrimalDual, Sample


class Phases:
    """Makes the iterates of one run."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self.program, self.hessians = planner, planner.program, planner.hessians
        # The phases that a dead end has led to.
        self._tried: set[Phase] = set()
        self._search: Search = sqp.PenaltySearch(self.program)

    def first_phase(self, sample: Sample, w: Array) -> Phase:
        """Give the phase for a point of which nothing is known: x0, or where restoration ended."""
        # An iteration of SQP takes many factorizations, unless one model is the whole problem.
        cheap = self.hessians.small or self.hessians.constant
        return Phase.BARRIER if self._has_barrier(sample, w) and not cheap else Phase.SQP

    def next_phase(self, state: State, feasible: bool) -> Phase | None:
        """Give the phase that follows a dead end, or None if no other can help."""
        untried = (
            self._has_barrier(state.sample, state.model.w) and Phase.BARRIER not in self._tried
        )
        if untried and (feasible or Phase.RESTORATION in self._tried):
            return Phase.BARRIER
        return None if feasible else Phase.RESTORATION

    def _has_barrier(self, sample: Sample, w: Array) -> bool:
        """Equalities need none, cones are left to SQP's model, and mu is scaled by the slope."""
        p = self.program
        return bool(p.index.size and not p.conic.size and some(p.gradient(sample, w)))

    def begin(self, start: PrimalDual) -> State:
        """Plan the first step. Multipliers from an earlier run show the active set."""
        sample, p = start.sample, self.program
        w, y = p.lifted(sample)[0], p.of_rows(start.y)
        if some(y):
            return self.enter(Phase.SQP, sample, w, y, p.pressed(w, y))
        return self.enter(self.first_phase(sample, w), sample, w, y)

    def iterates(self, state: State) -> Iterator[State]:
        """Go on from a state, as far as a dead end."""
        planner = self.planner
        if state.phase is Phase.RESTORATION:
            sample = yield from restoration.steps(planner, state)
            if not self.hessians.whole:
                self.hessians.forget(sample)
            w = self.program.lifted(sample, state.model.w)[0]
            state = self.enter(self.first_phase(sample, w), sample, w, 0 * state.dual.y)
            yield state
        while state.phase is Phase.BARRIER:
            inner = yield from barrier.steps(planner, self._search, state)
            yield (state := self._cross_over(inner))
        yield from sqp.steps(planner, self._search, state)

    def _cross_over(self, inner: State) -> State:
        """Try the active set that the barrier shows. If the model has none, the barrier goes on."""
        assert inner.step is not None
        guess = closing(inner.dual, inner.step)
        state = sqp.plan(self.planner, inner.sample, inner.model.w, inner.step.y, guess)
        if state.step is None or state.step.active is None:
            return inner
        self._search = sqp.PenaltySearch(self.program)
        return state

    def enter(
        self, phase: Phase, sample: Sample, w: Array, y: Array, guess: Array | None = None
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
        phase = self.next_phase(state, feasible)
        if phase is not None:
            self._tried.add(phase)
            restoring = phase is Phase.RESTORATION
            return replace(state, phase=phase) if restoring else self.enter(phase, sample, w, y)
        if not self.hessians.constant:
            return None
        # An exact model has no solution where F is unbounded. Steps by BFGS show that.
        self.hessians.forget(sample)
        return self.enter(Phase.SQP, sample, w, 0 * y)
