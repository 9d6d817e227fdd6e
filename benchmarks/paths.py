"""Count the calls of a path of 50 l1 weights, against those of 50 runs from zero."""

from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

import zols
from benchmarks.harness import console
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import race_problems


def share(problem: Problem, count: int, method: str) -> float:
    """Divide the path's calls by those of cold starts with the same method."""
    fun, x0, jac = problem.fun, np.zeros_like(problem.x0), problem.jac
    path = zols.path(fun, x0, jac, method=method, n_weights=count)
    cold = [zols.minimize(fun, x0, jac, zols.prox.L1(w), method) for w in path.weights]
    return (path.nfev + path.njev) / sum(run.nfev + run.njev for run in cold)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("paths", __doc__, "10 weights")
    console.add_problem_arguments(parser, "results")
    parser.add_argument("--method", choices=("zo-lbfgs", "zo-agd"), default="zo-lbfgs")
    args = parser.parse_args(argv)
    console.report_missing_data(args.data)
    penalized = [p for p in race_problems(args.data, args.seed) if isinstance(p.prox, zols.prox.L1)]
    problems, count = console.choose(parser, penalized, args.problems), 10 if args.quick else 50
    ratios = {p.name: share(p, count, args.method) for p in console.announced(problems)}
    ratios["geometric mean"] = geometric_mean(ratios.values())
    rows = [[name, f"{ratio:.2f}"] for name, ratio in ratios.items()]
    print(console.table(["Calls", "path / cold starts"], rows))


if __name__ == "__main__":
    main()
