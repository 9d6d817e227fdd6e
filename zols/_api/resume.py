"""Runs that can be interrupted, and that go on from an earlier result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.bridge import nests
from zols._api.reading.call import Call
from zols._api.solve import solve
from zols._api.statement import Statement
from zols._base.checks import brief
from zols._base.continuation import Continuation, WarmStart
from zols._base.options import Options
from zols._base.user import quietly, warn
from zols._driver.run import Run

# The field of a result that holds a `WarmStart`.
_KEPT = "warm_start"


class _Result(OptimizeResult):
    """It does not print what resumes it, which means nothing to a reader. Its pickle is SciPy's."""

    def __repr__(self) -> str:
        return repr(OptimizeResult({name: self[name] for name in self if name != _KEPT}))

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, (dict(self),)


def solve_resumably(call: Call, resume: Any) -> OptimizeResult:
    """Solve a call. A `KeyboardInterrupt` goes on to the caller, with the result so far."""
    statement, continuation = call.statement, Continuation()
    if resume is not None:
        _check(resume, call)
        statement = _with_step(statement, resume)
        continuation.warm_start = _warm_start(resume, statement)

    def finished(result: OptimizeResult) -> OptimizeResult:
        if stored := continuation.warm_start.stored():
            result = _Result(result, **{_KEPT: stored})
        return call.result(result)

    try:
        return finished(solve(statement, continuation))
    except KeyboardInterrupt as interrupt:
        so_far = continuation.so_far or Run(statement.space, Options()).so_far
        carry(interrupt, finished(quietly(so_far)))
        raise


def carry(interrupt: KeyboardInterrupt, result: OptimizeResult) -> None:
    """Put a result on an interrupt, in place of that of any run inside the user's function."""
    if not hasattr(interrupt, "result"):
        interrupt.add_note(
            "zols: the result so far is the .result of this exception; at a prompt, "
            "sys.last_value.result."
        )
    vars(interrupt)["result"] = result


def _check(resume: Any, call: Call) -> None:
    if not isinstance(resume, Mapping) or not ("step" in resume or "x" in resume):
        raise TypeError(f"resume must be a result of zols.minimize, not {brief(resume)}")
    if "weights" in resume:
        raise TypeError("resume must be the result of one run: pass one of the path's results")
    space = call.statement.space
    size = _size(call.bridge.show(space.shaped(space.start)))
    if "x" in resume and _size(resume["x"]) != size:
        raise ValueError(f"resume is a result in {_size(resume['x'])} variables, but x0 has {size}")


def _size(x: Any) -> int:
    return sum(math.prod(np.shape(leaf)) for _, leaf in nests.leaves(x))


def _with_step(statement: Statement, resume: Mapping[str, Any]) -> Statement:
    """Start with the earlier run's last step, unless the caller gave one or it took none."""
    step = float(resume.get("step", math.nan))
    if statement.options.step0 is not None or not 0 < step < math.inf:
        return statement
    return replace(statement, options=replace(statement.options, step0=step))


def _warm_start(resume: Mapping[str, Any], statement: Statement) -> WarmStart:
    """Copy what the earlier run kept. Results of earlier releases have only multipliers."""
    before, now = len(resume.get("constr", statement.constraints)), len(statement.constraints)
    if before != now:
        warn(f"resume had {before} constraints, not {now}: its multipliers are not used.")
        return WarmStart()
    if _KEPT in resume:
        return WarmStart.read(resume[_KEPT])
    return WarmStart(v=[np.array(v, dtype=float) for v in resume["v"]] if "v" in resume else None)
