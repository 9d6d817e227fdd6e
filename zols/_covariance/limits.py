"""The constraints at x: their linearization, and the curvature that they add to the Lagrangian."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from zols._base.budget import Budget
from zols._base.types import Array
from zols._covariance.coordinates import Known, assembled
from zols._covariance.face import Linearized
from zols._covariance.probes import Sampled
from zols._covariance.smooth import symmetric
from zols._derivatives.jacobian import DifferencedJacobian
from zols._functions.constraint import Constraint, ConstraintFunction
from zols._functions.hessian import HessianFunction
from zols._functions.space import Space
from zols._problem.penalty import Penalty
from zols.prox import Box

# The search for a step begins at this share of a variable's unit, and goes up to the whole.
_FIRST_STEP = 1 / 256
# It seeks an error of this many roundings of f's curvature: a linear function soon gives that.
_ROUNDINGS = 1e3


class Limits:
    """The rows of all constraints, one below the other."""

    def __init__(self, constraints: Sequence[Constraint], space: Space, budget: Budget) -> None:
        self.space, self.budget = space, budget
        self._functions: list[tuple[ConstraintFunction, slice]] = []
        self._sized: list[Constraint] = []
        self._values, self._blocks, self.size = list[Array](), list[Any](), 0
        for each in constraints:
            self._add(each)

    def _add(self, given: Constraint) -> None:
        x = self.space.start
        if given.fun is None:
            c, J = given.matrix @ x, given.matrix
        else:
            function = ConstraintFunction(given, copy.copy(self.space), self.budget)
            given, c = function.given, function.first
            if callable(given.jac):
                J = function.jacobian(x)
            else:
                differences = DifferencedJacobian(function.values_at, given, self.space)
                differences.refine(x, c, function.eps)
                J = differences.at(x, c, function.eps)
            J = J @ np.eye(x.size) if isinstance(J, LinearOperator) else J
            self._functions.append((function, slice(self.size, self.size + c.size)))
        J = sparse.csr_array(J)
        if not (np.isfinite(c).all() and np.isfinite(J.data).all()):
            raise ValueError(f"{given.name} and its Jacobian must be finite at x")
        self._sized.append(given)
        self._values.append(c)
        self._blocks.append(J)
        self.size += c.size

    def term(self, scale: Array) -> Linearized:
        """Give the constraints as one term, whose g is a box."""
        sides = zip(*((each.lower, each.upper) for each in self._sized), strict=True)
        box = Penalty(Box(*map(np.concatenate, sides)), Space(np.zeros(self.size)), self.budget)
        return Linearized(box, np.concatenate(self._values), sparse.vstack(self._blocks), scale)

    def curvature(self, y: Array, index: Array, scale: Array) -> Known:
        """Give the Hessian of ``y @ c(x)``, at least in the coordinates of ``index``."""
        matrix, error = np.zeros((scale.size,) * 2), np.zeros(scale.size)
        groups: dict[bool, list[tuple[ConstraintFunction, Array]]] = {}
        for function, rows in self._functions:
            hessian = function.given.hessian
            if not y[rows].any():
                continue
            if hessian and hessian.stated:
                stated = HessianFunction(hessian, self.space, self.budget)
                matrix += symmetric(stated, self.space.start, y[rows])
            else:
                groups.setdefault(callable(function.given.jac), []).append((function, y[rows]))
        sizes = np.abs(np.concatenate(self._values)) + abs(sparse.vstack(self._blocks)) @ np.abs(
            self.space.start
        )
        for has_jac, group in groups.items():
            known = self._measured(group, has_jac, float(np.abs(y) @ sizes), index, scale)
            matrix, error = matrix + known.matrix, error + known.error
        return Known(matrix, error)

    def _measured(
        self,
        group: list[tuple[ConstraintFunction, Array]],
        has_jac: bool,
        size: float,
        index: Array,
        scale: Array,
    ) -> Known:
        def value(x: Array) -> float:
            return float(sum(y @ each.values(x) for each, y in group))

        def gradient(x: Array) -> Array:
            return np.sum([each.jacobian(x).T @ y for each, y in group], axis=0)

        eps = max(each.eps for each, _ in group)
        c = Sampled(value, gradient if has_jac else None, self.space, eps * size, eps)
        steps = _FIRST_STEP * np.diag(scale)[index]
        probes = [c.fit(step, _ROUNDINGS * eps, _FIRST_STEP**2, 1 / _FIRST_STEP) for step in steps]
        return assembled(c, probes, index, scale)
