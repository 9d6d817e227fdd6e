"""Why a run with constraints cannot succeed: wrong derivatives, or no minimum."""

from collections.abc import Callable

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm
from zols._problem.coupled import FEASIBLE, Candidate, Coupled, Sample
from zols._problem.iterate import starting_at
from zols._problem.noise import CERTAIN, direction
from zols._problem.objective import Objective, Point
from zols._problem.problem import Problem
from zols._verify.divergence import check_minimizer
from zols._verify.roughness import roughness

# A feasible point this many times further out than the start, and lower, has run away.
_FAR = 1e20
# A run that cannot finish has run away if its distance has grown by this factor, to the root
# of that in units.
_RUNAWAY = 1e3
# A slope is wrong if it misses the change in the values by this share of its terms' sizes.
_MISMATCH = 1e-2
# It must do so at each of these distances, as powers of the precision.
_DISTANCES = (0.4, 0.35, 0.3)
# A kink is sought within this share of the size of x.
_DISTANCE = 1e-2


class _Function(Objective):
    """Any function of a sample, for the checks that take an objective."""

    def __init__(self, problem: Coupled, function: Callable[[Sample], float]) -> None:
        super().__init__(problem.space, problem.f.budget)
        self.problem, self._function, self.value_eps = problem, function, problem.eps

    def sample(self, point: Point) -> Sample:
        point.image = point.image or Sample(self.problem, Point(point.x))
        return point.image

    def _evaluate(self, point: Point) -> None:
        point.f = self._function(self.sample(point))


class Runaway:
    """Watches for a run that follows a curved or slanted set for ever, where no ray stays feasible.

    Its sign is a distance that keeps doubling while F keeps its pace, at points whose violation is
    slight beside that distance. Rounding ends such a run long before x is beyond all data.
    """

    def __init__(self, problem: Coupled, unit: Array) -> None:
        self.problem, self._unit = problem, unit
        self._first = self._distance = self._fall = 0.0
        # The furthest point, and whether any was feasible before rounding could make it seem so.
        self.furthest: Candidate | None = None
        self.feasible = False
        # Whether it is certain; whether that waits for a feasible point; and a first suspicion.
        self.certain = self.doubted = self._suspected = False

    def look(self, going: bool) -> None:
        """Conclude, if the run is still ``going`` far out at this look and at an earlier one."""
        self.certain |= self._suspected and going and self.evident
        self._suspected |= going and self.evident

    def see(self, candidate: Candidate) -> None:
        """Take note of an iterate."""
        problem, sample = self.problem, candidate.sample
        check_bounded(problem, candidate)
        distance = max_norm((sample.x - problem.start.x) / self._unit)
        self.feasible |= self.growth(distance) < _RUNAWAY ** (2 / 3) and problem.feasible(sample)
        if self.furthest and distance < self._distance / _RUNAWAY ** (1 / 3):
            self.furthest, self._distance = None, 0.0
        if not distance > 2 * self._distance:
            return
        reach = problem.stack.sizes(sample.J, distance * self._unit)
        if self.furthest and not (np.abs(sample.excess) <= reach / 100).all():
            return
        fall = self.furthest.sample.F - sample.F if self.furthest else 0.0
        if not fall > self._fall / 2:
            self._first = distance
        elif self.furthest:
            # A row that oscillates can make one far point seem feasible: a leap is not a pace.
            self._first *= max(distance / self._distance / _RUNAWAY**0.5, 1.0)
        self.furthest, self._distance, self._fall = candidate, distance, max(fall, 0.0)

    def restored(self, sample: Sample) -> None:
        """Take note of a point on the way to feasibility."""
        near = max_norm((sample.x - self.problem.start.x) / self._unit) < _RUNAWAY**0.5
        self.feasible |= (near or self.doubted) and self.problem.feasible(sample, 10 * FEASIBLE)

    def depth(self, sample: Sample) -> float:
        """Give the fall in F so far, in changes that a unit made at the start."""
        start = self.problem.start
        return (start.F - sample.F) / (float(np.abs(start.g).dot(self._unit)) or np.inf)

    def growth(self, distance: float) -> float:
        """Give the factor by which a distance exceeds that at which F began to keep its pace."""
        return distance / self._first if self._first else 1.0

    @property
    def evident(self) -> bool:
        """Whether the run has gone so far that a failure is to be blamed on that."""
        if self.furthest is None or self._distance < _RUNAWAY**0.5:
            return False
        # A single variable that began far too small goes a long way for little.
        deep = self.depth(self.furthest.sample) > _RUNAWAY ** (1 / 3)
        return deep and self.growth(self._distance) > _RUNAWAY


