"""Jacobians by finite differences, with the samples and the fitted steps that f's gradient has."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.sparsity import colour
from zols._base.types import Array
from zols._derivatives.noise import CERTAIN, direction
from zols._derivatives.stencil import FINEST, POWERS, sample_offsets, through
from zols._derivatives.steps import Parabola, fit_steps
from zols._functions.constraint import Constraint
from zols._functions.sizes import typical_sizes
from zols._functions.space import Space

# A fitted step is at most this share of the size of x, and holds for a move as long.
_LOCAL = 1e-2

_Tangent = tuple[Array, Array, Any]


class DifferencedJacobian:
    """Differences a vector function. Columns that share no row of a known pattern move together."""

    def __init__(self, values: Callable[[Array], Array], given: Constraint, space: Space) -> None:
        self._values, self._given, self.space, self.scheme = values, given, space, given.jac
        self._typical, n = typical_sizes(space.start), space.size
        self._lower, self._upper = (np.full(n, side) for side in space.limits)
        self._entries = None if given.pattern is None else given.pattern.nonzero()
        self._groups = np.arange(n)
        if self._entries is not None:
            self._groups = colour(self._entries[0], self._entries[1], n)
        # The x at which the steps were fitted, and those steps.
        self._fitted: tuple[Array, Array] | None = None
        # The last x, c and Jacobian; and whether the function seems linear, once that is asked.
        self._tangent: _Tangent | None = None
        self._linear: bool | None = None

    def steps(self, x: Array, eps: float) -> Array:
        """Give the steps for values of this precision: the fitted, the user's or the usual ones."""
        if self._fitted:
            return self._fitted[1]
        size, given = np.maximum(np.abs(x), self._typical), self._given_steps(x)
        usual = size * eps ** POWERS[self.scheme]
        # As in SciPy, a step that x would not feel gives way to the usual one.
        felt = self.scheme == "cs" or self.space.round(x + given) != x
        return np.where(felt & (given > 0), given, usual)

    def _given_steps(self, x: Array) -> Array:
        given = self._given
        if given.relative_step is not None:
            return np.maximum(np.abs(x), self._typical) * given.relative_step
        return np.zeros(x.size) if given.absolute_step is None else given.absolute_step

    def at(self, x: Array, c: Array, eps: float) -> Any:
        """Give the Jacobian at x, where the values are c. With a pattern it is sparse.

        That of a function which is linear in a random direction serves while values bear it out.
        """
        last = self._tangent
        if last and (last[0] is x or (self._linear and self._follows(last, x, c, eps))):
            return last[2]
        self._tangent = x, c, self._differenced(x, c, eps)
        self._linear = self._linear is None and self._follows_afar(self._tangent, eps)
        return self._tangent[2]

    def _follows_afar(self, tangent: _Tangent, eps: float) -> bool:
        x, space = tangent[0], self.space
        lengths = _LOCAL * np.maximum(np.abs(x), self._typical)
        far = space.confine(space.round(x + direction(space, x, lengths)))
        return self._follows(tangent, far, self._values(far), eps)

    def _follows(self, tangent: _Tangent, x: Array, c: Array, eps: float) -> bool:
        """Tell whether values lie on a tangent, but for the rounding that its slopes carry."""
        anchor, level, J = tangent
        rounding = CERTAIN * eps * (np.abs(level) + abs(J) @ np.maximum(np.abs(anchor), np.abs(x)))
        steps = (J != 0) @ (np.abs(x - anchor) / self._rounded_over(anchor, eps))
        return bool((np.abs(c - level - J @ (x - anchor)) <= rounding * (1 + steps)).all())

    def _rounded_over(self, x: Array, eps: float) -> Array:
        return np.maximum(self.steps(x, eps), np.abs(x) * eps ** POWERS["2-point"])

    def _differenced(self, x: Array, c: Array, eps: float) -> Any:
        h, moved = self.steps(x, eps), self._lower < self._upper
        if self.scheme == "cs":
            slopes = self._changes(x + 0j, 0 * c, x + 1j * h, np.ones(x.size, bool)).imag
            slopes /= self._spread(h)
        else:
            slopes = self._parabolas(x, c, h, moved).slope
        if self._entries is None:
            return slopes
        return sparse.csr_array((slopes, self._entries), (c.size, x.size))

    def refine(self, x: Array, c: Array, eps: float) -> bool:
        """Move to central differences, with steps fitted at x; tell whether that is new."""
        size = np.maximum(np.abs(x), self._typical)
        if self.scheme == "cs" or (
            self._fitted and (abs(x - self._fitted[0]) <= _LOCAL * size).all()
        ):
            return False
        free, J = np.flatnonzero(self._lower < self._upper), self.at(x, c, eps)
        self.scheme = "3-point"
        # The steps are fitted to a sum of the rows, each in units of its own rounding.
        noise = eps * (np.abs(c) + abs(J) @ np.abs(x))
        weights = np.where(noise > 0, np.random.default_rng(0).uniform(0.5, 1, c.size) / noise, 0)
        counts = np.maximum(self._summed(self._ones(J), weights > 0), 1) ** 0.5

        def parabolas(index: Array, h: Array) -> tuple[Parabola, Parabola]:
            moved, steps = np.zeros(x.size, bool), np.ones(x.size)
            moved[free[index]], steps[free[index]] = True, h

            def summed(far: bool) -> Parabola:
                *rows, offset = self._parabolas(x, c, steps, moved, far)
                slope, bend, change = (self._summed(each, weights) / counts for each in rows)
                return Parabola(*(each[moved] for each in (slope, bend, change, offset)))

            return summed(False), summed(True)

        # The user's steps may have to span noise, so the search stays above them.
        shortest = np.maximum(FINEST * self.space.eps * np.abs(x), self._given_steps(x))
        longest = np.minimum(np.maximum(_LOCAL * size, shortest), (self._upper - self._lower) / 8)
        usual = size * (_LOCAL if self._linear else eps ** POWERS["3-point"])
        steps = np.minimum(np.maximum(usual, shortest), longest)
        steps[free] = fit_steps(
            parabolas, steps[free], (shortest[free], longest[free]), 1, eps
        ).step
        self._fitted = x, np.where(steps > 0, steps, size)
        self._tangent = self._linear = None
        return True

    def _parabolas(self, x: Array, c: Array, h: Array, moved: Array, far: bool = False) -> Parabola:
        """Give each entry's parabola, and each column's offset. A NaN turns a column round."""
        below, above, single = x - self._lower, self._upper - x, self.scheme == "2-point"
        found: list[Array] = []
        for down, up in ((below, above), (0 * x, above), (below, 0 * x)):
            moves = sample_offsets(h, down, up, np.full(x.size, single), far)
            ends = [self.space.confine(self.space.round(x + each)) for each in moves]
            a, change = self._spread(ends[0] - x), self._changes(x, c, ends[0], moved)
            bend, largest = np.zeros(change.shape), np.abs(change)
            if not single:
                b, other = self._spread(ends[1] - x), self._changes(x, c, ends[1], moved)
                largest = np.maximum(largest, np.abs(other))
                a, change, bend = through(a, change, b, other)
            fields = np.where(a == 0, 0.0, change / a - bend * a / 2), bend, largest
            again = self._spread(moved)
            found = [
                np.where(again, new, old) for new, old in zip(fields, found or fields, strict=True)
            ]
            moved = moved & (self._summed(~np.isfinite(found[0]), np.ones(c.size)) > 0)
            if not moved.any():
                break
        return Parabola(found[0], found[1], found[2], ends[0] - x)

    def _changes(self, x: Array, c: Array, ends: Array, moved: Array) -> Array:
        """Give the change in each entry's row when its column moves to its end."""
        changes = np.zeros((self._groups.max() + 1, c.size), x.dtype)
        for group in np.bincount(self._groups[moved]).nonzero()[0]:
            changes[group] = self._values(np.where(moved & (self._groups == group), ends, x)) - c
        if self._entries is None:
            return changes.T
        rows, columns = self._entries
        return changes[self._groups[columns], rows] * moved[columns]

    def _ones(self, J: Any) -> Array:
        return np.ones(J.shape if self._entries is None else self._entries[0].size)

    def _spread(self, columns: Array) -> Array:
        """Give each entry the value of its column."""
        return columns if self._entries is None else columns[self._entries[1]]

    def _summed(self, entries: Array, weights: Array) -> Array:
        """Add up the entries of each column, with a weight for each row."""
        if self._entries is None:
            return weights @ entries
        rows, columns = self._entries
        return np.bincount(columns, entries * weights[rows], self.space.size)
