"""The moves between the three phases: SQP, the barrier, and restoration."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zols._base.types import Array
from zols._interior import barrier, restoration, sqp
from zols._interior.model import closing
from zols._interior.planner import Planner
from zols._interior.search import Search
from zols._interior.state import Event, Phase, State
from zols._interior.units import DOUBT
from zols._optimality.certificate import Accuracy
from zols._problem.coupled import PrimalDual, Sample


class Phases:
    """Makes the iterates of one run."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self.program, self.hessians = planner, planner.program, planner.hessians
        # Cones are left to SQP's model, and equalities need no barrier.
        self._has_barrier = bool(self.program.index.size) and not self.program.conic.size
        self._barrier_untried = self._has_barrier
        self._restored, self._search = False, Search(planner)
        # Where the barrier has handed over to SQP, and the gap at which it next does so.
        self._paused: State | None = None
        self._hand_over_at = math.inf

    def next_phase(self, event: Event, feasible: bool) -> Phase | None:
        """Give the phase that follows an event, or None if no other can help."""
        # An iteration of SQP takes many factorizations, unless one model is the whole problem.
        costly = self._has_barrier and not (self.hessians.small or self.hessians.constant)
        match event:
            case Event.STARTED:
                return Phase.BARRIER if costly else Phase.SQP
            case Event.ACTIVE_SET_SHOWS:
                return Phase.SQP
            case Event.DEAD_END if self._paused:
                return Phase.BARRIER
            case Event.DEAD_END if self._barrier_untried and (feasible or self._restored):
                return Phase.BARRIER
        return None if feasible else Phase.RESTORATION

    def begin(self, start: PrimalDual) -> State:
        """Plan the first step. Multipliers from an earlier run show the active set."""
        event = Event.ACTIVE_SET_SHOWS if start.y.any() else Event.STARTED
        w, y = self.program.lifted(start.sample), self.program.of_rows(start.y)
        return self._enter(self.next_phase(event, False), start.sample, w, y)

    def iterates(self, state: State) -> Iterator[State]:
        """Go on from a state, as far as a dead end."""
        planner = self.planner
        if state.phase is Phase.RESTORATION:
            sample = yield from restoration.steps(planner, state)
            if not self.hessians.whole:
                self.hessians.forget(sample)
            phase = self.next_phase(Event.STARTED, True)
            state = self._enter(
                phase, sample, self.program.lifted(sample, state.model.w), 0 * state.dual.y
            )
            yield state
        if state.phase is Phase.BARRIER:
            self._paused = state = yield from barrier.steps(
                planner, self._search, state, self._hand_over_at
            )
            assert state.step is not None
            self._hand_over_at, guess = state.dual.gap / DOUBT, closing(state.dual, state.step)
            state = sqp.plan(planner, state.sample, state.model.w, state.step.y, guess)
            yield state
        yield from sqp.steps(planner, self._search, state)

    @property
    def finishing(self) -> bool:
        """Whether SQP has taken over from a barrier that could go on."""
        return self._paused is not None

    def replan(self, state: State) -> State:
        """Plan again at the same point, since a derivative has changed."""
        if state.phase is Phase.BARRIER:
            return barrier.plan(self.planner, state.sample, state.model.w, state.dual, state.mu)
        y, guess = (state.step.y, state.step.active) if state.step else (state.dual.y, None)
        return sqp.plan(self.planner, state.sample, state.model.w, y, guess)

    def with_new_hessian(self, state: State) -> State:
        """Plan again at the same point. One model of SQP solves a problem that proves quadratic."""
        if self.hessians.constant:
            return sqp.plan(self.planner, state.sample, state.model.w, state.dual.y)
        return self.replan(state)

    def leave(self, state: State) -> State | None:
        """Give another way on from a dead end: a better Hessian, or another phase."""
        sample, problem = state.sample, self.planner.problem
        feasible = problem.feasible(sample, Accuracy.ADMITTED.violation)
        if feasible and not self.finishing and self.hessians.improve(sample, state.primal_dual.y):
            return self.with_new_hessian(state)
        match self.next_phase(Event.DEAD_END, feasible):
            case Phase.RESTORATION:
                self._restored = True
                return replace(state, phase=Phase.RESTORATION)
            case Phase.BARRIER:
                paused, self._paused = self._paused, None
                return paused or self._enter(Phase.BARRIER, sample, state.model.w, state.dual.y)
        if not self.hessians.constant:
            return None
        # An exact model has no solution where F is unbounded. Steps by BFGS show that.
        self.hessians.forget(sample)
        return sqp.plan(self.planner, sample, state.model.w, np.zeros(self.program.m))

    def _enter(self, phase: Phase | None, sample: Sample, w: Array, y: Array) -> State:
        self._search = Search(self.planner)
        if phase is Phase.SQP:
            return sqp.plan(self.planner, sample, w, y)
        self._barrier_untried, self._hand_over_at = False, math.inf
        return barrier.enter(self.planner, sample, w)
