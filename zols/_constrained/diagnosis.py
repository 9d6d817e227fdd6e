"""Why a run with constraints cannot succeed: wrong derivatives, or no minimum."""

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._constrained.objectives import Unconstrained
from zols._constrained.problem import ROUNDINGS, Candidate, Coupled, Sample
from zols._problem.iterate import starting_at
from zols._problem.problem import Problem
from zols._verify.divergence import check_minimizer

# A feasible point this many times further out than the start, and lower, has run away.
_FAR = 1e20
# A slope is wrong if it misses the change in the values by this share of its terms' sizes.
_MISMATCH = 1e-2
# It must do so at each of these distances, as powers of the precision.
_DISTANCES = (0.4, 0.35, 0.3)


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
    f, end = Unconstrained(problem, sample), (sample.point, sample.F)
    first, last = (starting_at(point)._replace(F=F) for point, F in (problem.entry or end, end))
    noise = ROUNDINGS * problem.f.noise(sample.F) + problem.rounding(candidate)
    try:
        check_minimizer(Problem(f, problem.h), first, last, noise, f.feasible)
    except Stop as stop:
        raise problem.end(candidate, stop.ending) from None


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
        wrong[1:][rows] = not term.linear
    first = None
    for power in _DISTANCES:
        if not wrong.any():
            return
        near = problem.at(problem.h.project(sample.x + problem.eps**power * direction))
        s = near.x - sample.x
        change = np.append(near.f - sample.f if wrong[0] else 0.0, near.c - sample.c)
        noise = np.append(problem.f.noise(sample.f), problem.eps * np.abs(sample.c))
        noise = ROUNDINGS * (noise + problem.eps * _sizes(sample, size))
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
