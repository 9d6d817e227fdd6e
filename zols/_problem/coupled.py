"""The problem f + h + g(c(x)), and the measures by which its points are judged."""

import math
from typing import Any, NamedTuple

import numpy as np

from zols._base.derivative import Derivative
from zols._base.lazy import lazy
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import every, is_finite, largest, max_norm, some
from zols._derivatives.noise import direction
from zols._functions.magnitudes import ALIKE, CERTAIN, NEARBY, ROUGHLY, STRAIGHT, SWEEPS
from zols._functions.objective import Objective, Point
from zols._functions.sizes import scale_of, typical_sizes
from zols._problem.penalty import ENDLESS_STEP, Penalty
from zols._problem.terms import Stack, inverse

# A row holds if it is violated by less than a change of x by this share would make.
FEASIBLE = 1e-10
# A run that fails prefers a lower F to a lower violation among points this nearly feasible.
NEARLY_FEASIBLE = 1e-6
# An entry near zero takes this share of the size of the others, but at most the size that it has
# had, and at least the square of this share of that.
_SIZE_AT_ZERO = 1e-2


class Sample:
    """A point of the domain of h, with whatever has been evaluated there."""

    def __init__(self, problem: "Coupled", point: Point) -> None:
        self.problem, self.point, self.x = problem, point, point.x

    @lazy
    def f(self) -> float:
        """The value of f."""
        return self.problem.f.value(self.point)

    @property
    def g(self) -> Array:
        """The gradient of f."""
        return self.problem.f.gradient(self.point)

    @lazy
    def c(self) -> Array:
        """The stacked arguments of the terms."""
        return self.problem.stack.image(self.x)

    @lazy
    def J(self) -> list[Derivative]:
        """Their Jacobians. Only differences need the values for that."""
        blocks = self.problem.stack.blocks
        return [t.derivative(self.x, self.c[rows] if t.differenced else None) for t, rows in blocks]

    @lazy
    def sizes(self) -> Array:
        """The size of each entry of x."""
        return self.problem.sizes(self.x)

    @lazy
    def infeasibility(self) -> float:
        """The relative change of x that the worst violation amounts to. It has no units."""
        return self.problem.infeasibility(self)

    @lazy
    def h(self) -> float:
        """The value of the exact term, or 0 if it has none."""
        return self.problem.h.reported(self.x) or 0.0

    @lazy
    def excess(self) -> Array:
        """By how much each row lies outside the domain of g."""
        excess = self.c - self.problem.stack.project(self.c)
        return excess if some(excess) else self.problem.stack.zeros

    @lazy
    def penalty(self) -> float:
        """The value of all terms but f. Sets count as 0."""
        return self.h + self.problem.stack.value(self.c - self.excess)

    @lazy
    def F(self) -> float:
        """The user's objective."""
        return self.f + self.penalty

    @property
    def has_rows(self) -> bool:
        """Whether the terms' arguments and their slopes are finite."""
        return is_finite(self.c) and all(map(Derivative.is_finite, self.J))

    @property
    def is_defined(self) -> bool:
        """Whether those are, and f too."""
        return self.has_rows and math.isfinite(self.f)

    def lagrangian_gradient(self, y: Array) -> Array:
        """Give the gradient of ``f + <y, c>``."""
        return self.g + self.problem.stack.pull(self.J, y)

    def curved_gradient(self, y: Array) -> Array:
        """Give the same without the linear terms, which add nothing to its changes."""
        gradient = self.g
        for i, (term, rows) in enumerate(self.problem.stack.blocks):
            gradient = gradient if term.linear else gradient + self.J[i].pull(y[rows])
        return gradient

    def gradient_error(self, y: Array) -> Array:
        """Estimate the error in each entry of that gradient."""
        error = self.problem.f.gradient_error(self.point)
        for i, (term, rows) in enumerate(self.problem.stack.blocks):
            if not term.linear:
                error += term.error(self.x, self.c[rows], self.J[i], np.abs(y[rows]))
        return error


