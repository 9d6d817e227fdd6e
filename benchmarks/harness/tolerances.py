"""Race solvers that cannot be watched: each gets the loosest tolerance that is accurate enough."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.harness import console

Fit, Check = Callable[[Any], Any], Callable[[Any], bool]

_TOLERANCES = 10.0 ** np.arange(0, -14.1, -0.5)
_ENOUGH_SECONDS = 0.5
# A peer is given up once a run that falls short takes this many times the fastest peer's time.
_HOPELESS = 2.0


def timed(fit: Fit, tol: float | None) -> tuple[float, Any]:
    """Give the seconds that a run takes, and its answer."""
    start = time.perf_counter()
    x = fit(tol)
    return time.perf_counter() - start, x


def loosest(fit: Fit, reached: Check, seconds: float) -> tuple[float, float] | None:
    """Find the loosest tolerance that is enough, with its time; None if none is, in time."""
    # This may pay for compilation.
    fit(_TOLERANCES[0])
    for index in range(0, len(_TOLERANCES), 2):
        spent, x = timed(fit, _TOLERANCES[index])
        if reached(x):
            if index and reached((looser := timed(fit, _TOLERANCES[index - 1]))[1]):
                return _TOLERANCES[index - 1], looser[0]
            return _TOLERANCES[index], spent
        if spent >= seconds and (index > 8 or timed(fit, _TOLERANCES[index])[0] >= seconds):
            break
    return None


def race(
    ours: Mapping[str, Fit],
    peers: Mapping[str, Sequence[Fit]],
    reached: Check,
    seconds: float,
    repeats: int,
) -> dict[str, float]:
    """Give each solver's best time, infinite for a miss. They take turns, to share any noise."""
    runs: list[tuple[str, Fit, float, list[float]]] = []
    limit = seconds
    for name, variants in [*((name, [fit]) for name, fit in ours.items()), *peers.items()]:
        for fit in variants:
            if found := loosest(fit, reached, limit):
                runs.append((name, fit, found[0], [found[1]]))
                if name in peers:
                    limit = min(limit, max(_HOPELESS * found[1], _ENOUGH_SECONDS / 10))
    for _ in range(repeats - 1):
        for _, fit, tol, past in runs:
            if sum(past) < _ENOUGH_SECONDS:
                past.append(timed(fit, tol)[0])
    names = [*ours, *(name for name, variants in peers.items() if variants)]
    return {
        name: min((min(past) for own, _, _, past in runs if own == name), default=math.inf)
        for name in names
    }


def milliseconds(seconds: float | None) -> str:
    """Show a time: a dash for a miss, and nothing for a solver that does not take the problem."""
    if seconds is None or seconds == math.inf:
        return "-" * bool(seconds)
    return f"{1e3 * seconds:.{(seconds < 0.1) + (seconds < 0.01)}f}"


def against_peers(
    results: Mapping[str, Mapping[str, float]], ours: Sequence[str], peers: Sequence[str]
) -> str:
    """Lay out the times, each of ours over the fastest peer's, and the mean of those ratios."""
    rows, ratios = [], dict[str, list[float]]()
    for name, times in results.items():
        best = min((times[peer] for peer in peers if peer in times), default=math.inf)
        rows.append([name, *(milliseconds(times.get(solver)) for solver in [*ours, *peers])])
        for solver in ours:
            rows[-1].append(f"{times[solver] / best:.2f}" if best < math.inf else "-")
            ratios.setdefault(solver, []).extend([times[solver] / best] * (best < math.inf))
    header = ["Milliseconds", *ours, *peers, *(f"{solver} / fastest" for solver in ours)]
    lines = [
        f"{solver}: {geometric_mean(own):.2f} of the fastest peer's time (geometric mean of "
        f"{len(own)}), and at most {max(own):.2f}."
        for solver, own in ratios.items()
        if own
    ]
    return "\n".join([console.table(header, rows), "", *lines])
