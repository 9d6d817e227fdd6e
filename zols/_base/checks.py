"""Checks on arguments, with errors that name them."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zols._base.types import Array

# A warning names at most so many entries.
_NAMED = 20
_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxother, _SHORT.maxstring = 2, 60, 60


def brief(value: Any) -> str:
    """Show a value in an error: in one short line, however much data it holds."""
    if isinstance(value, list | tuple) and any(getattr(each, "ndim", 0) for each in value):
        return f"a {type(value).__name__} of {len(value)} that holds arrays"
    if getattr(value, "ndim", 0):
        return f"<{type(value).__name__} of shape {tuple(value.shape)}>"
    return " ".join(_SHORT.repr(value).split())


def listing(names: Sequence[str]) -> str:
    """Show the first names in a warning, and count the others."""
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return ", ".join(names[:_NAMED]) + more


def real_array(value: ArrayLike, name: str, *, infinite: bool = False) -> Array:
    """Copy an argument into a float array, refusing NaN and, unless allowed, infinity."""
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a real number or array, not {value!r}") from None
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} must be {'free of NaN' if infinite else 'finite'}, got {value!r}")
    return array


def weights(value: ArrayLike, name: str) -> Any:
    """Check a non-negative scalar or array; a scalar comes back as a float."""
    array = real_array(value, name)
    if (array < 0).any():
        raise ValueError(f"{name} must be non-negative, got {array.min()}")
    return array if array.ndim else float(array)


def scalar(value: Any, name: str, *, positive: bool = False) -> float:
    """Check one non-negative (or positive) number."""
    number = weights(value, name)
    if not isinstance(number, float):
        raise ValueError(f"{name} must be one number, not an array of shape {number.shape}")
    if positive and number == 0:
        raise ValueError(f"{name} must be positive, got 0")
    return number


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def as_steps(given: Any, name: str, variables: int, size: int) -> Array | None:
    """Check steps for differences in so many variables, and give one for each real number of x."""
    if given is None:
        return None
    steps = np.abs(real_array(given, name)).ravel()
    if steps.size not in (1, variables) or not steps.all():
        raise ValueError(f"{name} must be one non-zero step, or one for each variable")
    return np.repeat(steps, size // steps.size)
