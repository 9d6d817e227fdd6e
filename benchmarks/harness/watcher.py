"""Count a solver's calls, and end its run on the target or on the budget."""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.peers.reference import minimum
from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem

GAP = 1e-8
BUDGET = 20_000


class Finished(BaseException):
    """Ends a run from inside the objective. No solver's ``except Exception`` can swallow it."""


class Outcome(NamedTuple):
    """One run. A miss is charged twice the budget in calls, and as long as those would take."""

    calls: int
    seconds: float
    solved: bool


def target_value(
    problem: Problem, gap: float = GAP, solve: Callable[[Problem], Array] | None = None
) -> float:
    """Return the value of F that leaves the given share of the initial gap."""
    best = minimum(problem, solve)
    return best + gap * (problem.total(problem.x0) - best)


class Watcher:
    """A problem's ``fun`` and ``jac``, counted. They raise `Finished` when the run is over."""

    def __init__(self, problem: Problem, target: float, budget: int = BUDGET) -> None:
        self._fun, self._jac, self._penalty = problem.fun, problem.jac, problem.penalty
        self.target, self.budget = target, budget
        self.calls = 0
        self.solved = False

    def fun(self, x: Array) -> float:
        """Return f(x), unless x is feasible and on target."""
        self._count()
        value = self._fun(x)
        # Since h >= 0, it need not be computed while f alone is above the target.
        if value <= self.target and value + self._penalty(x) <= self.target:
            self.solved = True
            raise Finished
        return value

    def jac(self, x: Array) -> Array:
        """Return the gradient of f."""
        self._count()
        return self._jac(x)

    def _count(self) -> None:
        if self.calls >= self.budget:
            raise Finished
        self.calls += 1
