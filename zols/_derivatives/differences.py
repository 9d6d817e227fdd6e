"""Gradients by finite differences, within the bounds and with a known error."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.options import Options
from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import clip, every, is_finite, max_norm, some
from zols._derivatives.noise import IN_NOISE, SAME_LEVEL, measure_noise, refresh_noise
from zols._derivatives.sampler import Sampler
from zols._derivatives.sizes import Sizes
from zols._derivatives.stencil import FINEST, POWERS, pair_offsets, single_offset, through
from zols._derivatives.steps import Parabola, compare, fit_steps
from zols._functions.functions import Functions
from zols._functions.magnitudes import BARELY, FURTHEST, LOCAL_REACH, RESOLUTION
from zols._functions.objective import Point
from zols._functions.space import Space

# A step biases a move that is shorter than this many steps. A fit holds as far.
_NEAR = 10
# Within that reach, one value and the fitted curvature give this many times the fit's error.
_ONE_SIDED = 8
# A fit begins at this multiple of the textbook's central step, which lifts most curvatures clear of
# the noise; or at the step in use, whose values are known, if that is this share of it.
_FIRST, _REUSED = 2, 1 / 4


class _FromValues(Functions):
    """f given by its values alone."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple, space: Space, budget: Budget, options: Options
    ) -> None:
        super().__init__(fun, None, args, space, budget)
        self.scheme = options.finite_diff
        self._absolute = space.steps(options.eps, "eps")
        self._relative = space.steps(options.finite_diff_rel_step, "finite_diff_rel_step")
        self._lower, self._upper = (np.full(space.size, side) for side in space.limits)
        width = self._upper - self._lower
        self._free = np.flatnonzero(width > 4 * FINEST * space.eps * np.abs(space.start))
        self._sizes = Sizes(space, BARELY)
        self._sampler = Sampler(fun, args, space, budget, options.workers)
        # Hold back enough for the gradient at the returned point, unless that is much of all.
        if budget.maxfun >= 10 * self._free.size:
            budget.reserved = 2 * self._free.size

    def close(self) -> None:
        self._sampler.workers.close()

    def _first_steps(self, x: Array) -> Array:
        """Give the user's steps, or the textbook's."""
        if self._relative is not None:
            return self._relative * np.where(x != 0, np.abs(x), self._sizes.typical)
        if self._absolute is not None:
            return self._absolute
        return self._sizes.at(x) * self.value_eps ** POWERS[self.scheme]


