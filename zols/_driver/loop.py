"""The one loop, in which the engines and the interior-point method take their steps."""

import math
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

from zols._base.budget import Budget
from zols._base.status import Ending, Stop
from zols._base.vectors import is_finite
from zols._driver.best import Best
from zols._driver.engine_method import EngineMethod
from zols._driver.result import Outcome
from zols._driver.stopping import Stopping
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._functions.objective import Point
from zols._optimality.candidate import Tolerance
from zols._problem.iterate import starting_at
from zols._problem.problem import Iterate, Problem

T = TypeVar("T")


def drive(
    budget: Budget,
    current: T,
    iterates: Callable[[T], Iterator[T]],
    see: Callable[[T], None],
    examine: Callable[[T, T], T | None],
) -> NoReturn:
    """Count iterates until a `Stop` ends the run.

    Each is counted, shown to ``see``, and examined beside the one before.
    The examination may give a point from which the method must start again.
    """
    source = iterates(current)
    while True:
        budget.check()
        previous, current = current, next(source)
        budget.nit += 1
        see(current)
        if (restart := examine(current, previous)) is not None:
            current, source = restart, iterates(restart)


def follow(
    engine: Engine,
    show: Callable[[Iterate, View], None],
    view: View,
    until: Callable[[Iterate], bool] | None,
    announce: Callable[[Best, View], None],
) -> Outcome:
    """Take iterates from an engine until something ends the run.

    ``announce`` is told where the best point is kept, once that has a value.
    """
    problem, budget = engine.problem, engine.problem.f.budget
    x = problem.f.space.start
    current = starting_at(Point(x if engine.options.paper else problem.h.project(x)))
    enough = False

    def see(new: Iterate) -> None:
        nonlocal current, enough
        current = new
        best.see(new)
        show(new, view)
        if enough := bool(until and until(new)):
            raise Stop(Ending.CONVERGED)

    try:
        current = _checked(problem, current)
    except Stop as stop:
        return Outcome(current, stop.ending, engine.search.step)
    best, tolerance = Best(problem, current), Tolerance.of(engine.options)
    announce(best, view)
    method = EngineMethod(engine, current, best, tolerance)
    stopping = Stopping(method, budget, tolerance, until is None or tolerance.gtol is not None)
    try:
        current = stopping.examine(current) or current
        drive(budget, current, method.iterates, see, stopping.examine)
    except Stop as stop:
        ending = stop.ending if enough else stopping.conclude(stop.ending)
    steps = (it.step for it in (current, best.iterate) if it.step < math.inf)
    end = current if enough else best.iterate
    pairs = method.pairs(end) if engine.gives_inverse else tuple
    return Outcome(end, ending, next(steps, engine.search.step), pairs, method.tested)


def _checked(problem: Problem, start: Iterate) -> Iterate:
    """Give the start with its F; end the run if no step can be taken from it."""
    f = problem.f
    if not math.isfinite(f.value(start.point)):
        raise Stop(Ending.BAD_FUN)
    if f.space.is_fixed:
        raise Stop(Ending.FIXED)
    if not is_finite(f.gradient(start.point)):
        raise Stop(f.bad_gradient)
    return problem.rate(start, start)
