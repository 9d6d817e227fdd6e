"""The quasi-Newton step: minimize ``<g, d> + <d, B d> / (2 t) + h(x + d)`` over d.

B is ``theta`` times the identity plus a term of rank 2m, so everything reduces to 2m unknowns.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from zols._base.types import Array
from zols._engines.jacobians import apply, estimate_jacobian
from zols._engines.memory import Memory
from zols._functions.magnitudes import FEW_ROUNDS
from zols._problem.problem import Iterate, Penalty
from zols.prox._interface import Jacobian

# The squared error of a solution, in the norm of B, may be this share of its squared length.
_INEXACT = 0.2
# Newton's method converges within a few steps or cycles. All stages together may take so many.
_ALL_NEWTON_STEPS = 40
# The stages may leave this share of the gradient out: the step is then good enough.
_LEFT_OUT = 0.25
# This many columns of the pairs are copied at a time, which bounds the memory that it takes.
_CHUNK = 4096


class Proposal(NamedTuple):
    """The point ``y = prox(v, step) = x + d``."""

    v: Array
    y: Array
    step: float
    d: Array
    # The fall in F that the model's linear part promises, as a negative number.
    slope: float


class Smooth:
    """Without an h, the step is a product with the compact form of the inverse of B."""

    def __init__(self, h: Penalty, memory: Memory) -> None:
        self.h, self.memory, self.freedom = h, memory, float(h.space.size)
        # The products <y_i, y_j>, and the inverse of the triangle <s_i, y_j> with j no older.
        self._yy, self._inverse = np.zeros((2, 0, 0))

    def update(self) -> None:
        """Take in the newest pair."""
        rows, i, k = self.memory.rows, self.memory.newest, self.memory.count
        if k > len(self._yy):
            self._yy = _enlarged(self._yy, self.memory.allocated)
            self._inverse = _enlarged(self._inverse, self.memory.allocated)
        products = rows.dot(rows[2 * i + 1])
        self._yy[i, :k] = self._yy[:k, i] = products[1::2]
        inverse = self._inverse[:k, :k]
        inverse[i] = inverse[:, i] = 0
        inverse[:, i] = -inverse.dot(products[::2])
        inverse[i, i] = 1

    def solve(self, current: Iterate, g: Array, residual: Array, t: float) -> Proposal | None:
        """Minimize the model around an iterate, where ``residual`` is a subgradient of F."""
        rows, k, theta = self.memory.rows, self.memory.count, self.memory.theta
        products, inverse = rows.dot(g), self._inverse[:k, :k]
        u = inverse.dot(products[::2])
        products[::2] = (theta * u + self._yy[:k, :k].dot(u) - products[1::2]).dot(inverse)
        products[1::2] = -u
        d = products.dot(rows)
        d += g
        d *= -t / theta
        y = self.h.space.round(current.point.x + d)
        return Proposal(y, y, t / theta, d, float(g.dot(d)))


class Composite:
    """With an h, Newton's method finds the v whose prox is the solution.

    With W the rows of the memory, v has the form ``x - step * g + W.T @ beta``, and beta solves
    ``C @ beta = W @ (prox(v) - x)``, where C is the middle matrix of the compact form. The
    equation's Jacobian is ``C - W @ P @ W.T``, with P that of the prox.
    """

    def __init__(self, h: Penalty, memory: Memory) -> None:
        self.h, self.memory, self.freedom = h, memory, float(h.space.size)
        # That matrix for P = diag(_diagonal), less its term in theta. It is kept up to date,
        # as few entries of P change between steps.
        self._gram = np.zeros((0, 0))
        self._diagonal = np.ones(h.space.size)
        self._budget = 0

    def update(self) -> None:
        """Take in the newest pair."""
        rows, i = self.memory.rows, 2 * self.memory.newest
        k, s, y = len(rows), rows[i], rows[i + 1]
        if k > len(self._gram):
            self._gram = _enlarged(self._gram, 2 * self.memory.allocated)
        self._gram[i, :k] = self._gram[:k, i] = rows.dot(s - self._diagonal * s)
        self._gram[i + 1, :k] = self._gram[:k, i + 1] = -rows.dot(self._diagonal * y)

    def solve(self, current: Iterate, g: Array, residual: Array, t: float) -> Proposal | None:
        """Minimize the model around an iterate, where ``residual`` is a subgradient of F.

        x itself solves the model with ``g - residual`` in place of g. Where Newton's method
        fails to get from there to g at once, it goes by stages, each of which lowers the model.
        """
        x, step = current.point.x, t / self.memory.theta
        if not self.memory.count:
            v = self.h.space.round(x - step * g)
            y = self.h.prox(v, step)
            d = y - x
            return Proposal(v, y, step, d, -float(d.dot(d)) / step)
        v, y = current.v - x, x
        v *= step / current.step
        v += x
        found, left, share = None, 1.0, 1.0
        self._budget = _ALL_NEWTON_STEPS
        while self._budget > 0 and left > _LEFT_OUT:
            share = min(share, left)
            stage = self._newton(x, g, t, v, y, residual * (-step * share))
            if stage is None:
                share /= 4
            else:
                found, v, y, left, share = stage, stage.v, stage.y, left - share, 2 * share
        return found

    def _newton(
        self, x: Array, g: Array, t: float, v: Array, y: Array, shift: Array | None
    ) -> Proposal | None:
        """Follow a solution ``y = prox(v)`` as ``x - step * g`` moves by ``shift``."""
        rows, theta = self.memory.rows, self.memory.theta
        step, last = t / theta, math.inf
        for _ in range(FEW_ROUNDS):
            self._budget -= 1
            jacobian = self.h.jacobian(v, y, step)
            if jacobian is None:
                jacobian = estimate_jacobian(
                    self.h, v, y, step, rows, *([] if shift is None else [shift])
                )
            matrix = self._matrix(jacobian)
            jacobian = Jacobian(self._diagonal, jacobian.rows, jacobian.weights)
            if shift is not None:
                defect = rows.dot(apply(jacobian, shift))
            beta = dgesv(matrix.T, defect, 1)[2]
            if not math.isfinite(beta.dot(beta)):
                return None
            move = beta.dot(rows)
            if shift is not None:
                move, shift = np.add(move, shift, out=move), None
            miss = apply(jacobian, move)
            miss += y
            v = self.h.space.round(np.add(move, v, out=move))
            y = self.h.prox(v, step)
            np.subtract(y, miss, out=miss)
            d = y - x
            slope = float(g.dot(d) + (v - y).dot(d) / step)
            allowed, length = -_INEXACT * t * slope, float(miss.dot(miss))
            # B is at most theta plus the sum of y y', which is at most the memory's stiffness.
            if (theta + self.memory.stiffness) * length <= allowed:
                return Proposal(v, y, step, d, slope)
            defect = rows.dot(miss)
            error = theta * length + defect[1::2].dot(defect[1::2])
            if error <= allowed or error <= self.h.space.eps**2 * theta * v.dot(v):
                return Proposal(v, y, step, d, slope)
            if not error < last:
                return None
            last = error
        return None

    def _matrix(self, jacobian: Jacobian) -> Array:
        rows = self.memory.rows
        k = len(rows)
        gram = self._gram[:k, :k]
        changed = (jacobian.diagonal != self._diagonal).nonzero()[0]
        for start in range(0, changed.size, _CHUNK):
            index = changed[start : start + _CHUNK]
            columns, new = rows.take(index, 1), jacobian.diagonal[index]
            change = self._diagonal[index] - new
            gram += (columns * change).dot(columns.T)
            self._diagonal[index], self.freedom = new, self.freedom - change.sum()
        matrix = gram.copy()
        matrix.ravel()[k + 1 :: 2 * k + 2] -= self.memory.theta
        if jacobian.rows is not None:
            low = jacobian.rows @ rows.T
            matrix -= (low.T * jacobian.weights).dot(low)
        return matrix


def _enlarged(matrix: Array, size: int) -> Array:
    larger = np.zeros((size, size))
    larger[: len(matrix), : len(matrix)] = matrix
    return larger
