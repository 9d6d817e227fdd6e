"""The loop that all engines run in."""

import math
from collections.abc import Callable

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import is_finite
from zols._driver.best import Best
from zols._driver.observers import Observers
from zols._driver.referee import Referee
from zols._driver.result import Outcome
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._problem.iterate import starting_at
from zols._problem.objective import Point
from zols._problem.problem import Iterate, Problem


def follow(
    engine: Engine,
    observers: Observers,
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
    best, referee = Best(problem, current), None
    try:
        current = _checked(problem, current)
        best = Best(problem, current)
        announce(best, view)
        referee = Referee(engine, current, best, until is None or engine.options.gtol is not None)
        referee.examine_start()
        iterates = engine.iterates(current)
        while True:
            budget.check()
            previous, current = current, next(iterates)
            referee.examine_first_step(current)
            budget.nit += 1
            best.see(current)
            observers.see(current, view)
            if until and until(current):
                return Outcome(current, Ending.CONVERGED, current.step)
            if (restart := referee.examine(current, previous)) is not None:
                current, iterates = restart, engine.iterates(restart)
    except Stop as stop:
        ending = referee.conclude(stop.ending) if referee else stop.ending
        steps = (it.step for it in (current, best.iterate) if it.step < math.inf)
        return Outcome(best.iterate, ending, next(steps, engine.search.step))


def _checked(problem: Problem, start: Iterate) -> Iterate:
    """Give the start with its F; end the run if no step can be taken from it."""
    f = problem.f
    if not math.isfinite(f.value(start.point)):
        raise Stop(Ending.BAD_FUN)
    if f.space.bounds is not None and np.array_equal(*f.space.bounds):
        raise Stop(Ending.FIXED)
    if not is_finite(f.gradient(start.point)):
        raise Stop(Ending.BAD_FUN if f.differenced else Ending.BAD_JAC)
    return problem.rate(start, start)
