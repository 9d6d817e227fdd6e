"""Gauss–Newton steps in a trust region: Levenberg and Marquardt's method, in Moré's form.

Two things are added. Where a step falls short, its own residuals show how the valley bends, and it
is corrected, as in Transtrum and Sethna's geodesic acceleration. And where the residuals stay
large, BFGS adds the curvature that ``J.T @ J`` lacks, as in Fletcher and Xu's hybrid method.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.bordered import FillIn
from zols._base.krylov import Solver
from zols._base.normal import NormalEquations, normal_equations
from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import EPS, clip, every, is_finite, norm, some
from zols._derivatives.squares import Linearization, SumOfSquares
from zols._engines.engine import Engine
from zols._engines.exact import Exact
from zols._engines.linesearch import CUT
from zols._engines.memory import FEWEST_PAIRS
from zols._engines.rule import SUFFICIENT
from zols._functions.magnitudes import FEW_ROUNDS, RESOLUTION, STILL
from zols._functions.objective import Point
from zols._functions.sizes import length_of
from zols._problem.problem import Iterate, Problem

# A step that gains less than the first share of its promise shrinks the radius. One that gains the
# second widens it, and needs no correction.
_POOR, _GOOD = 0.25, 0.75
# The radius shrinks by a factor between these.
_CUTS = (0.25, 0.5)
# It grows until the residuals miss their tangent by this share, within these factors.
_MISS, _GROWTH = 0.1, (2.0, 10.0)
# A correction may be this share of its step, and must promise this many times the step's own fall.
_CORRECTION, _WORTH = 0.5, 1.5
# The residuals are large if their product with a step's miss is this many times its square.
_LARGE = 10
# At its first approach, a move goes this share of the way to a bound. On it, as at an amplitude of
# zero, other parameters may lose their effect.
_APPROACH = 0.9
# The curvature that outliers keep changes by this factor after a step, and stays above this share.
_OUTLIER_FACTOR, _LEAST_OUTLIER = 10.0, 1e-4


class _Plan(NamedTuple):
    """A point to try, and the decrease in F that the model promises there."""

    trial: Iterate
    promise: float
    # The equations that led there, unless pairs or a prox have had a say.
    equations: NormalEquations | None = None
    # The entries that it takes towards a bound.
    approached: Array = np.zeros(1, bool)


class Marquardt(Engine):
    """The engine of `zols.least_squares`. It plans each step before it gives the last."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        assert isinstance(problem.f, SumOfSquares)
        self.f, n = problem.f, problem.f.space.size
        # The largest length that each column has had. The radius is in these units.
        self._scale, self._radius, self._damping, self._outlier = np.zeros(n), math.inf, 0.0, 1.0
        # Steps, each with the change in the gradient that the residuals' curvature has made. They
        # are kept only while the residuals are large.
        self._pairs = deque[tuple[Array, Array]](maxlen=FEWEST_PAIRS)
        # The entries that the last step took towards a bound.
        self._approached = np.zeros(1, bool)
        self._fill_in, self._all = FillIn(), np.ones(n, bool)
        # The last point with a model, that model, and its last equations.
        self._at: Point | None = None
        self._model: Linearization
        self._equations: NormalEquations | None = None

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        self._pairs.clear()
        self._linearize(start.point)
        self._radius = norm(self._scale * start.point.x) or math.inf
        current, plan, last = start, self._plan(start), math.inf
        while found := self._search(current, plan, last):
            (new, large), before = found, self._model.plain
            self._linearize(new.point)
            if large:
                change = self.f.gradient(new.point) - before.J.T.dot(self._model.plain.force)
                self._pairs.append((new.point.x - current.point.x, change))
            else:
                self._pairs.clear()
            del before
            residual = self.problem.residual(new) * self._free(new.point)
            current = Iterate(*new[:6], norm(residual), None, residual, new.metric)
            last, plan = plan.promise, self._plan(current)
            self.promise = 0.0 if self._is_idle(current, plan) else plan.promise
            yield current
        # The same point again tells the driver that the run is stuck.
        yield from repeat(current)

    def _is_idle(self, current: Iterate, plan: _Plan) -> bool:
        """Tell whether a plan may be all due to the error of differences, and changes no digit."""
        x, faint = current.point.x, plan.promise < RESOLUTION * self.f.noise(current.F)
        if not (faint and self.f.differenced):
            return False
        return every(np.abs(plan.trial.point.x - x) <= STILL * np.abs(x))

    def diagonal(self, point: Point) -> Array | None:
        self._linearize(point)
        # Where a column vanishes, all the curvature is the residuals' own, as at a saddle.
        return self._model.norms**2 if every(self._model.norms > 0) else None

    def inverse(self, point: Point, free: Array) -> Solver | None:
        if self.diagonal(point) is None:
            return None
        equations = self._on(free)
        unit, damping = equations.unit, self._damping

        def solve(r: Array) -> Array:
            return unit * equations.inverse(unit * r, damping)

        return solve

    def _linearize(self, point: Point) -> None:
        if point is not self._at or self._model.plain.refinements != self.f.refinements:
            self._at, self._equations = point, None
            self._model = self.f.linearized(point, self._outlier)
            self._scale = np.maximum(self._scale, self._model.norms)

    def _free(self, point: Point) -> Array:
        """Tell which entries no bound holds."""
        if self.problem.h.absent or not self.problem.h.exact:
            return self._all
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
            self._radius = _POOR * min(self._radius, self._length(plan.trial))

    def _within_bounds(self, current: Iterate) -> _Plan:
        x, (r, J, *_), free = current.point.x, self._model, self._free(current.point)
        base, shifted = x, r
        for _ in range(FEW_ROUNDS):
            equations = self._on(free)
            u, self._damping = equations.within(shifted, self._radius, self._damping)
            end = base + equations.unit * u
            if self.problem.h.absent or not some(crossed := (inside := self._clip(end)) != end):
                break
            short = np.where(self._approached, inside, x + _APPROACH * (inside - x))
            base = np.where(crossed, short, base)
            end, free, shifted = np.where(crossed, short, end), free & ~crossed, r + J.dot(base - x)
        if self._pairs and base is x:
            return self._with_pairs(current, equations, u)
        image = J.dot(end - x)
        return _Plan(
            self._trial(current, end), -float(image.dot(r + image / 2)), equations, base != x
        )

    def _with_pairs(self, current: Iterate, equations: NormalEquations, u: Array) -> _Plan:
        """Update the damped matrix by the pairs, in the two loops of L-BFGS."""
        unit, J, damping = equations.unit, self._model.J, self._damping
        q = g = unit * self.f.gradient(current.point)
        pairs = []
        for move, change in reversed(self._pairs):
            d = move * (unit > 0)
            s = d * self._scale
            y = unit * (J.T.dot(J.dot(d)) + change) + damping * s
            if (bend := s.dot(y)) > 0:
                pairs.append((s, y / bend, share := s.dot(q) / bend))
                q = q - share * y
        u = u + equations.solve(g - q, damping)
        for s, y, share in reversed(pairs):
            u = u - (share + y.dot(u)) * s
        t = min(self._radius / length_of(u), 1.0)
        promise = t * (damping * t * u.dot(u) / 2 - (1 - t / 2) * g.dot(u))
        return _Plan(self._trial(current, self._clip(current.point.x + t * unit * u)), promise)

    def _with_prox(self, current: Iterate) -> _Plan:
        """Take the proximal Newton step, with the damping that the radius asks of a smooth one."""
        problem, J = self.problem, self._model.J
        g, H, damping = self.f.gradient(current.point), J.T @ J, self._damping
        scale = np.where(self._scale, self._scale, self._scale.max() or 1.0) ** 2
        while True:
            extra = sparse.diags_array((damping + EPS) * scale)
            damped = H + (aslinearoperator(extra) if isinstance(H, LinearOperator) else extra)
            model = Exact(problem, damped, math.inf, self._fill_in)
            if (found := model.solve(current, g, g, 1.0)) is None:
                return _Plan(current, 0.0)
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
        return _Plan(trial, -slope - float(image.dot(image)) / 2)

    def _length(self, trial: Iterate) -> float:
        assert trial.move is not None
        return norm(self._scale * trial.move)

    def _clip(self, x: Array) -> Array:
        return x if self.problem.h.absent else clip(x, *self.problem.h.limits)

    def _trial(self, current: Iterate, end: Array) -> Iterate:
        end = self.f.space.round(end)
        d = end - current.point.x
        return Iterate(Point(end), end, 1.0, math.nan, norm(d), norm(end), math.inf, d)

    def _search(self, current: Iterate, plan: _Plan, last: float) -> tuple[Iterate, bool] | None:
        """Shrink the radius until a step lowers F; give None if none can show a fall.

        Tell also whether the next step should use pairs.
        """
        noise = self.problem.noise(current)
        # Where noise hides their fall, steps are of use while their promise shrinks from the last.
        least = 0.0 if plan.promise < last / 2 else noise
        while 0 < plan.trial.distance < math.inf and plan.promise > least:
            trial, image, miss = self._rated(current, plan.trial)
            fall, length = current.F - trial.F, self._length(trial)
            # Values cannot confirm a promise below their noise, but they can refute it.
            gain = 1.0 if plan.promise <= noise and fall > -noise else fall / plan.promise
            large = abs(miss.dot(self._model.r + image)) > _LARGE * miss.dot(miss)
            # A damped step that keeps its promise is in a valley, where pairs would mislead.
            large = large and (gain < _GOOD or not (self._damping and plan.equations))
            if gain < _GOOD and (
                lower := self._corrected(current, plan, trial, image + miss, miss)
            ):
                trial, gain, large = lower, (current.F - lower.F) / plan.promise, False
            if gain > SUFFICIENT and not is_finite(self.f.gradient(trial.point)):
                gain = math.nan
            self._adapt(gain, length, norm(miss) / length_of(image))
            if gain > SUFFICIENT:
                self._approached = plan.approached
                return trial, large
            self._pairs.clear()
            plan, least = self._plan(current), noise
        return None

    def _rated(self, current: Iterate, trial: Iterate) -> tuple[Iterate, Array, Array]:
        """Give a trial with its F, the change that J makes in the residuals, and its miss."""
        known, weights = self._model.plain, self._model.weights
        if math.isfinite(self.f.value(trial.point)):
            trial = self.problem.rate(trial, current)
        image = known.J.dot(trial.move)
        return trial, weights * image, weights * (trial.point.image.r - known.r - image)

    def _corrected(
        self, current: Iterate, plan: _Plan, trial: Iterate, change: Array, miss: Array
    ) -> Iterate | None:
        """Solve again for what the residuals have missed, and give the point if it is lower."""
        if plan.equations is None:
            return None
        u = plan.equations.move(miss, self._damping)
        if not norm(u) < _CORRECTION * self._length(trial):
            return None
        fall, image = current.F - trial.F, self._model.J.dot(d := plan.equations.unit * u)
        expected = fall - image.dot(self._model.r + change + image / 2)
        if not expected > max(_POOR * plan.promise, _WORTH * fall):
            return None
        other = self._rated(current, self._trial(current, self._clip(trial.point.x + d)))[0]
        return other if other.F < trial.F else None

    def _adapt(self, gain: float, length: float, miss: float) -> None:
        """Set the radius, and the curvature of outliers, by the share of a promise kept."""
        if gain >= _GOOD:
            self._radius = length * min(max(_MISS / (miss or EPS), _GROWTH[0]), _GROWTH[1])
            self._outlier = max(self._outlier / _OUTLIER_FACTOR, _LEAST_OUTLIER)
        elif not gain >= _POOR:
            # The least point of the parabola through the two values and the slope.
            cut = CUT if math.isnan(gain) else min(max(1 / (2 - gain), _CUTS[0]), _CUTS[1])
            self._radius = cut * min(self._radius, length)
            self._outlier = min(self._outlier * _OUTLIER_FACTOR, 1.0)
