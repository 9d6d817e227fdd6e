"""Chooses the method for a problem with terms g(c(x)), and describes the point that it ends at."""

import math
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from zols._base.continuation import WarmStart
from zols._base.sparsity import QUICK_WORK, work_of_products
from zols._base.status import Ending, Stop
from zols._base.vectors import max_norm
from zols._constrained.multipliers import Multipliers, uses_pairs
from zols._constrained.scales import LONG
from zols._constrained.splitting import Splitting, splitting_for
from zols._driver.loop import drive
from zols._driver.run import Run
from zols._driver.stopping import Stopping
from zols._driver.view import SampleView
from zols._functions.magnitudes import LARGE
from zols._interior.form import Program, stated
from zols._interior.kkt import NoMinimum
from zols._interior.method import InteriorMethod
from zols._interior.phases import Phases
from zols._interior.planner import Planner
from zols._interior.state import State
from zols._optimality.candidate import Tolerance
from zols._optimality.certificate import Certificate
from zols._problem.coupled import Coupled, PrimalDual, Sample
from zols._problem.iterate import Iterate
from zols.prox._interface import Kinks


class _StateView(SampleView):
    """Shows a state of the interior-point method."""

    def __init__(self, state: State) -> None:
        super().__init__(state.sample.problem)
        self.state = state

    def sample(self, iterate: Iterate) -> Sample:
        return self.state.sample

    def optimality(self, iterate: Iterate) -> float:
        return max_norm(self.state.residual)


