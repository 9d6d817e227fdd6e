"""A point that an engine has reached, with the subgradient of h that the prox revealed there."""

import math
from typing import NamedTuple

from zols._base.types import Array
from zols._base.vectors import max_norm, norm
from zols._functions.objective import Point


class Iterate(NamedTuple):
    """The point ``prox(v, step)``. The starting point has an infinite step."""

    point: Point
    v: Array
    step: float
    # F there. If h has no reliable value: an upper bound, up to a constant.
    F: float = math.nan
    # The length of the move that led here, and of x.
    distance: float = math.inf
    x_norm: float = 0.0
    # The length of ``residual``, or else of its estimate ``move / step``.
    residual_norm: float = math.inf
    # The move from the point at which the gradient was taken.
    move: Array | None = None
    # A subgradient of F, if the engine has computed one.
    residual: Array | None = None
    # After a prox in a diagonal metric: the factor by which each coordinate's step was longer.
    metric: Array | None = None

    @property
    def steps(self) -> Array | float:
        """The step of each coordinate."""
        return self.step if self.metric is None else self.step * self.metric

    def subgradient(self) -> Array:
        """Give the element of h's subdifferential that the prox step reveals."""
        removed = self.v - self.point.x
        removed *= 1 / self.steps
        return removed

    def unscaled(self) -> "Iterate":
        """Give the same iterate as the outcome of a prox with one step for all coordinates."""
        return self._replace(v=self.point.x + self.step * self.subgradient(), metric=None)

    def estimate(self) -> float:
        """Estimate the optimality without evaluating anything."""
        if self.residual is not None:
            return max_norm(self.residual)
        if self.move is None:
            return self.residual_norm
        return max_norm(self.move) / self.step


def starting_at(point: Point) -> Iterate:
    """Make an iterate of a point to which no prox step led."""
    return Iterate(point, point.x, math.inf, x_norm=norm(point.x))
