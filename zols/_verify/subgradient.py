"""The best subgradient of an h that couples coordinates of very different curvature.

A prox picks the subgradient that is nearest in plain units. So it passes the harmless error of a
stiff coordinate on to soft ones, through a shared multiplier, where it promises a large fall.
"""

import math

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._engines.jacobians import estimate_jacobian
from zols._problem.problem import Iterate, Penalty, Problem

# The algebra is dense, so it is done for at most this many coordinates that h lets move.
_MOST_FREE = 500
# A step this many times longer moves x by as many roundings, which leaves its subgradients alone.
_LONGER = 100


def precise_subgradient(problem: Problem, iterate: Iterate) -> tuple[Array, float]:
    """Give the iterate's subgradient of h with all its digits, and the step that showed them.

    A short step leaves few of them in v. Each longer one restores some, as long as x stays put.
    """
    x, slope = iterate.point.x, max_norm(problem.f.gradient(iterate.point))
    subgradient, step = iterate.subgradient(), iterate.step
    while not problem.h.absent and 0 < step * slope < max_norm(x) / _LONGER:
        longer = problem.prox_point(x + step * _LONGER * subgradient, step * _LONGER, iterate)
        if not longer.distance <= _LONGER**2 * problem.f.space.eps * longer.x_norm:
            break
        subgradient, step = longer.subgradient(), longer.step
    return subgradient, step


def with_best_subgradient(problem: Problem, iterate: Iterate, diagonal: Array) -> Iterate:
    """Give the same point up to rounding, with the residual that is least in these curvatures.

    The point comes out of the prox again, so a poor choice can only make the residual large.
    """
    if problem.h.separable or iterate.step == math.inf:
        return iterate
    x, g = iterate.point.x, problem.f.gradient(iterate.point)
    subgradient, step = precise_subgradient(problem, iterate)
    v = x + step * subgradient
    if (found := _tangents(problem.h, v, problem.h.prox(v, step), step)) is not None:
        free, tangents = found
        r, root = g + subgradient, np.sqrt(diagonal[free])
        # Only the part of r along the tangents is fixed. Spread it as a Newton step would.
        q, triangle = np.linalg.qr(root[:, None] * tangents)
        r[free] -= root * (q @ np.linalg.solve(triangle.T, r[free] @ tangents))
        v -= step * r
    new = problem.prox_point(v, step, iterate)
    if not (math.isfinite(new.distance) and math.isfinite(problem.f.value(new.point))):
        return iterate
    new = problem.rate(new, iterate)
    return iterate if problem.rose_beyond_noise(new, iterate) else new


def _tangents(h: Penalty, v: Array, x: Array, step: float) -> tuple[Array, Array] | None:
    """Give the coordinates that can move, and a basis of the range of the prox's Jacobian."""
    jacobian = h.jacobian(v, x, step)
    if jacobian is None and x.size <= _MOST_FREE:
        jacobian = estimate_jacobian(h, v, x, step, np.eye(x.size), None)
    if jacobian is None:
        return None
    diagonal, rows, weights = jacobian
    if rows is None:
        rows, weights = np.zeros((0, x.size)), np.zeros(0)
    free = np.flatnonzero((diagonal != 0) | (np.ravel(abs(rows).sum(axis=0)) != 0))
    if free.size > _MOST_FREE:
        return None
    rows = sparse.csc_array(rows)[:, free].toarray() if sparse.issparse(rows) else rows[:, free]
    values, vectors = np.linalg.eigh(np.diag(diagonal[free]) + (rows.T * weights) @ rows)
    # A differenced Jacobian has lost more than half of its digits.
    return free, vectors[:, values > h.space.eps ** (1 / 3)]
