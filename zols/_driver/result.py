"""The result of a run, as SciPy's users expect it."""

import math
from typing import Any, NamedTuple

import numpy as np

from zols._base.inverse import Pairs
from zols._base.status import Ending, Stop
from zols._engines.engine import Engine
from zols._optimality.residual import optimality, sharpen
from zols._optimality.secants import Pair
from zols._problem.problem import Iterate


class Outcome(NamedTuple):
    """Where an engine's run ended, and why. Unless it succeeded, the point is its best."""

    iterate: Iterate
    ending: Ending
    # The last step length.
    step: float
    # Gives conjugate pairs that hold at the point, if the engine has use for them.
    pairs: Pairs = tuple
    # The rougher ones that the test of success has left, if x is small.
    tested: tuple[Pair, ...] = ()


def describe(engine: Engine, outcome: Outcome) -> dict[str, Any]:
    """Give the fields of the result that describe the point of an outcome."""
    problem, best, ending = engine.problem, outcome.iterate, outcome.ending
    f, space = problem.f, problem.f.space
    f.budget.wind_down()
    fun, penalty = problem.report(best.point)
    gradient, residual = np.full(space.size, np.nan), math.nan
    try:
        if ending is Ending.FIXED:
            gradient, residual = f.gradient(best.point), 0.0
        elif math.isfinite(fun):
            gradient = f.gradient(best.point)
            if best.step == math.inf and not problem.h.exact:
                near = sharpen(problem, best)
                best = Iterate(best.point, near.v - near.point.x + best.point.x, near.step)
            residual = optimality(problem, best)
    except Stop:
        pass
    if f.differenced:
        gradient = np.where(np.equal(*space.limits), np.nan, gradient)
    fields = {
        "x": space.shaped(best.point.x),
        "fun": fun,
        "penalty": penalty,
        "jac": space.shaped(gradient),
        "optimality": residual,
        "step": outcome.step,
    }
    if engine.gives_inverse:
        fields["hess_inv"] = engine.inverse_hessian(outcome.pairs)
    return fields
