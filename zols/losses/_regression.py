"""Losses for real targets and for counts."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols.losses._base import Loss
from zols.losses._checks import non_negative, targets
from zols.losses._store import Store
from zols.losses._terms import ClippedSquares, Exponentials, Squares, Terms


class LeastSquares(Loss):
    """The loss ``||A @ w - b||**2 / (2 * N)``, scaled as in scikit-learn's ``Lasso``.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame, LinearOperator or Dask array
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    b : array_like
        The N targets.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples. The mean becomes a weighted mean.
    intercept : bool
        If True, x has one more entry, the last, which is added to ``A @ w``.
        Neither the ridge nor the prox touches it.
    offset : array_like, optional
        N known numbers that are added to ``A @ w``.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.

    Examples
    --------
    >>> import numpy as np, zols
    >>> loss = zols.losses.LeastSquares([[0.0], [1.0], [2.0]], [1.0, 3.0, 5.0], intercept=True)
    >>> zols.minimize(loss, np.zeros(loss.x_shape)).x.round(6)
    array([2., 1.])
    """

    _check, _name = staticmethod(targets), "b"
    _quadratic = True

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        ridge: float = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        offset: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            A, b, ridge=ridge, sample_weight=sample_weight, intercept=intercept, offset=offset
        )

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        return Squares, ()


class Huber(Loss):
    """The mean of ``r**2 / 2`` where ``|r| <= delta``, else of ``delta * (|r| - delta / 2)``.

    The residuals are ``r = A @ w - b``. Outliers pull on the fit with a bounded force.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame, LinearOperator or Dask array
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    b : array_like
        The N targets.
    delta : float
        The residual, in the units of b, at which the loss turns from quadratic to linear.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples. The mean becomes a weighted mean.
    intercept : bool
        If True, x has one more entry, the last, which is added to ``A @ w``.
        Neither the ridge nor the prox touches it.
    offset : array_like, optional
        N known numbers that are added to ``A @ w``.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.

    Examples
    --------
    >>> import zols
    >>> loss = zols.losses.Huber([[1.0], [1.0], [1.0]], [1.0, 1.0, 1000.0], delta=0.5)
    >>> zols.minimize(loss, [0.0]).x.round(6)
    array([1.25])
    """

    _check, _name = staticmethod(targets), "b"

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        delta: float = 1.0,
        ridge: float = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        offset: ArrayLike | None = None,
    ) -> None:
        self._delta = scalar(delta, "delta", positive=True)
        super().__init__(
            A, b, ridge=ridge, sample_weight=sample_weight, intercept=intercept, offset=offset
        )

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        return partial(ClippedSquares, delta=self._delta), ()

    def _bent(self, scatter: Array) -> float:
        return float(scatter[1]) / self._mean.weight

    def _dispersion(self, scatter: Array, rank: int) -> float:
        # Huber's estimate, with his correction for small samples.
        if not (inside := self._bent(scatter)):
            return math.nan
        correction = 1 + rank / self._mean.weight * (1 - inside) / inside
        return super()._dispersion(scatter, rank) * (correction / inside) ** 2


class Poisson(Loss):
    """The mean of ``exp(z) - y * z`` with ``z = A @ w``: Poisson regression with a log link.

    This is half the mean deviance, less a constant, so it can be negative. For counts over
    unequal exposures, pass ``offset=np.log(exposure)``.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame, LinearOperator or Dask array
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    y : array_like
        The N counts or rates, which are non-negative.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples. The mean becomes a weighted mean.
    intercept : bool
        If True, x has one more entry, the last, which is added to ``A @ w``.
        Neither the ridge nor the prox touches it.
    offset : array_like, optional
        N known numbers that are added to ``A @ w``.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.

    Examples
    --------
    >>> import numpy as np, zols
    >>> loss = zols.losses.Poisson([[1.0], [1.0]], [2, 4])
    >>> np.exp(zols.minimize(loss, [0.0]).x).round(6)
    array([3.])
    """

    _check = staticmethod(non_negative)

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        return Exponentials, ()
