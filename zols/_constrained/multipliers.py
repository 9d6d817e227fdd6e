"""The method of multipliers: an engine minimizes the augmented Lagrangian, round after round.

All rows have one penalty, the stiffness, once each is scaled to measure a distance in x.
"""

import math
from dataclasses import replace

import numpy as np

from zols._base.continuation import WarmStart
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm, norm
from zols._constrained.feasibility import least_violation
from zols._constrained.objectives import Augmented, UserView, set_units
from zols._constrained.scales import LONG, Parabolas, first_stiffness, is_large
from zols._driver.run import Run
from zols._engines.engine import Engine
from zols._engines.methods import make_engine
from zols._functions.magnitudes import CERTAIN, FEW_ROUNDS, LARGE
from zols._optimality.certificate import CLEARLY, Accuracy, Certificate
from zols._optimality.lagrangian import check_derivatives
from zols._optimality.residual import residual as residual_sizes
from zols._optimality.residual import with_subgradient
from zols._problem.coupled import PrimalDual, Sample
from zols._problem.iterate import Iterate
from zols._problem.problem import Problem

# A large run ends when F has stood still since this share of its iterations.
_RECENT = 0.8
# A round ends when its residual is this share of the change that the next multipliers make to it.
_INEXACT = 0.3
# The stiffness grows by this factor unless a round has shrunk c - z by as much.
_GROWTH = 1.6
# A run is stuck after this many rounds in a row that hardly lower its violation.
_STUCK = 12


