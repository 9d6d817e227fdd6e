"""Solves a statement, by the route that suits it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.constraints import Constraints, bound_multipliers
from zols._api.observers import observers_of
from zols._api.origin import move_origin
from zols._api.statement import Statement
from zols._base.continuation import Continuation
from zols._base.status import Ending
from zols._base.types import Array
from zols._base.user import quietly
from zols._constrained.solve import Solver
from zols._driver.direct import solve_directly
from zols._driver.run import Run
from zols._functions.sizes import length_of
from zols._linear.linear_models import solve_linear_model
from zols._problem.coupled import Coupled, PrimalDual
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
    run = Run(statement.space, statement.options, observers_of(statement))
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

    def described(x: Array, u: Array, c: Array, y: Array) -> dict[str, Any]:
        found = constraints.describe(c, y)
        if space.bounds is not None:
            found["v"].append(bound_multipliers(x, u, exact and Term(exact), space))
        return found

    if not terms:
        # No constraint has any rows.
        bare = replace(statement, constraints=())
        result = route(bare)(bare, run, problem, continuation)
        u, none = _subgradient(result, h), np.empty(0)
        result.update(described(space.flatten(result.x), u, none, none), constr_violation=0.0)
        result.lagrangian_grad = result.jac + space.shaped(u)
        return result
    coupled = Coupled(f, h, Stack(terms, run.budget))
    solver, warm = Solver(run, statement.method, coupled), continuation.warm_start

    def fields(best: PrimalDual, evaluate: bool) -> dict[str, Any]:
        solver.keep(warm, best)
        sample, y, u = best
        return solver.describe(best, evaluate) | described(sample.x, u, sample.c, y)

    def fields_so_far() -> dict[str, Any]:
        return {} if coupled.best.sample.point.f is None else fields(coupled.best_seen, False)

    if warm.multipliers is None and warm.v is not None:
        warm.multipliers = constraints.stacked(warm.v, coupled.stack.size)
    run.describe_best = fields_so_far
    ending, best = solver.solve(warm), coupled.best
    if ending is Ending.CALLBACK and (seen := coupled.best_seen) is not best:
        best = seen._replace(sample=coupled.at(seen.sample.x))
    return run.result(ending, **fields(best, True))


def _subgradient(result: OptimizeResult, h: Penalty) -> Array:
    """Give that of h which cancels most of a result's gradient, by a very short prox step."""
    x, g = h.space.flatten(result.x), np.nan_to_num(h.space.flatten(result.jac))
    step = h.space.eps**0.5 * length_of(x) / length_of(g)
    return (x - h.prox(x - step * g, step)) / step - g
