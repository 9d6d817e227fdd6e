"""A user's callback, behind a change in the form of x."""

import functools
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from zols._base.types import Array


def showing(
    callback: Callable[..., Any] | None, show: Callable[[Array], Any]
) -> Callable[..., Any] | None:
    """Give a callback of the same signature that first applies ``show`` to x, wherever it is."""
    if callback is None:
        return None

    def state(value: Any) -> Any:
        is_result = isinstance(value, OptimizeResult) and "x" in value
        return OptimizeResult(value, x=show(value.x)) if is_result else value

    # The solver reads the signature to learn which form the callback takes.
    @functools.wraps(callback, updated=())
    def shown(*args: Any, **named: Any) -> Any:
        first = [state(x) if isinstance(x, OptimizeResult) else show(x) for x in args[:1]]
        return callback(*first, *map(state, args[1:]), **{k: state(v) for k, v in named.items()})

    return shown
