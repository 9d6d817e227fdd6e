"""What follows each iteration of the interior-point method: go on, go on otherwise, or end."""

import math

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import max_norm
from zols._constrained.curvature import SOFTEST, Pairs
from zols._constrained.interior import Interior
from zols._constrained.probes import follow_flat, hidden_fall, leave_saddle, probe
from zols._constrained.quadratic import NEAR
from zols._constrained.state import State
from zols._problem.coupled import Candidate
from zols._problem.noise import CERTAIN, measure_noise
from zols._problem.units import DOUBT
from zols._verify.constraints import Runaway, check_attained, check_derivatives, check_kinks
from zols._verify.multipliers import Conditions, Standard

# A run has stalled after so many steps that do not halve its error; near the end, after a tenth.
_PATIENCE = 50
# A step that is cut to this share shows that its model is poor.
_SHORT = 0.1
# A run gives up after so many remedies.
_REMEDIES = 12


class Referee:
    """Examines the states of one run. A `Stop` ends it."""

    def __init__(self, method: Interior, conditions: Conditions) -> None:
        self.method, self.conditions, self.problem = method, conditions, method.problem
        self._runaway = Runaway(self.problem, method.units(self.problem.start.x))
        # The least error and the F there, the steps since, and the short infeasible steps in a row.
        self._least, self._level, self._idle, self._short = math.inf, math.inf, 0, 0
        # The last error, the iteration of the next look round, and the F of the last saddle.
        self._last, self._look_at, self._saddle = math.inf, _PATIENCE // 2, math.inf
        self._remedies, self._noise_is_known, self._troubled = 0, False, False
        # Where the differences were refined, the curvature was measured, and BFGS began anew.
        self._refined: State | None = None
        self._probed: State | None = None
        self._renewed: State | None = None
        # The state of least error that would pass if the run could do no better.
        self._fallback: State | None = None

    def examine(self, state: State, previous: State | None = None) -> State | None:
        """Give the state from which the method must start again, if it must."""
        given = state
        if state.restoring:
            self._runaway.restored(state.sample)
        while not state.restoring and (other := self._judge(state)):
            state = other
        return None if state is given else state

    def _judge(self, state: State) -> State | None:
        problem, here = self.problem, state.candidate
        problem.offer(here)
        self._runaway.see(here)
        if problem.f.budget.nit >= self._look_at:
            self._look_at = 2 * problem.f.budget.nit
            check_attained(problem, here)
            check_derivatives(problem, state.sample)
            self._runaway.look(state.error > NEAR * problem.fall)
            self._troubled |= self._runaway.evident
        if self._runaway.certain:
            return self._run_away(state)
        short = state.length < _SHORT and not problem.nearly_feasible(state.sample)
        self._short = (self._short + 1) * short
        if state.step is None or self._short > _PATIENCE / (3 if state.mu else 15):
            return self._stuck(state, stalled=False)
        return self._test(state) or self._watch(state)

    def _test(self, state: State) -> State | None:
        """End the run if the state passes, or give one whose derivatives are better known."""
        conditions, here, error, step = self.conditions, state.candidate, state.error, state.step
        assert step is not None
        loose, last = conditions.tolerance(here, Standard.STALLED), self._last
        asked = conditions.options.gtol is not None and conditions.within_gtol(
            here, state.distances()
        )
        reached = conditions.within_reach(here, error, step.d[: here.u.size])
        crawls = state.length < _SHORT and error < NEAR**0.5 * self.problem.scale(state.sample)
        if (asked or reached or crawls or error <= loose) and self._refine(state):
            return self.method.replan(state)
        if asked and self.problem.f.budget.nit:
            raise self._succeed(state)
        self._last = error
        if self._fallback and conditions.met(
            here, state.sample.F - self._fallback.sample.F + 2 * loose, Standard.STALLED
        ):
            self._fallback = None
        if not (reached or error <= loose):
            return None
        if state.leaves_pole(max(loose, error)) or state.unsolved():
            return None
        if self._runaway.evident and loose > NEAR**0.5 * self.problem.fall:
            # It has gone so far that rounding would pass any point.
            return self._run_away(state)
        # The last digits cost too much where they come slowly, or where no finish has worked.
        standard = Standard.QUADRATIC
        final = self.method.curvature.constant and step.active is None and last < math.inf
        if (final or state.length < _SHORT) and not state.mu:
            standard = Standard.STALLED
        elif step.active is None or error > last / DOUBT or self.problem.f.differenced:
            standard = Standard.LINEAR
        if self.problem.differenced and self._runaway.evident:
            # So far out, differences may stall because they no longer see the slope.
            if self._troubled:
                return self._run_away(state)
            standard = Standard.LINEAR
        elif conditions.met(here, error, Standard.STALLED):
            self._fallback = min(state, self._fallback or state, key=lambda each: each.error)
        done = reached or conditions.met(here, error, standard)
        if not (done or (isinstance(self.method.curvature, Pairs) and not state.mu)):
            return None
        if other := self._verify(state):
            return other
        # One more step is worth trying for gtol.
        if (
            done
            and self._probed
            and (asked or reached or conditions.options.gtol is None or self._idle)
        ):
            raise self._succeed(state)
        return None

    def _watch(self, state: State) -> State | None:
        """Look for a stall."""
        self._idle += 1
        near = state.error <= self.conditions.tolerance(state.candidate, Standard.STALLED)
        fell = self._level - state.sample.F > state.error and self.problem.nearly_feasible(
            state.sample
        )
        if state.error < self._least / 2 or (fell and not near):
            self._least, self._idle, self._level = state.error, 0, state.sample.F
        brief = self._fallback or (self.method.retreat and not state.mu)
        if self._idle > _PATIENCE / (10 if brief else 1):
            return self._stuck(state, stalled=True)
        return self.method.review(state, near)

    def _holds(self, earlier: State | None, state: State) -> bool:
        """Tell whether what was measured at an earlier state still holds."""
        if earlier is None:
            return False
        move = (state.sample.x - earlier.sample.x) / self.problem.size(state.sample)
        return max_norm(move) <= NEAR**0.5

    def _refine(self, state: State) -> bool:
        """Make differences as accurate as they can be, once in each place."""
        if not self.problem.differenced or self._holds(self._refined, state):
            return False
        self._refined = state
        if changed := self.problem.refine(state.sample):
            self._least, self._last, self._fallback = math.inf, math.inf, None
        return changed

    def _verify(self, state: State) -> State | None:
        """Measure the curvature. Give a better state if the model was wrong, or x is a saddle."""
        curvature, sample, model = self.method.curvature, state.sample, state.model
        if self._holds(self._probed, state):
            return None
        self._probed, allowed = state, self.conditions.tolerance(state.candidate, Standard.STALLED)
        if curvature.constant and model.H.convex and not model.shift:
            return None
        ritz = probe(state, not (isinstance(curvature, Pairs) or model.shift), allowed)
        if self._saddle - allowed > sample.F and (away := leave_saddle(state, ritz, allowed)):
            self._saddle, self._probed, self._fallback, self._least = sample.F, None, None, math.inf
            return self.method.restart(away, model.w, state.dual.y)
        if far := follow_flat(state, ritz, allowed):
            self._probed, self._fallback, self._least = None, None, math.inf
            self.method.estimate(far, state.candidate.y)
            return self.method.restart(far, model.w, state.dual.y)
        # Negative curvature that values do not bear out was measured wrongly.
        self._troubled |= bool((ritz.curvatures < -_SHORT).any())
        hidden = hidden_fall(state, ritz)
        if hidden > max(allowed, 2 * state.error):
            self._probed = self._fallback = None
            self._remedies += 1
        if not isinstance(curvature, Pairs) or np.allclose(ritz.curvatures, 1, atol=_SHORT):
            return None
        if self._remedies > _REMEDIES:
            raise Stop(Ending.PRECISION)
        if (
            self._probed is None
            and np.abs(ritz.curvatures).min() < SOFTEST**0.5
            and not self._holds(self._renewed, state)
        ):
            # What BFGS has learnt belongs to another place, such as a pole.
            self._renewed = state
            self.method.estimate(sample, state.candidate.y)
        else:
            curvature.correct(ritz.directions[:, : sample.x.size], ritz.curvatures)
        self._least, self._last, self._fallback = math.inf, math.inf, None
        return self.method.replan(state)

    def _stuck(self, state: State, stalled: bool) -> State:
        """No step can be taken, or they lead nowhere: find out why, and try something else."""
        problem, sample = self.problem, state.sample
        self._least, self._idle, self._short, self._troubled = math.inf, 0, 0, True
        finishing = self.method.retreat is not None and not state.mu
        if not self._runaway.evident and problem.nearly_feasible(sample) and self._refine(state):
            return self.method.replan(state)
        if (best := self._fallback) and not (finishing and best.mu):
            if other := self._verify(best):
                return other
            if self._probed:
                raise self._succeed(best)
        if self._runaway.evident and self._remedies:
            return self._run_away(state)
        if not (self._noise_is_known or stalled or state.length):
            self._noise_is_known, before = True, problem.f.noise(sample.f)
            measure_noise(problem.f, sample.point)
            if problem.f.noise(sample.f) > CERTAIN * before:
                return self.method.replan(state)
        if (stalled or not state.length) and not (finishing or self._runaway.evident):
            check_derivatives(problem, sample)
            check_kinks(problem, state.candidate)
        self._remedies += 1
        if self._remedies <= _REMEDIES and (other := self.method.remedy(state, stalled)):
            return other
        if self._runaway.evident:
            return self._run_away(state)
        raise Stop(Ending.DIFFERENCES if problem.differenced else Ending.PRECISION)

    def _run_away(self, state: State) -> State:
        """End a run that has run away, once it is known that some point is feasible."""
        if self._runaway.feasible:
            raise self.problem.end(self._runaway.furthest or state.candidate, Ending.UNBOUNDED)
        if self._runaway.doubted:
            raise Stop(Ending.PRECISION)
        self._runaway.doubted = self._runaway.certain = True
        return self.method.from_start(state)

    def _succeed(self, state: State) -> Stop:
        blind = self.problem.differenced and self._troubled
        if blind and abs(self._runaway.depth(state.sample)) > DOUBT**2:
            # Differences that have failed once, this far from the F of the start, prove nothing.
            return Stop(Ending.DIFFERENCES)
        if any(term.differenced for term in self.problem.stack.terms):
            # Central differences round off a kink, and so would pass a point beside it.
            check_kinks(self.problem, state.candidate, close=True)
        return self.conditions.succeed(self._landed(state))

    def _landed(self, state: State) -> Candidate:
        """Apply the exact prox last, so that its zeros, ties and limits are exact."""
        problem, here, step = self.problem, state.candidate, state.step
        (sample, y, u), active = here, step and step.active
        held = isinstance(active, np.ndarray) and not state.model.room[active].any()
        if problem.h.absent or (problem.h.exact and held):
            return here
        # With so short a step, the prox moves x only by the error of its multipliers.
        for share in (NEAR, Standard.STALLED.violation)[not state.model.program.conic.size :]:
            t = share * max_norm(problem.size(sample)) / (max_norm(u) or 1.0)
            if np.array_equal(moved := problem.h.prox(sample.x + t * u, t), sample.x):
                return here
            landed = Candidate(problem.at(moved), y, u)
            if self.conditions.met(landed, landed.sample.F - sample.F, Standard.STALLED):
                return landed
        if state.model.program.conic.size and not problem.h.exact:
            raise problem.end(here, Ending.PRECISION)
        return here
