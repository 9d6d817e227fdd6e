"""Differences along one direction at several lengths of step, and the choice among them."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from zols._base.types import Array
from zols._functions.magnitudes import RESOLUTION

# Neighbouring steps differ by this factor.
RUNG = 4.0


class Probe(NamedTuple):
    """Differences over ``x ± step``. H is the Hessian."""

    step: Array
    # ``step @ H @ step``, with its error; and the second difference of the values.
    curvature: float
    error: float
    of_values: float
    # With gradients: ``H @ step``, and their second difference, by which H changes with x.
    column: Any = 0.0
    third: Any = 0.0

    @property
    def resolved(self) -> bool:
        """Whether the curvature is certainly not zero."""
        return abs(self.curvature) > RESOLUTION * self.error


class _Judged(NamedTuple):
    """Probes; each one's curvature and error over the ladder's step; and the gaps between them."""

    probes: list[Probe]
    sizes: Array
    errors: Array
    gaps: Array


class Ladder:
    """Probes at multiples of a step. The error of each is judged by how its neighbours differ.

    The tolerance is relative to the curvature over that step, plus ``beside``.
    """

    def __init__(self, step: Array, tolerance: float, beside: float) -> None:
        self.step, self.tolerance, self.beside = step, tolerance, beside
        # Each probe with the multiple that was asked for, from the shortest to the longest.
        self.rungs: list[tuple[float, Probe]] = []

    def add(self, length: float, probe: Probe) -> None:
        """Take a probe that is shorter or longer than all others."""
        self.rungs.insert(len(self.rungs) * (length > 1), (length, probe))
        plain = [probe for _, probe in self.rungs]
        extrapolated = [self._extrapolated(*pair) for pair in pairwise(plain)]
        self._judged = [self._judge(plain), self._judge(extrapolated)]
        shares = np.concatenate([each.errors / (each.sizes + self.beside) for each in self._judged])
        self._least = np.fmin.reduce(shares, initial=np.inf)

    @property
    def resolved(self) -> bool:
        """Whether some probe is roughly right."""
        return self._least < 1 / RESOLUTION

    def ended(self, upward: bool) -> bool:
        """Tell whether a probe is good enough, or those at one end agree worse than others."""
        gaps = [each.gaps for each in self._judged if each.gaps.size]
        improving = any(each[-1 if upward else 0] <= each.min() for each in gaps)
        return self._least <= self.tolerance or (self.resolved and not improving)

    def best(self) -> Probe:
        """Give the most exact probe. If no curvature shows, give the one that bounds it closest."""
        probes = [probe for each in self._judged for probe in each.probes]
        sizes = np.concatenate([each.sizes for each in self._judged])
        errors = np.concatenate([each.errors for each in self._judged])
        shares = np.nan_to_num(errors / sizes, nan=np.inf)
        k = int(shares.argmin() if shares.min() < 1 / RESOLUTION else errors.argmin())
        return probes[k]._replace(error=errors[k] * self._length(probes[k]) ** 2)

    def _length(self, probe: Probe) -> Any:
        """Give a probe's step, as it was capped and rounded, as a multiple."""
        i = np.abs(self.step).argmax()
        return probe.step[i] / self.step[i]

    def _extrapolated(self, near: Probe, far: Probe) -> Probe:
        """Take out the error that grows with the square of the step, as Richardson does."""
        ratio = self._length(far) / self._length(near)
        return near._replace(
            curvature=near.curvature + (near.curvature - far.curvature / ratio**2) / (ratio**2 - 1),
            column=near.column + (near.column - far.column / ratio) / (ratio**2 - 1),
        )

    def _judge(self, probes: list[Probe]) -> _Judged:
        squares = np.array([self._length(probe) for probe in probes]) ** 2
        curvatures = np.array([probe.curvature for probe in probes]) / squares
        gaps = np.nan_to_num(
            np.abs(np.diff(curvatures, prepend=np.nan, append=np.nan)), nan=np.inf, posinf=np.inf
        )
        nearer, further = np.minimum(gaps[1:], gaps[:-1]), np.maximum(gaps[1:], gaps[:-1])
        sizes = np.abs(curvatures)
        # Noise can make one neighbour agree roughly by chance, but not within the tolerance. Of
        # two neighbours, one has at least RUNG times the noise, and one that times the truncation.
        errors = np.where(nearer <= self.tolerance * (sizes + self.beside), nearer, further / RUNG)
        errors = np.maximum(errors, np.array([probe.error for probe in probes]) / squares)
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        return _Judged(probes, sizes, errors, gaps[1:-1])
