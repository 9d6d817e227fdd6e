"""Steps that know the curvature of the terms: sequential quadratic programming.

Each step solves a model of the whole problem, which also gives the next multipliers. A search
on the augmented Lagrangian, in x and the multipliers together, decides how much of it to take.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, max_norm, norm
from zols._outer.lagrangian.curvature import Hessian, can_factor
from zols._outer.lagrangian.diagnosis import check_bounded, check_derivatives
from zols._outer.lagrangian.problem import ROUNDINGS, Candidate, Coupled, Envelope, Sample
from zols._outer.lagrangian.subproblem import Step, Subproblem
from zols._outer.lagrangian.terms import Coupling

# The fall that the model promises, as a share of the scale of F: where its curvature is
# measured, where a run ends, and where it ends if it can do no better.
_NEAR, _SOLVED, _STALLED = 1e-9, 1e-14, 1e-8
# The share of the promised fall that a step must deliver.
_SUFFICIENT = 1e-4
# The share of its curvature that B keeps along a step (Powell's), and along a probe.
_DAMPED, _PROBED = 0.2, 1e-6
_PROBES = 10
_SHORTEST = 1e-10
# So many steps without halving the error end the attempt.
_PATIENCE = 100


def applies(problem: Coupled) -> bool:
    """Tell whether every prox has a Jacobian, and the terms' curvature can be factored."""
    h, sample = problem.h, problem.start
    terms = [(term, sample.c[rows]) for term, rows in problem.stack.blocks]
    if problem.space.complex or not (h.convex and h.trusted):
        return False
    if h.term is not None:
        terms.append((Coupling(h.term, h.shape, None), sample.x))
    known = all(term.prox_jacobian(v, term.prox(v, 1.0), 1.0) is not None for term, v in terms)
    return known and can_factor(sample.J, sample.x.size)


