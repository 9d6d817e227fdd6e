"""Second derivatives behind one interface, and the sources that the user provides.

The other sources are in `quasi_newton` and `second_differences`.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from zols._base.types import Array
from zols._base.user import call_user
from zols._functions.hessian import HessianFunction
from zols._functions.objective import Objective, Point


class Hessian(NamedTuple):
    """``matrix + U @ diag(weights) @ U.T``.

    The matrix is an array, a sparse matrix by rows, a linear operator, or a diagonal as a vector.
    """

    matrix: Any
    U: Array
    weights: Array
    # Whether it is known to be positive semidefinite.
    convex: bool

    @classmethod
    def of(cls, matrix: Any, convex: bool = False) -> "Hessian":
        """Make one without a part of low rank."""
        return cls(matrix, np.empty((matrix.shape[0], 0)), np.empty(0), convex)

    def dot(self, d: Array) -> Array:
        """Multiply the first entries of a vector. The others give zeros."""
        product, x = 0.0 * d, d[: self.U.shape[0]]
        product[: x.size] = self.matrix * x if self.matrix.ndim == 1 else self.matrix @ x
        product[: x.size] += self.U @ (self.weights * (x @ self.U))
        return product

    def diagonal(self) -> Array:
        """Give the diagonal."""
        own = self.matrix if self.matrix.ndim == 1 else self.matrix.diagonal()
        return own + self.U**2 @ self.weights


class Curvature:
    """A source of the Hessian of a smooth function: f, or with constraints the Lagrangian."""

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        """Give the Hessian at a point whose entries have about these sizes."""
        raise NotImplementedError

    def update(self, s: Array, change: Array) -> None:
        """Take note of a step, and of the change that it made in the gradient."""


class Stated(Curvature):
    """The sum of the user's Hessians. Each has the rows whose multipliers it takes, or None."""

    def __init__(
        self,
        parts: Sequence[tuple[HessianFunction, slice | None]],
        read: Callable[[Any], Any] = lambda matrix: matrix,
    ) -> None:
        """``read`` brings each into the form that the method needs."""
        self._parts, self._read = parts, read

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        first, *others = (
            self._read(each.at(point.x) if rows is None else each.at(point.x, f.multipliers(rows)))
            for each, rows in self._parts
        )
        return Hessian.of(sum(others, first))


class Strategy(Curvature):
    """One of SciPy's quasi-Newton updates. The caller's own object stays as it is."""

    def __init__(self, strategy: HessianUpdateStrategy, n: int) -> None:
        self._strategy = copy.deepcopy(strategy)
        self._strategy.initialize(n, "hess")

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        return Hessian.of(np.array(call_user(self._strategy.get_matrix), dtype=float))

    def update(self, s: Array, change: Array) -> None:
        if change.any():
            call_user(self._strategy.update, s, change)
