"""Calls of one function at many points, serially or in a pool."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.user import call_user, unmasked


class _Raised(Exception):
    """Carries a StopIteration out of a map, which would take it for the end of its input."""


def _apply(fun: Callable[..., Any], args: tuple, x: Array) -> Any:
    try:
        # The function may fill the same array again, before this result is read.
        return result.copy() if isinstance(result := fun(x, *args), np.ndarray) else result
    except StopIteration as error:
        raise _Raised(error) from None


class Workers:
    """The option ``workers``: a count of processes, or a map."""

    def __init__(self, workers: Any) -> None:
        self._workers, self.serial = workers, workers in (None, 1)
        self._pool: Any = None

    def map(self, fun: Callable[..., Any], args: tuple, points: Iterable[Array]) -> Iterator[Any]:
        """Give the results in order. Serially, each call is made only when its result is asked."""
        if self.serial:
            return (call_user(fun, x, *args) for x in points)
        return map(unmasked, call_user(self._in_parallel, partial(_apply, fun, args), [*points]))

    def close(self) -> None:
        """End the pool, if there is one."""
        if self._pool is not None:
            self._pool.terminate()
            self._pool.join()
            self._pool = None

    def _in_parallel(self, fun: Callable[[Array], Any], points: Iterable[Array]) -> list[Any]:
        mapper = self._workers
        if not callable(mapper):
            self._pool = self._pool or multiprocessing.Pool(None if mapper == -1 else mapper)
            mapper = self._pool.map
        try:
            return list(mapper(fun, points))
        except _Raised as raised:
            error = raised.args[0]
        raise error
