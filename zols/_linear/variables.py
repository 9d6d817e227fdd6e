"""A linear change of variables, and f and the inverse Hessian on either side of it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zols._base.inverse import UNMEASURED, InverseOperator
from zols._base.types import Array
from zols._base.user import warn
from zols._functions.objective import Objective, Point
from zols._functions.space import Space


class Variables(NamedTuple):
    """``x = T @ u``: scale u, then take ``offsets @ x`` from the row ``x[pivot]``.

    That fits the model to centred and scaled columns. Only the pivot's row mixes with the
    others, so a penalty that leaves it free keeps its form.
    """

    # A row for each row of x, and a column for each class.
    scale: Array
    pivot: int | None = None
    offsets: Array | None = None

    def outward(self, u: Array) -> Array:
        """Give x."""
        x = self._rows(u) * self.scale
        if self.offsets is not None:
            x[self.pivot] -= _contrast(self.offsets.dot(x))
        return x.reshape(u.shape)

    def inward(self, x: Array) -> Array:
        """Give u."""
        u = self._rows(x).copy()
        if self.offsets is not None:
            u[self.pivot] += _contrast(self.offsets.dot(u))
        u /= self.scale
        return u.reshape(x.shape)

    def slope_inward(self, g: Array) -> Array:
        """Give a gradient by u from that by x: ``T.T @ g``."""
        rows = self._rows(g)
        if self.offsets is not None:
            rows = rows - self.offsets[:, None] * rows[self.pivot]
        return (rows * self.scale).reshape(g.shape)

    def slope_outward(self, g: Array) -> Array:
        """Give a gradient by x from that by u."""
        rows = self._rows(g) / self.scale
        if self.offsets is not None:
            rows += self.offsets[:, None] * rows[self.pivot]
        return rows.reshape(g.shape)

    def matrix(self) -> sparse.csr_array:
        """Give T."""
        rows, classes = self.scale.shape
        mixed = sparse.lil_array((rows, rows))
        if self.offsets is not None:
            mixed[[self.pivot]] = self.offsets
        mixing = sparse.kron(mixed, [_contrast(row) for row in np.eye(classes)])
        scaling = sparse.diags_array(self.scale.ravel())
        return sparse.csr_array(scaling - mixing @ scaling)

    def subset(self, rows: Array) -> "Variables":
        """Give the same change on some rows, of which the pivot's is one."""
        if self.offsets is None:
            return Variables(self.scale[rows])
        assert self.pivot is not None
        return Variables(self.scale[rows], int(rows.searchsorted(self.pivot)), self.offsets[rows])

    def _rows(self, v: Array) -> Array:
        return v.reshape(len(self.scale), -1)


def _contrast(row: Array) -> Array:
    """Drop what several classes have in common: f ignores it, so it stays as the user gave it."""
    return row if row.size == 1 else row - row.mean()


class Substituted(Objective):
    """A loss as a function of u. Each point keeps the loss's own point as its image."""

    confined = claimed = False

    def __init__(self, f: Objective, variables: Variables, space: Space) -> None:
        super().__init__(space, f.budget)
        self.f, self.variables = f, variables

    def original(self, point: Point) -> Point:
        """Give the point in x."""
        if point.image is None:
            point.image = Point(self.variables.outward(point.x))
        return point.image

    def point(self, x: Array, *terms: tuple[float, Point]) -> Point:
        point = Point(x)
        if terms:
            originals = ((weight, self.original(other)) for weight, other in terms)
            point.image = self.f.point(self.variables.outward(x), *originals)
        return point

    def values(self, first: Point, second: Point) -> tuple[float, float]:
        self.f.values(self.original(first), self.original(second))
        return super().values(first, second)

    def curvature(self, start: Point, end: Point, s: Array) -> float:
        return self.f.curvature(self.original(start), self.original(end), self.variables.outward(s))

    def _evaluate(self, point: Point) -> None:
        point.f = self.f.value(self.original(point))

    def _differentiate(self, point: Point) -> None:
        point.g = self.variables.slope_inward(self.f.gradient(self.original(point)))


class SubstitutedInverse(InverseOperator):
    """``T @ H @ T.T``, where H is ``solve`` on some entries of u, and a step on the others."""

    # Whether some directions are known to be unmeasured.
    partial = False

    def __init__(
        self, solve: Any, pairs: int, entries: Any, step: float, variables: Variables
    ) -> None:
        super().__init__(float, (variables.scale.size,) * 2)
        self._parts, self.n_corrs = (solve, entries, step, variables), pairs

    def _matvec(self, v: Array) -> Array:
        if self.partial:
            warn(UNMEASURED)
        solve, entries, step, variables = self._parts
        g = variables.slope_inward(np.ravel(v))
        move = step * g
        move[entries] = solve(g[entries])
        return variables.outward(move)
