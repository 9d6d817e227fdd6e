"""Pictures of runs and of regularization paths."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from zols._api.bridge.nests import leaves
from zols._base.checks import check_choice
from zols._base.types import Array

_AXES = {
    "nit": "iterations",
    "calls": "values and gradients",
    "nfev": "values",
    "njev": "gradients",
}


def plot(
    result: Any,
    *more: Any,
    labels: Iterable[Any] | None = None,
    against: str = "nit",
    minimum: float | None = None,
    axes: Any = None,
) -> Any:
    """Draw the convergence and the step size of runs, or the solutions along a path.

    It needs Matplotlib, which the ``plot`` extra installs.

    Parameters
    ----------
    result, *more : OptimizeResult
        Results of `zols.minimize` with ``history=True``: one, several, a list, or a dict whose
        keys label them. Or one result of `zols.path`.
    labels : sequence, optional
        One for each run; for a path, one for each entry of x. They are read by position, and
        shown as plain text.
    against : {'nit', 'calls', 'nfev', 'njev'}
        What the horizontal axis counts.
    minimum : float, optional
        The least value of F, if known. By default, the least that any of the runs reached.
    axes : matplotlib Axes, optional
        Three to draw the runs in, or one for a path. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import zols
    >>> from scipy.optimize import rosen, rosen_der
    >>> res = zols.minimize(rosen, [-1.2, 1], rosen_der, history=True)
    >>> figure = zols.plot(res)  # doctest: +SKIP
    """
    if isinstance(result, Mapping) and all(isinstance(one, Mapping) for one in result.values()):
        result, labels = list(result.values()), list(result) if labels is None else labels
    results = [*(result if isinstance(result, list | tuple) else [result]), *more]
    check_choice("against", against, tuple(_AXES))
    if len(results) == 1 and isinstance(results[0], Mapping) and "weights" in results[0]:
        return _draw_path(results[0], labels, axes)
    if not results or not all(isinstance(one, Mapping) and "history" in one for one in results):
        raise ValueError("result has no history: call zols.minimize with history=True")
    names = _as_labels(labels, len(results), "results")
    return _draw_runs([one["history"] for one in results], names, against, minimum, axes)


def _draw_runs(
    histories: list[dict[str, Array]],
    labels: Sequence[str] | None,
    against: str,
    minimum: float | None,
    axes: Any,
) -> Any:
    axes = _canvas(axes, 3)
    gap = "F − least F reached" if minimum is None else "F − minimum"
    if minimum is None:
        minimum = min(history["fun"].min(initial=np.inf) for history in histories)
    drawn = len(axes[0].lines)
    for i, history in enumerate(histories):
        nit, calls = np.arange(1, history["fun"].size + 1), history["nfev"] + history["njev"]
        counts = {**history, "nit": nit, "calls": calls}[against]
        style = {"label": labels[i] if labels else f"run {i + 1}", "linewidth": 1.2}
        curves = history["fun"] - minimum, history["optimality"], history["step"]
        for ax, curve in zip(axes, curves, strict=True):
            shown = np.where(curve > 0, curve, np.nan)
            ax.plot(counts, shown, marker="." if nit.size < 30 else "", **style)
    for ax, name in zip(axes, (gap, "optimality (estimate)", "step size"), strict=True):
        if any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
            ax.set_yscale("log")
        ax.set(xlabel=_AXES[against], title=name)
    if labels or len(histories) > 1:
        _legend(axes[0], axes[0].lines[drawn:])
    return axes[0].figure


def _draw_path(result: Mapping[str, Any], labels: Any, axes: Any) -> Any:
    weights = result["weights"]
    # A tensor on any device can become a list.
    arrays = [a if isinstance(a, np.ndarray) else a.tolist() for _, a in leaves(result["x"])]
    entries = np.hstack([np.reshape(array, (weights.size, -1)) for array in arrays]).T
    labels = _as_labels(labels, len(entries), "entries of x")
    (ax,) = _canvas(axes, 1)
    drawn = len(ax.lines)
    for i in np.flatnonzero(entries.any(axis=1)).tolist():
        entry = np.abs(entries[i]) if np.iscomplexobj(entries) else entries[i]
        ax.plot(weights, entry, linewidth=1.2, label=None if labels is None else labels[i])
    ax.set(xscale="log" if weights.min() > 0 else "linear", xlabel="weight", ylabel="entries of x")
    ax.set_title("Regularization path")
    ax.xaxis.set_inverted(weights[0] > weights[-1])
    if labels is not None and (lines := ax.lines[drawn:]):
        _legend(ax, lines, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax.figure


def _as_labels(labels: Any, count: int, what: str) -> list[str] | None:
    """Read labels by position, whatever index their container has."""
    if labels is None:
        return None
    if isinstance(labels, Mapping):
        labels = [labels[i] for i in range(count) if i in labels]
    elif isinstance(labels, np.ndarray):
        labels = labels.ravel()
    listed = isinstance(labels, Iterable) and not isinstance(labels, str)
    if not listed or len(names := [str(label) for label in labels]) != count:
        raise ValueError(f"labels must be a list with one label for each of the {count} {what}")
    return names


def _legend(ax: Any, lines: list[Any], **style: Any) -> None:
    """Show the lines' labels as they are: Matplotlib would drop "_a", and typeset "$a$"."""
    earlier = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in lines]
    handles = [*earlier, *lines]
    legend = ax.legend(handles, ["label"] * len(handles), **style)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
        if handle in lines:
            text.set(parse_math=False, usetex=False)


def _canvas(axes: Any, count: int) -> Any:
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
