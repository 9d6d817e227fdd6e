"""When to run the test of success, and what follows from its verdict."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from zols._base.budget import Budget
from zols._base.status import Ending, Stop
from zols._functions.magnitudes import CERTAIN, RECENT
from zols._optimality.candidate import Candidate, Known, Tolerance
from zols._optimality.check import Hopeless, Lower, Measured, Optimal, check, meets_gtol
from zols._optimality.diagnosis import lost_value
from zols._optimality.face import Face
from zols._optimality.unbounded import is_unbounded

T = TypeVar("T")

# A budget of fewer iterations is part of a caller's own loop, and costs less than a test would.
_FEWEST = 10
# After a test that has found nothing, the next waits this many iterations, and the recent ones
# again.
_WAIT = 3
# A gain of this share of F is a new record, however little that is beside the run's fall.
_NEW_RECORD = 0.1
# A run goes on from this many better points in a row that set no new record of F.
_REPEATS = 3
# A run that has passed the test may spend this share of its calls again, and this many, on gtol.
_POLISH_SHARE, _POLISH = 0.5, 10


class Step(NamedTuple):
    """What a method says of its last step, without a call."""

    F: float
    # Its own model promises too little.
    converged: bool = False
    # Its steps have ceased to help; and no more of them will.
    stalled: bool = False
    stuck: bool = False
    # The caller's tolerance seems to be met.
    tolerated: bool = False
    # It has gone beyond all data.
    unbounded: bool = False

    @property
    def at_rest(self) -> bool:
        """Whether its own steps have little more to give."""
        return self.converged or self.stalled or self.stuck


class Trial(NamedTuple):
    """The arguments of one test."""

    candidate: Candidate
    face: Face
    known: Known


class Method(Generic[T]):
    """What the driver asks of a method, whose states are of any type."""

    # Most runs take fewer iterations. One that gives no other reason is first tested then.
    usual_iterations: int
    # The share of ftol that may be left when a test can first confirm it.
    share_of_ftol = 1.0

    def iterates(self, start: T) -> Iterator[T]:
        """Go on from a state."""
        raise NotImplementedError

    def assess(self, state: T, previous: T | None) -> Step:
        """Take note of a state. One that no step has led to has no previous one."""
        raise NotImplementedError

    def review(self, state: T, step: Step) -> T | None:
        """Give a state to start again from, if the method wants better derivatives first."""
        raise NotImplementedError

    def propose(self, state: T, step: Step, recent_fall: float) -> Trial | None:
        """Give the candidate for a test, if there is one."""
        raise NotImplementedError

    def learn(self, measured: Measured, step: Step) -> None:
        """Use the curvature that a failed test has measured."""
        raise NotImplementedError

    def resume(self, state: T) -> T | None:
        """Give a state to start again from, unless the present steps can go on after a test."""
        raise NotImplementedError

    def move(self, verdict: Lower, step: Step) -> T | None:
        """Give the state at a better point, unless the method declines it."""
        raise NotImplementedError

    def accept(self, measured: Measured | None) -> None:
        """Make the last candidate the result; or end the run, if it cannot be made exact."""
        raise NotImplementedError

    def recover(self, state: T, ending: Ending | None) -> T | Ending:
        """Give another way on from a dead end, or else the ending. A test may have found that."""
        raise NotImplementedError

    def conclude(self, ending: Ending) -> Ending:
        """Settle the result's point, and give the final ending."""
        raise NotImplementedError


