"""The simplest outer method: one engine, on the problem as it is."""

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.continuation import Continuation
from zols._driver.result import describe
from zols._driver.run import Run
from zols._engines.methods import make_engine
from zols._problem.problem import Problem


def solve_directly(
    run: Run, method: str, problem: Problem, continuation: Continuation
) -> OptimizeResult:
    """Follow one engine to its end. After a success, the next run inherits from it."""
    engine = make_engine(method, problem, run.options)
    warm = continuation.warm_start
    if continuation.engine:
        engine.inherit(continuation.engine)
    elif (pairs := warm.fitting("pairs", problem.f.space.size)) is not None:
        engine.recall(pairs)
    outcome = run.follow(engine)
    warm.pairs = np.array(outcome.tested) if outcome.tested else None
    continuation.engine = engine if outcome.ending.status == 0 else None
    return run.result(outcome.ending, **describe(engine, outcome))
