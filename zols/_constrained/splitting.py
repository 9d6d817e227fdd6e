"""One prox of each term for each step, where f is absent or a diagonal quadratic, and c is affine.

This is the primal-dual method of Chambolle and Pock, with f inside the primal step:

    x' = prox_h(x - t * (grad f(x) + K.T @ y), t)          1 / t = N * penalty + curvature of f
    y' = s * (v - prox_g(v, 1 / s)),  v = y / s + K @ (2 x' - x),  s = penalty * row weights

N bounds the squared norm of the weighted K. With one term and K = I it is ADMM, so it does not
matter which term keeps its exact prox. x' is a prox point of h, and y' a subgradient of g.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zols._base.continuation import WarmStart
from zols._base.status import Stop
from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, keep_heap, max_norm, norm
from zols._constrained.onward import Anderson, Relaxation
from zols._constrained.scales import LONG, Parabolas, first_stiffness, is_large
from zols._driver.loop import drive
from zols._driver.run import Run
from zols._driver.view import SampleView
from zols._functions.magnitudes import LARGE, NEARBY, RECENT
from zols._functions.objective import Point
from zols._functions.sizes import scale_of
from zols._optimality.certificate import Accuracy, Certificate
from zols._problem.coupled import PrimalDual, Sample
from zols._problem.iterate import Iterate

# With more entries than this for each variable, K is likely to be ill-conditioned.
_ENTRIES = 10
# A step goes this many times as far; less where the curvature of f is only bounded.
_RELAXED, _CAUTIOUS = 1.9, 1.4
# A point is examined after at least this many steps, since that costs as much as several.
_INTERVAL = 10
# The penalty is balanced each time that the steps have grown by this share. It changes if it is off
# by this factor.
_EPOCH, _OFF = 0.3, 1.5
# y is aimed to come this many times less far than x, which suits a strongly convex f.
_STIFFER = 2


class _Step(NamedTuple):
    """A prox point of h, and the multipliers over s."""

    x: Array
    w: Array


class _GivenUp(Exception):
    """Leaves the problem to the method of multipliers."""


def splitting_for(run: Run, certificate: Certificate, here: PrimalDual) -> "Splitting | None":
    """Give the method if it suits the problem. That takes two gradients to find out."""
    problem, sample = certificate.problem, here.sample
    if not (problem.h.convex and problem.h.trusted):
        return None
    if problem.eps > EPS or problem.f.differenced or not all(J.explicit for J in sample.J):
        return None
    if sum(J.count() for J in sample.J) > _ENTRIES * sample.x.size:
        return None
    # By symmetry, a row that bends can be straight all along the steps.
    if not problem.stack.linear and problem.bends(sample, problem.nudged(sample, NEARBY)).any():
        return None
    f = Parabolas.measure(problem, sample)
    return (
        Splitting(run, certificate, f)
        if f and (f.unit is not None or f.even or problem.h.separable)
        else None
    )


class Splitting:
    """Takes steps until it ends the run or gives up. It calls f only to examine a point."""

    def __init__(self, run: Run, certificate: Certificate, f: Parabolas) -> None:
        self.run, self.certificate, self.problem, self.f = run, certificate, certificate.problem, f
        stack, h, self.J = self.problem.stack, self.problem.h, f.anchor.J
        # The steps are taken in these units of x, in terms of which h is ``self.h``.
        self.unit: Any = 1.0 if f.unit is None else f.unit
        self.h, weights = f.h, self.problem.row_weights(f.anchor, self.unit**-2)
        keep_heap(weights.size)
        self.weights = weights[0] if weights.min() == weights.max() else weights
        sums = weights * stack.sizes(self.J, np.ones(f.anchor.x.size) * self.unit)
        pulls = (J.pulled_sizes(sums[rows]) for J, rows in zip(self.J, stack.places, strict=True))
        self.norm = scale_of(self.unit * sum(pulls, np.zeros(1)))
        self._exact = np.ndim(f.curvature) == 0 or self.h.term is None or self.h.term.takes_steps
        slow = not (h.separable and all(term.g.separable for term in stack.terms))
        slow = slow and all(J.is_wide() for J in self.J)
        # Extrapolation costs more than it saves on large vectors, unless a prox is slow.
        small = weights.size + f.anchor.x.size <= LARGE
        self._extrapolates = small or slow
        # c is taken to be ``offset + J @ x``. Each examination checks that.
        self._start = f.anchor
        self.offset = 0.0 if stack.linear else f.anchor.c - stack.dot(self.J, f.anchor.x)
        self.age, self._examine_at, self._balance_at = 0, 0.0, 0.0
        self.penalty = math.nan
        # Of the last step: the argument of the prox of h, and the value of the prox of g.
        self.v = self._z = f.anchor.x
        # The error at each examination, with the count of steps.
        self._errors: list[tuple[int, float]] = []

    def solve(self, here: PrimalDual, kept: WarmStart) -> PrimalDual:
        """End the run, or give the point at which the method gave up."""
        self._before = self._examined = self.age = kept.steps * kept.ended_at(self.problem.start.F)
        penalty = kept.penalty or np.max(self.f.curvature * self.unit**2)
        penalty = float(penalty or first_stiffness(self.problem, here.sample, self.weights))
        self._set(penalty)
        self._last = self._mark = _Step(here.sample.x, here.y / self.s)
        self._latest = here
        try:
            drive(self.run.budget, self._last, self._steps, self._see, self._examine)
        except _GivenUp:
            return self._latest
        except Stop as stop:
            if stop.ending.status and self.age > self._examined:
                self.run.budget.wind_down()
                self.problem.offer(self._candidate(self._last))
            raise

    def keep(self, kept: WarmStart) -> None:
        """Leave what a later run needs, beside the multipliers."""
        kept.penalty, kept.steps = self.penalty, self.age

    def _set(self, penalty: float) -> None:
        self.penalty, self.s = penalty, penalty * self.weights
        curvature = self.f.curvature * self.unit**2
        self.step = 1 / (self.norm * penalty + (curvature if self._exact else np.max(curvature)))
        self.t, self.problem.step = self.step * self.unit**2, float(np.min(self.step))

    def _steps(self, start: _Step) -> Iterator[_Step]:
        stack, J, s, t = self.problem.stack, self.J, self.s, self.t
        x, w = start.x.copy(), start.w.copy()
        del start
        steps = np.broadcast_to(1 / s, w.shape)
        step = self.step.reshape(self.h.shape) if np.ndim(self.step) else self.step
        kept, onward = 1 - t * self.f.curvature, self._onward(x.size, w.size)
        while True:
            v = stack.pull(J, w * s)
            v += self.f.slope_at_zero
            v *= -t
            v += kept * x
            new = (
                self.h.prox(v, step)
                if self.f.unit is None
                else self.unit * self.h.prox(v / self.unit, step)
            )
            move = new - x
            ahead = stack.dot(J, new + move)
            ahead += w if stack.linear else w + self.offset
            self._z = stack.prox(ahead, steps)
            dual = ahead - self._z
            self.v, self._last = v, _Step(new, dual)
            del ahead
            yield self._last
            x, w = onward.next(x, w, move, dual)

    def _onward(self, n: int, m: int) -> Anderson | Relaxation:
        if self._extrapolates:
            return Anderson(
                np.sqrt(np.r_[np.broadcast_to(1 / self.t, n), np.broadcast_to(self.s, m)])
            )
        return Relaxation(_RELAXED if self._exact else _CAUTIOUS)

    def _see(self, step: _Step) -> None:
        self.age += 1
        iterate = Iterate(Point(step.x), step.x, self.problem.step)
        self.run.see(iterate, _StepView(self, step))

    def _candidate(self, step: _Step) -> PrimalDual:
        sample = self.problem.at(step.x)
        return PrimalDual(sample, self.s * step.w, (self.v - step.x) / self.t)

    def _examine(self, step: _Step, previous: _Step) -> _Step | None:
        """End the run at a solution. Give the step in new terms if the penalty has changed."""
        steps = self.age - self._before
        if steps < self._examine_at:
            return None
        self._examine_at = steps + max(min(_INTERVAL, steps), RECENT * self.age)
        here = self._candidate(step)
        finite = is_finite(step.x) and is_finite(step.w)
        if not (finite and self._affine(here.sample) and self.f.follow(here.sample)):
            raise _GivenUp
        self._latest, self._examined = here, self.age
        self.problem.offer(here)
        error = self._judge(here, self._z)
        earlier = [value for count, value in self._errors if count <= steps / 3]
        self._errors.append((steps, error))
        # It gives up if the last two thirds of a long run have not halved the error.
        if steps > LONG and min(value for _, value in self._errors) > min(earlier) / 2:
            raise _GivenUp
        return self._balance(step) if steps >= self._balance_at else None

    def _affine(self, sample: Sample) -> bool:
        """Tell whether the constraints follow their first Jacobians, and take up their values."""
        stack, start = self.problem.stack, self._start
        if stack.linear:
            return True
        if self.problem.bends(start, sample).any():
            return False
        self.offset = sample.c - stack.dot(self.J, sample.x)
        if self.problem.differenced:
            sample.J = self.J
        return True

    def _judge(self, here: PrimalDual, z: Array) -> float:
        """End the run if the point passes. Otherwise bound its error in F, but for rounding."""
        certificate, problem, sample = self.certificate, self.problem, here.sample
        r, size = np.abs(here.residual()), sample.sizes
        gap = problem.stack.gap(sample.c, z, here.y)
        # F is convex, so the residual can lower it by no more than its slope or its parabola does.
        error, least = gap + r.dot(size), gap + r.dot(np.fmin(size, r / (2 * self.f.curvature)))
        del r, size
        if (
            certificate.met(here, error, Accuracy.LINEAR)
            or certificate.within_gtol(here, np.abs(sample.c - z))
            or certificate.within_ftol(here, least)
            or (
                (self.age > LONG or is_large(problem, self.age))
                and certificate.met(here, least, Accuracy.SUBLINEAR)
            )
        ):
            raise certificate.succeed(here)
        return least + float(np.abs(here.y).dot(np.abs(sample.excess)))

    def _balance(self, step: _Step) -> _Step | None:
        """Move the penalty halfway to where x and y have come equally far, as PDLP does."""
        mark, self._mark = self._mark, step
        self._balance_at = (1 + _EPOCH) * (self.age - self._before)
        primal = math.sqrt(self.norm) * norm((step.x - mark.x) / self.unit)
        dual = norm((step.w - mark.w) * np.sqrt(self.weights)) * _STIFFER
        ratio = min(max(dual / primal if primal else math.inf, _OFF**-12), _OFF**12)
        if not dual + primal > 0 or 1 / _OFF**2 < ratio < _OFF**2:
            return None
        self._set(self.penalty * math.sqrt(ratio))
        self._mark = step._replace(w=step.w / math.sqrt(ratio))
        return self._mark


class _StepView(SampleView):
    """Shows a step without calling f."""

    def __init__(self, method: Splitting, step: _Step) -> None:
        super().__init__(method.problem)
        self.method, self.step = method, step

    @cached_property
    def _sample(self) -> Sample:
        method, sample = self.method, self.method.problem.at(self.step.x)
        sample.c = method.offset + method.problem.stack.dot(method.J, sample.x)
        sample.f = method.f.value(sample.x)
        return sample

    def sample(self, iterate: Iterate) -> Sample:
        return self._sample

    def optimality(self, iterate: Iterate) -> float:
        method, (x, w) = self.method, self.step
        slope = method.f.slope_at_zero + method.f.curvature * x + (method.v - x) / method.t
        return max_norm(slope + method.problem.stack.pull(method.J, method.s * w))
