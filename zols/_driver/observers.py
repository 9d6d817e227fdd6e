"""Those who watch a run: the callback, the history and the progress display."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.user import call_user
from zols._driver.progress import Table
from zols._problem.problem import Iterate, Problem

_COLUMNS = {"iter": "7d", "F": "16.9e", "optimality": "10.2e", "step": "9.2e", "calls": "8d"}
_RECORDED = {"fun": float, "step": float, "optimality": float, "nfev": int, "njev": int}


class Observers:
    """Shows each iterate to whoever asked for it. Watching never changes the run."""

    def __init__(self, problem: Problem, options: Options, callback: Any) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, not {callback!r}")
        self.problem, self.callback = problem, callback
        self._wants_result = callback is not None and _wants_result(callback)
        self._rows: list[tuple] | None = [] if options.history else None
        self._table = Table(_COLUMNS) if options.disp else None

    def see(self, iterate: Iterate, nit: int) -> None:
        """Report one iteration."""
        f = self.problem.f
        if self._rows is not None:
            self._rows.append(
                (self._fun(iterate), iterate.step, iterate.estimate(), f.nfev, f.njev)
            )
        if self._table is not None and self._table.due():
            calls = f.nfev + f.njev
            self._table.row(nit, self._fun(iterate), iterate.estimate(), iterate.step, calls)
        if self.callback is not None:
            call_user(self._call_back, iterate, nit)

    def finish(self, result: OptimizeResult) -> None:
        """Add the history to the result, and show the summary."""
        if self._rows is not None:
            result.history = {
                name: np.array([row[i] for row in self._rows], kind)
                for i, (name, kind) in enumerate(_RECORDED.items())
            }
        if self._table is not None:
            calls = result.nfev + result.njev
            self._table.row(result.nit, result.fun, result.optimality, result.step, calls)
            self._table.close(
                f"{result.message}\n{result.nit} iterations, {result.nfev} values, "
                f"{result.njev} gradients, {result.nprox} prox calls"
            )

    def _fun(self, iterate: Iterate) -> float:
        if self.problem.h.trusted and math.isfinite(iterate.level):
            return iterate.level
        return self.problem.report(iterate.point)[0]

    def _call_back(self, iterate: Iterate, nit: int) -> None:
        x = self.problem.f.space.shaped(iterate.point.x)
        result = None
        if self._wants_result:
            result = OptimizeResult(x=x, fun=self._fun(iterate), nit=nit, step=iterate.step)
        try:
            self.callback(x) if result is None else self.callback(intermediate_result=result)
        except StopIteration:
            raise Stop(Ending.CALLBACK) from None


def _wants_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False
