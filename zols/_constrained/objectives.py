"""The problem as one function: the augmented Lagrangian, the objective, or the violation."""

import copy

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._constrained.problem import ROUNDINGS, Candidate, Coupled, Sample
from zols._constrained.terms import Envelope, Smoothed
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._problem.iterate import Iterate
from zols._problem.objective import Objective, Point


class _OfSamples(Objective):
    """A function of the user's f and c. A run on it begins at a sample, which is not recomputed."""

    # The user's derivatives are checked one by one, not in this sum.
    claimed = False

    def __init__(self, problem: Coupled, start: Sample) -> None:
        space = copy.copy(problem.space)
        space.start = start.x
        super().__init__(space, problem.f.budget)
        self.problem, self.start = problem, start
        self.value_eps = max(problem.f.value_eps, problem.eps)
        self.gradient_eps = problem.eps ** (2 / 3 if problem.differenced else 1)

    def sample(self, point: Point) -> Sample:
        """Give the user's problem at a point."""
        if point.image is None:
            x, start = point.x, self.start
            known = x[0] == start.x[0] and np.array_equal(x, start.x)
            point.image = [start if known else Sample(self.problem, Point(x))]
        return point.image[0]


class Lagrangian(_OfSamples):
    """f plus the envelopes of the terms, for fixed multipliers and penalties."""

    def __init__(self, problem: Coupled, start: Candidate, rho: Array) -> None:
        super().__init__(problem, start.sample)
        self.envelope = Envelope(problem.stack, start.y, rho)
        self.measured_noise = problem.f.measured_noise + problem.rounding(start) / ROUNDINGS

    def smoothed(self, point: Point) -> Smoothed:
        """Give the envelopes at a point."""
        sample = self.sample(point)
        if len(point.image) == 1:
            point.image.append(self.envelope.at(sample.c))
        return point.image[1]

    def _evaluate(self, point: Point) -> None:
        point.f = self.sample(point).f + self.smoothed(point).value

    def _differentiate(self, point: Point) -> None:
        point.g = self.sample(point).lagrangian_gradient(self.smoothed(point).y)


class Unconstrained(_OfSamples):
    """f plus the penalties among the terms, whether or not the constraints hold."""

    def feasible(self, point: Point) -> bool:
        """Tell whether they hold. The Jacobians at the start serve to scale the rows."""
        sample = self.sample(point)
        sample.J = self.start.J
        return is_finite(sample.c) and self.problem.nearly_feasible(sample)

    def _evaluate(self, point: Point) -> None:
        sample = self.sample(point)
        point.f = sample.F - sample.h


class Violation(_OfSamples):
    """Half the weighted square of the distance from c to the domain of g. It never calls f."""

    def __init__(self, problem: Coupled, start: Sample, weights: Array) -> None:
        super().__init__(problem, start)
        self.weights = weights

    def of(self, sample: Sample) -> float:
        """Give the value at a sample."""
        return float(sample.excess.dot(self.weights * sample.excess)) / 2

    def _evaluate(self, point: Point) -> None:
        point.f = self.of(self.sample(point))

    def _differentiate(self, point: Point) -> None:
        sample = self.sample(point)
        point.g = self.problem.stack.pull(sample.J, self.weights * sample.excess)


class UserView(View):
    """Shows the user's objective in place of the one that the engine minimizes."""

    def fun(self, iterate: Iterate) -> float:
        assert isinstance(self.problem.f, _OfSamples)
        return self.problem.f.sample(iterate.point).F


def set_units(engine: Engine, stiffness: Array) -> None:
    """Let an engine work in the units that a stiffness for each variable implies."""
    if stiffness.max() > stiffness.min():
        engine.rescale(np.exp2(np.round(np.log2(stiffness.max() / stiffness) / 2)), stiffness)
