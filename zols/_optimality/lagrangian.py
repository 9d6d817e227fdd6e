"""The Lagrangian and its parts as objectives, which the test of success can measure."""

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._functions.objective import Objective, Point
from zols._optimality.candidate import Part
from zols._optimality.diagnosis import contradicted
from zols._problem.coupled import Coupled, Sample


class Rows(Objective):
    """``y @ c``, less its value at a centre. It never calls f."""

    def __init__(self, centre: Sample, y: Array) -> None:
        problem, stack = centre.problem, centre.problem.stack
        super().__init__(problem.space, problem.f.budget)
        self.problem, self.y, self._c = problem, y, centre.c
        self.value_eps = self.gradient_eps = problem.eps
        self.differenced = bool((y * ~stack.claimed).any())
        self.claimed = not self.differenced
        terms = np.abs(centre.c) + stack.sizes(centre.J, np.abs(centre.x))
        self._rounding = problem.eps * float(np.abs(y).dot(terms))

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
        return super().noise(value) + self._rounding

    def _evaluate(self, point: Point) -> None:
        point.f = float(self.y.dot(self.sample(point).c - self._c))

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
        self.error = centre.gradient_error(y) if self.differenced else 0.0

    def noise(self, value: float) -> float:
        return max(super().noise(value), self.problem.f.measured_noise)

    def _evaluate(self, point: Point) -> None:
        sample = self.sample(point)
        point.f = sample.f + float(self.y.dot(sample.c - self._c))

    def _differentiate(self, point: Point) -> None:
        point.g = self.sample(point).curved_gradient(self.y)


def parts_of(sample: Sample, y: Array) -> tuple[Part, ...]:
    """Give f, and the rows with a stated and with a differenced Jacobian, weighted by y."""
    problem = sample.problem
    stack, parts = problem.stack, [Part(problem.f, sample.point, problem.fall)]
    for weights in (y * stack.curved * stack.claimed, y * stack.curved * ~stack.claimed):
        if weights.any():
            rows = Rows(sample, weights)
            point = rows.point_at(sample)
            parts.append(Part(rows, point, 0.0, Ending.WRONG_JACOBIAN, Ending.KINKED_CONSTRAINT))
    return tuple(parts)


def check_derivatives(problem: Coupled, sample: Sample) -> None:
    """End the run if the gradient or the Jacobian of any row contradicts the values."""
    size = problem.size(sample)
    # Random weights, in the units of each row, leave two faults no chance to cancel.
    y = np.sqrt(problem.row_weights(sample, size**-2.0, nudged=False))
    y *= np.random.default_rng(0).uniform(1, 2, y.size)
    if ending := contradicted(parts_of(sample, y), problem.h.project, [size]):
        raise Stop(ending)
