"""What data in memory and data on a cluster have in common."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from zols._base.budget import Budget
from zols._base.types import Array
from zols._functions.objective import Objective
from zols._functions.space import Space

# Checks and converts y or the weights, given the name to use in errors.
Check = Callable[[Any, str], Array]


class Mean(NamedTuple):
    """Makes f of the sum over all rows: divides it by the total weight, and adds the ridge."""

    weight: float
    ridge: float
    coefficients: slice

    def value(self, total: float, x: Array) -> float:
        """Give f from the sum of the terms."""
        return total / self.weight + self._ridge_form(x) / 2

    def gradient(self, total: Array, x: Array) -> Array:
        """Give the gradient of f from that of the sum, which is overwritten."""
        total /= self.weight
        if self.ridge:
            total[self.coefficients] += self.ridge * x[self.coefficients]
        return total

    def hessian(self, total: Array) -> Array:
        """Give the Hessian of f from that of the sum, which is overwritten."""
        total /= self.weight
        if self.ridge:
            ridged = np.arange(len(total))[self.coefficients]
            total[ridged, ridged] += self.ridge
        return total

    def curvature(self, total: float, s: Array) -> float:
        """Give the curvature of f along s from that of the sum."""
        return total / self.weight + self._ridge_form(s)

    def _ridge_form(self, x: Array) -> float:
        if not self.ridge:
            return 0.0
        w = x[self.coefficients]
        return self.ridge * float(w.dot(w))


class Store(Protocol):
    """The rows of the data, in one or more parts. A part is first `Rows`, and then a `Block`."""

    # The shape of A.
    shape: tuple[int, int]
    # Whether each visit to the parts costs a round trip.
    remote: bool

    def gather(self, function: Callable[[Any], Any]) -> list[Any]:
        """Give the result of a function on each part."""

    def total(self, function: Callable[[Any], Array]) -> Array:
        """Add up a function's results on all parts, as a new array."""

    def fetch(self, function: Callable[[Any], Any]) -> "Store":
        """Give a store of the function's results, in this process."""

    def map(self, function: Callable[[Any], Any]) -> "Store":
        """Give a store of the function's results, which stay where the parts are."""

    def objective(self, mean: Mean, space: Space, budget: Budget) -> Objective:
        """Give the evaluator for one run."""
