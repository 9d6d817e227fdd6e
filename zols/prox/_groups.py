"""Penalties on the Euclidean norms of groups of coordinates."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.checks import weights
from zols._base.types import Array, Shape
from zols.prox._base import Jacobian, Operator, require_fit
from zols.prox._numerics import smallest_square, sparse_rows
from zols.prox._shapes import as_shape, seen_as
from zols.prox._thresholds import soft_threshold


class _Listed:
    """Groups given by their indices into the flattened x."""

    def __init__(self, groups: Any) -> None:
        try:
            self.counts = np.fromiter(map(len, groups), np.intp)
            self.index = np.concatenate(groups)
        except (TypeError, ValueError):
            raise TypeError(
                "groups must be an axis, or a non-empty list of lists of indices such as "
                "[[0, 1], [2, 3, 4]]"
            ) from None
        if not self.counts.all():
            raise ValueError("groups must not hold an empty group")
        if self.index.dtype.kind not in "iu" or self.index.ndim != 1 or self.index.min() < 0:
            raise ValueError("groups must hold non-negative integer indices")
        ordered = np.sort(self.index)
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        if repeated.size:
            raise ValueError(f"groups must not overlap, but index {repeated[0]} occurs twice")
        self.starts, self.reach = np.cumsum(self.counts) - self.counts, int(ordered[-1]) + 1
        in_order = np.array_equal(self.index, np.arange(self.index.size))
        self.where = slice(self.reach) if in_order else self.index

    def count(self, shape: Shape) -> Shape:
        if self.reach > math.prod(shape):
            raise ValueError(
                f"groups holds index {self.reach - 1}, but x has {math.prod(shape)} entries"
            )
        return self.counts.shape

    def reduce(self, function: np.ufunc, x: Array) -> Array:
        return function.reduceat(x.ravel()[self.where], self.starts)

    def squares(self, x: Array) -> Array:
        return self.reduce(np.add, x * x)

    def spread(self, values: Array, shape: Shape, rest: float) -> Array:
        """Give each coordinate the value of its group, or else ``rest``."""
        repeated = np.repeat(values, self.counts)
        if isinstance(self.where, slice) and self.reach == math.prod(shape):
            return repeated.reshape(shape)
        result = np.full(math.prod(shape), rest, values.dtype)
        result[self.where] = repeated
        return result.reshape(shape)

    def members(self, shape: Shape) -> tuple[Array, Array]:
        """Return the flat indices, group after group, and the size of each group."""
        return self.index, self.counts


class _Along:
    """Groups that run along one axis of x, with the methods of `_Listed`."""

    def __init__(self, axis: int) -> None:
        self.axis = axis

    def count(self, shape: Shape) -> Shape:
        if not -len(shape) <= self.axis < len(shape):
            raise ValueError(
                f"groups={self.axis} is not an axis of x of shape {shape}; if x is a flattened "
                "array, pass its shape as shape="
            )
        axis = self.axis % len(shape)
        return shape[:axis] + shape[axis + 1 :]

    def reduce(self, function: np.ufunc, x: Array) -> Array:
        return function.reduce(x, self.axis, keepdims=True).ravel()

    def squares(self, x: Array) -> Array:
        last = np.moveaxis(x, self.axis, -1)
        return np.einsum("...i,...i->...", last, last).ravel()

    def spread(self, values: Array, shape: Shape, rest: float) -> Array:
        sizes = list(shape)
        sizes[self.axis] = 1
        return values.reshape(sizes)

    def members(self, shape: Shape) -> tuple[Array, Array]:
        index = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), self.axis, -1).ravel()
        return index, np.full(index.size // shape[self.axis], shape[self.axis])


class GroupL1(Operator):
    """The group lasso penalty: the sum over groups of ``weight * norm(x[group])``.

    Parameters
    ----------
    weight : float or array_like
        One non-negative weight, or one per group.
    groups : list of lists of int, or int
        Disjoint lists of indices into the flattened x; coordinates in no group are free. Or
        the axis along which norms are taken: with 1, each row of a matrix is a group.
    shape : tuple of int, optional
        The shape in which to read a flat x.

    Examples
    --------
    >>> from zols.prox import GroupL1
    >>> GroupL1(5.0, [[0, 1], [2]]).prox([6.0, 8.0, 1.0, 7.0], 1.0)
    array([3., 4., 0., 7.])
    >>> GroupL1(5.0, 1, shape=(2, 2)).prox([6.0, 8.0, 1.0, 2.0], 1.0)
    array([3., 4., 0., 0.])
    """

    _sign_symmetric = True
    _weighted: tuple[str, ...] = ("weight",)

    def __init__(
        self, weight: ArrayLike, groups: int | Iterable[ArrayLike], shape: Shape | None = None
    ) -> None:
        self.weight, self.shape = weights(weight, "weight"), as_shape(shape)
        self.groups: Any = groups
        self._layout: _Along | _Listed
        if isinstance(groups, int | np.integer) and not isinstance(groups, bool):
            self._layout = _Along(int(groups))
        else:
            if isinstance(groups, Iterable) and not isinstance(groups, np.ndarray):
                self.groups = list(groups)
            self._layout = _Listed(self.groups)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        count = self._layout.count(seen_as(self.shape, shape))
        if np.shape(self.weight) not in ((), count, (math.prod(count),)):
            raise ValueError(
                f"weight has shape {np.shape(self.weight)}, but there are {math.prod(count)} groups"
            )

    def _norms(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            x = np.abs(x)
        squares = self._layout.squares(x)
        floor = smallest_square(x.dtype)
        if not floor < squares.min() <= squares.max() < np.inf:
            doubtful = (squares <= floor) | (squares == np.inf)
            if (self._layout.spread(doubtful, x.shape, False) & (x != 0)).any():
                return self._layout.reduce(np.hypot, np.abs(x, dtype=float))
        return np.sqrt(squares, out=squares)

    def _removed(self, norms: Array, step: float) -> Array:
        """Return the fraction of each group that the prox takes away."""
        amount = step * np.ravel(self.weight)
        return np.minimum(amount / np.maximum(norms, math.ulp(0), dtype=float), 1)

    def _prox(self, v: Array, step: float) -> Array:
        x = v.reshape(self.shape or v.shape)
        y = x * self._layout.spread(1 - self._removed(self._norms(x), step), x.shape, 1)
        # Adding zero turns -0.0 into 0.0.
        y += 0.0
        return y.reshape(v.shape)

    def _value(self, x: Array) -> float:
        return float((np.ravel(self.weight) * self._norms(x.reshape(self.shape or x.shape))).sum())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        x = v.reshape(self.shape or v.shape)
        norms = self._norms(x)
        removed = self._removed(norms, step)
        kept = self._layout.spread(1 - removed, x.shape, 1)
        diagonal = np.broadcast_to(kept, x.shape).flatten()
        shrunk = (removed > 0) & (removed < 1)
        if not shrunk.any():
            return Jacobian(diagonal > 0)
        index, counts = self._layout.members(x.shape)
        index, counts = index[np.repeat(shrunk, counts)], counts[shrunk]
        directions = x.ravel()[index] / np.repeat(norms[shrunk], counts)
        return Jacobian(diagonal, sparse_rows(directions, index, counts, x.size), removed[shrunk])


class SparseGroupL1(GroupL1):
    """The sum of ``L1(l1)`` and ``GroupL1(weight, groups)``: few groups, and few entries in each.

    Parameters
    ----------
    l1 : float or array_like
        One non-negative weight, or one per coordinate. It also applies outside the groups.
    weight, groups, shape
        As in `GroupL1`.

    Examples
    --------
    >>> from zols.prox import SparseGroupL1
    >>> SparseGroupL1(1.0, 5.0, [[0, 1, 2]]).prox([7.0, 9.0, 0.5], 1.0)
    array([3., 4., 0.])
    """

    _weighted = ("l1", "weight")

    def __init__(
        self,
        l1: ArrayLike,
        weight: ArrayLike,
        groups: int | Iterable[ArrayLike],
        shape: Shape | None = None,
    ) -> None:
        self.l1 = weights(l1, "l1")
        super().__init__(weight, groups, shape)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        super()._validate(shape, dtype)
        require_fit(self.l1, self.shape or shape, "l1")

    def _prox(self, v: Array, step: float) -> Array:
        sparse = soft_threshold(v.reshape(self.shape or v.shape), step * self.l1)
        return super()._prox(sparse, step).reshape(v.shape)

    def _value(self, x: Array) -> float:
        x = x.reshape(self.shape or x.shape)
        return float((self.l1 * np.abs(x)).sum()) + super()._value(x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        x = v.reshape(self.shape or v.shape)
        outer = super()._jacobian(soft_threshold(x, step * self.l1), y, step)
        return outer._replace(diagonal=outer.diagonal * (np.abs(x) >= step * self.l1).ravel())
