"""Constraints: the prox of a set is the projection onto it, whatever the step."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.checks import real_array, scalar
from zols._base.types import Array, Shape
from zols._base.vectors import clip, some
from zols.prox._base import Jacobian, NoExactProx, Operator, indicator, require_fit, require_real
from zols.prox._knapsack import Knapsack, SignedKnapsack
from zols.prox._numerics import norm
from zols.prox._thresholds import onto_simplex, with_magnitude


class Box(Operator):
    """The set ``lower <= x <= upper``.

    Unlike ``bounds``, it lets the solver evaluate f outside the box.

    Parameters
    ----------
    lower, upper : float or array_like or None
        The limits, for all coordinates or for each. None or an infinity means no limit.

    Examples
    --------
    >>> from zols.prox import Box
    >>> Box(0, [1, 2]).prox([-1.0, 3.0], 1.0)
    array([0., 2.])
    """

    _separable = _indicator = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower = _limit(lower, -np.inf, "lower")
        self.upper = _limit(upper, np.inf, "upper")
        try:
            crossed = np.any(self.lower > self.upper)
        except ValueError:
            raise ValueError("lower and upper must have matching shapes") from None
        if crossed or np.any(self.lower == np.inf) or np.any(self.upper == -np.inf):
            raise ValueError("the box is empty: lower must not exceed upper")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_real(self, dtype)
        require_fit(self.lower, shape, "lower")
        require_fit(self.upper, shape, "upper")

    def _takes_steps(self) -> bool:
        return True

    def _prox(self, v: Array, step: float) -> Array:
        return clip(v, self.lower, self.upper)

    def _value(self, x: Array) -> float:
        return 0.0 if np.array_equal(self._prox(x, 1.0).astype(x.dtype), x) else np.inf

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        return Jacobian((v == y).ravel())

    def _within(self, lower: Array, upper: Array) -> Operator:
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        if np.any(lower > upper):
            raise ValueError(f"bounds and prox={self!r} have no point in common")
        return Box._unchecked(lower, upper)

    @staticmethod
    def _unchecked(lower: Array, upper: Array) -> "Box":
        box = object.__new__(Box)
        # A limit that is one number makes the clip faster.
        box.lower, box.upper = (s if some(s != s.item(0)) else s.item(0) for s in (lower, upper))
        return box


class NonNegative(Box):
    """The set ``x >= 0``.

    Examples
    --------
    >>> from zols.prox import NonNegative
    >>> NonNegative().prox([-1.0, 3.0], 1.0)
    array([0., 3.])
    """

    def __init__(self) -> None:
        super().__init__(0.0, None)

    def _prox(self, v: Array, step: float) -> Array:
        return np.maximum(v, 0)


class _Ball(Operator):
    """The points whose norm is at most a radius."""

    _indicator = _sign_symmetric = True

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = scalar(radius, "radius")

    def _extent(self) -> tuple[float, float]:
        return -self.radius, self.radius


class L1Ball(_Ball):
    """The set ``sum(abs(x)) <= radius``.

    Parameters
    ----------
    radius : float
        Non-negative.

    Examples
    --------
    >>> from zols.prox import L1Ball
    >>> L1Ball(2).prox([3.0, -2.0, 0.5], 1.0)
    array([ 1.5, -0.5,  0. ])
    """

    def _prox(self, v: Array, step: float) -> Array:
        size = np.abs(v)
        if float(size.sum()) <= self.radius:
            return v
        return with_magnitude(v, size, onto_simplex(size, self.radius))

    def _value(self, x: Array) -> float:
        return indicator(np.abs(x).sum(dtype=float) - self.radius, self.radius, x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        if np.abs(v).sum() <= self.radius:
            return Jacobian(np.ones(v.size, bool))
        return _along_face(y)

    def _within(self, lower: Array, upper: Array) -> Operator:
        try:
            return super()._within(lower, upper)
        except NoExactProx:
            return SignedKnapsack(self, lower, upper, np.ones(lower.size), self.radius, False)


class L2Ball(_Ball):
    """The set ``norm(x) <= radius``, in the Euclidean norm. `Shift` moves its center.

    Parameters
    ----------
    radius : float
        Non-negative.

    Examples
    --------
    >>> from zols.prox import L2Ball
    >>> L2Ball(5).prox([6.0, 8.0], 1.0)
    array([3., 4.])
    """

    def _prox(self, v: Array, step: float) -> Array:
        length = norm(v)
        if length <= self.radius:
            return v
        if self.radius / length > np.finfo(v.dtype).tiny:
            return v * (self.radius / length)
        direction = v / np.abs(v).max()
        return direction * (self.radius / norm(direction))

    def _value(self, x: Array) -> float:
        return indicator(norm(x) - self.radius, self.radius, x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        length = norm(v)
        if length <= self.radius:
            return Jacobian(np.full(v.size, self.radius > 0))
        ratio = self.radius / length
        return Jacobian(np.full(v.size, ratio), v.reshape(1, -1) / length, np.array([-ratio]))


class Simplex(Operator):
    """The set ``x >= 0`` with ``sum(x) == total``.

    Parameters
    ----------
    total : float
        Positive.

    Examples
    --------
    >>> from zols.prox import Simplex
    >>> Simplex().prox([0.9, 0.6, -1.0], 1.0)
    array([0.65, 0.35, 0.  ])
    """

    _indicator = True

    def __init__(self, total: float = 1.0) -> None:
        self.total = scalar(total, "total", positive=True)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_real(self, dtype)

    def _extent(self) -> tuple[float, float]:
        return 0.0, self.total

    def _prox(self, v: Array, step: float) -> Array:
        return onto_simplex(v, self.total)

    def _value(self, x: Array) -> float:
        return indicator(max(abs(x.sum(dtype=float) - self.total), -x.min()), self.total, x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        return _along_face(y)

    def _within(self, lower: Array, upper: Array) -> Operator:
        if lower.max() <= 0 and upper.min() >= self.total:
            return super()._within(lower, upper)
        return Knapsack(self, np.maximum(lower, 0), upper, np.ones(lower.size), self.total, True)


def _along_face(y: Array) -> Jacobian:
    """Project onto the moves that keep the zeros of y and its sum of magnitudes."""
    signs = np.sign(y).reshape(1, -1)
    return Jacobian(signs[0] != 0, signs, np.array([-1 / (np.count_nonzero(y) or 1)]))


def _limit(value: ArrayLike | None, default: float, name: str) -> Any:
    limit = real_array(default if value is None else value, name, infinite=True)
    return limit if limit.ndim else float(limit)
