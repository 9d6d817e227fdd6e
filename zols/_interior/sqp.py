"""Sequential quadratic programming: each step solves the whole model, with its limits.

So the limits that are active hold exactly. See chapter 18 of Nocedal and Wright.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zols._base.types import Array
from zols._base.vectors import some
from zols._interior.model import Direction, Dual, Model
from zols._interior.planner import Planner
from zols._interior.qp import solve_model
from zols._interior.search import Accepted, Search, Trial, without_shift
from zols._interior.state import Phase, State
from zols._optimality.certificate import Accuracy
from zols._problem.coupled import Sample


class PenaltySearch(Search):
    """The whole step keeps to the limits, and each slack takes its best value."""

    def longest(self, state: State, step: Direction) -> float:
        return 1.0

    def slope(self, state: State, step: Direction) -> float:
        return float(state.model.g.dot(step.d))

    def settled(self, trial: Trial) -> Trial:
        w, c = self.program.lifted(trial.sample, trial.w)
        return Trial(trial.sample, w, trial.room, c)

    def beside_f(self, state: State, trial: Trial) -> float:
        return self.program.penalty(trial.w)

    def dual(self, state: State, step: Direction, trial: Trial, length: float) -> Dual:
        return Dual(without_shift(state, step), step.z, trial.room)


def steps(planner: Planner, search: Search, state: State) -> Iterator[State]:
    """Go on from a state. One from which no step can be taken comes again, as the last."""
    hessians = planner.hessians
    while state.step and (found := search(state, state.step, hessians.constant is not None)):
        planner.update(state, found)
        state = _after(planner, state.step, found)
        state.length = found.length
        yield state
    yield replace(state, length=0.0)


def _after(planner: Planner, step: Direction, found: Accepted) -> State:
    """Plan the next step. The whole step of an exact model has solved the next model too.

    Without an active set to start from, to find that again would cost as much as at first.
    """
    sample, dual = found.sample, found.dual
    model = planner.model(sample, found.w, found.c, dual.y)
    solved = planner.hessians.constant and found.length == 1 and some(step.d)
    if not (solved and step.active is None):
        return _with_step(sample, model, dual.y, step.active)
    return State(Phase.SQP, sample, model, dual, step._replace(d=0 * step.d, widening=0 * step.z))


def plan(planner: Planner, sample: Sample, w: Array, y: Array, guess: Array | None = None) -> State:
    """Solve the model at a point, from a guess of its active limits."""
    return _with_step(
        sample, planner.model(sample, *planner.program.lifted(sample, w), y), y, guess
    )


def _with_step(sample: Sample, model: Model, y: Array, guess: Array | None) -> State:
    guess = _reached(model) if guess is None else guess
    step = solve_model(model, guess, y, sample.problem.scale(sample))
    return State(Phase.SQP, sample, model, Dual(y, np.zeros(guess.size), model.room), step)


def at_rest(planner: Planner, state: State) -> State:
    """Give a state a step of zero, so that it can be judged though its model is of no use."""
    p, y = planner.program, state.dual.y
    model = planner.model(state.sample, *p.lifted(state.sample, state.model.w), y)
    active = _reached(model)
    z = np.maximum(p.side * model.slope(0 * model.w, y)[p.index], 0) * active
    step = Direction(0 * model.w, y, z, 0 * z, model.factor_rows(), active)
    return State(Phase.SQP, state.sample, model, state.dual, step)


def _reached(model: Model) -> Array:
    return model.room <= Accuracy.ADMITTED.violation * model.unit[model.program.index]
