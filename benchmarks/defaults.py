"""Run solvers at default options until they stop, and ask whether their success is true.

The collections:
  nist, nist-no-jac  NIST's 27 nonlinear regressions from both starts, with and without jac
  cutest             the problems of benchmarks.cutest; slow, so they run only when named,
                     and a run of zols or L-BFGS-B gets 5,000 values
  models             Weibull, a Gaussian process, GARCH, Lotka-Volterra and raw l1 logistic
  race               the problems of benchmarks.race
  data               each data set, unscaled, by a built-in loss with an intercept; SciPy's
                     solvers get the same f as fun and jac

A run has solved a problem if F is within 1e-6 |F*| of a certified minimum F*. Where there is
none, F* is the lowest value that any solver finds, and the margin is that of benchmarks.cutest.
A false failure has solved the problem, but reports failure. A false success has not, and SciPy's
least_squares or a tight L-BFGS-B lowers F from its point by more than the margin. A success from
which they cannot is at another minimum or on a plateau, and is counted apart.

A value and a gradient are one call each. SciPy's solvers take no prox, and BFGS no bounds (n/a).
Their results are cached.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from statistics import geometric_mean, median

from threadpoolctl import threadpool_limits

from benchmarks.harness import console
from benchmarks.harness.solvers import VARIANTS
from benchmarks.harness.stops import PEER, SCIPY, stop, takes
from benchmarks.harness.verdicts import Judged, Verdict, judge
from benchmarks.peers.reference import minimum
from benchmarks.problems.cutest import MAXDIM, cutest_names, cutest_problem
from benchmarks.problems.datasets import dataset_models
from benchmarks.problems.fit import Fit
from benchmarks.problems.models import breast_cancer, model_problems
from benchmarks.problems.nist import NIST_HELP, nist_problems
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import race_problems

COLLECTIONS = ("nist", "nist-no-jac", "cutest", "models", "race", "data")
# CUTEst takes longer than the others together.
_USUAL = tuple(name for name in COLLECTIONS if name != "cutest")
_SOLVERS = ("zo-agd", "zo-lbfgs", PEER, "BFGS")
# These are short enough for a table of every run.
_LISTED = ("models", "race", "data")
_CUTEST_VALUES, _QUICK_VALUES, _QUICK_PROBLEMS = 5000, 300, 3

# By problem, then by solver. A solver that cannot take a problem has no entry.
Results = dict[str, dict[str, Judged]]


def convex_fit(problem: Problem) -> Fit:
    """Give a convex problem its minimum, from an unrelated solver."""
    known = minimum(problem)
    return Fit(
        problem.name,
        problem.fun,
        problem.x0,
        problem.jac,
        prox=problem.prox,
        minimum=known,
        convex=True,
    )


def collect(collection: str, args: argparse.Namespace) -> list[Fit]:
    """Load those problems of a collection that the arguments ask for."""
    first = slice(_QUICK_PROBLEMS if args.quick else None)
    if collection == "cutest":
        names = cutest_names(2 if args.quick else MAXDIM) if find_spec("optiprofiler") else []
        wanted = [name for name in names if console.matches(name, args.problems)]
        return [cutest_problem(name) for name in wanted[first]]
    if collection == "data":
        models = [m for m in dataset_models(args.data) if console.matches(m.name, args.problems)]
        return [replace(convex_fit(m.problem), built_in=m.arguments) for m in models[first]]
    found: Sequence[Fit | Problem]
    if collection == "race":
        found = race_problems(args.data, args.seed)
    elif collection == "models":
        found = [*model_problems(args.seed), breast_cancer()]
    else:
        found = [
            replace(f, jac=f.jac if collection == "nist" else None)
            for f in nist_problems(args.nist)
        ]
    chosen = [problem for problem in found if console.matches(problem.name, args.problems)]
    return [p if isinstance(p, Fit) else convex_fit(p) for p in chosen[first]]


def solve(fit: Fit, solvers: Sequence[str], maxfun: int | None) -> dict[str, Judged]:
    """Run and judge the solvers. All of SciPy's help to find a minimum that is not certified."""
    everyone = dict.fromkeys([*solvers, *(SCIPY if fit.minimum is None else ())])
    stops = {name: stop(name, fit, maxfun) for name in everyone if takes(name, fit)}
    judged = judge(fit, stops)
    return {name: judged[name] for name in solvers if name in judged}


def call_ratios(results: Results, ours: str, rival: str) -> dict[str, float]:
    """Divide one solver's calls by another's, on each problem that both solve."""
    return {
        problem: row[ours].stop.calls / row[rival].stop.calls
        for problem, row in results.items()
        if all(name in row and row[name].verdict.at_minimum for name in (ours, rival))
    }


