"""Operators of the form g(Kx), total variation among them."""

import math
from typing import Any

import numpy as np

from zols._base.checks import check_choice, scalar
from zols._base.types import Array, Shape
from zols._base.vectors import max_norm
from zols.prox._base import Part
from zols.prox._custom import as_operator
from zols.prox._groups import GroupL1
from zols.prox._maps import as_map, by_columns, forward_differences, product
from zols.prox._norms import L1
from zols.prox._rules import value_near
from zols.prox._shapes import as_shape, seen_as
from zols.prox._sums import Compound
from zols.prox._variation import TV1D

# Within this factor of 1, squares and quotients are far from the limits of floats.
_SAFE = 1e-100


class Composed(Compound):
    """The function ``g(K @ x)``, for a convex g.

    `zols.minimize` uses only the prox of g and products with K. The method ``prox`` of the
    composition is iterative, and slow.

    Parameters
    ----------
    g : operator
        Anything that ``prox=`` takes, if it is convex and has a value. `Shift` gives it an offset.
    K : array_like, sparse array or LinearOperator
        It acts on the flattened x; or, if x is a matrix with a row for each of its columns, on
        each column of x. A LinearOperator needs ``rmatvec``, which is tested.

    Examples
    --------
    >>> from zols.prox import L1, Composed
    >>> Composed(L1(2.0), [[1, -2, 1]])([1.0, 2.0, 6.0])
    6.0
    """

    _weighted = ("g",)

    def __init__(self, g: Any, K: Any) -> None:
        self.g, self.K = as_operator(g), as_map(K, "K")
        if not self.g._convex:
            raise ValueError(f"g must be convex, which {self.g!r} is not")
        if not self.g._valued:
            raise ValueError("g needs a value: pass zols.prox.Custom(prox, value)")
        self._indicator, self._trusted = self.g._indicator, self.g._trusted

    def _image(self, shape: Shape) -> Shape:
        rows, columns = self.K.shape
        if columns == math.prod(shape):
            return (rows,)
        if len(shape) == 2 and columns == shape[0]:
            return rows, shape[1]
        raise ValueError(f"K has shape {self.K.shape}, which does not fit x of shape {shape}")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        image = self._image(shape)
        try:
            self.g._validate(image, np.result_type(dtype, self.K.dtype))
        except ValueError as error:
            raise ValueError(f"g acts on K @ x, which has shape {image}: {error}") from None

    def _value(self, x: Array) -> float:
        z = self.K @ (x if len(self._image(x.shape)) == 2 else x.ravel())
        if (value := self.g._value(z)) < math.inf:
            return value
        # The rounding in K @ x is that of a product whose terms do not cancel.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.K.shape[1])
        size = max_norm(x.ravel()) * (self.K @ signs)
        return value_near(self.g, z, size, float(np.finfo(x.dtype).eps) ** 0.75)

    def _parts(self, shape: Shape, dtype: np.dtype) -> list[Part]:
        image = self._image(shape)
        K = self.K if len(image) == 1 else by_columns(self.K, image[1])
        inner = self.g._parts(image, np.result_type(dtype, K.dtype))
        return [part._replace(K=product(part.K, K)) for part in inner]


class TotalVariation(Compound):
    """Total variation in any number of dimensions: ``weight`` times the sum of the slopes' sizes.

    The slopes are forward differences along each axis, and zero across the far edge.

    Parameters
    ----------
    weight : float
        Non-negative.
    shape : tuple of int, optional
        The shape in which to read a flat x.
    isotropic : bool
        Whether the differences at one place count by their Euclidean norm, or by the sum of
        their magnitudes.

    Examples
    --------
    >>> from zols.prox import TotalVariation
    >>> TotalVariation(1.0)([[0.0, 3.0], [4.0, 4.0]])
    6.0
    >>> TotalVariation(1.0, isotropic=False)([[0.0, 3.0], [4.0, 4.0]])
    8.0
    """

    _weighted = ("weight",)

    def __init__(
        self, weight: float = 1.0, shape: Shape | None = None, isotropic: bool = True
    ) -> None:
        check_choice("isotropic", isotropic, (True, False))
        self.weight, self.shape = scalar(weight, "weight"), as_shape(shape)
        self.isotropic = bool(isotropic)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        seen_as(self.shape, shape)

    def _value(self, x: Array) -> float:
        x = x.reshape(self.shape or x.shape)
        sizes = [np.abs(np.diff(x, axis=i, append=x.take([-1], i))) for i in range(x.ndim)]
        total = np.hypot.reduce(sizes) if self.isotropic else np.array(sizes)
        return self.weight * float(total.sum(dtype=float))

    def _parts(self, shape: Shape, dtype: np.dtype) -> list[Part]:
        grid = tuple(size for size in self.shape or shape if size > 1) or (1,)
        if dtype.kind != "c" and max(shape) == math.prod(shape) == grid[0]:
            return [Part(TV1D(self.weight), None, shape)]
        g = _Slopes(self.weight, 0) if self.isotropic else L1(self.weight)
        return [Part(g, forward_differences(grid), (len(grid), math.prod(grid)))]


class _Slopes(GroupL1):
    """The norms of the columns, in fewer passes: an image spends most of its time here."""

    def _norms(self, x: Array) -> Array:
        if x.dtype == float:
            squares = np.einsum("ij,ij->j", x, x)
            # Beside such a column, one that underflows does not count.
            if _SAFE < squares.max() < 1 / _SAFE:
                return np.sqrt(squares, out=squares)
        return super()._norms(x)

    def _prox(self, v: Array, step: float) -> Array:
        kept, amount = self._norms(v), step * self.weight
        if not _SAFE < amount < 1 / _SAFE:
            return super()._prox(v, step)
        np.divide(amount, np.maximum(kept, amount, out=kept), out=kept)
        return v * np.subtract(1, kept, out=kept)

    def _value(self, x: Array) -> float:
        return float(self.weight * self._norms(x).sum())
