"""One call of `minimize`: what an outer method shares with its inner runs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.budget import Budget
from zols._base.options import Options
from zols._base.status import Ending
from zols._driver.best import Best
from zols._driver.loop import follow
from zols._driver.observers import Observer
from zols._driver.result import Outcome
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._functions.space import Space
from zols._problem.problem import Iterate


class Run:
    """One budget, one callback and one history, for any number of engines in turn."""

    def __init__(self, space: Space, options: Options, observers: Sequence[Observer] = ()) -> None:
        self.options, self.budget = options, Budget(options)
        self.space, self._observers = space, observers
        self._describe_engines_best: Callable[[], dict[str, Any]] = dict
        # Gives the fields of the best point so far, and evaluates neither f nor a constraint. An
        # outer method whose best point is not its engine's sets this.
        self.describe_best: Callable[[], dict[str, Any]] | None = None

    def follow(
        self,
        engine: Engine,
        view: View | None = None,
        until: Callable[[Iterate], bool] | None = None,
    ) -> Outcome:
        """Follow an engine from the start of its problem's space, until something ends that.

        It ends with ``Ending.CONVERGED`` where optimality is verified; or, in place of that, at
        the first iterate that ``until`` accepts. The problem must count in this run's budget.
        """
        return follow(engine, self.see, view or View(engine.problem), until, self._announce)

    def see(self, iterate: Iterate, view: View) -> None:
        """Show an iteration to those who watch."""
        for observer in self._observers:
            observer.see(iterate, view, self.budget)

    def so_far(self) -> OptimizeResult:
        """Make the result of a run that was interrupted. What is not known is NaN."""
        space, unknown = self.space, ("fun", "penalty", "optimality", "step")
        fields: dict[str, Any] = {"x": space.shaped(space.start)} | dict.fromkeys(unknown, math.nan)
        fields["jac"] = space.shaped(np.full(space.size, np.nan))
        self.budget.wind_down()
        fields |= (self.describe_best or self._describe_engines_best)()
        return self.result(Ending.INTERRUPTED, **fields)

    def _announce(self, best: Best, view: View) -> None:
        self._describe_engines_best = partial(self._describe, best, view)

    def _describe(self, best: Best, view: View) -> dict[str, Any]:
        iterate = best.iterate
        fields = {"x": self.space.shaped(view.x(iterate)), "fun": view.fun(iterate)}
        fields["penalty"] = view.problem.report(iterate.point)[1]
        if iterate.step < math.inf:
            fields |= {"optimality": view.optimality(iterate), "step": iterate.step}
        return fields

    def result(self, ending: Ending, **fields: Any) -> OptimizeResult:
        """Make the result from the fields that `describe` gives, and close the display."""
        budget = self.budget
        result = OptimizeResult(
            **fields,
            nit=budget.nit,
            nfev=budget.nfev,
            njev=budget.njev,
            nhev=budget.nhev,
            nprox=budget.nprox,
            nqn=budget.nqn,
            status=ending.status,
            success=ending.status == 0,
            message=ending.message,
        )
        for observer in self._observers:
            observer.finish(result)
        return result
