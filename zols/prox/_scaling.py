"""An operator in scaled variables, for operators that have no weights to absorb the scale."""

import numpy as np

from zols._base.types import Array
from zols.prox._base import Derived, Jacobian, Operator


def power_of_two(scale: Array) -> Array:
    """Round a scale to one that multiplies and divides without error."""
    return np.exp2(np.log2(scale).round())


def shared(scale: Array, labels: Array) -> Array:
    """Give entries with the same label, from 0 up, one scale: that of their mean curvature."""
    curvature = np.bincount(labels, scale**-2.0) / np.maximum(np.bincount(labels), 1)
    return curvature[labels] ** -0.5


def with_scale(h: Operator, scale: Array) -> Operator:
    """Give ``h(scale * u)``. The scale holds powers of two, and just one unless h is separable."""
    return h if (scale == 1).all() else Rescaled(h, scale)


class Rescaled(Derived):
    """A prox takes one step for all entries, so it is applied once for each value of the scale."""

    def __init__(self, operator: Operator, scale: Array) -> None:
        super().__init__(operator)
        self.scale = scale
        self._levels = [(float(level) ** 2, scale == level) for level in np.unique(scale)]

    def _prox(self, v: Array, step: float) -> Array:
        x, y = v * self.scale, np.empty_like(v)
        for factor, where in self._levels:
            np.copyto(y, self.operator._prox(x, step * factor), where=where)
        y /= self.scale
        return y

    def _value(self, x: Array) -> float:
        return self.operator._value(x * self.scale)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        v, y, diagonal = v * self.scale, y * self.scale, np.empty(v.size)
        for factor, where in self._levels:
            own = self.operator._jacobian(v, y, step * factor)
            if own is None or len(self._levels) == 1:
                return own
            np.copyto(diagonal, own.diagonal, where=where.ravel())
        return Jacobian(diagonal)

    def _within(self, lower: Array, upper: Array) -> Operator:
        return Rescaled(self.operator._within(lower * self.scale, upper * self.scale), self.scale)
