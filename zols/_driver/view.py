"""How an iterate looks to the user."""

from zols._base.types import Array
from zols._problem.problem import Iterate, Problem


class View:
    """Shows a problem as it is. An outer method overrides this, to show the user's problem.

    Nothing here is called unless someone is watching, and nothing may change the run.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def x(self, iterate: Iterate) -> Array:
        """Give the user's x, as a flat vector."""
        return iterate.point.x

    def fun(self, iterate: Iterate) -> float:
        """Give the user's objective."""
        if self.problem.h.trusted:
            return iterate.F
        return self.problem.report(iterate.point)[0]

    def optimality(self, iterate: Iterate) -> float:
        """Estimate the optimality, without evaluating anything."""
        return iterate.estimate()

    def violation(self, iterate: Iterate) -> float:
        """Give the largest violation of a constraint."""
        return 0.0
