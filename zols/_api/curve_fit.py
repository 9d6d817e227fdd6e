"""SciPy's ``curve_fit``, with penalties and constraints."""

import inspect
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import OptimizeResult

from zols._api.bridge.entry import LIBRARIES
from zols._api.covariance import require_room
from zols._api.fit import Fit
from zols._api.reading.data import read_data
from zols._api.reading.residuals import Squares, read_sides
from zols._base.checks import brief, check_choice, listing, scalar
from zols._base.status import Ending
from zols._base.types import Array
from zols._base.user import warn
from zols._base.vectors import some
from zols._covariance.squares import FitInverse, invert_squares

# The keywords of `zols.least_squares` that `Fit` takes as they are.
_PASSED_ON = {"ftol", "xtol", "gtol", "x_scale", "tr_solver", "tr_options", "max_nfev", "maxtime"}
_PASSED_ON |= {"verbose", "callback", "workers"}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    prox: Any = None,
    constraints: Any = (),
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to ``ydata`` by least squares, and give the covariance too.

    It takes the arguments of `scipy.optimize.curve_fit`. Neither the data nor the parameters need
    scaling, and the fit that it returns has been verified to be a local minimum.

    Parameters
    ----------
    f : callable
        The model ``f(xdata, a, b, ...)``. Its values may be complex.
    xdata : array_like or object
        A list, a tuple or an array becomes an array of floats, with a row for each predictor if
        there are several. Anything else, such as a data frame, is passed to ``f`` as it is.
    ydata : array_like
        The observations, real or complex.
    p0 : array_like, optional
        The start. By default it is 1 for each parameter in the signature of ``f``, or a point
        within the bounds.
    sigma : float or array_like, optional
        The standard error of all of ``ydata``, that of each entry, or their covariance matrix.
    absolute_sigma : bool
        Whether ``sigma`` gives the true errors. Otherwise it gives only their proportions, and
        their size is estimated from the residuals.
    check_finite : bool, optional
        Whether to refuse data that are not finite. By default it does so without a ``nan_policy``.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is a number or a vector. Equal bounds fix a parameter.
    method : {'lm', 'trf', 'dogbox'}, optional
        It changes no step. Only ``gtol`` is read by it: without one, as MINPACK's cosine.
    jac : callable, '2-point', '3-point', 'cs', 'torch' or 'jax', optional
        ``jac(xdata, *params)`` returns the model's Jacobian, with a column for each parameter. With
        'torch' or 'jax', ``f`` gets that library's arrays.
    full_output : bool
        Whether to return ``infodict``, ``mesg`` and ``ier`` too.
    nan_policy : {None, 'raise', 'omit'}
        'omit' leaves out the points at which ``xdata`` or ``ydata`` is NaN.
    prox, constraints
        As for `zols.minimize`, on the vector of the parameters. The penalty is added to half the
        sum of the squared, weighted residuals.
    **kwargs
        The other keywords of `zols.least_squares`, such as ``loss``; and those of SciPy's
        ``leastsq``, such as ``maxfev``.

    Returns
    -------
    popt : ndarray
        The parameters.
    pcov : ndarray
        Their covariance, from the inverse of ``J.T @ J`` on the directions that the bounds, the
        constraints and the penalty leave free. A parameter that those hold has zeros. One that the
        data do not determine has infinities.
    infodict, mesg, ier
        Only with ``full_output``: a dict with ``nfev`` and the residuals ``fvec``; the message; and
        1 or 2 for a verified minimum, or 5 for a fit that has ended at a kink of ``f``.

    Raises
    ------
    RuntimeError
        If no minimum was found. Its ``.result`` is that of `zols.least_squares`, with the best x.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If a variance is infinite, if a bound holds a parameter, or if the fit ends at a kink.

    Examples
    --------
    >>> import numpy as np, zols
    >>> popt, pcov = zols.curve_fit(lambda t, a, b: a + b * t, [0, 1, 2, 3], [1, 3, 4, 8])
    >>> popt.round(6).tolist(), np.sqrt(np.diag(pcov)).round(3).tolist()
    ([0.7, 2.2], [0.794, 0.424])
    """
    if not callable(f):
        raise TypeError(f"f must be callable, not {brief(f)}")
    check_choice("method", method, (None, "lm", "trf", "dogbox"))
    p0 = _default_start(f, bounds) if p0 is None else p0
    p0 = np.ravel(p0) if np.ndim(p0) > 1 else p0
    xdata, data = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    if isinstance(jac, str) and jac in LIBRARIES and isinstance(xdata, np.ndarray):
        xdata = LIBRARIES[jac]().write(xdata.copy(), None)
    by_columns = kwargs.pop("col_deriv", False)
    given, settings = _read_keywords(kwargs)
    if callable(jac):
        jac = partial(_transposed if by_columns else _called, jac, xdata)
    squares = Squares(**settings, data=data, name="f")
    model, jac = partial(_called, f, xdata), "2-point" if jac is None else jac
    given["method"] = method or "lm"
    fit = Fit(model, p0, jac, bounds, squares, prox=prox, constraints=constraints, **given)
    require_room(fit.call.statement.space.size, "p0")
    result = fit.solve()
    if result.message == Ending.KINK.message:
        warn("The fit has ended at a kink of f, so neither popt nor pcov could be verified.")
    elif not result.success:
        error = RuntimeError(
            f"Optimal parameters not found: {_renamed(result.message, f, result.x)}"
        )
        vars(error)["result"] = result
        raise error
    pcov = _covariance(fit, result, absolute_sigma, f)
    if not full_output:
        return result.x, pcov
    return (
        result.x,
        pcov,
        _information(result),
        result.message,
        result.status if result.success else 5,
    )


def _called(function: Callable[..., Any], xdata: Any, params: Any) -> Any:
    return function(xdata, *params)


def _transposed(jac: Callable[..., Any], xdata: Any, params: Any) -> Array:
    return np.transpose(jac(xdata, *params))


def _signature(f: Callable[..., Any]) -> tuple[list[str], str]:
    """Give the names of the parameters after the first, and that of any further ones."""
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return [], "p"
    named = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return named[1:], next(
        (each.name for each in parameters if each.kind == each.VAR_POSITIONAL), "p"
    )


def _names(f: Callable[..., Any], n: int) -> list[str]:
    named, rest = _signature(f)
    return named[:n] + [f"{rest}[{i}]" for i in range(n - len(named))]


def _renamed(message: str, f: Callable[..., Any], x: Array) -> str:
    """Put the model's names into a message about entries of x."""
    for i, name in enumerate(_names(f, x.size)):
        message = message.replace(f" x[{i}] ", f" {name} ")
    return message


