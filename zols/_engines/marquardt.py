"""Gauss–Newton steps in a trust region: Levenberg and Marquardt's method, in Moré's form.

Two things are added. Where a step falls short, its own residuals show how the valley bends, and it
is corrected, as in Transtrum and Sethna's geodesic acceleration. And where the residuals stay
large, BFGS adds the curvature that ``J.T @ J`` lacks, as in Fletcher and Xu's hybrid method.
"""

import math
import os
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.bordered import FillIn
from zols._base.krylov import Solver
from zols._base.normal import NormalEquations, normal_equations
from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import EPS, clip, is_finite, norm, some
from zols._derivatives.squares import Linearization, SumOfSquares
from zols._engines.engine import Engine
from zols._engines.exact import Exact
from zols._engines.rule import SUFFICIENT
from zols._functions.objective import Point
from zols._problem.problem import Iterate, Problem

E = lambda k, d: float(os.environ.get(k, d))
# A step that gains less than the first share of its promise shrinks the radius. One that gains the
# second widens it, and needs no correction.
_POOR, _GOOD = 0.25, 0.75
# A correction may be this share of its step.
_CORRECTION = E("CORR", 0.5)
# The radius grows until the residuals miss their tangent by this share, within these factors.
_MISS, _GROWTH = E("MISS", 0.1), (2.0, E("GROW", 100))
# The residuals are large once the model promises less than this share of F.
_LARGE = E("LARGE", 0.1)
# The pairs that are kept while they are.
_PAIRS = int(E("PAIRS", 6))
# The bounds that a move crosses are held, and it is solved again, at most so often.
_ROUNDS = 5
# At its first approach, a move goes this share of the way to a bound. On it, as at an amplitude of
# zero, other parameters may lose their effect.
_APPROACH = 0.9
# The curvature that outliers keep changes by this factor after a step, and stays above this share.
_OUTLIER_FACTOR, _LEAST_OUTLIER = 10.0, 1e-4


class _Plan(NamedTuple):
    """A point to try, and the decrease in F that the model promises there."""

    trial: Iterate
    promise: float
    # The equations that led there, and their damping; None if a correction cannot use them.
    equations: NormalEquations | None
    damping: float


