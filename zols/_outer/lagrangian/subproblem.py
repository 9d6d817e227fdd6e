"""The step: minimize ``<grad f, d> + <d, B d> / 2 + h(x + d) + g(c + J d)`` over d.

This is the method of multipliers again, now with h among the terms, and each round is solved
by Newton's method with the Jacobians of the proxes. It calls none of the user's functions.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols._base.vectors import EPS, norm
from zols._outer.lagrangian.curvature import Gram, Hessian, Solver
from zols._outer.lagrangian.problem import ROUNDINGS, Coupled, Sample
from zols._outer.lagrangian.terms import Coupling, Derivative, Stack

# The error of a step, in the units of F, may be this share of the fall that it promises.
_INEXACT = 1e-6
# The penalties, as multiples of B along each row: the first, and the most that floats allow.
_FIRST, _STIFFEST = 1e2, 1e14
# A residual that resists penalties of this many times B belongs to rows that contradict.
_CONTRADICTORY = 1e8
_GROWTH = 10.0
_ROUNDS, _NEWTON_STEPS, _SEARCH_STEPS = 60, 60, 30


class Step(NamedTuple):
    """A solution of the model. The vectors z, y and e hold the terms' rows and then those of h."""

    d: Array
    z: Array
    y: Array
    # What is left of ``c + J d - z``.
    e: Array
    # Whether the linearized constraints could be met.
    solved: bool


