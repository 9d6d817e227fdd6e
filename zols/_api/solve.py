"""Puts a run together, by the method that suits the request."""

from dataclasses import replace

from scipy.optimize import OptimizeResult

from zols._api.constraints import Constraints, listed
from zols._api.origin import move_origin
from zols._api.request import Request
from zols._base.continuation import Continuation
from zols._base.user import quietly
from zols._constrained.problem import Coupled
from zols._constrained.solve import Solver, bound_multipliers
from zols._constrained.terms import Coupling, Stack
from zols._driver.direct import solve_directly
from zols._driver.run import Run
from zols._linear.linear_models import solve_linear_model
from zols._problem.objective import Objective
from zols._problem.problem import Problem
from zols.losses._interface import as_model
from zols.prox._interface import Term


def solve(request: Request, continuation: Continuation | None = None) -> OptimizeResult:
    """Check a request, and solve it. Runs on the same f can share a continuation."""
    if moved := move_origin(request):
        return moved.result(solve(moved.request, continuation))
    shared = Continuation() if continuation is None else continuation
    run = Run(request.space, request.options, request.callback)
    f = request.objective(run.budget)
    try:
        return quietly(lambda: _solve(request, run, f, shared))
    finally:
        f.close()


def _solve(request: Request, run: Run, f: Objective, continuation: Continuation) -> OptimizeResult:
    space, method = request.space, request.method
    exact, parts = request.split()
    if not (given := listed(request.constraints)) and not parts:
        problem = Problem(f, request.checked_penalty(exact, run.budget))
        # A loss's own methods read its operator, and know only single ones.
        if (model := as_model(request.fun)) and (request.prox is None or Term(request.prox).whole):
            return solve_linear_model(run, method, problem, model, request.prox, continuation)
        return solve_directly(run, method, problem, continuation)
    h = request.checked_penalty(exact, run.budget)
    constraints = Constraints(given, f, h, request.options.finite_diff)
    terms = constraints.terms + [Coupling.of(part, space) for part in parts]
    if not terms:
        return _solve(replace(request, constraints=()), run, f, continuation)
    coupled = Coupled(f, h, Stack(terms, run.budget))
    solver = Solver(run, method, coupled)
    ending = solver.solve(continuation)
    fields, best = solver.describe(), coupled.best
    fields |= constraints.describe(best.sample.c, best.y)
    if space.bounds is not None:
        fields["v"].append(bound_multipliers(best, exact and Term(exact), space))
    return run.result(ending, **fields)
