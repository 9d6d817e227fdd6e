"""The commonest h of a linear model, as plain arrays: an elastic net within a box."""

import math
from typing import Any, NamedTuple

import numpy as np

from zols._base.types import Array, Shape
from zols.prox._interface import add_to_net


class Net(NamedTuple):
    """``sum(l1 * abs(x) + l2 / 2 * x**2)`` within a box, on a flat x.

    For several points, x and the weights have a row for each.
    """

    l1: Array
    l2: Array
    # The lower and the upper limits, stacked; None if all are infinite.
    box: Array | None

    @classmethod
    def of(cls, prox: Any, shape: Shape, size: int, bounds: Any) -> "Net | None":
        """Read an h that sees the first entries of x in this shape; None if it is no such sum."""
        table = np.zeros((4, size))
        table[2], table[3] = bounds or (-math.inf, math.inf)
        if not add_to_net(prox, table[:, : math.prod(shape)].reshape(4, *shape)):
            return None
        return cls(table[0], table[1], table[2:] if np.isfinite(table[2:]).any() else None)

    def scaled(self, scale: Array, entries: Any = slice(None)) -> "Net":
        """Give ``h(scale * u)``, on some entries of u."""
        scale = scale[entries]
        box = None if self.box is None else self.box[:, entries] / scale
        return Net(self.l1[entries] * scale, self.l2[entries] * scale * scale, box)

    def times(self, weight: Any) -> "Net":
        """Multiply by a weight, or by a column of them."""
        return Net(self.l1 * weight, self.l2 * weight, self.box)

    def value(self, x: Array) -> Array:
        """Give h within the box."""
        size = np.abs(x)
        return ((self.l1 + self.l2 / 2 * size) * size).sum(axis=-1)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """Give the slopes of h to the left and to the right, between which its subgradients lie."""
        smooth = self.l2 * x
        less, more = smooth - self.l1, smooth + self.l1
        left, right = np.where(x > 0, more, less), np.where(x < 0, less, more)
        if self.box is not None:
            left[x <= self.box[0]], right[x >= self.box[1]] = -math.inf, math.inf
        return left, right

    def confine(self, x: Array) -> Array:
        """Give the nearest point of the box."""
        return x if self.box is None else np.minimum(np.maximum(x, self.box[0]), self.box[1])
