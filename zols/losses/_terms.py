"""The formula of each loss: a weighted sum over the rows, as a function of ``z = A @ x``.

Nothing here changes its arguments, so several threads can work on one point.
"""

from itertools import combinations
from typing import Any

import numpy as np

from zols._base.types import Array
from zols.losses._matrix import Matrix

# Beyond this exponent, log(1 + exp(t)) is t to the last digit, and sums of exp(t) are still finite.
_STEEP = 600.0


class Terms:
    """The rows' terms. ``share`` does the work that ``value`` and ``slopes`` have in common."""

    # The largest second derivative of a term, and the share of it that a fit is likely to keep.
    _STIFFNESS, KEPT = 1.0, 1.0
    # Whether adding one number to all of z changes nothing.
    IGNORES_LEVEL = False
    # Whether the sum is convex, and a change of z alters no curvature by more than the
    # exponential of its `reach`.
    tame = False
    # What the caller of `share` and `value` must add to z, in its shape.
    offset: Array | None = None

    def __init__(self, y: Array, weights: Array | None) -> None:
        self.y, self.weights = y, weights

    def add_offset(self, offset: Array) -> None:
        """Take the rows' offsets, before any other use."""
        self.offset = offset

    def share(self, z: Array) -> Any:
        raise NotImplementedError

    def value(self, z: Array, shared: Any) -> float:
        """Give the weighted sum of the terms."""
        raise NotImplementedError

    def slopes(self, shared: Any) -> Array:
        """Give the derivative of that sum by z."""
        raise NotImplementedError

    def curvatures(self, shared: Any) -> Array:
        """Give the second derivative of that sum by each entry of z."""
        raise NotImplementedError

    def hessian(self, shared: Any, matrix: Matrix, intercept: bool) -> Array:
        """Give the second derivative of that sum by the flat x."""
        return matrix.bordered_gram(self.curvatures(shared), intercept)

    def information(self, shared: Any, matrix: Matrix, intercept: bool) -> Array:
        """Give the mean of `hessian` over the targets that the model would draw."""
        return self.hessian(shared, matrix, intercept)

    def reach(self, change: Array) -> float:
        """Give the size of a change of z, less any part that the terms ignore."""
        return float(np.ptp(change) if self.IGNORES_LEVEL else np.abs(change).max())

    def scatter(self, shared: Any) -> list[float]:
        """Give the sums over the rows from which the dispersion is estimated, if it is unknown."""
        return []

    def stiffness(self) -> float:
        """Give the weighted sum of the terms' second derivatives, for a constant model."""
        return self._STIFFNESS * float(self.y.size if self.weights is None else self.weights.sum())

    def _weigh(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def _sum(self, values: Array) -> float:
        return float(values.sum() if self.weights is None else values.dot(self.weights))


class _Residuals(Terms):
    """A function of ``z - y``, in which y can absorb an offset."""

    def add_offset(self, offset: Array) -> None:
        self.y = self.y - offset


class Squares(_Residuals):
    """``(z - y)**2 / 2``."""

    def share(self, z: Array) -> tuple[Array, Array]:
        residual = z - self.y
        return residual, self._weigh(residual)

    def value(self, z: Array, shared: tuple[Array, Array]) -> float:
        return float(shared[0].dot(shared[1])) / 2

    def slopes(self, shared: tuple[Array, Array]) -> Array:
        return shared[1]

    def curvatures(self, shared: tuple[Array, Array]) -> Array:
        return self._weigh(np.ones(self.y.size))

    def scatter(self, shared: tuple[Array, Array]) -> list[float]:
        return [float(shared[0].dot(shared[1]))]


class ClippedSquares(_Residuals):
    """``c * (r - c / 2)``, where c is the residual ``r = z - y`` clipped to ``delta``."""

    def __init__(self, y: Array, weights: Array | None, delta: float) -> None:
        super().__init__(y, weights)
        self.delta = delta

    def share(self, z: Array) -> tuple[Array, Array, Array]:
        residual = z - self.y
        clipped = residual.clip(-self.delta, self.delta)
        return residual, clipped, self._weigh(clipped)

    def value(self, z: Array, shared: tuple[Array, Array, Array]) -> float:
        residual, clipped, slopes = shared
        return float(slopes.dot(residual) - slopes.dot(clipped) / 2)

    def slopes(self, shared: tuple[Array, Array, Array]) -> Array:
        return shared[2]

    def curvatures(self, shared: tuple[Array, Array, Array]) -> Array:
        return self._weigh((shared[0] == shared[1]).astype(float))

    def information(self, shared: Any, matrix: Matrix, intercept: bool) -> Array:
        # The share of residuals that are not clipped is left to the dispersion.
        return matrix.bordered_gram(self._weigh(np.ones(self.y.size)), intercept)

    def scatter(self, shared: tuple[Array, Array, Array]) -> list[float]:
        return [float(shared[1].dot(shared[2])), float(self.curvatures(shared).sum())]


class Exponentials(Terms):
    """``exp(z) - y * z``."""

    tame = True

    def __init__(self, y: Array, weights: Array | None) -> None:
        super().__init__(y if weights is None else y * weights, weights)
        self.idle = None if weights is None or weights.all() else np.flatnonzero(weights == 0)

    def share(self, z: Array) -> Array:
        means = np.exp(z)
        if self.idle is not None:
            # A row without weight counts for nothing, even where it overflows.
            means[self.idle] = 0.0
        return means

    def value(self, z: Array, shared: Array) -> float:
        return self._sum(shared) - float(self.y.dot(z))

    def slopes(self, shared: Array) -> Array:
        return self._weigh(shared) - self.y

    def curvatures(self, shared: Array) -> Array:
        return self._weigh(shared)

    def stiffness(self) -> float:
        return float(self.y.sum())


class _LogOdds(Terms):
    """``log(1 + odds)``, with the odds against the true class.

    ``share`` gives the odds, capped at about ``exp(_STEEP)``, and what the cap took off the value.
    """

    # Rows that are classified well lose their curvature, so a ridge counts for more than it seems.
    _STIFFNESS, KEPT = 0.25, 0.01
    tame = True

    def value(self, z: Array, shared: tuple[Any, ...]) -> float:
        return self._sum(np.log1p(shared[0])) + shared[1]


class TwoClasses(_LogOdds):
    """The odds are ``exp(z)`` for the first class, and ``exp(-z)`` for the second."""

    def __init__(self, y: Array, weights: Array | None, classes: Array) -> None:
        super().__init__(1.0 - 2.0 * (y == classes[1]), weights)
        self.factors = self._weigh(self.y)

    def share(self, z: Array) -> tuple[Array, float]:
        t, excess = z * self.y, 0.0
        if t.max(initial=0.0) > _STEEP:
            excess = self._sum(np.maximum(t - _STEEP, 0.0))
            np.minimum(t, _STEEP, out=t)
        return np.exp(t, out=t), excess

    def slopes(self, shared: tuple[Array, float]) -> Array:
        odds = shared[0]
        slopes = odds + 1.0
        np.divide(odds, slopes, out=slopes)
        slopes *= self.factors
        return slopes

    def curvatures(self, shared: tuple[Array, float]) -> Array:
        total = shared[0] + 1.0
        return self._weigh(shared[0] / total / total)


class ManyClasses(_LogOdds):
    """The odds are the sum of ``exp(z[k] - z[true class])`` over the other classes k."""

    def __init__(self, y: Array, weights: Array | None, classes: Array) -> None:
        # The place of each row's true class in the flattened (classes, samples) array.
        super().__init__(np.searchsorted(classes, y) * y.size + np.arange(y.size), weights)

    def share(self, z: Array) -> tuple[Array, float, Array]:
        t, excess = z - z.take(self.y), 0.0
        if t.max(initial=0.0) > _STEEP:
            top = t.max(axis=0)
            excess = self._sum(np.maximum(top - _STEEP, 0.0))
            t -= top
            t += np.minimum(top, _STEEP)
        np.exp(t, out=t)
        t.put(self.y, 0.0)
        return t.sum(axis=0), excess, t

    def slopes(self, shared: tuple[Array, float, Array]) -> Array:
        odds, _, each = shared
        factors = self._weigh(1.0 / (odds + 1.0))
        slopes = each * factors
        slopes.put(self.y, -odds * factors)
        return slopes

    def reach(self, change: Array) -> float:
        return float(np.ptp(change, axis=0).max())

    def hessian(self, shared: tuple[Array, float, Array], matrix: Matrix, intercept: bool) -> Array:
        odds, _, each = shared
        chances = each / (odds + 1.0)
        chances.put(self.y, 1.0 / (odds + 1.0))
        rows, classes = matrix.shape[1] + intercept, len(chances)
        hessian = np.zeros((rows, classes, rows, classes))
        # Each pair of classes acts as a spring between their two columns of x.
        for j, k in combinations(range(classes), 2):
            spring = matrix.bordered_gram(self._weigh(chances[j] * chances[k]), intercept)
            hessian[:, j, :, k] = hessian[:, k, :, j] = -spring
            hessian[:, j, :, j] += spring
            hessian[:, k, :, k] += spring
        return hessian.reshape(rows * classes, -1)
