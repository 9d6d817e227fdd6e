"""Reads the forms of a callback into one, and puts that behind a change in the form of x."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.checks import brief
from zols._base.types import Array
from zols._base.user import takes


class Callback(NamedTuple):
    """The user's callback, whatever its form."""

    # It gets x and the state, or None for that. Its value tells whether the run must end.
    stops: Callable[[Any, OptimizeResult | None], Any]
    takes_state: bool


def read_callback(given: Any) -> Callback | None:
    """Tell what a callback takes, and whether its value can end the run, as in trust-constr."""
    if given is None:
        return None
    if not callable(given):
        raise TypeError(f"callback must be callable or None, not {brief(given)}")
    if takes_result(given):
        return Callback(lambda x, state: _unheeded(given(intermediate_result=state)), True)
    if not takes(given, 1):
        return Callback(given, True)
    # A second parameter with any other default is a value that the callback has bound.
    second = [each.name for each in _parameters(given)[1:2] if each.default is None]
    if second and takes(given, 2):
        if second == ["state"]:
            return Callback(given, True)
        return Callback(lambda x, state: _is_true(given(x)), False)
    return Callback(lambda x, state: _unheeded(given(x)), False)


def takes_result(callback: Callable[..., Any]) -> bool:
    """Tell whether it has SciPy's newer form."""
    return [each.name for each in _parameters(callback)] == ["intermediate_result"]


def showing(callback: Callback | None, show: Callable[[Array], Any]) -> Callback | None:
    """Give a callback that first applies ``show`` to x."""
    if callback is None:
        return None

    def stops(x: Array, state: OptimizeResult | None) -> Any:
        shown = show(x)
        return callback.stops(shown, state and OptimizeResult(state, x=shown))

    return callback._replace(stops=stops)


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _is_true(value: Any) -> bool:
    return value is True or value is np.True_


def _unheeded(value: Any) -> bool:
    return False
