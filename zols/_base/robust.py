"""Robust losses of a squared residual z, as SciPy defines them."""

from collections.abc import Callable

import numpy as np

from zols._base.types import Array

# Gives the rows rho(z), rho'(z) and rho''(z).
Robust = Callable[[Array], Array]


def _huber(z: Array) -> Array:
    root, inner = np.sqrt(np.maximum(z, 1.0)), z <= 1
    return np.array([np.where(inner, z, 2 * root - 1), 1 / root, ~inner / (-2 * root**3)])


def _soft_l1(z: Array) -> Array:
    root = np.sqrt(1 + z)
    # 2 * (root - 1) would lose the digits of a small z.
    return np.array([2 * z / (root + 1), 1 / root, -0.5 / root**3])


def _cauchy(z: Array) -> Array:
    slope = 1 / (1 + z)
    return np.array([np.log1p(z), slope, -slope * slope])


def _arctan(z: Array) -> Array:
    slope = 1 / (1 + z * z)
    return np.array([np.arctan(z), slope, -2 * z * slope * slope])


LOSSES: dict[str, Robust | None] = {
    "linear": None,
    "huber": _huber,
    "soft_l1": _soft_l1,
    "cauchy": _cauchy,
    "arctan": _arctan,
}
