"""The face of a candidate: the directions in which x is free, and the points that they lead to.

Bounds, the kinks of h and active constraints hold the other directions. This is all that the test
knows of them, so one test serves a prox and an active set.
"""

from zols._base.types import Array
from zols._functions.magnitudes import STRAIGHT
from zols._optimality.scaling import Scaling
from zols._problem.iterate import Iterate


class Tangent:
    """A face in the units of a scaling, with the multipliers that leave the least residual."""

    # The scaling, with a unit for each coordinate that showed no curvature of its own.
    scaling: Scaling
    # The gradient of F along the face, and the rounding that the multipliers leave in each entry.
    residual: Array
    rounding: Array | float = 0.0
    # The decrease that the choice of these multipliers leaves open.
    gap = 0.0
    # The diagonal that the other terms add to the Hessian of f. The scaling includes it.
    curvature: Array | float = 0.0
    # An upper bound on the number of free directions.
    dimension: int
    # Whether `precondition` inverts the whole Hessian, which is positive definite on the face.
    exact = False
    # Whether `steer` has a matrix of its own.
    steers = False

    def project(self, r: Array) -> Array:
        """Remove from a gradient what other multipliers would cancel."""
        raise NotImplementedError

    def precondition(self, r: Array) -> Array:
        """Give the move along the face whose change of the gradient is about r."""
        raise NotImplementedError

    def steer(self, r: Array) -> Array:
        """Give that move for a probe. A matrix that only resembles the Hessian may improve it."""
        return self.precondition(r)

    def retract(self, x: Array) -> Iterate | None:
        """Bring the end of a move along the face back to a feasible point, if there is one."""
        raise NotImplementedError

    def promise(self, r: Array) -> float:
        """Give twice the decrease that a gradient promises, by the preconditioner alone."""
        return abs(float(r.dot(self.precondition(r))))

    def contains(self, move: Array) -> bool:
        """Tell whether a move keeps to the face."""
        off = move - self.precondition(self.scaling.diagonal * move)
        return self.scaling.squared(off) <= STRAIGHT**2 * self.scaling.squared(move)


class Face:
    """The feasible set and the nonsmooth terms, as seen from one candidate."""

    def optimality(self, order: float) -> float:
        """Give what ``gtol`` is compared with."""
        raise NotImplementedError

    def tangent(self, scaling: Scaling) -> Tangent:
        """Find the free directions and the multipliers, in these units."""
        raise NotImplementedError

    def project(self, x: Array) -> Array:
        """Give the nearest point in the bounds and in the domain of h."""
        raise NotImplementedError

    def recession(self, direction: Array) -> Array:
        """Leave out of a direction the coordinates that would meet a bound."""
        raise NotImplementedError

    def value(self, x: Array, violation: float = 0.0) -> float:
        """Give F anywhere, however far away; or NaN if x is not feasible, or F is unknown.

        Rows may be violated by a share of the size of x.
        """
        raise NotImplementedError

    def lowest(self) -> Iterate:
        """Give the lowest feasible point that the run has seen, or else the candidate."""
        raise NotImplementedError
