"""Jacobians by finite differences, with the samples and the fitted steps that f's gradient has."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.vectors import every, is_finite, largest, scattered
from zols._derivatives.layouts import Full, Patterned
from zols._derivatives.noise import direction
from zols._derivatives.sizes import NO_DIGIT, Sizes
from zols._derivatives.stencil import FINEST, POWERS, pair_offsets, single_offset, through
from zols._derivatives.steps import Parabola, fit_steps
from zols._functions.constraint import Constraint
from zols._functions.magnitudes import CERTAIN, NEARBY
from zols._functions.space import Space

# A variable that changes nothing over this many times the size of x, or of 1, has no effect.
_WIDEST = 1e8

# Gives the function at each of some points, which are complex if so marked.
Values = Callable[[Iterable[Array], bool], Iterable[Array]]
_Tangent = tuple[Array, Array, Any]


class DifferencedJacobian:
    """Differences a vector function."""

    def __init__(
        self, values: Values, given: Constraint, space: Space, slight: float = NO_DIGIT
    ) -> None:
        self._values, self._given, self.space, self.scheme = values, given, space, given.jac
        self.sizes, n = Sizes(space, slight), space.size
        self._lower, self._upper = (np.full(n, side) for side in space.limits)
        self._layout = Full(n) if given.pattern is None else Patterned(given.pattern)
        # The x at which the steps were fitted, and those steps.
        self._fitted: tuple[Array, Array] | None = None
        # The error of each column in that fit, as a multiple of its rows' rounding.
        self.errors = np.zeros(n)
        # The last x, c and Jacobian; and whether the function seems linear, once that is asked.
        self._tangent: _Tangent | None = None
        self._linear: bool | None = None

    def steps(self, x: Array, eps: float) -> Array:
        """Give the steps for values of this precision: the fitted, the user's or the usual ones."""
        if self._fitted:
            return self._fitted[1]
        size = self.sizes.at(x)
        usual = size * eps ** POWERS[self.scheme]
        if (given := self._given_steps(size)) is None:
            return usual
        # As in SciPy, a step that x would not feel gives way to the usual one.
        return np.where(self.scheme == "cs" or self.space.round(x + given) != x, given, usual)

    def _given_steps(self, size: Array) -> Array | None:
        relative = self._given.relative_step
        return self._given.absolute_step if relative is None else size * relative

    def forget_given_steps(self) -> None:
        """Let a fit go below the user's steps, since there is no noise for them to span."""
        self._given = replace(self._given, relative_step=None, absolute_step=None)

    def at(self, x: Array, c: Array, eps: float) -> Any:
        """Give the Jacobian at x, where the values are c. With a pattern it is sparse.

        That of a function which is linear in a random direction serves while values bear it out.
        """
        last = self._tangent
        if last and (last[0] is x or (self._linear and self._follows(last, x, c, eps))):
            return last[2]
        self._tangent = x, c, self._differenced(x, c, eps)
        if self.sizes.doubtful is not None:
            self.sizes.settle(x, partial(self._effects, self._tangent))
            self._tangent = x, c, self._differenced(x, c, eps)
        self._linear = self._linear is None and self._follows_afar(self._tangent, eps)
        return self._tangent[2]

    def _effects(self, tangent: _Tangent, moved: Array, offsets: Array) -> Array:
        x, c, J = tangent
        changes = self._changes(x, c, self.space.confine(self.space.round(x + offsets)), moved)
        terms = np.abs(c) + abs(J).dot(np.abs(x))
        return self._layout.summed(np.abs(changes), 1 / np.maximum(terms, self.space.tiny**0.5))

    def _follows_afar(self, tangent: _Tangent, eps: float) -> bool:
        x, space = tangent[0], self.space
        lengths = NEARBY * self.sizes.at(x)
        far = space.confine(space.round(x + direction(space, x, lengths)))
        return self._follows(tangent, far, self._value(far), eps)

    def _follows(self, tangent: _Tangent, x: Array, c: Array, eps: float) -> bool:
        """Tell whether values lie on a tangent, but for the rounding that its slopes carry."""
        anchor, level, J = tangent
        move, size = x - anchor, np.maximum(np.abs(anchor), np.abs(x))
        rounding = CERTAIN * eps * (np.abs(level) + abs(J).dot(size))
        steps = (J != 0).dot(np.abs(move) / self._rounded_over(anchor, eps))
        return every(np.abs(c - level - J.dot(move)) <= rounding * (1 + steps))

    def _rounded_over(self, x: Array, eps: float) -> Array:
        return np.maximum(self.steps(x, eps), self.sizes.at(x) * eps ** POWERS["2-point"])

    def _differenced(self, x: Array, c: Array, eps: float) -> Any:
        h, moved = self.steps(x, eps), self._lower < self._upper
        if self.scheme == "cs":
            slopes = self._changes(x + 0j, 0 * c, x + 1j * h, np.ones(x.size, bool)).imag
            slopes /= self._layout.spread(h)
        else:
            slopes = self._parabolas(x, c, h, moved).slope
        return self._layout.matrix(slopes)

    def fits(self, x: Array) -> bool:
        """Tell whether the steps need no further fit to serve at x."""
        if self._fitted is None:
            return self.scheme == "cs"
        return bool(self._linear) or every(abs(x - self._fitted[0]) <= NEARBY * self.sizes.at(x))

    def refine(self, x: Array, c: Array, eps: float, natural: Array | float = 0.0) -> bool:
        """Move to central differences, with steps fitted at x; tell whether that is new.

        A step may grow to a share of the ``natural`` size, by which a variable changes the values
        as much as all others do.
        """
        if self.fits(x):
            return False
        size = self.sizes.at(x)
        wide = np.fmax(size, np.fmin(natural, _WIDEST * max(largest(size), 1.0)))
        free, J = np.flatnonzero(self._lower < self._upper), self.at(x, c, eps)
        self.scheme = "3-point"
        # The steps are fitted to a sum of the rows, each in units of its own rounding.
        noise = eps * (np.abs(c) + abs(J) @ np.abs(x))
        weights = np.where(noise > 0, np.abs(scattered(c.size)) / noise, 0)
        counts = np.maximum(self._layout.counts(weights > 0), 1) ** 0.5

        def parabolas(index: Array, h: Array) -> tuple[Parabola, Parabola]:
            moved, steps = np.zeros(x.size, bool), np.ones(x.size)
            moved[free[index]], steps[free[index]] = True, h

            def summed(far: bool) -> Parabola:
                *rows, offset = self._parabolas(x, c, steps, moved, far)
                slope, bend, change = (self._layout.summed(each, weights) / counts for each in rows)
                return Parabola(*(each[moved] for each in (slope, bend, change, offset)))

            return summed(False), summed(True)

        # The user's steps may have to span noise, so the search stays above them.
        given = self._given_steps(size)
        shortest = np.maximum(FINEST * self.space.eps * np.abs(x), 0 if given is None else given)
        longest = np.minimum(np.maximum(NEARBY * wide, shortest), (self._upper - self._lower) / 8)
        if self._linear:
            # A straight line has no step that is too long, so values only have to bear it out.
            steps = np.where(longest > 0, longest, size)
            self.errors, self._fitted = 1 / steps, (x, steps)
            self._tangent = self._linear = None
            self.at(x, c, eps)
        if not self._linear:
            steps = np.minimum(np.maximum(size * eps ** POWERS["3-point"], shortest), longest)
            first = parabolas(np.arange(free.size), steps[free])
            fit = fit_steps(parabolas, first, steps[free], (shortest[free], longest[free]), 1, eps)
            steps[free], self.errors[free] = fit.step, fit.error
            self._fitted = x, np.where(steps > 0, steps, size)
            self._tangent = self._linear = None
        return True

    def _parabolas(self, x: Array, c: Array, h: Array, moved: Array, far: bool = False) -> Parabola:
        """Give each entry's parabola, and each column's offset. A NaN turns a column round."""
        below, above = x - self._lower, self._upper - x
        found = self._sampled(x, c, h, moved, (below, above), far)
        for room in (np.zeros(x.size), above), (below, np.zeros(x.size)):
            if is_finite(found.slope.ravel()):
                break
            moved = moved & (self._layout.summed(~np.isfinite(found.slope), np.ones(c.size)) > 0)
            *fields, _ = self._sampled(x, c, h, moved, room, far)
            for old, new in zip(found, fields, strict=False):
                np.copyto(old, new, where=self._layout.spread(moved))
        return found

    def _sampled(
        self, x: Array, c: Array, h: Array, moved: Array, room: tuple[Array, Array], far: bool
    ) -> Parabola:
        single = self.scheme == "2-point"
        moves = [single_offset(h, *room)] if single else pair_offsets(h, *room, far)
        ends = [self.space.confine(self.space.round(x + each)) for each in moves]
        offset = ends[0] - x
        a, change = self._layout.spread(offset), self._changes(x, c, ends[0], moved)
        bend, most = np.zeros(change.shape), np.abs(change)
        if not single:
            b, other = self._layout.spread(ends[1] - x), self._changes(x, c, ends[1], moved)
            most = np.maximum(most, np.abs(other))
            a, change, bend = through(a, change, b, other)
        slope = np.where(a, change / a - bend * (a / 2), 0.0)
        return Parabola(slope, bend, most, offset)

    def _changes(self, x: Array, c: Array, ends: Array, moved: Array) -> Array:
        """Give the change in each entry's row when its column moves to its end."""
        changes = np.empty((len(self._layout.members), c.size), x.dtype)
        ends = np.where(moved, ends, x)
        changes[:] = c
        groups = np.bincount(self._layout.groups[moved]).nonzero()[0].tolist()

        def points() -> Iterator[Array]:
            for group in groups:
                point, members = x.copy(), self._layout.members[group]
                point[members] = ends[members]
                yield point

        for group, values in zip(groups, self._values(points(), x.dtype.kind == "c"), strict=True):
            changes[group] = values
        changes -= c
        return self._layout.entries(changes, moved)

    def _value(self, x: Array) -> Array:
        (values,) = self._values([x], False)
        return values