class Stopping(Generic[T]):
    """Runs the test for one method, and ends its run by a `Stop`.

    There are three reasons for a test: the method's model promises too little, it has stalled, or
    its iterations have doubled. A caller's tolerance and the budget's last iteration are two more.
    They decide how soon a success comes, and never whether it is true.
    """

    def __init__(
        self, method: Method[T], budget: Budget, tolerance: Tolerance, verifies: bool = True
    ) -> None:
        """Unless it ``verifies``, the caller has its own test, and only a dead end gets this."""
        self.method, self.budget, self.tolerance = method, budget, tolerance
        self.verifies = verifies
        # The last values of F, and the highest of all.
        self._levels, self._highest = deque[float](), -math.inf
        self._nit, self._wait_until, self._doubling = -1, 0.0, method.usual_iterations
        # The lowest of the better points so far, and how many have come since.
        self._record, self._repeats = math.inf, 0
        # The count of calls at which gtol is given up, once a point has passed without it.
        self._polish_until: float | None = None

    def examine(self, state: T, previous: T | None = None) -> T | None:
        """Give the state from which the method must start again, if it must."""
        step = self.method.assess(state, previous)
        self._nit, self._highest = self._nit + 1, max(self._highest, step.F)
        self._levels.append(step.F)
        if len(self._levels) > 1 + RECENT * self._nit + 1:
            self._levels.popleft()
        if step.unbounded:
            return self._recover(state, Ending.UNBOUNDED)
        if self._polish_until is not None:
            self._polish(state, step)
            return None
        if (revised := self.method.review(state, step)) is not None:
            state, step = revised, self.method.assess(revised, None)
        return self._test_if_due(state, step) or revised

    def _test_if_due(self, state: T, step: Step) -> T | None:
        doubled = self._nit >= self._doubling
        recent_fall, fall = self._levels[0] - step.F, self._highest - step.F
        tolerated = step.tolerated or self.tolerance.outlasts(
            recent_fall / self.method.share_of_ftol, step.F, fall
        )
        due = (step.converged or step.stalled or tolerated) and self._nit >= self._wait_until
        last = self.budget.nit >= self.budget.maxiter >= _FEWEST
        due = self.verifies and (due or doubled or last)
        if not (due or doubled or step.stuck):
            return None
        if doubled:
            self._doubling = 2 * self._nit
        trial = self.method.propose(state, step, recent_fall)
        if trial is None:
            return self._recover(state, None) if step.stuck else None
        candidate, face, _ = trial
        if (doubled or step.stuck) and is_unbounded(candidate, face, candidate.noise, running=True):
            return self._recover(state, Ending.UNBOUNDED)
        return self._test(state, step, trial) if due or step.stuck else None

    def conclude(self, ending: Ending) -> Ending:
        """Give the run's ending. What stops the pursuit of gtol does not undo a success."""
        if self._polish_until is not None and ending.status not in (0, Ending.CALLBACK.status):
            ending = Ending.SHORT_OF_GTOL
        return self.method.conclude(ending)

    def _test(self, state: T, step: Step, trial: Trial) -> T | None:
        method, verdict = self.method, check(*trial, self.tolerance)
        if isinstance(verdict, Hopeless):
            return self._dead_end(state, trial, verdict.ending)
        if isinstance(verdict, Optimal):
            method.accept(verdict.measured)
            self._succeed(trial)
            return method.resume(state)
        if isinstance(verdict, Lower):
            step = step._replace(
                stalled=step.stalled | trial.candidate.crawls_beside(verdict.point)
            )
            method.learn(verdict.measured, step)
            if moved := self._move(state, verdict, step, trial):
                return moved
        elif verdict.measured is not None:
            method.learn(verdict.measured, step)
        self._wait_until = self._nit + _WAIT + RECENT * self._nit
        if step.stuck:
            return self._recover(state, lost_value(trial.candidate))
        return method.resume(state) if verdict.measured else None

    def _move(self, state: T, verdict: Lower, step: Step, trial: Trial) -> T | None:
        """Offer a better point to the method. To go round in circles is a dead end."""
        F, candidate = verdict.point.F, trial.candidate
        # Near a minimum of zero, a gain can be far above the noise and still mean nothing.
        least = min(CERTAIN * candidate.f.space.eps * candidate.fall, _NEW_RECORD * abs(F))
        repeats = 0 if self._record - max(candidate.noise, least) > F else self._repeats + 1
        if repeats > _REPEATS:
            self._repeats = 0
            return self._dead_end(state, trial, None)
        if (moved := self.method.move(verdict, step)) is not None:
            self._record, self._repeats = min(self._record, F), repeats
            # What a test has gained says nothing of the method's pace.
            self._levels = deque([F])
        return moved

    def _succeed(self, trial: Trial) -> None:
        """End the run, unless gtol is still worth some steps."""
        gtol, f = self.tolerance.gtol_alone, trial.candidate.f
        if gtol is None or trial.face.optimality(self.tolerance.norm) <= gtol:
            raise Stop(Ending.CONVERGED)
        if f.differenced and gtol <= f.error.max():
            raise Stop(Ending.SHORT_OF_GTOL)
        self._polish_until = (1 + _POLISH_SHARE) * self._calls + _POLISH

    def _polish(self, state: T, step: Step) -> None:
        """Go on towards gtol from a point that has passed."""
        assert self._polish_until is not None
        trial = self.method.propose(state, step, 0.0) if step.tolerated else None
        if trial is not None and meets_gtol(trial.candidate, trial.face, self.tolerance):
            self.method.accept(None)
            raise Stop(Ending.CONVERGED)
        if step.stuck or self._calls >= self._polish_until:
            raise Stop(Ending.SHORT_OF_GTOL)

    def _dead_end(self, state: T, trial: Trial, ending: Ending | None) -> T:
        """Far out on an endless way, rounding makes any f seem kinked and any gradient wrong."""
        candidate, face, _ = trial
        if is_unbounded(candidate, face, candidate.noise):
            ending = Ending.UNBOUNDED
        return self._recover(state, ending)

    def _recover(self, state: T, ending: Ending | None) -> T:
        outcome = self.method.recover(state, ending)
        if isinstance(outcome, Ending):
            raise Stop(outcome)
        return outcome

    @property
    def _calls(self) -> int:
        return self.budget.nfev + self.budget.njev
