"""Chooses the steps for a problem with terms g(c(x)), and describes the point they end at."""

import math
from typing import Any

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._driver.run import Run
from zols._driver.view import View
from zols._outer.continuation import Continuation
from zols._outer.lagrangian import newton
from zols._outer.lagrangian.diagnosis import check_derivatives
from zols._outer.lagrangian.feasibility import restore
from zols._outer.lagrangian.multipliers import Multipliers
from zols._outer.lagrangian.problem import Candidate, Coupled
from zols._problem.iterate import Iterate
from zols._problem.problem import Problem
from zols._problem.space import Space
from zols.prox._interface import Term

# How often each kind of step may take over from another that got stuck.
_ATTEMPTS = 6
# The multipliers of the bounds are told from the subgradient of an operator in so many sweeps.
_SWEEPS = 200


class _CandidateView(View):
    """Shows an iterate of the Newton steps."""

    def __init__(self, problem: Coupled, candidate: Candidate) -> None:
        super().__init__(Problem(problem.f, problem.h))
        self.candidate = candidate

    def fun(self, iterate: Iterate) -> float:
        return self.candidate.sample.F

    def optimality(self, iterate: Iterate) -> float:
        return max_norm(self.candidate.residual())


class Solver:
    """One run on a problem with terms g(c(x))."""

    def __init__(self, run: Run, method: str, problem: Coupled) -> None:
        self.run, self.method, self.problem = run, method, problem
        self.step = math.nan

    def solve(self, continuation: Continuation) -> Ending:
        """Iterate to the end. The point is then ``problem.best``."""
        problem, y = self.problem, continuation.pop("multipliers", np.empty(0))
        try:
            problem.begin()
            self._alternate(
                problem.best._replace(y=y) if y.size == problem.stack.size else problem.best
            )
        except Stop as stop:
            if stop.ending.status == 0:
                continuation["multipliers"] = problem.best.y
            return stop.ending
        return Ending.DIFFERENCES if problem.f.differenced else Ending.PRECISION

    def _alternate(self, here: Candidate) -> None:
        run, problem, options = self.run, self.problem, self.run.options
        first_order = self.method == "zo-gd" or options.paper or options.maxcor == 0
        second_order = not first_order and newton.applies(problem)
        multipliers = Multipliers(run, self.method, problem)
        for attempt in range(_ATTEMPTS):
            if second_order:
                here = newton.Newton(problem, options, self._report).run(here)
                here = here._replace(y=0 * here.y)
            try:
                here = multipliers.rounds(here, 3 * 2**attempt if second_order else math.inf)
            finally:
                self.step = self.step if math.isnan(multipliers.step) else multipliers.step
            if not problem.feasible(here.sample) and (attempt or not second_order):
                check_derivatives(problem, here.sample)
                here = restore(run, problem, here)

    def _report(self, candidate: Candidate, length: float) -> None:
        self.run.budget.nit, self.step = self.run.budget.nit + 1, length
        iterate = Iterate(candidate.sample.point, candidate.sample.x, length)
        try:
            self.run.observers.see(iterate, _CandidateView(self.problem, candidate))
        except Stop:
            self.problem.offer(candidate)
            raise

    def describe(self) -> dict[str, Any]:
        """Give the fields of the result that describe the point."""
        problem, best = self.problem, self.problem.best
        sample, space = best.sample, problem.space
        problem.f.budget.wind_down()
        fun, gradient, optimality = math.nan, np.full(space.size, np.nan), math.nan
        try:
            fun = sample.F
            if math.isfinite(fun):
                gradient, optimality = sample.g, max_norm(best.residual())
        except Stop:
            pass
        return {
            "x": space.shaped(sample.x),
            "fun": fun,
            "penalty": None if problem.report_h(sample.x) is None else sample.penalty,
            "jac": space.shaped(gradient),
            "optimality": optimality,
            "constr_violation": max_norm(sample.excess),
            "step": self.step,
        }


def bound_multipliers(best: Candidate, h: Term | None, space: Space) -> Array:
    """Give the part of the exact prox's subgradient that is due to the bounds, not to h."""
    assert space.bounds is not None
    x, u, (lower, upper) = best.sample.x, best.u, space.bounds
    limits = np.where(x <= lower, -np.inf, 0.0), np.where(x >= upper, np.inf, 0.0)
    if h is None or not u.any():
        return u.clip(*limits)
    step, share = (max_norm(x) or 1.0) / max_norm(u), np.zeros(x.size)
    for _ in range(_SWEEPS):
        moved = h.prox((x + step * (u - share)).reshape(space.shape or 1), step).ravel()
        share, before = (share + (moved - x) / step).clip(*limits), share
        if max_norm(share - before) <= space.eps**0.75 * max_norm(u):
            break
    return share
