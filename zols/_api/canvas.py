"""The axes, labels and legends of the pictures."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def as_labels(labels: Any, count: int, what: str, other: Sequence[int] = ()) -> list[str] | None:
    """Read labels by position, whatever index their container has. ``other`` counts pass too."""
    if labels is None:
        return None
    if isinstance(labels, Mapping):
        labels = [labels[i] for i in range(count) if i in labels]
    elif isinstance(labels, np.ndarray):
        labels = labels.ravel()
    listed = isinstance(labels, Iterable) and not isinstance(labels, str)
    if not listed or len(names := [str(label) for label in labels]) not in (count, *other):
        raise ValueError(f"labels must be a list with one label for each of the {count} {what}")
    return names


def add_legend(ax: Any, lines: list[Any], **style: Any) -> None:
    """Show the lines' labels as they are: Matplotlib would drop "_a", and typeset "$a$"."""
    earlier = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in lines]
    handles = [*earlier, *lines]
    legend = ax.legend(handles, ["label"] * len(handles), **style)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
        if handle in lines:
            text.set(parse_math=False, usetex=False)


def canvas(axes: Any, count: int) -> Any:
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("zols.plot needs Matplotlib: pip install matplotlib") from error
        size = (11, 3.4) if count > 1 else (7, 4)
        axes = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    axes = np.ravel(axes)
    if axes.size != count:
        raise ValueError(f"axes must hold {count} Axes, not {axes.size}")
    for ax in axes:
        ax.grid(alpha=0.3)
    return axes
