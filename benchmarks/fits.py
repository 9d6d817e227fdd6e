"""Run other libraries' own fits with zols in the place of SciPy's method.

Only the method changes: each library keeps its options, and gets zols's result. SciPy's method
runs on each call too. A call of the library's fun or jac counts as one, to the end of the run.
The ratio is a geometric mean within each library and then across them, over the calls on which
both solvers succeed at the same minimum. Calls that start at the minimum are counted apart.

lifelines holds pandas back, so install the extra bench-fits in an environment of its own.
"""

import warnings
from collections.abc import Callable, Sequence
from enum import StrEnum
from importlib.util import find_spec
from itertools import islice
from statistics import geometric_mean
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import console
from benchmarks.harness.substitution import Call, counted, substituted
from benchmarks.problems.libraries import APART, HELD_OUT, LIBRARIES

# Values of F are the same within this share of the larger of F and 1.
_SAME = 1e-6
# A start is at the minimum if SciPy's method takes no more iterations from it than this.
_AT_MINIMUM = 1
_TIGHT = {"tol": 1e-14, "callback": None, "options": {"maxiter": 2000}}


class Outcome(StrEnum):
    """How a call ended with zols, beside SciPy. The last three are faults."""

    SAME = "same minimum"
    WARM = "start at the minimum"
    LOWER = "lower"
    ELSEWHERE = "higher minimum"
    BOTH_FAIL = "both fail"
    RESCUED = "only SciPy fails"
    WORSE = "worse value"
    FAILS = "only zols fails"
    RAISES = "raises"


def outcome(call: Call) -> Outcome:
    """Compare the two runs. Where F differs, SciPy's method goes on from the higher point."""
    ours, theirs = call.ours.result, call.theirs.result
    if not theirs.success:
        return Outcome.RESCUED if ours.success else Outcome.BOTH_FAIL
    if not ours.success:
        return Outcome.FAILS
    margin = _SAME * max(abs(theirs.fun), 1)
    low, high = sorted((ours, theirs), key=lambda result: result.fun)
    if high.fun - low.fun > margin:
        further = counted(call.arguments, x0=high.x, **_TIGHT).result
        if further.fun - low.fun > margin:
            return Outcome.LOWER if low is ours else Outcome.ELSEWHERE
        if high is ours:
            return Outcome.WORSE
    warm = theirs.nit <= _AT_MINIMUM and call.start - low.fun <= margin
    return Outcome.WARM if warm else Outcome.SAME


def run(name: str, fit: Callable[[], Any]) -> list[tuple[str, Outcome, Call | None]]:
    """Make one fit, and judge each of its calls."""
    rows: list[tuple[str, Outcome, Call | None]] = []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            with substituted(lambda call: rows.append((name, outcome(call), call))):
                fit()
        except Exception:
            # A fit that raises with SciPy too is a fault of the benchmark, and ends it.
            fit()
            rows.append((name, Outcome.RAISES, None))
    return rows


def _row(name: str, verdict: Outcome, call: Call | None) -> list[str]:
    if call is None:
        return [name, verdict, *[""] * 5]
    ours, theirs = call.ours, call.theirs
    counts = ours.result.x.size, ours.result.status, ours.calls, theirs.calls
    return [name, verdict, *map(str, counts), f"{ours.result.fun - theirs.result.fun:.1e}"]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    everyone = LIBRARIES | APART | HELD_OUT
    parser = console.parser("fits", __doc__, "one fit of each library")
    console.add_selection(parser)
    console.add_names(parser, "package", [*everyone], [*everyone])
    parser.add_argument("--details", action="store_true", help="print every call")
    args = parser.parse_args(argv)

    summary, listed, ratios = [], [], {}
    for library in args.packages:
        if not find_spec(library.partition("-")[0]):
            print(f"Skipping {library}: it is not installed.\n")
            continue
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            fits = (fit for fit in everyone[library]() if console.matches(fit[0], args.problems))
            chosen = islice(fits, 1 if args.quick else None)
            runs = [row for name, fit in chosen for row in run(f"{library}/{name}", fit)]
        verdicts = [verdict for _, verdict, _ in runs]
        same, warm = (
            [call for _, verdict, call in runs if call and verdict is wanted]
            for wanted in (Outcome.SAME, Outcome.WARM)
        )
        if same:
            ratios[library] = geometric_mean(c.ours.calls / c.theirs.calls for c in same)
        summary.append(
            [
                library,
                f"{ratios[library]:.2f}" if same else "-",
                *(str(verdicts.count(verdict)) for verdict in Outcome),
                str(max(call.ours.calls for call in warm)) if warm else "-",
            ]
        )
        usual = () if args.details else (Outcome.SAME, Outcome.WARM)
        listed += [_row(*row) for row in runs if row[1] not in usual]

    header = ["Fit", "outcome", "n", "status", "calls", "SciPy's", "F less SciPy's"]
    print(console.table(header, listed), end="\n\n")
    header = ["Library", "calls / SciPy's", *Outcome, "most calls from the minimum"]
    print(console.table(header, summary), end="\n\n")
    for title, group in {"Across libraries": LIBRARIES, "Held out": HELD_OUT}.items():
        if found := [ratios[library] for library in group if library in ratios]:
            print(f"{title}: {geometric_mean(found):.2f} of SciPy's calls")


if __name__ == "__main__":
    main()
