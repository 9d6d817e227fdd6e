"""Checks on the arguments that must agree with the shape and the type of x."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.types import Array, Shape


def as_shape(shape: Any) -> Shape | None:
    """Check a ``shape`` argument, which may be None."""
    if shape is None:
        return None
    try:
        sizes = tuple(map(operator.index, shape if np.iterable(shape) else [shape]))
    except TypeError:
        raise TypeError(f"shape must be a tuple of integers, not {shape!r}") from None
    if not sizes or min(sizes) < 1:
        raise ValueError(f"shape must hold positive sizes, got {shape!r}")
    return sizes


def seen_as(shape: Shape | None, actual: Shape) -> Shape:
    """Return the shape in which an operator sees an x that is flat or has that shape."""
    if shape is not None and actual not in (shape, (math.prod(shape),)):
        raise ValueError(f"shape={shape} does not fit x of shape {actual}")
    return shape or actual


def number_array(value: ArrayLike, name: str) -> Array:
    """Copy an argument into a finite array, real or complex."""
    try:
        if value is None:
            raise TypeError
        array = np.array(value, dtype=complex if np.iscomplexobj(value) else float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def require_kind(value: Array, dtype: np.dtype, name: str) -> None:
    """Refuse a complex argument that would lead a real x off the real numbers."""
    if value.dtype.kind == "c" and dtype.kind != "c":
        raise ValueError(f"{name} is complex, but x is real: start from a complex x0")
