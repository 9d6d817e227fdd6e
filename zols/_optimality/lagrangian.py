"""The Lagrangian and its parts as objectives, which the test of success can measure."""

from typing import Any

import numpy as np

from zols._base.lazy import lazy
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import scattered, some
from zols._functions.objective import Objective, Point
from zols._optimality.candidate import Part
from zols._optimality.diagnosis import contradicted
from zols._problem.coupled import Coupled, Sample


class Rows(Objective):
    """``y @ c``, less its value at a centre. It never calls f."""

    def __init__(self, centre: Sample, y: Array) -> None:
        problem = centre.problem
        super().__init__(problem.space, problem.f.budget)
        self.problem, self.y, self._centre = problem, y, centre
        self.value_eps = self.gradient_eps = problem.eps
        self.differenced = bool(some(y[~problem.stack.claimed]))
        self.claimed = not self.differenced

    @lazy
    def _rounding(self) -> float:
        centre = self._centre
        terms = np.abs(centre.c) + self.problem.stack.sizes(centre.J, np.abs(centre.x))
        return self.problem.eps * float(np.abs(self.y).dot(terms))

    def multipliers(self, rows: slice) -> Array:
        return self.y[rows]

    def point_at(self, sample: Sample) -> Point:
        """Give the point of a sample, which keeps what has been evaluated there."""
        point = Point(sample.x)
        point.image = sample
        return point

    def sample(self, point: Point) -> Sample:
        """Give the user's problem at a point."""
        point.image = point.image or Sample(self.problem, Point(point.x))
        return point.image

    def noise(self, value: float) -> float:
        return max(self.value_eps * abs(value), self.measured_noise) + self._rounding

    def _evaluate(self, point: Point) -> None:
        point.f = float(self.y.dot(self.sample(point).c - self._centre.c))

    def _differentiate(self, point: Point) -> None:
        point.g = self.problem.stack.pull(self.sample(point).J, self.y)


class Lagrangian(Rows):
    """f plus those rows."""

    def __init__(self, centre: Sample, y: Array) -> None:
        super().__init__(centre, y)
        f = self.problem.f
        self.value_eps, self.random = max(f.value_eps, self.value_eps), f.random
        self.differenced |= f.differenced
        self.claimed = f.claimed and not self.differenced

    @lazy
    def error(self) -> Any:
        """The error of a differenced gradient."""
        return self._centre.gradient_error(self.y) if self.differenced else 0.0

    def gradient_error(self, point: Point) -> Array:
        return self.sample(point).gradient_error(self.y)

    def noise(self, value: float) -> float:
        return max(super().noise(value), self.problem.f.measured_noise)

    def _evaluate(self, point: Point) -> None:
        sample = self.sample(point)
        point.f = sample.f + float(self.y.dot(sample.c - self._centre.c))

    def _differentiate(self, point: Point) -> None:
        point.g = self.sample(point).curved_gradient(self.y)


def lagrangian_at(sample: Sample, y: Array) -> tuple[Objective, Point]:
    """Give the Lagrangian and a sample's point. Linear rows add no curvature, so it may be f."""
    y = y * sample.problem.stack.curved
    if not some(y):
        return sample.problem.f, sample.point
    f = Lagrangian(sample, y)
    return f, f.point_at(sample)


def parts_of(sample: Sample, y: Array) -> tuple[Part, ...]:
    """Give f, and the rows with a stated and with a differenced Jacobian, weighted by y."""
    problem = sample.problem
    stack, parts = problem.stack, [Part(problem.f, sample.point, problem.fall)]
    for weights in (y * stack.curved * stack.claimed, y * stack.curved * ~stack.claimed):
        if some(weights):
            rows = Rows(sample, weights)
            point = rows.point_at(sample)
            parts.append(Part(rows, point, 0.0, Ending.WRONG_JACOBIAN, Ending.KINKED_CONSTRAINT))
    return tuple(parts)


def generic_multipliers(sample: Sample, sizes: Array) -> Array:
    """Give random weights in the units of each row, which leave two rows no chance to cancel."""
    weights = sample.problem.row_weights(sample, sizes**-2.0)
    return np.sqrt(weights) * (2 * np.abs(scattered(weights.size)))


def check_derivatives(problem: Coupled, sample: Sample) -> None:
    """End the run if the gradient or the Jacobian of any row contradicts the values."""
    y = generic_multipliers(sample, sample.sizes)
    if ending := contradicted(parts_of(sample, y), problem.h.project, [sample.sizes]):
        raise Stop(ending)
