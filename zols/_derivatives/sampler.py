"""Values of ``fun`` at points that each differ from x in one coordinate, serially or in a pool."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.user import call_user, unmasked
from zols._functions.space import Space

# A coordinate, and the entry that it is set to.
Move = tuple[int, Any]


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

    def results(self, x: Array, moves: list[Move]) -> list[Any]:
        """Call ``fun`` after each move from x. That is complex for a complex step."""
        self.budget.require_values(len(moves))
        points = self._points(x, moves)
        if self._workers not in (None, 1):
            self.budget.spend_values(len(moves))
            return list(map(unmasked, call_user(self._map, points)))
        results, spend, fun, args = [], self.budget.spend_values, self.fun, self.args
        for point in points:
            spend(1)
            results.append(call_user(fun, point, *args))
        return results

    def close(self) -> None:
        """End the pool, if there is one."""
        if self._pool is not None:
            self._pool.terminate()
            self._pool.join()

    def _points(self, x: Array, moves: list[Move]) -> Iterator[Array]:
        moved, shaped = x.copy(), self.space.shaped
        for i, entry in moves:
            moved[i] = entry
            yield shaped(moved)
            moved[i] = x[i]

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