class Marquardt(Engine):
    """The engine of `zols.least_squares`. It plans each step before it gives the last."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        assert isinstance(problem.f, SumOfSquares)
        self.f, n = problem.f, problem.f.space.size
        # The largest length that each column has had. The radius is in these units.
        self._scale, self._radius, self._damping, self._outlier = np.zeros(n), math.inf, 0.0, 1.0
        # Steps, each with the change in the gradient that is due to the residuals' curvature.
        self._pairs = deque[tuple[Array, Array]](maxlen=_PAIRS)
        # The entries that the last step took towards a bound.
        self._approached = np.zeros(n, bool)
        self._fill_in = FillIn()
        # The last point with a model, that model, and its last equations.
        self._at: Point | None = None
        self._model: Linearization
        self._equations: NormalEquations | None = None

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        self._pairs.clear()
        self._linearize(start.point)
        self._radius = E("R0", 1) * norm(self._scale * start.point.x) or math.inf
        current, plan = start, self._plan(start)
        while new := self._search(current, plan):
            before = self._model.plain
            self._linearize(new.point)
            after, s = self._model.plain, new.point.x - current.point.x
            if plan.promise > _LARGE * after.cost:
                self._pairs.clear()
            self._pairs.append((s, self.f.gradient(new.point) - before.J.T.dot(after.force)))
            residual = self.problem.residual(new)
            if self.problem.h.exact:
                residual = residual * self._free(new.point)
            current = Iterate(*new[:6], norm(residual), None, residual, new.metric)
            plan = self._plan(current)
            # Where rounding hides the fall, steps are of use only while their promise shrinks.
            self.promise = plan.promise
            self.f.budget.nqn += 1
            yield current
        while True:
            yield current

    def diagonal(self, point: Point) -> Array:
        self._linearize(point, again=False)
        return self._model.norms**2

    def inverse(self, point: Point, free: Array) -> Solver:
        self._linearize(point, again=False)
        equations = self._on(free)
        unit, damping = equations.unit, self._damping

        def solve(r: Array) -> Array:
            return unit * equations.inverse(unit * r, damping)

        return solve

    def _linearize(self, point: Point, again: bool = True) -> None:
        if again or point is not self._at or self._model.plain.refinements != self.f.refinements:
            self._at, self._equations = point, None
            self._model = self.f.linearized(point, self._outlier)
            self._scale = np.maximum(self._scale * E("DECAY", 1), self._model.norms)

    def _free(self, point: Point) -> Array:
        """Tell which entries no bound holds."""
        if self.problem.h.absent:
            return np.ones(point.x.size, bool)
        (lower, upper), x, g = self.problem.h.limits, point.x, self.f.gradient(point)
        return ((x > lower) | (g < 0)) & ((x < upper) | (g > 0))

    def _on(self, free: Array) -> NormalEquations:
        unit = free / np.where(self._scale, self._scale, np.inf)
        if self._equations is None or some(unit != self._equations.unit):
            self._equations = None
            self._equations = normal_equations(self._model.J, unit, self._model.blur, self._fill_in)
        return self._equations

    def _plan(self, current: Iterate) -> _Plan:
        """Minimize the model within the radius. Bounds can turn a long move uphill."""
        if not self.problem.h.exact:
            return self._with_prox(current)
        while True:
            plan = self._within_bounds(current)
            if not plan.promise < -self.f.noise(current.F):
                return plan
            self._radius = _POOR * min(self._radius, norm(self._scale * plan.trial.move))

    def _within_bounds(self, current: Iterate) -> _Plan:
        x, (r, J, *_), free = current.point.x, self._model, self._free(current.point)
        base, shifted, self._crossed = x, r, np.zeros(x.size, bool)
        for _ in range(_ROUNDS):
            equations = self._on(free)
            u, self._damping = equations.within(shifted, self._radius, self._damping)
            end = base + equations.unit * u
            if self.problem.h.absent or not some(crossed := (inside := self._clip(end)) != end):
                break
            short = np.where(self._approached, inside, x + _APPROACH * (inside - x))
            base = np.where(crossed, short, base)
            end, free, shifted = np.where(crossed, short, end), free & ~crossed, r + J.dot(base - x)
            self._crossed |= crossed
        image = J.dot(end - x)
        promise = -float(image.dot(r + image / 2))
        if self._pairs and base is x and equations.reach(r, promise) < _LARGE * current.F:
            return self._with_pairs(current, equations, u)
        return _Plan(self._trial(current, end), promise, equations, self._damping)

    def _with_pairs(self, current: Iterate, equations: NormalEquations, u: Array) -> _Plan:
        """Update the damped matrix by the pairs, in the two loops of L-BFGS."""
        unit, J = equations.unit, self._model.J
        pairs, shares, g = [], [], unit * self.f.gradient(current.point)
        q = g
        for s, change in reversed(self._pairs):
            s = s * (unit > 0)
            s, y = s * self._scale, unit * (J.T.dot(J.dot(s)) + change)
            if (bend := s.dot(y)) > 0:
                pairs.append((s, y, bend))
                shares.append(s.dot(q) / bend)
                q = q - shares[-1] * y
        u = u + equations.solve(g - q, self._damping)
        for (s, y, bend), share in zip(reversed(pairs), reversed(shares), strict=True):
            u = u - (share + y.dot(u) / bend) * s
        t = min(self._radius / (norm(u) or 1.0), 1.0)
        end = self._clip(current.point.x + t * unit * u)
        return _Plan(self._trial(current, end), -float(g.dot(u)) * t * (1 - t / 2), None, 0.0)

    def _with_prox(self, current: Iterate) -> _Plan:
        """Take the proximal Newton step, with the damping that the radius asks of a smooth one."""
        problem, (r, J, *_), n = self.problem, self._model, current.point.x.size
        g, H, damping = self.f.gradient(current.point), J.T @ J, self._damping
        scale = np.where(self._scale, self._scale, self._scale.max() or 1.0) ** 2
        while True:
            extra = sparse.diags_array((damping + EPS) * scale)
            damped = H + (aslinearoperator(extra) if isinstance(H, LinearOperator) else extra)
            model = Exact(problem, damped, math.inf, self._fill_in)
            if (found := model.solve(current, g, g, 1.0)) is None:
                return _Plan(current, 0.0, None, 0.0)
            v, y, step, d, slope = found
            length, image = norm(self._scale * d), J.dot(d)
            if not length > 2 * self._radius or damping > 1 / EPS:
                break
            # The curvature along the move, times the factor by which it is too long.
            damping += (length / self._radius - 1) * (damping + image.dot(image) / length**2 + EPS)
        self._damping = damping * min(length / self._radius, _POOR)
        trial = Iterate(
            Point(y), v, step, math.nan, norm(d), norm(y), math.inf, d, None, model.metric
        )
        return _Plan(trial, -slope - float(image.dot(image)) / 2, None, 0.0)

    def _clip(self, x: Array) -> Array:
        return x if self.problem.h.absent else clip(x, *self.problem.h.limits)

    def _trial(self, current: Iterate, end: Array) -> Iterate:
        end = self.f.space.round(end)
        d = end - current.point.x
        return Iterate(Point(end), end, 1.0, math.nan, norm(d), norm(end), math.inf, d)

    def _search(self, current: Iterate, plan: _Plan) -> Iterate | None:
        """Shrink the radius until a step lowers F; give None if none can show a fall."""
        f, first = self.f, True
        while 0 < plan.trial.distance < math.inf and plan.promise > 0:
            noise = self.problem.noise(current)
            if not (first or plan.promise > noise):
                break
            trial, miss = self._rated(current, plan.trial)
            length = norm(self._scale * plan.trial.move)
            fall = current.F - trial.F
            # Values cannot judge a promise below their noise, but they can refute it.
            gain = fall / plan.promise if plan.promise > noise or not fall > -noise else 1.0
            if gain < _GOOD and miss is not None and plan.equations:
                trial = self._corrected(current, plan, trial, miss, length)
                gain = (current.F - trial.F) / plan.promise
            taken = gain > SUFFICIENT and is_finite(f.gradient(trial.point))
            self._adapt(plan, gain if taken or gain <= SUFFICIENT else math.nan, length, miss)
            if taken:
                self._approached = self._crossed
                return trial
            if plan.equations is None:
                self._pairs.clear()
            plan, first = self._plan(current), False
        return None

    _crossed = np.zeros(1, bool)

    def _rated(self, current: Iterate, trial: Iterate) -> tuple[Iterate, Array | None]:
        """Give a trial with its F, and by how much its residuals miss their tangent."""
        if not math.isfinite(self.f.value(trial.point)):
            return trial, None
        known = self._model.plain
        miss = trial.point.image.r - known.r - known.J.dot(trial.move)
        return self.problem.rate(trial, current), self._model.weights * miss

    def _corrected(
        self, current: Iterate, plan: _Plan, trial: Iterate, miss: Array, length: float
    ) -> Iterate:
        """Solve again for what the residuals have missed, if that is a small part of the step."""
        assert plan.equations is not None
        u = plan.equations.move(miss, plan.damping)
        if not norm(u) < _CORRECTION * length:
            return trial
        d = plan.equations.unit * u
        image = self._model.J.dot(d)
        there = self._model.r + self._model.J.dot(trial.move) + miss
        expected = current.F - trial.F - image.dot(there + image / 2)
        if not expected > max(E("EXP", 0.25) * plan.promise, E("EXF", 1.5) * (current.F - trial.F)):
            return trial
        other = self._rated(current, self._trial(current, self._clip(trial.point.x + d)))[0]
        return other if other.F < trial.F else trial

    def _adapt(self, plan: _Plan, gain: float, length: float, miss: Array | None) -> None:
        """Set the radius, and the curvature of outliers, by the share of its promise that a step kept."""
        if not gain >= _POOR:
            # The parabola through the two values and the slope, within Moré's limits.
            share = 0.1 if math.isnan(gain) else min(max(1 / (2 - gain), E("MINCUT", 0.1)), 0.5)
            self._radius = share * min(self._radius, length)
            self._outlier = min(self._outlier * _OUTLIER_FACTOR, 1.0)
        elif gain >= _GOOD:
            assert miss is not None
            straight = norm(self._model.J.dot(plan.trial.move)) / (norm(miss) + math.ulp(0))
            growth = min(max(_MISS * straight, _GROWTH[0]), _GROWTH[1])
            self._radius = max(self._radius * E("KEEP", 0), growth * length)
            self._outlier = max(self._outlier / _OUTLIER_FACTOR, _LEAST_OUTLIER)
