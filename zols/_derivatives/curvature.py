"""Second derivatives behind one interface, and the sources that the user provides.

The other sources are in `quasi_newton` and `second_differences`.
"""

import copy
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from zols._base.assembly import dense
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

    @property
    def size(self) -> int:
        """The number of its rows."""
        return len(self.U)

    def dot(self, d: Array) -> Array:
        """Multiply a vector."""
        return self.plus_low_rank(
            self.matrix * d if self.matrix.ndim == 1 else self.matrix.dot(d), d
        )

    def plus_low_rank(self, product: Array, d: Array) -> Array:
        """Add that part's share to a product, in place. Both vectors may have further entries."""
        if self.weights.size:
            product[: self.size] += self.U.dot(self.weights * d[: self.size].dot(self.U))
        return product

    def diagonal(self) -> Array:
        """Give the diagonal."""
        own = self.matrix if self.matrix.ndim == 1 else self.matrix.diagonal()
        return own + (self.U**2).dot(self.weights) if self.weights.size else own

    def toarray(self) -> Array:
        """Give it whole, unless it is an operator."""
        own = np.diag(self.matrix) if self.matrix.ndim == 1 else dense(self.matrix)
        return own + (self.U * self.weights).dot(self.U.T) if self.weights.size else own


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
        add: Callable[[list[Any]], Any] = itemgetter(0),
    ) -> None:
        """``add`` gives their sum in the form that the method needs. One part needs none."""
        self._parts, self._add = parts, add

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        parts = [
            each.at(point.x) if rows is None else each.at(point.x, f.multipliers(rows))
            for each, rows in self._parts
        ]
        return Hessian.of(self._add(parts))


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
