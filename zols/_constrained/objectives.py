"""The problem as one function: the augmented Lagrangian, the objective, or the violation."""

from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._driver.view import SampleView
from zols._engines.engine import Engine
from zols._functions.magnitudes import CERTAIN
from zols._functions.objective import Objective, Point
from zols._problem.coupled import Coupled, PrimalDual, Sample
from zols._problem.iterate import Iterate
from zols._problem.terms import Stack


class Envelope:
    """The terms of the augmented Lagrangian, for fixed multipliers y and penalties rho."""

    def __init__(self, stack: Stack, y: Array, rho: Array) -> None:
        self.stack, self.y, self._steps, self._shift = stack, y, 1 / rho, y / rho
        # One number saves passes over a long vector.
        self.rho = rho[0] if rho.min() == rho.max() else rho

    def at(self, c: Array) -> "Smoothed":
        """Minimize ``g(z) + <y, c - z> + <rho, (c - z)**2> / 2`` over z."""
        v = c + self._shift
        z = self.stack.prox(v, self._steps)
        e = c - z
        after = v - z
        after *= self.rho
        square = float(e.dot(self.rho * e))
        return Smoothed(self.stack.value(z) + float(e.dot(self.y)) + square / 2, z, after, square)


class Smoothed(NamedTuple):
    """An envelope at one point."""

    value: float
    z: Array
    # The next multipliers, which are the envelope's gradient.
    y: Array
    # The penalized square of c - z.
    square: float


class _OfSamples(Objective):
    """A function of the user's f and c. A run on it begins at a sample, which is not recomputed."""

    # The user's derivatives are checked one by one, not in this sum.
    claimed = False

    def __init__(self, problem: Coupled, start: Sample) -> None:
        super().__init__(problem.space.starting_at(start.x), problem.f.budget)
        self.problem, self.start = problem, start
        self.value_eps = max(problem.f.value_eps, problem.eps)
        self.gradient_eps = problem.eps ** (2 / 3 if problem.differenced else 1)

    def sample(self, point: Point) -> Sample:
        """Give the user's problem at a point."""
        if point.image is None:
            x, start = point.x, self.start
            known = np.array_equal(x, start.x)
            point.image = [start if known else Sample(self.problem, Point(x))]
        return point.image[0]


class Augmented(_OfSamples):
    """f plus the envelopes of the terms, for fixed multipliers and penalties."""

    def __init__(self, problem: Coupled, start: PrimalDual, rho: Array) -> None:
        super().__init__(problem, start.sample)
        self.envelope = Envelope(problem.stack, start.y, rho)
        self.measured_noise = problem.f.measured_noise + problem.rounding(start) / CERTAIN

    @property
    def origin(self) -> Array:
        return self.problem.space.start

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


class UserView(SampleView):
    """Shows the user's objective in place of the one that the engine minimizes."""

    def __init__(self, f: _OfSamples) -> None:
        super().__init__(f.problem)
        self._f = f

    def sample(self, iterate: Iterate) -> Sample:
        return self._f.sample(iterate.point)


def set_units(engine: Engine, stiffness: Array) -> None:
    """Let an engine work in the units that a stiffness for each variable implies."""
    if stiffness.max() > stiffness.min():
        engine.rescale(np.exp2(np.round(np.log2(stiffness.max() / stiffness) / 2)), stiffness)
