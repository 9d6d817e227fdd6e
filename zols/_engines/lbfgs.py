"""Proximal quasi-Newton steps, with the step of Algorithm 1 as the safeguard.

A quasi-Newton step must lower F. If none does, or if it gains next to nothing beside what the
paper's step guarantees, the paper's step is taken. So the paper's guarantee carries over.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from zols._base.inverse import InverseHessian, Pairs
from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._derivatives.noise import IN_NOISE
from zols._engines.engine import Engine
from zols._engines.jacobians import diagonal_jacobian
from zols._engines.linesearch import CUT, Search
from zols._engines.memory import Memory, default_pairs
from zols._engines.metric import Model, model_in
from zols._engines.rule import SUFFICIENT, resolves, usable
from zols._engines.subproblem import Proposal
from zols._functions.magnitudes import ALIKE, RESOLUTION, SLIGHT
from zols._functions.objective import Point
from zols._problem.problem import Iterate, Problem

# The share for a step that is longer than any before. One that crosses a hill falls by far less.
_EARNED = 0.25
# A first trial is at most this many times the longest step so far. f may be nonsense further out.
_LEAP = 100
# A step is lengthened when the values put the minimum this many times further on.
_TOO_SHORT = 5.0
# Differencing a prox costs two calls of it for each pair.
_PAIRS_WITHOUT_JACOBIAN = 12
# The paper's steps are far apart here, and the curvature may have changed much between them.
_GROWTH = 4.0
# The first trial may raise t by this factor. That widens with each trial, as the cut does.
_BOOST = 4.0
# A trial is new if it is this much longer than the last good one, and shorter than the last bad.
_LONGER, _SHORTER = 1.2, 0.9
# A step was wild if it had to be cut to this share.
_WILD = 1e-2


class QuasiNewton(Engine):
    """The engine behind ``method='zo-lbfgs'``."""

    gives_inverse = True

    def __init__(self, problem: Problem, options: Options, search: Search | None = None) -> None:
        super().__init__(problem, options, search)
        h, n = problem.h, problem.f.space.size
        pairs = default_pairs(n, h.absent)
        if not (h.differentiable or n <= 2 * pairs):
            pairs = min(pairs, _PAIRS_WITHOUT_JACOBIAN)
        self.memory = Memory(int(options.maxcor or pairs), n)
        self.model = Model(h, self.memory)
        self._wild, self._longest = False, 0.0

    def inherit(self, earlier: Any) -> None:
        super().inherit(earlier)
        model = model_in(self.problem.h, self.memory, earlier.model.scale)
        if np.array_equal(model.scale, earlier.model.scale):
            self.memory, self.model = earlier.memory, earlier.model
            self.model.subproblem.h = model.subproblem.h

    def recall(self, pairs: Array) -> None:
        for s, y in pairs.copy():
            self.model.add(s, y)

    def rescale(self, scale: Array, curvature: Array) -> None:
        model = model_in(self.problem.h, self.memory, scale)
        change = model.scale / self.model.scale
        # Units that are alike are not worth the loss of the pairs.
        if self.memory.count and change.max() < ALIKE * change.min():
            return
        self.memory.clear()
        self.model, self.memory.theta = model, float((curvature * model.scale**2).max())

    def inverse_hessian(self, measured: Pairs) -> InverseHessian:
        return InverseHessian(self.memory, self.model.scale, measured)

    def differencing_work(self, near: Iterate) -> int:
        """Estimate the prox calls, and their like, that a step would spend on Jacobians."""
        h = self.problem.h
        if h.differentiable:
            return 0
        if diagonal_jacobian(h, near.v, near.point.x, near.step) is not None:
            return 2
        return 2 * min(2 * self.memory.capacity, h.space.size)

    def remember(self, old: Iterate, new: Iterate, s: Array | None = None) -> None:
        """Add the pair of a move to the memory. The move s, if given, is overwritten."""
        f, s = self.problem.f, new.point.x - old.point.x if s is None else s
        y = f.gradient(new.point) - f.gradient(old.point)
        self._longest = max(self._longest, new.distance)
        if not self.model.add(s, y) and self._wild:
            # Nothing corrects the model, which would propose the same step again.
            self.memory.clear()

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        problem, search = self.problem, self.search
        search.rule.needs_gradient = True
        current, residual = start, problem.residual(start)
        worthwhile = self.memory.count > 0
        if not worthwhile and math.isnan(search.step):
            # One step of about the right length is enough to start the memory.
            self.memory.theta, worthwhile = 1 / search.guess(start.point), True
        while True:
            new = self.step(current, residual) if worthwhile else None
            if new is not None:
                worthwhile = self._worthwhile(new, current)
                problem.f.budget.nqn += 1
            else:
                worthwhile, trial = True, search.descend(current.point)
                search.grow(trial, _GROWTH)
                new = problem.rate(trial.iterate, current)
            residual = problem.residual(new)
            self.remember(current, new, new.move)
            worthwhile = worthwhile and self.memory.count > 0
            point, v, step, F, distance, x_norm = new[:6]
            current = Iterate(
                point, v, step, F, distance, x_norm, norm(residual), None, residual, new.metric
            )
            yield current

    def _worthwhile(self, new: Iterate, old: Iterate) -> bool:
        """Tell whether a step did well enough beside the paper's, whose length may be a guess."""
        step = self.search.step
        if math.isnan(step):
            # The rule accepts every step up to a third of the inverse of the curvature.
            step = 1 / (3 * self.memory.stiffness) if self.memory.count else 0.0
        length = old.residual_norm if old.residual_norm < math.inf else 0.0
        shortfall = SLIGHT * step * length * length / 2 - (old.F - new.F)
        return shortfall <= self.problem.noise(new)

    def _iterate(self, proposal: Proposal, model: Any) -> Iterate:
        v, y, step, d, _ = proposal
        metric = model.metric
        return Iterate(Point(y), v, step, math.nan, norm(d), norm(y), math.inf, d, None, metric)

    def step(self, current: Iterate, residual: Array) -> Iterate | None:
        """Give a step that lowers F enough, if the pairs lead to one."""
        return self.search_along(self.model, current, residual, _TOO_SHORT)

    def search_along(
        self, model: Any, current: Iterate, residual: Array, too_short: float
    ) -> Iterate | None:
        """Scale a model's curvature by ``1 / t`` until its minimizer is a good step."""
        f, found = self.problem.f, None
        g = f.gradient(current.point)
        # The longest good step so far, and the shortest bad one: their t, and their lengths.
        t, low, high, shorter, longer = 1.0, 0.0, math.inf, 0.0, math.inf
        cut, boost = CUT, _BOOST
        for _ in range(int(self.options.maxls)):
            proposal = model.solve(current, g, residual, t)
            if proposal is None or not -math.inf < proposal.slope < 0:
                break
            trial, y, slope = self._iterate(proposal, model), proposal.y, proposal.slope
            if trial.distance <= f.space.eps * trial.x_norm and not (y - current.point.x).any():
                break
            if t == 1 and trial.distance > _LEAP * self._longest > 0:
                t = _LEAP * self._longest / trial.distance
                continue
            if _LONGER * shorter < trial.distance < _SHORTER * longer:
                trial, good, ratio = self._judge(trial, current, slope)
            elif found:
                break
            else:
                # A constraint holds the step where it was, so t is much too large.
                good, ratio = False, 0.0
            if good and (ratio < too_short or high < math.inf) and not self._smooth_at(trial):
                good, ratio = False, CUT
            if good and not (found and found.F + self.problem.noise(found) < trial.F):
                found, low, shorter = trial, t, trial.distance
                if t < _WILD and ratio >= _TOO_SHORT:
                    # Values refused far longer steps. Can they not see this one at all?
                    self.search.conflicts += -slope <= RESOLUTION * self.problem.noise(current)
                if ratio < too_short or high < math.inf:
                    break
                t, boost = t * min(ratio, boost), 2 * boost
            else:
                high, longer = t, trial.distance
                if high < _TOO_SHORT * low:
                    break
                t = math.sqrt(low * high) if found else t * min(max(ratio, cut), 0.5)
                cut *= CUT
        if model is self.model:
            self._wild = 0 < low < _WILD
            self.memory.learn(too_long=low < 1 <= self.memory.count)
        return found if found and self._smooth_at(found) else None

    def _smooth_at(self, trial: Iterate) -> bool:
        """Tell whether the gradient is finite. If ever it is not, no kind of step may skip that."""
        finite = is_finite(self.problem.f.gradient(trial.point))
        self.search.rule.edges |= not finite
        return finite

    def _judge(self, trial: Iterate, current: Iterate, slope: float) -> tuple[Iterate, bool, float]:
        """Rate a trial; tell if F has fallen enough, and how a parabola would scale the move."""
        problem, f, d = self.problem, self.problem.f, trial.move
        assert d is not None
        if not usable(there := f.value(trial.point)):
            return trial, False, CUT
        trial = problem.rate(trial, current)
        value, g = f.value(current.point), f.gradient(current.point)
        smooth = problem.h.absent and current.residual is not None
        if resolves(f, -slope, value, current.residual_norm if smooth else norm(g), trial):
            share = _EARNED if trial.distance > self._longest else SUFFICIENT
            good = share * slope >= trial.F - current.F
            bend = 2 * (there - value - (slope if smooth else float(g.dot(d))))
        elif f.random and trial.distance > IN_NOISE * max(current.x_norm, 1.0):
            return trial, False, CUT
        elif f.limits(trial.point, current.point, slope):
            # Such a gradient cannot tell either. The driver refines it after so short a move.
            return trial, current.F + problem.noise(current) >= trial.F, 1.0
        else:
            # Rounding hides the fall, so the trapezoid rule on the gradients measures it.
            bend = f.curvature(current.point, trial.point, d)
            good = bend <= 2 * (SUFFICIENT - 1) * slope
            good = good and not problem.rose_beyond_noise(trial, current)
        return trial, good, -slope / bend if bend > 0 else math.inf
