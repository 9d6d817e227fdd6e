"""Repeat section 4 of "Linesearch Method for Accelerated Composite Minimization".

The paper is by Reza Rahimi Baghbadorani, Sergio Grammatico and Peyman Mohajerin Esfahani.
Alg. 1 and Alg. 2 are zols with variant='paper'. zo-agd-0 is zo-agd with maxcor=0, a first-order
method like its rivals. Every method gets the same start and the same number of gradients.

The tables give the cost of bringing F - F* to 1e-8 of its initial value,
or, in brackets, the lowest share that a method reached. The last table sets methods in pairs:
on how many problems each gets there, and the geometric mean of their ratio where both do.
"""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import console, figures
from benchmarks.harness.traces import Trace, compare
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import real_problems, synthetic_problems

_GRADIENTS, _QUICK_GRADIENTS = 5000, 100
# The paper does not say whether it scaled breast-cancer and cpusmall, so both forms are run.
_CLASSIFICATION = ("a1a", "w4a", "breast-cancer", "breast-cancer_scale")
_REGRESSION = ("abalone", "triazines", "cpusmall", "cpusmall_scale")
FIGURES = {
    "smooth": ["logistic", "quadratic", "logsumexp"],
    "maxcut": ["maxcut-0.1", "maxcut-0.01", "maxcut-0.001"],
    "cubic": ["cubic-0.5", "cubic-5", "cubic-50", "cubic-indefinite"],
    "real-ridge": [f"{name}/ridge" for name in _CLASSIFICATION],
    "composite": ["lasso", "l1-ball", "l1-logistic"],
    "real-l1": [f"{name}/l1" for name in _CLASSIFICATION],
    "real-lasso": [f"{name}/lasso" for name in _REGRESSION],
    "real-ball": [f"{name}/ball" for name in _REGRESSION],
}

_MEASURES = ("gradients", "calls")
# A method and its rival, which may have one name on smooth problems and one on composite ones.
_DUELS = (
    *(("Alg. 1", rival) for rival in ("GD/ISTA", "Armijo", "Wolfe", "AdGD", "aGRAAL", "APDA")),
    *(("Alg. 2", rival) for rival in ("NAGD/FISTA", "AdGD-accel", "FISTA-search")),
    *(("zo-agd-0", rival) for rival in ("Alg. 2", "FISTA-restart")),
)


def paper_problems(data: Path | None, seed: int = 0) -> list[Problem]:
    """Return the problems in the order of `FIGURES`. As in the paper, all starts are random."""
    found = synthetic_problems(seed)
    for problem in real_problems(data):
        x0 = np.random.default_rng(seed).standard_normal(problem.x0.size)
        feasible = x0 if np.isfinite(problem.penalty(x0)) else problem.proximal(x0, 1.0)
        found[problem.name] = replace(problem, x0=feasible)
    return [found[name] for names in FIGURES.values() for name in names if name in found]


def cost_tables(traces: dict[str, dict[str, Trace]], measure: str) -> str:
    """Tabulate ``gradients`` or ``calls``, with one table for each set of methods."""

    def cell(run: Trace) -> str:
        cost = run.cost(measure)
        return f"{cost:.0f}" if np.isfinite(cost) else f"({run.rank()[1]:.0e})".replace("e-0", "e-")

    tables: dict[tuple[str, ...], list[list[str]]] = {}
    for problem, runs in traces.items():
        tables.setdefault(tuple(runs), []).append([problem, *map(cell, runs.values())])
    return "\n\n".join(
        console.table([measure.capitalize(), *names], rows) for names, rows in tables.items()
    )


def duel_table(traces: dict[str, dict[str, Trace]]) -> str:
    """Count which of two methods reaches the gap; where both do, average their ratio of costs."""
    rows = []
    for ours, rival in _DUELS:
        pairs = [
            (runs[ours], runs[name])
            for runs in traces.values()
            for name in rival.split("/")
            if name in runs
        ]
        reached = [tuple(run.cost("calls") < np.inf for run in pair) for pair in pairs]
        both = [pair for pair, flags in zip(pairs, reached, strict=True) if all(flags)]
        counts = [reached.count(flags) for flags in ((True, False), (False, True), (True, True))]
        means = [
            f"{geometric_mean(a.cost(measure) / b.cost(measure) for a, b in both):.2f}"
            if both
            else "-"
            for measure in _MEASURES
        ]
        rows.append([f"{ours} / {rival.replace('/', ' or ')}", *map(str, counts), *means])
    return console.table(["A / B", "only A", "only B", "both", *_MEASURES], rows)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    quick = f"{_QUICK_GRADIENTS} gradients for each method, not {_GRADIENTS}"
    parser = console.parser("paper", __doc__, quick)
    console.add_problem_arguments(parser, "results/paper")
    args = parser.parse_args(argv)
    console.report_missing_data(args.data, _CLASSIFICATION + _REGRESSION)
    problems = console.choose(parser, paper_problems(args.data, args.seed), args.problems)

    traces = {}
    with threadpool_limits(1):
        for problem in console.announced(problems):
            traces[problem.name] = compare(problem, _QUICK_GRADIENTS if args.quick else _GRADIENTS)

    report = "\n\n".join([*(cost_tables(traces, m) for m in _MEASURES), duel_table(traces)])
    print(report)
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "tables.md").write_text(report + "\n")
    if find_spec("matplotlib"):
        figures.draw_rules(synthetic_problems(args.seed)["logistic"], args.out / "paper-rules.png")
        for title, names in FIGURES.items():
            if shown := {name: traces[name] for name in names if name in traces}:
                figures.draw_traces(shown, args.out / f"paper-{title}.png")
    else:
        print("Skipping the figures: matplotlib is not installed.")
    print(f"\nResults are in {args.out}")


if __name__ == "__main__":
    main()
