"""Restoration: minimizes the squared violation within the limits, and within the domain of f.

It takes over where no step can be taken, and it alone concludes that no point is feasible. Its
model is Gauss and Newton's, plus what BFGS learns of the rows' curvature.
"""

import copy
import math
from collections.abc import Generator

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite
from zols._interior.form import DENSE, Program, Rows
from zols._interior.hessians import Pairs
from zols._interior.kkt import System
from zols._interior.model import Model
from zols._interior.qp import NEAR, solve_model
from zols._problem.coupled import Sample

# A step is cut by this factor until it lowers the violation.
_CUT = 4.0


def restore(
    program: Program, sample: Sample, w: Array, unit: Array, share: float
) -> Generator[tuple[Sample, Array], None, bool | None]:
    """Give points of ever smaller violation, each row's as a distance in x.

    Return True once it has fallen to a share of the first, False where it is least, and None if no
    step lowers it although the slopes promise that.
    """
    problem, relaxed, n = program.problem, _relaxed(program), program.n
    w, soft, system, settled = program.lifted(sample, w), ~program.firm, None, 0
    c, J = program.residual(sample, w), program.jacobian(sample)
    sizes = np.sqrt(J.squares @ unit**2)
    # A slope can vanish where its row is least.
    floor = np.where(sizes > 0, sizes / 100, np.abs(c) + EPS)
    first = before = float(np.sum((c / np.maximum(sizes, floor)) ** 2)) / 2
    damping = EPS**0.75 if problem.stack.linear else min(first, 1) / n
    curvature = Pairs(damping / unit[:n] ** 2, n <= DENSE, None)
    ones = np.ones(problem.stack.size)
    while True:
        problem.f.budget.check_time()
        c, J = program.residual(sample, w), program.jacobian(sample)
        weights = np.maximum(np.sqrt(J.squares @ unit**2), floor) ** -2.0
        value = float(weights.dot(c * c)) / 2
        if value <= share**2 * first or problem.feasible(sample):
            return True
        # The rows' curvature counts in proportion to their violation.
        curvature.scale(1.0 if problem.stack.linear else min(value / before, 1.0) ** 0.5)
        spare = (program.cost[J.n :] > 0) * damping * weights[J.row]
        relaxed.curvature = np.concatenate(
            [(program.cost[: J.n] > 0) * damping / unit**2, spare, weights[soft]]
        )
        system = System(curvature.H, Rows(J.matrix, relaxed.row, relaxed.sign), system)
        g = np.append(np.zeros(w.size), -(weights * c)[soft])
        model = Model(relaxed, system, np.append(w, -c[soft]), g, c * ~soft, unit)
        if (step := solve_model(model, model.room <= 0, weights * c)) is None:
            return None
        d, left = step.d[: w.size], step.d[w.size :] - c[soft]
        promise, length, before = value - weights[soft].dot(left * left) / 2, 1.0, value
        # BFGS may be too stiff, so a promise of nothing must stand when it is made far softer.
        settled = settled + 1 if promise <= NEAR * value else 0
        if settled > (0 if problem.stack.linear else 2):
            return False
        curvature.scale(_CUT ** -(2.0 * settled))
        while length * promise > EPS**0.75 * value:
            moved = np.clip(w + length * d, program.lower, program.upper)
            new = problem.at(moved[:n])
            moved = program.lifted(new, moved)
            fall = value - weights.dot(program.residual(new, moved) ** 2) / 2
            if fall > NEAR * length * promise:
                if math.isfinite(new.f) and is_finite(new.curved_gradient(ones)):
                    break
                # Zero is so often the edge of a domain that moves now count relative to x.
                sizes = np.maximum(np.abs(sample.x), EPS * unit[:n])
                curvature = Pairs(min(value, 1) / n / sizes**2, False, None)
            length /= _CUT
        else:
            if settled:
                continue
            return False if promise <= NEAR**0.5 * value else None
        if not problem.stack.linear:
            y = program.of_terms(step.y)
            change = problem.stack.pull(new.J, y) - problem.stack.pull(sample.J, y)
            curvature.learn(new.x - sample.x, change)
        elif length == 1:
            curvature.scale(1 / _CUT)
        sample, w = new, moved
        yield sample, w


def _relaxed(program: Program) -> Program:
    """Give the program with one more slack, which is free, in each row that may be violated."""
    other, rows = copy.copy(program), np.flatnonzero(~program.firm)
    other.row = np.append(program.row, rows)
    other.sign = np.append(program.sign, np.ones(rows.size))
    other.fixed = np.append(program.fixed, np.zeros(rows.size, bool))
    other.size = other.fixed.size
    return other
