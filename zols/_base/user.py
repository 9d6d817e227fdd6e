"""The boundary between the solver and the user's code.

The solver silences NumPy's warnings, since it tests for overflow itself. The user's code runs
under the caller's own settings, and whatever it raises reaches the caller unchanged.
"""

import inspect
import warnings
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import OptimizeWarning

T = TypeVar("T")
# The usual results of a call, which cannot be masked.
_PLAIN = frozenset({float, np.float64, np.ndarray})

# From NumPy 2, a context holds the settings for warnings. Before, a thread does.
_SETTINGS_IN_CONTEXT = int(np.__version__.partition(".")[0]) >= 2

# Inside the solver: runs a function as the caller would. None outside, and in the user's code.
_as_caller: ContextVar[Callable[..., Any] | None] = ContextVar("as_caller", default=None)


class _Escape(BaseException):
    """Carries a StopIteration through the engines, which as generators would replace it."""


def call_user(function: Callable[..., Any], *args: Any) -> Any:
    """Call the user's code from inside `quietly`, or from anywhere else."""
    if (as_caller := _as_caller.get()) is None:
        return unmasked(function(*args))
    try:
        result = as_caller(function, *args)
    except StopIteration as error:
        raise _Escape(error) from None
    return result if type(result) in _PLAIN else unmasked(result)


def with_args(function: Callable[..., Any], args: tuple) -> Callable[..., Any]:
    """Give the function that passes ``args`` after its own arguments. It can be pickled."""
    return partial(_call_with, function, args) if args else function


def _call_with(function: Callable[..., Any], args: tuple, *first: Any) -> Any:
    return function(*first, *args)


def takes(function: Callable[..., Any], count: int) -> bool:
    """Tell whether a function may take so many positional arguments. If it does not say, it may."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def warn(message: str) -> None:
    """Give an `OptimizeWarning` that points at the first caller outside zols and SciPy."""
    frame, level, inside = inspect.currentframe(), 1, ("zols", "scipy")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, level)


def unmasked(value: Any) -> Any:
    """Put NaN where an array is masked: NumPy's conversions would expose what lies beneath."""
    if not isinstance(value, np.ma.MaskedArray):
        return value
    return np.where(value.mask, np.nan, value.data) if np.ma.is_masked(value) else value.data


def quietly(work: Callable[[], T]) -> T:
    """Run the solver's own code with NumPy's warnings off."""
    if _as_caller.get() is not None:
        return work()
    caller = copy_context()
    settings: Any = np.geterr()
    token = _as_caller.set(
        caller.run if _SETTINGS_IN_CONTEXT else np.errstate(**settings)(caller.run)
    )
    try:
        with np.errstate(all="ignore"):
            return work()
    except _Escape as escape:
        error = escape.args[0]
    finally:
        _as_caller.reset(token)
        # What the user's code has set in its context stays set.
        for variable, value in caller.items():
            if variable.get(None) is not value:
                variable.set(value)
    raise error
