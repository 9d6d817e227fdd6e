"""The problem f + h + g(c(x)), its augmented Lagrangian, and the standard of a solution."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm
from zols._outer.lagrangian.terms import Derivative, Stack
from zols._problem.objective import Objective, Point
from zols._problem.penalty import Penalty

# A row holds if it is violated by less than a change of x by this share would make.
FEASIBLE = 1e-10
# A run that fails prefers a lower F to a lower violation among points this nearly feasible.
NEARLY_FEASIBLE = 1e-6
# An entry that ends at zero has no size of its own, and takes this share of its size at the start.
_SIZE_AT_ZERO = 1e-4
# Sums and products leave errors of up to this many roundings.
ROUNDINGS = 8


class Sample:
    """A point of the domain of h, with whatever has been evaluated there."""

    def __init__(self, problem: "Coupled", point: Point) -> None:
        self.problem, self.point, self.x = problem, point, point.x

    @property
    def f(self) -> float:
        """The value of f."""
        return self.problem.f.value(self.point)

    @property
    def g(self) -> Array:
        """The gradient of f."""
        return self.problem.f.gradient(self.point)

    @cached_property
    def c(self) -> Array:
        """The stacked arguments of the terms."""
        return self.problem.stack.image(self.x)

    @cached_property
    def J(self) -> list[Derivative]:
        """Their Jacobians."""
        return [term.derivative(self.x, self.c[rows]) for term, rows in self.problem.stack.blocks]

    @cached_property
    def h(self) -> float:
        """The value of the exact term, or 0 if it has none."""
        return self.problem.report_h(self.x) or 0.0

    @cached_property
    def excess(self) -> Array:
        """By how much each row lies outside the domain of g."""
        return self.c - self.problem.stack.project(self.c)

    @cached_property
    def penalty(self) -> float:
        """The value of all terms but f. Sets count as 0."""
        return self.h + self.problem.stack.value(self.c - self.excess)

    @property
    def F(self) -> float:
        """The user's objective."""
        return self.f + self.penalty

    def lagrangian_gradient(self, y: Array) -> Array:
        """Give the gradient of ``f + <y, c>``."""
        return self.g + self.problem.stack.pull(self.J, y)


class Candidate(NamedTuple):
    """A point with the multipliers y of the terms, and a subgradient u of h."""

    sample: Sample
    y: Array
    u: Array

    def residual(self) -> Array:
        """Give the residual of stationarity."""
        return self.sample.lagrangian_gradient(self.y) + self.u


