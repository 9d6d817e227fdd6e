"""Rows of the data that sit in one process, and their share of a loss."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zols._base.types import Array
from zols.losses._checks import distinct
from zols.losses._matrix import Matrix
from zols.losses._terms import Terms


class Rows:
    """Checked rows, with their targets or labels, and any weights and offsets."""

    offset: Array | None = None

    def __init__(
        self, matrix: Matrix, y: Array, weights: Array | None, offset: Array | None
    ) -> None:
        self.matrix, self.y, self.weights, self.offset = matrix, y, weights, offset

    def __sizeof__(self) -> int:
        return _footprint(self.matrix)

    def weight(self) -> float:
        """Give the total weight."""
        return float(self.y.size if self.weights is None else self.weights.sum())

    def widths(self) -> tuple[int, tuple[int, ...] | None]:
        """Give the number of columns, and the shape of one row's offset if there is one."""
        return self.matrix.shape[1], None if self.offset is None else self.offset.shape[1:]

    def labels(self) -> tuple[Array, Array]:
        """Give the labels that occur, and those that occur with some weight."""
        found = distinct(self.y)
        if self.weights is None or self.weights.all():
            return found, found
        return found, distinct(self.y[self.weights > 0])


class Layout(NamedTuple):
    """Where the coefficients and the intercepts are in x, which has a column for each class."""

    features: int
    intercept: bool
    classes: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of x."""
        return self.features + self.intercept, *self.classes

    @property
    def coefficients(self) -> slice:
        """The coefficients' place in the flat x."""
        return slice(self.features * (self.classes[0] if self.classes else 1))


class Image:
    """The predictions ``z = A @ x + intercept``, with what has been computed from them.

    z leaves out the offset, so that it is linear in x. ``total`` includes it.
    """

    __slots__ = ("shared", "slopes", "total", "z")

    def __init__(self, z: Array) -> None:
        self.z = self.total = z
        self.shared: Any = None
        self.slopes: Array | None = None


class Block:
    """The weighted sum of some rows' terms, as a function of the flat x. It keeps no state."""

    def __init__(
        self, rows: Rows, terms: Callable[[Array, Array | None], Terms], layout: Layout
    ) -> None:
        self.matrix, self.terms, self.layout = rows.matrix, terms(rows.y, rows.weights), layout
        self._shape = layout.shape
        if rows.offset is not None:
            self.terms.add_offset(np.ascontiguousarray(rows.offset.T))

    def __sizeof__(self) -> int:
        return _footprint(self.matrix)

    def with_matrix(self, matrix: Matrix) -> "Block":
        """Give the same rows with other columns."""
        other = copy.copy(self)
        other.matrix, other.layout = matrix, self.layout._replace(features=matrix.shape[1])
        other._shape = other.layout.shape
        return other

    def image(self, x: Array) -> Image:
        """Multiply by A."""
        x = x.reshape(self._shape)
        if self.matrix.explicit and not np.count_nonzero(x[: self.layout.features]):
            # Most runs start without coefficients, and that needs no product.
            z = np.zeros((*self.layout.classes, self.matrix.shape[0]))
            return Image(z + x[-1:].T if self.layout.intercept else z)
        if not self.layout.intercept:
            return Image(self.matrix.forward(x))
        z = self.matrix.forward(x[:-1])
        z += x[-1:].T
        return Image(z)

    def value(self, image: Image) -> float:
        """Give the sum."""
        shared = self.shared(image)
        return self.terms.value(image.total, shared)

    def slopes(self, image: Image) -> Array:
        """Give the derivative of the sum by the predictions."""
        if image.slopes is None:
            image.slopes = self.terms.slopes(self.shared(image))
        return image.slopes

    def gradient(self, image: Image) -> Array:
        """Give the derivative of the sum by x, as a new array. This multiplies by A.T."""
        slopes = self.slopes(image)
        gradient = self.matrix.backward(slopes).ravel()
        if not self.layout.intercept:
            return gradient
        return np.concatenate([gradient, slopes.sum(axis=-1, keepdims=True).ravel()])

    def shared(self, image: Image) -> Any:
        """Give what the terms' value and derivatives have in common."""
        if image.shared is None:
            if self.terms.offset is not None:
                image.total = image.z + self.terms.offset
            image.shared = self.terms.share(image.total)
        return image.shared


def _footprint(matrix: Matrix) -> int:
    """Estimate the bytes of a block. Dask would move it about freely if it took it for small."""
    return matrix.nbytes + 16 * matrix.shape[0]
