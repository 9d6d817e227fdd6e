"""Generalized Jacobians of a prox: their products, and estimates where an operator has none."""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm, norm
from zols._functions.magnitudes import RESOLUTION
from zols._functions.sizes import length_of, scale_of
from zols._problem.problem import Penalty
from zols.prox._interface import Jacobian

# Differences of a prox step by eps to this power, and are then right to eps to the rest of 1.
_STEP_POWER = 0.45


def apply(jacobian: Jacobian, z: Array) -> Array:
    """Multiply a vector by a Jacobian."""
    product = jacobian.diagonal * z
    if jacobian.rows is not None:
        product += (jacobian.weights * (jacobian.rows @ z)) @ jacobian.rows
    return product


def diagonal_jacobian(
    h: Penalty, v: Array, y: Array, step: float, size: float = 0.0
) -> Jacobian | None:
    """Difference a prox that treats each coordinate on its own; give None for any other."""
    eps, size = h.space.eps, scale_of(np.array([size, max_norm(v), max_norm(y)]))
    # Two moves of all coordinates at once must show the same slopes.
    scale = eps**_STEP_POWER * (np.abs(v) + eps**0.25 * size)
    pattern = 1.5 + np.cos(np.arange(v.size) ** 1.5) / 2
    first, second = (
        np.divide(*_response(h, v, y, step, scale * p)[::-1]) for p in (pattern, 3 / pattern)
    )
    tolerance = RESOLUTION * eps ** (1 - _STEP_POWER)
    if not max_norm(first - second) <= tolerance:
        return None
    whole = first.round()
    return Jacobian(np.where(np.abs(first - whole) <= tolerance, whole, first))


def estimate_jacobian(
    h: Penalty, v: Array, y: Array, step: float, rows: Array, *extra: Array
) -> Jacobian:
    """Difference the prox, to get a Jacobian that is right on the span of the given vectors."""
    eps = h.space.eps
    size = scale_of(np.concatenate([v, y, *extra]))
    if (diagonal := diagonal_jacobian(h, v, y, step, size)) is not None:
        return diagonal
    # Otherwise take the Nystrom approximation of I - P, which is exact on the span.
    spanning = np.vstack([rows, *extra])
    basis = np.linalg.qr(spanning.T)[0].T
    h.differenced_directions += len(basis)
    length = eps**0.5 * max(norm(v), size)
    lost = np.array([np.subtract(*_response(h, v, y, step, length * u)) for u in basis]) / length
    if not is_finite(lost.ravel()):
        return Jacobian(np.ones(v.size))
    core = basis @ lost.T
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    kept = np.abs(values) > RESOLUTION * eps**0.5
    return Jacobian(np.ones(v.size), vectors[:, kept].T @ lost, -1 / values[kept])


def differenced_product(h: Penalty, v: Array, y: Array, step: float, z: Array) -> Array:
    """Multiply one vector by the Jacobian of ``y = prox(v, step)``, with one call of the prox."""
    t = h.space.eps**0.5 * length_of(v) / length_of(z)
    return _response(h, v, y, step, t * z)[1] / t


def _response(h: Penalty, v: Array, y: Array, step: float, move: Array) -> tuple[Array, Array]:
    """Give a move of v as it is rounded, and the move of ``y = prox(v)`` that follows."""
    shifted = h.space.round(v + move)
    return shifted - v, h.prox(shifted, step) - y
