"""Proximal Newton steps for a smooth loss: iteratively reweighted least squares, with h.

Each step minimizes h plus the loss's quadratic model. For these losses, a move that changes no
prediction by more than d changes no curvature by more than the factor exp(d). So d, the move's
reach, tells without units whether a step is safe, a Hessian still good, and the minimum near.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from zols._base.budget import Budget
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._driver.result import Outcome
from zols._driver.run import Run
from zols._driver.view import View
from zols._functions.objective import Point
from zols._linear.gram import Hessian, Quadratic
from zols._linear.net import Net
from zols._linear.newton import Newton, report
from zols._linear.pivoting import pivot
from zols._linear.variables import Substituted
from zols._problem.iterate import Iterate, starting_at
from zols._problem.penalty import Penalty
from zols.losses._interface import Products

# An engine takes over after this many tries. Where there is no minimizer, it finds that out.
_TRIES = 30
# Within this reach of its Hessian's point, a step lowers F whatever the rounding of F says.
_SAFE_REACH = 0.5
# A Hessian is kept within this reach, where each step with it still gains a digit or more.
_KEPT_REACH = 0.1
# The error left in the predictions. That in F is its square, and so below F's rounding.
_ERROR = 1e-8
# The roundings that a value is allowed.
_ROUNDINGS = 100
# The diagonal is raised by this share of its largest entry, so that rounding cannot drive x along
# a direction that has no curvature. Below the second share, the raise could hide a real move.
_RAISE, _SOFTEST = 1e-12, 1e-10


class _Step(NamedTuple):
    """The model's minimum ``x = prox(v, length)``, its free entries, and h's curvature there."""

    x: Array
    v: Array
    length: float
    free: Array
    bend: Array


class Reweighting:
    """One run. Its iterates are prox points, and F never rises."""

    def __init__(self, f: Substituted, h: Penalty, net: Net | None, shiftable: Array) -> None:
        """``net`` is h, if it has that form. F ignores a shift of the rows that are marked."""
        self.f, self.h, self._net, self._shiftable = f, h, net, shiftable
        self._loss = cast(Products, f.f)
        self.current = starting_at(Point(f.space.start))

    def follow(self, run: Run, view: View, until: Callable[[Iterate], bool] | None) -> Outcome:
        """Do as `Run.follow` does. After ``Ending.PRECISION``, an engine must go on."""
        try:
            ending = self._iterate(run, view, until)
        except Stop as stop:
            ending = stop.ending
        step = self.current.step
        return Outcome(self.current, ending, step if step < math.inf else math.nan)

    def _iterate(self, run: Run, view: View, until: Callable[[Iterate], bool] | None) -> Ending:
        f, h = self.f, self.h
        point = Point(h.project(self.current.point.x))
        self.current = starting_at(point)._replace(F=f.value(point) + (h.value(point.x) or 0.0))
        # The reach from the Hessian's point, that of the last step, and the Hessian's factor.
        drift, last, caution = math.inf, math.inf, 1.0
        for _ in range(_TRIES):
            run.budget.check()
            old = self.current
            if not (math.isfinite(old.F) and is_finite(f.gradient(old.point))):
                break
            if drift > _KEPT_REACH:
                by_x, drift = self._loss.hessian(f.original(old.point)), 0.0
                hessian = Hessian(by_x, f.variables, _RAISE, self._shiftable)
                if not 0 < hessian.stiffest < math.inf:
                    break
            step = self._minimize_model(old.point, hessian if caution == 1 else hessian * caution)
            if step is None:
                break
            new, reach = self._evaluate(step, old.point)
            if not (new.F <= old.F or drift + reach <= _SAFE_REACH):
                # With this factor the step is certain to be safe, if its direction stays.
                caution *= max(reach / math.log1p(reach), 2.0) if reach < math.inf else 2.0
                drift = drift and math.inf
                continue
            # A start that is as good as an answer stays as it is, and with it its zeros.
            if until or last < math.inf or reach > _ERROR or self._gains(old, new, step.free):
                self.current = new = self._with_residual(new)
                run.budget.nqn += 1
                report(new, run, view)
            # A step misses by its own length, times the change in curvature on its way.
            missed = reach * (drift + reach) if caution == 1 else math.inf
            # A goal is pursued for as long as the steps shrink.
            settled = missed <= _ERROR and (until is None or reach >= last / 2)
            if not (met := until is not None and until(new)) and settled:
                met = hessian.softest(step.free, step.bend) >= _SOFTEST * hessian.stiffest
            if met:
                return Ending.CONVERGED
            if settled:
                break
            drift, last, caution = drift + reach, reach, 1.0
        return Ending.PRECISION

    def _minimize_model(self, point: Point, hessian: Hessian) -> _Step | None:
        """Minimize the quadratic model and h. The model's own values are not counted."""
        anchor, net = Point(point.x), self._net
        anchor.f, anchor.g = 0.0, self.f.gradient(point)
        if net and (found := pivot(hessian, point.x, anchor.g, net, point.x)):
            v = found.x + hessian.step * found.subgradient
            return _Step(found.x, v, hessian.step, found.free, net.l2)
        newton = Newton(Quadratic(hessian, anchor, None, self.f.space, Budget()), self.h, point.x)
        if newton.solve(lambda iterate: None) is not Ending.CONVERGED:
            return None
        last = newton.current
        return _Step(last.point.x, last.v, last.step, *newton.face(last))

    def _evaluate(self, step: _Step, start: Point) -> tuple[Iterate, float]:
        """Give the model's minimum as an iterate of the loss, and its reach from the start."""
        f, point = self.f, Point(step.x) if np.count_nonzero(step.x != start.x) else start
        F = f.value(point) + (self.h.value(step.x) or 0.0)
        reach = self._loss.reach(f.original(start), f.original(point))
        return Iterate(point, step.v, step.length, F), reach

    def _gains(self, old: Iterate, new: Iterate, free: Array) -> bool:
        """Tell whether a step lowers F, or takes an entry to a kink."""
        stopped = (old.point.x != new.point.x) & ~free
        fall = old.F - new.F
        return fall > _ROUNDINGS * self.f.noise(old.F) or bool(stopped.any())

    def _with_residual(self, iterate: Iterate) -> Iterate:
        residual = self.f.gradient(iterate.point) + iterate.subgradient()
        return iterate._replace(residual=residual, residual_norm=norm(residual))