def check_bounded(problem: Coupled, candidate: Candidate) -> None:
    """End the run if a feasible x has run away while F fell."""
    sample, start = candidate.sample, problem.start
    far = max_norm(sample.x) > _FAR * max(max_norm(start.x), 1.0)
    if far and sample.F < start.F and problem.feasible(sample):
        raise problem.end(candidate, Ending.UNBOUNDED)


def check_attained(problem: Coupled, candidate: Candidate) -> None:
    """End the run if F falls for ever on a feasible ray from a feasible x, however slowly."""
    sample = candidate.sample
    if not problem.nearly_feasible(sample):
        return

    def priced(each: Sample) -> float:
        # A ray may leave a row too slowly to seem infeasible, and fall by just what that is worth.
        return each.F - each.h + 2 * float(np.abs(candidate.y).dot(np.abs(each.excess)))

    f, end = _Function(problem, priced), (Point(sample.x), sample.F)

    def feasible(point: Point) -> bool:
        far = f.sample(point)
        # The Jacobians at hand serve to scale the rows.
        far.J = sample.J
        return is_finite(far.c) and problem.nearly_feasible(far)

    first, last = (starting_at(point)._replace(F=F) for point, F in (problem.entry or end, end))
    noise = CERTAIN * problem.f.noise(sample.F) + problem.rounding(candidate)
    try:
        check_minimizer(Problem(f, problem.h), first, last, noise, feasible)
    except Stop as stop:
        raise problem.end(candidate, stop.ending) from None


def check_kinks(problem: Coupled, candidate: Candidate, close: bool = False) -> None:
    """End the run if f, or a constraint that matters, has a kink near a point.

    If ``close``, only a constraint is examined, and only as far as a difference reaches.
    """
    if not problem.nearly_feasible(candidate.sample):
        return
    sample, weights = candidate.sample, np.abs(candidate.y) * problem.stack.curved
    size = _DISTANCE ** (1 + close) * problem.size(sample)
    move = direction(problem.space, sample.x, size)
    if problem.space.bounds is not None:
        lower, upper = problem.space.bounds
        move[(sample.x - size < lower) | (sample.x + size > upper)] = 0
    rows = _Function(problem, lambda each: float(weights.dot(each.c)))
    rows.measured_noise = problem.rounding(candidate) / CERTAIN
    if weights.any() and roughness(rows, sample.x, move).kink:
        raise Stop(Ending.KINKED_CONSTRAINT)
    if not close and roughness(problem.f, sample.x, move).kink:
        raise Stop(Ending.KINK)


def check_derivatives(problem: Coupled, sample: Sample) -> None:
    """End the run if the gradient or a Jacobian contradicts the values."""
    stack, size = problem.stack, problem.size(sample)
    direction = size * np.random.default_rng(0).uniform(0.5, 1, size.size)
    direction *= np.random.default_rng(1).choice([-1, 1], size.size)
    if problem.space.bounds is not None:
        lower, upper = problem.space.bounds
        direction = np.abs(direction) * np.where(upper - sample.x > sample.x - lower, 1, -1)
    wrong = np.ones(1 + stack.size, bool)
    wrong[0] = problem.f.claimed
    for term, rows in stack.blocks:
        wrong[1:][rows] = term.claimed
    first = None
    for power in _DISTANCES:
        if not wrong.any():
            return
        near = problem.at(problem.h.project(sample.x + problem.eps**power * direction))
        s = near.x - sample.x
        change = np.append(near.f - sample.f if wrong[0] else 0.0, near.c - sample.c)
        noise = np.append(problem.f.noise(sample.f), problem.eps * np.abs(sample.c))
        noise = CERTAIN * (noise + problem.eps * _sizes(sample, size))
        miss = change - _slopes(sample, s)
        wrong &= np.abs(miss) > noise + _MISMATCH * _sizes(sample, np.abs(s))
        # A wrong slope misses in proportion to the distance, which noise does not.
        first = miss / problem.eps**power if first is None else first
        wrong &= np.abs(miss / problem.eps**power - first) < np.abs(first) / 2
        if wrong.any():
            # A smooth function's change lies between its slopes at the two ends.
            bend = _slopes(near, s) - _slopes(sample, s)
            wrong &= np.abs(miss) > noise + 2 * np.abs(bend)
    if wrong.any():
        raise Stop(Ending.WRONG_GRADIENT if wrong[0] else Ending.WRONG_JACOBIAN)


def _slopes(sample: Sample, s: Array) -> Array:
    return np.append(sample.g.dot(s), sample.problem.stack.dot(sample.J, s))


def _sizes(sample: Sample, s: Array) -> Array:
    return np.append(np.abs(sample.g).dot(s), sample.problem.stack.sizes(sample.J, s))
