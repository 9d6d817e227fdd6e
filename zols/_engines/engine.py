"""What the driver asks of an engine."""

from collections.abc import Iterator
from typing import Any

from zols._base.inverse import InverseHessian, Pairs
from zols._base.krylov import Solver
from zols._base.options import Options
from zols._base.types import Array
from zols._engines.linesearch import Search
from zols._functions.objective import Point
from zols._problem.problem import Iterate, Problem


class Engine:
    """Makes iterates without end. It knows nothing of stopping, printing or SciPy."""

    # Whether its result has an inverse Hessian, for which the driver collects measured pairs.
    gives_inverse = False
    # The decrease that its next step promises, if it plans ahead.
    promise: float | None = None

    def __init__(self, problem: Problem, options: Options, search: Search | None = None) -> None:
        self.problem, self.options = problem, options
        self.search = search or Search(problem, options)

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        """Go on from a point, with what earlier calls have learnt about f."""
        raise NotImplementedError

    def inherit(self, earlier: Any) -> None:
        """Take over what an engine of the same kind has learnt about the same f."""
        self.search.step = earlier.search.step

    def recall(self, pairs: Array) -> None:
        """Start from pairs (s, y) that were measured on a similar f, if the method keeps any."""

    def rescale(self, scale: Array, curvature: Array) -> None:
        """Use a unit for each coordinate, if the method can. f has about this curvature in each."""

    def diagonal(self, point: Point) -> Array | None:
        """Give the diagonal of the method's own Hessian at a point, if it has one for free."""
        return None

    def inverse(self, point: Point, free: Array) -> Solver | None:
        """Give the inverse of that Hessian on some coordinates."""
        return None

    def inverse_hessian(self, measured: Pairs) -> InverseHessian:
        """Give the result's ``hess_inv``, if the engine `gives_inverse`."""
        raise NotImplementedError
