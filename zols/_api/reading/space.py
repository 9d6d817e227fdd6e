"""Reads ``x0`` and ``bounds``."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from zols._base.checks import brief
from zols._base.types import Array
from zols._base.user import unmasked
from zols._base.vectors import every, some
from zols._functions.space import Space


def read_space(x0: Any, bounds: Any) -> Space:
    """Check the two, and give the space of x."""
    start = _parse_start(x0)
    return Space(start, None if bounds is None else _inward(start, *parse_bounds(bounds, start)))


def _inward(start: Array, lower: Array, upper: Array) -> tuple[Array, Array] | None:
    """Move the bounds onto numbers of x's type, so that rounding x cannot cross them."""
    if every(np.isinf(lower) & np.isinf(upper)):
        return None
    if start.dtype.kind == "c":
        raise ValueError("bounds have no meaning for a complex x0: use a prox instead")
    if start.dtype == float:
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
    # Rows of pairs, with one pair for each variable.
    if len(shapes) == 1 and shapes & {(2,), (2, 1), (*start.shape[1:], 2)}:
        return False
    return shapes <= {(), (1,), (start.size,), start.shape}
