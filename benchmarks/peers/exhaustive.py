"""The minimizer of a problem that is too large for Newton's method."""

import numpy as np

from benchmarks.harness.watcher import Watcher
from benchmarks.peers.libraries import run_lbfgsb
from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem


class _Lowest(Watcher):
    """A watcher that never ends the run, and keeps the point with the lowest F."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, -np.inf, budget=10**9)
        self.value, self.x = np.inf, problem.x0

    def fun(self, x: Array) -> float:
        value = super().fun(x)
        if (total := value + self._penalty(x)) < self.value:
            self.value, self.x = total, x.copy()
        return value


def exhaustive_minimizer(problem: Problem) -> Array:
    """Run L-BFGS-B until rounding stops it, which is far beyond the race's target."""
    lowest = _Lowest(problem)
    run_lbfgsb(problem, lowest)
    return lowest.x
