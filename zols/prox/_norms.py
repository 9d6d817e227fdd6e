"""Penalties that are norms, or sums of them."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from zols._base.checks import scalar, weights
from zols._base.types import Array, Shape
from zols.prox._base import Jacobian, Operator, require_fit
from zols.prox._numerics import averaging, norm
from zols.prox._thresholds import cap, soft_threshold, water_level, with_magnitude


class L1(Operator):
    """The lasso penalty ``sum(weight * abs(x))``.

    Parameters
    ----------
    weight : float or array_like
        One non-negative weight, or one per coordinate. A zero leaves its coordinate free.

    Examples
    --------
    >>> from zols.prox import L1
    >>> L1(0.5).prox([2.0, -0.25], 1.0)
    array([1.5, 0. ])
    """

    _separable = True
    _weighted = ("weight",)

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = weights(weight, "weight")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_fit(self.weight, shape, "weight")

    def _takes_steps(self) -> bool:
        return True

    def _prox(self, v: Array, step: float) -> Array:
        return soft_threshold(v, step * self.weight)

    def _value(self, x: Array) -> float:
        if isinstance(self.weight, float):
            return self.weight * float(np.abs(x).sum())
        return float((self.weight * np.abs(x)).sum())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        return Jacobian((np.abs(v) >= step * self.weight).ravel())


class ElasticNet(Operator):
    """The penalty ``sum(l1 * abs(x) + l2 / 2 * abs(x)**2)``.

    Parameters
    ----------
    l1, l2 : float or array_like
        Non-negative weights, for all coordinates or for each.

    Examples
    --------
    >>> from zols.prox import ElasticNet
    >>> ElasticNet(1.0, 3.0).prox([5.0, -0.5], 1.0)
    array([1., 0.])
    """

    _separable = True
    _weighted = ("l1", "l2")

    def __init__(self, l1: ArrayLike = 1.0, l2: ArrayLike = 1.0) -> None:
        self.l1, self.l2 = weights(l1, "l1"), weights(l2, "l2")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_fit(self.l1, shape, "l1")
        require_fit(self.l2, shape, "l2")

    def _takes_steps(self) -> bool:
        return True

    def _prox(self, v: Array, step: float) -> Array:
        y = soft_threshold(v, step * self.l1)
        y /= 1 + step * self.l2
        return y

    def _value(self, x: Array) -> float:
        size = np.abs(x).astype(float, copy=False)
        return float(((self.l1 + self.l2 / 2 * size) * size).sum())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        return Jacobian(((np.abs(v) >= step * self.l1) / (1 + step * self.l2)).ravel())


class L2(Operator):
    """The penalty ``weight * norm(x)``: the Euclidean norm, not its square.

    For the square (ridge), use ``ElasticNet(0, weight)``.

    Parameters
    ----------
    weight : float
        Non-negative.

    Examples
    --------
    >>> from zols.prox import L2
    >>> L2(5.0).prox([6.0, 8.0], 1.0)
    array([3., 4.])
    """

    _sign_symmetric = True
    _weighted = ("weight",)

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = scalar(weight, "weight")

    def _prox(self, v: Array, step: float) -> Array:
        length, amount = norm(v), step * self.weight
        return np.zeros_like(v) if length <= amount else v * (1 - amount / length)

    def _value(self, x: Array) -> float:
        return self.weight * norm(x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        length, amount = norm(v), step * self.weight
        if length <= amount:
            return Jacobian(np.full(v.size, amount == 0))
        ratio = amount / length
        return Jacobian(np.full(v.size, 1 - ratio), v.reshape(1, -1) / length, np.array([ratio]))


class LInf(Operator):
    """The penalty ``weight * max(abs(x))``.

    Parameters
    ----------
    weight : float
        Non-negative.

    Examples
    --------
    >>> from zols.prox import LInf
    >>> LInf(2.0).prox([4.0, -3.0, 1.0], 1.0)
    array([ 2.5, -2.5,  1. ])
    """

    _sign_symmetric = True
    _weighted = ("weight",)

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = scalar(weight, "weight")

    def _prox(self, v: Array, step: float) -> Array:
        size, amount = np.abs(v).astype(float, copy=False), step * self.weight
        if size.sum() <= amount:
            return np.zeros_like(v)
        largest = size.max()
        size -= largest
        return cap(v, float(np.maximum(largest + water_level(size, amount)[0], 0)))

    def _value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).max())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        size = np.abs(y).ravel()
        if self.weight == 0 or not size.max() > 0:
            return Jacobian(np.full(v.size, self.weight == 0))
        top = size == size.max()
        return Jacobian(~top, np.sign(y).reshape(1, -1) * top, np.array([1 / top.sum()]))


class SortedL1(Operator):
    """The penalty of SLOPE and OWL: the k-th weight multiplies the k-th largest magnitude.

    Parameters
    ----------
    weights : array_like
        One for each coordinate, non-negative and non-increasing.

    Examples
    --------
    >>> from zols.prox import SortedL1
    >>> SortedL1([3.0, 1.0, 1.0]).prox([4.0, -5.0, 0.5], 1.0)
    array([ 2.5, -2.5,  0. ])
    """

    _sign_symmetric = True
    _weighted = ("weights",)

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = _descending(weights)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        if self.weights.size != math.prod(shape):
            raise ValueError(
                f"weights has {self.weights.size} entries, but x has {math.prod(shape)}"
            )

    def _prox(self, v: Array, step: float) -> Array:
        size = np.abs(v).ravel()
        # Magnitudes under the smallest threshold end at zero, and need not be sorted.
        order = np.flatnonzero(~(size <= step * self.weights[-1]))
        order = order[np.argsort(size[order])[::-1]]
        new = np.zeros(v.size)
        if order.size:
            shrunk = size[order] - step * self.weights[: order.size]
            new[order] = np.maximum(isotonic_regression(shrunk, increasing=False).x, 0)
        return with_magnitude(v, size.reshape(v.shape), new.reshape(v.shape))

    def _value(self, x: Array) -> float:
        return float(np.sort(np.abs(x), axis=None)[::-1] @ self.weights)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        if self.weights[0] == self.weights[-1]:
            return Jacobian((np.abs(v) >= step * self.weights[0]).ravel())
        y = y.ravel()
        order = np.flatnonzero(y)
        order = order[np.argsort(np.abs(y[order]))]
        return averaging(np.abs(y[order]), order, np.sign(y[order]), y.size)


def _descending(value: ArrayLike) -> Array:
    array = np.asarray(weights(value, "weights"))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"weights must be a vector with one entry per coordinate, not {value!r}")
    if (np.diff(array) > 0).any():
        raise ValueError("weights must be non-increasing: the largest goes with the largest entry")
    return array
