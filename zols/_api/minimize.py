"""The public entry points: they check the arguments, and put a run together."""

from collections.abc import Callable, Mapping, Sized
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from zols._base.options import SCHEMES, Options, parse_options
from zols._base.user import quietly
from zols._driver.driver import Run
from zols._driver.observers import Observers
from zols._engines.agd import Accelerated
from zols._engines.engine import Engine
from zols._engines.gd import Descent
from zols._engines.hybrid import Hybrid
from zols._engines.lbfgs import QuasiNewton
from zols._problem.differences import Differences
from zols._problem.functions import Functions, undo_memoization
from zols._problem.objective import Objective
from zols._problem.problem import Penalty, Problem
from zols._problem.space import Space
from zols.losses._interface import as_model

ENGINES: dict[str, type[Engine]] = {
    "zo-agd": Hybrid,
    "zo-gd": Descent,
    "zo-lbfgs": QuasiNewton,
}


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
    if constraints is not None and not (isinstance(constraints, Sized) and not len(constraints)):
        raise ValueError(
            "constraints are not supported: give the feasible set as prox (see zols.prox) or bounds"
        )
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {options!r}")
    given = {"tol": tol, **keywords, **(options or {})}
    if (inner := given.pop("prox", None)) is not None:
        if prox is not None:
            raise ValueError("prox is given twice: as an argument and in options")
        prox = inner
    method = given.pop("method", method)
    engine = make_engine(fun, Space(x0, bounds), jac, prox, method, args, given)
    return solve(engine, callback)


def solve(engine: Engine, callback: Any) -> OptimizeResult:
    """Run an engine to its end."""
    observers = Observers(engine.problem, engine.options, callback)
    return quietly(lambda: Run(engine, observers).solve())


def make_engine(
    fun: Any, space: Space, jac: Any, prox: Any, method: Any, args: Any, given: dict[str, Any]
) -> Engine:
    """Check the arguments and put the problem together, without evaluating anything."""
    name = _method_name(method)
    options = parse_options(given, name)
    f = _make_objective(fun, jac, args, space, options)
    h = make_penalty(fun, prox, space)
    if options.alpha != 2 and not h.absent:
        raise ValueError("alpha other than 2 has no guarantee with a prox or bounds: leave it out")
    first_order = name == "zo-agd" and (options.paper or options.maxcor == 0)
    return (Accelerated if first_order else ENGINES[name])(Problem(f, h), options)


def make_penalty(fun: Any, prox: Any, space: Space) -> Penalty:
    """Give h on the whole of x; a loss keeps it off its intercept."""
    model = as_model(fun)
    return Penalty(model.penalty(prox, space) if model else prox, space)


def _make_objective(fun: Any, jac: Any, args: Any, space: Space, options: Options) -> Objective:
    """Choose how f and its gradient are evaluated."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    args = args if isinstance(args, tuple) else (args,)
    if model := as_model(fun):
        if args:
            raise ValueError("args cannot be passed to a loss, which holds its own data")
        return model.objective(space, options)
    fun, jac = undo_memoization(fun, jac)
    if callable(jac):
        return Functions(fun, jac, args, space, options)
    if isinstance(jac, str) and jac in SCHEMES:
        options.finite_diff = jac
    elif getattr(jac, "ndim", 0) or jac not in (None, True, False):
        raise ValueError(f"jac must be a callable, True, None or one of {SCHEMES}, not {jac!r}")
    elif jac:
        return Functions(fun, True, args, space, options)
    return Differences(fun, args, space, options)


def _method_name(method: Any) -> str:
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