class Coupled:
    """Minimize f + h + g(c(x)), where h keeps its exact prox. It remembers the best point."""

    def __init__(self, f: Objective, h: Penalty, stack: Stack) -> None:
        self.f, self.h, self.stack, self.space = f, h, stack, f.space
        self.start = self.at(self.space.start)
        self.best = Candidate(self.start, np.zeros(stack.size), np.zeros(self.space.size))
        self._rank = math.inf, math.inf
        # The range of F over the run, which gives its changes a scale that is free of its origin.
        self._lowest, self._highest = math.inf, -math.inf

    def begin(self) -> None:
        """Move the start into the domain of h, and end the run if nothing can be done there."""
        self.start = self.at(self.h.project(self.space.start))
        self.best = self.best._replace(sample=self.start)
        if not (math.isfinite(self.start.f) and is_finite(self.start.c)):
            raise Stop(Ending.BAD_FUN)
        if not is_finite(self.start.lagrangian_gradient(np.ones(self.stack.size))):
            raise Stop(Ending.BAD_FUN if self.f.differenced else Ending.BAD_JAC)
        self.offer(self.best)

    def at(self, x: Array) -> Sample:
        """Give the sample at x, rounded to the user's type and within the bounds."""
        return Sample(self, Point(self.space.confine(self.space.round(x))))

    def report_h(self, x: Array) -> float | None:
        """Give h at a point of its domain, or None if it has no value."""
        value = self.h.value(x)
        return 0.0 if value == math.inf else value

    @property
    def eps(self) -> float:
        """The relative precision of x, of the gradient and of the terms."""
        return max(self.f.gradient_eps, *(term.eps for term in self.stack.terms))

    def refine(self, sample: Sample) -> bool:
        """Make differenced derivatives as accurate as they can be; tell whether any changed."""
        changed = [term.refine(sample.x, sample.c[rows]) for term, rows in self.stack.blocks]
        if any(changed):
            vars(sample).pop("J", None)
        return self.f.refine(sample.point) or any(changed)

    def size(self, sample: Sample) -> Array:
        """Give the size of each entry of x."""
        x = np.abs(sample.x)
        return x + _SIZE_AT_ZERO * (max(max_norm(x), max_norm(self.start.x)) or 1.0)

    def infeasibility(self, sample: Sample) -> float:
        """Give the relative change of x that the worst violation amounts to. It has no units."""
        if not sample.excess.any():
            return 0.0
        sizes = self.stack.sizes(sample.J, self.size(sample))
        for term, rows in self.stack.blocks:
            if not term.g.is_box:
                sizes = np.array(sizes)
                sizes[rows] = sizes[rows].max()
        # A row cannot be computed more exactly than its own value is rounded.
        sizes = sizes + self.eps**0.25 * np.abs(sample.c)
        return float(np.nan_to_num(np.abs(sample.excess) / (sizes + math.ulp(0)), nan=np.inf).max())

    def feasible(self, sample: Sample, tolerance: float = FEASIBLE) -> bool:
        """Tell whether every row holds, whatever its units."""
        return self.infeasibility(sample) <= max(tolerance, ROUNDINGS * self.eps)

    def scale(self, sample: Sample) -> float:
        """Give the size beside which a change in F is negligible. A constant in f adds nothing."""
        return min(abs(sample.F), self._highest - self._lowest + abs(sample.penalty))

    def rounding(self, candidate: Candidate) -> float:
        """Give the change in the terms of F that the rounding of x amounts to."""
        sample, y, u = candidate
        x = np.abs(sample.x)
        moved = np.abs(y).dot(self.stack.sizes(sample.J, x) + np.abs(sample.c)) + np.abs(u).dot(x)
        fall = self._highest - self._lowest
        return ROUNDINGS * self.eps * (float(moved) + self.eps**0.5 * min(fall, abs(self.start.F)))

    def meets(self, candidate: Candidate, z: Array, gtol: float) -> bool:
        """Apply the user's tolerance: to stationarity, and to each row, also as a distance."""
        sample = candidate.sample
        lengths = np.sqrt(self.stack.row_squares(sample.J, np.ones(sample.x.size)))
        within = np.abs(sample.c - z) <= gtol * np.minimum(lengths, 1)
        return bool(within.all()) and max_norm(np.abs(candidate.residual()) + self.f.error) <= gtol

    def offer(self, candidate: Candidate) -> None:
        """Keep a point if it is the best so far: the lowest feasible, or the least violating."""
        sample = candidate.sample
        self._lowest, self._highest = min(self._lowest, sample.F), max(self._highest, sample.F)
        violation = 0.0 if self.feasible(sample, NEARLY_FEASIBLE) else max_norm(sample.excess)
        if (violation, sample.F) <= self._rank:
            self.best, self._rank = candidate, (violation, sample.F)

    def end(self, candidate: Candidate, ending: Ending) -> Stop:
        """Make a point the result, and give the exception that ends the run."""
        self.best = candidate
        return Stop(ending)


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
        after = v - z if np.may_share_memory(v, z) else np.subtract(v, z, out=v)
        after *= self.rho
        square = float(self.rho * e.dot(e) if np.ndim(self.rho) == 0 else e.dot(self.rho * e))
        return Smoothed(self.stack.value(z) + float(e.dot(self.y)) + square / 2, z, after, square)


class Smoothed(NamedTuple):
    """An envelope at one point."""

    value: float
    z: Array
    # The next multipliers, which are the envelope's gradient.
    y: Array
    # The penalized square of c - z.
    square: float
