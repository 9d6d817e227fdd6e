"""Those who watch a run: the history, the progress display, the iterates and the callback."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.callbacks import Callback
from zols._api.statement import Statement
from zols._base.budget import Budget
from zols._base.progress import Table
from zols._base.status import Ending, Stop
from zols._base.user import call_user
from zols._driver.observers import Observer
from zols._driver.view import View
from zols._functions.space import Space
from zols._problem.problem import Iterate

_COLUMNS = {"iter": "7d", "F": "16.9e", "optimality": "10.2e", "step": "9.2e", "calls": "8d"}
_RECORDED = {"fun": float, "step": float, "optimality": float, "nfev": int, "njev": int}


def observers_of(statement: Statement) -> list[Observer]:
    """Give those that a call asks for. The callback comes last, since it may end the run."""
    options, observers = statement.options, list[Observer]()
    if options.history:
        observers.append(_History())
    if options.disp:
        observers.append(_Display())
    if options.return_all:
        observers.append(_Points(statement.space))
    if statement.callback:
        observers.append(_Caller(statement.space, statement.callback))
    return observers


class _History(Observer):
    def __init__(self) -> None:
        self._rows: list[tuple] = []

    def see(self, iterate: Iterate, view: View, spent: Budget) -> None:
        fun, optimality = view.fun(iterate), view.optimality(iterate)
        self._rows.append((fun, iterate.step, optimality, spent.nfev, spent.njev))

    def finish(self, result: OptimizeResult) -> None:
        result.history = {
            name: np.array([row[i] for row in self._rows], kind)
            for i, (name, kind) in enumerate(_RECORDED.items())
        }


class _Display(Observer):
    def __init__(self) -> None:
        self._table = Table(_COLUMNS)

    def see(self, iterate: Iterate, view: View, spent: Budget) -> None:
        if self._table.due():
            fun, optimality = view.fun(iterate), view.optimality(iterate)
            self._table.row(spent.nit, fun, optimality, iterate.step, spent.nfev + spent.njev)

    def finish(self, result: OptimizeResult) -> None:
        calls = result.nfev + result.njev
        self._table.row(result.nit, result.fun, result.optimality, result.step, calls)
        self._table.close(
            f"{result.message}\n{result.nit} iterations, {result.nfev} values, "
            f"{result.njev} gradients, {result.nprox} prox calls"
        )


class _Points(Observer):
    def __init__(self, space: Space) -> None:
        self._space, self._points = space, [space.shaped(space.start)]

    def see(self, iterate: Iterate, view: View, spent: Budget) -> None:
        self._points.append(self._space.shaped(view.x(iterate)))

    def finish(self, result: OptimizeResult) -> None:
        result.allvecs = self._points


class _Caller(Observer):
    def __init__(self, space: Space, callback: Callback) -> None:
        self._space, self._callback = space, callback

    def see(self, iterate: Iterate, view: View, spent: Budget) -> None:
        # A view notes the least F that it has shown, whether or not the callback asks for it.
        x, fun, state = self._space.shaped(view.x(iterate)), view.fun(iterate), None
        if self._callback.takes_state:
            state = OptimizeResult(x=x, fun=fun, nit=spent.nit, step=iterate.step, niter=spent.nit)
            state.update(nfev=spent.nfev, njev=spent.njev, optimality=view.optimality(iterate))
            state.constr_violation = view.violation(iterate)
        if call_user(self._stops, x, state):
            raise Stop(Ending.CALLBACK)

    def _stops(self, x: Any, state: OptimizeResult | None) -> bool:
        try:
            return bool(self._callback.stops(x, state))
        except StopIteration:
            return True
