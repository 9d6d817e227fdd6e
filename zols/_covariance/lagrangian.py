"""The inverse Hessian of the Lagrangian at x, from what is stated and what is measured."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from zols._base.types import Array
from zols._base.vectors import norm
from zols._covariance.coordinates import Known
from zols._covariance.face import Face, Linearized, find_face
from zols._covariance.limits import Limits
from zols._covariance.smooth import SmoothPart
from zols._covariance.spectrum import NEAR, Spectrum, Stated
from zols._functions.constraint import Constraint
from zols._functions.magnitudes import LAST_DIGITS, RESOLUTION, ROUGHLY, STILL
from zols._functions.sizes import typical_sizes
from zols._functions.space import Space
from zols._problem.penalty import Penalty
from zols.prox._interface import Part


class Inverse(NamedTuple):
    """The covariance along the directions that have a curvature, and what is to be said of it."""

    matrix: Array
    # The entries of x that move along a direction in which F is flat, or curves down.
    flat: Array
    falling: Array
    # The standard errors from a stationary point, if that counts; and from a feasible one.
    distance: float
    infeasibility: float
    # The largest relative error of a variance.
    error: float
    # The matrix is ``root @ root.T``. Where its entries would cancel, those of this one do not.
    root: Array


def invert(
    f: SmoothPart, h: Penalty, parts: Sequence[Part], constraints: Sequence[Constraint]
) -> Inverse:
    """Invert at the start of f's space. ``h`` is the exact prox with the bounds."""
    space, alone = f.space, not (parts or constraints)
    x, n = space.start, space.size
    held = held_by_bounds(space, f.slope, alone and h.exact)
    diagonal, slope = f.guide(np.flatnonzero(~held), bool(constraints))
    face, others, scale = free_directions(h, parts, constraints, diagonal, slope, held)
    if not face.tangents.size:
        nowhere = np.zeros(n, bool)
        return Inverse(
            np.zeros((n, n)), nowhere, nowhere, 0.0, face.distance, 0.0, np.zeros((n, 0))
        )
    moving = np.flatnonzero(face.tangents.any(axis=1))
    residual = np.where(held, 0.0, f.slope + face.slope)
    spectrum = f.refinement(others, moving, scale, residual).spectrum(face.tangents)
    move, length = spectrum.newton(residual, f.f.error)
    shift = np.divide(norm(move / scale), norm((x + move) / scale))
    if _is_left_by_a_search(f, length**2, shift, float(move @ residual)):
        length = 0.0
    # A sum of squares has the units of its data, which can make a standard error of any length.
    far = NEAR**2 < shift < 1 and length**2 > NEAR**2 * abs(f.value)
    unit = math.sqrt(f.factor(int(spectrum.resolved.sum()))) or 1.0
    if f.sampled is None and length <= NEAR * unit and (np.abs(move) > STILL * np.abs(x)).any():
        spectrum = _without_drift(spectrum, f.stated(space.confine(x + move), others))
    factor, distance = f.factor(int(spectrum.resolved.sum())), length / unit
    return _inverse(spectrum, factor, distance * (far or distance > NEAR), face.distance / unit)


def _is_left_by_a_search(f: SmoothPart, promise: float, shift: float, slope: float) -> bool:
    """Tell whether twice a fall of f, over this share of x, is no more than a search leaves."""
    level = abs(f.value)
    # An exact fit has errors so small that what any search leaves is many of them.
    exact = shift <= STILL and 2 * abs(slope) > max(promise, level)
    last_digits = max(promise / np.float64(level), shift * shift) <= LAST_DIGITS
    return bool(exact or last_digits or promise <= RESOLUTION * f.f.noise(f.value))