class PrimalDual(NamedTuple):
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
        # The relative precision of x, of the gradient and of the terms, once they have been called.
        self.eps = self.space.eps
        # Whether any derivative comes from differences.
        self.differenced = f.differenced or any(term.differenced for term in stack.terms)
        self.start = self.at(self.space.start)
        self.best = PrimalDual(self.start, np.zeros(stack.size), np.zeros(self.space.size))
        self._shown = self.start
        self._rank, self._extent = (math.inf, math.inf), np.zeros(self.space.size)
        # The lowest point that is feasible to the last standard, and the last step's length.
        self.lowest: PrimalDual | None = None
        self.step, self._excursion = math.nan, 0.0
        # The last point whose `rounding` was asked for, and the answer.
        self._rounded: tuple[PrimalDual | None, float] = None, 0.0
        # A unit for each entry of x, if a method has estimated them.
        self.unit = np.zeros(self.space.size)
        # The diagonal of the Lagrangian's Hessian, if a method has estimated it.
        self.stiffness = np.zeros(self.space.size)
        # The first point that was nearly feasible, and its F.
        self.entry: tuple[Point, float] | None = None
        # The range of F over the run, which gives its changes a scale that is free of its origin.
        self._lowest, self._highest = math.inf, -math.inf

    def begin(self) -> None:
        """Move the start into the domain of h, and end the run if nothing can be done there."""
        self.start = self.at(self.h.project(self.space.start))
        self.best, self._shown = self.best._replace(sample=self.start), self.start
        # The constraints come first, so that a wrong shape is found before any work on f.
        if not self.start.has_rows:
            raise Stop(Ending.BAD_CONSTRAINT)
        if not math.isfinite(self.start.f):
            raise Stop(Ending.BAD_FUN)
        if not is_finite(self.start.g):
            raise Stop(self.f.bad_gradient)
        self.eps = max(self.f.gradient_eps, *(term.eps for term in self.stack.terms))
        self.offer(self.best)

    def at(self, x: Array) -> Sample:
        """Give the sample at x, rounded to the user's type and within the bounds."""
        return Sample(self, Point(self.space.confine(self.space.round(x))))

    @property
    def fall(self) -> float:
        """The range of F over the run, without any rise after its first feasible point."""
        return self._highest - self._lowest

    def refine(self, sample: Sample) -> bool:
        """Make differenced derivatives as accurate as they can be; tell whether any changed."""
        return self.refine_terms(sample) | self.f.refine(sample.point)

    def refine_terms(self, sample: Sample) -> bool:
        """Do the same for the Jacobians alone."""
        changed = [term.refine(sample.x, sample.c[rows]) for term, rows in self.stack.blocks]
        if any(changed):
            vars(sample).pop("J", None)
        return any(changed)

    def sizes(self, x: Array) -> Array:
        """Give the size of each entry of x."""
        x = np.abs(x)
        extent, others = np.maximum(self._extent, x), _SIZE_AT_ZERO * largest(x)
        most = np.maximum(extent, self.unit)
        # An excursion far beyond a known unit says nothing of the sizes back here.
        least = _SIZE_AT_ZERO**2 * np.minimum(extent, self.unit, out=extent, where=self.unit > 0)
        own = np.minimum(np.maximum(others, least), most)
        return x + (own if every(own) else np.where(own, own, others or np.where(most, most, 1.0)))

    def distance(self, sample: Sample) -> float:
        """Give how many units a point lies from the start."""
        return max_norm((sample.x - self.start.x) / self.unit)

    def row_weights(self, sample: Sample, columns: Any = 1.0) -> Array:
        """Give the factors that turn the rows' squares into squared distances in x.

        ``columns`` weighs the square of each variable in a distance.
        """
        ones = np.ones(sample.x.size) / columns
        squares = self.stack.row_squares(sample.J, ones)
        if not self.stack.linear:
            # A slope may vanish at x alone, as that of x @ x does at 0.
            near = self.nudged(sample, _SIZE_AT_ZERO)
            beside = self.stack.row_squares(near.J, ones)
            squares = np.maximum(squares, np.where(np.isfinite(beside), beside, 0))
        return inverse(squares)

    def column_stiffness(self, sample: Sample) -> Array:
        """Give the stiffness of each variable at which all rows and columns of J are alike."""
        stack, columns = self.stack, np.ones(sample.x.size)
        for _ in range(SWEEPS):
            columns = stack.column_squares(
                sample.J, inverse(stack.row_squares(sample.J, 1 / columns))
            )
            columns = typical_sizes(columns)
        return columns if columns.max() > ALIKE**2 * columns.min() else np.ones(columns.size)

    def nudged(self, sample: Sample, share: float) -> Sample:
        """Give a point beside another, in the domain of h, by a share of the size of x."""
        size = np.abs(sample.x) + np.where(self.unit > 0, self.unit, scale_of(sample.x))
        return self.at(self.h.project(sample.x + direction(self.space, sample.x, share * size)))

    def bends(self, sample: Sample, beside: Sample) -> Array:
        """Give by how much each row leaves its tangent on the way to a point: 0 if straight.

        Values tell that. The error of a differenced slope would pass for a bend.
        """
        stack, J, s = self.stack, sample.J, beside.x - sample.x
        rounding = CERTAIN * self.eps * (np.abs(sample.c) + stack.sizes(J, np.abs(sample.x)))
        bend = 2 * np.abs(beside.c + sample.c - 2 * self.at(sample.x + s / 2).c) - rounding
        return np.where(bend <= STRAIGHT * stack.sizes(J, np.abs(s)), 0.0, bend)

    def least_of_terms(self, sample: Sample) -> Array:
        """Give the nearest arguments at which the terms are least."""
        return self.stack.prox(sample.c, np.broadcast_to(ENDLESS_STEP, self.stack.size))

    def stiffness_of_terms(self, sample: Sample, weights: Array) -> float:
        """Give the curvature of a parabola that falls as the terms do towards their least."""
        least = self.least_of_terms(sample)
        square = (sample.c - least).dot(weights * (sample.c - least))
        fall = sample.penalty - sample.h - self.stack.value(least)
        return max(float(fall / square), 0.0) if 0 < square < math.inf else 0.0

    def infeasibility(self, sample: Sample) -> float:
        """Give the relative change of x that the worst violation amounts to. It has no units."""
        if sample.excess is self.stack.zeros:
            return 0.0
        excess, magnitudes = np.abs(sample.excess), np.abs(sample.x)
        terms = self.stack.sizes(sample.J, magnitudes)
        if every(excess <= CERTAIN * self.eps * terms) and is_finite(terms):
            return 0.0
        # The distance from the origin says little of an x that has moved much less than that.
        size, excursion = sample.sizes, max(self._excursion, max_norm(sample.x - self.start.x))
        moves = np.minimum(np.maximum(excursion, _SIZE_AT_ZERO * size), size)
        # A prox that couples the entries of x rounds each as it does the largest.
        rounded = size if self.h.separable else np.full(size.size, size.max())
        shares = self._shares(sample, *(self.stack.sizes(sample.J, v) for v in (moves, rounded)))
        if not self.stack.linear and largest(shares) <= NEARLY_FEASIBLE:
            own = self._shares(sample, terms, terms)
            if some(doubtful := own > np.maximum(shares / _SIZE_AT_ZERO, FEASIBLE)):
                felt = np.minimum(own, self._shares_at_start(sample))
                felt = np.where(self._at_pole(sample, size), own, felt)
                shares = np.fmax(shares, felt, out=shares, where=doubtful)
        return largest(shares)

    def _shares(self, sample: Sample, changes: Array, terms: Array) -> Array:
        """Give each row's violation, beyond the rounding of its terms, over a change in it."""
        if not math.isfinite(changes.dot(terms)):
            changes, terms = (np.where(each < np.inf, each, 0.0) for each in (changes, terms))
        # A row cannot be computed more exactly than its own value is rounded.
        sizes = self.eps**0.25 * np.abs(sample.c)
        for term, rows in self.stack.blocks:
            sizes[rows] += changes[rows] if term.g.is_box else changes[rows].max()
        excess = np.abs(sample.excess) - CERTAIN * self.eps * terms
        return np.fmin(np.maximum(excess, 0.0) / (sizes + math.ulp(0)), np.inf)

    def _shares_at_start(self, sample: Sample) -> Array:
        """Give each row's violation over the change that moves of one unit made at the start.

        In a product, one factor's slope grows with the other. Times the size that the first once
        had, it would excuse any violation. It may do so only if the row's limit lies where that
        factor is zero.
        """
        x = np.where(np.abs(sample.x) < _SIZE_AT_ZERO * sample.sizes, self.eps, 1) * sample.x
        off_limit = np.abs(self.at(self.h.project(x)).c - (sample.c - sample.excess))
        change = np.abs(self.nudged(self.start, _SIZE_AT_ZERO).c - self.start.c) / _SIZE_AT_ZERO
        return np.fmin(np.abs(sample.excess), off_limit) / np.where(change > 0, change, np.inf)

    def _at_pole(self, sample: Sample, size: Array) -> Array:
        """Tell which rows level off within the size that an entry near zero takes from others.

        Such a row, a logarithm or a root, tells that entry from zero. Its slope times that size
        would excuse any violation.
        """
        x = sample.x
        lengths = NEARBY * size * (np.abs(x) < _SIZE_AT_ZERO * size)
        beside = self.at(self.h.project(x + direction(self.space, x, lengths)))
        change, most = beside.c - sample.c, self.stack.sizes(sample.J, np.abs(beside.x - x))
        bend = change - self.stack.dot(sample.J, beside.x - x)
        # A row whose slope vanishes bends too, but changes by more than its slopes promise.
        return (np.abs(bend) > ROUGHLY * most) & (np.abs(change) < most)

    def feasible(self, sample: Sample, tolerance: float = FEASIBLE) -> bool:
        """Tell whether every row holds, whatever its units."""
        return sample.infeasibility <= max(tolerance, CERTAIN * self.eps)

    def nearly_feasible(self, sample: Sample, tolerance: float = 0.0) -> bool:
        """Tell whether what is left of the violation could be the error of a method."""
        return self.feasible(sample, max(NEARLY_FEASIBLE, self.eps**0.6, tolerance))

    def scale(self, sample: Sample) -> float:
        """Give the size beside which a change in F is negligible. A constant in f adds nothing."""
        return min(abs(sample.F), self.fall + abs(sample.penalty))

    def span(self, sample: Sample) -> float:
        """Give the change in f that a move of the size of x makes at the curvature last seen."""
        return float((self.stiffness * sample.sizes).dot(sample.sizes))

    def rounding(self, candidate: PrimalDual) -> float:
        """Give the change in the terms of F that the rounding of x amounts to."""
        if candidate is not self._rounded[0]:
            self._rounded = candidate, self._rounding(*candidate)
        return self._rounded[1]

    def _rounding(self, sample: Sample, y: Array, u: Array) -> float:
        moved = np.abs(y).dot(self.stack.sizes(sample.J, sample.sizes) + np.abs(sample.c))
        moved += np.abs(u).dot(np.abs(sample.x) if self.h.exact else sample.sizes)
        return CERTAIN * self.eps * float(moved)

    def offer(self, candidate: PrimalDual) -> None:
        """Keep a point if it is the best so far: the lowest feasible, or the least violating."""
        sample = candidate.sample
        self._lowest = min(self._lowest, sample.F)
        self._extent = np.maximum(self._extent, np.abs(sample.x))
        self._excursion = max(self._excursion, max_norm(sample.x - self.start.x))
        infeasibility = sample.infeasibility
        if infeasibility <= FEASIBLE and not (self.lowest and sample.F >= self.lowest.sample.F):
            self.lowest = candidate
        violation = 0.0 if infeasibility <= NEARLY_FEASIBLE else max_norm(sample.excess)
        # A later rise is the method's own detour. Up an exponential, it would excuse any error.
        if self.entry is None:
            self._highest = max(self._highest, sample.F)
            self.entry = None if violation else (Point(sample.x), sample.F)
        if (violation, sample.F) <= self._rank:
            self.best, self._rank = candidate, (violation, sample.F)

    def show(self, sample: Sample) -> None:
        """Note a point that a watcher sees. Unlike `offer`, that has no effect on the run."""
        if _outdoes(sample, self.best_seen.sample):
            self._shown = sample

    @property
    def best_seen(self) -> PrimalDual:
        """The best point, or a better one that was shown since the last offer."""
        if _outdoes(self._shown, self.best.sample):
            return self.best._replace(sample=self._shown)
        return self.best

    def end(self, candidate: PrimalDual, ending: Ending) -> Stop:
        """Make a point the result, and give the exception that ends the run."""
        self.best = candidate
        return Stop(ending)


def _outdoes(one: Sample, other: Sample) -> bool:
    return one.F < other.F and max_norm(one.excess) <= max_norm(other.excess)
