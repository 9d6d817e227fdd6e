"""The one place that calls the user's ``fun`` and ``jac``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.results import as_gradient, as_pair, as_scalar, precision_of
from zols._base.types import Array
from zols._base.user import call_user
from zols._base.vectors import every
from zols._functions.objective import Objective, Point
from zols._functions.space import Space


class Functions(Objective):
    """f given by the user's callables. Each call gets its own copy of x, and results are copied.

    With ``jac=True`` one call gives both results and counts as one of each.
    """

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: tuple, space: Space, budget: Budget
    ) -> None:
        super().__init__(space, budget)
        self.fun, self.jac, self.args = fun, jac, args
        self._last = Point(space.start)
        # The type and the shape of a gradient that needs no conversion.
        self._plain = None if space.complex else (np.dtype(float), space.shape)

    def _evaluate(self, point: Point) -> None:
        last, self._last = self._last, point
        if last.f is not None and _equal(last.x, point.x):
            point.f = last.f
            if point.g is None:
                point.g, point.image = last.g, last.image
            return
        self.budget.spend_values(1)
        result = call_user(self.fun, self.space.shaped(point.x), *self.args)
        if self.jac is True:
            result, gradient = as_pair(result)
            self.budget.njev += 1
            point.g = self._as_gradient(gradient)
        point.f = self._as_value(result)

    def _differentiate(self, point: Point) -> None:
        if self.jac is True:
            self._evaluate(point)
        else:
            self.budget.njev += 1
            point.g = self._as_gradient(call_user(self.jac, self.space.shaped(point.x), *self.args))

    def _as_value(self, result: Any) -> float:
        if isinstance(result, float):
            return float(result)
        self.value_eps = max(self.value_eps, precision_of(result))
        return as_scalar(result, "fun")

    def _as_gradient(self, result: Any) -> Array:
        space = self.space
        if type(result) is np.ndarray and (result.dtype, result.shape) == self._plain:
            return result.flatten()
        gradient = as_gradient(result, space.shape, space.complex)
        self.gradient_eps = max(self.gradient_eps, precision_of(gradient))
        return space.flatten(gradient)


def _equal(a: Array, b: Array) -> bool:
    middle = a.size // 2
    return a.item(middle) == b.item(middle) and every(a == b)
