"""The restoration phase: minimizes the squared violation within the limits and the domain of f.

It takes over where no step can be taken, and it alone concludes that no point is feasible. Its
steps are Levenberg and Marquardt's. Where those gain little, the rows' curvature is added: the
hybrid method of Fletcher and Xu.
"""

import copy
from collections.abc import Generator

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import EPS, clip, max_norm
from zols._derivatives.curvature import Hessian
from zols._derivatives.noise import direction
from zols._functions.magnitudes import LONG_PROBE
from zols._interior.form import Program
from zols._interior.model import NEAR, Dual, Model
from zols._interior.planner import DAMPING_FACTOR, Planner
from zols._interior.qp import solve_model
from zols._interior.state import Phase, State
from zols._interior.units import DOUBT
from zols._optimality import lagrangian
from zols._optimality.certificate import Accuracy
from zols._problem.coupled import PrimalDual, Sample

# A step has gained little if it leaves this share of the violation.
_SLOW = 0.8


def steps(planner: Planner, state: State) -> Generator[State, None, Sample]:
    """Lower the violation, and return the point to go on from; or end the run, if there is none."""
    problem, w = planner.problem, state.model.w
    end = yield from _descend(planner, state.sample, w)
    if not end.holds and problem.distance(end.sample) > DOUBT:
        # Far out, rounding can make any violation seem least.
        problem.refine(problem.start)
        end = yield from _descend(planner, problem.start, 0 * w)
    if not (end.holds or problem.stack.linear):
        x = end.sample.x
        lengths = min(end.sample.infeasibility, LONG_PROBE) * planner.units.at(x)
        if (near := problem.at(x + direction(problem.space, x, lengths))).is_defined:
            # The errors of differences can make a violation seem stationary too.
            problem.refine_terms(near)
            end = yield from _descend(planner, near, w)
    if end.holds:
        return end.sample
    lagrangian.check_derivatives(problem, end.sample)
    if problem.lowest:
        return problem.lowest.sample
    if end.hindered:
        raise Stop(Ending.PRECISION)
    raise problem.end(PrimalDual(end.sample, 0 * end.sample.c, 0 * end.sample.x), Ending.INFEASIBLE)


def _descend(planner: Planner, sample: Sample, w: Array) -> Generator[State, None, "_Violation"]:
    problem, violation = planner.problem, _Violation(planner, sample, w)
    while not problem.feasible(violation.sample):
        problem.f.budget.check_time()
        model = violation.model()
        step = solve_model(model, model.room <= 0, violation.multipliers, violation.value)
        if step is None:
            violation.hindered = True
            break
        promise = -float(step.d @ (model.g + model.bend(step.d) / 2))
        # A row can be all but flat for a while. So a long step is worth any gain that shows.
        short = max_norm((step.d / model.unit)[: model.J.n]) <= 1
        if not promise > (NEAR if short else EPS**0.75) * violation.value:
            break
        if violation.advance(step.d, promise):
            dual = Dual(0 * step.y, 0 * step.z, model.room)
            yield State(Phase.RESTORATION, violation.sample, model, dual)
    return violation


class _Violation:
    """Half the sum of the squared rows, each as a distance in x, at the present point."""

    def __init__(self, planner: Planner, sample: Sample, w: Array) -> None:
        p = self.program = planner.program
        self._relaxed, self._soft = _relaxed(p), ~p.firm
        w, c = p.lifted(sample, w)
        self._unit = planner.units.at(w[: p.columns])
        lengths = p.jacobian(sample).lengths(self._unit)
        # A slope can vanish where its row is least.
        self._floor = np.where(lengths > 0, lengths / 100, np.abs(c) + EPS)
        self._move_to(sample, w)
        self._H = Hessian.of(np.zeros(p.n), True)
        # The damping is a multiple of the inverse squares of these sizes.
        self._damping = EPS**0.75 if p.problem.stack.linear else min(self.value, 1) / p.n
        self._sizes = self._unit[: p.n]
        self._curvature = planner.hessians.of_rows(sample, self._damping / self._sizes**2)
        # Whether the steps end for another reason than the slopes: the edge of f's domain, or a
        # model that cannot be solved.
        self.hindered = False

    @property
    def holds(self) -> bool:
        """Whether the point is feasible."""
        return self.program.problem.feasible(self.sample, Accuracy.ADMITTED.violation)

    def _move_to(self, sample: Sample, w: Array) -> None:
        self.sample, self._w = sample, w
        self._c, self._J = self.program.residual(sample, w), self.program.jacobian(sample)
        self._weights = np.maximum(self._J.lengths(self._unit), self._floor) ** -2.0
        self.multipliers = self._weights * self._c
        self.value = float(self.multipliers @ self._c) / 2

    def model(self) -> Model:
        """Give its model. Each row that may be violated has a slack, which costs its square."""
        p, relaxed, J, soft, c = self.program, self._relaxed, self._J, self._soft, self._c
        metric = (p.cost > 0) * np.concatenate([self._unit**-2.0, self._weights[J.row]])
        metric[: p.n] = self._sizes**-2.0
        relaxed.curvature = np.append(self._damping * metric, self._weights[soft])
        system = p.algebra.system(self._H, p.algebra.rows(J.matrix, relaxed.row, relaxed.sign))
        g = np.append(np.zeros(p.size), -self.multipliers[soft])
        return Model(relaxed, system, np.append(self._w, -c[soft]), g, c * ~soft, self._unit)

    def advance(self, d: Array, promise: float) -> bool:
        """Take a step if it lowers the violation and keeps to f's domain, and adapt the model."""
        p, before = self.program, self.value
        w = clip(self._w + d[: p.size], p.lower, p.upper)
        new = p.problem.at(w[: p.n])
        w, c = p.lifted(new, w)
        after = self._weights @ c**2 / 2
        lower = before - after > NEAR * promise
        if lower and new.is_defined:
            J, s = self._J, new.x - self.sample.x
            self._move_to(new, w)
            # The damping keeps its proportion to the rows, which are weighed anew at each point.
            self._damping *= (self.value / after if after else 1) / DAMPING_FACTOR
            change = (self._J.pull(self.multipliers) - J.pull(self.multipliers))[: p.n]
            self._curvature.update(s, change)
            self._H = self._hessian() if after > _SLOW * before else Hessian.of(0 * s, True)
            return True
        self.hindered = bool(lower)
        if self.hindered:
            # Zero is so often the edge of a domain that moves now count relative to x.
            self._sizes = np.maximum(np.abs(self.sample.x), EPS * self._unit[: p.n])
        # The next step is shorter, however slight the damping was.
        least = promise / np.sum((d[: p.n] / self._sizes) ** 2) / 100
        self._damping = DAMPING_FACTOR * max(self._damping, least)
        return False

    def _hessian(self) -> Hessian:
        p = self.program
        rows = lagrangian.Rows(self.sample, p.of_terms(self.multipliers) * p.problem.stack.curved)
        return self._curvature.at(rows, rows.point_at(self.sample), self._unit[: p.n])


def _relaxed(program: Program) -> Program:
    """Give the program with one more slack, which is free, in each row that may be violated."""
    other, rows = copy.copy(program), np.flatnonzero(~program.firm)
    other.row = np.append(program.row, rows)
    other.sign = np.append(program.sign, np.ones(rows.size))
    other.fixed = np.append(program.fixed, np.zeros(rows.size, bool))
    other.movable = 1.0 - other.fixed
    other.size = other.fixed.size
    return other
