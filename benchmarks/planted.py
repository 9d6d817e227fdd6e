"""Run the default call on convex problems with constraints, whose answers were planted.

They have up to 60 variables, with bounds, linear and curved rows, and sometimes an l1 term. The
units of x, of f and of the rows span twelve orders of magnitude, and origins lie up to 1,000 units
away. Four in ten have no derivatives. Solved means the right status and, where there is a minimum,
a value and a violation within 1e-6 in the problem's own plain units. A run gets 1,000
iterations and 50,000 values.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.problems.planted import KINDS, Planted, planted

VERDICTS = ("solved", "unsolved", "false success", "false infeasible", "false unbounded")
# A crawl without derivatives would take an hour. The largest problems without them can reach the
# second limit too.
_MAXITER, _MAXFUN = 1000, 50_000


def verdict(problem: Planted) -> str:
    """Solve a problem, and judge the result."""
    with np.errstate(all="ignore"):
        result = zols.minimize(**problem.arguments, maxiter=_MAXITER, maxfun=_MAXFUN)
    return problem.verdict(result.x, result.status)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("planted", __doc__, "20 problems")
    parser.add_argument("--count", type=int, default=2000, help="default: 2000")
    parser.add_argument("--seed", type=int, default=0, help="that of the first problem")
    args = parser.parse_args(argv)
    count = 20 if args.quick else args.count
    counts: Counter[tuple[str, str]] = Counter()
    missed: dict[str, list[str]] = {}
    with threadpool_limits(1):
        for done in range(count):
            if done % 100 == 0:
                console.progress(done, count, "planted")
            problem = planted(args.seed + done)
            found, derivatives = verdict(problem), "without" if problem.differenced else "with"
            counts.update((group, found) for group in (problem.kind, f"{derivatives} jac", "all"))
            missed.setdefault(found, []).append(str(problem.seed))
    groups = [*KINDS, "with jac", "without jac", "all"]
    rows = [[group, *(str(counts[group, found]) for found in VERDICTS)] for group in groups]
    print(console.table([f"{count} problems", *VERDICTS], rows), end="\n\n")
    for found in VERDICTS[1:]:
        print(f"Seeds, {found}: {', '.join(missed.get(found, ['none']))}")


if __name__ == "__main__":
    main()
