"""Run zo-agd, zo-lbfgs and L-BFGS-B on small CUTEst problems, unconstrained or with bounds.

The problems are S2MPJ's translations (Gratton and Toint), as optiprofiler ships them; most are
not convex. The solvers have default options and maxfun=1000. L-BFGS-B-tight also has
ftol=gtol=0, to show how much of a difference is due to the stopping rule alone.

The minimum f* is the lowest value that any of them, or a long run of SLSQP, returns. A solver
reaches it if f - f* <= 1e-6 min(f(x0) - f*, max(1, |f*|)), and comes near if
f - f* <= 1e-6 (f(x0) - f*). SciPy's results are cached, since the problems are slow to evaluate.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from statistics import geometric_mean

from threadpoolctl import threadpool_limits

from benchmarks.harness import console
from benchmarks.harness.solvers import VARIANTS
from benchmarks.harness.stops import PEER, REFERENCE, TIGHT, Stop, stop
from benchmarks.harness.verdicts import TOLERANCE, scale
from benchmarks.problems.cutest import MAXDIM, cutest_names, cutest_problem

_MAXFUN = 1000


def verdicts(start: float, runs: dict[str, Stop], strict: bool = True) -> dict[str, bool]:
    """Tell which runs reach the lowest value among them or, if not ``strict``, come near it."""
    best = min(start, *(run.value for run in runs.values()))
    size = scale(start, best) if strict else start - best
    return {name: run.value - best <= TOLERANCE * size for name, run in runs.items()}


def summary(results: dict[str, tuple[float, dict[str, Stop]]], methods: Sequence[str]) -> str:
    """Count each solver's successes, and name the problems on which they differ."""
    reached = {name: verdicts(*result) for name, result in results.items()}
    near = [verdicts(*result, strict=False) for result in results.values()]
    rows = [
        [
            solver,
            str(sum(verdict[solver] for verdict in reached.values())),
            str(sum(verdict[solver] for verdict in near)),
            str(sum(runs[solver].outside for _, runs in results.values())),
        ]
        for solver in (*methods, PEER, TIGHT)
    ]
    header = [f"Of {len(results)} problems", "reaches f*", "comes near", "calls outside bounds"]
    lines = [console.table(header, rows), ""]
    for ours in methods:
        for winner, loser in ((ours, PEER), (PEER, ours), (TIGHT, ours)):
            names = [name for name, got in reached.items() if got[winner] and not got[loser]]
            lines.append(f"{winner} reaches f* and {loser} does not: {', '.join(names) or 'none'}")
        shared = [
            runs[ours].calls / runs[PEER].calls
            for name, (_, runs) in results.items()
            if reached[name][ours] and reached[name][PEER]
        ]
        if shared:
            lines.append(
                f"Calls until each stops by itself, {ours} over {PEER}, on the {len(shared)} "
                f"problems where both reach f*: {geometric_mean(shared):.2f}"
            )
    return "\n".join(lines)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("cutest", __doc__, "only the problems of at most two variables")
    parser.add_argument(
        "--maxdim", type=int, default=MAXDIM, help=f"most variables; default: {MAXDIM}"
    )
    console.add_names(parser, "method", list(VARIANTS), ["zo-agd", "zo-lbfgs"])
    parser.add_argument("--problems", type=console.commas, metavar="A,B", help="CUTEst names")
    parser.add_argument("--details", action="store_true", help="print every run's value and calls")
    args = parser.parse_args(argv)
    if not find_spec("optiprofiler"):
        parser.error("optiprofiler is not installed; the extra 'bench' provides it")

    names = args.problems or cutest_names(2 if args.quick else args.maxdim)
    solvers = [*args.methods, PEER, TIGHT, REFERENCE]
    results = {}
    with threadpool_limits(1):
        for done, name in enumerate(names):
            console.progress(done, len(names), name)
            try:
                fit = cutest_problem(name)
            except ValueError as error:
                parser.error(str(error))
            results[name] = fit.total(fit.x0), {s: stop(s, fit, _MAXFUN) for s in solvers}

    if args.details:
        rows = [
            [name, *(f"{run.value:.9g} ({run.calls})" for run in runs.values())]
            for name, (_, runs) in results.items()
        ]
        print(console.table(["Value (calls)", *solvers], rows), end="\n\n")
    print(summary(results, args.methods))


if __name__ == "__main__":
    main()
