"""Turn the outcomes of a race into tables, ratios and performance profiles."""

from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.harness.console import table
from benchmarks.harness.solvers import FIRST_ORDER_PEERS, PEERS
from benchmarks.harness.watcher import Outcome

# By problem, then by solver. A solver that cannot take a problem has no entry.
Results = dict[str, dict[str, Outcome]]

MEASURES = ("calls", "seconds")
# Ours, the measure, the rivals, and their description.
Comparison = tuple[str, str, Sequence[str], str]
COMPARISONS = (
    ("zo-agd", "calls", PEERS, "the best peer"),
    ("zo-agd", "seconds", PEERS, "the fastest peer"),
    ("zo-lbfgs", "calls", PEERS, "the best peer"),
    ("zo-lbfgs", "seconds", PEERS, "the fastest peer"),
    ("zo-agd-0", "calls", FIRST_ORDER_PEERS, "the best first-order peer"),
    ("zo-lbfgs", "calls", ("L-BFGS-B-60",), "L-BFGS-B with 60 pairs"),
    ("zo-lbfgs-10", "calls", ("L-BFGS-B",), "L-BFGS-B, both with 10 pairs"),
)


def outcome_table(results: Results, solvers: Sequence[str], measure: str) -> str:
    """Tabulate calls or milliseconds, and how many problems each solver solved."""

    def cell(outcome: Outcome | None) -> str:
        if outcome is None:
            return "n/a"
        if not outcome.solved:
            return "-"
        return str(outcome.calls) if measure == "calls" else f"{1e3 * outcome.seconds:.2f}"

    def solved(name: str) -> str:
        flags = [row[name].solved for row in results.values() if name in row]
        return f"{sum(flags)}/{len(flags)}"

    rows = [[problem, *(cell(row.get(s)) for s in solvers)] for problem, row in results.items()]
    title = "Calls" if measure == "calls" else "Milliseconds"
    return table([title, *solvers], [*rows, ["solved", *map(solved, solvers)]])


def ratios(
    results: Results, ours: str, measure: str, rivals: Sequence[str], *, contested: bool = False
) -> dict[str, float]:
    """Divide our cost by the best rival's, on each problem that either side solves.

    With ``contested``, leave out the problems that no rival solves.
    """
    found = {}
    for problem, row in results.items():
        others = [row[name] for name in rivals if name in row]
        if ours not in row or not others:
            continue
        finishers = [outcome for outcome in others if outcome.solved]
        if finishers or (row[ours].solved and not contested):
            best = min(getattr(outcome, measure) for outcome in finishers or others)
            found[problem] = getattr(row[ours], measure) / best
    return found


def report(
    results: Results,
    solvers: Sequence[str],
    measures: Sequence[str],
    comparisons: Sequence[Comparison] = COMPARISONS,
) -> str:
    """Give a table for each measure, and then the ratios."""
    tables = [outcome_table(results, solvers, measure) for measure in measures]
    return "\n\n".join([*tables, summary(results, measures, comparisons)])


def summary(
    results: Results, measures: Sequence[str], comparisons: Sequence[Comparison] = COMPARISONS
) -> str:
    """State each ratio as a geometric mean, with the problems on which zols loses."""
    lines = []
    for ours, measure, rivals, description in comparisons:
        contested = ratios(results, ours, measure, rivals, contested=True)
        # A miss has an agreed price in calls, but no time that a win could be measured against.
        every = ratios(results, ours, measure, rivals) if measure == "calls" else contested
        if measure not in measures or not every:
            continue
        line = f"{ours} over {description}, in {measure}: {_mean(every)}"
        if contested and len(contested) < len(every):
            line += f"; {_mean(contested)} that the other side solves"
        losses = [
            f"{problem} {ratio:.2f}" if results[problem][ours].solved else f"{problem} (missed)"
            for problem, ratio in sorted(every.items(), key=lambda item: -item[1])
            if ratio > 1
        ]
        lines += [line, f"  loses on: {', '.join(losses) or 'none'}"]
    return "\n".join(lines)


def profile(results: Results, solver: str, measure: str) -> list[float]:
    """Return, in rising order, the solver's cost over the best on each problem that it solves."""
    return sorted(
        getattr(row[solver], measure) / min(getattr(o, measure) for o in row.values() if o.solved)
        for row in results.values()
        if solver in row and row[solver].solved
    )


def draw_profiles(
    results: Results, solvers: Sequence[str], measures: Sequence[str], path: Path
) -> None:
    """Draw the share of problems that each solver solves within a factor of the best."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2 + 4.5 * len(measures), 3.8), layout="constrained")
    for axes, measure in zip(
        figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
    ):
        curves = {name: profile(results, name, measure) for name in solvers}
        end = 2 * max(max(curve, default=1.0) for curve in curves.values())
        for name, curve in curves.items():
            shares = np.r_[0 : len(curve) + 1, len(curve)] / len(results)
            style = "-" if name.startswith("zo-") else "--"
            axes.step([1, *curve, end], shares, style, where="post", label=name)
        axes.set_xscale("log", base=2)
        axes.set(xlim=(1, end), ylim=(0, 1.02), xlabel=f"{measure}, as a multiple of the best")
        axes.set_ylabel(f"share of the {len(results)} problems solved")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def _mean(found: dict[str, float]) -> str:
    return f"{geometric_mean(found.values()):.3f} on {len(found)} problems"
