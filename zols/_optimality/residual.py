"""The residual: a subgradient of F at the point itself, with its errors.

For ``y = prox(v, step)`` the vector ``r = grad f(y) + (v - y) / step`` is a subgradient of F at y.
Unlike the length of a step, it does not read zero when the step rounds away.
"""

import math

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._functions.magnitudes import BARELY
from zols._functions.sizes import length_of
from zols._problem.penalty import ENDLESS_STEP
from zols._problem.problem import Iterate, Problem


def residual(problem: Problem, iterate: Iterate) -> Array:
    """Bound the magnitudes of a subgradient of F, allowing for the rounding in the prox."""
    f, h = problem.f, problem.h
    x, g = iterate.point.x, f.gradient(iterate.point)
    if h.absent:
        return np.abs(g)
    if h.exact:
        # The least move that the type of x can hold, also from zero.
        least = f.space.eps * np.abs(x) + f.space.tiny
        blocked = h.prox(x - np.copysign(least, g), 1.0)
        return np.where((blocked == x) & np.isfinite(g), 0.0, np.abs(g))
    step = ENDLESS_STEP if h.convex else min(iterate.step, ENDLESS_STEP)
    if not g.any() and norm(h.prox(x, step) - x) <= 4 * f.space.eps * norm(x):
        # x minimizes both terms, which rounding would hide at any ordinary step.
        return np.zeros(x.size)
    if iterate.step == math.inf:
        return np.full(x.size, math.inf)
    return np.abs(problem.residual(iterate)) + _rounded_away(problem, iterate)


def _rounded_away(problem: Problem, iterate: Iterate) -> Array:
    """Give the error of the subgradient of h, of which a short step leaves few digits."""
    return problem.f.space.eps * np.abs(iterate.v) / iterate.steps


def balanced_slope(problem: Problem, iterate: Iterate) -> Array:
    """Bound the magnitudes of the part of the gradient that h cancels. At a minimum it is all."""
    known = with_subgradient(problem, iterate)
    most = np.abs(known.subgradient()) + _rounded_away(problem, known)
    return np.minimum(np.abs(problem.f.gradient(iterate.point)), most)


def gradient_error(problem: Problem, iterate: Iterate, size: Array) -> Array:
    """Give the part of the gradient's error that can reach a residual of this size."""
    f = problem.f
    if not problem.h.exact:
        return f.error + np.zeros(size.size)
    # A bound holds its coordinate unless the error could turn the gradient round.
    return np.maximum(f.error - (np.abs(f.gradient(iterate.point)) - size), 0)


def optimality(problem: Problem, iterate: Iterate, order: float = math.inf) -> float:
    """Give the result's ``optimality``: a norm of the residual, with its error."""
    size = residual(problem, iterate)
    if problem.f.differenced:
        size += gradient_error(problem, iterate, size)
    return float(np.linalg.norm(size, order))


def with_subgradient(problem: Problem, iterate: Iterate) -> Iterate:
    """Give an iterate that reveals a subgradient of h: this one, if a prox step has led to it."""
    return sharpen(problem, iterate) if iterate.step == math.inf else iterate


def sharpen(problem: Problem, iterate: Iterate) -> Iterate:
    """Take a prox step that barely moves, to find the best subgradient near a point."""
    x, g = iterate.point.x, problem.f.gradient(iterate.point)
    if problem.h.exact or not is_finite(g):
        return iterate
    length = problem.f.space.eps**BARELY * length_of(x)
    step = length / length_of(g)
    # The move is the step times the residual, which only the step itself can reveal. Six
    # lengthenings of a thousand times span the digits of g.
    for _ in range(6):
        sharp = problem.prox_point(x - step * g, step, iterate)
        if not sharp.distance < length / 3 or step * norm(g) > norm(x):
            break
        step *= min(length / sharp.distance, 1e3) if sharp.distance else 1e3
    return sharp if math.isfinite(sharp.distance) else iterate
