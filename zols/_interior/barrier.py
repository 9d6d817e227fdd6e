"""The barrier phase: Newton's steps on the primal-dual equations, with a monotone rule for mu.

An iteration is one factorization and one search. See section 2 of Wächter and Biegler.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS
from zols._derivatives.curvature import Hessian
from zols._interior.kkt import EXACT, NoMinimum
from zols._interior.model import INSIDE, NEAR, Direction, Dual, Model, longest
from zols._interior.planner import Planner
from zols._interior.search import Search, Trial, without_shift
from zols._interior.state import Phase, State
from zols._problem.coupled import Sample

# The start is moved the first of these shares of a unit inside its limits, as in IPOPT; or the
# next, for as long as f is not finite there.
_PUSHES = 1e-2, 1e-4, 1e-6, 1e-8
# mu begins at this share of the objective's level, and falls by at least this factor each time.
_SHRINK = 0.15


class BarrierSearch(Search):
    """The objective has the barrier, and a step goes only most of the way to a limit."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner.program)
        self._planner = planner

    def longest(self, state: State, step: Direction) -> float:
        return longest(state.dual.room, step.widening, _inside(state))

    def slope(self, state: State, step: Direction) -> float:
        barrier = self._planner.damping @ step.d - np.sum(step.widening / state.dual.room)
        return float(state.model.g @ step.d + state.mu * barrier)

    def beside_f(self, state: State, trial: Trial) -> float:
        barrier = self._planner.damping.dot(trial.w) - np.log(trial.room).sum()
        return self.program.penalty(trial.w) + state.mu * float(barrier)

    def dual(self, state: State, step: Direction, trial: Trial, length: float) -> Dual:
        (y, z, _), change = state.dual, step.z - state.dual.z
        z = z + longest(z, change, _inside(state)) * change
        return Dual(y + length * (without_shift(state, step) - y), z, trial.room)


def _inside(state: State) -> float:
    """Give the share of the way to a limit that a step may go. It nears 1 as mu falls."""
    return min(max(1 - state.mu * state.dual.z.size / state.model.level, INSIDE), 1 - EPS**0.5)


def steps(planner: Planner, search: Search, state: State) -> Generator[State, None, State]:
    """Go on from a state, and return the first whose gap is so small that its active set shows.

    One from which no step can be taken comes again, as the last.
    """
    hessians, problem = planner.hessians, planner.problem
    while state.step and (found := search(state, state.step, hessians.constant is not None)):
        planner.update(state, found)
        mu, state = state.mu, plan(planner, found.sample, found.w, found.dual, state.mu)
        state.length, scale = found.length, problem.scale(state.sample)
        if state.mu < mu and state.dual.gap <= NEAR * max(scale, NEAR * state.model.level):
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
        inner = planner.problem.at(x)
        if inner.is_defined:
            moved = inner
            break
    w = np.clip(p.lifted(moved, w)[0], p.lower + margin, p.upper - margin)
    w[: p.n] = moved.x
    room, g = np.maximum(p.room(w), margin[p.index]), p.gradient(moved, w)
    flat = p.algebra.system(Hessian.of(np.zeros(p.n), True), p.jacobian(moved))
    model = Model(p, flat, w, g, p.residual(moved, w), unit)
    # The multipliers of the rows begin as those that leave the least residual.
    y = model.factor(model.metric).solve(-g, np.zeros(p.m))[1]
    sloped = min(1, max(np.abs(g * model.unit).sum() / model.level, 1) / room.size)
    mu = _SHRINK * model.level * sloped**0.5
    planner.damping = model.damping(0 * w)
    return plan(planner, moved, w, Dual(y, mu / room, room), mu)


def plan(planner: Planner, sample: Sample, w: Array, dual: Dual, mu: float) -> State:
    """Give the step for mu, after lowering that for as long as its problem is solved."""
    model = planner.model(sample, w, planner.program.residual(sample, w), dual.y)
    try:
        step, mu = _centre(model, dual, mu, planner.problem.scale(sample), planner.damping)
    except NoMinimum:
        return State(Phase.BARRIER, sample, model, dual, None, mu)
    return State(Phase.BARRIER, sample, model, dual, step, mu)


def _centre(
    model: Model, dual: Dual, mu: float, scale: float, damping: Array
) -> tuple[Direction, float]:
    """A barrier problem counts as solved when the fall that is left in it is below its own gap."""
    y, z, room = dual = dual._replace(y=model.plausible(dual.y))
    zero = np.zeros(model.w.size)
    factors = model.factor(model.program.scatter(z / room))
    slope, noise, least = model.slope(zero, y), partial(model.noise, zero, y), mu * _SHRINK**2
    step = model.newton(factors, slope + mu * damping, model.c, dual, mu, noise)
    violation = np.abs(step.y).dot(np.maximum(np.abs(model.c) - EXACT * model.row_terms, 0))
    while (gap := mu * z.size) > EPS * max(scale, EPS * model.level) / 10 and mu > least:
        left = abs(step.d @ model.bend(step.d)) + (z / room) @ step.widening**2
        if not left + violation <= gap:
            break
        mu *= min(_SHRINK, (gap / max(scale, model.level)) ** 0.5)
        step = model.newton(factors, slope + mu * damping, model.c, dual, mu, noise)
    return step, mu
