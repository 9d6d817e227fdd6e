"""Judge where a run stopped, and whether its ``success`` was true."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from benchmarks.harness.stops import Stop
from benchmarks.peers.descent import descend
from benchmarks.problems.fit import Fit

TOLERANCE = 1e-6
# A fall below this share of F is rounding.
_ROUNDING = 1e-14


class Verdict(StrEnum):
    """The five ways in which a run can end. The first two are at the minimum."""

    SOLVED = "solved"
    FALSE_FAILURE = "false failure"
    FALSE_SUCCESS = "false success"
    ELSEWHERE = "other minimum or plateau"
    FAILED = "true failure"

    @property
    def at_minimum(self) -> bool:
        """Whether the run reached the minimum, whatever it said."""
        return self in (Verdict.SOLVED, Verdict.FALSE_FAILURE)


class Judged(NamedTuple):
    """A run, its verdict, and the minimum F* that it was held against."""

    stop: Stop
    verdict: Verdict
    minimum: float


def scale(start: float, best: float) -> float:
    """Give the scale of a minimum that is not certified. A huge start does not widen it."""
    return min(start - best, max(1.0, abs(best)))


def judge(fit: Fit, stops: dict[str, Stop], known: float | None = None) -> dict[str, Judged]:
    """Judge runs on one problem. Unless it is certified, the minimum is the lowest F found.

    A minimum that is ``known`` from earlier runs stands, unless one of these ends below it.
    """
    start = fit.total(fit.x0)

    def near(value: float, low: float) -> bool:
        size = scale(start, low) if fit.minimum is None else abs(low)
        return value - low <= max(TOLERANCE * size, _ROUNDING * abs(low), fit.floor)

    def bottom(stop: Stop) -> float:
        return descend(fit, np.array(stop.x)) if np.isfinite(stop.value) else start

    best = fit.minimum
    if best is None:
        lowest = min(stops.values(), key=lambda stop: stop.value)
        if known is not None and near(known, min(known, lowest.value)):
            best = known
        else:
            best = min(start, bottom(lowest))

    def verdict(stop: Stop) -> Verdict:
        if near(stop.value, best):
            return Verdict.SOLVED if stop.success else Verdict.FALSE_FAILURE
        if not stop.success:
            return Verdict.FAILED
        return Verdict.ELSEWHERE if near(stop.value, bottom(stop)) else Verdict.FALSE_SUCCESS

    return {solver: Judged(stop, verdict(stop), best) for solver, stop in stops.items()}
