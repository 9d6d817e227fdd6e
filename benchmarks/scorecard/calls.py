"""Make one run of the default call, within a budget, and have it judged."""

import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

import zols
from benchmarks.scorecard.records import Record, Truth

# A run that makes this many times the calls that maxfun allows has stopped reading its budget.
_OVERRUN = 10


class Finding(NamedTuple):
    """A judge's verdict, F at the returned point, and the minimum."""

    verdict: Truth
    value: float
    reference: float


class Posed(NamedTuple):
    """The arguments of ``minimize``, with ``maxfun`` among them, and the judge of its result."""

    arguments: dict[str, Any]
    judge: Callable[[OptimizeResult], Finding]


class Run(Protocol):
    """Something that zols can be run on."""

    def execute(self, **options: Any) -> tuple[Record, Any]:
        """Give the record, and the result itself."""


@dataclass(frozen=True)
class Call:
    """A direct call of ``minimize``. The problem is loaded only when it is posed."""

    pose: Callable[[], Posed]

    def execute(self, **options: Any) -> tuple[Record, OptimizeResult]:
        """Run zols, with these options added. A value and a gradient are one call each."""
        arguments, judge = self.pose()
        given, calls = arguments | options, 0

        def counted(function: Callable[..., Any]) -> Callable[..., Any]:
            def call(x: Any) -> Any:
                nonlocal calls
                calls += 1
                if calls > _OVERRUN * given["maxfun"]:
                    raise RuntimeError("the run went on far beyond maxfun")
                return function(x)

            return call

        given |= {name: counted(given[name]) for name in ("fun", "jac") if given.get(name)}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = zols.minimize(**given)
            verdict, value, reference = judge(result)
        status = int(result.status)
        return Record(verdict, status, calls, reference, value, result.nit, result.message), result


def record_of(run: Run) -> Record:
    """Execute and time a run. An exception becomes its verdict."""
    began = time.process_time()
    try:
        record = run.execute()[0]
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        record = Record(Truth.RAISED, message=f"{error!r} at {place.filename}:{place.lineno}")
    return record._replace(seconds=time.process_time() - began)