class Subproblem:
    """Solves one model after another, each from the multipliers of the last."""

    def __init__(self, problem: Coupled, B: Hessian) -> None:
        self.problem, self.B, self.m = problem, B, problem.stack.size
        h = problem.h
        self._own = [] if h.term is None else [Coupling(h.term, h.shape, None)]
        self.stack = Stack(problem.stack.terms + self._own, problem.f.budget)
        self.y, self._stiffness = np.zeros(self.stack.size), _FIRST
        # Solves with the last Newton matrix.
        self.solver: Solver = lambda r: r

    def linearize(self, sample: Sample) -> None:
        """Build the model at a point."""
        self.sample, self.J = sample, sample.J + [term.constant for term in self._own]
        self.c = self.extended(sample.c)
        squares = self.stack.row_squares(self.J, 1 / self.B.diagonal())
        # The penalty at which a row is as stiff as B. A row without a slope never moves.
        self.unit = 1 / np.where(squares > 1e-200, squares, 1.0)

    def extended(self, c: Array) -> Array:
        """Append the argument of h to those of the terms."""
        return np.concatenate([c, self.sample.x]) if self._own else c

    def solve(self, c: Array | None = None, frozen: tuple[Array, Array] | None = None) -> Step:
        """Solve the model, if wanted with another constant c.

        With ``frozen`` multipliers and penalties, the terms are replaced by their envelopes.
        """
        stack, m, y = self.stack, self.m, self.y.copy()
        c = self.c if c is None else c
        self._d, self._t, self._slope = np.zeros(self.sample.x.size), c, self.sample.g
        stiffness, last = max(self._stiffness / _GROWTH**2, _FIRST), math.inf
        moving = slice(m if frozen else 0, None)
        for _ in range(_ROUNDS):
            sigma = stiffness * self.unit
            if frozen:
                y[:m], sigma[:m] = frozen
            z, after, error, steps = self._minimize(y, sigma, moving)
            e, d = self._t - z, self._d
            grain = (
                ROUNDINGS * EPS * (stack.sizes(self.J, np.abs(d)) + np.abs(c) + np.abs(y / sigma))
            )
            left = np.where(np.abs(e) > grain, e, 0.0)
            left[: moving.start] = 0
            residual = float(left.dot(self.unit * left))
            promised = d.dot(self._slope - self.sample.g) + stack.gap(c, z, after)
            y = after
            slack = stack.gap(z + left, z, y) + stiffness * residual + error
            moved = (self._t - c).dot(self.unit * (self._t - c))
            solved = slack <= _INEXACT * promised and residual <= _INEXACT**3 * moved
            solved |= residual <= grain.dot(self.unit * grain * (y != 0)) * (residual > last / 4)
            stuck = residual > 0.8 * last and stiffness >= _CONTRADICTORY and self._outside(left)
            if solved or stuck:
                break
            if residual > 1e-4 * last and steps < _NEWTON_STEPS / 3:
                stiffness = min(stiffness * _GROWTH, _STIFFEST)
            last = residual
        solved = not stuck
        if solved:
            self.y[moving], self._stiffness = y[moving], stiffness
        return Step(z[m:] - self.sample.x if self._own else d, z, y, e, solved)

    def _outside(self, e: Array) -> bool:
        """Tell whether most of a residual is a distance to the domain of the terms."""
        excess = self._t - self.stack.project(self._t)
        tolerance = EPS**0.75 * self.stack.sizes(self.J, self.problem.size(self.sample))
        return norm(excess * self.unit**0.5) > norm(e * self.unit**0.5) / 2 and bool(
            (np.abs(excess) > tolerance).any()
        )

    def _minimize(self, y: Array, sigma: Array, moving: slice) -> tuple[Array, Array, float, int]:
        """Minimize the model's augmented Lagrangian. Give z, the next y, the error and a count."""
        stack, steps, shift = self.stack, 1 / sigma, y / sigma
        v = self._t + shift
        z = stack.prox(v, steps)
        for count in range(_NEWTON_STEPS):
            stack.budget.check_time()
            after = sigma * (v - z)
            gradient = self._slope + stack.pull(self.J, after)
            self.solver = self.B.solver(*self._curvature(v, z, sigma))
            p = self.solver(-gradient)
            decrement = -float(gradient.dot(p))
            if not math.isfinite(decrement):
                raise np.linalg.LinAlgError
            change = (after - y)[moving]
            rounding = (ROUNDINGS * EPS) ** 2 * (sigma * v).dot(np.where(v == z, 0, v))
            if decrement <= max(1e-4 * change.dot(steps[moving] * change), rounding) and count:
                break
            if decrement <= 1e-20 * self._d.dot(self._slope - self.sample.g):
                break
            Jp, Bp = stack.dot(self.J, p), self.B.dot(p)
            length, v, z = self._search(v, Jp, sigma, after, decrement, float(p.dot(Bp)))
            self._d, self._t = self._d + length * p, self._t + length * Jp
            self._slope = self._slope + length * Bp
        return z, sigma * (v - z), abs(decrement), count

    def _search(
        self, v: Array, Jp: Array, sigma: Array, y: Array, decrement: float, bend: float
    ) -> tuple[float, Array, Array]:
        """Find where the slope along p vanishes. It rises, and is often piecewise linear."""
        steps, pushed, first = 1 / sigma, sigma * Jp, -decrement - y.dot(Jp)
        low, high, below, above, length, side = 0.0, math.inf, -decrement, math.inf, 1.0, 0
        for _ in range(_SEARCH_STEPS):
            moved = v + length * Jp
            z = self.stack.prox(moved, steps)
            slope, found = first + length * bend + (moved - z).dot(pushed), length
            if not abs(slope) > 0.01 * decrement:
                break
            if slope < 0:
                low, below, above, side = length, slope, above / (2 if side < 0 else 1), -1
            else:
                high, above, below, side = length, slope, below / (2 if side > 0 else 1), 1
            if high == math.inf:
                length *= min(decrement / max(decrement + slope, decrement / 10), 10)
            elif high > 4 * low and (low or above > -100 * below):
                length = math.sqrt(high * max(low, high * below / (below - above)))
            else:
                length = low + (high - low) * below / (below - above)
        return found, moved, z

    def _curvature(self, v: Array, z: Array, sigma: Array) -> tuple[Array, list[Gram]]:
        """Give ``J.T @ diag(sigma) @ (I - P) @ J``, where P is the Jacobian of the prox."""
        diagonal, grams = np.zeros(self._d.size), []
        for (term, rows), J in zip(self.stack.blocks, self.J, strict=True):
            P = term.prox_jacobian(v[rows], z[rows], 1 / sigma[rows.start])
            assert P is not None
            weights = sigma[rows] * (1.0 - P.diagonal)
            if J.matrix is None:
                diagonal += weights
            elif (active := np.flatnonzero(weights)).size:
                grams.append((J.matrix[active], weights[active]))
            if P.rows is not None and P.weights is not None:
                grams.append((_chained(P.rows, J), -sigma[rows.start] * P.weights))
        return diagonal, grams


def _chained(rows: Any, J: Derivative) -> Any:
    product = rows if J.matrix is None else rows @ J.matrix
    return product.tocsr() if sparse.issparse(product) else product
