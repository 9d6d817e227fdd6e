"""The directions that are free at x, and what the bounds, constraints and penalties add there.

Each of these is a term g(c(x)). One short proximal-gradient step on their sum gives their
multipliers y. The Jacobian P of g's prox at c + step * y then tells the rest: a direction with
the eigenvalue p = 0 is held, and along any other g has the curvature (1 / p - 1) / step.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import brentq

from zols._base.assembly import dense
from zols._base.types import Array
from zols._base.vectors import EPS, norm
from zols._engines.jacobians import estimate_jacobian
from zols._functions.magnitudes import CERTAIN, MANY_ROUNDS
from zols._functions.sizes import typical_sizes
from zols._problem.penalty import Penalty
from zols.prox._interface import Jacobian

# The step, as a share of Newton's. A kink or a limit that it reaches counts as active.
_STEP = 1e-2
# The method of multipliers takes this share of that step for each term, in its successive rounds.
_ROUNDS = (1e-1, 1e-2, 1e-3, *[1e-4] * 17)
# The rounds and their Newton steps end at this error, in units of each variable's standard error
# given the others.
_SOLVED = 1e-9
# An eigenvalue this near to 0 is that, and so is a singular value: differences are no more exact.
ZERO = 1e-7
# An eigenvalue of a Jacobian that was not differenced is 1 if it is this near.
_ONE = 1e-13


class Face(NamedTuple):
    """What the terms amount to at x."""

    # Its columns span the free directions, and are orthonormal in the variables' units.
    tangents: Array
    # The terms' share of the Lagrangian's gradient and Hessian, without the curvature of c.
    slope: Array
    curvature: Array
    # The multipliers of each term; and how far x lies from where all terms are finite.
    multipliers: list[Array]
    distance: float


class Linearized:
    """The term ``g(c + K @ d)`` of a move d, with its rows in units of the variables' ``scale``."""

    def __init__(self, g: Penalty, c: Array, K: Any, scale: Array) -> None:
        K = sparse.csr_array(K) if sparse.issparse(K) else np.asarray(K @ np.eye(scale.size))
        lengths = np.sqrt((K * K) @ scale**2)
        lengths = typical_sizes(lengths)
        self.g, units = g.rescaled(lengths / lengths.min())
        self.units = np.ones(c.size) if units is None else units
        self.c, self.K = c / self.units, sparse.diags_array(1 / self.units) @ K
        self.lengths = lengths / self.units
        self.step = _STEP * float(self.lengths.min()) ** 2

    def split(self, v: Array, step: float) -> tuple[Array, Array]:
        """Give the prox of v, and the subgradient that it reveals."""
        z = self.g.prox(v, step)
        return z, (v - z) / step

    def jacobian(self, v: Array, z: Array, step: float) -> tuple[Jacobian, bool]:
        """Give the prox's Jacobian, and whether it is exact."""
        own = self.g.jacobian(v, z, step)
        return own or estimate_jacobian(self.g, v, z, step, np.eye(v.size)), own is not None

    def stiffness(self, v: Array, z: Array, step: float) -> Array:
        """Give the derivative of ``K.T @ y`` by d, where y is the subgradient that v reveals."""
        P = self.jacobian(v, z, step)[0]
        matrix = _weighted_gram(self.K, 1.0 - P.diagonal)
        if P.rows is not None:
            matrix -= _weighted_gram(P.rows @ self.K, P.weights)
        return matrix / step

    def shape(self, v: Array, z: Array) -> tuple[Array, Array]:
        """Give the normals of the directions that are held, and the curvature along the others."""
        # Only a move of v shows that an equality without a multiplier holds it.
        v = np.where(v == z, v + ZERO * _STEP * self.lengths + CERTAIN * EPS * np.abs(v), v)
        P, exact = self.jacobian(v, self.g.prox(v, self.step), self.step)
        values, rows = P.diagonal.astype(float), self.K
        if P.rows is not None and (mixed := np.flatnonzero(abs(P.rows).sum(axis=0))).size:
            block = _weighted_gram(dense(P.rows)[:, mixed], P.weights) + np.diag(values[mixed])
            values[mixed], vectors = linalg.eigh(block)
            rows = dense(rows).copy()
            rows[mixed] = np.where(np.abs(vectors) < ZERO**2, 0, vectors).T @ rows[mixed]
        held = values < ZERO
        straight = held | (np.abs(values - 1) < (_ONE if exact else ZERO))
        curvatures = np.where(straight, 0.0, 1 / values - 1) / self.step
        return dense(rows[np.flatnonzero(held)]), _weighted_gram(rows, curvatures)