def free_directions(
    h: Penalty,
    parts: Sequence[Part],
    constraints: Sequence[Constraint],
    diagonal: Array,
    slope: Array,
    held: Array,
) -> tuple[Face, Known, Array]:
    """Give the face at the start of h's space, the curvature of all but f, and the units of x."""
    x, limits = h.space.start, Limits(constraints, h.space, h.budget)
    slope = np.where(held, 0.0, slope)
    scale = _units(diagonal, slope, x)
    terms = [] if h.absent else [Linearized(h, x, sparse.identity(x.size), scale)]
    terms += [_linearized(part, h, scale) for part in parts]
    terms += [limits.term(scale)] if limits.size else []
    face = find_face(terms, slope, scale, held, not (parts or constraints))
    if not (limits.size and face.tangents.size):
        return face, Known(face.curvature, np.zeros(x.size)), scale
    bend = limits.curvature(face.multipliers[-1], np.flatnonzero(face.tangents.any(axis=1)), scale)
    return face, Known(face.curvature + bend.matrix, bend.error), scale


def held_by_bounds(space: Space, slope: Array, only_bounds: bool) -> Array:
    """Mark the entries that their bounds plainly hold, which need not be probed."""
    x, (lower, upper) = space.start, space.limits
    pressed = ((x == lower) & (slope >= 0)) | ((x == upper) & (slope <= 0))
    held = (pressed & (only_bounds | np.isinf(slope))) | (lower == upper)
    if not np.isfinite(slope[~held]).all():
        raise ValueError("the gradient must be finite at x, except where it presses on a bound")
    return held


def _units(diagonal: Array, slope: Array, x: Array) -> Array:
    """Give each variable's standard error if the others were known, or else a move that f feels."""
    sizes = typical_sizes(x)
    return np.where(diagonal > 0, diagonal**-0.5, np.minimum(sizes, 1 / np.abs(slope)))


def _linearized(part: Part, h: Penalty, scale: Array) -> Linearized:
    (g, K, shape), x = part, h.space.start
    K = sparse.identity(x.size) if K is None else K
    if K.dtype.kind == "c":
        raise ValueError("prox cannot have a complex K in covariance: split it into two real ones")
    own = Penalty(g, Space(np.zeros(shape)), h.budget)
    return Linearized(own, K @ x, K, scale)


def _without_drift(spectrum: Spectrum, there: Stated) -> Spectrum:
    """Count a curvature as unknown if the Hessian at the minimum has quite another."""
    (directions, curvatures), rising = spectrum, spectrum.resolved & (spectrum.curvatures > 0)
    if not rising.any():
        return spectrum
    unit = directions[:, rising] / curvatures[rising] ** 0.5
    ratios, vectors = linalg.eigh(np.nan_to_num(there.between(unit, unit)))
    if not (drifts := np.abs(ratios - 1) > ROUGHLY).any():
        return spectrum
    sizes = np.where(drifts, 1.0, curvatures[rising].min())
    directions, curvatures = directions.copy(), curvatures.copy()
    directions[:, rising], curvatures[rising] = unit @ vectors * sizes**0.5, sizes
    return Spectrum(directions, curvatures)


def _inverse(spectrum: Spectrum, factor: float, distance: float, infeasibility: float) -> Inverse:
    (directions, curvatures), resolved = spectrum, spectrum.resolved
    unit = directions / np.maximum(np.abs(curvatures), 1) ** 0.5
    rising, falling = resolved & (curvatures > 0), resolved & (curvatures < 0)
    variances, flat, down = ((unit[:, k] ** 2).sum(axis=1) for k in (rising, ~resolved, falling))
    errors = unit[:, resolved] ** 2 @ (1 / np.abs(curvatures[resolved]))
    # Errors mix a little of every entry into each direction. An entry is part of one if its share
    # is nearer to its variance than to the error of that.
    least = np.sqrt(errors) * np.sqrt(variances + down)
    is_flat, is_falling = flat > least, down > least
    shares = np.where(is_flat | is_falling | (variances == 0), 0.0, errors / variances)
    matrix = unit[:, rising] @ unit[:, rising].T * factor
    error, root = float(shares.max()), unit[:, rising] * math.sqrt(factor)
    return Inverse(matrix, is_flat, is_falling, distance, infeasibility, error, root)
