"""The Tweedie family, from Poisson's model to the Gamma model and beyond."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols.losses._base import Loss
from zols.losses._checks import non_negative, positive, targets
from zols.losses._matrix import Matrix
from zols.losses._store import Check, Store
from zols.losses._terms import Terms


class Tweedie(Loss):
    """The mean of ``m**(2 - p) / (2 - p) - y * m**(1 - p) / (1 - p)``, with ``m = exp(A @ w)``.

    This is half the mean deviance, less a constant, of targets with mean m and a variance in
    proportion to ``m**p``. Where p is 1 or 2, ``log(m)`` stands for ``m**0 / 0``.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame, LinearOperator or Dask array
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    y : array_like
        The N targets: non-negative from power 1, and positive from power 2.
    power : float
        The power p: 0, or at least 1. Between 1 and 2 it suits amounts with many zeros, such as
        insurance claims. 2 is the Gamma model. The loss is convex from 1 to 2 only.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples. The mean becomes a weighted mean.
    intercept : bool
        If True, x has one more entry, the last, which is added to ``A @ w``.
        Neither the ridge nor the prox touches it.
    offset : array_like, optional
        N known numbers that are added to ``A @ w``, such as the logarithms of exposures.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.

    Examples
    --------
    >>> import numpy as np, zols
    >>> loss = zols.losses.Tweedie(np.ones((4, 1)), [0, 0, 2.5, 7.5])
    >>> np.exp(zols.minimize(loss, [0.0]).x).round(4)
    array([2.5])
    """

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        power: float = 1.5,
        *,
        ridge: float = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        offset: ArrayLike | None = None,
    ) -> None:
        self._power = scalar(power, "power")
        if 0 < self._power < 1:
            raise ValueError(f"power must be 0 or at least 1, got {power}: no model lies between")
        super().__init__(
            A, y, ridge=ridge, sample_weight=sample_weight, intercept=intercept, offset=offset
        )

    def _y_check(self) -> Check:
        return targets if self._power == 0 else non_negative if self._power < 2 else _amounts

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        return partial(Powers, power=self._power), ()


def _amounts(value: Any, name: str) -> Array:
    return positive(value, f"{name}, for a power of 2 or more,")


class Powers(Terms):
    """``exp(a * z) / a - y * exp(b * z) / b``, with ``a = 2 - power`` and ``b = 1 - power``.

    ``share`` gives the derivatives of those two parts, times the weights.
    """

    def __init__(self, y: Array, weights: Array | None, power: float) -> None:
        super().__init__(y, weights)
        self.a, self.b, self.tame = 2 - power, 1 - power, 1 <= power <= 2
        # Only these rows have a second part. With claims, they are few.
        self.paid = np.flatnonzero(self._weigh(y))
        self.amounts = self._weigh(y)[self.paid]
        self.idle = None if weights is None or weights.all() else np.flatnonzero(weights == 0)

    def share(self, z: Array) -> tuple[Array, Array, Array]:
        first = np.exp(self.a * z) if self.a else np.ones(z.size)
        if self.idle is not None:
            # A row without weight counts for nothing, even where it overflows.
            first[self.idle] = 0.0
        paid = z if self.paid.size == z.size else z.take(self.paid)
        return self._weigh(first), self.amounts * np.exp(self.b * paid), z

    def value(self, z: Array, shared: tuple[Array, Array, Array]) -> float:
        first, second, _ = shared
        rising = first.sum() / self.a if self.a else first.dot(z)
        return float(rising - (second.sum() / self.b if self.b else second.dot(z.take(self.paid))))

    def slopes(self, shared: tuple[Array, Array, Array]) -> Array:
        return self._less(shared[0], shared[1])

    def curvatures(self, shared: tuple[Array, Array, Array]) -> Array:
        return self._less(self.a * shared[0], self.b * shared[1])

    def information(self, shared: Any, matrix: Matrix, intercept: bool) -> Array:
        return matrix.bordered_gram(shared[0], intercept)

    def scatter(self, shared: tuple[Array, Array, Array]) -> list[float]:
        # Pearson's statistic, the weighted sum of (y - m)**2 / m**power.
        first, _, z = shared
        return [float(first.dot(np.where(first > 0, self.y * np.exp(-z) - 1, 0.0) ** 2))]

    def stiffness(self) -> float:
        first, second, _ = self.share(np.zeros(self.y.size) if self.offset is None else self.offset)
        # The best constant model has exp(z) = second.sum() / first.sum().
        return float(abs(second.sum()) ** self.a / first.sum() ** self.b) if second.any() else 0.0

    def _less(self, first: Array, second: Array) -> Array:
        if second.size == first.size:
            return first - second
        difference = first.copy()
        difference[self.paid] -= second
        return difference
