"""The search along a step, on an exact penalty function, with second-order corrections.

The merit is the objective plus each row's violation times a weight that exceeds its multiplier (Han
and Powell). So it is in the units of f, whatever those of x and of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import EPS, clip, is_finite, max_norm
from zols._engines.rule import SUFFICIENT
from zols._functions.magnitudes import CERTAIN, FEW_ROUNDS
from zols._interior.form import Program
from zols._interior.model import Direction, Dual
from zols._interior.state import State
from zols._problem.coupled import Sample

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
    """A point that a search has found, its multipliers, and its share of the step."""

    sample: Sample
    w: Array
    c: Array
    dual: Dual
    length: float
    # Its share of the first trial.
    cut: float


class Search:
    """Keeps the weights of the rows, and how far a step may go. Each phase has its own merit."""

    def __init__(self, program: Program) -> None:
        self.program, self.problem = program, program.problem
        self._multipliers, self._reach = np.zeros(program.m), _REACH

    def longest(self, state: State, step: Direction) -> float:
        """Give the share of a step that the limits allow."""
        raise NotImplementedError

    def slope(self, state: State, step: Direction) -> float:
        """Give the objective's slope along a step."""
        raise NotImplementedError

    def settled(self, trial: Trial) -> Trial:
        """Give a point with the slacks at which it is judged."""
        return trial

    def beside_f(self, state: State, trial: Trial) -> float:
        """Give the objective's other terms at a point."""
        raise NotImplementedError

    def dual(self, state: State, step: Direction, trial: Trial, length: float) -> Dual:
        """Give the multipliers after a share of a step."""
        raise NotImplementedError

    def __call__(self, state: State, step: Direction, exact: bool) -> Accepted | None:
        """Give a point at which the merit has fallen enough, if there is one.

        If the model is ``exact``, the whole step is tried however long it is.
        """
        problem, model, here = self.problem, state.model, state.sample
        sizes = np.abs(step.y)
        self._multipliers = np.maximum(sizes, (self._multipliers + sizes) / 2)
        self._rounding, sizes = CERTAIN * problem.eps * model.row_terms, np.abs(model.w)
        violation = self._violation(model.c)
        before = here.f + self.beside_f(state, Trial(here, model.w, state.dual.room, model.c))
        before, slope = before + violation, min(self.slope(state, step) - violation, 0.0)
        noise = problem.eps * (abs(before) + np.abs(model.g).dot(sizes))
        noise = CERTAIN * (noise + problem.f.noise(here.f))
        far = max_norm((step.d / np.maximum(model.unit, sizes))[: self.program.n])
        length = self.longest(state, step)
        if not is_finite(length * step.d):
            return None
        first = length = length if exact or far * length <= self._reach else self._reach / far
        trial = self.settled(self._corrected(state, step, first, noise - first * slope / 2))
        # Only the first trial may pass within the noise. A shorter one could creep uphill so.
        allowed = noise
        while not self._passes(
            trial, rise := self._rise(state, trial, before), slope * length, allowed
        ):
            length, allowed = length * _shortened(rise, slope * length), 0.0
            if not (length > EPS**0.5 * first and -slope * length > noise):
                return None
            trial = self.settled(self._along(state, step, length * step.d, False))
        self._reach = _REACH * (max(1, far * length) if length == first else 1)
        dual = self.dual(state, step, trial, length)
        return Accepted(trial.sample, trial.w, trial.c, dual, length, length / first)

    def _passes(self, trial: Trial, rise: float, slope: float, noise: float) -> bool:
        """Apply Armijo's test. The next model also needs a gradient, and rows with a tangent."""
        sample = trial.sample
        lower = rise <= SUFFICIENT * slope + noise and sample.infeasibility < math.inf
        return lower and sample.has_rows and is_finite(sample.g)

    def _rise(self, state: State, trial: Trial, before: float) -> float:
        rise = self._merit(state, trial) - before
        if self.problem.stack.linear or not rise < 0:
            return rise
        # The weights are exact only for f's slopes, so a fall beyond what those promise cannot pay
        # for a violation. Or the steps would follow a cubic f off the feasible set for ever.
        here, there = state.sample, trial.sample
        return rise + max(
            here.f - there.f - float(np.abs(here.g).dot(np.abs(there.x - here.x))), 0.0
        )

    def _along(self, state: State, step: Direction, d: Array, whole: bool) -> Trial:
        p = self.program
        w = clip(state.model.w + d, p.lower, p.upper)
        if whole and step.active is not None:
            w[p.index[step.active]] = p.limit[step.active]
        sample = self.problem.at(w[: p.n])
        w[: p.n] = sample.x
        return Trial(sample, w, state.dual.room + p.side * d[p.index], p.residual(sample, w))

    def _corrected(self, state: State, step: Direction, length: float, allowed: float) -> Trial:
        """Lead back to the rows, before f is called, if they have curved off their tangents."""
        d = length * step.d
        trial = self._along(state, step, d, length == 1)
        for _ in range(FEW_ROUNDS):
            curved = trial.c - (1 - length) * state.model.c
            if not allowed < self._violation(curved) < math.inf:
                break
            d = d + step.factors.solve(0 * d, -curved)[0]
            other = self._along(state, step, d, length == 1)
            if not self._violation(other.c) < self._violation(trial.c):
                break
            trial = other
        return trial

    def _violation(self, c: Array) -> float:
        return _EXACT * float(self._multipliers.dot(np.maximum(np.abs(c) - self._rounding, 0.0)))

    def _merit(self, state: State, trial: Trial) -> float:
        if not is_finite(trial.c):
            return math.inf
        if trial.sample.f == -math.inf and self.problem.feasible(trial.sample):
            raise Stop(Ending.UNBOUNDED)
        merit = trial.sample.f + self.beside_f(state, trial) + self._violation(trial.c)
        return merit if math.isfinite(merit) else math.inf


def without_shift(state: State, step: Direction) -> Array:
    """Give a step's multipliers, less the force with which a shift resists the violation.

    That force would bend the next Hessian, which would then need a larger shift still.
    """
    model = state.model
    return step.y - step.factors.solve(0 * step.d, -model.c)[1] if model.shift else step.y


def _shortened(rise: float, slope: float) -> float:
    """Give the share of a step at which a parabola through the values is least, within limits."""
    share = -slope / np.float64(2 * (rise - slope))
    return min(max(float(share), 0.1), 0.5) if share > 0 else 1 / _REACH
