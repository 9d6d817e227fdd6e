"""The face of a point under a prox: the range of the prox's Jacobian."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from zols._base.krylov import Solver
from zols._base.types import Array
from zols._base.vectors import how_many, max_norm, norm
from zols._engines.jacobians import (
    apply,
    diagonal_jacobian,
    differenced_product,
    estimate_jacobian,
)
from zols._functions.magnitudes import CERTAIN, FEW_ROUNDS, MOST_DENSE, STRONG
from zols._functions.objective import Point
from zols._optimality.face import Face, Tangent
from zols._optimality.residual import optimality, residual, with_subgradient
from zols._optimality.scaling import Scaling
from zols._problem.iterate import Iterate, starting_at
from zols._problem.problem import Problem
from zols.prox._interface import Jacobian

# Each longer step of the prox restores two digits of the subgradient.
_LONGER = 100
# From far away, a small ball looks like a corner. So the face is found at this share of the step.
_SHORTER = 1e-4

# Gives the inverse of a method's Hessian on the marked coordinates, if it has one.
Inverse = Callable[[Array], Solver | None]


class ProxFace(Face):
    """The bounds and h, at an iterate of an engine."""

    def __init__(self, problem: Problem, at: Iterate, inverse: Inverse | None = None) -> None:
        self.problem, self.at, self._inverse = problem, at, inverse

    def optimality(self, order: float) -> float:
        return optimality(self.problem, self.at, order)

    def tangent(self, scaling: Scaling) -> Tangent:
        if self.problem.h.exact:
            return _BoxTangent(self.problem, self.at, scaling, self._inverse)
        return _ProxTangent(self.problem, self.at, scaling)

    def project(self, x: Array) -> Array:
        return self.problem.h.project(x)

    def recession(self, direction: Array) -> Array:
        return self.problem.h.recession(self.at.point.x, direction)

    def value(self, x: Array, violation: float = 0.0) -> float:
        h = self.problem.h
        if not h.trusted or (inside := h.inside(x)) is None:
            return math.nan
        return self.problem.f.value(Point(inside)) + (h.value(inside) or 0.0)

    def lowest(self) -> Iterate:
        return self.problem.lowest_seen(self.at)


class _BoxTangent(Tangent):
    """At most bounds. One holds its coordinate if the gradient pushes against it."""

    def __init__(
        self, problem: Problem, at: Iterate, scaling: Scaling, inverse: Inverse | None
    ) -> None:
        self.problem, self.at, self.scaling = problem, at, scaling
        g, size = problem.f.gradient(at.point), residual(problem, at)
        free = ((size != 0) | (np.abs(g) <= problem.f.error)) & np.less(*problem.f.space.limits)
        self.residual, self.dimension = np.copysign(size, g), how_many(free)
        self._free, self._give = free.astype(float), free / scaling.diagonal
        self._inverse = inverse and inverse(free & ~scaling.flat)
        self.steers = self._inverse is not None

    def project(self, r: Array) -> Array:
        return r * self._free

    def precondition(self, r: Array) -> Array:
        return r * self._give

    def steer(self, r: Array) -> Array:
        if not self._inverse:
            return self.precondition(r)
        return self._inverse(r) + self.precondition(r) * self.scaling.flat

    def contains(self, move: Array) -> bool:
        return self.dimension == move.size or super().contains(move)

    def retract(self, x: Array) -> Iterate | None:
        return _rated(self.problem, starting_at(Point(self.problem.h.project(x))), self.at)


class _ProxTangent(Tangent):
    """Any other h. The prox is called in the units of the scaling, as far as it can follow them.

    It reveals the subgradient of h that is nearest in its own units. That passes the harmless error
    of a stiff coordinate on to soft ones, so the least-squares one is fitted on its face. If that
    is no subgradient, a multiplier has the wrong sign, and the fit is repeated on a wider face.
    """

    def __init__(self, problem: Problem, at: Iterate, scaling: Scaling) -> None:
        self.problem, self.at, f = problem, at, problem.f
        self._of_f = scaling if problem.h.separable else scaling.tied()
        self._h, unit = problem.h.rescaled(self._of_f.units())
        self._unit = np.ones(at.point.x.size) if unit is None else unit
        x, g = self._x, self._g = at.point.x / self._unit, f.gradient(at.point) * self._unit
        known = with_subgradient(problem, at)
        step = float(np.min(known.steps / self._unit**2))
        # No step need move x by more than its length.
        size, slope = max_norm(x), max_norm(g)
        stiffest = max_norm(self._of_f.diagonal * self._unit**2)
        self._longest = size / slope if size and slope else 1 / stiffest
        self._step = min(known.step, self._longest * max_norm(self._unit**2))
        first, step = self._lengthened(known.subgradient() * self._unit, step)
        u = first
        for _ in range(FEW_ROUNDS):
            self._linearize(u, _SHORTER * step)
            wanted = self._free.project(g + u) - g
            u, fitted = self._subgradient_near(wanted, step)
            if fitted == step:
                break
            u, step = self._lengthened(u, fitted)
        self._subgradient, self.residual = u, (g + u) / self._unit
        # A prox that couples the coordinates spreads the rounding of the largest slope.
        slopes = CERTAIN * f.gradient_eps * (np.abs(g) if problem.h.separable else max_norm(g))
        # What the prox has rounded away excuses nothing: it could hide a residual.
        lost = f.space.eps * np.abs(x / step + u)
        self.rounding = (slopes - lost) / self._unit
        # The face holds only as much of the residual as its multipliers were seen to cancel.
        unheld = np.abs(g + u - self._free.project(g + u)) - slopes - CERTAIN * lost
        self.gap = float((unheld.clip(0) ** 2 / self._stiffness).sum())
        # And the subgradient may belong to a point beside x.
        self.gap += abs(float((u - first).dot(self._h.prox(x + step * u, step) - x)))

    def _asked(self, u: Array, step: float) -> tuple[Array, float]:
        """Give the prox's subgradient for a guess, and its move from x beyond rounding."""
        y = self._h.prox(v := self._x + step * u, step)
        move = norm(y - self._x)
        return (v - y) / step, 0.0 if move <= STRONG * self._h.space.eps * norm(v) else move

    def _subgradient_near(self, guess: Array, step: float) -> tuple[Array, float]:
        """Give a subgradient at x, and a step that is short enough for the prox to stay there."""
        u, move = self._asked(guess, step)
        for _ in range(FEW_ROUNDS):
            if not move:
                break
            nearer, less = self._asked(guess, step / _LONGER)
            # What does not shrink with the step is the error of an iterative prox.
            if not less < move / math.sqrt(_LONGER):
                break
            u, move, step = nearer, less, step / _LONGER
        return u, step

    def _lengthened(self, u: Array, step: float) -> tuple[Array, float]:
        """Give a subgradient with all its digits, and the step that shows them.

        A short step leaves few of them in the prox's argument. Each longer one restores some.
        """
        while 0 < step < self._longest < math.inf:
            longer = min(step * _LONGER, self._longest)
            sharper, move = self._asked(u, longer)
            if move:
                break
            u, step = sharper, longer
        return u, min(step, self._longest)

    def _linearize(self, u: Array, step: float) -> None:
        """Find the face that a subgradient belongs to, and the curvature of h on it."""
        h, x = self._h, self._x
        # The subgradient may have been rounded away, so x is also pushed against its limits.
        v = x + step * u - CERTAIN * h.space.eps * np.abs(x) * np.sign(self._g + u)
        y = h.prox(v, step)
        jacobian = h.jacobian(v, y, step) or diagonal_jacobian(h, v, y, step)
        if jacobian is None and y.size <= MOST_DENSE:
            jacobian = estimate_jacobian(h, v, y, step, np.eye(y.size))
        self.curvature = _least_curvature(jacobian) / step / self._unit**2
        self.scaling = self._of_f._replace(diagonal=self._of_f.diagonal + self.curvature)
        self._stiffness = self.scaling.diagonal * self._unit**2
        self._free = self._free_directions(jacobian, partial(differenced_product, h, v, y, step))
        self.dimension = self._free.dimension

    def _free_directions(self, jacobian: Jacobian | None, differenced: Solver) -> "_Range":
        stiffness, n = self._stiffness, self._x.size
        if jacobian is None:
            return _Range(differenced, stiffness, n)
        if jacobian.rows is None:
            free = jacobian.diagonal * np.ones(n) != 0
            return _Range(partial(np.multiply, free), stiffness, how_many(free))
        movable = np.flatnonzero(
            (jacobian.diagonal != 0) | (np.ravel(abs(jacobian.rows).sum(axis=0)) != 0)
        )
        if movable.size > MOST_DENSE:
            return _Range(partial(apply, jacobian), stiffness, n)
        return _Basis(jacobian, movable, stiffness, self._h.space.eps)

    def project(self, r: Array) -> Array:
        return self._free.project(r * self._unit) / self._unit

    def precondition(self, r: Array) -> Array:
        return self._free.solve(r * self._unit) * self._unit

    def retract(self, x: Array) -> Iterate | None:
        v = x + self._step * self._subgradient / self._unit
        return _rated(self.problem, self.problem.prox_point(v, self._step, self.at), self.at)


