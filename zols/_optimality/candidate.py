"""What the test of success is given: a candidate, what is known of its curvature, a tolerance."""

from typing import NamedTuple

import numpy as np

from zols._base.options import Options
from zols._base.status import Ending
from zols._base.types import Array
from zols._functions.magnitudes import CERTAIN, RECENT, RESOLUTION
from zols._functions.objective import Objective, Point
from zols._problem.iterate import Iterate

# A move is negligible at this share of the size of x: about the root of the precision, which is as
# near as values can locate a minimum.
_NEGLIGIBLE = 1e-8
# A run crawls if a test gains this many times what the last tenth of its steps did.
_CRAWL = 1e3


class Part(NamedTuple):
    """One of the user's functions at the candidate, and the endings that name its faults."""

    f: Objective
    point: Point
    # By how much it has fallen in the run, if it is the objective.
    fall: float
    wrong: Ending = Ending.WRONG_GRADIENT
    kinked: Ending = Ending.KINK


class Candidate(NamedTuple):
    """A point that may be optimal."""

    # The smooth function whose curvature is measured: f, or with constraints the Lagrangian.
    f: Objective
    at: Iterate
    # The first feasible point of the run.
    start: Iterate
    # The size of each entry of x, or of its distance from x0 if that is larger.
    sizes: Array
    # The size that each entry was taken to have at the start.
    units: Array | float
    # By how much F has fallen in the whole run, and in the last tenth of its iterations.
    fall: float
    recent_fall: float
    # The error of F beyond the noise in f: the rounding of the other terms, and the duality gap.
    error: float
    # What f is made of, so that a fault can be named.
    parts: tuple[Part, ...]
    # Whether the constraints hold, and each multiplier belongs to a limit that is reached.
    feasible: bool = True

    @property
    def noise(self) -> float:
        """The least change in F that is certain, as far as the noise in f has been measured."""
        return CERTAIN * self.f.noise(self.f.value(self.at.point)) + self.error

    def crawls_beside(self, lower: Iterate) -> bool:
        """Tell whether the run's last steps have gained next to nothing, beside a lower point."""
        return _CRAWL * self.recent_fall < self.at.F - lower.F


class Known(NamedTuple):
    """What is known of the Hessian before the test measures it."""

    # Points near the candidate at which the gradient is known, the latest last.
    points: tuple[Point, ...] = ()
    # The diagonal, if the method has the whole Hessian at the candidate.
    diagonal: Array | None = None


class Tolerance(NamedTuple):
    """The caller's permission to stop sooner. It never makes a run fail."""

    gtol: float | None
    norm: float
    ftol: float
    xtol: float
    # Whether ``ftol`` is a share of F alone.
    relative: bool = False

    @classmethod
    def of(cls, options: Options) -> "Tolerance":
        """Read it from the options."""
        ftol, xtol = options.ftol or 0.0, options.xtol or 0.0
        return cls(options.gtol, options.norm, ftol, xtol, options.relative_ftol)

    @property
    def gtol_alone(self) -> float | None:
        """The ``gtol`` that a success is still held to: none, if another tolerance was given."""
        return None if self.ftol or self.xtol or self.relative else self.gtol

    def decrease(self, F: float, fall: float) -> float:
        """Give the decrease that may be left. It is relative where F and its fall are below 1."""
        return self.ftol * (abs(F) if self.relative else min(max(abs(F), fall), 1.0))

    def outlasts(self, recent_fall: float, F: float, fall: float) -> bool:
        """Tell whether as many steps again, at the recent pace, would gain far less than that."""
        return 0 < CERTAIN * recent_fall < RECENT * self.decrease(F, fall)

    def move(self, sizes: Array) -> Array:
        """Give the move that may be left. It is relative for entries below 1."""
        return self.xtol * np.minimum(sizes, 1.0)


def sizes_of(x: Array, x0: Array) -> Array:
    """Give the size of each entry, or of its distance from the start if that is larger."""
    return np.maximum(np.abs(x), np.abs(x - x0))


def negligible_share(f: Objective) -> float:
    """Give the share of the size of x that is not worth another step."""
    return max(_NEGLIGIBLE, RESOLUTION * f.gradient_eps)
