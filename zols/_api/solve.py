"""Puts a run together, by the method that suits the request."""

from collections.abc import Sized

from scipy.optimize import OptimizeResult

from zols._api.request import Request
from zols._base.user import quietly
from zols._driver.run import Run
from zols._outer.continuation import Continuation
from zols._outer.direct import solve_directly
from zols._outer.linear_models import solve_linear_model
from zols._problem.problem import Problem
from zols.losses._interface import as_model


def solve(request: Request, continuation: Continuation | None = None) -> OptimizeResult:
    """Check a request, and solve it. Runs on the same f can share a continuation."""
    constraints = request.constraints
    if constraints is not None and not (isinstance(constraints, Sized) and not len(constraints)):
        raise ValueError(
            "constraints are not supported: give the feasible set as prox (see zols.prox) or bounds"
        )
    continuation = Continuation() if continuation is None else continuation
    run = Run(request.space, request.options, request.callback)
    problem = Problem(request.objective(run.budget), request.penalty(run.budget))
    try:
        if model := as_model(request.fun):
            return quietly(
                lambda: solve_linear_model(
                    run, request.method, problem, model, request.prox, continuation
                )
            )
        return quietly(lambda: solve_directly(run, request.method, problem, continuation))
    finally:
        problem.f.close()
