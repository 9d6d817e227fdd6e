"""The search along a step, in x and the multipliers together, on the augmented Lagrangian."""

import math

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm
from zols._constrained.problem import Candidate, Coupled, Sample
from zols._constrained.subproblem import Step
from zols._constrained.terms import Envelope

# The share of the promised fall that a step must deliver.
_SUFFICIENT = 1e-4
# The penalties grow by this factor, at most so often.
_GROWTH, _RAISES = 4.0, 20
# Penalties larger than a step needs would refuse good steps along curved constraints.
_DECAY = 0.5
# A first trial goes at most this many times as far as x is large, or as any step has gone.
_REACH = 2.0
# A search gives up at this share of its first trial.
_SHORTEST = 1e-8


class Merit:
    """Keeps the multipliers y and the penalties rho between searches."""

    def __init__(self, problem: Coupled, start: Candidate, softest: float) -> None:
        self.problem, self.stack = problem, problem.stack
        self.y, self.rho = start.y, np.zeros(start.y.size)
        # The least penalty, as a multiple of B, and the share of its first trial a search kept.
        self._softest, self.cut = softest, 1.0
        self._reach = max_norm(start.sample.x) or 1.0

    def search(self, sample: Sample, step: Step, unit: Array, noise: float) -> tuple[Sample, float]:
        """Find a share of the step that lowers the merit, or else 0, and move y by it."""
        problem, m, d = self.problem, self.stack.size, step.d
        end, dy = step.z[m:] if step.z.size > m else sample.x + d, step.y[:m] - self.y
        slope = self._slope(sample, step, problem.at(end), unit[:m], noise)
        before, length = self._value(sample, self.y), 1.0
        if sample.g.any() or not self.stack.linear:
            length = min(1.0, _REACH * max(self._reach, max_norm(sample.x)) / (max_norm(d) or 1.0))
        first, self.cut = length, 0.0
        while length > _SHORTEST * first:
            new = problem.at(end if length == 1 else sample.x + length * d)
            if np.array_equal(new.x, sample.x):
                break
            y = self.y + length * dy
            rise = self._value(new, y) - before
            fell = -math.inf < rise <= _SUFFICIENT * length * slope + noise
            if fell and is_finite(new.lagrangian_gradient(y)):
                self.y, self._reach = y, max(self._reach, _REACH * length * max_norm(d))
                self.cut = length / first
                return new, length
            # The minimum of the parabola through what is known, within limits.
            share = -slope * length / (2 * (rise - slope * length) or math.nan)
            length *= min(max(share, 0.1), 0.5) if math.isfinite(share) else 0.1
        return sample, 0.0

    def _value(self, sample: Sample, y: Array) -> float:
        if not is_finite(sample.c):
            return math.nan
        if sample.f == -math.inf and self.problem.feasible(sample):
            raise Stop(Ending.UNBOUNDED)
        return sample.f + sample.h + Envelope(self.stack, y, self.rho).at(sample.c).value

    def _slope(self, sample: Sample, step: Step, end: Sample, unit: Array, noise: float) -> float:
        """Raise the penalties until the step leads downhill, and give a bound on its slope."""
        stack, m, y = self.stack, self.stack.size, self.y
        z, dy, Jd = step.z[:m], step.y[:m] - y, stack.dot(sample.J, step.d)
        fixed = sample.g.dot(step.d) + end.h - sample.h + stack.value(z)
        kept = _DECAY * self.rho
        for raises in range(_RAISES):
            self.rho = np.maximum(kept, self._softest * _GROWTH**raises * unit)
            now = Envelope(stack, y, self.rho).at(sample.c)
            slope = (
                fixed - stack.value(now.z) + now.y.dot(Jd - z + now.z) + dy.dot(sample.c - now.z)
            )
            if slope <= -step.bend / 2 + noise:
                break
        else:
            # The step's own error is at fault, and no penalty mends that.
            self.rho = np.maximum(kept, self._softest * unit)
        return min(float(slope), -step.bend / 2)
