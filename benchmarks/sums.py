"""Solve problems with several terms in each of their natural forms, beside CVXPY.

Each form gets the default call. It has solved the problem if it succeeds with a violation below
1e-6, and with F within 1e-6 of Clarabel's, relatively. The peers' times include CVXPY's set-up.
On the large problems, SCS runs too, with tolerances of 1e-7. Small times are the best of three.

The parts are usual, held-out (nothing was tuned on these) and large.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.problems.sums import CASES, HELD_OUT, LARGE, Case

_ACCURACY, _REPEATS, _ENOUGH_SECONDS, _MOST_SECONDS = 1e-6, 3, 0.5, 30


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, min(times)


def compare(case: Case, large: bool, details: bool) -> tuple[list[str], list[float]]:
    """Give a row of the table, and each form's time over Clarabel's."""
    with warnings.catch_warnings(action="ignore"):
        best, peer = _timed(lambda: case.model().solve("CLARABEL"))
        scs = _timed(lambda: case.model().solve("SCS", eps=1e-7))[1] if large else None
    times, solved = [], 0
    for name, form in case.forms.items():
        result, seconds = _timed(partial(zols.minimize, **form, maxtime=_MOST_SECONDS))
        error, violation = (result.fun - best) / abs(best), result.get("constr_violation", 0.0)
        solved += result.success and error <= _ACCURACY and violation <= _ACCURACY
        times.append(seconds)
        if details:
            counts = f"status {result.status}, {result.nit} iterations, {result.nprox} prox calls"
            print(f"{case.name}, {name}: {counts}, error {error:.0e}, {seconds:.3f} s", flush=True)
    seconds_of = (f"{each:.3f}" if each else "" for each in (min(times), max(times), peer, scs))
    row = [case.name, f"{solved}/{len(times)}", f"{max(times) / min(times):.1f}", *seconds_of]
    return row, [each / peer for each in times]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("sums", __doc__, "small sizes")
    console.add_selection(parser)
    console.add_names(parser, "part", ["usual", "held-out", "large"], ["usual", "held-out"])
    parser.add_argument("--details", action="store_true", help="print each form's run")
    args = parser.parse_args(argv)
    sizes = {"large": LARGE}
    for part, cases in {"usual": CASES, "held-out": HELD_OUT}.items():
        sizes[part] = {make: pair[args.quick] for make, pair in cases.items()}
    header = ["forms solved", "slowest / fastest", "fastest, s", "slowest, s", "Clarabel", "SCS"]
    for part in args.parts:
        made = [make(np.random.default_rng(args.seed), n) for make, n in sizes[part].items()]
        chosen = [case for case in made if console.matches(case.name, args.problems)]
        with threadpool_limits(1):
            found = [compare(case, part == "large", args.details) for case in chosen]
        if found:
            print(console.table([part, *header], [row for row, _ in found]))
            ratio = geometric_mean(geometric_mean(ratios) for _, ratios in found)
            print(f"\nTime over Clarabel's, as a geometric mean: {ratio:.2f}\n")


if __name__ == "__main__":
    main()