class ComplexStep(_FromValues):
    """Gives the gradient to its last digits, on the user's claim that f is analytic."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple, space: Space, budget: Budget, options: Options
    ) -> None:
        if space.complex:
            raise ValueError("jac='cs' needs a real x0: use '3-point' for a complex one")
        super().__init__(fun, args, space, budget, options)

    def _differentiate(self, point: Point) -> None:
        gradient, index = np.zeros(self.space.size), self._free
        h = self._first_steps(point.x)[index]
        moves = zip(index.tolist(), (point.x[index] + 1j * h).tolist(), strict=True)
        results = self._sampler.results(point.x + 0j, list(moves))
        gradient[index] = np.imag([np.asarray(each).item() for each in results]) / h
        self.budget.njev += 1
        point.g = gradient


class Differences(_FromValues):
    """Forward or central differences.

    The run starts with the textbook's steps, or the user's. Where those begin to limit it,
    `refine` fits central differences to f at the current point. Near that point their curvature
    corrects a forward difference, which is then of second order for half the values.
    """

    claimed, differenced, bad_gradient = False, True, Ending.BAD_FUN

    def __init__(
        self, fun: Callable[..., Any], args: tuple, space: Space, budget: Budget, options: Options
    ) -> None:
        super().__init__(fun, args, space, budget, options)
        # The x and the noise to which the steps were fitted.
        self._fitted: tuple[Array, float] | None = None
        # How far from there the fit holds.
        self._reach = np.zeros(space.size)
        # The fit's curvature with its sign, and the coordinates in which it may correct a slope.
        self._bend, self._settled = np.zeros(space.size), np.zeros(space.size, bool)
        # The values around the last x, by coordinate and entry.
        self._around: tuple[Array | None, dict[tuple[int, float], float]] = None, {}
        self.spacing = self._steps(space.start)

    def gradient(self, point: Point) -> Array:
        # A gradient from before the last refinement does not have the error that is allowed for.
        if point.g is None or point.image[0] != self.refinements:
            self._differentiate(point)
        assert point.g is not None
        return point.g

    def gradient_error(self, point: Point) -> Array:
        error = super().gradient_error(point)
        if self._fitted:
            return error
        terms = np.abs(self.gradient(point)) @ np.abs(point.x)
        return error + (self.noise(self.value(point)) + self.value_eps * terms) / self.spacing

    def recall(self, points: Sequence[Point]) -> tuple[Array, Array | float]:
        offsets = np.array([point.image[1] for point in points])
        noise = np.array([[2 * self.noise(self.value(point))] for point in points])
        rounding = noise / np.where(offsets, np.abs(offsets), np.inf)
        return super().recall(points)[0] - offsets * (self._bend / 2), self.error + rounding

    def limits(self, point: Point, before: Point, fall: float) -> bool:
        if self._fitted:
            return False
        # Once a step leaves f at the same level, a forward difference is mostly error.
        unresolved = abs(fall) <= SAME_LEVEL * self.noise(self.value(point))
        return unresolved or every(np.abs(point.x - before.x) <= _NEAR * self._steps(point.x))

    def refine(self, point: Point) -> bool:
        x, free, value = point.x, self._free, self.value(point)
        if self._fitted and self._near_fit(x):
            less, more = sorted((self.noise(value), self._fitted[1]))
            if more <= RESOLUTION * less:
                return False
        h = self._steps(x)
        if not self._fitted:
            central = _FIRST * self._sizes.at(x) * self.value_eps ** POWERS["3-point"]
            h = np.where(h < _REUSED * central, central, h)
        # The far parabola must fit between the bounds, on one side of x if need be.
        longest = np.fmin(FURTHEST * max(max_norm(x), 1), (self._upper - self._lower) / 8)[free]
        h = np.minimum(h[free], longest)

        def parabolas(index: Array, h: Array) -> tuple[Parabola, Parabola]:
            own = point, free[index], h, np.ones(h.size, bool)
            return self._parabolas(*own), self._parabolas(*own, far=True)

        refresh_noise(self, point)
        first = near, far = parabolas(np.arange(h.size), h)
        _, long, _ = compare(near, far, self.noise(value), self.value_eps)
        finest = FINEST * self.space.eps * np.abs(x[free])
        # Parabolas that agree have shown that the noise is no greater than was thought.
        if some(long) or not every(near.change):
            measure_noise(self, point, ripples=True)
        if self.random:
            longest = np.minimum(longest, IN_NOISE * np.maximum(self._sizes.typical[free], 1))
            h = np.minimum(h, longest)
            first = parabolas(np.arange(h.size), h)
        noise = self.noise(value)
        fit = fit_steps(parabolas, first, h, (finest, longest), noise, self.value_eps)
        point.g, self.error, self.spacing, self._bend = fields = np.zeros((4, x.size))
        fields[:, free], self._settled[free] = fit, fit.settled(noise)
        # In a noisy f, the error decides how well x is found.
        self._settled &= self.error <= self.space.eps**0.5 * self._sizes.at(x) * np.abs(self._bend)
        if self.scheme == "2-point":
            self.error[self._settled] *= _ONE_SIDED
        self.spacing[self.spacing == 0] = math.inf
        # A flat coordinate has a step of any length, and may be flat on one side only.
        reach = self.spacing * np.where(self._settled, _NEAR, 1)
        self._reach = np.minimum(reach, LOCAL_REACH * self._sizes.at(x))
        self._fitted, self.diagonal = (x, noise), np.abs(self._bend)
        self.refinements += 1
        point.image = self.refinements, np.zeros(x.size)
        self.budget.njev += 1
        return True

    def _near_fit(self, x: Array) -> bool:
        assert self._fitted is not None
        return every(np.abs(x - self._fitted[0]) <= self._reach)

    def _differentiate(self, point: Point) -> None:
        gradient, offsets, index = np.zeros(self.space.size), np.zeros(self.space.size), self._free
        h, forward = self._steps(point.x)[index], self.scheme == "2-point"
        if self._fitted:
            two = ~(self._settled[index] & (forward and self._near_fit(point.x)))
        else:
            two = np.full(index.size, not forward)
        found = self._parabolas(point, index, h, two)
        gradient[index] = found.slope
        # Only plain forward differences have an error that a later fit can take out.
        if forward and not self._fitted:
            offsets[index] = found.offset
        self.budget.njev += 1
        point.g, point.image = gradient, (self.refinements, offsets)
        if self._sizes.doubtful is not None:
            self._sizes.settle(point.x, partial(self._effects, point))
            self.spacing = self._steps(point.x)
            self._differentiate(point)

    def _effects(self, point: Point, moved: Array, offsets: Array) -> Array:
        changes = np.zeros(moved.size)
        changes[moved] = self._sample(point, moved.nonzero()[0], offsets[moved])[1]
        terms = abs(self.value(point)) + np.abs(self.gradient(point)).dot(np.abs(point.x))
        return np.abs(changes) / terms

    def _steps(self, x: Array) -> Array:
        steps = self.spacing if self._fitted else self._first_steps(x)
        return np.maximum(steps, FINEST * self.space.eps * np.abs(x))

    def _parabolas(
        self, point: Point, index: Array, h: Array, two: Array, far: bool = False, side: int = 0
    ) -> Parabola:
        """Sample f along each coordinate: once, or twice where ``two``.

        A ``far`` parabola reaches twice as far. A ``side`` of 1 or -1 keeps to that side of the
        point, as a nearby bound does.
        """
        x = point.x[index]
        lower = x if side > 0 else self._lower[index]
        upper = x if side < 0 else self._upper[index]
        room, curvature = (x - lower, upper - x), self._bend[index]
        if some(two):
            first, second = pair_offsets(h, *room, far)
            first = np.where(two, first, single_offset(h, *room))
            a, change = self._sample(point, index, first)
            b, other = self._sample(point, index[two], second[two])
            a[two], change[two], curvature[two] = through(a[two], change[two], b, other)
            largest = np.abs(change)
            largest[two] = np.maximum(largest[two], np.abs(other))
        else:
            a, change = self._sample(point, index, single_offset(h, *room))
            largest = np.abs(change)
        found = Parabola(change / a - curvature * a / 2, curvature, largest, a)
        if not is_finite(found.slope) and side >= 0 and math.isfinite(self.value(point)):
            # The edge of f's domain is near: try one side, and then the other.
            failed = ~np.isfinite(found.slope)
            again = index[failed], h[failed], two[failed]
            retry = self._parabolas(point, *again, far, -1 if side else 1)
            for field, value in zip(found, retry, strict=True):
                field[failed] = value
        return found

    def _sample(self, point: Point, index: Array, offset: Array) -> tuple[Array, Array]:
        """Give the offsets as they were rounded, and the change in f for each."""
        x, centre = point.x[index], self.value(point)
        entries = clip(self.space.round(x + offset), self._lower[index], self._upper[index])
        if self._around[0] is not point.x:
            self._around = point.x, {}
        known, moves = self._around[1], list(zip(index.tolist(), entries.tolist(), strict=True))
        new = [move for move in moves if move not in known]
        for move, result in zip(new, self._sampler.results(point.x, new), strict=True):
            value = known[move] = self._as_value(result)
            if value < self.least_value:
                self.least_value, self.least_x = value, point.x.copy()
                self.least_x[move[0]] = move[1]
        return entries - x, np.array([known[move] - centre for move in moves])
