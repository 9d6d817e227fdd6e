"""A prox and bounds that are given for some of the keys of x0."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from zols._api.bridge import nests
from zols._api.bridge.layout import Layout, Leaf
from zols._api.reading.space import parse_bounds
from zols._base.types import Array
from zols.prox import Blocks, Custom
from zols.prox._interface import Term


def joined_prox(prox: Any, layout: Layout) -> Any:
    """Give ``prox`` as it acts on the solver's array: one operator, or a list to be summed."""
    if isinstance(prox, list | tuple):
        return [term for part in prox for term in _terms(joined_prox(part, layout))]
    if isinstance(prox, Mapping):
        entries = list(_entries(prox, layout.x0, "prox"))
    elif any(leaf.split for leaf in layout.leaves):
        entries = [((), prox)]
    else:
        return prox
    # The k-th operators of all the keys act on disjoint entries, and so make one term.
    terms: list[list[tuple[Any, Any]]] = []
    for path, given in entries:
        leaves = [leaf for leaf in _variables(layout, path, "prox") if leaf.size]
        for k, h in enumerate(_terms(given) if leaves else ()):
            terms += [[]] * (k == len(terms))
            try:
                terms[k] += _blocks(h, leaves, layout)
            except (TypeError, ValueError) as error:
                raise type(error)(f"{nests.spell('prox', path)}: {error}") from None
    operators = [Blocks(blocks) for blocks in terms]
    return operators if len(operators) > 1 else next(iter(operators), None)


def joined_bounds(bounds: Any, layout: Layout) -> Any:
    """Give ``bounds`` as they hold for the solver's array."""
    if not isinstance(bounds, Mapping):
        if bounds is not None and any(leaf.split for leaf in layout.leaves):
            raise ValueError("bounds have no meaning for complex arrays: give them by key")
        return layout.library.release(bounds)
    lower, upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
    for path, given in _entries(bounds, layout.x0, "bounds"):
        for leaf in _variables(layout, path, "bounds"):
            try:
                lower[leaf.place], upper[leaf.place] = _sides(given, leaf, layout)
            except (TypeError, ValueError) as error:
                raise type(error)(f"{nests.spell('bounds', path)}: {error}") from None
    return Bounds(lower, upper)


def named(given: Any, x0: Any, name: str) -> set[nests.Path]:
    """Give the paths into x0 that ``prox`` or ``bounds`` names by key."""
    parts = given if name == "prox" and isinstance(given, list) else [given]
    keyed = [part for part in parts if isinstance(part, Mapping)]
    return {path for part in keyed for path, _ in _entries(part, x0, name)}


def _variables(layout: Layout, path: nests.Path, name: str) -> list[Leaf]:
    if path in layout.constant:
        raise ValueError(
            f"{nests.spell(name, path)} would act on {nests.spell('x0', path)}, which holds no "
            "floating numbers and so is not fitted. Convert it to a floating type."
        )
    return layout.under(path)


def _entries(
    given: Mapping[Any, Any], node: Any, name: str, path: nests.Path = ()
) -> Iterator[tuple[nests.Path, Any]]:
    """Follow a dict into x0, and give the path of each entry that is not a dict or None."""
    here = nests.spell("x0", path)
    if (children := nests.branches(node)) is None:
        raise TypeError(f"{nests.spell(name, path)} is a dict, but {here} is one array")
    known = dict(children)
    for key, value in given.items():
        if key not in known:
            nearest = difflib.get_close_matches(repr(key), list(map(repr, known)), 8, 0)
            raise ValueError(
                f"{nests.spell(name, path)} has the key {key!r}, which {here} lacks. Its keys "
                f"include {', '.join(nearest)}."
            )
        if isinstance(value, Mapping):
            yield from _entries(value, known[key], name, (*path, key))
        elif value is not None:
            yield (*path, key), value


def _terms(prox: Any) -> list[Any]:
    parts = prox if isinstance(prox, list | tuple) else [prox]
    return [part for part in parts if part is not None]


def _blocks(h: Any, leaves: list[Leaf], layout: Layout) -> list[tuple[Any, Any]]:
    """Give h with the entries that it acts on: one leaf in its shape, or several as a vector."""
    first, last, term = leaves[0], leaves[-1], Term(h)
    if len(leaves) > 1 and any(leaf.split for leaf in leaves):
        if not term.separable:
            raise ValueError(
                f"where x0 mixes real and complex arrays, {h!r} can act on only one: give it by key"
            )
        return [block for leaf in leaves for block in _blocks(h, [leaf], layout)]
    place = slice(first.place.start, last.place.stop)
    shape = (first.shape or (1,)) if first is last else (place.stop - place.start,)
    if first.split:
        return [(place, _on_pairs(term, shape, np.result_type(layout.dtype, np.complex64)))]
    term.validate(shape, layout.dtype)
    return [(np.arange(place.start, place.stop).reshape(shape) if shape[1:] else place, h)]


def _on_pairs(term: Term, shape: tuple[int, ...], dtype: np.dtype) -> Custom:
    """Let an operator on complex numbers act on their real and imaginary parts, in turns."""
    term.validate(shape, dtype)

    def prox(v: Array, step: float) -> Array:
        with np.errstate(all="ignore"):
            y = term.prox(v.view(dtype).reshape(shape), step)
        return np.ascontiguousarray(y, dtype).reshape(-1).view(v.dtype)

    def value(x: Array) -> float:
        return term.value(x.view(dtype).reshape(shape))

    return Custom(prox, value if term.has_value and term.trusted else None, convex=term.convex)


def _sides(given: Any, leaf: Leaf, layout: Layout) -> tuple[Array, Array]:
    """Read one leaf's bounds: a pair (min, max), or any form that ``bounds`` takes."""
    if leaf.dtype.kind == "c":
        raise ValueError("bounds have no meaning for a complex array: use a prox instead")
    if isinstance(given, list | tuple) and len(given) == 2 and not _are_pairs(given, leaf):
        read = layout.library.read
        # None becomes NaN here, and NaN means no limit.
        sides = [np.array(read(side), dtype=float) for side in given]
        try:
            given = Bounds(*(np.broadcast_to(side, leaf.shape or 1) for side in sides))
        except ValueError:
            shapes = " and ".join(str(side.shape) for side in sides)
            raise ValueError(f"limits of shapes {shapes} do not fit {leaf.shape}") from None
    return parse_bounds(given, np.empty(leaf.shape or 1))


def _are_pairs(given: Any, leaf: Leaf) -> bool:
    return leaf.size == 2 and all(isinstance(p, list | tuple) and len(p) == 2 for p in given)
