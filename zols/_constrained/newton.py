"""Steps that know the curvature of the terms: sequential quadratic programming.

Each step solves a model of the whole problem, which also gives the next multipliers. The fall
that the model promises, plus its gap, is the error by which the point is judged.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from zols._base.options import Options
from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import EPS, max_norm, norm
from zols._constrained.curvature import FULL, Hessian, can_factor
from zols._constrained.diagnosis import check_bounded, check_derivatives
from zols._constrained.merit import Merit
from zols._constrained.probes import leave_saddle, measure_hessian, probe_free_directions
from zols._constrained.problem import ROUNDINGS, Candidate, Coupled, Sample
from zols._constrained.subproblem import Step, Subproblem
from zols._constrained.terms import Coupling
from zols._problem.noise import measure_noise

# The error, as a share of the scale of F: where the curvature is measured, where a run ends, and
# where it ends if it can do no better.
_NEAR, _SOLVED, _STALLED = 1e-9, 1e-14, 1e-8
# These steps meet the constraints at a quadratic rate, so they are held to this share of x.
_HOLDS, _HOLDS_STALLED = 1e-12, 1e-9
# B is measured after this many steps, or after as many as make that a third of the gradients.
_SLOW = 20
# A minimum of 0 gives F no scale. Once steps are this short, this share of the fall so far does.
_SHORT, _OF_THE_FALL = 1e-5, 1e-20
# A run has stalled after so many steps that do not halve its error: near the end, and elsewhere.
_PATIENCE_NEAR, _PATIENCE = 4, 100
# Linearized constraints nearly clash if so many steps in a row are cut to this share.
_CRAWLING, _CRAWL = 5, 0.05
# A step cut to this share, when it promises this share of F, suggests noise in f.
_SUSPECT = 1e-3
# The share of its curvature that B keeps along a step that finds none (Powell's damping).
_DAMPED = 0.2
# Without an f, B is this share of the terms' stiffness: it only keeps the model definite.
_WITHOUT_F = 1e-4


def applies(problem: Coupled, sample: Sample, work: float) -> bool:
    """Tell whether every prox has a Jacobian, and a factorization takes this work per entry."""
    h = problem.h
    terms = [(term, sample.c[rows]) for term, rows in problem.stack.blocks]
    if problem.space.complex or not (h.convex and h.trusted):
        return False
    if h.term is not None:
        terms.append((Coupling(h.term, h.shape, None), sample.x))
    return can_factor(sample.J, sample.x.size, work) and all(
        term.prox_jacobian(v, term.prox(v, 1.0), 1.0) is not None for term, v in terms
    )


def _interval(n: int) -> int:
    return max(_SLOW, 2 * n) if n <= FULL else 2 * _SLOW


class _Status(NamedTuple):
    """How far a point is from a solution."""

    error: float
    # The change in F that rounding and noise can explain.
    noise: float
    # Whether the error is negligible, and whether the promised fall alone is.
    negligible: bool
    stationary: bool
    near: bool
    stalled: bool


class Newton:
    """Iterates until it ends the run, or gets stuck."""

    def __init__(
        self,
        problem: Coupled,
        options: Options,
        start: Candidate,
        softest: float,
        report: Callable[[Candidate], None],
    ) -> None:
        self.problem, self.options, self.here, self.report = problem, options, start, report
        self.merit = Merit(problem, start, softest)
        # Whether B has been measured around here, and whether x is a prox point of h. The start is
        # only a projection, whose rounding may have spread over the zeros.
        self._probed, self._landed = False, problem.h.exact
        self._noise_is_known = self._escaped = self._refined = False
        # The diagonal of B before the probes.
        self._unprobed: Array | None = None
        self._steps, self._measure_at = 0, _interval(start.sample.x.size)

    def run(self) -> Candidate:
        """Give the last point, unless the run ends. A stall is first tried with a fresh B."""
        with suppress(np.linalg.LinAlgError):
            stalls = 0
            while stalls < 2 + self._escaped and self._iterate():
                stalls += 1
        return self.here

    def _iterate(self) -> bool:
        """Take steps; tell whether a fresh B could help, as it cannot where constraints clash."""
        problem, m = self.problem, self.problem.stack.size
        self.B = Hessian(self._first_diagonal(self.here.sample), self.options.maxcor)
        self.model = Subproblem(problem, self.B, self.merit.y)
        self._forgive()
        crawled = 0
        while crawled < _CRAWLING:
            sample = self.here.sample
            self.model.linearize(sample)
            step = self.model.solve(_SOLVED * problem.scale(sample) + self._model_rounding())
            if step is None:
                break
            u = step.y[m:] if step.y.size > m else np.zeros(sample.x.size)
            self.here = Candidate(sample, step.y[:m], u)
            self._landed |= np.array_equal(problem.space.round(step.z[m:]), sample.x)
            problem.offer(self.here)
            check_bounded(problem, self.here)
            status = self._assess(step)
            if self._learn_more(step, status):
                self._forgive()
                continue
            if self._is_solved(step, status):
                if self._escape(status.noise):
                    return True
                check_derivatives(problem, sample)
                raise problem.end(self.here, Ending.CONVERGED)
            if status.stalled:
                return True
            problem.f.budget.check()
            self._advance(step, status)
            short = self.merit.cut < _CRAWL and not problem.nearly_feasible(sample)
            crawled = crawled + 1 if short else 0
        return False

    def _forgive(self) -> None:
        self._least, self._idle = math.inf, 0.0

    def _assess(self, step: Step) -> _Status:
        problem, sample = self.problem, self.here.sample
        rounding, scale = problem.rounding(self.here), problem.scale(sample)
        error, floor = step.bend + max(step.gap - rounding, 0), self._floor(step)
        self._idle += 1
        if error < self._least / 2:
            self._least, self._idle = error, 0
        noise = floor + rounding + ROUNDINGS * problem.f.noise(sample.f)
        near = error <= _NEAR * scale + noise
        stalled = self._idle > (_PATIENCE_NEAR if near else _PATIENCE)
        near |= stalled and error <= _STALLED * scale + noise
        least = _SOLVED * scale + floor
        return _Status(error, noise, error <= least, step.bend <= least, near, stalled)

    def _learn_more(self, step: Step, status: _Status) -> bool:
        """Refine differences or measure curvature where that is due; tell if the model changed."""
        due = status.stalled or (status.near and not self._refined)
        self._refined = status.near
        if due and not self._probed and self.problem.refine(self.here.sample):
            return True
        if not status.near or self.options.gtol is not None:
            self._probed, self._unprobed = False, None
        elif not self._probed:
            self._unprobed = self.B.diagonal().copy()
            self._probed = probe_free_directions(self.model, self.here, step)
            return self._probed
        elif self._unprobed is not None and status.stationary and not status.negligible:
            # Only feasibility is left. Noise would send x along flat directions, and spoil it.
            self.B.stiffen(self._unprobed)
            self._unprobed = None
            return True
        return False

    def _is_solved(self, step: Step, status: _Status) -> bool:
        problem, sample = self.problem, self.here.sample
        if (gtol := self.options.gtol) is not None:
            return self._landed and problem.meets(self.here, step.z[: problem.stack.size], gtol)
        if status.stalled:
            return status.near and problem.feasible(sample, _HOLDS_STALLED)
        return self._landed and status.negligible and problem.feasible(sample, _HOLDS)

    def _advance(self, step: Step, status: _Status) -> None:
        """Take as much of the step as lowers the merit function, and learn from that."""
        problem, (sample, y, u) = self.problem, self.here
        new, length = self.merit.search(sample, step, self.model.unit, status.noise)
        if length:
            s, change = new.x - sample.x, new.lagrangian_gradient(y) - sample.lagrangian_gradient(y)
            self._steps += 1
            if self._steps >= self._measure_at and not status.near:
                self._measure_at += self._measure_at if s.size > FULL else _interval(s.size)
                measure_hessian(self.B, Candidate(new, y, u))
            elif max_norm(s / problem.size(sample)) > problem.eps**0.75:
                self.B.update(s, change, _DAMPED)
            self.here = Candidate(new, self.merit.y, u)
            self._landed, problem.step = length == 1, length
            self.report(self.here)
        # A short step that promised little points to errors in the derivatives, or to noise.
        suspect = length < _CRAWL and status.error < _SUSPECT * abs(sample.F)
        if suspect and problem.refine(new):
            self._forgive()
        elif suspect and length < _SUSPECT and not self._noise_is_known:
            self._noise_is_known = True
            measure_noise(problem.f, sample.point)
        elif not length:
            self._idle = math.inf

    def _first_diagonal(self, sample: Sample) -> Array:
        problem, n = self.problem, sample.x.size
        if sample.g.any():
            return np.full(n, norm(sample.g) / (norm(sample.x) or 1.0))
        # Only the terms can tell the scale of each variable.
        weights, stack = problem.row_weights(sample), problem.stack
        columns = stack.column_squares(sample.J, weights)
        stiffness = _WITHOUT_F * problem.stiffness_of_terms(sample, weights) or 1.0
        return np.where(columns > 0, columns, 1.0) * stiffness

    def _model_rounding(self) -> float:
        """Give the rounding in the model's value. It is computed in float64, whatever x's type."""
        return self.problem.rounding(self.here) * EPS / self.problem.eps

    def _floor(self, step: Step) -> float:
        """Give the error that rounding and the error of the gradient would leave at a solution."""
        problem, sample, diagonal = self.problem, self.here.sample, self.B.diagonal()
        floor = (ROUNDINGS * problem.eps) ** 2 * diagonal.dot(sample.x**2)
        floor += np.sum(problem.f.error**2 / diagonal) + self._model_rounding()
        short = max_norm(step.d / problem.size(sample)) <= _SHORT
        return float(floor + short * _OF_THE_FALL * problem.fall)

    def _escape(self, allowed: float) -> bool:
        """Move off a saddle point, once; tell whether x was one."""
        if self._escaped or self.options.gtol is not None or self.here.sample.x.size > FULL:
            return False
        if away := leave_saddle(self.model, self.here, allowed):
            self.here, self._escaped, self._landed = self.here._replace(sample=away), True, False
        return self._escaped
