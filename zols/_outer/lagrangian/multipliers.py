"""The method of multipliers: an engine minimizes the augmented Lagrangian, round after round."""

import copy
import math
from dataclasses import replace

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import norm
from zols._driver.result import Outcome
from zols._driver.run import Run
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._engines.methods import make_engine
from zols._outer.lagrangian.diagnosis import check_bounded, check_derivatives
from zols._outer.lagrangian.problem import Candidate, Coupled, Envelope, Sample, Smoothed
from zols._problem.iterate import Iterate
from zols._problem.objective import Objective, Point
from zols._problem.problem import Problem

_A, _N = 0.5, 1000
_DELTA, _GROW, _WANT, _FIRST = 0.5, 2.0, 0.5, 1.0
# The gap at which a run ends, as a share of the scale of F.
TIGHT, LOOSE = 1e-11, 1e-6
# Past this many iterations times variables, penalties are held to the looser gap.
_LARGE = 1e6


class Lagrangian(Objective):
    """f plus the envelopes of the terms, for fixed multipliers y and penalties rho."""

    claimed = False

    def __init__(self, problem: Coupled, start: Sample, y: Array, rho: Array) -> None:
        space = copy.copy(problem.space)
        space.start = start.x
        super().__init__(space, problem.f.budget)
        self.problem, self.start, self.y, self.rho = problem, start, y, rho
        self.stack, self.envelope = problem.stack, Envelope(problem.stack, y, rho)
        self.value_eps = max(problem.f.value_eps, problem.eps)
        self.gradient_eps = max(problem.eps, 1e-10 * problem.f.differenced)

    def terms(self, point: Point) -> tuple[Sample, Smoothed]:
        """Give the user's problem at a point, and the envelopes there."""
        if point.image is None:
            known = point.x[0] == self.start.x[0] and np.array_equal(point.x, self.start.x)
            sample = self.start if known else Sample(self.problem, Point(point.x))
            point.image = sample, self.envelope.at(sample.c)
        return point.image

    def _evaluate(self, point: Point) -> None:
        sample, terms = self.terms(point)
        point.f = sample.f + terms.value

    def _differentiate(self, point: Point) -> None:
        sample, terms = self.terms(point)
        point.g = sample.lagrangian_gradient(terms.y)


class Violation(Lagrangian):
    """Half the weighted square of the distance from c to the domain of g."""

    def _evaluate(self, point: Point) -> None:
        excess = self.terms(point)[0].excess
        point.f = float(excess.dot(self.rho * excess)) / 2

    def _differentiate(self, point: Point) -> None:
        sample = self.terms(point)[0]
        point.g = self.stack.pull(sample.J, self.rho * sample.excess)


class UserView(View):
    """Shows the user's objective in place of the augmented Lagrangian."""

    def fun(self, iterate: Iterate) -> float:
        assert isinstance(self.problem.f, Lagrangian)
        return self.problem.f.terms(iterate.point)[0].F


def row_weights(problem: Coupled, sample: Sample) -> Array:
    """Give the factors that turn the rows' squares into squared distances, whatever their units."""
    squares = problem.stack.row_squares(sample.J, np.ones(sample.x.size))
    # A row whose slope vanishes here has to change by its violation within a long step.
    reach = 100 * (norm(sample.x) or 1.0)
    for term, rows in problem.stack.blocks:
        if not term.linear:
            squares[rows] = np.maximum(squares[rows], (sample.excess[rows] / reach) ** 2)
    return 1 / np.where(squares > 1e-200, squares, 1.0)


