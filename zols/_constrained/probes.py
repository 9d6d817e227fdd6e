"""Measurements of the Lagrangian's curvature, for a slow run and before any success."""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, max_norm
from zols._constrained.curvature import FULL, Hessian
from zols._constrained.objectives import Lagrangian
from zols._constrained.problem import Candidate, Sample
from zols._constrained.subproblem import Step, Subproblem
from zols._problem.objective import Point
from zols._problem.problem import Problem
from zols._verify.curvature import measure_curvature
from zols._verify.trail import Trail

_PROBES = 10
# The share of its curvature that B keeps along a probe that finds none.
_KEPT = 1e-6
# A probe may make B this many times stiffer.
_STIFFER = 1e4
# A direction is held by the terms if less than this share of its curvature is B's.
_HELD = 1e-3
# A tilt of the gradient would move a free x by this share of its size, and an escape by this.
_TILT, _ESCAPE = 1e-4, 0.1


def probe_free_directions(model: Subproblem, here: Candidate, step: Step) -> bool:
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


def measure_hessian(B: Hessian, here: Candidate) -> None:
    """Replace B by differences of the gradient; for a large x, only its diagonal.

    BFGS takes many steps to learn that a variable in other units is far softer than the rest.
    """
    sample, problem = here.sample, here.sample.problem
    size, old = problem.size(sample), B.diagonal()
    if size.size > FULL:
        # With so small a penalty, the envelopes add no curvature.
        f = Lagrangian(problem, here, EPS * old.min() * problem.row_weights(sample))
        point = Point(sample.x)
        found = measure_curvature(
            Problem(f, problem.h), point, size, f.noise(f.value(point)), Trail(f)
        )
        if is_finite(found.diagonal):
            B.replace(found.scale() ** -2.0)
        return
    lower, upper = problem.space.bounds or (-np.inf, np.inf)
    moves = np.diag(np.where(upper - sample.x >= sample.x - lower, 1.0, -1.0))
    matrix = np.zeros(moves.shape)
    for j, (s, change) in enumerate(_pair(here, move) for move in moves):
        matrix[j] = change / s[j] if s[j] else 0.0
    # A variable without curvature of its own keeps a share of what it had.
    flat = np.flatnonzero(np.abs(matrix.diagonal()) < _KEPT**2 * old)
    matrix[flat, flat] = _HELD * old[flat]
    if is_finite(matrix.ravel()):
        B.replace(matrix)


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
