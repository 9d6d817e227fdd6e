"""The pinball loss, which is the term of quantile regression."""

import numpy as np
from numpy.typing import ArrayLike

from zols._base.checks import scalar, weights
from zols._base.types import Array, Shape
from zols._base.vectors import clip
from zols.prox._base import Jacobian, Operator, require_fit, require_real


class Pinball(Operator):
    """The pinball loss ``sum(weight * maximum(quantile * x, (quantile - 1) * x))``.

    Of residuals ``y - c``, it is least where c is that quantile of y. With ``quantile=1`` it is
    the sum of the positive parts, as in a hinge loss.

    Parameters
    ----------
    weight : float or array_like
        One non-negative weight, or one per coordinate. A zero leaves its coordinate free.
    quantile : float
        From 0 to 1. One half gives half of ``L1(weight)``.

    Examples
    --------
    >>> from zols.prox import Pinball
    >>> Pinball(1.0, 0.75).prox([2.0, 0.5, -2.0], 1.0)
    array([ 1.25,  0.  , -1.75])
    """

    _separable = True
    _weighted = ("weight",)

    def __init__(self, weight: ArrayLike = 1.0, quantile: float = 0.5) -> None:
        self.weight, self.quantile = weights(weight, "weight"), scalar(quantile, "quantile")
        if self.quantile > 1:
            raise ValueError(f"quantile must be between 0 and 1, got {quantile!r}")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_real(self, dtype)
        require_fit(self.weight, shape, "weight")

    def _takes_steps(self) -> bool:
        return True

    def _slopes(self) -> tuple[Array, Array]:
        """Give the slopes to the left and to the right of zero."""
        return self.weight * (self.quantile - 1), self.weight * self.quantile

    def _prox(self, v: Array, step: float) -> Array:
        left, right = self._slopes()
        return v - clip(v, step * left, step * right)

    def _value(self, x: Array) -> float:
        left, right = self._slopes()
        x = x.astype(float, copy=False)
        return float(np.maximum(left * x, right * x).sum())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        left, right = self._slopes()
        return Jacobian(((v <= step * left) | (v >= step * right)).ravel())
