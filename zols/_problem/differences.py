"""Gradients by finite differences, within the bounds and with a known error."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.checks import real_array
from zols._base.options import Options
from zols._base.types import Array
from zols._base.user import call_user
from zols._base.vectors import max_norm, norm
from zols._problem.functions import Functions
from zols._problem.noise import measure_noise
from zols._problem.objective import Point
from zols._problem.space import Space

_STEP_FACTOR = 16.0
_MOST_ROUNDS = 16


def _apply(fun: Callable[..., Any], args: tuple, x: Array) -> Any:
    return fun(x, *args)


class Differences(Functions):
    """f given by its values alone.

    The run starts with the textbook steps. Where those begin to limit it, `refine` moves to
    central differences and fits each coordinate's step to the noise in f, which also gives
    the error that the stopping test has to allow for. The user's steps replace the textbook's.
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
        # Bounds only a few roundings apart leave no room for a difference, and fix a variable.
        room = self._upper - self._lower
        self._free = np.flatnonzero(room > 16 * space.eps * np.abs(space.start))
        self._typical = np.where(space.start != 0, np.abs(space.start), max_norm(space.start) or 1)
        self._fitted_at: Array | None = None
        self.spacing = self._steps(space.start)
        self._workers = options.workers
        self._pool: Any = None
        # Hold back enough of the budget for the gradient at the returned point.
        if budget.maxfun >= 10 * self._free.size:
            budget.reserved = 2 * self._free.size

    def close(self) -> None:
        if self._pool is not None:
            self._pool.terminate()
            self._pool.join()

    def gradient(self, point: Point) -> Array:
        # A gradient from before the last refinement does not have the error that is allowed for.
        if point.g is None or point.image != self.refinements:
            self._differentiate(point)
        assert point.g is not None
        return point.g

    def refine(self, point: Point) -> bool:
        if not self.differenced or (
            self._fitted_at is not None
            and norm(point.x - self._fitted_at) <= 0.1 * max(norm(point.x), norm(self.spacing))
        ):
            return False
        measure_noise(self, point)
        self.scheme = "3-point"
        point.g, self.error, self.spacing = self._fit(point)
        self._fitted_at = point.x
        point.image = self.refinements = self.refinements + 1
        self.budget.njev += 1
        return True

    def _differentiate(self, point: Point) -> None:
        gradient, index = np.zeros(self.space.size), self._free
        if self.scheme == "cs":
            h = self._steps(point.x)[index]
            gradient[index] = np.imag(self._batch(point.x, index, 1j * h)) / h
        else:
            gradient[index] = self._slopes(point, index, self._steps(point.x)[index])[0]
        self.budget.njev += 1
        point.g, point.image = gradient, self.refinements

    def _steps(self, x: Array) -> Array:
        size = np.maximum(np.abs(x), self._typical)
        if self._fitted_at is not None:
            steps = self.spacing
        elif self._relative is not None:
            steps = self._relative * np.where(x != 0, np.abs(x), size)
        elif self._absolute is not None:
            steps = self._absolute
        else:
            steps = (
                size * self.value_eps ** {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1}[self.scheme]
            )
        return steps if self.scheme == "cs" else np.maximum(steps, 4 * self.space.eps * np.abs(x))

    def _slopes(self, point: Point, index: Array, h: Array, side: int = 0) -> tuple[Array, ...]:
        """Give the slope along each coordinate, the largest change in f, and the step taken.

        A ``side`` of 1 or -1 keeps to that side of the point, as a nearby bound does.
        """
        x, f = point.x[index], self.value(point)
        lower, upper = self._lower[index], self._upper[index]
        below, above = (x - lower) * (side <= 0), (upper - x) * (side >= 0)

        def sample(offset: Array) -> tuple[Array, Array]:
            moved = np.clip(self.space.round(x + offset), lower, upper)
            values = self._batch(point.x, index, moved)
            return moved - x, np.array([self._as_value(value) for value in values]) - f

        sign = np.where((above >= 2 * h) | (above >= below), 1, -1)
        room = np.where(sign > 0, above, below)
        if self.scheme == "2-point":
            a, change = sample(sign * np.minimum(h, room))
            slope, signal = change / a, np.abs(change)
        else:
            central = np.minimum(below, above) >= h
            first = np.where(central, h, sign * np.minimum(h, room / 2))
            a, change = sample(first)
            b, other = sample(np.where(central, -first, 2 * first))
            slope = np.where(
                a * (b - a) == 0, other / b, (b / a * change - a / b * other) / (b - a)
            )
            signal = np.maximum(np.abs(change), np.abs(other))
        failed = ~np.isfinite(slope)
        if side >= 0 and failed.any() and np.isfinite(f):
            # The edge of f's domain is near: try one side, and then the other.
            retry = self._slopes(point, index[failed], h[failed], -1 if side else 1)
            slope[failed], signal[failed], a[failed] = retry
        return slope, signal, np.abs(a)

    def _fit(self, point: Point) -> tuple[Array, Array, Array]:
        """Search for each coordinate's step, judging it against the slope at twice the step."""
        x, f = point.x, self.value(point)
        noise, h = self.noise(f), self._steps(x).copy()
        gradient, error, steps = np.zeros(x.size), np.zeros(x.size), h.copy()
        # Rounding spoils a change in f below ``faint``; above ``strong`` the step is not local.
        faint, strong = noise * max(self.value_eps**-0.4, 5e3), noise * self.value_eps**-0.8
        shortest = self.space.eps**0.5 * np.abs(x)
        index, heading = self._free, np.zeros(self._free.size)
        for _ in range(_MOST_ROUNDS):
            slope, signal, taken = self._slopes(point, index, h[index])
            # Halve instead of doubling where the bounds leave no room for more.
            cramped = self._upper[index] - self._lower[index] < 8 * h[index]
            other = self._slopes(point, index, np.where(cramped, taken / 2, 2 * h[index]))[0]
            rounding = (noise + self.value_eps * signal) / taken
            gap = np.abs(other - slope)
            estimate = np.nan_to_num(gap + rounding, nan=np.inf, posinf=np.inf)
            # f is flat where no step changes it, unless a longer step has done so.
            estimate[(signal == 0) & (gap == 0) & (heading >= 0)] = 0
            long = ~(gap <= 10 * rounding) | (signal > strong)
            turn = np.where(long, -1.0 * (h[index] > _STEP_FACTOR * shortest[index]), 0.0)
            turn[~long & (signal < faint) & ~cramped] = 1
            # A step that overshot replaces the one before it only if it is better.
            keep = (heading == 0) | (turn == heading) | (estimate <= error[index])
            keep |= (heading > 0) & (error[index] == 0) & (gap <= 10 * rounding)
            kept = index[keep]
            gradient[kept], error[kept], steps[kept] = slope[keep], estimate[keep], h[kept]
            going = (turn != 0) & (turn != -heading)
            index, heading = index[going], turn[going]
            if not index.size:
                break
            h[index] *= _STEP_FACTOR**heading
        return gradient, error, steps

    def _batch(self, x: Array, index: Array, entries: Array) -> list[Any]:
        """Call ``fun`` with each coordinate in turn set to its entry (plus it, if imaginary)."""

        def points() -> Iterator[Array]:
            for i, entry in zip(index, entries, strict=True):
                if self.scheme == "cs":
                    moved = x.astype(complex)
                    moved[i] += entry
                    yield moved.reshape(self.space.shape)
                else:
                    moved = x.copy()
                    moved[i] = entry
                    yield self.space.shaped(moved)

        self.budget.spend_values(index.size)
        if self._workers in (None, 1):
            results = [call_user(self.fun, moved, *self.args) for moved in points()]
        else:
            task = partial(_apply, self.fun, self.args)
            results = call_user(lambda: list(self._mapper()(task, points())))
        return [np.asarray(value).item() for value in results] if self.scheme == "cs" else results

    def _mapper(self) -> Any:
        if callable(self._workers):
            return self._workers
        if self._pool is None:
            self._pool = multiprocessing.Pool(None if self._workers == -1 else self._workers)
        return self._pool.map


def _user_step(step: Any, name: str, space: Space) -> Array | None:
    if step is None:
        return None
    steps = np.abs(real_array(step, name)).ravel()
    count = space.size // (1 + space.complex)
    if steps.size not in (1, count) or not steps.all():
        raise ValueError(f"{name} must be one non-zero step, or one for each variable")
    return np.repeat(steps, space.size // steps.size)
