"""Pictures of runs and of regularization paths."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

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
    labels: Sequence[str] | None = None,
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
    labels : sequence of str, optional
        One for each run; for a path, one for each entry of x.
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
    if isinstance(result, Mapping) and "x" not in result:
        result, labels = list(result.values()), labels or [str(key) for key in result]
    results = [*(result if isinstance(result, list | tuple) else [result]), *more]
    check_choice("against", against, tuple(_AXES))
    if len(results) == 1 and isinstance(results[0], Mapping) and "weights" in results[0]:
        return _draw_path(results[0], labels, axes)
    if not results or not all(isinstance(one, Mapping) and "history" in one for one in results):
        raise ValueError("result has no history: call zols.minimize with history=True")
    _check_labels(labels, len(results), "results")
    return _draw_runs([one["history"] for one in results], labels, against, minimum, axes)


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
        axes[0].legend()
    return axes[0].figure


def _draw_path(result: Mapping[str, Any], labels: Sequence[str] | None, axes: Any) -> Any:
    weights = result["weights"]
    entries = result["x"].reshape(weights.size, -1).T
    _check_labels(labels, len(entries), "entries of x")
    (ax,) = _canvas(axes, 1)
    for i in np.flatnonzero(entries.any(axis=1)).tolist():
        entry = np.abs(entries[i]) if np.iscomplexobj(entries) else entries[i]
        ax.plot(weights, entry, linewidth=1.2, label=None if labels is None else labels[i])
    ax.set(xscale="log" if weights.min() > 0 else "linear", xlabel="weight", ylabel="entries of x")
    ax.set_title("Regularization path")
    ax.xaxis.set_inverted(weights[0] > weights[-1])
    if labels is not None and ax.lines:
        ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax.figure


def _check_labels(labels: Sequence[str] | None, count: int, what: str) -> None:
    if labels is not None and (isinstance(labels, str) or len(labels) != count):
        raise ValueError(f"labels must be a list with one label for each of the {count} {what}")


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
