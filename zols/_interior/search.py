"""The search along a step, on an exact penalty function, with second-order corrections.

The merit is the objective, with its barrier, plus each row's violation times a weight that exceeds
its multiplier (Han and Powell). So it is in the units of f, whatever those of x and of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import EPS, clip, is_finite, max_norm
from zols._derivatives.noise import CERTAIN
from zols._interior.model import INSIDE, Direction, Dual, longest
from zols._interior.planner import Planner
from zols._interior.state import State
from zols._problem.coupled import Sample

# The share of the promised fall that a step must deliver.
_SUFFICIENT = 1e-4
# A weight is this many times its multiplier, so that a step towards feasibility leads downhill.
_EXACT = 1.2
# A first trial moves no variable by more than this many times its size, or the last such move.
_REACH = 4.0


class Trial(NamedTuple):
    """A point along a step, with its distances from the limits and the values of its rows."""

    sample: Sample
    w: Array
    room: Array
    c: Array


class Accepted(NamedTuple):
    """The point that a search has found, its multipliers, and its share of the step."""

    sample: Sample
    w: Array
    dual: Dual
    length: float


class Search:
    """Keeps the weights of the rows, and how far a step may go."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self.program, self.problem = planner, planner.program, planner.problem
        self._multipliers, self._reach = np.zeros(self.program.m), _REACH

    def __call__(self, state: State, step: Direction, exact: bool) -> Accepted | None:
        """Give a point at which the merit has fallen enough, if there is one.

        If the model is ``exact``, the whole step is tried however long it is.
        """
        problem, model, mu, (y, z, room) = self.problem, state.model, state.mu, state.dual
        self._multipliers = np.maximum(np.abs(step.y), (self._multipliers + np.abs(step.y)) / 2)
        self._rounding = CERTAIN * problem.eps * model.terms(0 * step.d, y)[1]
        before = self._merit(Trial(state.sample, model.w, room, model.c), mu)
        slope = model.g.dot(step.d) - (
            mu and mu * (np.sum(step.widening / room) - self.planner.damping @ step.d)
        )
        slope = min(float(slope) - self._violation(model.c), 0.0)
        noise = problem.eps * (abs(before) + np.abs(model.g).dot(np.abs(model.w)))
        noise = CERTAIN * (noise + problem.f.noise(state.sample.f))
        inside = min(max(1 - mu * z.size / model.level, INSIDE), 1 - EPS**0.5)
        length = longest(room, step.widening, inside) if mu else 1.0
        far = max_norm((step.d / np.maximum(model.unit, np.abs(model.w)))[: self.program.n])
        first = length = length if exact or far * length <= self._reach else self._reach / far
        while length == first or (length > EPS**0.5 * first and -slope * length > noise):
            trial = self._along(state, length * step.d, length == 1)
            if length == first and not problem.stack.linear:
                trial = self._corrected(state, trial, length, inside, noise - length * slope / 2)
            rise = self._merit(trial, mu) - before
            if not problem.stack.linear and rise < 0:
                rise += _windfall(state.sample, trial.sample)
            if rise <= _SUFFICIENT * length * slope + noise * (length == first) and is_finite(
                trial.sample.curved_gradient(state.primal_dual.y)
            ):
                self._reach = _REACH * (max(1, far * length) if length == first else 1)
                z = z + longest(z, step.z - z, inside) * (step.z - z) if mu else step.z
                y = y + (length if mu else 1) * (self._wanted(state) - y)
                return Accepted(trial.sample, trial.w, Dual(y, z, trial.room), length)
            # The minimum of the parabola through what is known, within limits.
            share = -slope * length / (2 * (rise - slope * length) or math.nan)
            length *= min(max(share, 0.1), 0.5) if share > 0 else 1 / _REACH
        return None

    def _wanted(self, state: State) -> Array:
        """Give the step's multipliers, less the force with which a shift resists the violation.

        That force would bend the next Hessian, which would then need a larger shift still.
        """
        model, step = state.model, state.step
        assert step is not None
        return step.y - step.factors.solve(0 * step.d, -model.c)[1] if model.shift else step.y

    def _along(self, state: State, d: Array, whole: bool) -> Trial:
        p, active = self.program, state.step and state.step.active
        w = clip(state.model.w + d, p.lower, p.upper)
        if whole and isinstance(active, np.ndarray):
            w[p.index[active]] = p.limit[active]
        sample = self.problem.at(w[: p.n])
        w[: p.n] = sample.x
        return Trial(sample, w, state.dual.room + p.side * d[p.index], p.residual(sample, w))

    def _corrected(
        self, state: State, trial: Trial, length: float, inside: float, allowed: float
    ) -> Trial:
        """Lead back to the rows, before f is called, if they have curved off their tangents."""
        p, model, step = self.program, state.model, state.step
        assert step is not None
        d = length * step.d
        for _ in range(int(_REACH)):
            curved = trial.c - (1 - length) * model.c
            if not allowed < self._violation(curved) < math.inf:
                break
            back = step.factors.solve(0 * d, -curved)[0]
            if not max_norm(back / model.unit) <= length * max_norm(step.d / model.unit):
                break
            d = d + back
            if state.mu:
                d *= longest(state.dual.room, p.side * d[p.index], inside)
            other = self._along(state, d, length == 1)
            if not self._violation(other.c) < self._violation(trial.c):
                break
            trial = other
        return trial

    def _violation(self, c: Array) -> float:
        return _EXACT * float(self._multipliers @ np.maximum(np.abs(c) - self._rounding, 0))

    def _merit(self, trial: Trial, mu: float) -> float:
        """Without a barrier, each slack takes its best value."""
        p, (sample, w, room, c) = self.program, trial
        if not is_finite(c):
            return math.inf
        if not mu:
            c = p.residual(sample, w := p.lifted(sample, w))
        if sample.f == -math.inf:
            if self.problem.feasible(sample):
                raise Stop(Ending.UNBOUNDED)
            return math.inf
        return (
            sample.f
            + p.penalty(w)
            - (mu and mu * (np.log(room).sum() - self.planner.damping @ w))
            + self._violation(c)
        )


def _windfall(here: Sample, trial: Sample) -> float:
    """Give the fall in f beyond all that its slopes promise.

    The weights are exact only for those slopes, so such a fall cannot pay for a violation. If it
    did, the steps would follow a cubic f off the feasible set for ever.
    """
    return max(here.f - trial.f - float(np.abs(here.g).dot(np.abs(trial.x - here.x))), 0.0)
