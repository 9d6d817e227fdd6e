"""The barrier phase: Newton's steps on the primal-dual equations, with a monotone rule for mu.

An iteration is one factorization and one search. See section 2 of Wächter and Biegler.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite
from zols._derivatives.curvature import Hessian
from zols._interior.kkt import NoMinimum
from zols._interior.model import Direction, Dual, Model
from zols._interior.planner import Planner
from zols._interior.qp import NEAR
from zols._interior.search import Search
from zols._interior.state import Phase, State
from zols._problem.coupled import Sample

# The start is moved the first of these shares of a unit inside its limits, as in IPOPT; or the
# next, for as long as f is not finite there.
_PUSHES = 1e-2, 1e-4, 1e-6, 1e-8
# mu begins at this share of the objective's level, and falls by at least this factor each time.
_SHRINK = 0.15


def steps(
    planner: Planner, search: Search, state: State, enough: float
) -> Generator[State, None, State]:
    """Go on from a state, and return the first whose active set shows at a gap below ``enough``.

    One from which no step can be taken comes again, as the last.
    """
    hessians, problem = planner.hessians, planner.problem
    while state.step and (found := search(state, state.step, hessians.constant is not None)):
        hessians.update(state.sample, found.sample, planner.program.of_terms(found.dual.y))
        mu, state = state.mu, plan(planner, found.sample, found.w, found.dual, state.mu)
        state.length, scale = found.length, problem.scale(state.sample)
        near = NEAR * max(scale, NEAR * state.model.level)
        if state.mu < mu and state.dual.gap <= min(enough, near):
            return state
        yield state
    yield replace(state, length=0.0)
    return state


def enter(planner: Planner, sample: Sample, w: Array) -> State:
    """Move inside the limits as far as f's domain allows, and choose first multipliers and mu."""
    p, unit = planner.program, planner.units.at(w[: planner.program.columns])
    J, moved = p.jacobian(sample), sample
    rows = J.lengths(unit)
    sizes = np.minimum(np.append(unit, np.where(rows > 0, rows, 1)[J.row]), p.upper - p.lower)
    for push in _PUSHES:
        margin = push * sizes
        x = np.clip(w, p.lower + margin, p.upper - margin)[: p.n]
        inner = sample if np.array_equal(x, sample.x) else planner.problem.at(x)
        if is_finite(inner.c) and math.isfinite(inner.f) and is_finite(inner.g):
            moved = inner
            break
    w = np.clip(p.lifted(moved, w), p.lower + margin, p.upper - margin)
    w[: p.n] = moved.x
    room, g = np.maximum(p.room(w), margin[p.index]), p.gradient(moved, w)
    flat = p.algebra.system(Hessian.of(np.zeros(p.n), True), p.jacobian(moved))
    model = Model(p, flat, w, g, p.residual(moved, w), unit)
    # The multipliers of the rows begin as those that leave the least residual.
    y = model.factor(model.metric).solve(-g, np.zeros(p.m))[1]
    sloped = min(1, np.abs(g * model.unit).sum() / model.level / room.size)
    mu = _SHRINK * model.level * sloped**0.5
    planner.damping = model.damping(0 * w)
    return plan(planner, moved, w, Dual(y, mu / room, room), mu)


def plan(planner: Planner, sample: Sample, w: Array, dual: Dual, mu: float) -> State:
    """Give the step for mu, after lowering that for as long as its problem is solved."""
    model = planner.model(sample, w, dual.y)
    try:
        step, mu = _centre(model, dual, mu, planner.problem.scale(sample), planner.damping)
    except NoMinimum:
        return State(Phase.BARRIER, sample, model, dual, None, mu)
    return State(Phase.BARRIER, sample, model, dual, step, mu)


def _centre(
    model: Model, dual: Dual, mu: float, scale: float, damping: Array
) -> tuple[Direction, float]:
    """A barrier problem counts as solved when the fall that is left in it is below its own gap."""
    (y, z, room), zero = dual, np.zeros(model.w.size)
    factors = model.factor(model.program.scatter(z / room))
    slope, noise, least = model.slope(zero, y), model.noise(zero, y), mu * _SHRINK**2
    step = model.newton(factors, slope + mu * damping, model.c, dual, mu, noise)
    violation = np.abs(step.y) @ np.maximum(np.abs(model.c) - noise[model.J.n :], 0)
    while (gap := mu * z.size) > EPS * (scale or model.level) / 10 and mu > least:
        left = abs(step.d @ model.bend(step.d)) + (z / room) @ step.widening**2
        if not left + violation <= gap:
            break
        mu *= min(_SHRINK, (gap / max(scale, model.level)) ** 0.5)
        step = model.newton(factors, slope + mu * damping, model.c, dual, mu, noise)
    return step, mu
