"""Tells the integer arrays of a nest that are data from those that are starts of variables."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from zols._api.bridge import keyed, nests
from zols._api.bridge.layout import Layout
from zols._api.bridge.library import Library
from zols._api.reading.space import read_space
from zols._base.user import warn

# A probe moves an integer by up to this much, so that a cast or a rounding restores it.
_NUDGE = 0.25


def constants(
    x0: Any, library: Library, fun: Callable[[Any], Any] | None, prox: Any, bounds: Any
) -> set[nests.Path]:
    """Give the paths of the arrays to pass through. ``fun`` is all that uses x, if that is known.

    Beside floating arrays, an integer array is data if its library says so, or if ``fun`` does
    not take it for a real number. Without any, it can only be a start.
    """
    arrays = {path: leaf for path, leaf in nests.leaves(x0) if hasattr(leaf, "dtype")}
    whole = [path for path, leaf in arrays.items() if library.is_whole(leaf)]
    if len(whole) in (0, len(arrays)):
        return set()
    found = {path for path in whole if library.is_constant(arrays[path], x0)}
    named = keyed.named(prox, x0, "prox") | keyed.named(bounds, x0, "bounds")
    unsure = [path for path in whole if path not in found | named]
    # Bounds that are not given by key count on the size of the solver's array.
    if unsure and fun and (bounds is None or isinstance(bounds, Mapping)):
        found |= _unfelt(fun, Layout(x0, library, found), bounds, unsure)
    if fitted := [nests.spell("x0", path) for path in unsure if path not in found]:
        warn(
            f"The integers in {', '.join(fitted)} are fitted as real variables. If they are data, "
            "pass them in args; if not, give them a floating type."
        )
    return found


def _unfelt(
    fun: Callable[[Any], Any], layout: Layout, bounds: Any, paths: Collection[nests.Path]
) -> set[nests.Path]:
    """Give the leaves whose fractions do not change ``fun``; or all, if it refuses fractions."""
    space = read_space(layout.start, keyed.joined_bounds(bounds, layout))
    moves = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, layout.size)
    places = {leaf.path: leaf.place for leaf in layout.leaves if leaf.path in paths}

    def value(*moved: nests.Path) -> Any:
        # The other leaves move too: at zeros, they could hide a dependence.
        x = layout.start + moves * _NUDGE * (np.abs(layout.start) + 1)
        for path, place in places.items():
            x[place] = layout.start[place] + moves[place] * (path in moved)
        return layout.library.release(
            fun(layout.argument(space.shaped(space.confine(space.flatten(x)))))
        )

    try:
        centre = value()
    except Exception:
        # If they are not the cause, fun raises again in the run.
        return set(paths)
    if np.array_equal(value(*paths), centre):
        return set(paths)
    return {path for path in paths if np.array_equal(value(path), centre)}
