"""The inverse of ``J.T @ J`` at a fit of residuals, on the directions that are free there."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from zols._base.assembly import dense
from zols._base.normal import column_norms, singular_values
from zols._base.types import Array
from zols._base.vectors import EPS, how_many, largest, some
from zols._covariance.face import ZERO
from zols._covariance.lagrangian import free_directions, held_by_bounds
from zols._derivatives.squares import SumOfSquares
from zols._functions.constraint import Constraint
from zols._functions.magnitudes import CERTAIN, USABLE
from zols._functions.objective import Point
from zols._problem.penalty import Penalty
from zols.prox._interface import Part, Term


class FitInverse(NamedTuple):
    """The covariance of a fit whose residuals have a variance of 1."""

    # It is ``root @ root.T``.
    root: Array
    # The parameters that the data do not determine. Their entries of it mean nothing.
    undetermined: Array
    # The residuals that are left over to estimate that variance.
    spare: int


def invert_squares(
    f: SumOfSquares,
    point: Point,
    exact: Any,
    parts: Sequence[Part],
    constraints: Sequence[Constraint],
) -> FitInverse:
    """Invert at a point. ``exact`` is the operator that keeps its exact prox."""
    tangents, curvature = _face(f, point, exact, parts, constraints)
    directions, values, errors = _spectrum(f, point, tangents, curvature)
    # The bound on the error is that of all columns together, and so some ten times too high.
    if some(errors > USABLE * values) and f.refine(point):
        directions, values, errors = _spectrum(f, point, tangents, curvature)
    shown = values > errors
    unit = directions[:, shown] / values[shown]
    # Errors mix a little of every parameter into a direction that J does not show.
    mixed = largest(errors[~shown], 0.0) / values[shown].min(initial=np.inf)
    shares, whole = (np.sum(each**2, axis=1) for each in (directions[:, ~shown], directions))
    undetermined = shares > max(mixed, ZERO**2) * whole
    return FitInverse(unit, undetermined, f.evaluation(point).r.size - how_many(shown))


def _face(
    f: SumOfSquares,
    point: Point,
    exact: Any,
    parts: Sequence[Part],
    constraints: Sequence[Constraint],
) -> tuple[Array, Array | None]:
    """Give the free directions, and the curvature that the other terms have along them."""
    space, slope = f.space.starting_at(point.x), f.gradient(point)
    diagonal = np.sum(dense(f.evaluation(point).weighted) ** 2, axis=0)
    if exact is None and not (parts or constraints):
        units = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        return np.diag(units)[:, ~held_by_bounds(space, slope, True)], None
    # The face is found in the units of a log-likelihood.
    known = f.evaluation(point)
    variance = max(known.cost / known.r.size, f.noise(known.cost)) or 1.0

    def weighed(operator: Any) -> Any:
        keeps = operator is None or Term(operator).is_set
        return operator if keeps else Term(operator).reweighted(1 / variance)

    h = Penalty(weighed(exact), space, f.budget)
    others = [part._replace(g=weighed(part.g)) for part in parts]
    held = held_by_bounds(space, slope, h.exact and not (parts or constraints))
    face, curvature, _ = free_directions(
        h, others, constraints, diagonal / variance, slope / variance, held
    )
    tangents = face.tangents / variance**0.5
    return tangents, tangents.T @ curvature.matrix @ tangents * variance


def _spectrum(
    f: SumOfSquares, point: Point, tangents: Array, curvature: Array | None
) -> tuple[Array, Array, Array]:
    """Give orthogonal directions, the root of the curvature along each, and its error."""
    J, count = dense(f.evaluation(point).weighted), tangents.shape[1]
    if not count:
        return tangents, np.zeros(0), np.zeros(0)
    # Rows of zeros give each direction its singular value.
    _, values, VT = singular_values(np.vstack([J @ tangents, np.zeros((count, count))]))
    if curvature is not None and some(curvature):
        squares, vectors = np.linalg.eigh(np.diag(values**2) + VT @ curvature @ VT.T)
        values, VT = np.sqrt(np.maximum(squares - EPS * squares.max(), 0)), vectors.T @ VT
    directions, norms = tangents @ VT.T, column_norms(J)
    blur = norms * np.minimum(f.column_errors(point) + CERTAIN * count * f.eps, 1.0)
    return directions, values, np.sqrt(blur**2 @ directions**2)
