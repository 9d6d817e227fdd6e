"""Time small everyday calls to their own end, beside the method that SciPy's users would take.

That is SLSQP with constraints, and otherwise L-BFGS-B. Each of 36 problems is run with all first
derivatives and with none. So is each of six sequences, in which a call starts from the last answer;
"resumed" also passes the last result as resume. A third of each kind took no part in tuning.

A call counts if both solvers succeed within 1e-3 of the fall to the lower of their values; the
others are named. "As accurate" gives SciPy the loosest tol, in steps of 100, at which it ends
within 1e-10 of that fall, or else the tightest. Times are the process's own, the best of several
runs in turns, with one BLAS thread.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.timing import best_seconds
from benchmarks.problems import everyday, sequences
from benchmarks.problems.everyday import Call

_LENGTH, _QUICK_LENGTH = 200, 4
_SAME_MINIMUM, _AS_ACCURATE = 1e-3, 1e-10
_TOLERANCES = None, 1e-8, 1e-10, 1e-12, 1e-14


class Timing(NamedTuple):
    """The seconds of one call or sequence, by each solver."""

    name: str
    kind: str
    set_aside: bool
    agreed: bool
    ours: float
    peer: float
    accurate_peer: float
    counts: str


def follow(
    solver: Callable[..., Any], calls: Sequence[dict[str, Any]], resumed: bool = False
) -> list[Any]:
    """Make the calls in turn, each from the answer of the last."""
    results = [solver(**calls[0])]
    for call in calls[1:]:
        last = results[-1]
        results.append(solver(**call | {"x0": last.x} | ({"resume": last} if resumed else {})))
    return results


def peer(tol: float | None, **call: Any) -> Any:
    """Call SciPy's method for a problem."""
    return optimize.minimize(**call, method="SLSQP" if call["constraints"] else "L-BFGS-B", tol=tol)


def _excess(calls: Sequence[Call], results: Sequence[Any], others: Sequence[Any]) -> float:
    """Give the most by which results exceed others, as a share of the fall from a cold start."""
    values = np.array([[each.fun for each in run] for run in (results, others)])
    starts = np.array([call.fun(np.array(call.x0, float)) for call in calls])
    return float(np.max((values[0] - values[1]) / np.abs(starts - values.min(axis=0))))


def time_calls(
    name: str, kind: str, calls: Sequence[Call], exact: bool, repeats: int, resumed: bool = False
) -> Timing:
    """Run one call, or one sequence, with both solvers."""
    given = [call.arguments(exact) for call in calls]
    ours = partial(follow, zols.minimize, given, resumed)
    peers = [partial(follow, partial(peer, tol), given) for tol in _TOLERANCES]
    found, theirs = ours(), peers[0]()
    apart = max(_excess(calls, found, theirs), _excess(calls, theirs, found))
    agreed = apart <= _SAME_MINIMUM and all(each.success for each in found + theirs)
    accurate = (each for each in peers if _excess(calls, each(), found) <= _AS_ACCURATE)
    seconds = best_seconds([ours, peers[0], next(accurate, peers[-1])], repeats)
    counts = (
        "/".join(f"{np.mean([each[field] for each in run]):.0f}" for field in ("nit", "nfev"))
        for run in (found, theirs)
    )
    aside = name in everyday.SET_ASIDE + sequences.SET_ASIDE
    label = f"{name}{', no jac' * (not exact)}{', resumed' * resumed}"
    return Timing(label, kind, aside, agreed, *seconds, ", ".join(counts))  # type: ignore[call-arg, arg-type]


def timings(names: Sequence[str], seed: int, quick: bool) -> Iterator[Timing]:
    """Time whatever has one of the names in its own."""
    for name, call in everyday.everyday_calls(seed).items():
        for exact in (True, False) if console.matches(name, names) else ():
            kind = f"With constraints, {'and' if exact else 'no'} jac"
            kind = kind if call.constraints else "Without constraints, or with bounds"
            yield time_calls(name, kind, [call], exact, 1 if quick else 15)
    for name, calls in sequences.sequences(_QUICK_LENGTH if quick else _LENGTH, seed).items():
        for exact in (True, False) if console.matches(name, names) else ():
            for resumed, kind in (False, "Sequences"), (True, "Sequences, resumed"):
                yield time_calls(name, kind, calls, exact, 1 if quick else 2, resumed)


def summary(rows: Sequence[Timing]) -> str:
    """Give the ratios of each kind of call, and name those that do not count."""
    lines = []
    for kind in dict.fromkeys(row.kind for row in rows):
        own = [row for row in rows if row.kind == kind and row.agreed]
        groups = own, *([row for row in own if row.set_aside == aside] for aside in (False, True))
        ratios = [[row.ours / row.peer for row in group] for group in groups]
        ratios.append([row.ours / row.accurate_peer for row in own])
        means = [f"{geometric_mean(each):.1f}" if each else "" for each in ratios]
        worst = f"{max(ratios[0], default=np.nan):.1f}"
        lines.append([f"{kind} ({len(own)})", means[0], worst, *means[1:]])
    header = ["Time over SciPy's", "mean", "worst", "tuned", "set aside", "SciPy as accurate"]
    others = "; ".join(row.name for row in rows if not row.agreed) or "none"
    return f"{console.table(header, lines)}\n\nEnded apart: {others}"


def details(rows: Sequence[Timing]) -> str:
    """Give a row for each call."""
    lines = []
    for row in rows:
        times = (f"{1e3 * seconds:.2f}" for seconds in (row.ours, row.peer))
        lines.append([row.name, *times, f"{row.ours / row.peer:.1f}", row.counts])
    return console.table(["Call", "zols ms", "SciPy ms", "ratio", "nit/nfev of each"], lines)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("small", __doc__, f"one run each, and sequences of {_QUICK_LENGTH}")
    console.add_selection(parser)
    parser.add_argument("--details", action="store_true", help="print every call's times")
    args = parser.parse_args(argv)
    with threadpool_limits(1), warnings.catch_warnings():
        # The peers try points at which the functions overflow.
        warnings.simplefilter("ignore", RuntimeWarning)
        rows = list(timings(args.problems, args.seed, args.quick))
    if not rows:
        parser.error(f"no problem's name contains {' or '.join(args.problems)}")
    if args.details:
        print(details(rows), end="\n\n")
    print(summary(rows))


if __name__ == "__main__":
    main()
