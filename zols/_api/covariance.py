"""The covariance of a fit, and the warnings that go with it."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.reading.call import Call, listed, read
from zols._api.statement import Statement
from zols._base.budget import Budget
from zols._base.checks import listing
from zols._base.types import Array
from zols._base.user import quietly, warn
from zols._covariance.lagrangian import Inverse, invert
from zols._covariance.smooth import LossPart, MeasuredPart, SmoothPart
from zols._covariance.spectrum import NEAR
from zols._functions.hessian import HessianFunction
from zols._functions.objective import Objective
from zols._problem.penalty import Penalty

# A variance that may be off by more than this share gets a warning.
_INEXACT = 1e-2
# With this many variables, each of several dense arrays takes 3 GB.
_MOST_VARIABLES = 20_000


def covariance(
    fun: Callable[..., Any],
    x: Any,
    jac: Any = None,
    prox: Any = None,
    *,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    hess: Any = None,
    hessp: Any = None,
) -> Array:
    """Give the covariance of the parameters x that minimize a negative log-likelihood.

    It is the inverse Hessian of the Lagrangian, on the directions that are free at x. The roots of
    its diagonal are the standard errors. After a penalty such as `zols.prox.L1` has selected
    variables, they ignore that selection, and so are too small.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the negative log-likelihood: the sum over the observations, not
        their mean. A loss from `zols.losses` brings its number of rows and its dispersion.
    x : array_like or dict
        The minimum, such as ``result.x``, in any real form that `zols.minimize` takes as x0.
    jac, prox, args, bounds, constraints
        As they were for `zols.minimize`. With ``jac`` the cost is about 2n gradients, and without
        it about n² values.
    hess, hessp : callable, optional
        The Hessian of ``fun``, or its product with a vector, in SciPy's forms. It is taken on
        trust, so it may be the expected information, or Gauss and Newton's matrix.

    Returns
    -------
    ndarray
        Of shape (n, n), over the flattened x. An entry that a bound or a kink holds has zeros. One
        that the data do not identify has an infinite variance, and NaN for its covariances.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If some entries are not identified, if x is not a minimum, if ``jac`` contradicts ``fun``,
        or if a variance may be off by over 1%.

    Examples
    --------
    >>> import numpy as np, zols
    >>> counts = np.array([3, 5, 4, 4])
    >>> zols.covariance(lambda rate: np.sum(rate - counts * np.log(rate)), [4.0]).round(4)
    array([[1.]])
    """
    others = {"bounds": bounds, "constraints": constraints, "hess": hess, "hessp": hessp}
    call = read_fit(fun, x, jac, prox, args=args, **others)
    with call.bridge.explaining():
        smooth, inverse = quietly(partial(measure, call.statement))
    for message in (*doubts(call, smooth, inverse), *_complaints(call, inverse)):
        warn(message)
    matrix, unknown = inverse.matrix, inverse.flat | inverse.falling
    matrix[unknown] = matrix[:, unknown] = np.nan
    infinite = np.flatnonzero(inverse.flat & ~inverse.falling)
    matrix[infinite, infinite] = np.inf
    return matrix


def measure(statement: Statement) -> tuple[SmoothPart, Inverse]:
    """Invert the Hessian at the start of a statement."""
    budget, terms = Budget(), statement.terms
    f = statement.objective(budget)
    try:
        smooth, h = _smooth_part(statement, f), Penalty(terms.exact, statement.space, budget)
        return smooth, invert(smooth, h, terms.parts, statement.constraints)
    finally:
        f.close()


def read_fit(fun: Any, x: Any, jac: Any, prox: Any, **others: Any) -> Call:
    """Read the arguments of a fit that has ended at x."""
    if not callable(fun):
        raise TypeError("fun must be callable: a negative log-likelihood, or a loss")
    if isinstance(x, OptimizeResult):
        raise TypeError("x must be the point, not the result: pass result.x")
    try:
        call = read(fun, x, jac, listed(prox), "zo-agd", {}, **others)
    except (TypeError, ValueError) as error:
        error.args = tuple(
            re.sub(r"\bx0\b", "x", a) if isinstance(a, str) else a for a in error.args
        )
        raise
    space, given = call.statement.space, np.asarray(call.bridge.x0)
    if space.complex:
        raise TypeError("x must be real: pass its real and imaginary parts as separate entries")
    require_room(space.size, "x")
    outside = ~np.isclose(space.flatten(given), space.start, rtol=space.eps**0.5, atol=space.eps)
    if outside.any():
        raise ValueError(f"x is not a minimum: {_names(call, outside)} must lie within the bounds")
    return call


def require_room(n: int, name: str) -> None:
    """Refuse more variables than a dense covariance can have."""
    if n > _MOST_VARIABLES:
        raise ValueError(
            f"{name} has {n:,} entries, but a covariance is limited to {_MOST_VARIABLES:,}: it is "
            f"dense, and takes several arrays of {8 * n * n / 1e9:,.0f} GB. Write the function in "
            "the entries that are free, such as those which a penalty has not set to zero."
        )


def _smooth_part(statement: Statement, f: Objective) -> SmoothPart:
    """A strategy or a scheme as ``hess`` asks for an estimate, which is made anyway."""
    given, model = statement.smooth.hessian, statement.smooth.model
    hessian = HessianFunction(given, f.space, f.budget) if given and given.stated else None
    if model:
        return LossPart(f, hessian, model)
    return SmoothPart(f, hessian) if hessian else MeasuredPart(f)


def doubts(call: Call, smooth: SmoothPart, inverse: Inverse) -> Iterator[str]:
    """Give the warnings about how well the curvature was measured."""
    if smooth.contradicted:
        names = _names(call, np.isin(np.arange(inverse.flat.size), smooth.contradicted))
        yield f"jac does not match fun along {names}, so the covariance is wrong. Check jac."
    if inverse.error > _INEXACT:
        yield (
            f"A variance may be off by {inverse.error:.0%}, since fun is noisy or not smooth. "
            "Supply jac or hess, or compute in float64."
        )


def _complaints(call: Call, inverse: Inverse) -> Iterator[str]:
    if reasons := "; ".join(_against_a_minimum(call, inverse)):
        yield (
            f"x is not a minimum: {reasons}. With no minimum, the covariance means little. Pass "
            "the x of a successful fit, with the same prox, bounds and constraints."
        )
    if inverse.flat.any():
        advice = "Look for redundant or unused parameters, and fix or drop them."
        if (model := call.statement.smooth.model) and model.design().layout.classes:
            advice = "Only differences between classes count: fix one class at zero by bounds."
        yield (
            f"The data do not identify {_names(call, inverse.flat)}: no curvature can be found "
            "along some direction in these. An entry that is not identified has an infinite "
            f"variance. {advice}"
        )
    if np.isnan(inverse.matrix).any():
        yield "The loss has too few rows to estimate its dispersion, so the covariance is NaN."


def _against_a_minimum(call: Call, inverse: Inverse) -> Iterator[str]:
    if inverse.infeasibility > NEAR:
        yield f"it lies {inverse.infeasibility:.2g} standard errors outside the constraints"
    if inverse.distance > 0:
        yield f"the objective still falls, over {inverse.distance:.2g} standard errors"
    if inverse.falling.any():
        yield f"the objective curves down along {_names(call, inverse.falling)}, which get NaN"


def _names(call: Call, marked: Array) -> str:
    return listing([call.bridge.name(i) for i in np.flatnonzero(marked).tolist()])
