"""What success means where there are multipliers. Both constrained methods are judged here.

1. Every row holds, as a share of the change in x that would explain its violation.
2. The error in F is negligible. That is the gap, which is each multiplier times its row's distance
   from the limit, plus the fall that is left in the Lagrangian at its measured curvature.
3. The gradient and the Jacobians agree with values, and no feasible point seen is clearly lower.

A caller's tolerance is a second way to pass. It changes nothing when it is not met.
"""

from enum import Enum

import numpy as np

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._problem.coupled import Candidate, Coupled
from zols._problem.noise import CERTAIN
from zols._verify.constraints import check_derivatives

# A point is clearly lower by this share of the scale and the range of F.
_CLEARLY = 1e-5
# A quadratic model understates what is left where f is flatter than that, as a quartic is.
_SAFETY = 4


class Standard(Enum):
    """The error that is negligible, as a share of the scale of F; and a violation, as one of x."""

    # Newton's steps double their digits, so the last ones are cheap.
    QUADRATIC = 1e-14, 1e-12
    # Rounds of multipliers gain them at a steady rate, as do Newton's steps where they degenerate.
    LINEAR = 1e-11, 1e-10
    # No step can do better.
    STALLED = 1e-8, 1e-9
    # Under a penalty, the gap of a long run of rounds can fall sublinearly.
    SUBLINEAR = 5e-7, 1e-10

    def __init__(self, error: float, violation: float) -> None:
        self.error, self.violation = error, violation


class Conditions:
    """Judges the points of one run."""

    def __init__(self, problem: Coupled, options: Options) -> None:
        self.problem, self.options = problem, options

    def tolerance(self, candidate: Candidate, standard: Standard) -> float:
        """Give the error in F that is negligible."""
        problem, sample = self.problem, candidate.sample
        # A minimum of 0 gives F no scale, but a short move at its curvature does.
        scale = problem.scale(sample) + problem.eps**0.5 * min(problem.fall, problem.span(sample))
        noise = problem.rounding(candidate)
        if standard is Standard.QUADRATIC and not problem.f.differenced:
            # Gradients locate x better than values can.
            return standard.error * scale + problem.eps**0.25 * noise
        return standard.error * scale + noise + CERTAIN * problem.f.noise(sample.f)

    def met(self, candidate: Candidate, error: float, standard: Standard) -> bool:
        """Apply the first two conditions."""
        small = error <= self.tolerance(candidate, standard)
        return small and self.problem.feasible(candidate.sample, standard.violation)

    def within_gtol(self, candidate: Candidate, distances: Array) -> bool:
        """Apply ``gtol`` to stationarity, and to each row's distance from where it should be."""
        if (gtol := self.options.gtol) is None or not self._optimality(candidate) <= gtol:
            return False
        sample = candidate.sample
        lengths = np.sqrt(self.problem.stack.row_squares(sample.J, np.ones(sample.x.size)))
        return bool((distances <= gtol * np.minimum(lengths, 1)).all())

    def within_reach(self, candidate: Candidate, error: float, move: Array) -> bool:
        """Apply ``ftol`` to the error, and ``xtol`` to the move that leads to the solution.

        As without constraints, each is absolute, but relative where F or x is small.
        """
        problem, sample, options = self.problem, candidate.sample, self.options
        fall = (options.ftol or 0.0) * min(max(abs(sample.F), problem.fall), 1.0)
        near = _SAFETY * error < fall
        if options.xtol:
            near |= (_SAFETY * np.abs(move) < options.xtol * problem.size(sample).clip(max=1)).all()
        return near and problem.feasible(sample, Standard.STALLED.violation)

    def succeed(self, candidate: Candidate, checked: bool = False) -> Stop:
        """Check the derivatives, unless that is done, and give the end of the run."""
        if not checked:
            check_derivatives(self.problem, candidate.sample)
        options = self.options
        short = options.gtol is not None and self._optimality(candidate) > options.gtol
        short = short and not (options.ftol or options.xtol)
        return self.problem.end(candidate, Ending.SHORT_OF_GTOL if short else Ending.CONVERGED)

    def lower_point(self) -> Candidate | None:
        """Give a feasible point that was seen to be clearly lower than the best."""
        problem, lowest, best = self.problem, self.problem.lowest, self.problem.best
        if lowest is None:
            return None
        margin = _CLEARLY * (problem.scale(best.sample) + problem.fall)
        margin += self.tolerance(best, Standard.STALLED) + (self.options.ftol or 0.0)
        # What little it violates the constraints by is worth its product with the multipliers.
        margin += np.abs(best.y).dot(np.abs(lowest.sample.excess))
        return lowest if best.sample.F - margin > lowest.sample.F else None

    def _optimality(self, candidate: Candidate) -> float:
        residual = np.abs(candidate.residual()) + self.problem.f.error
        return float(np.linalg.norm(residual, self.options.norm))
