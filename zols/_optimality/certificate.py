"""The duality gap and the violation that a point with multipliers may have.

The interior-point method puts such a point to the test of success. The first-order methods have
their own bound on what is left: a round that passed that test, or the convexity of F.
"""

from enum import Enum

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._functions.magnitudes import CERTAIN
from zols._optimality.candidate import Tolerance
from zols._optimality.check import SAFETY
from zols._optimality.lagrangian import check_derivatives
from zols._problem.coupled import Coupled, PrimalDual

# A point is clearly lower by this share of the scale and the range of F.
CLEARLY = 1e-5


class Accuracy(Enum):
    """A gap, as a share of the scale of F; and a violation, as a share of the size of x."""

    # The most that the test of success admits. Degenerate limits and cones allow no better.
    ADMITTED = 1e-8, 1e-9
    # What first-order methods aim at, since they gain digits at a steady rate.
    LINEAR = 1e-11, 1e-10
    # Under a penalty, the gap of a long first-order run can fall sublinearly.
    SUBLINEAR = 5e-7, 1e-10

    def __init__(self, gap: float, violation: float) -> None:
        self.gap, self.violation = gap, violation


class Certificate:
    """Compares the gaps and violations of one run with an accuracy, or a caller's tolerance."""

    def __init__(self, problem: Coupled, tolerance: Tolerance) -> None:
        self.problem, self.tolerance = problem, tolerance

    def allowed(self, point: PrimalDual, accuracy: Accuracy) -> float:
        """Give the error in F that is negligible."""
        problem, sample = self.problem, point.sample
        # A minimum of 0 gives F no scale, but a short move at its curvature does.
        scale = problem.scale(sample) + problem.eps**0.5 * min(problem.fall, problem.span(sample))
        return accuracy.gap * scale + problem.rounding(point) + CERTAIN * problem.f.noise(sample.f)

    def met(self, point: PrimalDual, error: float, accuracy: Accuracy) -> bool:
        """Tell whether an error in F is negligible, and every row holds."""
        feasible = self.problem.feasible(point.sample, accuracy.violation)
        return feasible and error <= self.allowed(point, accuracy)

    def has_digits(self, point: PrimalDual) -> bool:
        """Tell whether the multipliers leave F half its digits. Huge ones would excuse any gap."""
        problem, sample = self.problem, point.sample
        # The slope is the start's: where a run has strayed, it is as huge as the multipliers.
        terms = float(np.abs(problem.start.g).dot(sample.sizes))
        scale = abs(sample.F) + problem.fall + terms
        return problem.rounding(point) <= CERTAIN * problem.eps**0.5 * scale or not scale

    def optimality(self, point: PrimalDual, distances: Array) -> float:
        """Give what ``gtol`` bounds: the residual, and each row's distance from where it should be.

        A distance counts in the units of its row, and in those of x.
        """
        problem, sample = self.problem, point.sample
        residual = np.linalg.norm(np.abs(point.residual()) + problem.f.error, self.tolerance.norm)
        lengths = np.sqrt(problem.stack.row_squares(sample.J, np.ones(sample.x.size)))
        return float(np.max(distances / lengths.clip(max=1), initial=residual, where=distances > 0))

    def within_gtol(self, point: PrimalDual, distances: Array) -> bool:
        """Apply ``gtol``."""
        gtol = self.tolerance.gtol
        return gtol is not None and self.optimality(point, distances) <= gtol

    def within_ftol(self, point: PrimalDual, error: float) -> bool:
        """Apply ``ftol`` to an error in F."""
        near = SAFETY * error < self.tolerance.decrease(point.sample.F, self.problem.fall)
        return near and self.problem.feasible(point.sample, Accuracy.ADMITTED.violation)

    def succeed(self, point: PrimalDual) -> Stop:
        """End a first-order run, once the derivatives are checked against values."""
        check_derivatives(self.problem, point.sample)
        short = self.tolerance.gtol_alone is not None and not self.within_gtol(point, np.zeros(1))
        return self.problem.end(point, Ending.SHORT_OF_GTOL if short else Ending.CONVERGED)

    def lower_point(self, point: PrimalDual) -> PrimalDual | None:
        """Give a feasible point that was seen to be clearly lower than this one."""
        problem, lowest = self.problem, self.problem.lowest
        if lowest is None:
            return None
        margin = CLEARLY * (problem.scale(point.sample) + problem.fall)
        margin += self.allowed(point, Accuracy.ADMITTED) + self.tolerance.ftol
        # What little it violates the constraints by is worth its product with the multipliers.
        margin += np.abs(point.y).dot(np.abs(lowest.sample.excess))
        return lowest if point.sample.F - margin > lowest.sample.F else None
