"""``gtol`` where f is so stiff that floating point cannot tell it from a kink.

No gradient is small there. But a weighted mean of the gradients around x is, if x is a minimum;
and if none is, the shortest mean points down along the kink. This is Wolfe's bundle method.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar, nnls

from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm, norm
from zols._functions.magnitudes import MANY_ROUNDS, MOST_DENSE
from zols._functions.objective import Point
from zols._functions.sizes import length_of
from zols._problem.iterate import starting_at
from zols._problem.problem import Iterate, Problem

# Each mean may take this many gradients for each variable.
_SAMPLES = 10
# Gradients are taken eps to this power of x's length away: well out of its rounding.
_AROUND = 2 / 3


def along_kink(problem: Problem, at: Iterate, gtol: float) -> Iterator[tuple[Iterate, bool]]:
    """Give ever lower points, each with whether it meets gtol. h must be no more than bounds."""
    f, x = problem.f, at.point.x
    if f.differenced or x.size > MOST_DENSE or not problem.h.exact:
        return
    for _ in range(MANY_ROUNDS):
        radius = f.space.eps**_AROUND * length_of(at.point.x)
        if (mean := _shortest_mean(problem, at.point, radius, gtol)) is None:
            return
        yield at, max_norm(mean) <= gtol
        lower = problem.rate(starting_at(_lowest_along(problem, at, -mean, radius)), at)
        if not lower.F < at.F:
            return
        at = lower


def _lowest_along(problem: Problem, at: Iterate, d: Array, shortest: float) -> Point:
    def moved(power: float) -> Point:
        return Point(problem.h.project(at.point.x + np.exp(power) / norm(d) * d))

    limits = np.log([shortest, length_of(at.point.x)])
    return moved(minimize_scalar(lambda power: problem.f.value(moved(power)), bounds=limits).x)


def _shortest_mean(problem: Problem, point: Point, radius: float, gtol: float) -> Array | None:
    """Add gradients until their shortest mean meets gtol, or f falls against it."""
    f, x, gradients = problem.f, point.x, [problem.f.gradient(point)]
    steps = radius * np.r_[np.eye(x.size), -np.eye(x.size)]
    normals = [
        step / radius for step in steps if not np.array_equal(problem.h.project(x + step), x + step)
    ]
    for _ in range(_SAMPLES * x.size):
        columns, size = np.array([*gradients, *normals]).T, length_of(gradients[0])
        sums = np.arange(columns.shape[1]) < len(gradients)
        # Scaled to sum to 1, these weights are those of the shortest mean.
        try:
            weights = nnls(np.vstack([columns / size, sums]), np.eye(1, x.size + 1, x.size)[0])[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        mean = columns @ weights / weights[sums].sum()
        if max_norm(mean) <= gtol:
            return mean
        gradients.append(f.gradient(Point(problem.h.project(x - radius / norm(mean) * mean))))
        if not is_finite(gradients[-1]):
            return None
        if gradients[-1].dot(mean) > mean.dot(mean) / 2:
            return mean
    return None
