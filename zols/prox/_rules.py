"""Rules that build an operator from others: by blocks, and by a shift."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from zols._base.types import Array, Shape
from zols.prox._base import Clipped, Derived, Jacobian, Operator, Part, require_fit
from zols.prox._custom import as_operator
from zols.prox._maps import product, selection
from zols.prox._numerics import norm
from zols.prox._shapes import as_shape, number_array, require_kind, seen_as
from zols.prox._sums import split


class Blocks(Operator):
    """The sum of ``operator(x[index])`` over disjoint blocks. The rest of x is free.

    Parameters
    ----------
    blocks : list of (index, operator)
        An index is anything that NumPy takes in ``x[index]``: a slice, an integer, a list, a
        mask, or a tuple of them. An operator is anything that ``prox=`` takes.
    shape : tuple of int, optional
        The shape in which to read a flat x.

    Examples
    --------
    >>> from zols.prox import L1, Blocks, NonNegative
    >>> Blocks([(slice(0, 2), L1(1.0)), (2, NonNegative())]).prox([3.0, 0.5, -1.0, -7.0], 1.0)
    array([ 2.,  0.,  0., -7.])
    """

    def __init__(self, blocks: Iterable[tuple[Any, Any]], shape: Shape | None = None) -> None:
        try:
            pairs = [(index, h) for index, h in blocks]
            if any(callable(index) or hasattr(index, "prox") for index, _ in pairs):
                raise TypeError
        except (TypeError, ValueError):
            raise TypeError(
                "blocks must be a list of (index, operator) pairs, such as "
                "[(slice(1, None), L1(0.1))]"
            ) from None
        self.blocks = [(copy.deepcopy(index), as_operator(h)) for index, h in pairs]
        self.shape = as_shape(shape)
        for flag in ("_convex", "_separable", "_indicator", "_valued", "_trusted", "_whole"):
            setattr(self, flag, all(getattr(h, flag) for _, h in self.blocks))

    def _part(self, x: Array, index: Any) -> Array:
        return np.atleast_1d(x.reshape(self.shape or x.shape)[index])

    def _takes_steps(self) -> bool:
        return all(h._takes_steps() for _, h in self.blocks)

    def _hides_limits(self) -> bool:
        return any(h._hides_limits() for _, h in self.blocks)

    def _step(self, step: Any, index: Any) -> Any:
        return self._part(step, index) if np.ndim(step) else step

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        taken, total = np.zeros(seen_as(self.shape, shape), bool), 0
        for number, (index, h) in enumerate(self.blocks):
            try:
                part = self._part(taken, index)
            except (IndexError, TypeError, ValueError) as error:
                raise ValueError(
                    f"the index of blocks[{number}] does not fit x of shape {taken.shape}: {error}"
                ) from None
            if part.size == 0:
                raise ValueError(f"blocks[{number}] selects nothing from x of shape {taken.shape}")
            h._validate(part.shape, dtype)
            taken[index], total = True, total + part.size
        if np.count_nonzero(taken) != total:
            raise ValueError("blocks must not overlap, nor repeat an index")

    def _prox(self, v: Array, step: float) -> Array:
        x = v.reshape(self.shape or v.shape)
        y = x.copy()
        for index, h in self.blocks:
            part = x[index]
            y[index] = h._prox(np.atleast_1d(part), self._step(step, index)).reshape(part.shape)
        return y.reshape(v.shape)

    def _value(self, x: Array) -> float:
        return sum((h._value(self._part(x, index)) for index, h in self.blocks), 0.0)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        diagonal, places = np.ones(v.size, bool), np.arange(v.size)
        rows, weights = [], []
        for index, h in self.blocks:
            inner = h._jacobian(self._part(v, index), self._part(y, index), self._step(step, index))
            if inner is None:
                return None
            columns = self._part(places.reshape(v.shape), index).ravel()
            diagonal = diagonal.astype(np.result_type(diagonal, inner.diagonal), copy=False)
            diagonal[columns] = inner.diagonal
            if inner.rows is not None and inner.weights is not None:
                own = sparse.csr_array(inner.rows)
                entries = own.data, columns[own.indices], own.indptr
                rows.append(sparse.csr_array(entries, shape=(own.shape[0], v.size)))
                weights.append(inner.weights)
        if not rows:
            return Jacobian(diagonal)
        stacked = rows[0] if len(rows) == 1 else sparse.vstack(rows, format="csr")
        return Jacobian(diagonal, stacked, np.concatenate(weights))

    def _within(self, lower: Array, upper: Array) -> Operator:
        bounded = [
            (index, h._within(self._part(lower, index), self._part(upper, index)))
            for index, h in self.blocks
        ]
        return Clipped(Blocks(bounded, self.shape), lower, upper)

    def _parts(self, shape: Shape, dtype: np.dtype) -> list[Part]:
        if self._whole:
            return super()._parts(shape, dtype)
        places, exact, parts = np.arange(math.prod(shape)).reshape(shape), [], []
        for index, h in self.blocks:
            own = self._part(places, index)
            kept, others = split(h._parts(own.shape, dtype), own.shape)
            exact += [(index, kept)] if kept else []
            parts += [p._replace(K=product(p.K, selection(own, places.size))) for p in others]
        return [Part(Blocks(exact, self.shape), None, shape), *parts] if exact else parts

    def _reweighted(self, weight: float) -> Operator:
        if self._indicator:
            return self
        return Blocks([(index, h._reweighted(weight)) for index, h in self.blocks], self.shape)


class Shift(Derived):
    """The function ``operator(x - center)``: a penalty around a point, or a moved set.

    Parameters
    ----------
    operator : operator
        Anything that ``prox=`` takes.
    center : float or array_like
        For all coordinates or for each. For a flat x it may have any shape of the same size.

    Examples
    --------
    >>> from zols.prox import L1, Shift
    >>> Shift(L1(1.0), [10.0, 20.0]).prox([10.5, 23.0], 1.0)
    array([10., 22.])
    """

    def __init__(self, operator: Any, center: ArrayLike) -> None:
        super().__init__(as_operator(operator))
        self.center = number_array(center, "center")
        self._whole = self.operator._whole

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_kind(self.center, dtype, "center")
        if shape != (self.center.size,):
            require_fit(self.center, shape, "center")
        super()._validate(shape, dtype)

    def _takes_steps(self) -> bool:
        return self.operator._takes_steps()

    def _center_for(self, x: Array) -> Array:
        """Round the center as x is rounded, so that x can equal it."""
        center = self.center.astype(x.dtype, copy=False)
        return center.ravel() if x.ndim == 1 else center

    def _prox(self, v: Array, step: float) -> Array:
        center = self._center_for(v)
        return (self.operator._prox(v - center, step) + center).astype(v.dtype, copy=False)

    def _value(self, x: Array) -> float:
        moved = x - self._center_for(x)
        # A coordinate that equals its center gives an exact zero, so only a set needs a margin.
        if self._separable and (value := self.operator._value(moved)) != math.inf:
            return value
        return value_near(self.operator, moved, x, float(np.finfo(x.dtype).eps))

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        # Subtracting the center from y would not restore the ties that the inner prox made.
        moved = v - self._center_for(v)
        return self.operator._jacobian(moved, self.operator._prox(moved, step), step)

    def _within(self, lower: Array, upper: Array) -> Operator:
        center = self._center_for(lower)
        inner = self.operator._within(lower - center, upper - center)
        # Where a clip is enough, it lands on the bounds without the rounding of the shift.
        clip_is_enough = self._separable and self._convex
        return Clipped(self if clip_is_enough else Shift(inner, self.center), lower, upper)

    def _parts(self, shape: Shape, dtype: np.dtype) -> list[Part]:
        if self._whole:
            return super()._parts(shape, dtype)
        center = np.broadcast_to(self._center_for(np.empty(shape, dtype)), shape).ravel()
        return [
            Part(Shift(g, (center if K is None else K @ center).reshape(image)), K, image)
            for g, K, image in self.operator._parts(shape, dtype)
        ]


def value_near(h: Operator, z: Array, x: Array, error: float) -> float:
    """Evaluate h at a z that was computed from x with the given relative error.

    Where h jumps, at the edge of a set or at the zeros of L0, that error alone can have taken z
    to the high side. A prox with a very short step takes it back.
    """
    value = h._value(z)
    if h._convex and value != math.inf:
        return value
    blur = error * (norm(x) + norm(z))
    if value == math.inf:
        nearest = h._prox(z, 1e-30)
        if not norm(nearest - z) <= 16 * blur < math.inf:
            return value
        z, value = nearest, h._value(nearest)
    if h._convex or value == 0:
        return value
    # At this step, a move of 2 * blur costs one coordinate's share of the value.
    step = 2 * z.size * blur * blur / abs(value)
    return h._value(h._prox(z, step)) if 0 < step < math.inf else value
