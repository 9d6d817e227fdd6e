"""Run a solver until it stops by itself, and note where."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import zols
from benchmarks.harness.cache import cached
from benchmarks.harness.solvers import VARIANTS
from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit

PEER, TIGHT, REFERENCE = "L-BFGS-B", "L-BFGS-B-tight", "SLSQP"
SCIPY: dict[str, tuple[str, dict[str, Any]]] = {
    PEER: ("L-BFGS-B", {}),
    "BFGS": ("BFGS", {}),
    TIGHT: ("L-BFGS-B", {"ftol": 0.0, "gtol": 0.0}),
    REFERENCE: ("SLSQP", {"maxiter": 500, "ftol": 1e-15}),
}


class Stop(NamedTuple):
    """F at the returned point, the calls, how many fell outside the bounds, and the claim made."""

    value: float
    calls: int
    outside: int
    success: bool
    status: int
    x: list[float]


def takes(solver: str, fit: Fit) -> bool:
    """Tell whether the solver can be given this problem as it stands."""
    return solver not in SCIPY or (fit.prox is None and (solver != "BFGS" or fit.bounds is None))


def stop(solver: str, fit: Fit, maxfun: int | None = None) -> Stop:
    """Run a variant of zols, or fetch the cached run of one of SciPy's solvers.

    ``maxfun`` goes to the solvers that have such an option.
    """
    if solver not in SCIPY:
        ours = partial(zols.minimize, prox=fit.given_prox, maxfun=maxfun, **VARIANTS[solver])
        if fit.built_in is None:
            return _run(ours, fit)
        # A wrapper would hide the loss from zols, so the counts are its own.
        result = ours(x0=fit.x0, **fit.built_in)
        return stop_at(fit, result, result.nfev + result.njev, 0)
    method, options = SCIPY[solver]
    if maxfun and method == "L-BFGS-B":
        options = options | {"maxfun": maxfun}
    minimize = partial(optimize.minimize, method=method, options=options)
    key = repr((fit.fingerprint, method, options, version("scipy")))
    return Stop(*cached(key, __file__, lambda: _run(minimize, fit)))


def _run(minimize: Callable[..., Any], fit: Fit) -> Stop:
    lower, upper = fit.limits
    outside = []

    def counted(function: Callable[[Array], Any], x: Array) -> Any:
        outside.append(bool((x < lower).any() or (x > upper).any()))
        return function(x)

    jac = fit.jac and partial(counted, fit.jac)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = minimize(partial(counted, fit.fun), fit.x0.copy(), jac=jac, bounds=fit.bounds)
        return stop_at(fit, result, len(outside), sum(outside))


def stop_at(fit: Fit, result: optimize.OptimizeResult, calls: int, outside: int) -> Stop:
    """Note where a result lies, with F computed anew."""
    x = np.clip(result.x, *fit.limits)
    value = fit.total(x) if np.isfinite(x).all() else np.inf
    value = value if np.isfinite(value) else np.inf
    return Stop(value, calls, outside, bool(result.success), int(result.status), x.tolist())
