"""The restoration phase: minimizes the squared violation within the limits and the domain of f.

It takes over where no step can be taken, and it alone concludes that no point is feasible. Its
model is Gauss and Newton's, plus what BFGS learns of the rows' curvature. See section 3.3 of
Wächter and Biegler.
"""

import copy
import math
from collections.abc import Generator

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import EPS, clip, is_finite, max_norm
from zols._derivatives.quasi_newton import BFGS, DenseBFGS, LimitedBFGS
from zols._interior.algebra import DENSE
from zols._interior.form import Program
from zols._interior.hessians import PAIRS
from zols._interior.kkt import Rows
from zols._interior.model import Dual, Model
from zols._interior.planner import Planner
from zols._interior.qp import NEAR, solve_model
from zols._interior.state import Phase, State
from zols._interior.units import DOUBT
from zols._optimality.certificate import Accuracy
from zols._optimality.lagrangian import check_derivatives
from zols._problem.coupled import PrimalDual, Sample

# A step is cut by this factor until it lowers the violation.
_CUT = 4.0
# A stationary violation may be a saddle, so it is left by this share of the size of x.
_NUDGE = 0.1


def steps(planner: Planner, state: State) -> Generator[State, None, Sample]:
    """Lower the violation, and return the point to go on from; or end the run."""
    problem, w, first = planner.problem, state.model.w, state.sample

    def holds(sample: Sample) -> bool:
        return problem.feasible(sample, Accuracy.ADMITTED.violation)

    sample, least = yield from _descend(planner, first, w)
    if not (holds(sample) or problem.stack.linear):
        near = problem.nudged(sample, _NUDGE)
        if is_finite(near.c) and math.isfinite(near.f):
            sample, least = yield from _descend(planner, near, w)
    strayed = max_norm((sample.x - problem.start.x) / problem.unit) > DOUBT
    if not holds(sample) and strayed and first is not problem.start:
        # Far out, rounding can make any violation seem least.
        problem.refine(problem.start)
        sample, least = yield from _descend(planner, problem.start, 0 * w)
    if holds(sample):
        return sample
    check_derivatives(problem, sample)
    if problem.lowest:
        return problem.lowest.sample
    if least:
        raise problem.end(PrimalDual(sample, 0 * sample.c, 0 * sample.x), Ending.INFEASIBLE)
    if sample is first:
        raise Stop(Ending.DIFFERENCES if problem.differenced else Ending.PRECISION)
    return sample


def _descend(
    planner: Planner, sample: Sample, w: Array
) -> Generator[State, None, tuple[Sample, bool]]:
    """Give points of ever smaller violation. Return the last, and whether the slopes show it least."""
    violation, problem = _Violation(planner, sample, w), planner.problem
    # BFGS may be too stiff, so a promise of nothing must stand when it is made far softer.
    idle, most_idle = 0, 0 if problem.stack.linear else 2
    while not problem.feasible(violation.sample):
        problem.f.budget.check_time()
        model = violation.model()
        if (step := solve_model(model, model.room <= 0, violation.multipliers)) is None:
            break
        value, promise = violation.value, violation.promise(step.d)
        idle = idle + 1 if promise <= NEAR * value else 0
        if idle > most_idle:
            return violation.sample, True
        violation.curvature.scale(_CUT ** (-2.0 * idle))
        if violation.advance(step.d, step.y, promise):
            dual = Dual(0 * step.y, 0 * step.z, model.room)
            yield State(Phase.RESTORATION, violation.sample, model, dual)
        elif not idle:
            return violation.sample, promise <= math.sqrt(NEAR) * value
    return violation.sample, False


class _Violation:
    """Half the sum of the squared rows, each as a distance in x, at the present point."""

    def __init__(self, planner: Planner, sample: Sample, w: Array) -> None:
        p = self.program = planner.program
        self._relaxed, self._soft = _relaxed(p), ~p.firm
        self._unit, w = planner.units.at(w[: p.columns]), p.lifted(sample, w)
        lengths = p.jacobian(sample).lengths(self._unit)
        # A slope can vanish where its row is least.
        self._floor = np.where(lengths > 0, lengths / 100, np.abs(p.residual(sample, w)) + EPS)
        self._move_to(sample, w)
        self._damping = EPS**0.75 if p.problem.stack.linear else min(self.value, 1) / p.n
        self._restart(self._damping / self._unit[: p.n] ** 2)

    def _move_to(self, sample: Sample, w: Array) -> None:
        self.sample, self._w = sample, w
        self._c, self._J = self.program.residual(sample, w), self.program.jacobian(sample)
        self._weights = np.maximum(self._J.lengths(self._unit), self._floor) ** -2.0
        self.multipliers = self._weights * self._c
        self.value = float(self.multipliers @ self._c) / 2

    def _restart(self, diagonal: Array) -> None:
        dense = self.program.m + self.program.columns <= DENSE
        self.curvature: BFGS = (
            DenseBFGS(np.diag(diagonal), True) if dense else LimitedBFGS(diagonal, PAIRS)
        )

    def model(self) -> Model:
        """Give its model, in which each row that may be violated has a slack that costs its square."""
        p, relaxed, J, soft, c = self.program, self._relaxed, self._J, self._soft, self._c
        spare = np.concatenate([self._unit**-2.0, self._weights[J.row]])
        relaxed.curvature = np.append((p.cost > 0) * self._damping * spare, self._weights[soft])
        system = p.algebra.system(self.curvature.H, Rows(J.matrix, relaxed.row, relaxed.sign))
        g = np.append(np.zeros(p.size), -self.multipliers[soft])
        return Model(relaxed, system, np.append(self._w, -c[soft]), g, c * ~soft, self._unit)

    def promise(self, d: Array) -> float:
        """Give the fall that the linearized rows promise for a step of the model."""
        left = d[self.program.size :] - self._c[self._soft]
        return self.value - float(self._weights[self._soft] @ left**2) / 2

    def advance(self, d: Array, y: Array, promise: float) -> bool:
        """Move along a step if some share of it lowers the violation, and learn from that."""
        p, before, value, length = self.program, self.sample, self.value, 1.0
        problem, stack = p.problem, p.problem.stack
        while length * promise > EPS**0.75 * value:
            w = clip(self._w + length * d[: p.size], p.lower, p.upper)
            new = problem.at(w[: p.n])
            w = p.lifted(new, w)
            if value - self._weights @ p.residual(new, w) ** 2 / 2 > NEAR * length * promise:
                if math.isfinite(new.f) and is_finite(new.curved_gradient(np.ones(stack.size))):
                    break
                # Zero is so often the edge of a domain that moves now count relative to x.
                sizes = np.maximum(np.abs(before.x), EPS * self._unit[: p.n])
                self._restart(min(value, 1) / p.n / sizes**2)
            length /= _CUT
        else:
            return False
        self._move_to(new, w)
        if not stack.linear:
            y = p.of_terms(y)
            self.curvature.update(new.x - before.x, stack.pull(new.J, y) - stack.pull(before.J, y))
            # The rows' curvature counts in proportion to their violation.
            self.curvature.scale(min(self.value / value, 1.0) ** 0.5)
        elif length == 1:
            self.curvature.scale(1 / _CUT)
        return True


def _relaxed(program: Program) -> Program:
    """Give the program with one more slack, which is free, in each row that may be violated."""
    other, rows = copy.copy(program), np.flatnonzero(~program.firm)
    other.row = np.append(program.row, rows)
    other.sign = np.append(program.sign, np.ones(rows.size))
    other.fixed = np.append(program.fixed, np.zeros(rows.size, bool))
    other.size = other.fixed.size
    return other
