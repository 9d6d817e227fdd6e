"""Measure how well the default call chooses between accelerated and quasi-Newton steps.

Each problem is solved at default options by zo-agd, by zo-agd-0 (maxcor=0, accelerated steps
alone) and by zo-lbfgs. The ratio is the time of zo-agd over that of the faster of the other two;
a run that does not succeed within --seconds is never the faster. A time is the best of several
runs, with one BLAS thread. Memory is the peak that Python and NumPy allocate, in vectors of the
size of x. The gap is F less the lowest of the three, as a share of the fall from the start.

A bare prox is a plain function prox(v, step), which has neither a value nor a Jacobian.
"""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from scipy.optimize import OptimizeResult
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.memory import peak_vectors
from benchmarks.harness.solvers import VARIANTS, in_turns
from benchmarks.problems.choice import choice_problems
from benchmarks.problems.fit import Fit

_DEFAULT, _ALTERNATIVES = "zo-agd", ("zo-agd-0", "zo-lbfgs")
_REPEATS, _SECONDS, _QUICK_SECONDS = 5, 10.0, 0.2


class Timed(NamedTuple):
    """A run's result, its time, and whether it succeeded."""

    result: OptimizeResult
    seconds: float
    solved: bool


def solve(fit: Fit, solver: str, seconds: float | None = None) -> Timed:
    """Run a variant of zols, with no other option than a limit on its time."""
    start = time.perf_counter()
    result = zols.minimize(
        fit.fun, fit.x0, fit.jac, fit.given_prox, maxtime=seconds, **VARIANTS[solver]
    )
    return Timed(result, time.perf_counter() - start, result.success)


def ratio(runs: dict[str, Timed]) -> str:
    """Divide the default's time by that of the fastest alternative that succeeds."""
    if not runs[_DEFAULT].solved:
        return "failed"
    best = min((runs[s].seconds for s in _ALTERNATIVES if runs[s].solved), default=math.inf)
    return f"{runs[_DEFAULT].seconds / best:.2f}" if best < math.inf else "alone"


def rows(fit: Fit, runs: dict[str, Timed]) -> list[list[str]]:
    """Give a row for each run, with its time last. Measuring memory repeats a successful run."""
    values = {solver: fit.total(run.result.x) for solver, run in runs.items()}
    lowest = min(values.values())
    return [
        [
            f"{fit.name} {solver}",
            *map(str, (result.status, result.nfev + result.njev, result.nprox, result.nit)),
            str(result.get("nqn", "-")),
            f"{(values[solver] - lowest) / (fit.total(fit.x0) - lowest or 1.0):.0e}",
            f"{peak_vectors(partial(solve, fit, solver), fit.x0):.0f}" if solved else "-",
            f"{1e3 * seconds:.1f}",
        ]
        for solver, (result, seconds, solved) in runs.items()
    ]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("choice", __doc__, "small problems, and one short run each")
    console.add_selection(parser)
    console.add_calls_only(parser)
    parser.add_argument("--seconds", type=float, help=f"limit on a run; default: {_SECONDS:g}")
    args = parser.parse_args(argv)
    if args.seconds is not None and not args.seconds > 0:
        parser.error("--seconds must be positive")
    fits = console.choose(parser, choice_problems(args.seed, args.quick), args.problems)
    seconds = args.seconds or (_QUICK_SECONDS if args.quick else _SECONDS)
    repeats = 1 if args.quick or args.calls_only else _REPEATS

    lines, ratios = [], []
    with threadpool_limits(1):
        for fit in console.announced(fits):
            run = partial(solve, fit, seconds=seconds)
            runs = in_turns(run, (_DEFAULT, *_ALTERNATIVES), repeats)
            lines += rows(fit, runs)
            ratios.append([fit.name, ratio(runs)])

    header = ["Run", "status", "calls", "prox calls", "nit", "nqn", "gap", "peak vectors", "ms"]
    shown = slice(-1 if args.calls_only else None)
    print(console.table(header[shown], [line[shown] for line in lines]))
    if not args.calls_only:
        print(f"\n{console.table(['Time', f'{_DEFAULT} / the faster alternative'], ratios)}")


if __name__ == "__main__":
    main()
