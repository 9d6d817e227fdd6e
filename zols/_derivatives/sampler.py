"""Values of ``fun`` at points that each differ from x in one coordinate."""

from collections.abc import Callable, Iterator
from typing import Any

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.workers import Workers
from zols._functions.space import Space

# A coordinate, and the entry that it is set to.
Move = tuple[int, Any]


class Sampler:
    """Calls ``fun`` for differences, and counts the calls."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple, space: Space, budget: Budget, workers: Any
    ) -> None:
        self.fun, self.args, self.space, self.budget = fun, args, space, budget
        self.workers = Workers(workers)

    def results(self, x: Array, moves: list[Move]) -> list[Any]:
        """Call ``fun`` after each move from x. That is complex for a complex step."""
        self.budget.require_values(len(moves))
        return list(self.workers.map(self.fun, self.args, self._points(x, moves)))

    def _points(self, x: Array, moves: list[Move]) -> Iterator[Array]:
        moved, shaped, spend = x.copy(), self.space.shaped, self.budget.spend_values
        for i, entry in moves:
            spend(1)
            moved[i] = entry
            yield shaped(moved)
            moved[i] = x[i]
