"""The default method: Algorithm 2, which admits other steps for as long as its bound holds.

Each step feeds the estimate sequence. Whenever that is behind schedule, as it is at the start,
the next step is Algorithm 2's. Otherwise it is a quasi-Newton step or an accelerated one,
whichever has lowered F more for the work. Work is counted, never timed, so runs are repeatable.
"""

import math
from collections.abc import Iterator
from typing import Any

from zols._base.inverse import InverseHessian, Pairs
from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._engines.agd import Accelerated
from zols._engines.contest import Contest
from zols._engines.engine import Engine
from zols._engines.estimate import Estimate
from zols._engines.lbfgs import QuasiNewton
from zols._engines.newton import Newton
from zols._problem.problem import Iterate, Problem


class Hybrid(Engine):
    """The engine behind ``method='zo-agd'``."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.accelerated = Accelerated(problem, options, self.search)
        self.quasi_newton = (Newton if problem.f.hess else QuasiNewton)(
            problem, options, self.search
        )
        self.contest: Contest | None = None
        self.estimate = Estimate(problem.f.space.start, options.rho)
        self.gives_inverse = problem.h.exact

    def inherit(self, earlier: Any) -> None:
        self.quasi_newton.inherit(earlier.quasi_newton)
        self.contest = earlier.contest

    def recall(self, pairs: Array) -> None:
        self.quasi_newton.recall(pairs)

    def rescale(self, scale: Array, curvature: Array) -> None:
        self.quasi_newton.rescale(scale, curvature)

    def inverse_hessian(self, measured: Pairs) -> InverseHessian:
        return self.quasi_newton.inverse_hessian(measured)

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        # A lower point keeps the bound, wherever it came from.
        if not self.estimate.A or math.isnan(self.search.step):
            self.estimate = Estimate(start.point.x, self.options.rho)
        estimate, before, current, lowest = self.estimate, start, start, start.F
        engine: Engine | None = None
        work = self._work()
        while True:
            estimate.k += 1
            new = self._catch_up(current, estimate, lowest) if estimate.behind() else None
            if new is not None:
                engine, before = None, current
            else:
                if (chosen := self._choose(current)) is not engine:
                    if engine is None and before is not current and chosen is self.quasi_newton:
                        chosen.remember(before, current)
                    engine, steps = chosen, chosen.iterates(current)
                new = next(steps)
                self._credit(estimate, new, lowest)
            if self.contest is not None:
                done, work = work, self._work()
                self.contest.record(max(lowest - new.F, 0.0), work - done)
            current, lowest = new, min(lowest, new.F)
            yield new

    def _catch_up(self, current: Iterate, estimate: Estimate, lowest: float) -> Iterate | None:
        """Take Algorithm 2's step. It adds to A even if it raises F, and is then not returned."""
        self.search.rule.needs_gradient = True
        # Clipping brings z no further from the solution, and keeps the step within the bounds.
        estimate.z = self.problem.f.space.confine(estimate.z)
        self.search.rule.direct = not estimate.A
        new = self.accelerated.step_towards(current, estimate.z, estimate.A)
        self.search.rule.direct = False
        if new is None:
            # f is not finite on the way to z, which is therefore given up.
            estimate.z = current.point.x.copy()
            return None
        plain = not estimate.A
        self._credit(estimate, new, lowest)
        if isinstance(self.quasi_newton, Newton) and estimate.k == 1:
            # The bound has what it needs from that step, so a lower Newton step can replace it.
            other = self.quasi_newton.newton_step(current, self.problem.residual(current))
            if other and other.F < new.F:
                self.problem.f.budget.nqn += 1
                residual = self.problem.residual(other)
                return other._replace(move=None, residual=residual, residual_norm=norm(residual))
        return new if plain or lowest >= new.F else None

    def _credit(self, estimate: Estimate, new: Iterate, lowest: float) -> None:
        fall = lowest - new.F + self.problem.noise(new)
        if new.residual is not None:
            estimate.add(new.point.x, new.residual, new.residual_norm, fall)
        elif new.move is not None:
            # Accelerated steps may also go back to their start, which no step of theirs made.
            estimate.add_paper_step(new.point.x, new.move, new.step, fall)

    def _choose(self, current: Iterate) -> Accelerated | QuasiNewton:
        if self.problem.f.hess:
            # The user has asked for Newton steps, and their work is mostly not in calls.
            self.search.rule.edges = True
            return self.quasi_newton
        if self.contest is None:
            f = self.problem.f
            # Two values, one prox and one gradient.
            accelerated = 3 + (f.space.size if f.differenced else 1)
            extra = self.quasi_newton.differencing_work(current)
            self.contest = Contest(accelerated, accelerated + extra)
        # Only an accelerated step can end where the gradient is not finite.
        if self.contest.quasi_newton and is_finite(self.problem.f.gradient(current.point)):
            return self.quasi_newton
        self.quasi_newton.memory.clear()
        self.search.rule.needs_gradient = False
        return self.accelerated

    def _work(self) -> int:
        h, spent = self.problem.h, self.problem.f.budget
        return spent.nfev + spent.njev + spent.nprox + h.differenced_directions
