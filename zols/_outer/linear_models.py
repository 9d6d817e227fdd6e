"""How a built-in loss is minimized."""

from typing import Any

from scipy.optimize import OptimizeResult

from zols._driver.run import Run
from zols._outer.continuation import Continuation
from zols._outer.direct import solve_directly
from zols._problem.problem import Problem
from zols.losses._interface import Model


def solve_linear_model(
    run: Run, method: str, problem: Problem, model: Model, prox: Any, continuation: Continuation
) -> OptimizeResult:
    """Minimize ``problem``, which is the model's loss with ``prox`` on its coefficients."""
    return solve_directly(run, method, problem, continuation)
