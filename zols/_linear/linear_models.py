"""How a built-in loss is minimized: as it is, or in rounds on cheaper stand-ins."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.continuation import Continuation
from zols._driver.direct import solve_directly
from zols._driver.run import Run
from zols._linear.rounds import Rounds
from zols._linear.standard_form import StandardForm
from zols._problem.problem import Problem
from zols.losses._interface import Model


def solve_linear_model(
    run: Run, method: str, problem: Problem, model: Model, prox: Any, continuation: Continuation
) -> OptimizeResult:
    """Minimize ``problem``, which is the model's loss with ``prox`` on its coefficients."""
    options, design, bounds = run.options, model.design(), problem.f.space.bounds
    continuation.gradient = None
    as_printed = options.paper or options.maxcor == 0
    if not as_printed and design.explicit and not (bounds and np.array_equal(*bounds)):
        form = StandardForm(problem, design, prox)
        if form.usable and (rounds := Rounds(run, method, form, continuation)).pay:
            return rounds.solve()
    return solve_directly(run, method, problem, continuation)
