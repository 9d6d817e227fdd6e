"""Algorithm 2: accelerated proximal gradient steps, with restarts and a step that can grow.

From ``t = 1`` and a plain step, each iteration is

    t' = (1 + sqrt(1 + 4 * t**2 * step / step')) / 2
    x' = y + ((t - 1) * (y - y_previous) + (1 - rho) * t * (y - x)) / t'
    y' = prox(x' - step' * grad f(x'), step')

The paper's variant leaves out the ratio of the steps, which gives its recursion for beta.
"""

import itertools
import math
from collections.abc import Iterator

from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._engines.engine import Engine
from zols._engines.linesearch import LONE_GROWTH
from zols._engines.rule import Trial
from zols._functions.objective import Point
from zols._problem.problem import Iterate

# Growth costs momentum, and the curvature settles as the run goes on. So the k-th step may be
# longer than the last by the first of these, plus the second over k.
_LATE_GROWTH, _EARLY_GROWTH = 1.02, 3


class Accelerated(Engine):
    """The engine behind ``method='zo-agd'`` with ``maxcor=0`` or ``variant='paper'``."""

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        current = start
        while True:
            for current in self._until_restart(current):  # noqa: B020
                yield current

    def step_towards(self, y: Iterate, z: Array, A: float) -> Iterate | None:
        """Take one step from the state (y, z, A); give None if f is not finite on the way."""
        if not A:
            trial = self.search.descend(y.point)
        else:
            step, centre = self.search.step, Point(z)
            t = math.sqrt(A / ((2 - self.options.rho) * step))
            outcome = self._advance(t, step, y.point, y.point.x - z, (-1.0, centre), (0.0, centre))
            if outcome is None:
                return None
            trial = outcome[2]
        self.search.grow(trial, LONE_GROWTH)
        return self.problem.rate(trial.iterate, y)

    def _until_restart(self, start: Iterate) -> Iterator[Iterate]:
        """Iterate until F rises, or the momentum leads to where f is not finite."""
        problem, search, options = self.problem, self.search, self.options
        restarts = options.restarts
        t, x, before = 1.0, start.point, start
        trial = search.descend(x)
        y = problem.rate(trial.iterate, start)
        for k in itertools.count(1):
            yield y
            assert y.move is not None
            if not options.paper:
                search.grow(trial, _LATE_GROWTH + _EARLY_GROWTH / k)
            momentum = y.point.x - before.point.x
            if restarts and y.move.dot(momentum) < 0:
                # The momentum leads uphill. Drop it, but keep t, so that it builds up quickly.
                x = y.point
            lag, lead = (0.0, 0.0) if x is y.point else (t - 1, (1 - options.rho) * t)
            outcome = self._advance(t, y.step, y.point, momentum, (lag, before.point), (lead, x))
            if outcome is None:
                if not self._differentiable(y):
                    search.rule.edges = True
                    yield before if self._differentiable(before) else start
                return
            t, x, trial = outcome
            before, y = y, problem.rate(trial.iterate, y)
            # Without restarts F may rise, but never above its value at the start.
            rose = problem.rose if trial.resolved else problem.rose_beyond_noise
            if rose(y, before if restarts else start):
                return

    def _differentiable(self, iterate: Iterate) -> bool:
        return is_finite(self.problem.f.gradient(iterate.point))

    def _advance(
        self, t: float, last_step: float, y: Point, momentum: Array, *pulls: tuple[float, Point]
    ) -> tuple[float, Point, Trial] | None:
        """Take a step from the momentum point; give None if f is not finite around there.

        With the pulls (lag, before) and (lead, x), ``momentum`` is ``y - before``, and
        ``z - y = lag * momentum + lead * (y - x)``.
        """
        f, search, paper = self.problem.f, self.search, self.options.paper
        (lag, before), (lead, x) = pulls
        base = None if lag or lead else y
        while True:
            ratio = 1.0 if paper else last_step / search.step
            t_next = (1 + math.sqrt(1 + 4 * t * t * ratio)) / 2
            # A shorter step has its own momentum point.
            if base is None or not (paper or base is y):
                beta, gamma = lag / t_next, lead / t_next
                ahead = momentum * beta
                ahead += y.x
                terms = [(1 + beta + gamma, y), (-beta, before)]
                if gamma:
                    ahead += gamma * (y.x - x.x)
                    terms.append((-gamma, x))
                base = f.confine(f.point(ahead, *terms))
            if not is_finite(f.gradient(base)):
                return None
            trial = search.attempt(base, known=base is y)
            if trial.accepted:
                return t_next, base, trial
            if math.isnan(trial.ratio) and base is not y:
                return None
