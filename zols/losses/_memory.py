"""A loss on data in memory. Each point keeps its ``A @ x``, and passes it on to combinations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.types import Array
from zols._functions.objective import Objective, Point
from zols._functions.space import Space
from zols.losses._block import Block, Image, Rows
from zols.losses._checks import column, column_or_table, non_negative, targets
from zols.losses._matrix import as_matrix, as_table
from zols.losses._store import Check, Mean


class InMemory:
    """A store of one part."""

    remote = False

    def __init__(self, part: Any) -> None:
        self.part, self.shape = part, part.matrix.shape

    def gather(self, function: Callable[[Any], Any]) -> list[Any]:
        return [function(self.part)]

    def map(self, function: Callable[[Any], Any]) -> "InMemory":
        return InMemory(function(self.part))

    fetch = map

    def total(self, function: Callable[[Any], Array]) -> Array:
        return function(self.part)

    def objective(self, mean: Mean, space: Space, budget: Budget) -> Objective:
        return Products(self.part, mean, space, budget)


def load(A: Any, y: Any, weights: Any, offset: Any, check: Check, name: str) -> InMemory:
    """Check the user's arrays. ``check`` and ``name`` are those of y."""
    return InMemory(checked_rows(as_table(A), y, weights, offset, check=check, name=name))


def checked_rows(
    table: Any, y: Any, weights: Any, offset: Any = None, *, check: Check, name: str
) -> Rows:
    """Check the entries of some rows, of which there may be none."""
    count = table.shape[0]
    with np.errstate(all="ignore"):
        y = column(check(y, name), count, name)
        if weights is not None:
            weights = column(non_negative(weights, "sample_weight"), count, "sample_weight")
        if offset is not None:
            offset = column_or_table(targets(offset, "offset"), count, "offset")
        return Rows(as_matrix(table), y, weights, offset)


class Products(Objective):
    """Evaluates a loss with one product for each new prox point, and one for each gradient."""

    confined = claimed = False

    def __init__(self, block: Block, mean: Mean, space: Space, budget: Budget) -> None:
        super().__init__(space, budget)
        self.block, self.mean = block, mean
        self.value_eps = self.gradient_eps = max(space.eps, block.matrix.eps)

    def point(self, x: Array, *terms: tuple[float, Point]) -> Point:
        if not terms:
            return super().point(x)
        weight, first = terms[0]
        z = self._image(first).z * weight
        for weight, other in terms[1:]:
            if weight == -1:
                z -= self._image(other).z
            elif weight:
                z += self._image(other).z * weight
        point = Point(x)
        point.image = Image(z)
        return point

    def curvature(self, start: Point, end: Point, s: Array) -> float:
        before, after = self._image(start), self._image(end)
        change = self.block.slopes(after) - self.block.slopes(before)
        return self.mean.curvature(float(np.vdot(change, after.z - before.z)), s)

    def hessian(self, point: Point) -> Array:
        """Give the second derivative of f, as a new dense array."""
        block = self.block
        shared = block.shared(self._image(point))
        return self.mean.hessian(block.terms.hessian(shared, block.matrix, block.layout.intercept))

    def reach(self, start: Point, end: Point) -> float:
        """Give the largest change of a prediction between two points."""
        return self.block.terms.reach(self._image(end).z - self._image(start).z)

    def _image(self, point: Point) -> Image:
        if point.image is None:
            point.image = self.block.image(point.x)
        return point.image

    def _evaluate(self, point: Point) -> None:
        self.budget.spend_values(1)
        point.f = self.mean.value(self.block.value(self._image(point)), point.x)

    def _differentiate(self, point: Point) -> None:
        self.budget.njev += 1
        point.g = self.mean.gradient(self.block.gradient(self._image(point)), point.x)
