"""What all losses share: the public calls, the layout of x, and the hooks for the solver."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.budget import Budget
from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols._base.user import quietly
from zols._functions.objective import Objective, Point
from zols._functions.space import Space
from zols.losses import _cluster, _memory
from zols.losses._block import Block, Layout, Rows
from zols.losses._checks import numbers
from zols.losses._design import Design
from zols.losses._partitions import computed, is_dask, unlabelled
from zols.losses._store import Check, Mean, Store
from zols.losses._terms import Terms
from zols.prox import Blocks
from zols.prox._interface import Term


class Loss:
    """The weighted mean of one term for each row of A, plus ``ridge / 2 * ||w||**2``."""

    # How y is checked, and its name in the signature.
    _check: Check
    _name = "y"
    # Whether the terms are squares, so that f is quadratic.
    _quadratic = False
    # What the solver has found out about the columns. It is made on first use, and never pickled.
    _known: Design | None = None

    def __init__(
        self,
        A: Any,
        y: Any,
        *,
        ridge: float = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        offset: ArrayLike | None = None,
    ) -> None:
        ridge = scalar(ridge, "ridge")
        if not isinstance(intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {intercept!r}")
        given = [unlabelled(value) for value in (A, y, sample_weight, offset)]
        remote = is_dask(given[0])
        A, y, sample_weight, offset = given if remote else computed(*given)
        load = _cluster.load if remote else _memory.load
        with np.errstate(all="ignore"):
            rows: Store = load(A, y, sample_weight, offset, self._y_check(), self._name)
            weight = sum(rows.gather(Rows.weight))
            if not 0 < weight < math.inf:
                raise ValueError(f"sample_weight must have a positive, finite sum, got {weight}")
            terms, classes = self._terms(rows)
            self._layout = Layout(int(rows.shape[1]), bool(intercept), classes)
            self._require_widths(rows)
            self._store = rows.map(partial(Block, terms=terms, layout=self._layout))
        self._mean = Mean(weight, ridge, self._layout.coefficients)
        self._space = Space(np.zeros(self.x_shape))
        # The last point of a public call. It is only ever replaced whole, or given more results.
        self._last: Point | None = None

    @property
    def x_shape(self) -> Shape:
        """The shape of x, with the intercept if there is one: start from ``np.zeros(x_shape)``."""
        return self._layout.shape

    def __call__(self, x: ArrayLike) -> float:
        """Return f(x).

        Parameters
        ----------
        x : array_like
            An array of shape ``x_shape``, or the same flattened.

        Returns
        -------
        float
            The loss with its ridge.
        """
        return self._at(numbers(x, "x"), Objective.value)

    def grad(self, x: ArrayLike) -> Array:
        """Return the gradient of f. After ``loss(x)``, it reuses the product with A.

        Parameters
        ----------
        x : array_like
            An array of shape ``x_shape``, or the same flattened.

        Returns
        -------
        ndarray
            A new array with the shape of ``x``.
        """
        array = numbers(x, "x")
        return self._at(array, Objective.gradient).reshape(array.shape).copy()

    def __repr__(self) -> str:
        rows, features = self._store.shape
        return (
            f"<{type(self).__name__} on {rows} x {features} data, ridge={self._mean.ridge:g}, "
            f"intercept={self._layout.intercept}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None, "_known": None}

    def _terms(self, rows: Store) -> tuple[Callable[[Array, Array | None], Terms], Shape]:
        """Give the maker of a block's terms, and the axes of x after the first."""
        raise NotImplementedError

    def _y_check(self) -> Check:
        return type(self)._check

    def _require_widths(self, rows: Store) -> None:
        features, _, classes = self._layout
        for columns, offsets in set(rows.gather(Rows.widths)):
            if columns != features:
                raise ValueError(
                    f"A has a block of {columns} columns, but states that it has {features}: tell "
                    "Dask the true shape, for example with chunks= in map_blocks"
                )
            if offsets not in (None, classes):
                wanted = (
                    f"a column for each of the {classes[0]} classes" if classes else "one column"
                )
                raise ValueError(f"offset must have {wanted}, but has {math.prod(offsets)}")

    def _bent(self, scatter: Array) -> float:
        """Give the share of the rows whose terms have their curvature."""
        return 1.0

    def _dispersion(self, scatter: Array, rank: int) -> float:
        """Estimate the factor of the targets' variance, from the sums of `Terms.scatter`."""
        if not scatter.size:
            return 1.0
        spare = self._mean.weight - rank
        return float(scatter[0]) / spare if spare > 0 else math.nan

    def _objective(self, space: Space, budget: Budget) -> Objective:
        if space.complex:
            raise ValueError(f"x0 must be real for {type(self).__name__}, not complex")
        self._require_fit(space.shape, "x0")
        return self._store.objective(self._mean, space, budget)

    def _design(self) -> Design:
        if self._known is None:
            self._known = Design(self._store, self._layout, self._mean, self._quadratic)
        return self._known

    def _penalty(self, prox: Any, space: Space) -> Any:
        if prox is None or (space.shape == self.x_shape and not self._layout.intercept):
            return prox
        h, (features, intercept, classes) = Term(prox), self._layout
        try:
            h.validate((features, *classes), space.dtype)
        except ValueError as error:
            raise ValueError(
                f"prox acts on the coefficients, which have shape {(features, *classes)}"
                f"{' without the intercept' * intercept}: {error}"
            ) from None
        return Blocks([(slice(features), h.operator)], self.x_shape)

    def _at(self, x: Array, quantity: Callable[[Objective, Point], Any]) -> Any:
        self._require_fit(x.shape, "x")
        point = self._last
        if point is None or not np.array_equal(point.x, x.ravel()):
            self._last = point = Point(x.flatten())
        f = self._store.objective(self._mean, self._space, Budget())
        return quietly(lambda: quantity(f, point))

    def _require_fit(self, shape: Shape, name: str) -> None:
        size = self._space.size
        if shape in (self.x_shape, (size,)):
            return
        features, intercept, classes = self._layout
        meaning = f"{'a row' if classes else 'an entry'} for each of the {features} columns of A"
        meaning += " and a last one for the intercept" if intercept else " (intercept=False)"
        if classes:
            meaning += f", and a column for each of the {classes[0]} classes; or {(size,)}, flat"
        raise ValueError(
            f"{name} has shape {shape}, but must have shape {self.x_shape}: {meaning}. "
            "np.zeros(loss.x_shape) fits."
        )
