"""The method of multipliers: an engine minimizes the augmented Lagrangian, round after round.

All rows have one penalty, the stiffness, once each is scaled to measure a distance in x.
"""

import math
from dataclasses import replace

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import norm
from zols._constrained.curvature import FULL
from zols._constrained.diagnosis import check_bounded, check_derivatives
from zols._constrained.objectives import Lagrangian, UserView, set_units
from zols._constrained.problem import Candidate, Coupled, Sample
from zols._driver.result import Outcome
from zols._driver.run import Run
from zols._engines.engine import Engine
from zols._engines.methods import make_engine
from zols._problem.iterate import Iterate
from zols._problem.problem import Problem
from zols._verify.residual import residual as residual_sizes
from zols._verify.residual import sharpen

# The gap at which a run ends, as a share of the scale of F. Under a penalty the gap can fall
# sublinearly, so a run settles for the looser one after so many iterations, or entries of them.
# After that many entries it also spares the last round its verification.
_TIGHT, _LOOSE = 1e-11, 5e-7
_LONG, _LARGE = 1000, 1e6
# It then also asks that F has changed by no more since this share of its iterations.
_RECENT = 0.8
# From this many times that gap, it is not worth changing to other steps.
_REACH = 100
# A round ends when its residual is this share of the change that the next multipliers will make
# to it, or this share of its first residual.
_INEXACT, _DEEPEST = 0.3, 1e-4
# A stiffer penalty hides more error behind a residual, so that share falls with this power of it.
_CAUTION = 0.1
# The stiffness grows by this factor unless a round leaves this share of c - z, or less.
_GROWTH, _CONTRACTION = 1.5, 0.6
# A run is stuck after this many rounds in a row that each leave this share of its violation.
_STUCK, _UNMOVED = 12, 0.9
# Nonlinear rows are scaled anew after so many iterations at most, and then ever more rarely. A
# weight changes only if it is off by more than this factor.
_FIRST_ROUND, _OFF = 30, 10.0
# Wrong derivatives make the rounds crawl, so they are checked here, and at four times the count.
_FIRST_CHECK = 100
# Rounds are short, so with this many variables more pairs cost more than they gain.
_MANY_VARIABLES, _FEW_PAIRS = 30_000, 2


