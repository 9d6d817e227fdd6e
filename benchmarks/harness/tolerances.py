"""Race solvers that cannot be watched: each gets the loosest tolerance that is accurate enough."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.harness import console

Fit = Callable[[Any], Any]
Check = Callable[[Any], bool]

_TOLERANCES = 10.0 ** np.arange(0, -14.1, -0.5)
# A solver's runs are repeated until they have taken this long together.
_ENOUGH_SECONDS = 0.5
# A peer is given up once a run that falls short takes this many times the fastest peer's time.
_HOPELESS = 2.0
# But no solver is given up within the first time, and each one is after the second.
_ALWAYS_SECONDS, _SECONDS = 0.1, 20.0


def timed(fit: Fit, tol: float | None) -> tuple[float, Any]:
    """Give the seconds that a run takes, and its answer."""
    start = time.perf_counter()
    x = fit(tol)
    return time.perf_counter() - start, x


class Entrant:
    """One way to run one solver, and the search for its tolerance."""

    def __init__(self, name: str, fit: Fit) -> None:
        self.name, self.fit = name, fit
        self.rung, self.seconds = 0, 0.0
        # The loosest tolerance that is enough, once found, and the times at it.
        self.tolerance: float | None = None
        self.times: list[float] = []

    def climb(self, reached: Check) -> None:
        """Try the next decade; if that is enough, try half a decade less too."""
        rung, self.rung = self.rung, self.rung + 2
        for tol in _TOLERANCES[max(rung - 1, 0) : rung + 1][::-1]:
            self.seconds, x = timed(self.fit, tol)
            if not reached(x):
                break
            self.tolerance, self.times = tol, [self.seconds]


def race(
    ours: Mapping[str, Fit],
    peers: Mapping[str, Sequence[Fit]],
    reached: Check,
    repeats: int,
    patience: float = _SECONDS,
) -> dict[str, float]:
    """Give each solver's best time, infinite for a miss. They take turns, to share any noise."""
    entrants = [Entrant(name, fit) for name, fit in ours.items()]
    entrants += [Entrant(name, fit) for name, fits in peers.items() for fit in fits]
    limit = patience
    while waiting := [
        one
        for one in entrants
        if not one.times
        and one.rung < len(_TOLERANCES)
        and one.seconds < (limit if one.name in peers else _SECONDS)
    ]:
        (one := min(waiting, key=lambda one: one.seconds)).climb(reached)
        if one.times and one.name in peers:
            limit = min(limit, max(_HOPELESS * one.times[0], _ALWAYS_SECONDS))
    for _ in range(repeats - 1):
        for one in entrants:
            if one.times and sum(one.times) < _ENOUGH_SECONDS:
                one.times.append(timed(one.fit, one.tolerance)[0])
    best = dict.fromkeys((one.name for one in entrants), math.inf)
    for one in entrants:
        best[one.name] = min([best[one.name], *one.times])
    return best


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
