"""Measure what many small constraints cost.

They are dicts of one row each on five variables, beside SLSQP. If they are read and evaluated in
proportion to their number, the time for each evaluation stays level. Times are the process's own,
the best of several runs, with one BLAS thread.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.timing import best_seconds

_COUNTS, _QUICK_COUNTS = (250, 500, 1000, 2000, 4000), (20, 40)
_VARIABLES = 5


def half_spaces(count: int, exact: bool) -> list[dict[str, Any]]:
    """Give planes that touch the unit ball, with or without their Jacobians."""
    rows = np.random.default_rng(0).standard_normal((count, _VARIABLES))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    jac = {"jac": lambda x, a: -a} if exact else {}
    return [{"type": "ineq", "fun": lambda x, a: 1 - a @ x, "args": (a,), **jac} for a in rows]


def many_constraints(counts: Sequence[int], repeats: int) -> Iterator[list[str]]:
    """Give a row for each number of constraints."""
    problem = {"fun": lambda x: (x - 2) @ (x - 2) / 2, "jac": lambda x: x - 2}
    for exact in (True, False):
        for count in counts:
            given = problem | {"x0": np.zeros(_VARIABLES), "constraints": half_spaces(count, exact)}
            ours: Any = partial(zols.minimize, **given)  # type: ignore[arg-type]
            peer = partial(optimize.minimize, **given, method="SLSQP", tol=1e-10)
            result = ours()
            solved = result.success and np.allclose(result.x, peer().x, atol=1e-5)
            seconds, theirs = best_seconds([ours, peer], repeats)
            evaluations = sum(result.constr_nfev) + exact * sum(result.constr_njev)
            yield [
                f"{count}, {'with' if exact else 'no'} jac" + " (unsolved)" * (not solved),
                f"{1e3 * seconds:.0f}",
                f"{1e3 * theirs:.0f}",
                f"{evaluations / count:.0f}",
                f"{1e6 * seconds / evaluations:.1f}",
            ]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    quick = console.parser("arguments", __doc__, "few constraints, once").parse_args(argv).quick
    with threadpool_limits(1):
        rows = list(many_constraints(_QUICK_COUNTS if quick else _COUNTS, 1 if quick else 2))
        heads = ["Dict constraints", "zols ms", "SLSQP ms", "evaluations of each", "µs for one"]
        print(console.table(heads, rows))


if __name__ == "__main__":
    main()
