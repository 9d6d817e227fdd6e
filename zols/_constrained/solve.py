"""Chooses the steps for a problem with terms g(c(x)), and describes the point they end at."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.continuation import Continuation
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._constrained.curvature import FULL
from zols._constrained.diagnosis import check_attained, check_derivatives
from zols._constrained.feasibility import least_violation
from zols._constrained.multipliers import Multipliers
from zols._constrained.newton import Newton, applies
from zols._constrained.problem import ROUNDINGS, Candidate, Coupled, Sample
from zols._driver.run import Run
from zols._driver.view import View
from zols._problem.iterate import Iterate
from zols._problem.problem import Problem
from zols._problem.space import Space
from zols.prox._interface import Term

# How often each kind of step may take over from another that got stuck.
_ATTEMPTS = 6
# The least penalty of the Newton steps, as a multiple of B. Each later turn is this much stiffer,
# so that it keeps nearer to the feasible set.
_SOFTEST, _STIFFER = 1e-2, 100.0
# The rounds that follow the first Newton steps to get stuck. Each later turn has twice as many.
_ROUNDS = 4
# The operations for each entry of J that a factorization may take: at once, and in addition for
# each iteration that has gone by without it. That is looked at again after so many iterations.
_WORK, _WORK_PER_ITERATION, _PAUSE = 200, 10, 1000
# Few Newton runs with a minimizer take this many steps. The question is put again at each doubling.
_FIRST_LOOK = 64
# A point is clearly lower by this share of the scale and the range of F.
_CLEARLY = 1e-5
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
        self.run, self.problem = run, problem
        self._multipliers = Multipliers(run, method, problem)
        self._first_order = not self._multipliers.quasi_newton
        self._newton, self._look_at = False, _FIRST_LOOK

    def solve(self, continuation: Continuation) -> Ending:
        """Iterate to the end. The point is then ``problem.best``."""
        problem, y = self.problem, continuation.pop("multipliers", np.empty(0))
        try:
            problem.begin()
        except Stop as stop:
            return stop.ending
        ending = self._from(
            problem.best._replace(y=y) if y.size == problem.stack.size else problem.best
        )
        if ending.status == 0 and (lower := self._lower_point()):
            # Steps through infeasible points can lead to a higher local minimum.
            ending = self._from(lower)
            if ending.status == 0 and (lower := self._lower_point()):
                problem.best, ending = lower, Ending.PRECISION
        if ending.status == 0:
            continuation["multipliers"] = problem.best.y
        return ending

    def _lower_point(self) -> Candidate | None:
        """Give a feasible point that was seen to be clearly lower than the best."""
        problem, lowest, best = self.problem, self.problem.lowest, self.problem.best
        if lowest is None:
            return None
        margin = _CLEARLY * (problem.scale(best.sample) + problem.fall) + problem.rounding(best)
        margin += ROUNDINGS * problem.f.noise(best.sample.f)
        # What little it violates the constraints by is worth its product with the multipliers.
        margin += np.abs(best.y).dot(np.abs(lowest.sample.excess))
        return lowest if best.sample.F - margin > lowest.sample.F else None

    def _from(self, here: Candidate) -> Ending:
        ending = Ending.DIFFERENCES if self.problem.differenced else Ending.PRECISION
        try:
            self._alternate(here)
        except Stop as stop:
            ending = stop.ending
        try:
            if ending.status in (0, 2):
                check_attained(self.problem, self.problem.best)
        except Stop as stop:
            ending = stop.ending
        return ending

    def _alternate(self, here: Candidate) -> None:
        """Let Newton steps, rounds of multipliers and the search for feasibility take turns."""
        problem, budget = self.problem, self.run.budget
        bounds, suspected, attempts = problem.space.bounds, False, 0
        if bounds is not None and np.array_equal(*bounds):
            raise Stop(Ending.FIXED if problem.feasible(here.sample) else Ending.INFEASIBLE)
        while attempts < _ATTEMPTS:
            self._newton = self._newton or self._can_afford_newton(here.sample)
            if self._newton and not suspected:
                softest = _SOFTEST * _STIFFER**attempts
                here = Newton(problem, self.run.options, here, softest, self._report).run()
                here = here._replace(y=0 * here.y)
            pause = math.inf if self._newton or self._first_order else _PAUSE + 4 * budget.nit
            # Rounds keep to a low f, and so may find a feasible point where nothing else does.
            if not self._newton or attempts or problem.nearly_feasible(here.sample):
                count = _ROUNDS * 2**attempts if self._newton else math.inf
                here = self._multipliers.rounds(here, count, pause)
            attempts += budget.nit < pause
            if budget.nit < pause and not problem.nearly_feasible(here.sample):
                check_derivatives(problem, here.sample)
                least = least_violation(self.run, problem, here.sample)
                here = Candidate(least, 0 * here.y, 0 * here.u)
                if not problem.nearly_feasible(least):
                    if problem.lowest:
                        here = problem.lowest
                    elif suspected or problem.stack.linear or not self._newton:
                        raise problem.end(here, Ending.INFEASIBLE)
                suspected = not problem.nearly_feasible(here.sample)

    def _can_afford_newton(self, sample: Sample) -> bool:
        """Allow the Newton steps as much preparation as the rounds so far have cost."""
        problem, nit = self.problem, self.run.budget.nit
        # Newton's method is slow on many small cones, as in an image, where rounds do well.
        cones = any(
            not term.g.separable and sparse.issparse(term.constant.matrix)
            for term in problem.stack.terms
        )
        if self._first_order or self._multipliers.settling or (cones and not nit):
            return False
        if sample.x.size <= FULL + nit:
            for term in problem.stack.terms:
                term.read_entries()
            sample.forget_operators()
        return applies(problem, sample, _WORK + _WORK_PER_ITERATION * nit)

    def _report(self, candidate: Candidate) -> None:
        budget, problem = self.run.budget, self.problem
        budget.nit, budget.nqn = budget.nit + 1, budget.nqn + 1
        problem.offer(candidate)
        iterate = Iterate(candidate.sample.point, candidate.sample.x, problem.step)
        self.run.observers.see(iterate, _CandidateView(problem, candidate))
        if budget.nit >= self._look_at:
            self._look_at = 2 * budget.nit
            check_attained(problem, candidate)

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
            "step": problem.step,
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
