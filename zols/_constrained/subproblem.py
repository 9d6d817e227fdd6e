"""The step: minimize ``<grad f, d> + <d, B d> / 2 + h(x + d) + g(c + J d)`` over d.

This is the method of multipliers again, now with h among the terms, and each round is solved
by Newton's method with the Jacobians of the proxes. It calls none of the user's functions.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols._base.vectors import EPS, norm
from zols._constrained.curvature import Gram, Hessian, Solver
from zols._constrained.interior import Quadratic, estimate, find_kinks
from zols._constrained.problem import ROUNDINGS, Coupled, Sample
from zols._constrained.terms import Coupling, Derivative, Stack, inverse

# The error of a step, in the units of F, may be this share of the fall that it promises.
_INEXACT = 1e-6
# The penalties, as multiples of B along each row: the first, and the last.
_FIRST, _STIFFEST = 1e2, 1e20
# A residual that resists penalties of this many times B belongs to rows that contradict.
_CONTRADICTORY = 1e8
# Any other that resists this many times B is left by the rounding in the factorization.
_ROUNDED = 1e12
_GROWTH = 10.0
# x is at least as stiff as a spring that this share of its forces would stretch by its own size.
_SOFTEST = 1e-2
# A round that takes this many Newton steps would cost more than the interior-point method.
_SLOW = 15
_ROUNDS, _NEWTON_STEPS, _SEARCH_STEPS = 60, 60, 30


class Step(NamedTuple):
    """A solution of the model. The vectors z and y hold the terms' rows and then those of h."""

    d: Array
    z: Array
    y: Array
    # The error of x in the units of F: ``<d, B d>``, and the gap of y at x with the step's error.
    bend: float
    gap: float


