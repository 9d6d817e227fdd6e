"""Least-squares problems with sparse Jacobians, at any size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.problems.arrays import Array

# Each point is seen by this many cameras, and there is a camera for so many points.
_VIEWS, _POINTS_PER_CAMERA = 4, 150
_FOCAL = 800.0


class SparseFit(NamedTuple):
    """Residuals, their Jacobian, and a start."""

    name: str
    fun: Callable[[Array], Array]
    jac: Callable[[Array], Any]
    x0: Array


def reaction(n: int) -> SparseFit:
    """Solve ``-laplace(u) + u**3 = source`` on a square grid of about n points."""
    side = round(n**0.5)
    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    L = sparse.csr_array(sparse.kronsum(second, second)) * (side + 1) ** 2
    grid = np.arange(1, side + 1) / (side + 1)
    source = 2000 * np.outer(np.sin(3 * grid), grid).ravel()
    return SparseFit(
        f"PDE, {side * side:,}",
        lambda u: L @ u + u**3 - source,
        lambda u: L + sparse.diags_array(3 * u * u),
        np.zeros(side * side),
    )


def bundle(n: int, seed: int = 0) -> SparseFit:
    """Adjust about n coordinates of points and of the cameras that pass along them.

    A camera has a place and three angles, and the residuals are pixels. Nothing fixes the origin,
    the orientation or the scale, so seven directions are not determined.
    """
    rng, count = np.random.default_rng(seed), n // 3
    cameras = max(count // _POINTS_PER_CAMERA, 2 * _VIEWS)
    first = np.sort(rng.integers(cameras - _VIEWS + 1, size=count))
    camera, point = (first[:, None] + np.arange(_VIEWS)).ravel(), np.arange(count).repeat(_VIEWS)
    poses = rng.normal(0, 0.05, (cameras, 6)) + np.outer(np.arange(cameras), np.eye(6)[0])
    places = rng.uniform([-2, -3, 6], [5, 3, 12], (count, 3)) + np.outer(first, [1, 0, 0])
    columns = np.c_[
        6 * camera[:, None] + np.arange(6), 6 * cameras + 3 * point[:, None] + np.arange(3)
    ]

    def pixels(own: Array) -> Array:
        v = list((own[:, 6:] - own[:, :3]).T)
        for axis, angle in enumerate(own[:, 3:6].T):
            i, j, cos, sin = (axis + 1) % 3, (axis + 2) % 3, np.cos(angle), np.sin(angle)
            v[i], v[j] = cos * v[i] - sin * v[j], sin * v[i] + cos * v[j]
        return _FOCAL * np.c_[v[0] / v[2], v[1] / v[2]].ravel()

    truth = np.append(poses, places)
    seen = pixels(truth[columns]) + rng.normal(0, 0.5, 2 * point.size)
    indices, starts = columns.repeat(2, axis=0).ravel(), 9 * np.arange(seen.size + 1)

    def jac(x: Array) -> Any:
        slopes = np.array([pixels(x[columns] + 1e-50j * unit).imag for unit in np.eye(9)]) / 1e-50
        return sparse.csr_array((slopes.T.ravel(), indices, starts), (seen.size, x.size))

    x0 = truth + rng.normal(0, 0.02, truth.size)
    return SparseFit(f"bundle, {truth.size:,}", lambda x: pixels(x[columns]) - seen, jac, x0)