class Multipliers:
    """Runs rounds until it ends the run, or the violation stops falling."""

    def __init__(self, run: Run, method: str, problem: Coupled) -> None:
        self.run, self.method, self.problem, self.stack = run, method, problem, problem.stack
        self.options = replace(run.options, gtol=None, tol=None, ftol=None)
        self.engine: Engine | None = None
        self.stiffness = math.nan
        self.step = math.nan

    def rounds(self, start: Candidate, limit: float) -> Candidate:
        """Go on from a point. If that does not end the run, give the last point."""
        problem, stack, (sample, y, _) = self.problem, self.stack, start
        weights = row_weights(problem, sample)
        if math.isnan(self.stiffness):
            self.stiffness = self.first = self._first_stiffness(sample, weights)
        last, verify, stuck, count, level = math.inf, False, 0, 0, math.inf
        while True:
            f = Lagrangian(problem, sample, y, self.stiffness * weights)
            before = self.run.budget.nit
            outcome, here, terms = self._minimize(f, weights, verify)
            if outcome.ending is Ending.UNBOUNDED and not problem.feasible(here.sample):
                # The penalties were too small to outweigh a negative curvature.
                self.stiffness, self.engine, stuck = 100 * self.stiffness, None, stuck + 1
                if stuck > 8:
                    return Candidate(sample, y, start.u)
                continue
            problem.offer(here)
            if outcome.ending.status not in (0, 2):
                raise (
                    problem.end(here, outcome.ending)
                    if outcome.ending.status == 4
                    else Stop(outcome.ending)
                )
            check_bounded(problem, here)
            sample, y, count = here.sample, terms.y, count + 1
            residual = math.sqrt(terms.square / self.stiffness)
            gap, scale = stack.gap(sample.c, terms.z, y), problem.scale(sample)
            gap -= problem.rounding(here)
            feasible = problem.feasible(sample)
            if (gtol := self.run.options.gtol) is not None:
                done = problem.meets(here, terms.z, gtol)
                close = False
            else:
                close = feasible and gap <= TIGHT * scale
                done = close and verify and outcome.ending.status == 0
                if self._large() and feasible:
                    done |= max(gap, abs(level - sample.F)) <= LOOSE * scale and self._balanced(
                        here
                    )
            if done:
                check_derivatives(problem, sample)
                raise problem.end(here, Ending.CONVERGED)
            if (close or outcome.ending.status) and problem.refine(sample):
                continue
            if outcome.ending.status and (verify or residual == 0 or residual >= last) and feasible:
                check_derivatives(problem, sample)
                raise Stop(outcome.ending)
            verify, level = close, sample.F
            stuck = stuck + 1 if residual > 0.9 * last and not feasible else 0
            if stuck >= 8 or count >= limit:
                return here
            if residual > _WANT * last and not close and self.run.budget.nit - before <= _N:
                self.stiffness *= _GROW
            last = residual
            self.run.budget.check()

    def _large(self) -> bool:
        penalized = not all(term.g.is_set for term in self.stack.terms)
        return penalized and self.run.budget.nit * self.problem.space.size > _LARGE

    def _balanced(self, here: Candidate) -> bool:
        return norm(here.residual()) <= math.sqrt(LOOSE) * norm(here.sample.g)

    def _first_stiffness(self, sample: Sample, weights: Array) -> float:
        """Give the penalty at which a row is as stiff as f, or as the terms if f is flat."""
        problem, stack, g = self.problem, self.stack, sample.g
        length = norm(sample.x) or 1.0
        direction = g if g.any() else np.cos(np.arange(g.size) ** 1.5)
        near = problem.at(sample.x - direction * (problem.eps**0.25 * length / norm(direction)))
        curvature = norm(near.g - g) / (norm(near.x - sample.x) or 1.0)
        if not curvature > 1e-3 * norm(g) / length:
            far = sample.c - stack.prox(sample.c, np.full(stack.size, 1e100))
            square = far.dot(weights * far)
            curvature = norm(g) / length + (abs(sample.penalty) / square if square else 0.0)
        return _FIRST * curvature if 0 < curvature < math.inf else 1.0

    def _minimize(
        self, f: Lagrangian, weights: Array, verify: bool
    ) -> tuple[Outcome, Candidate, Smoothed]:
        """Minimize until the residual is below what the next multipliers will add to it."""
        first = math.nan

        def enough(iterate: Iterate) -> bool:
            nonlocal first
            residual = iterate.residual_norm
            first = residual if math.isnan(first) else first
            change = self.stiffness ** _A * self.first ** (1 - _A) * math.sqrt(f.terms(iterate.point)[1].square / self.stiffness)
            return residual <= max(_DELTA * change, 1e-4 * first)

        inner = Problem(f, self.problem.h)
        engine = make_engine(self.method, inner, self.options)
        if self.engine is not None:
            engine.inherit(self.engine)
        self.engine = engine
        outcome = self.run.follow(engine, UserView(inner), None if verify else enough)
        self.step = outcome.step
        sample, terms = f.terms(outcome.iterate.point)
        return outcome, Candidate(sample, terms.y, outcome.iterate.subgradient()), terms
