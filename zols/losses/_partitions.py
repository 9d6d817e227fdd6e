"""Dask collections as blocks of checked rows, in which each row still has its own target.

Dask promises the order of rows only within one computation, so all inputs are computed together.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from zols.losses._checks import column, column_or_table, non_negative, require_matrix, targets
from zols.losses._matrix import as_table
from zols.losses._memory import checked_rows
from zols.losses._order import partitions, require_one_order
from zols.losses._store import Check


def unlabelled(value: Any) -> Any:
    """Give the array inside one of xarray's, which has Dask's methods wherever its data are."""
    if hasattr(type(value), "data_vars"):
        raise TypeError("data must be arrays, not a Dataset: its to_dataarray() stacks them")
    return value.data if hasattr(type(value), "dims") and is_dask(value) else value


def is_dask(value: Any) -> bool:
    """Recognise a Dask collection without importing Dask."""
    return hasattr(type(value), "__dask_graph__")


def computed(*data: Any) -> list[Any]:
    """Bring Dask arrays and frames into memory, so that their rows still belong together.

    Other inputs are returned as they are.
    """
    given = [unlabelled(value) for value in data]
    if not (lazy := {i: _whole_rows(value) for i, value in enumerate(given) if is_dask(value)}):
        return given
    import dask

    require_one_order(lazy, given)
    (parts,) = dask.compute({i: partitions(value).tolist() for i, value in lazy.items()})
    for i, value in lazy.items():
        join, arguments = value.__dask_postcompute__()
        given[i] = join(parts[i], *arguments)
    return given


def unique(kind: str) -> str:
    """Make a name for new tasks."""
    return f"zols-{kind}-{uuid.uuid4().hex}"


@contextmanager
def blocks(given: list[Any], check: Check, name: str) -> Iterator[tuple[Any, ...]]:
    """Give A's shape and the delayed `Rows`; and, within the context, any shorter way to them.

    The inputs are A, y, the weights and the offsets.
    """
    import dask

    lazy = {i: _whole_rows(value) for i, value in enumerate(given) if is_dask(value)}
    require_one_order(lazy, given)
    if all(hasattr(type(v), "chunks") and not np.isnan(v.shape[:1]).any() for v in lazy.values()):
        yield _rows([lazy.get(i, value) for i, value in enumerate(given)], check, name)
        return
    # The lengths have to be counted, and what was counted has to be kept.
    readers = [(_table, "A"), (check, name), (non_negative, "sample_weight"), (targets, "offset")]
    recipes = {
        i: [dask.delayed(partial(_read, *readers[i]))(part) for part in partitions(value).flat]
        for i, value in lazy.items()
    }
    held = iter(dask.persist(*(part for parts in recipes.values() for part in parts)))
    kept = {i: [next(held) for _ in parts] for i, parts in recipes.items()}
    (shapes,) = dask.compute({i: [part.shape for part in parts] for i, parts in kept.items()})
    (shape, slow), (_, quick) = (
        _rows([_join(way[i], shapes[i]) if i in way else given[i] for i in range(4)], check, name)
        for way in (recipes, kept)
    )
    yield shape, slow, quick


def _rows(data: list[Any], check: Check, name: str) -> tuple[Any, list[Any]]:
    """Split the other inputs as A is split, and check each block where it is."""
    from dask.array import blockwise

    A, y, weights, offset = data
    require_matrix(A.shape)
    # Dask pairs each argument with its axes; with None for axes, it passes the argument as it is.
    parts = [A, "ij", *_split(y, A.chunks[0], check, name), None, None, None, None]
    if weights is not None:
        parts[4:6] = _split(weights, A.chunks[0], non_negative, "sample_weight")
    if offset is not None:
        parts[6:] = _split(offset, A.chunks[0], targets, "offset", column_or_table)
    # One graph for all of them, so that a source that they share is read once.
    rows = blockwise(
        partial(checked_rows, check=check, name=name),
        "ij",
        *parts,
        name=unique("rows"),
        meta=np.empty((0, 0), object),
        align_arrays=False,
    )
    return A.shape, list(rows.to_delayed().ravel())


def _whole_rows(value: Any) -> Any:
    """Join the chunks of an array that split its columns. A frame has none."""
    if hasattr(type(value), "to_dask_array"):
        return value
    if not hasattr(type(value), "chunks"):
        raise TypeError(f"data must be a Dask array or frame, not a {type(value).__name__}")
    if np.isnan(value.shape[1:]).any():
        value = value.copy().compute_chunk_sizes()
    return value.rechunk({1: -1}) if value.ndim == 2 else value


def _table(part: Any, name: str) -> Any:
    return as_table(part)


def _read(reader: Check, name: str, part: Any) -> Any:
    with np.errstate(all="ignore"):
        return reader(part, name) if part.shape[0] else np.empty(part.shape)


def _join(parts: list[Any], shapes: list[tuple[int, ...]]) -> Any:
    """Make one Dask array of delayed parts. Its type is left open, so no part is converted."""
    import dask.array as da

    filled = [pair for pair in zip(parts, shapes, strict=True) if pair[1][0]]
    if not filled:
        return da.empty(shapes[0])
    return da.concatenate([da.from_delayed(part, shape, object) for part, shape in filled])


def _split(
    value: Any, sizes: tuple[int, ...], check: Check, name: str, shaped: Any = column
) -> tuple[Any, str]:
    """Give an input as a Dask array with chunks of the given heights, and its axes."""
    from dask.array import from_array

    array = shaped(value if is_dask(value) else check(value, name), sum(sizes), name)
    chunks = sizes, *((size,) for size in array.shape[1:])
    array = (
        array.rechunk(chunks) if is_dask(value) else from_array(array.copy(), chunks, name=False)
    )
    return array, "ij"[: array.ndim]
