"""How an iterate looks to the user."""

from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._problem.coupled import Coupled, Sample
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


class SampleView(View):
    """Shows a problem with terms g(c(x)), which takes note of what has been seen."""

    def __init__(self, coupled: Coupled) -> None:
        super().__init__(Problem(coupled.f, coupled.h))
        self._coupled = coupled

    def sample(self, iterate: Iterate) -> Sample:
        """Give the user's problem at an iterate."""
        raise NotImplementedError

    def fun(self, iterate: Iterate) -> float:
        self._coupled.show(sample := self.sample(iterate))
        return sample.F

    def violation(self, iterate: Iterate) -> float:
        return max_norm(self.sample(iterate).excess)
