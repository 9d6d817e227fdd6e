"""The variable: the user's shape, type and bounds, against the solver's flat float64 vector."""

import copy
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from zols._base.checks import brief, real_array
from zols._base.types import Array
from zols._base.user import unmasked
from zols._base.vectors import EPS, clip, every, some


class Space:
    """Converts between the two forms of x. A complex entry becomes two real ones."""

    def __init__(self, x0: Any, bounds: Any) -> None:
        start = _parse_start(x0)
        self.shape, self.dtype = start.shape, start.dtype
        self.complex = self.dtype.kind == "c"
        kind = np.finfo(self.dtype)
        self.eps, self.tiny = float(kind.eps), float(kind.tiny)
        self._wide = np.dtype(complex if self.complex else float)
        self._plain = start.ndim == 1 and self.dtype == float
        self.start = self.flatten(start)
        self.size = self.start.size
        self.bounds = None if bounds is None else self._inward(*parse_bounds(bounds, start))
        self.start = self.confine(self.start)

    @property
    def limits(self) -> tuple[Any, Any]:
        """The lower and the upper bounds: arrays, or infinite numbers if there are none."""
        return self.bounds or (-np.inf, np.inf)

    @property
    def is_fixed(self) -> bool:
        """Whether the bounds leave a single point."""
        return self.bounds is not None and not some(np.less(*self.bounds))

    def starting_at(self, x: Array) -> "Space":
        """Give the same space with another start."""
        other = copy.copy(self)
        other.start = x
        return other

    def flatten(self, x: Array) -> Array:
        """Copy an array in the user's form into the solver's."""
        return np.array(x, self._wide, order="C").reshape(-1).view(float)

    def shaped(self, x: Array) -> Array:
        """Copy a vector of the solver's into the user's form. A complex step stays complex."""
        if self._plain:
            return x.copy()
        if x.dtype.kind == "c":
            return x.reshape(self.shape).copy()
        return x.view(self._wide).astype(self.dtype).reshape(self.shape)

    def name(self, entry: int) -> str:
        """Give the user's name for an entry of the solver's vector."""
        index = np.unravel_index(entry // (1 + self.complex), self.shape or 1)
        return f"x[{', '.join(map(str, index))}]"

    def round(self, x: Array) -> Array:
        """Give the nearest vector that the user's type can hold."""
        return x if self.eps == EPS else x.astype(np.float32).astype(float)

    def confine(self, x: Array) -> Array:
        """Give the nearest vector within the bounds."""
        return x if self.bounds is None else clip(x, *self.bounds)

    def contains(self, x: Array) -> bool:
        """Tell whether a vector is within the bounds."""
        return self.bounds is None or not some((x < self.bounds[0]) | (x > self.bounds[1]))

    def steps(self, given: Any, name: str) -> Array | None:
        """Check a user's steps for differences, and give one for each entry of the vector."""
        if given is None:
            return None
        steps = np.abs(real_array(given, name)).ravel()
        if steps.size not in (1, self.size // (1 + self.complex)) or not steps.all():
            raise ValueError(f"{name} must be one non-zero step, or one for each variable")
        return np.repeat(steps, self.size // steps.size)

    def _inward(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        """Move the bounds onto numbers of x's type, so that rounding x cannot cross them."""
        if every(np.isinf(lower) & np.isinf(upper)):
            return None
        if self.complex:
            raise ValueError("bounds have no meaning for a complex x0: use a prox instead")
        if self.eps == EPS:
            return lower, upper
        with np.errstate(over="ignore"):
            low, high = lower.astype(np.float32), upper.astype(np.float32)
            above = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
            below = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
        if np.any(above > below):
            raise ValueError("some bounds hold no float32 number: pass x0 as float64")
        return above.astype(float), below.astype(float)


def _parse_start(x0: Any) -> Array:
    try:
        start = np.asarray(unmasked(x0)) if isinstance(x0, np.ndarray) else np.atleast_1d(x0)
        if x0 is None or start.dtype.kind not in "biufcO":
            raise TypeError
        if start.dtype not in (np.float32, np.complex64):
            start = start.astype(complex if start.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"x0 must be an array of numbers, not {brief(x0)}") from None
    if start.size == 0:
        raise ValueError("x0 is empty: give a starting value for each variable")
    if not every(np.isfinite(start)):
        raise ValueError("x0 contains NaN or infinity: start from a finite point")
    return start


def parse_bounds(bounds: Any, start: Array) -> tuple[Array, Array]:
    """Give the flat lower and upper bounds of an array, from any form that SciPy takes."""
    try:
        sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _sides(bounds, start)
        # None becomes NaN here, and NaN means no limit.
        lower, upper = (np.array(side, dtype=float) for side in sides)
    except (TypeError, ValueError):
        raise TypeError(
            "bounds must be a scipy.optimize.Bounds or a sequence of (min, max) pairs, such as "
            "[(0, None)] for all variables"
        ) from None
    for side in (lower, upper) if start.ndim > 1 else ():
        axes = np.squeeze(side).shape, np.squeeze(start).shape
        if side.size == start.size and min(map(len, axes)) > 1 and axes[0] != axes[1]:
            raise ValueError(f"bounds has shape {side.shape} but x0 has shape {start.shape}")
    try:
        lower, upper = (
            side.ravel() if side.size == start.size else np.broadcast_to(side, start.shape).ravel()
            for side in (lower, upper)
        )
    except ValueError:
        raise ValueError(
            f"bounds has {lower.size} entries but x0 has {start.size}: give one pair for each "
            "variable, or one for all"
        ) from None
    lower, upper = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if some(empty):
        i = int(empty.argmax())
        raise ValueError(
            f"bounds[{i}] = ({lower[i]}, {upper[i]}) holds no point: the lower bound must not "
            "exceed the upper bound"
        )
    return lower, upper


def _sides(pairs: Any, start: Array) -> tuple[Any, Any]:
    pairs = np.asarray(pairs) if hasattr(pairs, "__array__") else list(pairs)
    if len(pairs) == 2 and _are_sides(pairs, start):
        return pairs[0], pairs[1]
    try:
        table = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        # The pairs are records, or their ends are arrays of one entry.
        table = np.array([[np.asarray(end).item() for end in pair] for pair in pairs], dtype=float)
    if table.ndim == 3 and table.shape[2] == 1:
        table = table[..., 0]
    if table.size and (table.ndim < 2 or table.shape[-1] != 2):
        raise TypeError
    return table.reshape(-1, 2)[:, 0], table.reshape(-1, 2)[:, 1]


def _are_sides(two: Any, start: Array) -> bool:
    """Tell whether two things can only be (lower, upper), as `least_squares` takes its bounds."""
    if all(type(each) is tuple and len(each) == 2 for each in two):
        return False
    try:
        shapes = {np.array(side, dtype=float).shape for side in two}
    except (TypeError, ValueError):
        return False
    if shapes <= {(), (1,)}:
        # Two numbers for two variables could be meant as one limit for each.
        return start.size != 2
    # Rows of pairs, with one pair for each variable.
    if len(shapes) == 1 and shapes & {(2,), (2, 1), (*start.shape[1:], 2)}:
        return False
    return shapes <= {(), (1,), (start.size,), start.shape}