def _rated(problem: Problem, new: Iterate, at: Iterate) -> Iterate | None:
    finite = math.isfinite(new.x_norm) and math.isfinite(problem.f.value(new.point))
    return problem.rate(new, at) if finite else None


def _least_curvature(jacobian: Jacobian | None) -> Array | float:
    """Bound ``step * c`` from below: a curvature c gives the slope ``1 / (1 + step * c)``."""
    if jacobian is None or (jacobian.weights is not None and (jacobian.weights > 0).any()):
        return 0.0
    return 1 / np.where(jacobian.diagonal > 0, np.minimum(jacobian.diagonal, 1.0), 1.0) - 1


class _Range:
    """The range of the prox's Jacobian, as far as its products show it."""

    def __init__(self, product: Solver, stiffness: Array, dimension: int) -> None:
        self._product, self._stiffness, self.dimension = product, stiffness, dimension

    def project(self, r: Array) -> Array:
        return self._product(r)

    def solve(self, r: Array) -> Array:
        return self._product(self._product(r) / self._stiffness)


class _Basis(_Range):
    """The same by a basis, on the coordinates that can move. It is orthonormal in the stiffness."""

    def __init__(self, jacobian: Jacobian, free: Array, stiffness: Array, eps: float) -> None:
        diagonal, rows, weights = jacobian
        rows = sparse.csc_array(rows)[:, free].toarray()
        values, vectors = np.linalg.eigh(np.diag(diagonal[free]) + (rows.T * weights) @ rows)
        # A differenced Jacobian has lost more than half of its digits.
        vectors = vectors[:, values > eps ** (1 / 3)]
        triangle = np.asarray(np.linalg.qr(np.sqrt(stiffness[free, None]) * vectors, mode="r"))
        self._free, self._basis = free, np.linalg.solve(triangle.T, vectors.T).T
        self._stiffness, self.dimension = stiffness, vectors.shape[1]

    def project(self, r: Array) -> Array:
        return self._stiffness * self.solve(r)

    def solve(self, r: Array) -> Array:
        move = np.zeros(r.size)
        move[self._free] = self._basis @ (r[self._free] @ self._basis)
        return move
