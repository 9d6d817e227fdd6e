"""The face of a state of the interior-point method: the null space of its active set."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from zols._base.types import Array
from zols._base.vectors import every, how_many, max_norm, some
from zols._derivatives.curvature import Hessian
from zols._functions.magnitudes import CERTAIN, FEW_ROUNDS, NEARBY
from zols._functions.objective import Objective, Point
from zols._interior.kkt import System
from zols._interior.model import FIRST_SHIFT
from zols._interior.state import State
from zols._optimality.certificate import Accuracy, Certificate
from zols._optimality.face import Face, Tangent
from zols._optimality.lagrangian import Lagrangian
from zols._optimality.scaling import Scaling
from zols._problem.coupled import Sample
from zols._problem.iterate import Iterate, starting_at

# A violation is priced at this many times its multiplier, so that none is worth its gain.
_PRICE = 2.0
# In the preconditioner, a variable's curvature is at least this share of its slope over its size.
# Without any, as in a linear program, the equations would be singular.
_LEAST_CURVATURE = 1e-3
# A limit with this share of the slope of F may hide a saddle, and so does not hold its variable.
_WEAK = 1e-6


class ActiveFace(Face):
    """The constraints and the terms at a state. F stands for the exact penalty function."""

    def __init__(self, state: State, certificate: Certificate, whole: bool) -> None:
        """The state's model may have the ``whole`` Hessian, rather than one that was learnt."""
        self.state, self.certificate, self.whole = state, certificate, whole
        self.problem, self._y = state.sample.problem, state.primal_dual.y
        curved = _bending(state.sample, self._y * self.problem.stack.curved)
        # Linear rows add no curvature, so without an active curved one the Lagrangian is f.
        self._lagrangian = Lagrangian(state.sample, curved) if some(curved) else None
        self.f: Objective = self._lagrangian or self.problem.f

    def iterate_at(self, sample: Sample) -> Iterate:
        """Give a sample as the test sees it."""
        F = sample.F + _PRICE * float(np.abs(self._y).dot(np.abs(sample.excess)))
        point = self._lagrangian.point_at(sample) if self._lagrangian else sample.point
        return starting_at(point)._replace(F=F)

    def sample(self, point: Point) -> Sample:
        """Give a point of the test as the method sees it."""
        return self._lagrangian.sample(point) if self._lagrangian else Sample(self.problem, point)

    def points(self, samples: Iterable[Sample]) -> tuple[Point, ...]:
        """Give the samples whose secants the test can use without a call."""
        if (f := self._lagrangian) is None:
            return tuple(sample.point for sample in samples)
        if self.problem.differenced:
            return ()
        points = [f.point_at(sample) for sample in samples if sample.point.g is not None]
        for point in points:
            f.gradient(point)
            f.value(point)
        return tuple(points)

    def optimality(self, order: float) -> float:
        return self.certificate.optimality(self.state.primal_dual, self.state.distances())

    def tangent(self, scaling: Scaling) -> Tangent:
        return _NullSpace(self, scaling)

    def project(self, x: Array) -> Array:
        return self.problem.h.project(x)

    def recession(self, direction: Array) -> Array:
        return self.problem.h.recession(self.state.sample.x, direction)

    def value(self, x: Array, violation: float = 0.0) -> float:
        problem = self.problem
        if (inside := problem.h.inside(x)) is None:
            return math.nan
        far = problem.at(inside)
        if not problem.nearly_feasible(far, violation):
            return math.nan
        # A ray may leave a row too slowly to seem infeasible, and fall by just what that is worth.
        # But multipliers by which x itself would owe more than the whole fall mean nothing.
        sound = self._price(self.state.sample) <= problem.fall
        return far.F + (self._price(far) if sound else 0.0)

    def _price(self, sample: Sample) -> float:
        """Give the most that the violation at a point could be worth."""
        terms = self.problem.stack.sizes(self.state.sample.J, np.abs(sample.x))
        return _PRICE * sample.infeasibility * float(np.abs(self._y).dot(terms))

    def lowest(self) -> Iterate:
        problem, here = self.problem, self.state.primal_dual
        lowest = (self.certificate.lower_point(here) or here).sample
        # The probe with the least f counts too, if it is feasible.
        probe = Sample(problem, Point(problem.f.least_x))
        probe.point.f = problem.f.least_value
        inside = every(problem.h.project(probe.x) == probe.x)
        if inside and not some(probe.excess) and probe.F < lowest.F:
            lowest = probe
        return self.iterate_at(lowest)