class Solver:
    """One run on a problem with terms g(c(x))."""

    def __init__(self, run: Run, method: str, problem: Coupled) -> None:
        self.run, self.method, self.problem = run, method, problem
        self.certificate = Certificate(problem, Tolerance.of(run.options))
        self._rounds: Multipliers | None = None
        self._planner: Planner | None = None
        self._splitting: Splitting | None = None
        self._uses_pairs = self._may_split = uses_pairs(method, run)
        self._kept = WarmStart()

    def solve(self, kept: WarmStart) -> Ending:
        """Iterate to the end, from what an earlier run kept. The point is then ``problem.best``."""
        problem = self.problem
        try:
            problem.begin()
        except Stop as stop:
            return stop.ending
        here = problem.best
        if (y := kept.fitting("multipliers", problem.stack.size)) is not None:
            here, self._kept = here._replace(y=y), kept
        # Steps through infeasible points can lead to a higher local minimum. So there may be two.
        for _ in range(2):
            ending = self._from(here)
            if ending.status or not (lower := self.certificate.lower_point(problem.best)):
                break
            here = lower
        else:
            problem.best, ending = here, Ending.PRECISION
        return Ending.DIFFERENCES if ending is Ending.PRECISION and problem.differenced else ending

    def keep(self, kept: WarmStart, best: PrimalDual) -> None:
        """Leave what a later run from a point can go on with."""
        kept.multipliers = best.y
        if self._planner:
            self._planner.keep(kept)
        for method in self._splitting, self._rounds:
            if method:
                kept.fun = best.sample.F
                method.keep(kept)

    def _from(self, here: PrimalDual) -> Ending:
        problem = self.problem
        try:
            if problem.space.is_fixed:
                raise Stop(Ending.FIXED if problem.feasible(here.sample) else Ending.INFEASIBLE)
            self._iterate(here)
        except Stop as stop:
            ending = stop.ending
        except NoMinimum:
            # Only a Hessian or a Jacobian that overflows cannot be factored at any shift.
            ending = Ending.PRECISION
        return ending

    def _iterate(self, here: PrimalDual) -> NoReturn:
        """Take interior-point steps where they apply: at once, or when rounds have cost as much."""
        problem, budget = self.problem, self.run.budget
        terms = problem.stack.terms
        norm_rows = sum(math.prod(term.shape) for term in terms if not term.g.separable)
        # Stating a norm as cones takes some 200 vectors, and without limits its factorization is
        # seldom affordable. So splitting comes first.
        if norm_rows > LARGE and not any(term.g.limited for term in terms):
            here = self._split(here)
        parts = stated(problem) if self._uses_pairs else None
        self._rounds = rounds = Multipliers(self.run, self.method, self.certificate, self._kept)
        while not (parts and (program := self._program(here, parts))):
            here = self._split(here)
            here = rounds.run(here, LONG + 4 * budget.nit if parts else math.inf)
        ending = self._interior(program, here)
        if ending is Ending.INFEASIBLE and problem.bends(problem.start, problem.best.sample).any():
            # The violation of curved rows can have many minima, and f tells where to look.
            start = PrimalDual(problem.start, 0 * here.y, 0 * here.u)
            here, _ = rounds.rounds(start, budget.nit + problem.space.size)
            ending = self._interior(program, start._replace(sample=here.sample))
        if not (program.conic.size and ending is Ending.PRECISION):
            raise Stop(ending)
        # Rounding ends the steps early in some cones. Rounds do not need their interior.
        best = problem.best
        while True:
            rounds.run(best._replace(sample=problem.at(problem.h.project(best.sample.x))), math.inf)

    def _split(self, here: PrimalDual) -> PrimalDual:
        """Give splitting its one turn, if it suits the problem."""
        if not self._may_split:
            return here
        self._may_split, self._splitting = False, splitting_for(self.run, self.certificate, here)
        return self._splitting.solve(here, self._kept) if self._splitting else here

    def _program(self, here: PrimalDual, parts: list[Kinks]) -> Program | None:
        """Give the standard form, if the cost of factoring it is by now in proportion."""
        problem, n, nit = self.problem, self.problem.space.size, self.run.budget.nit
        for each in here.sample.J:
            # Reading an operator takes a product for each column.
            if n <= LONG + 5 * nit:
                each.entries(LONG * max(n, LONG))
            if not each.explicit:
                return None
        program = Program(problem, parts)
        J = program.jacobian(here.sample)
        entries = J.matrix.size
        allowed = QUICK_WORK * (1 + entries / LONG**2)
        # Rounds do well on penalties, and badly on many constraints.
        if any(term.g.limited for term in problem.stack.terms):
            allowed = max(allowed, work_of_products(J.m + J.n, 2 * entries))
        return program if program.algebra.affords(J, allowed * (1 + nit / 100)) else None

    def _interior(self, program: Program, here: PrimalDual) -> Ending:
        self._planner = Planner(program, self.run.options, here, self._kept)
        phases, budget = Phases(self._planner), self.run.budget
        method = InteriorMethod(phases, self.certificate)
        stopping = Stopping(method, budget, self.certificate.tolerance)
        try:
            start = phases.begin(here)
            start = stopping.examine(start) or start
            drive(budget, start, method.iterates, self._see, stopping.examine)
        except Stop as stop:
            return stopping.conclude(stop.ending)

    def _see(self, state: State) -> None:
        problem, sample = self.problem, state.sample
        problem.step, self.run.budget.nqn = state.length, self.run.budget.nqn + 1
        problem.offer(state.primal_dual)
        iterate = Iterate(sample.point, sample.x, state.length)
        self.run.see(iterate, _StateView(state))

    def describe(self, best: PrimalDual, evaluate: bool) -> dict[str, Any]:
        """Give the fields of the result that describe a point; or those that are known."""
        problem, sample, space = self.problem, best.sample, self.problem.space
        problem.f.budget.wind_down()
        fun, (gradient, residual) = math.nan, np.full((2, space.size), np.nan)
        with suppress(Stop):
            fun = sample.F
            if evaluate and math.isfinite(fun):
                gradient = sample.g
                residual = best.residual()
        return {
            "x": space.shaped(sample.x),
            "fun": fun,
            "penalty": None if problem.h.reported(sample.x) is None else sample.penalty,
            "jac": space.shaped(gradient),
            "lagrangian_grad": space.shaped(residual),
            "optimality": max_norm(residual),
            "constr_violation": max_norm(sample.excess),
            "step": problem.step,
        }
