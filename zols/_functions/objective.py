"""The smooth term f as the engines see it: values and gradients at points, counted and cached."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.status import Ending
from zols._base.types import Array
from zols._functions.hessian import HessianFunction
from zols._functions.space import Space


class Point:
    """A vector, never changed, with whatever is known of f there."""

    __slots__ = ("f", "g", "image", "x")

    def __init__(self, x: Array) -> None:
        self.x = x
        self.f: float | None = None
        self.g: Array | None = None
        # What an objective keeps in order to evaluate related points cheaply.
        self.image: Any = None


class Objective:
    """Evaluates f. Subclasses fill in ``point.f`` and ``point.g``."""

    # The ending that names the culprit if the gradient is not finite.
    bad_gradient = Ending.BAD_JAC
    # Whether every evaluation must stay within the bounds.
    confined = True
    # Whether the gradient is the user's claim, to be checked against the values.
    claimed = True
    # Whether the gradient comes from differences, and so has an ``error``.
    differenced = False
    # The user's second derivatives.
    hess: HessianFunction | None = None
    # The error of each entry of a differenced gradient, once it has been measured.
    error: Any = 0.0

    def __init__(self, space: Space, budget: Budget) -> None:
        self.space, self.budget = space, budget
        # The relative precision of values and of gradients, and the measured noise in values.
        self.value_eps = self.gradient_eps = space.eps
        self.measured_noise = 0.0
        # The value of f where that noise was measured, and whether it has come from ripples.
        self.measured_at, self.rippled = math.nan, False
        # Whether f has given two values for one x.
        self.random = False
        # For differences: the steps, the curvature that they showed, and how often they changed.
        self.spacing: Any = 0.0
        self.diagonal: Array | None = None
        self.refinements = 0
        # The least value found so far, and where. Samples of the noise do not count.
        self.least_value, self.least_x = math.inf, space.start

    @property
    def origin(self) -> Array:
        """Where the whole run began. An inner run begins at the start of its own space."""
        return self.space.start

    def value(self, point: Point) -> float:
        """Give f at a point."""
        if point.f is not None:
            return point.f
        self._evaluate(point)
        assert point.f is not None
        if point.f < self.least_value:
            self.least_value, self.least_x = point.f, point.x
        return point.f

    def unranked(self, point: Point) -> float:
        """Give f at a point that only serves to measure noise, and so is no rival to an iterate."""
        self._evaluate(point)
        assert point.f is not None
        return point.f

    def values(self, first: Point, second: Point) -> tuple[float, float]:
        """Give f at the two probes of a trial. The second is skipped if the first is not finite."""
        value = self.value(first)
        return value, self.value(second) if math.isfinite(value) else math.nan

    def gradient(self, point: Point) -> Array:
        """Give the gradient of f at a point."""
        if point.g is None:
            self._differentiate(point)
        assert point.g is not None
        return point.g

    def gradient_error(self, point: Point) -> Array:
        """Estimate the error in each entry of the gradient."""
        return self.gradient_eps * np.abs(self.gradient(point)) + self.error

    def runaway(self, point: Point) -> int | None:
        """Give an entry that is on its way to infinity, if the form of f shows one."""
        return None

    def is_borne_out(self, point: Point) -> bool:
        """Tell whether a quick look shows that f is smooth here, and its gradient right."""
        return False

    def multipliers(self, rows: slice) -> Array:
        """Give the weights that some rows of the constraints have in it, if it is a Lagrangian."""
        return np.zeros(rows.stop - rows.start)

    def recall(self, points: Sequence[Point]) -> tuple[Array, Array | float]:
        """Give the best that is known of earlier gradients, as rows, and their error."""
        return np.array([point.g for point in points]), self.error

    def curvature(self, start: Point, end: Point, s: Array) -> float:
        """Give ``<grad f(end) - grad f(start), s>``, where s leads from start to end."""
        return float((self.gradient(end) - self.gradient(start)).dot(s))

    def point(self, x: Array, *terms: tuple[float, Point]) -> Point:
        """Make the point x, given that it is the weighted sum of the points in ``terms``."""
        return Point(self.space.round(x))

    def confine(self, point: Point) -> Point:
        """Clip a point to the bounds, if evaluations must stay within them."""
        if self.space.bounds is None or not self.confined:
            return point
        return Point(self.space.confine(point.x))

    def noise(self, value: float) -> float:
        """Estimate the rounding error in a value of f."""
        return max(self.value_eps * abs(value), self.measured_noise)

    def limits(self, point: Point, before: Point, fall: float) -> bool:
        """Tell whether an approximate gradient is too coarse for so short a move, or its fall."""
        return False

    def measure_error(self, point: Point) -> None:
        """Make an approximate gradient fit for the test of success, with a known ``error``."""
        self.refine(point)

    def refine(self, point: Point) -> bool:
        """Make an approximate gradient as accurate as it can be; tell whether it has changed."""
        return False

    def close(self) -> None:
        """Release what the run held."""

    def _evaluate(self, point: Point) -> None:
        raise NotImplementedError

    def _differentiate(self, point: Point) -> None:
        raise NotImplementedError
