"""Solves a statement, by the route that suits it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult

from zols._api.constraints import Constraints
from zols._api.origin import move_origin
from zols._api.statement import Statement
from zols._base.continuation import Continuation
from zols._base.user import quietly
from zols._constrained.solve import Solver, bound_multipliers
from zols._driver.direct import solve_directly
from zols._driver.run import Run
from zols._linear.linear_models import solve_linear_model
from zols._problem.coupled import Coupled
from zols._problem.problem import Penalty, Problem
from zols._problem.terms import Coupling, Stack
from zols.prox._interface import Term

# It gets f and the exact term of h as a `Problem`.
Route = Callable[[Statement, Run, Problem, Continuation], OptimizeResult]


def solve(statement: Statement, continuation: Continuation | None = None) -> OptimizeResult:
    """Make one run. Runs on the same f can share a continuation."""
    shared = Continuation() if continuation is None else continuation
    shared.so_far = None
    moved = move_origin(statement)
    statement = moved.statement if moved else statement
    run = Run(statement.space, statement.options, statement.callback)
    shared.so_far = (lambda: moved.result(run.so_far())) if moved else run.so_far
    f = shared.objective = statement.objective(run.budget)

    def work() -> OptimizeResult:
        h = Penalty(statement.terms.exact, statement.space, run.budget)
        return route(statement)(statement, run, Problem(f, h), shared)

    try:
        result = quietly(work)
    finally:
        f.close()
    return moved.result(result) if moved else result


def route(statement: Statement) -> Route:
    """Pick the outer method."""
    if statement.coupled:
        return _coupled
    # A loss's own methods read its operator, and know only single ones. They take no hess.
    if statement.smooth.model and statement.terms.single and not statement.smooth.hessian:
        return _linear
    return _direct


def _direct(
    statement: Statement, run: Run, problem: Problem, continuation: Continuation
) -> OptimizeResult:
    return solve_directly(run, statement.method, problem, continuation)


def _linear(
    statement: Statement, run: Run, problem: Problem, continuation: Continuation
) -> OptimizeResult:
    model, prox = statement.smooth.model, statement.terms.given
    assert model is not None
    return solve_linear_model(run, statement.method, problem, model, prox, continuation)


def _coupled(
    statement: Statement, run: Run, problem: Problem, continuation: Continuation
) -> OptimizeResult:
    space, exact, f, h = statement.space, statement.terms.exact, problem.f, problem.h
    constraints = Constraints(statement.constraints, f, h)
    terms = constraints.terms + [Coupling.of(part, space) for part in statement.terms.parts]
    if not terms:
        # No constraint has any rows.
        bare = replace(statement, constraints=())
        return route(bare)(bare, run, problem, continuation)
    coupled = Coupled(f, h, Stack(terms, run.budget))
    solver, warm = Solver(run, statement.method, coupled), continuation.warm_start

    def fields(evaluate: bool) -> dict[str, Any]:
        best = coupled.best
        solver.keep(warm)
        found = solver.describe(evaluate) | constraints.describe(best.sample.c, best.y)
        if space.bounds is not None:
            found["v"].append(bound_multipliers(best, exact and Term(exact), space))
        return found

    if warm.multipliers is None and warm.v is not None:
        warm.multipliers = constraints.stacked(warm.v, coupled.stack.size)
    run.describe_best = lambda: fields(False) if coupled.best.sample.point.f is not None else {}
    return run.result(solver.solve(warm), **fields(True))