class Multipliers:
    """Runs rounds, and a search for feasibility where they get stuck."""

    def __init__(self, run: Run, method: str, certificate: Certificate, kept: WarmStart) -> None:
        self._run, self.method, self.certificate = run, method, certificate
        self.problem, self.stack = certificate.problem, certificate.problem.stack
        self.options = replace(run.options, gtol=None, tol=None, ftol=None, xtol=None)
        # Rounds are short, so with many variables two pairs gain all that more would.
        if self.options.maxcor is None and self.problem.space.size > LARGE:
            self.options.maxcor = 2
        self.engine: Engine | None = None
        self.stiffness = self._first = math.nan
        # Wrong derivatives make the rounds crawl, so they are checked now and then.
        self._check_at, self._columns = LONG // 10, np.ones(self.problem.space.size)
        # Whether a large run's gap is small, so that F is being watched; and the times that the
        # penalty was found too stiff.
        self._watching, self._softened = False, 0
        # On another problem, or from another point, the earlier run's penalty would be too stiff.
        kept = kept if kept.ended_at(self.problem.start.F) else WarmStart()
        # The count of iterations and F after each round. A resumed run goes on from the earlier
        # one's count and penalty: a long run ends by how F has settled, which takes as long again.
        self._levels = [(0, math.inf), *map(tuple, kept.levels)]
        self._before, self._stiffened = self._levels[-1][0], kept.stiffened

    def keep(self, kept: WarmStart) -> None:
        """Leave what a later run on the same problem needs, beside the multipliers."""
        if not math.isnan(self._first):
            kept.levels, kept.stiffened = np.array(self._levels[1:]), self.stiffness / self._first

    @property
    def _age(self) -> float:
        """The iterations of this run, and of those that it resumes."""
        return self._before + self._run.budget.nit

    def run(self, here: PrimalDual, pause: float) -> PrimalDual:
        """End the run; or give the point at iteration ``pause``, unless the end is then near."""
        problem = self.problem
        for _ in range(_STUCK // 2):
            here, stuck = self.rounds(here, pause)
            if not stuck:
                return here
            check_derivatives(problem, here.sample)
            least = least_violation(self._run, problem, here.sample)
            here = PrimalDual(least, 0 * here.y, 0 * here.u)
            if not problem.nearly_feasible(least):
                if not problem.lowest:
                    raise problem.end(here, Ending.INFEASIBLE)
                here = problem.lowest
        raise Stop(Ending.PRECISION)

    def rounds(self, here: PrimalDual, pause: float) -> tuple[PrimalDual, bool]:
        """Give the point at which the rounds pause or get stuck, and whether they are stuck."""
        problem, budget = self.problem, self._run.budget
        if math.isnan(self._first):
            self._first = self._measure(here.sample)
            self.stiffness = self._first * self._stiffened
        weights = problem.row_weights(here.sample, self._columns)
        # A start that comes with multipliers may be the solution.
        last, close, stuck = math.inf, bool(here.y.any()) and self._exact(here), 0
        while stuck < _STUCK:
            f = Augmented(problem, here, self.stiffness * weights)
            # Nonlinear rows are scaled anew after a while, and then ever more rarely.
            longest = math.inf if self.stack.linear else 2 * (budget.nit + _STUCK)
            longest = self._age / _RECENT - self._before if self._watching else longest
            ending, iterate = self._minimize(f, close, min(pause, longest))
            sample, terms = f.sample(iterate.point), f.smoothed(iterate.point)
            feasible = problem.feasible(sample)
            if ending is Ending.UNBOUNDED and not feasible:
                # The penalties were too small to outweigh the fall of f.
                self.stiffness, self.engine = _GROWTH**_STUCK * self.stiffness, None
                stuck += 1
                continue
            u = here.u if ending.status == 1 else _subgradient(Problem(f, problem.h), iterate)
            here = PrimalDual(sample, terms.y, u)
            self._inspect(here, ending)
            change = abs(
                sample.F - [F for nit, F in self._levels if nit <= _RECENT * self._age][-1]
            )
            self._levels.append((self._age, sample.F))
            ended, verified = (
                close or self._watching or budget.nit < min(pause, longest),
                close and not ending.status,
            )
            close = feasible and ended and self._judge(here, terms.z, verified, change)
            settled = self.certificate.allowed(here, Accuracy.SUBLINEAR)
            if budget.nit >= pause:
                if change > LONG / 10 * settled:
                    return here, False
                pause *= 2
            if (close or change <= settled or ending.status) and problem.refine(sample):
                continue
            residual = math.sqrt(terms.square / self.stiffness)
            if ending.status and feasible and not (0 < residual < last):
                check_derivatives(problem, sample)
                raise Stop(ending)
            stuck = stuck + 1 if residual > (1 - 1 / _STUCK) * last and not feasible else 0
            if residual > last / _GROWTH and not close:
                self.stiffness *= _GROWTH
            if not (self.stack.linear or close or ending.status):
                weights = _renewed(weights, problem.row_weights(sample, self._columns))
            last = residual
            budget.check()
        return here, True

    def _exact(self, here: PrimalDual) -> bool:
        c = here.sample.c
        steps = 1 / (self.stiffness * self.problem.row_weights(here.sample, self._columns))
        gap = self.stack.gap(c, self.stack.prox(c + steps * here.y, steps), here.y)
        return self.certificate.met(here, gap, Accuracy.LINEAR)

    def _measure(self, sample: Sample) -> float:
        """Give each variable its unit, and return the first stiffness."""
        problem = self.problem
        if uses_pairs(self.method, self._run):
            f = None if problem.f.differenced else Parabolas.measure(problem, sample)
            if f and f.unit is not None:
                self._columns = f.unit**-2
                return float(np.max(f.curvature * f.unit**2))
            if not sample.g.any():
                # Without an f, the terms alone give the units.
                self._columns = problem.column_stiffness(sample)
        return first_stiffness(problem, sample, problem.row_weights(sample, self._columns))

    def _inspect(self, here: PrimalDual, ending: Ending) -> None:
        """Keep the point of a round, and end the run if the round shows that it must end."""
        problem, nit = self.problem, self._run.budget.nit
        problem.offer(here)
        if ending.status not in (0, 2):
            raise Stop(ending)
        if nit >= self._check_at:
            self._check_at = 4 * nit
            check_derivatives(problem, here.sample)

    def _judge(self, here: PrimalDual, z: Array, verified: bool, change: float) -> bool:
        """End the run if a feasible point is optimal; else tell whether its gap is small enough.

        The fall that is left in the Lagrangian is none once a round has been ``verified``.
        """
        certificate, sample, nit = self.certificate, here.sample, self._age
        gap = self.stack.gap(sample.c, z, here.y)
        close = certificate.met(here, gap, Accuracy.LINEAR)
        close = close or certificate.within_ftol(here, max(gap, change))
        penalized = not all(term.g.is_set for term in self.stack.terms)
        settled = penalized and certificate.met(here, max(gap, change), Accuracy.SUBLINEAR)
        done = certificate.within_gtol(here, np.abs(sample.c - z))
        if is_large(self.problem, nit) and not close:
            # The round's own error is below the gap, by the rule that ended it.
            self._watching = penalized and certificate.met(here, gap, Accuracy.SUBLINEAR)
            done |= settled
        else:
            close |= settled and nit > LONG
            if close and verified and self._too_stiff(here):
                self.stiffness, self.engine = self.stiffness / _GROWTH**_STUCK, None
                self._softened += 1
                if self._softened > FEW_ROUNDS:
                    raise Stop(Ending.PRECISION)
                return False
            done |= close and verified
        if done:
            raise certificate.succeed(here)
        if close:
            check_derivatives(self.problem, sample)
        return close

    def _too_stiff(self, here: PrimalDual) -> bool:
        """Tell whether the penalty has hidden a slope of F from the test of a round."""
        problem, sample = self.problem, here.sample
        slope = np.abs(here.residual()) - CERTAIN * sample.gradient_error(here.y)
        reach = np.minimum(sample.sizes, max_norm(sample.x - problem.start.x))
        # It has, if the slope is clearly worth something over the distance that x has come.
        hidden = self.certificate.allowed(here, Accuracy.SUBLINEAR) + CLEARLY * problem.fall
        return bool(slope.clip(0).dot(reach) > hidden)

    def _minimize(self, f: Augmented, verify: bool, pause: float) -> tuple[Ending, Iterate]:
        """Run one round: to a verified minimum, or for as long as its residual matters."""
        # A stiffer penalty hides more error behind a residual.
        share = _INEXACT * min(self._first / self.stiffness, 1) ** 0.1
        floor, uneven = math.nan, self._columns.max() > self._columns.min()

        def enough(iterate: Iterate) -> bool:
            nonlocal floor
            residual = iterate.residual_norm
            if uneven and iterate.residual is not None:
                residual = norm(iterate.residual / np.sqrt(self._columns))
            floor = _INEXACT**8 * residual if math.isnan(floor) else floor
            change = math.sqrt(self.stiffness * f.smoothed(iterate.point).square)
            return self._run.budget.nit >= pause or residual <= max(share * change, floor)

        inner = Problem(f, self.problem.h)
        engine = make_engine(self.method, inner, self.options)
        if self.engine is not None:
            engine.inherit(self.engine)
        else:
            set_units(engine, self.stiffness * self._columns)
        self.engine = engine
        outcome = self._run.follow(engine, UserView(f), None if verify else enough)
        self.problem.step = outcome.step
        return outcome.ending, outcome.iterate


def uses_pairs(method: str, run: Run) -> bool:
    """Tell whether the user allows more than first-order steps."""
    return not (method == "zo-gd" or run.options.first_order)


def _renewed(old: Array, new: Array) -> Array:
    """Change only the weights that are off by an order of magnitude, since that spoils pairs."""
    return np.where(np.abs(np.log10(new / old)) > 1, new, old)


def _subgradient(inner: Problem, iterate: Iterate) -> Array:
    """Give a subgradient of h, also at a point to which no prox step led."""
    if inner.h.exact:
        return np.where(residual_sizes(inner, iterate) == 0, -inner.f.gradient(iterate.point), 0.0)
    return with_subgradient(inner, iterate).subgradient()
