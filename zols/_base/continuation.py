"""What one run leaves for the next on the same f: along a path, or for ``resume``."""

from collections.abc import Callable
from typing import Any

from zols._base.types import Array


class Continuation(dict[str, Any]):
    """Each method keeps what it has learnt under a key of its own."""

    # Whether many runs share it, and so share the cost of what they keep.
    many = False
    # If a list, runs may leave their results in it, to be checked against the data all at once.
    unconfirmed: list[Any] | None = None
    # The last gradient, if ``result.jac`` is less exact: that carries the intercept's error, times
    # the means of the columns.
    gradient: Array | None = None
    # Gives the result of the current run so far, and updates ``kept``. It evaluates nothing.
    so_far: Callable[[], Any] | None = None

    def __init__(self) -> None:
        super().__init__()
        # What a result stores for ``resume``: numbers and arrays alone, such as multipliers.
        # They may come from another problem or release, so a method uses only those that fit.
        self.kept: dict[str, Any] = {}