class Newton:
    """Iterates until it ends the run, or gets stuck."""

    def __init__(
        self, problem: Coupled, options: Options, report: Callable[[Candidate, float], None]
    ) -> None:
        self.problem, self.options, self.report = problem, options, report
        self.stack, self.m = problem.stack, problem.stack.size

    def run(self, start: Candidate) -> Candidate:
        """Go on from a point. If that does not end the run, give the last point."""
        self.current, self.y, self.rho = start, start.y, np.zeros(self.m)
        self._restart()
        with suppress(np.linalg.LinAlgError):
            self._iterate()
        return self.current

    def _restart(self) -> None:
        sample, n = self.current.sample, self.current.sample.x.size
        self.reach = max_norm(sample.x) or 1.0
        diagonal = np.full(n, (norm(sample.g) or 1.0) / (norm(sample.x) or 1.0))
        if not sample.g.any():
            # Only the terms can tell the scale of each variable.
            weights = 1 / self.stack.row_squares(sample.J, np.ones(n)).clip(1e-200)
            columns = sum(
                J.column_squares(weights[r])
                for J, r in zip(sample.J, self.stack.places, strict=True)
            )
            diagonal = np.where(columns > 0, columns, 1.0) * 1e-6
        self.B = Hessian(diagonal, self.options.maxcor)
        self.model = Subproblem(self.problem, self.B)
        self.model.y[: self.m] = self.y

    def _iterate(self) -> None:
        problem, m = self.problem, self.m
        probed, landed, restarted, least, idle, failed = False, True, False, math.inf, 0, False
        while True:
            sample = self.current.sample
            self.model.linearize(sample)
            step = self.model.solve(_SOLVED / 100 * problem.scale(sample) + problem.rounding(self.current) / 100)
            if not step.solved:
                return
            u = step.y[m:] if step.y.size > m else np.zeros(sample.x.size)
            self.current = here = Candidate(sample, step.y[:m], u)
            problem.offer(here)
            check_bounded(problem, here)
            bend = float(step.d.dot(self.B.dot(step.d)))
            error = bend + self.model.stack.gap(self.model.c, step.z, step.y)
            floor = problem.rounding(here) + self._gradient_noise(sample)
            scale, noise = problem.scale(sample), ROUNDINGS * problem.f.noise(sample.f)
            idle, least = (0, error) if error < least / 2 else (idle + 1, least)
            near = error <= _NEAR * scale + floor + noise
            stalled = failed or idle > (4 if near else _PATIENCE)
            if (near or stalled) and problem.refine(sample):
                failed, idle, least = False, 0, math.inf
                continue
            if (gtol := self.options.gtol) is not None:
                done = landed and problem.meets(here, step.z[:m], gtol)
            else:
                done = landed and error <= _SOLVED * scale + floor and problem.feasible(sample)
                if stalled and error <= _STALLED * scale + floor + noise:
                    done = problem.feasible(sample, _STALLED)
                if (near or done) and not probed:
                    probed, idle, least = True, 0, math.inf
                    if self._probe(here, step):
                        failed = False
                        continue
                probed &= near or done
            if done:
                check_derivatives(problem, sample)
                raise problem.end(here, Ending.CONVERGED)
            if stalled:
                if restarted:
                    return
                restarted, failed, idle, least = True, False, 0, math.inf
                self._restart()
                continue
            problem.f.budget.check()
            new, length = self._search(sample, step, bend, floor + noise)
            failed = new is None
            if new is not None:
                landed, y = length == 1, self.y + length * (here.y - self.y)
                change = new.lagrangian_gradient(y) - sample.lagrangian_gradient(y)
                if max_norm((new.x - sample.x) / problem.size(sample)) > problem.eps**0.75:
                    self.B.update(new.x - sample.x, change, _DAMPED)
                self.current, self.y = Candidate(new, y, u), y
                problem.f.budget.nqn += 1
                self.report(self.current, length)

    def _gradient_noise(self, sample: Sample) -> float:
        """Give the fall that the model would promise from the errors of the gradient alone."""
        diagonal, eps = self.B.diagonal(), ROUNDINGS * self.problem.eps
        return float(
            eps * eps * diagonal.dot(sample.x**2) + np.sum(self.problem.f.error**2 / diagonal)
        )

    def _probe(self, here: Candidate, step: Step) -> bool:
        """Measure the curvature along conjugate directions in which x is free to move.

        B may be too large in directions that no step has tried, and so hide a further fall.
        """
        problem, (sample, y, _), solve = self.problem, here, self.model.solver
        size, gradient = problem.size(sample), sample.lagrangian_gradient(y)
        length = problem.eps ** (0.25 if problem.f.differenced else 0.4)
        residual = self.B.dot(step.d)
        pairs: list[tuple[Array, Array]] = []
        first = float(residual.dot(solve(residual)))
        for _ in range(min(_PROBES, size.size)):
            p = solve(residual)
            free = float(residual.dot(p))
            # A direction that the terms hold still has next to none of its curvature from B.
            if not (free > EPS**1.5 * first and p.dot(self.B.dot(p)) > 1e-3 * free):
                break
            for s, change in pairs:
                p -= s * (change.dot(p) / change.dot(s))
            near = problem.at(sample.x + p * (length / max_norm(p / size)))
            s = near.x - sample.x
            change = near.lagrangian_gradient(y) - gradient
            if not (is_finite(change) and s.any()):
                break
            self.B.update(s, change, _PROBED)
            change = self.B.dot(s)
            pairs.append((s, change))
            residual = residual - change * (residual.dot(s) / change.dot(s))
        return bool(pairs)

    def _merit(self, sample: Sample, y: Array) -> float:
        if not is_finite(sample.c):
            return math.nan
        if sample.f == -math.inf and self.problem.feasible(sample):
            raise Stop(Ending.UNBOUNDED)
        return sample.f + sample.h + Envelope(self.stack, y, self.rho).at(sample.c).value

    def _slope(self, sample: Sample, step: Step, bend: float) -> float:
        """Raise the penalties until the step leads downhill, and give a bound on its slope."""
        stack, m, y, unit = self.stack, self.m, self.y, self.model.unit[: self.m]
        z, after, Jd = step.z[:m], step.y[:m], stack.dot(sample.J, step.d)
        fixed = sample.g.dot(step.d) + self.problem.at(sample.x + step.d).h - sample.h
        fixed += stack.value(z)
        kept, stiffness = self.rho / 2, 1e-2
        for _ in range(30):
            self.rho = np.maximum(kept, stiffness * unit)
            now = Envelope(stack, y, self.rho).at(sample.c)
            slope = fixed - stack.value(now.z) + now.y.dot(Jd - z + now.z) + (after - y).dot(sample.c - now.z)
            if slope <= -bend / 2 + self._noise:
                break
            stiffness *= 4
        return min(float(slope), -bend / 2)

    def _search(
        self, sample: Sample, step: Step, bend: float, noise: float
    ) -> tuple[Sample | None, float]:
        """Find a share of the step that lowers the augmented Lagrangian."""
        problem, d, dy = self.problem, step.d, step.y[: self.m] - self.y
        self._noise = noise
        slope, before = self._slope(sample, step, bend), self._merit(sample, self.y)
        length = min(1.0, 2 * max(self.reach, max_norm(sample.x)) / (max_norm(d) or 1.0))
        length = 1.0 if self.stack.linear and not sample.g.any() else length
        end = step.z[self.m :] if step.z.size > self.m else sample.x + d
        while length > _SHORTEST or length * max_norm(d) > 1e-6 * self.reach:
            new = problem.at(end if length == 1 else sample.x + length * d)
            if np.array_equal(new.x, sample.x):
                return (sample, length) if length == 1 and dy.any() else (None, length)
            rise = self._merit(new, self.y + length * dy) - before
            if -math.inf < rise <= _SUFFICIENT * length * slope + noise and is_finite(
                new.lagrangian_gradient(dy)
            ):
                self.reach = max(self.reach, 2 * length * max_norm(d))
                return new, length
            # The minimum of the parabola through what is known, within limits.
            share = -slope * length / (2 * (rise - slope * length))
            length *= min(max(share, 0.1), 0.5) if math.isfinite(share) else 0.1
        return None, length