def summary(title: str, results: Results, solvers: Sequence[str]) -> str:
    """Count each solver's verdicts. A ratio of calls is a geometric mean where both solve."""
    counted = Verdict.FALSE_SUCCESS, Verdict.FALSE_FAILURE, Verdict.ELSEWHERE
    rivals = [name for name in (PEER, "zo-lbfgs") if name in solvers]
    rows = []
    for solver in solvers:
        if runs := [row[solver] for row in results.values() if solver in row]:
            verdicts = [run.verdict for run in runs]
            ratios = [call_ratios(results, solver, rival).values() for rival in rivals]
            rows.append(
                [
                    solver,
                    f"{sum(verdict.at_minimum for verdict in verdicts)}/{len(runs)}",
                    *(str(verdicts.count(verdict)) for verdict in counted),
                    f"{median(run.stop.calls for run in runs):.0f}",
                    *(f"{geometric_mean(found):.2f}" if found else "-" for found in ratios),
                ]
            )
    header = [title, "solved", *counted, "median calls", *(f"calls / {name}" for name in rivals)]
    return console.table(header, rows)


def call_table(title: str, results: Results, solvers: Sequence[str]) -> str:
    """Tabulate the calls of every run, with its verdict unless that is a true success."""

    def cell(run: Judged) -> str:
        calls = str(run.stop.calls)
        return calls if run.verdict is Verdict.SOLVED else f"({run.verdict}) {calls}"

    ratios = call_ratios(results, "zo-agd", "zo-lbfgs")
    rows = [
        [
            problem,
            *(cell(row[solver]) if solver in row else "n/a" for solver in solvers),
            f"{ratios[problem]:.2f}" if problem in ratios else "-",
        ]
        for problem, row in results.items()
    ]
    return console.table([f"Calls, {title}", *solvers, "zo-agd / zo-lbfgs"], rows)


def failure_table(title: str, results: Results, solvers: Sequence[str]) -> str:
    """Tabulate each run that is not a true success."""
    rows = [
        [
            f"{problem} {solver}",
            run.verdict,
            *map(str, (run.stop.status, run.stop.calls)),
            *(f"{value:.10g}" for value in (run.stop.value, run.minimum)),
        ]
        for solver in solvers
        for problem, row in results.items()
        if (run := row.get(solver)) and run.verdict is not Verdict.SOLVED
    ]
    return console.table([f"Failures, {title}", "verdict", "status", "calls", "F", "F*"], rows)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    quick = f"{_QUICK_PROBLEMS} problems of each collection, and {_QUICK_VALUES} values a run"
    parser = console.parser("defaults", __doc__, quick)
    console.add_selection(parser)
    console.add_data(parser)
    parser.add_argument("--nist", type=console.folder, metavar="FOLDER", help=NIST_HELP)
    console.add_names(parser, "collection", COLLECTIONS, _USUAL)
    console.add_names(parser, "solver", [*VARIANTS, *SCIPY], _SOLVERS)
    parser.add_argument("--maxfun", type=int, help="most values in a run of zols or L-BFGS-B")
    parser.add_argument("--details", action="store_true", help="print the calls of every run")
    parser.add_argument(
        "--failures", action="store_true", help="print each run that is not a true success"
    )
    args = parser.parse_args(argv)
    if args.maxfun is not None and args.maxfun < 1:
        parser.error("--maxfun must be at least 1")
    if {"race", "data"} & set(args.collections):
        console.report_missing_data(args.data)
    if {"nist", "nist-no-jac"} & set(args.collections) and not nist_problems(args.nist):
        print(f"Running without NIST's problems. {NIST_HELP}\n")
    if "cutest" in args.collections and not find_spec("optiprofiler"):
        print("Skipping cutest: optiprofiler is not installed.\n")
    collections = {name: fits for name in args.collections if (fits := collect(name, args))}
    if not collections:
        parser.error("no problem is left to run")

    for title, fits in collections.items():
        usual = _CUTEST_VALUES if title == "cutest" else None
        maxfun = args.maxfun or (_QUICK_VALUES if args.quick else usual)
        with threadpool_limits(1):
            results = {f.name: solve(f, args.solvers, maxfun) for f in console.announced(fits)}
        if args.details or title in _LISTED:
            print(call_table(title, results, args.solvers), end="\n\n")
        print(summary(title, results, args.solvers), end="\n\n", flush=True)
        if args.failures:
            print(failure_table(title, results, args.solvers), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
