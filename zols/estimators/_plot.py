"""The picture of a cross-validation."""

from typing import Any

import numpy as np

from zols.estimators._data import Array


def draw_scores(alphas: Array, scores: Array, chosen: float, name: str, axes: Any) -> Any:
    """Draw scores, which have a row for each alpha and a column for each fold."""
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("plot needs Matplotlib: pip install matplotlib") from error
        axes = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    mean, folds = scores.mean(axis=1), scores.shape[1]
    (line,) = axes.plot(
        alphas, mean, marker="." * (alphas.size <= 30), label=f"mean of {folds} folds"
    )
    if folds > 1:
        with np.errstate(invalid="ignore"):
            spread = scores.std(axis=1, ddof=1) / np.sqrt(folds)
        style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        axes.fill_between(alphas, mean - spread, mean + spread, label="standard error", **style)
    axes.axvline(chosen, color="black", linestyle="--", linewidth=1, label=f"alpha_ = {chosen:.3g}")
    if alphas.min() > 0:
        axes.set_xscale("log")
    elif alphas.any():
        axes.set_xscale("symlog", linthresh=alphas[alphas > 0].min())
    axes.set(xlabel="alpha", ylabel=f"{name} on held-out rows", title="Cross-validation")
    axes.xaxis.set_inverted(True)
    axes.grid(alpha=0.3)
    axes.legend()
    return axes.figure
