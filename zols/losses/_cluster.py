"""A loss on Dask arrays, split by rows.

The blocks are persisted once. Every later task is a pure function of one block and of x, so Dask
can recompute whatever a lost worker held. Sums are taken in a fixed order, so the result does not
depend on where or when the tasks ran.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.types import Array
from zols._functions.objective import Objective, Point
from zols._functions.space import Space
from zols.losses._block import Block
from zols.losses._partitions import blocks, unique
from zols.losses._store import Check, Mean, Store

# The most results that one task, or the client, adds up.
_FAN_IN = 16


class Cluster:
    """A store whose parts stay on the scheduler that was the default when it was made."""

    remote = True

    def __init__(
        self, shape: tuple[int, int], recipes: list[Any], start: Any = None, get: Any = None
    ) -> None:
        """Persist the delayed ``recipes``, or ``start``, which gives the same with less work."""
        import dask
        from dask.base import get_scheduler

        self.shape, self.recipes = shape, recipes
        self.parts = dask.persist(*(start or recipes), scheduler=get)
        self._get: Any = get or get_scheduler(collections=self.parts)
        self._keys = [part.key for part in self.parts]
        self._graph = {key: held for part in self.parts for key, held in part.dask.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return Cluster, (self.shape, self.recipes)

    def gather(self, function: Callable[[Any], Any]) -> list[Any]:
        graph = dict(self._graph)
        return list(self._get(graph, _add_tasks(graph, function, self._keys)))

    def total(self, function: Callable[[Any], Array]) -> Array:
        """Add up a function's results on all parts, in one round trip."""
        graph = dict(self._graph)
        keys = _add_tasks(graph, function, self._keys)
        while len(keys) > _FAN_IN:
            groups = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
            keys = _add_tasks(graph, _add_up, groups)
        return _add_up(self._get(graph, keys))

    def map(self, function: Callable[[Any], Any]) -> "Cluster":
        from dask import delayed

        task = delayed(function, pure=False)
        recipes, start = (
            [task(part, dask_key_name=unique("block")) for part in parts]
            for parts in (self.recipes, self.parts)
        )
        return Cluster(self.shape, recipes, start, self._get)

    def fetch(self, function: Callable[[Any], Any]) -> "Fetched":
        return Fetched(self.gather(function))

    def objective(self, mean: Mean, space: Space, budget: Budget) -> Objective:
        return RoundTrips(self, mean, space, budget)


class Fetched:
    """A store of parts that have come from a cluster to this process."""

    remote = False

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts
        self.shape = sum(part.matrix.shape[0] for part in parts), parts[0].matrix.shape[1]

    def gather(self, function: Callable[[Any], Any]) -> list[Any]:
        return [function(part) for part in self.parts]

    def total(self, function: Callable[[Any], Array]) -> Array:
        return _add_up(self.gather(function))

    def map(self, function: Callable[[Any], Any]) -> "Fetched":
        return Fetched(self.gather(function))

    fetch = map

    def objective(self, mean: Mean, space: Space, budget: Budget) -> Objective:
        return RoundTrips(self, mean, space, budget)


def load(A: Any, y: Any, weights: Any, offset: Any, check: Check, name: str) -> Cluster:
    """Check the user's data, and keep them on the workers."""
    with blocks([A, y, weights, offset], check, name) as delayed:
        return Cluster(*delayed)


class RoundTrips(Objective):
    """Evaluates a loss in as few round trips as it can, since they cost more than products."""

    confined = claimed = False

    def __init__(self, cluster: Store, mean: Mean, space: Space, budget: Budget) -> None:
        super().__init__(space, budget)
        self.cluster, self.mean = cluster, mean
        # Whether the engine goes on from a trial's first probe, and so wants the gradient there.
        self._wanted = True
        self._probe: Point | None = None

    def values(self, first: Point, second: Point) -> tuple[float, float]:
        unknown = [point for point in (first, second) if point.f is None]
        if unknown:
            along = self._wanted and first.f is None and first.g is None
            self._visit(unknown, first if along else None)
            self._probe = first
        return super().values(first, second)

    def _evaluate(self, point: Point) -> None:
        # A value on its own is nearly always followed by the gradient there.
        self._visit([point], point if point.g is None else None)

    def _differentiate(self, point: Point) -> None:
        self._wanted = point is self._probe
        self._visit([], point)

    def _visit(self, valued: list[Point], sloped: Point | None) -> None:
        """Fill in values at some points, and the gradient at the first of them or at another."""
        if valued:
            self.budget.spend_values(len(valued))
        self.budget.njev += sloped is not None
        xs = [point.x for point in valued] if valued or sloped is None else [sloped.x]
        total = self.cluster.total(partial(_sums, xs, len(valued), sloped is not None))
        for point, value in zip(valued, total[: len(valued)].tolist(), strict=True):
            point.f = self.mean.value(value, point.x)
        if sloped is not None:
            sloped.g = self.mean.gradient(total[len(valued) :], sloped.x)


def _sums(xs: list[Array], values: int, gradient: bool, block: Block) -> Array:
    """Give a block's first ``values`` values and, if asked, its first gradient, as one vector."""
    with np.errstate(all="ignore"):
        images = [block.image(x) for x in xs]
        found = np.array([block.value(image) for image in images[:values]])
        return np.concatenate([found, block.gradient(images[0])]) if gradient else found


def _add_up(parts: Sequence[Array]) -> Array:
    total = parts[0].copy()
    with np.errstate(all="ignore"):
        for part in parts[1:]:
            total += part
    return total


def _add_tasks(graph: dict[Any, Any], function: Any, arguments: list[Any]) -> list[Any]:
    """Add a task for each argument. x is inside the function: a task of its own adds latency."""
    name = unique("sum")
    tasks = {(name, i): (function, argument) for i, argument in enumerate(arguments)}
    graph.update(tasks)
    return list(tasks)
