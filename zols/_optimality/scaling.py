"""The diagonal of the Hessian, which gives x and the gradient their natural units.

For a move s that changes the gradient by y, Cauchy and Schwarz give ``H_ii >= y_i**2 / <s, y>``.
The bound is sharp, up to a common factor, when each coordinate adds as much to ``<s, y>`` as the
others. So random moves are made, each balanced by what the run and earlier moves have shown.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import clip, every, is_finite, max_norm, median, some
from zols._derivatives.noise import NOISE_SHARE, along, direction
from zols._functions.magnitudes import (
    ALIKE,
    BARELY,
    FAR_OUT,
    FEW_ROUNDS,
    RESOLUTION,
    STRIDE,
    VISIBLE,
)
from zols._functions.objective import Point
from zols._functions.sizes import typical_sizes
from zols._optimality.candidate import Candidate, Known
from zols._optimality.secants import secant_diagonal

# This many moves are needed, since one can cancel in some entry by chance.
_FEWEST = 2
# A probe counts if its <s, y> is within this factor of the aim: less is noise, more is not local.
WINDOW = 1e4
# The run's secants stand in for a first move, up to this factor beyond what the next one shows.
_BORNE_OUT = 1e3


class Scaling(NamedTuple):
    """An estimate of the Hessian's diagonal."""

    diagonal: Array
    # The lengths of a move that is local, and yet changes f by much more than its noise.
    lengths: Array
    # The moves that were made, the latest last.
    probes: tuple[Point, ...] = ()
    # The coordinates that showed no curvature. Their entries of the diagonal are next to nothing.
    flat: Array = np.zeros(1, bool)

    def squared(self, move: Array) -> float:
        """Give the squared length of a move of x, in the units of f."""
        return float((self.diagonal * move).dot(move))

    def tied(self) -> "Scaling":
        """Give flat coordinates the least curvature of the others, to which a term ties them."""
        if self.flat.all():
            return self
        least = self.diagonal[~self.flat].min()
        return self._replace(diagonal=np.where(self.flat, least, self.diagonal))

    def units(self) -> Array:
        """Give a unit for each coordinate: a power of two, and 1 for the stiffest.

        The worst of n random estimates is off by about the cube root of n, so each unit is
        drawn that far towards the median. A well-scaled problem gets equal units.
        """
        powers = np.log2(self.diagonal) / -2
        powers -= median(powers)
        doubt = 1 + math.log2(powers.size) / 3
        powers = np.round(powers - powers.clip(-doubt, doubt))
        return np.exp2(powers - powers.min())


def probe_energy(candidate: Candidate) -> float:
    """Give the ``<s, y>`` at which a probe shows half the digits of a curvature."""
    eps = candidate.f.space.eps
    # F can approach zero for ever. It has arrived within the square of a rounding of its fall.
    energy = (candidate.noise + eps * eps * candidate.fall) / math.sqrt(candidate.f.value_eps)
    # A probe that changes F by much is not local. But noise may leave no choice.
    local = NOISE_SHARE * abs(candidate.at.F)
    return min(energy, local) if local > RESOLUTION * candidate.noise else energy


def measure_scaling(
    candidate: Candidate, known: Known, project: Callable[[Array], Array]
) -> Scaling:
    """Measure the diagonal, unless the method or the differences of f have it already."""
    f, point, sizes = candidate.f, candidate.at.point, candidate.sizes
    reach = FAR_OUT * max(max_norm(sizes), 1.0)
    g, lengths = f.gradient(point), f.gradient_eps**0.25 * typical_sizes(sizes)
    if f.diagonal is not None:
        found = Scaling(f.diagonal, np.minimum(f.spacing, reach))
    elif known.diagonal is not None:
        found = Scaling(known.diagonal, lengths)
    else:
        found = _probe(candidate, known, project, lengths, reach)
    flat = ~(found.diagonal > 0)
    if not some(flat):
        return Scaling(found.diagonal, found.lengths, found.probes, flat)
    # Where f is straight, the residual promises its product with the longest move.
    slope = np.abs(g) * f.gradient_eps + candidate.noise / found.lengths
    least = np.maximum(slope / found.lengths, np.finfo(float).tiny ** 0.5)
    return found._replace(diagonal=np.where(flat, least, found.diagonal), flat=flat)


def _probe(
    candidate: Candidate,
    known: Known,
    project: Callable[[Array], Array],
    lengths: Array,
    reach: float,
) -> Scaling:
    f, point = candidate.f, candidate.at.point
    x, g = point.x, f.gradient(point)
    shortest = f.gradient_eps**BARELY * np.abs(x)
    bound, counted, found = np.zeros(x.size), 0, Scaling(np.zeros(x.size), lengths)

    def aim(found: Scaling) -> float:
        # A huge constant in f would make the aim reach too far, and a zero f not far enough.
        local = VISIBLE**2 * found.squared(np.maximum(candidate.sizes, 1.0))
        return max(min(probe_energy(candidate), local), found.squared(shortest))

    if known.points and every(prior := secant_diagonal(f, point, known.points)):
        lengths = clip(np.sqrt(aim(Scaling(prior, lengths)) / x.size / prior), shortest, reach)
        counted = 1
    for seed in range(FEW_ROUNDS):
        probe = along(f, x, direction(f.space, x, lengths, seed))
        if not is_finite(f.gradient(probe)):
            probe = f.point(project(probe.x))
        s, y = probe.x - x, f.gradient(probe) - g
        energy = float(np.abs(s).dot(np.abs(y)))
        if not math.isfinite(energy):
            reach = max_norm(lengths) / 2
            lengths = lengths / STRIDE
            continue
        # Only the run's secants have use for more than the last probe.
        probes = (*found.probes, probe) if known.points else (probe,)
        y *= y / (energy or 1.0)
        # Where f has all but faded, these squares underflow.
        if not (y * s).dot(s) > 0:
            found = Scaling(found.diagonal, lengths, probes)
            if lengths.min() >= reach or not g.any():
                break
            lengths = np.minimum(lengths * STRIDE, reach)
            continue
        if counted and not seed:
            bound = np.minimum(prior, _BORNE_OUT * y)
        estimate = np.maximum(bound, y, out=y)
        found = Scaling(estimate * (energy / float((estimate * s).dot(s))), lengths, probes)
        wanted = aim(found)
        if wanted / WINDOW < energy < wanted * WINDOW:
            bound, counted = estimate, counted + 1
        del s, y, estimate
        lengths = clip(_balanced(found, wanted, g), shortest, reach)
        if counted >= _FEWEST and max_norm(np.log(lengths / found.lengths)) < math.log(ALIKE):
            break
    return found


def _balanced(found: Scaling, aim: float, g: Array) -> Array:
    """Give the next lengths. Where a move was too short, the bound is too low by its square."""
    felt = found.diagonal > 0
    lengths = np.where(felt, np.sqrt(found.lengths / np.sqrt(found.diagonal)), 0.0)
    lengths *= math.sqrt(aim / found.squared(lengths))
    # A coordinate that shows no curvature needs a longer move only if it has a slope.
    return np.where(felt, lengths, found.lengths * np.where(g, STRIDE, 1.0))
