"""The public entry points: they check the arguments, and put a run together."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from zols._api.request import Request
from zols._api.solve import solve
from zols._base.options import parse_options
from zols._engines.methods import ENGINES
from zols._problem.functions import undo_memoization
from zols._problem.space import Space


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = None,
    prox: Any = None,
    method: Any = "zo-agd",
    *,
    args: Any = (),
    bounds: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    constraints: Any = (),
    **keywords: Any,
) -> OptimizeResult:
    """Minimize ``f(x) + h(x)``, with f smooth and h given by its proximal operator.

    No Lipschitz constant is needed. The function is also a custom method for SciPy:
    ``scipy.optimize.minimize(fun, x0, jac=jac, method=zols.minimize, options={"prox": h})``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns f(x). A loss from `zols.losses` brings its own gradient.
    x0 : array_like
        The start. Its shape is kept, and so is a float32 or complex type.
    jac : callable, True, '2-point', '3-point' or 'cs', optional
        ``jac(x, *args)`` returns the gradient of f; True means that ``fun`` returns the pair
        (value, gradient). Without it, f is differenced.
    prox : operator or callable, optional
        An operator from `zols.prox`, an object with ``.prox(v, step)``, or a callable
        ``prox(v, step)``.
    method : {'zo-agd', 'zo-gd', 'zo-lbfgs'}
        Accelerated steps, plain steps that always lower F, or quasi-Newton steps.
    args : tuple
        Further arguments of ``fun`` and ``jac``.
    bounds : scipy.optimize.Bounds or sequence of (min, max), optional
        ``fun`` and ``jac`` are never called outside them.
    tol : float, optional
        The default of the option ``gtol``.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` is called after each iteration.
        The result holds ``x``, ``fun``, ``nit`` and ``step``. `StopIteration` ends the run.
    options : dict, optional
        Any of the options below, which can also be given as keywords.
    hess, hessp, constraints
        For SciPy's sake. The first two are ignored, and ``constraints`` must be empty.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` is a prox point, ``fun`` is f + h there, ``penalty`` is h (None if unknown), ``jac``
        the gradient of f, and ``optimality`` the max-norm of a subgradient of f + h. ``status``
        is 0 (converged), 1 (budget), 2 (no further progress), 3 (non-finite value), 4
        (unbounded) or 99 (callback). It also has ``success``, ``message``, ``nit``, ``nfev``,
        ``njev``, ``nprox`` and ``step``.

    Other Parameters
    ----------------
    gtol : float
        Stop when ``optimality <= gtol``. The default test is relative, and free of units.
    maxiter, maxfun, maxtime : float
        Budgets of iterations (50,000), values of ``fun``, and seconds.
    disp, history : bool
        Show progress; record each iteration in ``result.history``.
    ftol, maxcor, maxls, eps, finite_diff_rel_step, workers, iprint
        As for L-BFGS-B. ``ftol`` is off unless given.
    finite_diff : {'2-point', '3-point', 'cs'}
        The differencing scheme, for calls through SciPy.
    variant : {'default', 'paper'}
        'paper' runs Algorithm 1 or 2 as printed.
    step0, shrink, growth, restart, rho, alpha
        The first trial step, the backtracking factor, the largest growth of the step, whether
        to restart the momentum, and the constants of the generalised rules.

    Examples
    --------
    >>> import numpy as np, zols
    >>> c = np.array([3.0, -0.5])
    >>> res = zols.minimize(lambda x: ((x - c) ** 2).sum() / 2, [0, 0], lambda x: x - c,
    ...                     prox=zols.prox.L1(1.0))
    >>> res.success, res.x.round(6).tolist()
    (True, [2.0, 0.0])
    """
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {options!r}")
    given = {"tol": tol, **keywords, **(options or {})}
    if (inner := given.pop("prox", None)) is not None:
        if prox is not None:
            raise ValueError("prox is given twice: as an argument and in options")
        prox = inner
    name = method_name(given.pop("method", method))
    fun, jac = undo_memoization(fun, jac)
    space, checked = Space(x0, bounds), parse_options(given, name)
    return solve(Request(fun, jac, args, space, prox, name, checked, constraints, callback))


def method_name(method: Any) -> str:
    """Give the name of a method, from any form that ``method=`` takes."""
    if method is None or method is minimize:
        return "zo-agd"
    name = method.lower() if isinstance(method, str) else getattr(method, "method", None)
    if name not in ENGINES:
        raise ValueError(f"method must be one of {', '.join(map(repr, ENGINES))}, not {method!r}")
    return name


def _with_method(name: str) -> Callable[..., OptimizeResult]:
    def solver(
        fun: Callable[..., Any], x0: ArrayLike, jac: Any = None, prox: Any = None, **keywords: Any
    ) -> OptimizeResult:
        return minimize(fun, x0, jac, prox, name, **keywords)

    solver.__name__ = solver.__qualname__ = name.replace("-", "_")
    solver.__doc__ = f"Call `zols.minimize` with ``method={name!r}``: a custom method for SciPy."
    solver.__dict__["method"] = name
    return solver


zo_agd = _with_method("zo-agd")
zo_gd = _with_method("zo-gd")
zo_lbfgs = _with_method("zo-lbfgs")
