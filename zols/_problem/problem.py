"""The problem F = f + h on flat vectors, and the iterates that engines make of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.types import Array, Shape
from zols._base.user import quietly
from zols._base.vectors import EPS, is_finite, max_norm, norm
from zols._problem.objective import Objective, Point
from zols._problem.space import Space
from zols.prox import Box
from zols.prox._interface import Jacobian, Term


@dataclass(slots=True)
class Iterate:
    """An accepted point ``prox(v, step)``. The starting point has an infinite step."""

    point: Point
    v: Array
    step: float
    # F there. If h has no reliable value: an upper bound, up to a constant.
    F: float = math.nan
    # The length of the move that led here, and of x.
    distance: float = math.inf
    x_norm: float = 0.0
    # A free estimate of the optimality residual: its direction, and its length.
    mapping: Array | None = None
    residual_norm: float = math.inf

    def subgradient(self) -> Array:
        """Give the element of h's subdifferential that the prox step reveals."""
        removed = self.v - self.point.x
        removed *= 1 / self.step
        return removed

    def estimate(self) -> float:
        """Estimate the optimality without evaluating anything."""
        if self.mapping is None or self.residual_norm == 0:
            return self.residual_norm
        return max_norm(self.mapping) / norm(self.mapping) * self.residual_norm


class Penalty:
    """The term h together with the bounds. It counts the calls of the prox."""

    def __init__(self, h: Any, space: Space, budget: Budget) -> None:
        self.space, self.budget = space, budget
        # Each direction in which the prox is differenced costs about one more call, in algebra.
        self.differenced_directions = 0
        self.shape: Shape = space.shape or (1,)
        self.term = None if h is None else Term(h)
        if self.term is not None:
            self.term.validate(self.shape, space.dtype)
        if space.bounds is not None:
            lower, upper = (side.reshape(self.shape) for side in space.bounds)
            self.term = (self.term or Term(Box())).within(lower, upper)
        term = self.term
        self.absent = term is None
        self.trusted = term is None or term.trusted
        self.convex = term is None or term.convex
        # A clip is the one prox that makes no rounding error.
        self.exact = term is None or term.is_box
        self._zero = term is None or term.is_set
        self._direct = space.dtype == float and len(self.shape) == 1

    def prox(self, v: Array, step: float) -> Array:
        """Apply the prox. The result can be ``v`` itself."""
        if self.term is None:
            return self.space.round(v)
        self.budget.nprox += 1
        if self._direct:
            return self.term.prox(v, step)
        y = self.space.flatten(self.term.prox(self._shaped(v), step))
        return self.space.confine(self.space.round(y))

    def project(self, x: Array) -> Array:
        """Give the nearest point at which h is finite."""
        # With so small a step a prox only projects, and yet it can divide by the step.
        y = self.prox(x, 1e-100 if self.space.eps == EPS else 1e-30)
        return y if is_finite(y) else x

    def value(self, x: Array) -> float | None:
        """Give h at a point, or None if it is unknown. A set is taken to hold the point."""
        if self.term is None or self._zero:
            return 0.0
        if not self.term.has_value:
            return None
        return float(self.term.value(x if self._direct else self._shaped(x)))

    @property
    def differentiable(self) -> bool:
        """Whether the operator gives its own Jacobian."""
        x = self.space.start
        return quietly(lambda: self.jacobian(x, x, 1.0)) is not None

    def jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        """Give the operator's own generalized Jacobian, if it has one."""
        if self.term is None or self.space.complex:
            return None
        if self._direct:
            return self.term.jacobian(v, y, step)
        return self.term.jacobian(self._shaped(v), self._shaped(y), step)

    def _shaped(self, x: Array) -> Array:
        return self.space.shaped(x).reshape(self.shape)


@dataclass
class Problem:
    """The two terms of F."""

    f: Objective
    h: Penalty

    def penalty(self, iterate: Iterate, previous: Iterate) -> float:
        """Give h at an iterate, or else bound it by convexity from the previous one."""
        x = iterate.point.x
        if self.h.trusted and (value := self.h.value(x)) is not None and math.isfinite(value):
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
        """Fill in an iterate's level."""
        iterate.F = self.f.value(iterate.point) + self.penalty(iterate, previous)
        return iterate

    def land(self, v: Array, step: float, previous: Iterate) -> Iterate:
        """Make the iterate ``prox(v, step)``, without a level."""
        v = self.f.space.round(v)
        x = self.h.prox(v, step)
        moved = norm(x - previous.point.x)
        return Iterate(
            previous.point if moved == 0 else Point(x), v, step, math.nan, moved, norm(x)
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

    def noise(self, iterate: Iterate) -> float:
        """Give the difference in level that rounding could explain."""
        value = self.f.value(iterate.point)
        return 8 * (self.f.noise(value) + self.f.space.eps * abs(iterate.F - value))

    def report(self, point: Point) -> tuple[float, float | None]:
        """Give the result's ``fun`` and ``penalty`` at a prox point."""
        value = self.h.value(point.x)
        # A prox point is feasible, though some sets reject their own projections by rounding.
        penalty = 0.0 if value == np.inf else value
        return self.f.value(point) + (penalty or 0.0), penalty
