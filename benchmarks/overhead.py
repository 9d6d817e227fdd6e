"""Measure what each solver costs beyond the user's functions, as a ratio to L-BFGS-B.

The problem is a badly conditioned diagonal quadratic; its bounds, if any, bind on half of the
variables. Own time is the time per iteration spent outside fun and jac, from the second
gradient on, so that no solver's set-up counts. It is the best of several runs, with one BLAS
thread. Memory is the peak that Python and NumPy allocate during a run.
"""

import time
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import console
from benchmarks.harness.solvers import METHODS, VARIANTS
from benchmarks.harness.workload import PEER, Workload

SIZES = (10, 100, 1000, 10_000, 100_000, 200_000, 1_000_000)
_QUICK_SIZES = (10, 1000, 20_000)
_METHODS = (*METHODS, "zo-agd-0")
_REPEATS = 7
# Runs are not repeated at a size that has already taken this long.
_ENOUGH_SECONDS = 15.0


def best_seconds(workload: Workload, solvers: Sequence[str], repeats: int) -> list[float]:
    """Time the solvers in turns, and keep the best run of each."""
    rounds, start = [], time.perf_counter()
    for _ in range(repeats):
        rounds.append([workload.own_seconds(solver) for solver in solvers])
        if time.perf_counter() - start > _ENOUGH_SECONDS:
            break
    return np.min(rounds, axis=0).tolist()


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("overhead", __doc__, f"one run each, up to n = {_QUICK_SIZES[-1]}")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="N", help="numbers of variables")
    parser.add_argument("--methods", nargs="+", choices=VARIANTS, default=_METHODS)
    parser.add_argument("--time-only", action="store_true", help="do not measure memory")
    args = parser.parse_args(argv)
    sizes = args.sizes or (_QUICK_SIZES if args.quick else SIZES)
    if min(sizes) < 2:
        parser.error("--sizes must be at least 2")

    solvers = [PEER, *args.methods]
    cases = [(n, bounded) for bounded in (False, True) for n in sizes]
    times, memory = [], []
    with threadpool_limits(1):
        for done, (n, bounded) in enumerate(cases):
            label = f"n = {n}{', bounds' * bounded}"
            console.progress(done, len(cases), label)
            workload = Workload(n, bounded)
            seconds = best_seconds(workload, solvers, 1 if args.quick else _REPEATS)
            times.append([label, *_cells([1e6 * value for value in seconds])])
            if not args.time_only:
                memory.append([label, *_cells([workload.peak_vectors(s) for s in solvers])])

    print(console.table(["Own microseconds (ratio)", *solvers], times))
    if memory:
        print(f"\n{console.table(['Peak vectors (ratio)', *solvers], memory)}")


def _cells(values: Sequence[float]) -> list[str]:
    peer, *ours = values
    return [f"{peer:.0f}", *(f"{value:.0f} ({value / peer:.2f})" for value in ours)]


if __name__ == "__main__":
    main()
