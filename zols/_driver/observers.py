"""What the driver asks of those who watch a run."""

from scipy.optimize import OptimizeResult

from zols._base.budget import Budget
from zols._driver.view import View
from zols._problem.problem import Iterate


class Observer:
    """Is shown each iterate. Watching never changes the run, though a `Stop` may end it."""

    def see(self, iterate: Iterate, view: View, spent: Budget) -> None:
        """Take note of one iteration."""
        raise NotImplementedError

    def finish(self, result: OptimizeResult) -> None:
        """Add to the result, or say the last words."""
