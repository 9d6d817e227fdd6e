"""Pictures of runs and of regularization paths."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from zols._api.canvas import add_legend, as_labels, canvas
from zols._api.plot_path import draw_path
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
        One for each run; for a path, one for each entry of x, or for each column of a loss's A.
        They are read by position, and shown as plain text. A loss's intercept is drawn only if
        it has a label, and then against an axis of its own.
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
        return draw_path(results[0], labels, axes)
    if not results or not all(isinstance(one, Mapping) and "history" in one for one in results):
        raise ValueError("result has no history: call zols.minimize with history=True")
    names = as_labels(labels, len(results), "results")
    return _draw_runs([one["history"] for one in results], names, against, minimum, axes)


def _draw_runs(
    histories: list[dict[str, Array]],
    labels: Sequence[str] | None,
    against: str,
    minimum: float | None,
    axes: Any,
) -> Any:
    axes = canvas(axes, 3)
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
        add_legend(axes[0], axes[0].lines[drawn:])
    return axes[0].figure
