"""Those who watch a run: the callback, the history and the progress display."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.budget import Budget
from zols._base.options import Options
from zols._base.progress import Table
from zols._base.status import Ending, Stop
from zols._base.user import call_user
from zols._driver.view import View
from zols._functions.space import Space
from zols._problem.problem import Iterate

_COLUMNS = {"iter": "7d", "F": "16.9e", "optimality": "10.2e", "step": "9.2e", "calls": "8d"}
_RECORDED = {"fun": float, "step": float, "optimality": float, "nfev": int, "njev": int}


class Callback(NamedTuple):
    """The user's callback, whatever its form."""

    # It gets x and the state, or None for that. Its value tells whether the run must end.
    stops: Callable[[Any, OptimizeResult | None], Any]
    takes_state: bool


class Observers:
    """Shows each iterate to whoever asked for it. Watching never changes the run."""

    def __init__(
        self, space: Space, options: Options, budget: Budget, callback: Callback | None
    ) -> None:
        self.space, self.budget, self.callback = space, budget, callback
        self._points: list[Any] | None = [space.shaped(space.start)] if options.return_all else None
        self._rows: list[tuple] | None = [] if options.history else None
        self._table = Table(_COLUMNS) if options.disp else None

    def see(self, iterate: Iterate, view: View) -> None:
        """Report one iteration."""
        spent, step = self.budget, iterate.step
        if self._rows is not None:
            fun, optimality = view.fun(iterate), view.optimality(iterate)
            self._rows.append((fun, step, optimality, spent.nfev, spent.njev))
        if self._table is not None and self._table.due():
            calls = spent.nfev + spent.njev
            self._table.row(spent.nit, view.fun(iterate), view.optimality(iterate), step, calls)
        if self._points is not None:
            self._points.append(self.space.shaped(view.x(iterate)))
        if self.callback is not None:
            # A view notes the least F that it has shown, whether or not the callback asks for it.
            x, fun, state = self.space.shaped(view.x(iterate)), view.fun(iterate), None
            if self.callback.takes_state:
                state = OptimizeResult(x=x, fun=fun, nit=spent.nit, step=step)
                state.update(niter=spent.nit, nfev=spent.nfev, njev=spent.njev)
                state.update(
                    optimality=view.optimality(iterate), constr_violation=view.violation(iterate)
                )
            if call_user(_stops, self.callback, x, state):
                raise Stop(Ending.CALLBACK)

    def finish(self, result: OptimizeResult) -> None:
        """Add the history to the result, and show the summary."""
        if self._points is not None:
            result.allvecs = self._points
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


def _stops(callback: Callback, x: Any, state: OptimizeResult | None) -> bool:
    try:
        return bool(callback.stops(x, state))
    except StopIteration:
        return True