def _default_start(f: Callable[..., Any], bounds: Any) -> Array:
    """Give SciPy's: ones, or the middle of two bounds, or 1 from a single one."""
    if not (n := len(_signature(f)[0])):
        raise ValueError("Unable to determine number of fit parameters from f: pass p0.")
    lower, upper = read_sides(bounds, n)
    with np.errstate(invalid="ignore"):
        choices = [(lower + upper) / 2, lower + 1, upper - 1]
    return np.select([np.isfinite(each) for each in choices], choices, 1.0)


def _read_keywords(kwargs: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the keywords of the fit, and those of its residuals. Some are in MINPACK's terms."""
    if "args" in kwargs or kwargs.get("kwargs"):
        name = "args" if "args" in kwargs else "kwargs"
        raise ValueError(f"{name!r} is not a supported keyword argument: bind it to f by a lambda.")
    given = {name: each for name, each in kwargs.items() if name != "kwargs"}
    own = {name: given.pop(name) for name in Squares._fields[:4] if name in given}
    # MINPACK reads 0 as its default.
    if maxfev := given.pop("maxfev", None):
        given.setdefault("max_nfev", scalar(maxfev, "maxfev"))
    if epsfcn := given.pop("epsfcn", None):
        own.setdefault("diff_step", scalar(epsfcn, "epsfcn") ** 0.5)
    # These steer its steps, and say nothing of the answer.
    for name in "factor", "diag":
        given.pop(name, None)
    if unknown := sorted(given.keys() - _PASSED_ON):
        raise TypeError(f"curve_fit() got an unexpected keyword argument {unknown[0]!r}")
    return given, own


def _covariance(fit: Fit, result: OptimizeResult, absolute: bool, f: Callable[..., Any]) -> Array:
    statement = fit.call.statement
    terms = statement.terms.exact, statement.terms.parts, statement.constraints
    inverse: FitInverse = fit.finish(partial(invert_squares, fit.f, fit.point, *terms))
    pcov, unknown = inverse.root @ inverse.root.T, inverse.undetermined
    free = unknown | (pcov.diagonal() > 0)
    if not absolute and inverse.spare > 0:
        pcov *= 2 * result.cost / inverse.spare
    too_few = free & ~unknown & (not absolute and inverse.spare <= 0)
    lower, upper = statement.space.limits
    held = ~free & (result.active_mask != 0) & (lower < upper)
    for marked, message in zip((unknown, too_few, held), _WARNINGS, strict=True):
        if some(marked):
            warn(message.format(listing(list(compress(_names(f, marked.size), marked)))))
    pcov[np.outer(unknown | too_few, free) | np.outer(free, unknown | too_few)] = np.inf
    return pcov


_WARNINGS = (
    "Covariance of the parameters could not be estimated: the data do not determine {}. Their "
    "variances are infinite. Look for parameters that make up for each other or have no effect, "
    "and fix some by equal bounds; or add data.",
    "Covariance of the parameters could not be estimated: there are too few points to tell the "
    "errors of ydata, so the variances of {} are infinite. Pass sigma with absolute_sigma=True.",
    "A bound holds {} at the end of the fit. The zero variance of such a parameter is no "
    "precision, and the others' variances take it as fixed.",
)


def _information(result: OptimizeResult) -> dict[str, Any]:
    """Give SciPy's ``infodict``, with MINPACK's pivoted QR factors of a dense Jacobian."""
    known = {"nfev": result.nfev, "njev": result.njev, "fvec": result.fun}
    if not isinstance(result.jac, np.ndarray):
        return known
    Q, R, pivots = linalg.qr(result.jac, mode="economic", pivoting=True, check_finite=False)
    fjac = np.zeros_like(result.jac.T)
    fjac[:, : len(R)] = R.T
    return known | {"fjac": fjac, "ipvt": pivots, "qtf": result.fun @ Q.conj()}
