"""SciPy's ``least_squares``, with penalties and constraints."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.fit import Fit
from zols._api.reading.residuals import Squares


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    prox: Any = None,
    constraints: Any = (),
    maxtime: float = math.inf,
) -> OptimizeResult:
    """Minimize half a sum of squared residuals, plus a penalty, under bounds and constraints.

    It takes the arguments of `scipy.optimize.least_squares`, and gives its fields. The parameters
    need no scaling, and ``success`` means that optimality was verified at x.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the residuals as a vector, real or complex.
    x0 : array_like
        The start: a number or a real vector, within the bounds.
    jac : callable, '2-point', '3-point', 'cs', 'torch' or 'jax'
        A callable returns the Jacobian, with a row for each residual: dense, sparse or a
        `LinearOperator`. With 'torch' or 'jax', ``fun`` gets that library's array.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is a number or a vector. Equal bounds fix a parameter. ``fun`` is never called
        outside them.
    ftol, xtol, gtol : float or None
        One above 1.5e-8 lets the run end once the minimum is measured to lie within that share of
        the cost, or of x; or once ``optimality`` is below it. Otherwise the run goes on to the
        last digits of the cost. With 'lm', ``gtol`` is MINPACK's cosine, and so free of units.
    loss : {'linear', 'soft_l1', 'huber', 'cauchy', 'arctan'} or callable
        The cost is ``f_scale**2 * sum(loss((r / f_scale)**2)) / 2``. A callable returns three rows:
        its values and its first two derivatives. Each part of a complex residual counts alone.
    f_scale : float
        The size of a residual from which a robust loss takes it for an outlier.
    diff_step : float or array_like, optional
        The relative step of differences, until the run fits its own.
    jac_sparsity : array_like or sparse matrix, optional
        Where the Jacobian has entries. Columns that share no row are differenced together.
    max_nfev : int, optional
        A limit on ``nfev``. By default the only limit is 50,000 iterations.
    verbose : {0, 1, 2}
        1 prints how the run ended, and 2 its progress too.
    args, kwargs
        Further arguments of ``fun`` and ``jac``.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` is called after each iteration. The
        result holds ``x``, ``fun``, ``cost``, ``nit`` and ``nfev``. `StopIteration` ends the run,
        as does returning True.
    workers : int or map-like callable, optional
        Evaluates the differences in parallel.
    method, x_scale, tr_solver, tr_options
        These steer SciPy's own steps. They are checked, and change nothing.
    prox, constraints, maxtime
        As for `zols.minimize`. The penalty is added to the cost.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x``; ``cost`` without the penalty, and ``penalty``; the residuals ``fun``; their Jacobian
        ``jac``, reweighted under a robust loss; the cost's gradient ``grad``; ``optimality``;
        ``active_mask``; ``nfev``, without the values that differences take; ``njev``; ``nit``;
        ``success`` and ``message``. ``status`` is 1 (verified, and within ``gtol``), 2 (verified),
        0 (budget), -2 (callback), -3 (no further progress), -4 (non-finite value), -5 (no
        minimizer) or -6 (no feasible point found). Constraints add the fields that they add for
        `zols.minimize`.

    Examples
    --------
    >>> import numpy as np, zols
    >>> t = np.arange(5.0)
    >>> res = zols.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - 3 * 0.5**t, [1, 1])
    >>> res.success, res.x.round(6).tolist()
    (True, [3.0, 0.693147])
    """
    squares = Squares(loss, f_scale, jac_sparsity, diff_step)
    steering = {
        "method": method,
        "x_scale": x_scale,
        "tr_solver": tr_solver,
        "tr_options": tr_options,
    }
    limits = {"ftol": ftol, "xtol": xtol, "gtol": gtol, "max_nfev": max_nfev, "maxtime": maxtime}
    others = {"verbose": verbose, "args": args, "kwargs": kwargs, "callback": callback}
    others |= {"workers": workers, "prox": prox, "constraints": constraints}
    return Fit(fun, x0, jac, bounds, squares, **steering, **limits, **others).solve()
