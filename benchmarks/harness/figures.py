"""The pictures of the paper's experiments: convergence, steps, and what each rule accepts."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.harness.traces import FLOOR, Trace
from benchmarks.peers.baselines import C1, C2
from benchmarks.peers.reference import minimum
from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem

# Color, line style and width. A smooth method and its composite counterpart look alike.
_STYLES = {
    "Alg. 1": ("#e69f00", "-", 2.2),
    "Alg. 2": ("#d62728", "-", 2.2),
    **dict.fromkeys(("GD", "ISTA"), ("#999999", "--", 1.2)),
    **dict.fromkeys(("NAGD", "FISTA"), ("#999999", "-", 1.2)),
    **dict.fromkeys(("AdGD", "aGRAAL"), ("#009e73", "--", 1.2)),
    **dict.fromkeys(("AdGD-accel", "APDA"), ("#009e73", "-", 1.2)),
    "Polyak": ("#8c564b", ":", 1.2),
    "Wolfe": ("#b05fc9", ":", 1.2),
    "Armijo": ("#b05fc9", "--", 1.2),
    "FISTA-search": ("#56b4e9", "-", 1.2),
    "FISTA-restart": ("#0055b2", "-", 1.2),
    "zo-agd-0": ("#000000", "-", 1.6),
}
_POINTS = 150


def draw_traces(traces: dict[str, dict[str, Trace]], path: Path) -> None:
    """Give each problem a column: its gap by gradients, its gap by all calls, and its steps."""
    figure = new_figure(max(3.3 * len(traces), 8), 8)
    columns = figure.subplots(3, len(traces), squeeze=False).T
    for (by_gradients, by_calls, steps), (problem, runs) in zip(
        columns, traces.items(), strict=True
    ):
        for name, run in runs.items():
            if name not in _STYLES or not run.gap.size:
                continue
            color, style, width = _STYLES[name]
            look = {"color": color, "ls": style, "lw": width, "zorder": 2 + width}
            shown = np.unique(np.geomspace(1, run.gap.size, _POINTS).round().astype(int) - 1)
            # Each curve begins at the start, or a run of one iteration would not show.
            lowest = [1, *np.minimum.accumulate(run.gap).clip(FLOOR / 10, 1)[shown]]
            by_gradients.loglog([1, *run.gradients[shown]], lowest, label=name, **look)
            by_calls.loglog([1, *run.calls[shown]], lowest, **look)
            steps.loglog(run.gradients[shown], run.step[shown], **look | {"lw": width / 2})
        by_gradients.set(title=problem, xlabel="gradients", ylim=(FLOOR, 2))
        by_calls.set(xlabel="gradients and values", ylim=(FLOOR, 2))
        steps.set(xlabel="gradients")
    for axes, label in zip(columns[0], ["lowest gap, relative"] * 2 + ["step"], strict=True):
        axes.set_ylabel(label)
    entries = columns[0][0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=6, frameon=False)
    save(figure, path)


class Slice:
    """The function phi(step) = f(x - step * g) of a smooth convex problem, at its start."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.gradient = problem, problem.jac(problem.x0)
        self.descent = float(self.gradient @ self.gradient)
        high = 1 / problem.smooth.lipschitz(problem.x0)
        while self.slope(high) < 0:
            high *= 2
        self.best = brentq(self.slope, 0, high)

    def value(self, step: float) -> float:
        """Return phi."""
        return self.problem.fun(self.problem.x0 - step * self.gradient)

    def slope(self, step: float) -> float:
        """Return the derivative of phi."""
        return -float(self.gradient @ self.problem.jac(self.problem.x0 - step * self.gradient))

    def accepted(self, steps: Array) -> dict[str, Array]:
        """Mark the steps that each rule accepts."""
        values, doubled, slopes = np.array(
            [(self.value(step), self.value(2 * step), self.slope(step)) for step in steps]
        ).T
        falls, linear = self.value(0) - values, steps * self.descent
        armijo = falls >= C1 * linear
        return {
            "the paper's rule": doubled <= values - linear / 2,
            "textbook (Armijo, $c_1$ = 1/2)": falls >= linear / 2,
            f"Armijo, $c_1$ = {C1}": armijo,
            f"Wolfe, $c_2$ = {C2}": armijo & (slopes >= -C2 * self.descent),
            f"strong Wolfe, $c_2$ = {C2}": armijo & (np.abs(slopes) <= C2 * self.descent),
        }


def draw_rules(problem: Problem, path: Path) -> None:
    """Draw phi along the first gradient, above the steps that each rule accepts."""
    phi = Slice(problem)
    end = phi.best
    while phi.value(end) < phi.value(0):
        end *= 1.1
    steps = np.linspace(0, 1.05 * end, 800)[1:]

    figure = new_figure(7.5, 4.4)
    curve, bars = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    curve.plot(steps, [phi.value(step) for step in steps], color="black")
    curve.set(ylabel="φ(λ) = f(x − λ∇f(x))", title=f"{problem.name}, at the start")
    marks = {
        "1/L": 1 / problem.smooth.lipschitz(problem.x0),
        "Polyak": (phi.value(0) - minimum(problem)) / phi.descent,
        "exact": phi.best,
    }
    for (label, step), marker in zip(marks.items(), "s^o", strict=True):
        curve.plot(step, phi.value(step), marker, label=label)
    curve.legend(frameon=False)
    for rule, accepted in phi.accepted(steps).items():
        first, last = steps[accepted][[0, -1]]
        color = _STYLES["Alg. 2" if "paper" in rule else "GD"][0]
        bars.barh(rule, last - first, left=first, height=0.6, color=color)
    bars.axvline(phi.best, color="black", ls=":")
    bars.invert_yaxis()
    bars.set(xlabel="step λ", xlim=(-0.02 * end, steps[-1]))
    save(figure, path)


def new_figure(width: float, height: float) -> Any:
    """Make a figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=90, layout="constrained")


def save(figure: Any, path: Path) -> None:
    """Write a PNG with a palette, at a third of the usual size."""
    from PIL import Image

    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.savefig(path)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
