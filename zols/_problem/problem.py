"""The problem F = f + h on flat vectors, and how its iterates compare."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from zols._base.types import Array
from zols._base.vectors import every, norm
from zols._derivatives.noise import exceeds_noise
from zols._functions.magnitudes import CERTAIN
from zols._functions.objective import Objective, Point
from zols._problem.iterate import Iterate, starting_at
from zols._problem.penalty import Penalty

__all__ = ["Iterate", "Penalty", "Problem"]


@dataclass
class Problem:
    """The two terms of F."""

    f: Objective
    h: Penalty
    # The least F of any prox point, and that point.
    _least: tuple[float, Array] = (math.inf, np.zeros(0))

    def penalty(self, iterate: Iterate, previous: Iterate) -> float:
        """Give h at an iterate, or else bound it by convexity from the previous one."""
        x = iterate.point.x
        if self.h.trusted and math.isfinite(value := cast(float, self.h.value(x))):
            return value
        before = previous.F - self.f.value(previous.point)
        if not math.isfinite(before):
            return 0.0
        d = x - previous.point.x
        slope = float(iterate.subgradient().dot(d))
        if not self.h.convex or self._bends(iterate, previous, d, slope):
            # Without convexity there is still the inequality that defines the prox.
            slope += float(d.dot(d)) / (2 * iterate.step)
        return before + slope

    def _bends(self, iterate: Iterate, previous: Iterate, d: Array, slope: float) -> bool:
        """Tell whether the subgradients at two iterates prove that h is not convex."""
        drop = float(previous.subgradient().dot(d)) - slope
        if drop <= 0 or previous.step == math.inf:
            return False
        # A prox may lose a quarter of its digits.
        rounding = self.f.space.eps**0.75 * sum(norm(i.v) / i.step for i in (iterate, previous))
        return drop > rounding * norm(d)

    def residual(self, iterate: Iterate) -> Array:
        """Give the subgradient of F that an iterate reveals. It needs the gradient there."""
        g = self.f.gradient(iterate.point)
        if self.h.absent:
            return g
        subgradient = iterate.subgradient()
        return np.add(subgradient, g, out=subgradient)

    def rate(self, iterate: Iterate, previous: Iterate) -> Iterate:
        """Give an iterate with its F."""
        point, v, step, _, distance, x_norm, length, move, residual, metric = iterate
        F = self.f.value(point) + (0.0 if self.h.is_set else self.penalty(iterate, previous))
        if self._least[0] > F:
            self._least = F, point.x
        return Iterate(point, v, step, F, distance, x_norm, length, move, residual, metric)

    def lowest_seen(self, iterate: Iterate) -> Iterate:
        """Give the lowest point among all that were evaluated, if it is lower than the iterate."""
        if not self.h.trusted:
            return iterate
        F, x = self._least
        # The probe with the least f counts too, if h is finite there.
        if every(self.h.project(probe := self.f.least_x) == probe):
            other = self.f.least_value + (self.h.value(probe) or 0.0)
            F, x = (other, probe) if other < F else (F, x)
        if not self.noise(iterate) < iterate.F - F:
            return iterate
        return self.rate(starting_at(Point(x)), iterate)

    def prox_point(self, v: Array, step: float, previous: Iterate) -> Iterate:
        """Make the iterate ``prox(v, step)``, without its F."""
        v = self.f.space.round(v)
        x = self.h.prox(v, step)
        distance = norm(x - previous.point.x)
        return Iterate(
            previous.point if distance == 0 else Point(x), v, step, math.nan, distance, norm(x)
        )

    def rose(self, iterate: Iterate, other: Iterate) -> bool:
        """Tell whether F is certainly higher at an iterate than at another."""
        if iterate.F <= other.F or self.noise(other) >= iterate.F - other.F:
            return False
        if self.h.trusted:
            return True
        least = float(other.subgradient().dot(iterate.point.x - other.point.x))
        change = self.f.value(iterate.point) - self.f.value(other.point) + least
        return other.step < math.inf and change > self.noise(other)

    def rose_beyond_noise(self, iterate: Iterate, other: Iterate) -> bool:
        """Tell the same where values could not resolve the move, so that noise must be measured."""
        if not self.rose(iterate, other):
            return False
        return self.exceeds_noise(other.point, iterate.F - other.F - CERTAIN * self.noise(other))

    def exceeds_noise(self, point: Point, excess: float) -> bool:
        """Tell whether a rise from a point is more than noise and the rounding of x explain."""
        if not excess > 0:
            return False
        slope = float(np.abs(self.f.gradient(point)).dot(np.abs(point.x)))
        return exceeds_noise(self.f, point, excess / CERTAIN - CERTAIN * self.f.space.eps * slope)

    def noise(self, iterate: Iterate) -> float:
        """Give the difference in F that rounding could explain."""
        f, value = self.f, self.f.value(iterate.point)
        return CERTAIN * (f.noise(value) + f.space.eps * abs(iterate.F - value))

    def report(self, point: Point) -> tuple[float, float | None]:
        """Give the result's ``fun`` and ``penalty`` at a prox point."""
        penalty = self.h.reported(point.x)
        return self.f.value(point) + (penalty or 0.0), penalty
