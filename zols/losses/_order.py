"""The guard against Dask collections whose rows do not come in one order.

Dask promises the order of rows only within one computation: a shuffle, which underlies a merge, a
sort and a new index, leaves them as they arrive. And each array that is taken from a frame gets a
copy of the frame's recipe, so two of them share no computation even if they are computed at once.
"""

import warnings
from inspect import currentframe
from traceback import walk_stack
from typing import Any

import numpy as np

# Dask's names for the tasks that deliver rows in the order of their arrival.
_UNORDERED = ("diskshuffle", "p2pshuffle", "shuffle_p2p", "hashjoinp2p", "shuffle-barrier")
_APART = (
    "The rows and their targets, weights, offsets or predictions were not taken from one Dask "
    "frame, and {}. Pass columns of the frame itself, as in frame[['a', 'b']] and frame['y'], or "
    "set frame = frame.persist() before you take anything from it."
)


def partitions(value: Any) -> Any:
    """Give the delayed parts of a collection, in an array with an axis for each that it splits."""
    # Optimized one by one, two selections from a frame would each get a shuffle of their own.
    return np.array(value.to_delayed(optimize_graph=False), object)


def require_one_order(lazy: dict[int, Any], given: list[Any]) -> None:
    """Refuse inputs with recipes of their own, if their rows are seen to change places."""
    sources = [_sources(value) for value in lazy.values()]
    if any(not (i in lazy or value is None or np.isscalar(value)) for i, value in enumerate(given)):
        sources.append((frozenset(), frozenset()))
    if len(set(sources)) == 1:
        return
    shuffled = len({shuffles for shuffles, _ in sources}) > 1
    # Without a shuffle, each part is made by the same steps, so the first stands for the others.
    parts = [p for v in lazy.values() for p in partitions(v).ravel()[: None if shuffled else 1]]
    if _prints(parts) != _prints(parts):
        cause = "a shuffle (merge, sort_values, set_index)" if shuffled else "a random step"
        raise ValueError(_APART.format(f"{cause} gives other rows or another order each time"))
    if shuffled:
        cause = "a shuffle (merge, sort_values, set_index) may have put them in different orders"
        warnings.warn(_APART.format(cause), stacklevel=_caller_level())


def _prints(parts: list[Any]) -> Any:
    import dask
    from dask.base import tokenize

    return dask.compute(*map(dask.delayed(tokenize), parts))


def _caller_level() -> int:
    """Give the ``stacklevel`` of the code that passed the data."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    return next(k for k, name in enumerate(modules) if not name.startswith(("zols.", "contextlib")))


def _sources(value: Any) -> tuple[frozenset[str], frozenset[str]]:
    """Name a collection's shuffles, and its tasks that make an array of a frame."""
    from dask.core import get_dependencies

    graph = value.__dask_graph__()
    names = {str(key[0] if isinstance(key, tuple) else key): key for key in graph}
    # A rechunk between workers has a shuffle's barrier, but keeps the order.
    shuffles = frozenset(
        name
        for name, key in names.items()
        if name.startswith(_UNORDERED)
        and "rechunk-transfer" not in str(get_dependencies(graph, key))
    )
    return shuffles, frozenset(
        name for name in names if {"values", "to_records"} & {*name.split("-")}
    )
