"""Values of ``fun`` at points that each differ from x in one coordinate, serially or in a pool."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.user import call_user, unmasked
from zols._functions.space import Space


class _Raised(Exception):
    """Carries a StopIteration out of a map, which would take it for the end of its input."""


def _apply(fun: Callable[..., Any], args: tuple, x: Array) -> Any:
    try:
        return fun(x, *args)
    except StopIteration as error:
        raise _Raised(error) from None


class Sampler:
    """Calls ``fun`` for differences. ``workers`` is a count of processes, or a map."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple, space: Space, budget: Budget, workers: Any
    ) -> None:
        self.fun, self.args, self.space, self.budget = fun, args, space, budget
        self._workers = workers
        self._pool: Any = None

    def results(self, x: Array, index: Array, entries: Array) -> list[Any]:
        """Call ``fun`` with each coordinate in turn set to its entry, which may be complex."""
        self.budget.require_values(index.size)
        points = self._points(x, index, entries)
        if self._workers not in (None, 1):
            self.budget.spend_values(index.size)
            return list(map(unmasked, call_user(self._map, points)))
        results = []
        for point in points:
            self.budget.spend_values(1)
            results.append(call_user(self.fun, point, *self.args))
        return results

    def close(self) -> None:
        """End the pool, if there is one."""
        if self._pool is not None:
            self._pool.terminate()
            self._pool.join()

    def _points(self, x: Array, index: Array, entries: Array) -> Iterator[Array]:
        for i, entry in zip(index, entries, strict=True):
            point = x.astype(entries.dtype)
            point[i] = entry
            imaginary = entries.dtype.kind == "c"
            yield point.reshape(self.space.shape) if imaginary else self.space.shaped(point)

    def _map(self, points: Iterator[Array]) -> list[Any]:
        mapper = self._workers
        if not callable(mapper):
            self._pool = self._pool or multiprocessing.Pool(None if mapper == -1 else mapper)
            mapper = self._pool.map
        try:
            return list(mapper(partial(_apply, self.fun, self.args), points))
        except _Raised as raised:
            error = raised.args[0]
        raise error
