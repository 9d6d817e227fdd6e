"""One call of `minimize`: what an outer method shares with its inner runs."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from zols._base.budget import Budget
from zols._base.options import Options
from zols._base.status import Ending
from zols._driver.loop import follow
from zols._driver.observers import Observers
from zols._driver.result import Outcome
from zols._driver.view import View
from zols._engines.engine import Engine
from zols._problem.problem import Iterate
from zols._problem.space import Space


class Run:
    """One budget, one callback and one history, for any number of engines in turn."""

    def __init__(self, space: Space, options: Options, callback: Any = None) -> None:
        self.options, self.budget = options, Budget(options)
        self.observers = Observers(space, options, self.budget, callback)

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
        return follow(engine, self.observers, view or View(engine.problem), until)

    def result(self, ending: Ending, **fields: Any) -> OptimizeResult:
        """Make the result from the fields that `describe` gives, and close the display."""
        budget = self.budget
        result = OptimizeResult(
            **fields,
            nit=budget.nit,
            nfev=budget.nfev,
            njev=budget.njev,
            nprox=budget.nprox,
            nqn=budget.nqn,
            status=ending.status,
            success=ending.status == 0,
            message=ending.message,
        )
        self.observers.finish(result)
        return result
