"""How far F still falls from a point, under a tight local solver that owes zols nothing."""

import warnings
from contextlib import suppress
from importlib.metadata import version

import numpy as np
from scipy import optimize

from benchmarks.harness.cache import cached
from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit, complex_step

# The first step is about this share of x, so that it does not jump to another basin.
_FIRST_STEP = 1e-3
# A slope is level if, to first order, the first step changes F by less than this share of it.
_LEVEL = 1e-15
_VALUES = 500


def descend(fit: Fit, x: Array) -> float:
    """Return the lowest F that a descent from x finds."""
    if fit.convex and fit.minimum is not None:
        return fit.minimum
    key = repr((fit.fingerprint, x.tolist(), version("scipy")))
    return cached(key, __file__, lambda: _descend(fit, x))


def _descend(fit: Fit, x: Array) -> float:
    """Descend in units of each variable's size, then in equal units, as a size may be near 0."""
    solve = _lbfgsb if fit.residuals is None else _least_squares
    for relative in (True, False):
        units = _FIRST_STEP * np.where(relative & (x != 0), np.abs(x), 1.0)
        # least_squares refuses a point at which the residuals or their Jacobian overflow.
        with (
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
            suppress(ValueError),
        ):
            found = np.clip(x + units * solve(fit, x, units), *fit.limits)
            if fit.fun(found) < fit.fun(x):
                x = found
    return fit.total(x)


def _least_squares(fit: Fit, x: Array, units: Array) -> Array:
    size = np.sqrt(fit.fun(x)) or 1.0

    def scaled(z: Array) -> Array:
        assert fit.residuals is not None
        return fit.residuals(x + units * z) / size

    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), _LEVEL)
    return optimize.least_squares(
        scaled, np.zeros_like(x), lambda z: complex_step(scaled, z), max_nfev=_VALUES, **tolerances
    ).x


def _lbfgsb(fit: Fit, x: Array, units: Array) -> Array:
    (lower, upper), jac = fit.limits, fit.jac

    def point(z: Array) -> Array:
        return np.clip(x + units * z, lower, upper)

    return optimize.minimize(
        lambda z: fit.fun(point(z)),
        np.zeros_like(x),
        jac="3-point" if jac is None else lambda z: units * jac(point(z)),
        method="L-BFGS-B",
        bounds=optimize.Bounds((lower - x) / units, (upper - x) / units),
        options={"ftol": 0.0, "gtol": _LEVEL * abs(fit.fun(x)), "maxfun": _VALUES, "maxls": 50},
    ).x
