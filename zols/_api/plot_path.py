"""The picture of a regularization path."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from zols._api.bridge.nests import leaves
from zols._api.canvas import add_legend, as_labels, canvas
from zols._base.types import Array

# A column of a legend holds this many names, and each kind of dash goes with that many colours.
_ROWS, _DASHES = 20, ("-", "--", "-.", ":")
# Entries that are never zero, and this many times larger than all others, would flatten those.
_DWARFS = 10


def draw_path(result: Mapping[str, Any], labels: Any, axes: Any) -> Any:
    weights = result["weights"]
    # A tensor on any device can become a list.
    arrays = [a if isinstance(a, np.ndarray) else a.tolist() for _, a in leaves(result["x"])]
    entries = np.hstack([np.reshape(array, (weights.size, -1)) for array in arrays]).T
    entries = np.abs(entries) if np.iscomplexobj(entries) else entries
    names, intercept = _entry_labels(labels, result, len(entries))
    active = entries.any(axis=1) & ~(intercept & (names is None or len(names) < len(entries)))
    aside = active & (intercept if intercept.any() else _dwarfing(entries))
    (ax,) = canvas(axes, 1)
    # A figure of the caller's has room for one column of names.
    room = _ROWS * (len(_DASHES) if axes is None else 1)
    # The names go to the entries that enter first, and among those to the largest.
    entry = np.where(entries != 0, weights, -1).max(axis=1)
    order = np.lexsort((-np.abs(entries).max(axis=1), -entry))
    named = set(order[active[order]][:room].tolist())
    right, lines = ax.twinx() if aside.any() else None, list[Any]()
    for i in np.flatnonzero(active).tolist():
        style: dict[str, Any] = {"linewidth": 1.2}
        if names is not None and i in named:
            style |= _style(len(lines), len(named)) | {"label": names[i]}
        elif names is not None or aside[i]:
            style |= {"color": "0.4" if aside[i] else "0.75", "zorder": 1}
        drawn = (right if right and aside[i] else ax).plot(weights, entries[i], **style)
        lines += drawn * ("label" in style)
    ax.set(xscale="log" if weights.min() > 0 else "linear", xlabel="weight", ylabel="entries of x")
    ax.set_title("Regularization path")
    ax.xaxis.set_inverted(weights[0] > weights[-1])
    if right is not None:
        side = "intercept" if intercept.any() else "entries that are never zero"
        if names is not None and aside.sum() == 1:
            side = names[int(aside.argmax())]
        right.set_ylabel(side, color=right.lines[0].get_color(), parse_math=False)
        right.ticklabel_format(axis="y", useOffset=False)
    if lines:
        title = f"first {room} of {active.sum()} to enter" if active.sum() > room else None
        _path_legend(ax, right, lines, title, axes is None)
    return ax.figure


def _dwarfing(entries: Array) -> Array:
    """Mark the entries that no weight makes zero, if the others would be flat beside them."""
    kept, sizes = entries.all(axis=1), np.abs(entries).max(axis=1)
    others = sizes[~kept].max(initial=0)
    return kept & (sizes > _DWARFS * others) & (others > 0)


def _style(k: int, count: int) -> dict[str, Any]:
    """Give the k-th of some lines a look that no other has."""
    from matplotlib import colormaps

    if count <= _ROWS // 2:
        return {"color": f"C{k}"}
    # The map has a dark and a light shade of each hue, in turns. The dark ones go first.
    shade = 2 * (k % (_ROWS // 2)) + k % _ROWS // (_ROWS // 2)
    return {"color": colormaps["tab20"](shade), "linestyle": _DASHES[k // _ROWS]}


def _path_legend(ax: Any, right: Any, lines: list[Any], title: str | None, own: bool) -> None:
    """Put the legend beside the axes if the figure will make room for it, or else inside."""
    figure = ax.figure
    style: dict[str, Any] = {"title": title, "title_fontsize": "small"}
    if getattr(figure, "figure", figure).get_layout_engine() is None:
        add_legend(ax, lines, fontsize="x-small", ncols=1 + (len(lines) > _ROWS // 2), **style)
        return
    from matplotlib.transforms import ScaledTranslation

    # A second axis needs an inch for its numbers and its label.
    gap = ScaledTranslation(right is not None, 0, figure.dpi_scale_trans)
    style |= {
        "loc": "center left",
        "bbox_to_anchor": (1, 0.5),
        "bbox_transform": ax.transAxes + gap,
    }
    columns = math.ceil(len(lines) / _ROWS)
    add_legend(ax, lines, fontsize="small", labelspacing=0.25, ncols=columns, **style)
    if own:
        width = ax.get_legend().get_window_extent().width / figure.dpi
        figure.set_figwidth(figure.get_figwidth() + max(width - 1, 0) + (right is not None))


def _entry_labels(
    labels: Any, result: Mapping[str, Any], count: int
) -> tuple[list[str] | None, Array]:
    """Give the labels of the first entries of x, and mark those of a loss's intercept."""
    x, intercept = result["x"], np.zeros(count, bool)
    classes = result.get("intercepts") or (x.shape[2] if getattr(x, "ndim", 0) == 3 else 1)
    rows = count // classes
    # A path of an earlier release does not say whether it has an intercept, but its labels do.
    short = result.get("intercepts", isinstance(x, np.ndarray))
    names = as_labels(labels, count, "entries of x", (rows, *[rows - 1] * bool(short)))
    if names is not None and len(names) < count and classes > 1:
        names = [f"{name} [{k}]" for name in names for k in range(classes)]
    intercept[-classes:] = result.get("intercepts") or (names is not None and len(names) < count)
    return names, intercept
