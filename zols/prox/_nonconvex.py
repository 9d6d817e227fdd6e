"""Non-convex penalties on each coordinate. Each prox is a global minimizer, for every step."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.checks import scalar, weights
from zols._base.types import Array, Shape
from zols._base.vectors import clip
from zols.prox._base import Clipped, Jacobian, Operator, require_fit
from zols.prox._thresholds import soft_threshold, with_magnitude


class _Concave(Operator):
    """A sum of concave functions of the magnitudes, constant far from zero.

    For short steps the prox's objective may still be convex. Otherwise it has at most two
    local minimizers in each coordinate: v itself, and one at or near zero.
    """

    _convex, _separable = False, True
    _weighted = ("weight",)
    weight: Any

    def _terms(self, size: Array) -> Array:
        """Return the penalty of each magnitude."""
        raise NotImplementedError

    def _is_convex_at(self, step: float) -> bool:
        return False

    def _near(self, v: Array, step: float) -> Array:
        """Return the local minimizer nearest to zero, where the objective is not convex."""
        return np.zeros_like(v)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_fit(self.weight, shape, "weight")

    def _value(self, x: Array) -> float:
        return float(self._terms(np.abs(x).astype(float, copy=False)).sum())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        return Jacobian(((y != 0) | (self.weight == 0)).ravel())

    def _within(self, lower: Array, upper: Array) -> Operator:
        return _BestInBounds(self, lower, upper)


class _BestInBounds(Clipped):
    """A concave penalty within bounds: the better of its clipped local minimizers."""

    operator: _Concave

    def _prox(self, v: Array, step: float) -> Array:
        h = self.operator
        if h._is_convex_at(step):
            return super()._prox(v, step)
        near, far = clip(h._near(v, step), self.lower, self.upper), clip(v, self.lower, self.upper)
        saved = h._terms(np.abs(far)) - h._terms(np.abs(near))
        paid = (far - near) / step * (v - near / 2 - far / 2)
        return np.where(saved >= paid, near, far)


class L0(_Concave):
    """The penalty ``sum(weight * (x != 0))``, whose prox is a hard threshold. Not convex.

    Parameters
    ----------
    weight : float or array_like
        One non-negative weight, or one per coordinate.

    Examples
    --------
    >>> from zols.prox import L0
    >>> L0(2.0).prox([2.5, -1.5], 1.0)
    array([2.5, 0. ])
    """

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = weights(weight, "weight")

    def _terms(self, size: Array) -> Array:
        return self.weight * np.sign(size)

    def _prox(self, v: Array, step: float) -> Array:
        return _hard_threshold(v, (2 * step * self.weight) ** 0.5)


class MCP(_Concave):
    """The minimax concave penalty. Not convex.

    A magnitude t costs ``weight * t - t**2 / (2 * gamma)`` up to ``t = gamma * weight``, and no
    more beyond. Large entries are therefore not shrunk.

    Parameters
    ----------
    weight : float or array_like
        One non-negative weight, or one per coordinate.
    gamma : float
        Positive. As it grows, the penalty tends to `L1`.

    Examples
    --------
    >>> from zols.prox import MCP
    >>> MCP(1.0, 3.0).prox([0.5, 2.0, 4.0], 1.0)
    array([0. , 1.5, 4. ])
    """

    def __init__(self, weight: ArrayLike = 1.0, gamma: float = 3.0) -> None:
        self.weight, self.gamma = weights(weight, "weight"), scalar(gamma, "gamma", positive=True)

    def _terms(self, size: Array) -> Array:
        size = np.minimum(size, self.gamma * self.weight)
        return size * (self.weight - size / (2 * self.gamma))

    def _is_convex_at(self, step: float) -> bool:
        return step < self.gamma

    def _prox(self, v: Array, step: float) -> Array:
        if not self._is_convex_at(step):
            return _hard_threshold(v, self.weight * math.sqrt(self.gamma * step))
        size = np.abs(v)
        new = size - step * self.weight
        new *= self.gamma / (self.gamma - step)
        return with_magnitude(v, size, clip(new, 0, size))

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        if not self._is_convex_at(step):
            return super()._jacobian(v, y, step)
        slope = (y != 0) * (self.gamma / (self.gamma - step))
        return Jacobian(np.where(np.abs(y) >= self.gamma * self.weight, 1, slope).ravel())


class SCAD(_Concave):
    """The smoothly clipped absolute deviation penalty. Not convex.

    A magnitude t costs ``weight * t`` up to ``t = weight``. The slope then falls linearly, to
    zero at ``t = gamma * weight``.

    Parameters
    ----------
    weight : float or array_like
        One non-negative weight, or one per coordinate.
    gamma : float
        Greater than 1.

    Examples
    --------
    >>> from zols.prox import SCAD
    >>> SCAD(1.0, 3.0).prox([0.5, 1.5, 2.5, 4.0], 1.0)
    array([0. , 0.5, 2. , 4. ])
    """

    def __init__(self, weight: ArrayLike = 1.0, gamma: float = 3.7) -> None:
        self.weight, self.gamma = weights(weight, "weight"), scalar(gamma, "gamma")
        if self.gamma <= 1:
            raise ValueError(f"gamma must be greater than 1, got {gamma}")

    def _terms(self, size: Array) -> Array:
        bent = clip(size - self.weight, 0, (self.gamma - 1) * self.weight)
        straight = self.weight * np.minimum(size, self.weight)
        return straight + bent * (self.weight - bent / (2 * (self.gamma - 1)))

    def _is_convex_at(self, step: float) -> bool:
        return step < self.gamma - 1

    def _near(self, v: Array, step: float) -> Array:
        return soft_threshold(v, step * self.weight)

    def _prox(self, v: Array, step: float) -> Array:
        size, span = np.abs(v), self.gamma + 1
        if not self._is_convex_at(step):
            # The magnitude at which v costs as much as the soft threshold, or as zero.
            tie = (span + step) / 2 if step < span else math.sqrt(span * step)
            return np.where(size > tie * self.weight, v, self._near(v, step))
        new = size - step * self.weight
        extra = np.maximum(new - self.weight, 0)
        extra *= step / (self.gamma - 1 - step)
        new += extra
        return with_magnitude(v, size, clip(new, 0, size))

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        moving = super()._jacobian(v, y, step)
        if not self._is_convex_at(step):
            return moving
        size = np.abs(y)
        bent = ((size > self.weight) & (size < self.gamma * self.weight)).ravel()
        return Jacobian(moving.diagonal + bent * (step / (self.gamma - 1 - step)))


def _hard_threshold(v: Array, level: Any) -> Array:
    """Set the magnitudes up to ``level`` to zero. A NaN stays."""
    y = v * (np.abs(v) > level)
    # Adding zero turns -0.0 into 0.0.
    y += 0.0
    return y
