"""Measurements of the Lagrangian's curvature, before a stationary point is taken for a minimum."""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, max_norm
from zols._outer.lagrangian.problem import Candidate, Sample
from zols._outer.lagrangian.subproblem import Step, Subproblem

_PROBES = 10
# The share of its curvature that B keeps along a probe that finds none.
_KEPT = 1e-6
# A probe may make B this many times stiffer.
_STIFFER = 1e4
# A direction is held by the terms if less than this share of its curvature is B's.
_HELD = 1e-3
# A tilt of the gradient would move a free x by this share of its size, and an escape by this.
_TILT, _ESCAPE = 1e-4, 0.1


def measure_curvature(model: Subproblem, here: Candidate, step: Step) -> bool:
    """Correct B along conjugate directions in which x is free; tell whether there are any.

    B may be too large in directions that no step has tried, and so hide a further fall.
    """
    B, solve, residual = model.B, model.solver, model.B.dot(step.d)
    pairs: list[tuple[Array, Array]] = []
    first = float(residual.dot(solve(residual)))
    for _ in range(min(_PROBES, residual.size)):
        p = solve(residual)
        free = float(residual.dot(p))
        if not (free > EPS**1.5 * first and p.dot(B.dot(p)) > _HELD * free):
            break
        for s, change in pairs:
            p -= s * (change.dot(p) / change.dot(s))
        s, change = _pair(here, p)
        if not (is_finite(change) and s.any()):
            break
        if not change.dot(change / B.diagonal()) < _STIFFER * s.dot(change):
            # Where the Lagrangian is not convex, BFGS would make B huge across the direction.
            change = B.dot(s) * max(s.dot(change) / s.dot(B.dot(s)), _KEPT)
        B.update(s, change, _KEPT)
        change = B.dot(s)
        pairs.append((s, change))
        residual = residual - change * (residual.dot(s) / change.dot(s))
    return bool(pairs)


def leave_saddle(model: Subproblem, here: Candidate, allowed: float) -> Sample | None:
    """Give a point along a direction of negative curvature, if one is found.

    Symmetry can hold x on a constraint whose multiplier is zero, although F falls on leaving it.
    Opposite tilts of the gradient move x in opposite ways, except off such constraints.
    """
    problem, sample = model.problem, here.sample
    size = problem.size(sample)
    tilt = _TILT * model.B.diagonal() * size * np.random.default_rng(0).uniform(0.5, 1, size.size)
    steps = [model.solve(allowed, sign * tilt) for sign in (1, -1)]
    if steps[0] is None or steps[1] is None:
        return None
    p = steps[0].d + steps[1].d
    if not max_norm(p / size) > _TILT / 100:
        return None
    s, change = _pair(here, p)
    stretch = _ESCAPE * max_norm(size) / (max_norm(s) or 1.0)
    if not s.dot(change) * stretch**2 < -(allowed + _TILT**2 * problem.scale(sample)):
        return None
    away = problem.at(problem.h.project(sample.x + stretch * s))
    return away if np.isfinite(away.F) and is_finite(away.lagrangian_gradient(here.y)) else None


def _pair(here: Candidate, p: Array) -> tuple[Array, Array]:
    """Give a short move along p, and the change that it makes in the Lagrangian's gradient."""
    sample, problem = here.sample, here.sample.problem
    length = problem.eps ** (0.25 if problem.differenced else 0.4)
    near = problem.at(sample.x + p * (length / max_norm(p / problem.size(sample))))
    return near.x - sample.x, near.lagrangian_gradient(here.y) - sample.lagrangian_gradient(here.y)