def find_face(
    terms: list[Linearized], gradient: Array, scale: Array, held: Array, alone: bool
) -> Face:
    """Look at x, where f has this gradient and some entries are known to be ``held``.

    ``alone`` says that there is no term but an exact prox.
    """
    n = scale.size
    if alone or not terms:
        found = [t.split(t.c - t.step * t.units * gradient, t.step) for t in terms]
    else:
        found = _multipliers(terms, gradient, scale)
    normals, slope, curvature = [np.eye(n)[held]], np.zeros(n), np.zeros((n, n))
    multipliers, distance = [], 0.0
    for term, (z, y) in zip(terms, found, strict=True):
        v = z + term.step * y
        z, y = term.split(v, term.step)
        own, bend = term.shape(v, z)
        normals.append(own)
        slope, curvature = slope + term.K.T @ y, curvature + bend
        multipliers.append(y / term.units)
        distance = max(distance, norm((term.g.project(term.c) - term.c) / term.lengths))
    return Face(_tangents(np.vstack(normals), scale), slope, curvature, multipliers, distance)


def _multipliers(
    terms: list[Linearized], gradient: Array, scale: Array
) -> list[tuple[Array, Array]]:
    """Take the proximal-gradient step on a sum, by the method of multipliers with Newton steps.

    Give for each term its argument after the step, and its multipliers.
    """
    d, found = np.zeros(scale.size), [(term.c, np.zeros(term.c.size)) for term in terms]
    for share in _ROUNDS:
        model = _Round(terms, [y for _, y in found], share, gradient, scale)
        d, found = model.minimize(d)
        gaps = ((t.c + t.K @ d - z) / t.lengths for t, (z, _) in zip(terms, found, strict=True))
        if max(map(norm, gaps)) <= _SOLVED * _STEP * share:
            break
    return found


class _Round(NamedTuple):
    """The augmented Lagrangian of that step, as a function of the move d."""

    terms: list[Linearized]
    y: list[Array]
    share: float
    gradient: Array
    scale: Array

    def minimize(self, d: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        scale = self.scale
        for _ in range(MANY_ROUNDS):
            slope, matrix = self._slope(d), np.diag(scale**-2.0 / _STEP)
            for term, v, step in self._arguments(d):
                matrix += term.stiffness(v, term.split(v, step)[0], step)
            move = -scale * np.linalg.solve(matrix * scale * scale[:, None], slope * scale)
            if not slope @ move < -_STEP * _SOLVED**2:
                break
            # Kinks make the full step too long. Where it meets none, the round is solved.
            short = self._along(1.0, d, move) <= -ZERO * (slope @ move)
            length = 1.0 if short else brentq(self._along, 0, 1, (d, move), rtol=ZERO, disp=False)
            d = d + length * move
        return d, [term.split(v, step) for term, v, step in self._arguments(d)]

    def _arguments(self, d: Array) -> list[tuple[Linearized, Array, float]]:
        pairs = zip(self.terms, self.y, strict=True)
        return [(t, t.c + t.K @ d + self.share * t.step * y, self.share * t.step) for t, y in pairs]

    def _slope(self, d: Array) -> Array:
        pulls = (term.K.T @ term.split(v, step)[1] for term, v, step in self._arguments(d))
        return sum(pulls, self.gradient + d / self.scale**2 / _STEP)

    def _along(self, length: float, d: Array, move: Array) -> float:
        return float(self._slope(d + length * move) @ move)


def _tangents(normals: Array, scale: Array) -> Array:
    """Give a basis of the directions that no normal feels. Held entries are exactly zero."""
    counts = np.count_nonzero(normals, axis=1)
    free = ~normals[counts == 1].any(axis=0)
    normals = normals[counts > 1] * free
    normals = normals[normals.any(axis=1)]
    tied = normals.any(axis=0)
    plain = np.diag(scale)[:, free & ~tied]
    if not tied.any():
        return plain
    # The rank is decided with rows and columns alike in size, whatever the variables' units.
    block = normals[:, tied] / np.abs(normals).max(axis=1, keepdims=True)
    sizes = np.abs(block).max(axis=0)
    block = block / sizes
    block = linalg.qr(block / np.abs(block).max(axis=1, keepdims=True), mode="r")[0][: tied.sum()]
    null = linalg.null_space(block, ZERO)
    null[np.linalg.norm(null, axis=1) < ZERO] = 0
    basis = np.zeros((scale.size, null.shape[1]))
    basis[tied] = null / sizes[:, None]
    if null.size:
        R = np.linalg.qr(basis / scale[:, None], mode="r")
        basis = linalg.solve_triangular(R, basis.T, trans="T").T
    return np.hstack([plain, basis])


def _weighted_gram(rows: Any, weights: Any) -> Array:
    return dense(rows.T @ (sparse.diags_array(weights) @ rows))