class Subproblem:
    """Solves one model after another, each from the multipliers of the last."""

    def __init__(self, problem: Coupled, B: Hessian, y: Array) -> None:
        self.problem, self.B, self.m = problem, B, problem.stack.size
        h = problem.h
        self._own = [] if h.term is None else [Coupling(h.term, h.shape, None)]
        self.stack = Stack(problem.stack.terms + self._own, problem.f.budget)
        self.y, self._stiffness = np.append(y, np.zeros(self.stack.size - self.m)), _FIRST
        self._hard = np.ones(self.stack.size, bool)
        for term, rows in problem.stack.blocks:
            self._hard[rows] = term.g.is_set
        # Solves with the last Newton matrix.
        self.solver: Solver = lambda r: r

    def linearize(self, sample: Sample) -> None:
        """Build the model at a point."""
        self.sample, self.J = sample, sample.J + [term.constant for term in self._own]
        self.c = np.concatenate([sample.c, sample.x]) if self._own else sample.c
        # Where B has next to no curvature, the forces on x and its size still give it a scale.
        forces = np.sqrt(sample.g**2 + self.stack.column_squares(self.J, self.y**2))
        stiffness = self.B.diagonal() + _SOFTEST * forces / self.problem.size(sample)
        # The penalty at which a row is as stiff as x.
        self.unit = inverse(self.stack.row_squares(self.J, 1 / stiffness))

    def solve(self, allowed: float, tilt: Any = 0.0) -> Step | None:
        """Solve the model, to a share of the fall that it promises or of an error that is allowed.

        A tilt is added to the gradient. Give None if the constraints contradict each other.
        """
        stack, c, y, tolerance = self.stack, self.c, self.y, allowed / 100
        self._g = self.sample.g + tilt
        self._move_to(np.zeros(self.sample.x.size))
        stiffness = min(max(self._stiffness / _GROWTH**2, _FIRST), _CONTRADICTORY)
        last, can_estimate = math.inf, all(term.g.separable for term in stack.terms)
        unfinished = math.inf
        for _ in range(_ROUNDS):
            sigma = stiffness * self.unit
            limit = _SLOW if can_estimate else _NEWTON_STEPS
            z, after, error, steps = self._minimize(y, sigma, limit, tolerance)
            if can_estimate and steps == limit:
                can_estimate, last, y = False, math.inf, self._estimate(tolerance)
                continue
            e, d = self._t - z, self._d
            sizes = stack.sizes(self.J, np.abs(d)) + np.abs(c) + np.abs(y / sigma)
            grain, y = ROUNDINGS * EPS * sizes, after
            left = np.where(np.abs(e) > grain, e, 0.0)
            residual = float(left.dot(self.unit * left))
            promised = d.dot(self._slope - self._g) + stack.gap(c, z, y)
            slack = stack.gap(z + left, z, y) + stiffness * residual + error
            # A constraint must hold closely even where it hardly matters to F.
            held, moved = left * self._hard, self._t - c
            solved = held.dot(self.unit * held) <= _INEXACT**3 * moved.dot(self.unit * moved)
            solved &= slack <= _INEXACT * promised + tolerance
            solved |= residual <= grain.dot(self.unit * grain * (y != 0)) * (residual > last / 4)
            if solved:
                break
            if residual > 0.8 * last and stiffness >= _CONTRADICTORY and self._outside(left):
                return None
            if (residual > 0.8 * last and stiffness >= _ROUNDED) or (
                steps == limit and error > unfinished / 2
            ):
                break
            unfinished = error if steps == limit else math.inf
            if residual > 1e-4 * last and steps < _NEWTON_STEPS / 3:
                stiffness = min(stiffness * _GROWTH, _STIFFEST)
            last = residual
        self.y, self._stiffness = y, stiffness
        if error <= _INEXACT * (promised + allowed):
            y = self.y = self._polished(y)
        d = z[self.m :] - self.sample.x if self._own else d
        return Step(d, z, y, float(d.dot(self.B.dot(d))), stack.gap(c, z, y) + error)

    def _polished(self, y: Array) -> Array:
        """Add the change of one more Newton step, which removes the rounding in ``sigma * e``."""
        moved = self.stack.dot(self.J, self.solver(-self._slope - self.stack.pull(self.J, y)))
        change = self._weights * moved
        for rows, R, weights in self._corrections:
            change[rows] += (weights * (R @ moved[rows])) @ R
        return np.where(y * (y + change) > 0, y + change, y)

    def _move_to(self, d: Array) -> None:
        self._d, self._t = d, self.c + self.stack.dot(self.J, d)
        self._slope = self._g + self.B.dot(d)

    def _estimate(self, tolerance: float) -> Array:
        """Move to the interior-point method's solution, and give its multipliers."""
        stack, J = self.stack, self.J
        products = partial(stack.dot, J), partial(stack.pull, J)
        model = Quadratic(self._g, self.c, self.B.dot, *products, self._solver)
        d, y = estimate(model, find_kinks(stack, self.c), self.unit, tolerance / 100)
        self._move_to(d)
        return y

    def _outside(self, e: Array) -> bool:
        """Tell whether most of a residual is a distance to the domain of the terms."""
        excess = self._t - self.stack.project(self._t)
        tolerance = EPS**0.75 * self.stack.sizes(self.J, self.problem.size(self.sample))
        return norm(excess * self.unit**0.5) > norm(e * self.unit**0.5) / 2 and bool(
            (np.abs(excess) > tolerance).any()
        )

    def _minimize(
        self, y: Array, sigma: Array, limit: int, tolerance: float
    ) -> tuple[Array, Array, float, int]:
        """Minimize the model's augmented Lagrangian. Give z, the next y, the error and a count."""
        stack, steps = self.stack, 1 / sigma
        v = self._t + y * steps
        z = stack.prox(v, steps)
        for count in range(limit + 1):
            after = sigma * (v - z)
            gradient = self._slope + stack.pull(self.J, after)
            self.solver = self._newton_matrix(v, z, sigma)
            p = self.solver(-gradient)
            decrement = -float(gradient.dot(p))
            if not math.isfinite(decrement):
                raise np.linalg.LinAlgError
            change = after - y
            rounding = (ROUNDINGS * EPS) ** 2 * (sigma * v).dot(np.where(v == z, 0, v))
            enough = max(1e-4 * change.dot(steps * change), rounding, tolerance / 10)
            if (count and decrement <= enough) or decrement <= 0 or count == limit:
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

    def _newton_matrix(self, v: Array, z: Array, sigma: Array) -> Solver:
        """Factor ``B + J.T @ diag(sigma) @ (I - P) @ J``, where P is the Jacobian of the prox."""
        weights, grams = sigma.copy(), []
        self._weights, self._corrections = weights, []
        for (term, rows), J in zip(self.stack.blocks, self.J, strict=True):
            P = term.prox_jacobian(v[rows], z[rows], term.step(1 / sigma[rows]))
            assert P is not None
            weights[rows] *= 1.0 - P.diagonal
            if P.rows is not None and P.weights is not None:
                grams.append((_chained(P.rows, J), -sigma[rows.start] * P.weights))
                self._corrections.append((rows, P.rows, grams[-1][1]))
        return self._solver(weights, *grams)

    def _solver(self, weights: Array, *others: Gram) -> Solver:
        """Factor ``B + J.T @ diag(weights) @ J``, plus other Gram matrices."""
        self.stack.budget.check_time()
        diagonal, grams = np.zeros(self._d.size), list(others)
        for rows, J in zip(self.stack.places, self.J, strict=True):
            own = weights[rows]
            if J.matrix is None:
                diagonal += own
            elif own.all():
                grams.append((J.matrix, own))
            elif (active := np.flatnonzero(own)).size:
                grams.append((J.matrix[active], own[active]))
        return self.B.solver(diagonal, grams)


def _chained(rows: Any, J: Derivative) -> Any:
    product = rows if J.matrix is None else rows @ J.matrix
    return product.tocsr() if sparse.issparse(product) else product
