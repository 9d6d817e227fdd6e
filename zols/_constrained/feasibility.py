"""Looks for a feasible point, whatever f is, when the violation has stopped falling."""

from collections.abc import Callable

from zols._base.options import Options
from zols._base.status import Stop
from zols._base.vectors import is_finite
from zols._constrained.objectives import UserView, Violation, set_units
from zols._driver.run import Run
from zols._engines.methods import make_engine
from zols._problem.coupled import Coupled, Sample
from zols._problem.iterate import Iterate
from zols._problem.penalty import Penalty
from zols._problem.problem import Problem

# A stationary point of a nonlinear violation may be a saddle, so later attempts start beside it,
# by these shares of the size of x. Each attempt scales the rows where the best one ended.
_NUDGES = (0.0, 0.3, 1e-2, 0.0, 0.0)
# An attempt ends when the later half of its iterations, at least so many, gained this share.
_FEWEST, _GAIN = 20, 1e-4


def least_violation(run: Run, problem: Coupled, least: Sample) -> Sample:
    """Minimize the violation within the domain of h, from a point."""
    term = problem.h.term
    domain = Penalty(term and term.reweighted(0.0), problem.space, run.budget)
    for nudge in _NUDGES[: 1 if problem.stack.linear else None]:
        start = problem.nudged(least, nudge) if nudge else least
        if not is_finite(start.c):
            continue
        problem.refine_terms(start)
        columns = problem.column_stiffness(least)
        f = Violation(problem, start, problem.row_weights(least, columns))
        inner = Problem(f, domain)
        engine = make_engine("zo-lbfgs", inner, Options())
        set_units(engine, columns)
        outcome = run.follow(engine, UserView(f), _settled(f))
        least = min(f.sample(outcome.iterate.point), least, key=f.of)
        if outcome.ending.status in (1, 99):
            raise Stop(outcome.ending)
        if problem.nearly_feasible(least):
            break
    return least


def _settled(f: Violation) -> Callable[[Iterate], bool]:
    values: list[float] = []

    def settled(iterate: Iterate) -> bool:
        values.append(iterate.F)
        flat = len(values) > 2 * _FEWEST and (1 - _GAIN) * values[len(values) // 2] < iterate.F
        return flat or f.problem.feasible(f.sample(iterate.point))

    return settled
