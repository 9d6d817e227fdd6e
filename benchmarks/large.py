"""Race zols against L-BFGS-B on problems of 25,600 variables.

They are the deblurring of an image in [0, 1] with smoothed total variation, a membrane over an
obstacle, and ridge and l1 logistic regression on word counts that follow Zipf's law. The target
and the counting are those of benchmarks.race. F* is where L-BFGS-B ends when only rounding stops
it, and is cached.
"""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from benchmarks.harness import console, scores
from benchmarks.harness.solvers import SOLVERS, race
from benchmarks.harness.watcher import target_value
from benchmarks.peers.exhaustive import exhaustive_minimizer
from benchmarks.problems.large import SIDE, large_problems

_PEER = "L-BFGS-B"
_BUDGET, _REPEATS, _QUICK_SIDE = 10_000, 3, 20


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("large", __doc__, f"one run each, on {_QUICK_SIDE**2} variables")
    console.add_selection(parser)
    console.add_calls_only(parser)
    ours = [name for name in SOLVERS if name.startswith("zo-")]
    console.add_names(parser, "solver", ours, ["zo-agd", "zo-lbfgs"])
    args = parser.parse_args(argv)
    drawn = large_problems(args.seed, _QUICK_SIDE if args.quick else SIDE)
    problems, solvers = console.choose(parser, drawn, args.problems), [*args.solvers, _PEER]

    repeats = 1 if args.quick or args.calls_only else _REPEATS
    results = {}
    with threadpool_limits(1):
        for problem in console.announced(problems):
            target = target_value(problem, solve=exhaustive_minimizer)
            results[problem.name] = race(problem, solvers, target, _BUDGET, repeats)

    measures = scores.MEASURES[: 1 if args.calls_only else None]
    comparisons = [(name, m, (_PEER,), _PEER) for name in args.solvers for m in measures]
    print(scores.report(results, solvers, measures, comparisons))


if __name__ == "__main__":
    main()
