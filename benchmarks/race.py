"""Race zols against L-BFGS-B, BFGS, PANOC, copt and PyProximal.

A solver is done at the first feasible point it evaluates with F - F* <= 1e-8 (F(x0) - F*).
A value and a gradient are one call each. The budget is 20,000 calls, and a miss (-) counts as
40,000. A time is the best of several runs, with one BLAS thread.

zo-agd-0 has maxcor=0: it takes accelerated steps alone, like the first-order peers. zo-lbfgs-10
keeps 10 pairs, as L-BFGS-B does, and L-BFGS-B-60 keeps 60, the most that zols does. L-BFGS-B
cannot take an l1 ball, nor BFGS any prox (n/a); the performance profiles count those problems as
unsolved.
"""

import json
from collections.abc import Sequence
from importlib.util import find_spec

from threadpoolctl import threadpool_limits

from benchmarks.harness import console, scores
from benchmarks.harness.solvers import PEERS, SOLVERS, installed, race
from benchmarks.harness.watcher import BUDGET, target_value
from benchmarks.problems.race import race_problems

_QUICK_BUDGET = 1000
_REPEATS = 7


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("race", __doc__, f"one run each, of at most {_QUICK_BUDGET} calls")
    console.add_problem_arguments(parser, "results/race")
    console.add_names(parser, "solver", list(SOLVERS), list(SOLVERS))
    console.add_calls_only(parser)
    args = parser.parse_args(argv)

    solvers = [name for name in args.solvers if installed(name)]
    for name in args.solvers:
        if name not in solvers:
            print(f"Skipping {name}: {SOLVERS[name].module} is not installed.")
    if not solvers:
        parser.error("none of the chosen solvers is installed")
    console.report_missing_data(args.data)
    problems = console.choose(parser, race_problems(args.data, args.seed), args.problems)

    budget = _QUICK_BUDGET if args.quick else BUDGET
    repeats = 1 if args.quick or args.calls_only else _REPEATS
    results = {}
    with threadpool_limits(1):
        for problem in console.announced(problems):
            results[problem.name] = race(problem, solvers, target_value(problem), budget, repeats)

    measures = scores.MEASURES[: 1 if args.calls_only else None]
    print(scores.report(results, solvers, measures))
    if absent := [name for name in PEERS if name not in solvers]:
        print(f"These peers did not run, and are in no ratio: {', '.join(absent)}.")
    if args.quick:
        print(f"A quick run: with a budget of {budget} calls, these ratios are only a check.")

    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "outcomes.json").write_text(json.dumps(results, indent=1))
    if find_spec("matplotlib"):
        scores.draw_profiles(results, solvers, measures, args.out / "profiles.png")
    else:
        print("Skipping the performance profiles: matplotlib is not installed.")
    print(f"Results are in {args.out}")


if __name__ == "__main__":
    main()
