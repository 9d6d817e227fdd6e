"""Gradients by finite differences, within the bounds and with a known error."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.checks import real_array
from zols._base.options import Options
from zols._base.types import Array
from zols._base.user import unmasked
from zols._base.vectors import max_norm
from zols._problem.functions import Functions
from zols._problem.noise import measure_noise
from zols._problem.objective import Point
from zols._problem.sampler import Sampler
from zols._problem.space import Space
from zols._problem.steps import Parabola, fit_steps

# The textbook's step for each scheme is the size of x times eps to this power.
_POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1}
# A step is at least this many roundings of x, and needs four times that between the bounds.
_FINEST = 4
# A coordinate in which f stays flat or straight for this many times its size is taken to be so.
_FURTHEST = 1e6
# The textbook's steps bias a move that is shorter than this many of them.
_BIASED = 100
# Steps are fitted again when the noise has changed by this factor.
_OTHER_NOISE = 100


class Differences(Functions):
    """f given by its values alone.

    The run starts with the textbook's steps, or the user's. Where those begin to limit it,
    `refine` moves to central differences with steps fitted to f at the current point.
    """

    def __init__(
        self, fun: Callable[..., Any], args: tuple, space: Space, budget: Budget, options: Options
    ) -> None:
        super().__init__(fun, None, args, space, budget)
        self.scheme = options.finite_diff
        if self.scheme == "cs" and space.complex:
            raise ValueError("jac='cs' needs a real x0: use '3-point' for a complex one")
        self.claimed = self.scheme == "cs"
        self.differenced = not self.claimed
        self._absolute = _user_step(options.eps, "eps", space)
        self._relative = _user_step(options.finite_diff_rel_step, "finite_diff_rel_step", space)
        self._lower, self._upper = space.bounds or (
            np.full(space.size, -np.inf),
            np.full(space.size, np.inf),
        )
        width = self._upper - self._lower
        self._free = np.flatnonzero(width > 4 * _FINEST * space.eps * np.abs(space.start))
        self._typical = np.where(space.start != 0, np.abs(space.start), max_norm(space.start) or 1)
        # The x and the noise to which the steps were fitted.
        self._fitted: tuple[Array, float] | None = None
        self.spacing = self._steps(space.start)
        self._sampler = Sampler(fun, args, space, budget, options.workers)
        # Hold back enough for the gradient at the returned point, unless that is much of all.
        if budget.maxfun >= 10 * self._free.size:
            budget.reserved = 2 * self._free.size

    def close(self) -> None:
        self._sampler.close()

    def gradient(self, point: Point) -> Array:
        # A gradient from before the last refinement does not have the error that is allowed for.
        if point.g is None or point.image != self.refinements:
            self._differentiate(point)
        assert point.g is not None
        return point.g

    def limits(self, x: Array, before: Array) -> bool:
        if not self.differenced or self._fitted:
            return False
        return bool((np.abs(x - before) <= _BIASED * self._steps(x)).all())

    def refine(self, point: Point) -> bool:
        if not self.differenced:
            return False
        x, free, value = point.x, self._free, self.value(point)
        if not (self._fitted and (np.abs(x - self._fitted[0]) <= self.spacing).all()):
            measure_noise(self, point)
        elif 1 / _OTHER_NOISE <= (self.noise(value) or 1) / (self._fitted[1] or 1) <= _OTHER_NOISE:
            return False
        self.scheme, noise = "3-point", self.noise(value)
        # The far parabola must fit between the bounds, on one side of x if need be.
        longest = np.fmin(_FURTHEST * max(max_norm(x), 1), (self._upper - self._lower) / 8)
        fit = fit_steps(
            lambda index, h: self._parabolas(point, free[index], h),
            self._steps(x)[free],
            (_FINEST * self.space.eps * np.abs(x[free]), longest[free]),
            noise,
            self.value_eps,
        )
        point.g, self.error, self.spacing, self.diagonal = fields = np.zeros((4, x.size))
        fields[:, free] = fit
        self.spacing[self.spacing == 0] = math.inf
        self._fitted = x, noise
        point.image = self.refinements = self.refinements + 1
        self.budget.njev += 1
        return True

    def _differentiate(self, point: Point) -> None:
        gradient, index = np.zeros(self.space.size), self._free
        h = self._steps(point.x)[index]
        if self.scheme == "cs":
            results = self._sampler.results(point.x, index, point.x[index] + 1j * h)
            gradient[index] = np.imag([np.asarray(unmasked(each)).item() for each in results]) / h
        else:
            gradient[index] = self._parabolas(point, index, h).slope
        self.budget.njev += 1
        point.g, point.image = gradient, self.refinements

    def _steps(self, x: Array) -> Array:
        size = np.maximum(np.abs(x), self._typical)
        if self._fitted:
            steps = self.spacing
        elif self._relative is not None:
            steps = self._relative * np.where(x != 0, np.abs(x), size)
        elif self._absolute is not None:
            steps = self._absolute
        else:
            steps = size * self.value_eps ** _POWERS[self.scheme]
        if self.scheme == "cs":
            return steps
        return np.maximum(steps, _FINEST * self.space.eps * np.abs(x))

    def _parabolas(self, point: Point, index: Array, h: Array, side: int = 0) -> Parabola:
        """Sample f along each coordinate. The '2-point' scheme gives straight lines.

        A ``side`` of 1 or -1 keeps to that side of the point, as a nearby bound does.
        """
        x = point.x[index]
        below = np.where(side <= 0, x - self._lower[index], 0.0)
        above = np.where(side >= 0, self._upper[index] - x, 0.0)
        sign = np.where((above >= 2 * h) | (above >= below), 1, -1)
        free = np.where(sign > 0, above, below)
        if self.scheme == "2-point":
            a, change = self._sample(point, index, sign * np.minimum(h, free))
            found = Parabola(change / a, np.zeros(h.size), np.abs(change), np.abs(a))
        else:
            central = np.minimum(below, above) >= h
            first = np.where(central, h, sign * np.minimum(h, free / 2))
            a, change = self._sample(point, index, first)
            b, other = self._sample(point, index, np.where(central, -first, 2 * first))
            # Rounding may have merged two of the three points.
            curvature = np.where(a * (b - a) == 0, 0.0, 2 * (other / b - change / a) / (b - a))
            largest = np.maximum(np.abs(change), np.abs(other))
            found = Parabola(other / b - curvature * b / 2, curvature, largest, np.abs(a))
        failed = ~np.isfinite(found.slope)
        if side >= 0 and failed.any() and math.isfinite(self.value(point)):
            # The edge of f's domain is near: try one side, and then the other.
            retry = self._parabolas(point, index[failed], h[failed], -1 if side else 1)
            for field, value in zip(found, retry, strict=True):
                field[failed] = value
        return found

    def _sample(self, point: Point, index: Array, offset: Array) -> tuple[Array, Array]:
        """Give the offsets as they were rounded, and the change in f for each."""
        x, centre = point.x[index], self.value(point)
        entries = np.clip(self.space.round(x + offset), self._lower[index], self._upper[index])
        results = self._sampler.results(point.x, index, entries)
        values = np.array([self._as_value(unmasked(result)) for result in results])
        if (lower := np.flatnonzero(values < self.least_value)).size:
            i, least = lower[values[lower].argmin()], point.x.copy()
            least[index[i]] = entries[i]
            self.least_value, self.least_x = float(values[i]), least
        return entries - x, values - centre


def _user_step(step: Any, name: str, space: Space) -> Array | None:
    if step is None:
        return None
    steps = np.abs(real_array(step, name)).ravel()
    count = space.size // (1 + space.complex)
    if steps.size not in (1, count) or not steps.all():
        raise ValueError(f"{name} must be one non-zero step, or one for each variable")
    return np.repeat(steps, space.size // steps.size)