class Multipliers:
    """Runs rounds until it ends the run, or another kind of step should take over."""

    def __init__(self, run: Run, method: str, problem: Coupled) -> None:
        self.run, self.method, self.problem, self.stack = run, method, problem, problem.stack
        self.options = replace(run.options, gtol=None, tol=None, ftol=None)
        if self.options.maxcor is None and problem.space.size > _MANY_VARIABLES:
            self.options.maxcor = _FEW_PAIRS
        self.quasi_newton = not (method == "zo-gd" or run.options.paper or run.options.maxcor == 0)
        self.engine: Engine | None = None
        self.stiffness = self._first = math.nan
        self._check_at, self._columns = _FIRST_CHECK, np.ones(problem.space.size)
        # Whether the looser gap is within reach; and whether it holds, and F is being watched.
        self.settling = self._watching = False
        # The count of iterations and F after each round.
        self._levels = [(0, math.inf)]

    def rounds(self, here: Candidate, count: float, pause: float) -> Candidate:
        """Go on from a point, for at most ``count`` rounds and until iteration ``pause``."""
        problem, budget = self.problem, self.run.budget
        if self.engine is None and self.quasi_newton and not here.sample.g.any():
            # Without an f, the terms alone give each variable its unit.
            self._columns = problem.column_stiffness(here.sample)
        weights = problem.row_weights(here.sample, self._columns)
        if math.isnan(self.stiffness):
            self.stiffness = self._first = self._first_stiffness(here.sample, weights)
        last, close, stuck, levels = math.inf, False, 0, self._levels
        while count > 0 and stuck < _STUCK and budget.nit < pause:
            f = Lagrangian(problem, here, self.stiffness * weights)
            longest = math.inf if self.stack.linear else 2 * budget.nit + _FIRST_ROUND
            if self._watching:
                longest = budget.nit / _RECENT
            ending, iterate = self._minimize(f, close, min(pause, longest))
            sample, terms, count = f.sample(iterate.point), f.smoothed(iterate.point), count - 1
            if ending is Ending.UNBOUNDED and not problem.feasible(sample):
                # The penalties were too small to outweigh the fall of f.
                self.stiffness, self.engine, stuck = (
                    _GROWTH**_STUCK * self.stiffness,
                    None,
                    stuck + 1,
                )
                continue
            u = here.u if ending.status == 1 else _subgradient(Problem(f, problem.h), iterate)
            here = Candidate(sample, terms.y, u)
            if ending is Ending.UNBOUNDED:
                raise problem.end(here, ending)
            problem.offer(here)
            if ending.status not in (0, 2):
                raise Stop(ending)
            check_bounded(problem, here)
            if budget.nit >= self._check_at:
                self._check_at = 4 * budget.nit
                check_derivatives(problem, sample)
            verified, feasible = close and ending.status == 0, problem.feasible(sample)
            change = abs(sample.F - [F for nit, F in levels if nit <= _RECENT * budget.nit][-1])
            levels.append((budget.nit, sample.F))
            ended = close or self._watching or budget.nit < min(pause, longest)
            close = feasible and ended and self._judge(here, terms.z, verified, change)
            near = change <= _LOOSE * problem.scale(sample)
            if (close or near or ending.status) and problem.refine(sample):
                continue
            residual = math.sqrt(terms.square / self.stiffness)
            if ending.status and feasible and not (0 < residual < last):
                check_derivatives(problem, sample)
                raise Stop(ending)
            stuck = stuck + 1 if residual > _UNMOVED * last and not feasible else 0
            if residual > _CONTRACTION * last and not close:
                self.stiffness *= _GROWTH
            if not (self.stack.linear or close or ending.status):
                weights = _renewed(weights, problem.row_weights(sample, self._columns))
            last = residual
            budget.check()
        return here

    def _judge(self, here: Candidate, z: Array, verified: bool, change: float) -> bool:
        """End the run if a feasible point is optimal; else tell whether its gap is small enough."""
        problem, sample, nit = self.problem, here.sample, self.run.budget.nit
        gap, scale = self.stack.gap(sample.c, z, here.y), problem.scale(sample)
        close = gap <= _TIGHT * scale + problem.rounding(here)
        penalized = not all(term.g.is_set for term in self.stack.terms)
        self.settling = penalized and max(gap, change) <= _REACH * _LOOSE * scale
        settled = penalized and max(gap, change) <= _LOOSE * scale
        if (gtol := self.run.options.gtol) is not None:
            close, done = False, problem.meets(here, z, gtol)
        elif sample.x.size > FULL and nit * sample.x.size > _LARGE and not close:
            # The round's own error is below the gap, by the rule that ended it.
            done, self._watching = settled, penalized and gap <= _LOOSE * scale
        else:
            close |= settled and nit > _LONG
            done = close and verified
        if (done or close) and not verified:
            check_derivatives(problem, sample)
        if done:
            raise problem.end(here, Ending.CONVERGED)
        return close

    def _first_stiffness(self, sample: Sample, weights: Array) -> float:
        """Give the penalty at which a row is as stiff as f, or as the terms if f is flat."""
        problem, g, length = self.problem, sample.g, norm(sample.x) or 1.0
        direction = g if g.any() else np.random.default_rng(0).standard_normal(g.size)
        near = problem.at(sample.x - direction * (problem.eps**0.25 * length / norm(direction)))
        curvature = norm(near.g - g) / (norm(near.x - sample.x) or 1.0)
        if not curvature > problem.eps**0.25 * norm(g) / length:
            curvature = norm(g) / length + problem.stiffness_of_terms(sample, weights)
        return curvature if 0 < curvature < math.inf else 1.0

    def _minimize(self, f: Lagrangian, verify: bool, pause: float) -> tuple[Ending, Iterate]:
        """Run one round: to a verified minimum, or for as long as its residual matters."""
        share = _INEXACT * min(self._first / self.stiffness, 1) ** _CAUTION
        floor, uneven = math.nan, self._columns.max() > self._columns.min()

        def enough(iterate: Iterate) -> bool:
            nonlocal floor
            residual = iterate.residual_norm
            if uneven and iterate.residual is not None:
                residual = norm(iterate.residual / np.sqrt(self._columns))
            floor = _DEEPEST * residual if math.isnan(floor) else floor
            change = math.sqrt(self.stiffness * f.smoothed(iterate.point).square)
            paused = self.run.budget.nit >= pause
            return paused or residual <= max(share * change, floor)

        inner = Problem(f, self.problem.h)
        engine = make_engine(self.method, inner, self.options)
        if self.engine is not None:
            engine.inherit(self.engine)
        else:
            set_units(engine, self.stiffness * self._columns)
        self.engine = engine
        outcome: Outcome = self.run.follow(engine, UserView(inner), None if verify else enough)
        self.problem.step = outcome.step
        return outcome.ending, outcome.iterate


def _renewed(old: Array, new: Array) -> Array:
    return np.where((new < old / _OFF) | (new > old * _OFF), new, old)


def _subgradient(inner: Problem, iterate: Iterate) -> Array:
    """Give a subgradient of h, also at a point to which no prox step led."""
    if inner.h.exact:
        return np.where(residual_sizes(inner, iterate) == 0, -inner.f.gradient(iterate.point), 0.0)
    return (sharpen(inner, iterate) if iterate.step == math.inf else iterate).subgradient()