def _bending(sample: Sample, y: Array) -> Array:
    """Keep the multipliers of the rows that leave their tangents by so much that F would feel it.

    One that is given as a function may well be linear, and a distant one has next to no multiplier.
    """
    if not some(y):
        return y
    problem = sample.problem
    bends = problem.bends(sample, problem.nudged(sample, NEARBY))
    return y * ~(np.abs(y) * bends <= problem.f.noise(sample.f))


class _NullSpace(Tangent):
    """Solves Newton's equations, with the whole Hessian or else the measured diagonal."""

    def __init__(self, face: ActiveFace, scaling: Scaling) -> None:
        state, self.face, self.problem = face.state, face, face.problem
        self.model = model = copy.copy(state.model)
        self.program, step, n = model.program, state.step, model.program.n
        assert step is not None
        self._size, terms = state.sample.sizes, state.terms[:n]
        least = _LEAST_CURVATURE * np.where(scaling.flat, model.metric[:n], terms / self._size)
        self.scaling = scaling._replace(diagonal=np.maximum(scaling.diagonal, least))
        self.rounding = CERTAIN * self.problem.eps * terms
        if step.active is None:
            # A barrier or a cone holds nothing outright. Its curvature is in the step's factors.
            self._factors, self.residual = step.factors, state.residual[:n]
            self._held = step.factors.held
        else:
            self.residual = self._hold(step.active, step.z)
        self.exact = face.whole and model.system.shows_inertia and not model.shift
        self.dimension = self._dimension()

    def _hold(self, active: Array, z: Array) -> Array:
        """Hold the limits whose least-squares multipliers are positive, and give the residual."""
        state, model, p = self.face.state, self.model, self.program
        model.metric = np.concatenate([self.scaling.diagonal, model.metric[p.n :]])
        model.last_shift = FIRST_SHIFT
        system = model.system
        if not self.face.whole:
            system = p.algebra.system(Hessian.of(self.scaling.diagonal, True), model.J)
        residual = self._least_residual(state.residual, active, system)
        fitted = np.maximum((z + p.side * residual[p.index]) * active, 0.0)
        weak = _WEAK * (model.level + self.problem.scale(state.sample))
        firm = fitted * model.unit[p.index] > weak
        if some(firm != active):
            residual = self._least_residual(residual - p.force(fitted - z, 0.0), firm, system)
        return (residual * ~self._held)[: p.n]

    def _least_residual(self, residual: Array, limits: Array, system: System) -> Array:
        """Factor with some limits held, and fit the multipliers of the rows to a residual."""
        model, p = self.model, self.program
        self._held = (p.scatter(limits) > 0) | p.fixed
        self._factors = model.factor(np.where(self._held, np.inf, 0.0), system)
        return residual - model.J.pull(self._factors.solve(residual, np.zeros(model.J.m))[1])

    def _dimension(self) -> int:
        """Bound the number of free directions from above."""
        J, free, n = self.model.J, ~self._held, self.program.n
        active, units = J.gather(free[J.n :]) == 0, (self.model.unit * free)[: J.n]
        rank = self.program.algebra.rank(J.matrix, active, units)
        return min(how_many(free[: J.n]) - rank, how_many(free[:n]))

    def _solve(self, r: Array) -> tuple[Array, Array]:
        force = np.concatenate([r, np.zeros(self.program.size - r.size)])
        return self._factors.solve(force, np.zeros(self.model.J.m))

    def project(self, r: Array) -> Array:
        return (r - self.model.J.pull(self._solve(r)[1])[: r.size]) * ~self._held[: r.size]

    def precondition(self, r: Array) -> Array:
        return self._solve(r)[0][: r.size]

    def retract(self, x: Array) -> Iterate | None:
        problem = self.problem
        sample = self._onto_rows(problem.at(problem.h.project(x)))
        if not problem.feasible(sample, Accuracy.ADMITTED.violation):
            return None
        return self.face.iterate_at(sample) if math.isfinite(sample.F) else None

    def _onto_rows(self, sample: Sample) -> Sample:
        """Lead back to the active rows, which a move leaves if they curve or a bound cuts it."""
        problem, p, w, last = self.problem, self.program, self.model.w, math.inf
        for _ in range(FEW_ROUNDS):
            w = np.where(self._held, self.model.w, p.lifted(sample, w)[0])
            back = self._factors.solve(0 * w, -p.residual(sample, w))[0]
            if not problem.eps < (length := max_norm(back[: p.n] / self._size)) < last:
                break
            w, last = w + back, length
            sample = problem.at(problem.h.project(sample.x + back[: p.n]))
        return sample
