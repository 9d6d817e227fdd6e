"""Profile intervals of a fit, and the warnings that go with them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from zols._api.covariance import doubts, measure, read_fit
from zols._api.profile import LOWER, End, Kind, Profile, first_move
from zols._api.quantities import Picked, read_quantities
from zols._api.reading.call import Call, listed
from zols._api.reading.constraints import as_list
from zols._api.reading.residuals import Squares
from zols._api.refits import Refit, Refits
from zols._api.table import Intervals
from zols._base.checks import brief, listing, scalar
from zols._base.types import Array
from zols._base.user import call_user, quietly, warn
from zols._base.vectors import some
from zols._covariance.spectrum import NEAR
from zols._covariance.squares import invert_squares
from zols._derivatives.squares import SumOfSquares
from zols._functions.magnitudes import CERTAIN
from zols._functions.objective import Point
from zols._functions.sizes import typical_sizes
from zols.losses._interface import as_model
from zols.prox._interface import Term

# A refit may miss its minimum by this share of the rise that is sought.
_TOLERANCE = 1e-6
# An error below this share of its estimate is the rounding of zero.
_ROUNDING = 1e-15


class _Spread(NamedTuple):
    """What the curvature at the minimum tells."""

    # The covariance is ``root @ root.T``, but for the entries that the data do not determine.
    root: Array
    undetermined: Array
    # F over this is a negative log-likelihood. It is estimated with so many degrees of freedom.
    dispersion: float
    spare: float


def intervals(
    fun: Callable[..., Any],
    x: Any,
    jac: Any = None,
    prox: Any = None,
    *,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    level: float = 0.95,
    of: Any = None,
    names: Any = None,
) -> Intervals:
    """Give profile confidence intervals for the parameters x of a fit, or for functions of them.

    An interval holds the values at which the other parameters can still make the fit nearly as good
    as the best. Unlike a multiple of the standard error, it may be lopsided or open, and it keeps
    within the bounds and constraints. With a penalty it is that of the penalized objective, and
    does not allow for the penalty's bias or for its selection of variables.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a negative log-likelihood, summed over the observations; or a
        vector of residuals, whose variance is estimated. Or it is a loss from `zols.losses`.
    x : array_like or dict
        The minimum, such as ``result.x`` or ``popt``.
    jac, prox, args, bounds, constraints
        As for `zols.covariance`. So ``bounds`` has a pair for each entry, or is a ``Bounds``. For
        residuals, ``jac`` is their Jacobian and cannot be True, and a penalty is added to half
        their sum of squares.
    level : float
        The confidence level, between 0 and 1.
    of : indices, names or callable, optional
        The entries of the flat x; or a function of x that returns a number or a vector, such as a
        half-life or the fitted curve. By default it is every entry.
    names : list of str, optional
        One for each entry of x, or for each quantity. By default a dict's keys or a Series' index.

    Returns
    -------
    Intervals
        A dict of columns that prints as a table: ``names``, ``estimate``, ``stderr``, ``lower``,
        ``upper``, ``success`` and ``note``. They are attributes too. An end that the data leave
        open is infinite, one at a bound is that bound, and one that was not verified is NaN. The
        attribute ``better`` is None, or a point with a lower objective than x.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If x is not a minimum, if a lower one turns up, or if an end was not verified.

    Examples
    --------
    >>> import numpy as np, zols
    >>> counts = np.array([3, 5, 4, 4])
    >>> zols.intervals(lambda x: np.sum(x - counts * np.log(x)), [4.0], names=["rate"])
          estimate  std. error  lower 95%  upper 95%
    rate       4.0         1.0        2.3        6.3
    """
    if not 0 < (level := scalar(level, "level")) < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {brief(level)}")
    given = {"args": args, "bounds": listed(bounds), "constraints": as_list(constraints)}
    call = _read(fun, x, jac, listed(prox), given)
    with call.bridge.explaining():
        quantities = quietly(partial(read_quantities, of, names, x, call))
        return quietly(partial(_intervals, call, Refits(call.statement, quantities), level))


def _read(fun: Any, x: Any, jac: Any, prox: Any, given: dict[str, Any]) -> Call:
    """Read the call as one of residuals, if fun returns more than one number."""
    if not (jac is True or as_model(fun)):
        call = read_fit(fun, x, jac, prox, **given, squares=Squares())
        space, residuals = call.statement.space, call.statement.smooth.residuals
        assert residuals is not None
        with call.bridge.explaining():
            first = quietly(lambda: call_user(residuals.function.fun, space.shaped(space.start)))
        if np.size(np.array(first, object)) > 1:
            return call
    return read_fit(fun, x, jac, prox, **given)


def _intervals(call: Call, refits: Refits, level: float) -> Intervals:
    space, quantities, terms = call.statement.space, refits.quantities, call.statement.terms
    for term in terms.exact, *(part.g for part in terms.parts):
        if term is not None and not Term(term).is_set and not Term(term).has_value:
            raise TypeError("prox must have a value, since the intervals compare values of it")
    if not math.isfinite(refits.value(space.start)):
        raise ValueError("fun must be finite at x")
    found = refits.plain()
    centre = Refit(space.flatten(found.x), found.fun, found.success)
    spread = _spread(call, refits, centre.x)
    if not spread.spare > 0 or math.isnan(spread.dispersion):
        raise ValueError(
            "fun has too few residuals or rows to estimate their variance. If that is known, let "
            "fun return half the sum of the squares of the residuals over their errors."
        )
    quantile = -special.stdtrit(spread.spare, (1 - level) / 2)
    rise, errors = spread.dispersion * quantile**2 / 2, np.linalg.norm(spread.root, axis=1)
    fall = refits.value(space.start) - refits.value(centre.x)
    far = (np.abs(centre.x - space.start) > NEAR * errors) & ~spread.undetermined
    moved = some(far) and abs(fall) > max(LOWER * rise, CERTAIN * refits.f.noise(centre.F))
    if moved:
        warn(
            f"x is not a minimum: a fit from there ends at {found.x}. The intervals are those of "
            "that point, which is result.better. Pass the fit's own prox, bounds and constraints."
        )
    if not found.success:
        warn(f"x could not be verified as a minimum, so the intervals may be off. {found.message}")
    refits.tolerance, refits.root = _TOLERANCE * rise, spread.root / spread.dispersion**0.5
    profile = Profile(refits, centre, rise)
    # The slope that holds an entry at a limit tells how far it may leave.
    reach = np.fmin(typical_sizes(centre.x), rise / np.abs(refits.gradient(centre.x)))
    moves = np.where(quantile * errors > 0, quantile * errors, reach)
    rows = [_row(profile, spread, quantile, reach, moves, i) for i in range(len(quantities.names))]
    stderr, lower, upper, notes = zip(*rows, strict=True)
    better = centre if moved else None
    if LOWER * rise < centre.F - profile.lowest.F:
        better = profile.lowest
        warn(
            f"A lower minimum has turned up: the objective is {better.F:.10g} at "
            f"{space.shaped(better.x)}, against {centre.F:.10g} at x. That point is result.better. "
            "Fit again from it, and take the intervals there."
        )
    failed = np.isnan(lower) | np.isnan(upper)
    if some(failed):
        named = listing(list(compress(quantities.names, failed)))
        warn(f"An end could not be verified, and is NaN, for {named}.")
    return Intervals(
        level,
        better and call.bridge.show(space.shaped(better.x)),
        names=quantities.names,
        estimate=quantities.values(centre.x if moved else space.start),
        stderr=np.array(stderr),
        lower=np.array(lower),
        upper=np.array(upper),
        success=~failed,
        note=list(notes),
    )


def _spread(call: Call, refits: Refits, x: Array) -> _Spread:
    f, statement = refits.f, replace(call.statement, space=call.statement.space.starting_at(x))
    if isinstance(f, SumOfSquares):
        terms, point = statement.terms, Point(x)
        f.linearized(point)
        fit = invert_squares(f, point, terms.exact, terms.parts, statement.constraints)
        variance = 2 * f.value(point) / max(fit.spare, 1)
        return _Spread(fit.root * variance**0.5, fit.undetermined, variance, fit.spare)
    smooth, inverse = measure(statement)
    for message in doubts(call, smooth, inverse):
        warn(message)
    rank = inverse.root.shape[1]
    unknown = inverse.flat | inverse.falling
    return _Spread(inverse.root, unknown, smooth.dispersion(rank), smooth.spare(rank))


def _row(
    profile: Profile, spread: _Spread, quantile: float, reach: Array, moves: Array, i: int
) -> tuple[float, float, float, str]:
    """Give the standard error, the two ends and the note of one quantity."""
    refits, x = profile.refits, profile.centre.x
    estimate, gradient = refits.quantities.values(x)[i], refits.quantities.gradient(x, i)
    (error, way), unknown = first_move(spread.root, gradient), some(gradient[spread.undetermined])
    held = not spread.root[gradient != 0].any() or error <= _ROUNDING * abs(estimate)
    size = quantile * error
    if held or not math.isfinite(size):
        size, way = np.nan_to_num(np.abs(gradient)) @ reach or abs(estimate) or 1.0, 0 * x
    ends = [End(estimate, Kind.LEVEL)] * 2
    # Residuals that vanish leave no doubt about what they determine.
    if profile.level > CERTAIN * refits.f.noise(profile.centre.F):
        ends = [
            profile.end(i, sign, size, sign * way)
            if gradient.any()
            else profile.end_from_a_flat(i, sign, moves)
            for sign in (-1, 1)
        ]
    elif unknown:
        ends = [End(math.nan, Kind.FAILED)] * 2
    # The data may determine a function of entries that they leave open, such as their product.
    closed = all(end.kind is Kind.LEVEL for end in ends)
    if unknown and (isinstance(refits.quantities, Picked) or not closed):
        error = math.inf
    notes = ["held"] * bool(held and gradient.any() and not unknown and profile.level)
    notes += [
        end.kind.value.format(side) for end, side in zip(ends, ("lower", "upper"), strict=True)
    ]
    return error, ends[0].value, ends[1].value, ", ".join(filter(None, notes))
