"""Draw how the gap falls with the calls, for zols and its peers, on some of the race's problems.

zo-agd is the default. zo-agd-0 has maxcor=0, and is the one to compare with copt and PyProximal,
which are first-order methods.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from benchmarks.harness import console
from benchmarks.harness.figures import new_figure, save
from benchmarks.harness.solvers import SOLVERS, installed
from benchmarks.harness.watcher import BUDGET, GAP, Finished, Watcher, target_value
from benchmarks.peers.reference import minimum
from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import race_problems

_SHOWN = ("zo-agd", "zo-agd-0", "L-BFGS-B", "PANOC", "copt", "copt-accel", "PyProximal")


class Recorder(Watcher):
    """A watcher that notes the calls so far, and F, at each value."""

    def __init__(self, problem: Problem, budget: int) -> None:
        super().__init__(problem, target_value(problem), budget)
        self._total = problem.total
        self.points = [(1, problem.total(problem.x0))]

    def fun(self, x: Array) -> float:
        self.points.append((self.calls + 1, self._total(x)))
        return super().fun(x)


def curve(solver: str, problem: Problem, budget: int) -> tuple[Array, Array]:
    """Give the calls, and the lowest gap after each as a share of the first."""
    recorder = Recorder(problem, budget)
    with suppress(Finished), np.errstate(all="ignore"):
        SOLVERS[solver].solve(problem, recorder)
    calls, values = np.transpose(recorder.points)
    gaps = np.fmin.accumulate(values) - minimum(problem)
    return calls, gaps / gaps[0]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("convergence", __doc__, "at most 1000 calls")
    console.add_problem_arguments(parser, "results/race")
    parser.set_defaults(problems=["logsumexp", "a1a/l1", "triazines/lasso"])
    args = parser.parse_args(argv)
    problems = console.choose(parser, race_problems(args.data, args.seed), args.problems)
    figure = new_figure(1.5 + 3.2 * len(problems), 3.3)
    panels = figure.subplots(1, len(problems), squeeze=False, sharey=True)[0]
    for done, (axes, problem) in enumerate(zip(panels, problems, strict=True)):
        console.progress(done, len(problems), problem.name)
        for i, name in enumerate(_SHOWN):
            if installed(name) and SOLVERS[name].handles(problem):
                calls, gaps = curve(name, problem, 1000 if args.quick else BUDGET)
                style = {"lw": 2.2} if name.startswith("zo-") else {"lw": 1.2, "ls": "--"}
                axes.loglog(calls, gaps.clip(GAP / 10), color=f"C{i}", label=name, **style)
        axes.set(title=problem.name, xlabel="values and gradients", ylim=(GAP, 2))
    panels[0].set_ylabel("(F − F*) / (F(x0) − F*)")
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside right center", frameon=False)
    args.out.mkdir(parents=True, exist_ok=True)
    save(figure, args.out / "convergence.png")
    print(f"The figure is {args.out / 'convergence.png'}")


if __name__ == "__main__":
    main()
