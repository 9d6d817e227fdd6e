"""The public entry points: each reads its arguments, and solves what they state."""

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from zols._api.reading.call import gather, read
from zols._api.resume import solve_resumably


def minimize(
    fun: Callable[..., Any] | None,
    x0: Any,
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
    resume: Any = None,
    **keywords: Any,
) -> OptimizeResult:
    """Minimize ``f(x) + h(x)``, with f smooth and h given by its proximal operator.

    No Lipschitz constant is needed. The function is also a custom method for SciPy:
    ``scipy.optimize.minimize(fun, x0, jac=jac, method=zols.minimize, options={"prox": h})``.

    Parameters
    ----------
    fun : callable or None
        ``fun(x, *args)`` returns f(x). A loss from `zols.losses` brings its own gradient. None
        means f = 0.
    x0 : array_like or dict
        The start. Its shape is kept, and so is a float32 or complex type. A dict holds arrays,
        or further dicts, lists and tuples of them. With ``jac='torch'`` or ``'jax'`` it may be
        that library's array, or any such nest of them.
    jac : callable, True, 'torch', 'jax', '2-point', '3-point' or 'cs', optional
        ``jac(x, *args)`` returns the gradient of f, in the form of x; True means that ``fun``
        returns the pair (value, gradient). With 'torch' or 'jax', ``fun`` and the constraints
        get that library's arrays and are differentiated by it. Without it, f is differenced.
    prox : operator, callable, list or dict, optional
        An operator from `zols.prox`, an object with ``.prox(v, step)``, or a callable
        ``prox(v, step)``. A list is the sum of its terms. A dict gives one for some of the keys
        of x0.
    method : {'zo-agd', 'zo-gd', 'zo-lbfgs'}
        The default mixes accelerated and quasi-Newton steps, and keeps the accelerated method's
        O(1/k²) bound. 'zo-gd' takes plain steps that always lower F, and 'zo-lbfgs' takes
        quasi-Newton steps whatever they cost.
    args : tuple
        Further arguments of ``fun`` and ``jac``.
    bounds : scipy.optimize.Bounds, sequence of (min, max) or dict, optional
        ``fun`` and ``jac`` are never called outside them. A dict gives (min, max) for some of
        the keys of x0.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
        As for SciPy's SLSQP and trust-constr. They hold at the solution, not on the way to it.
    tol : float, optional
        The default of the option ``gtol``.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` is called after each iteration.
        The result holds ``x``, ``fun``, ``nit`` and ``step``. `StopIteration` ends the run, and
        so does a true value from trust-constr's form, ``callback(x, state)``.
    options : dict, optional
        Any of the options below, which can also be given as keywords.
    resume : scipy.optimize.OptimizeResult, optional
        An earlier result, also a pickled one, whose step, multipliers and curvature the run
        starts with. Its problem may have had other data. The run starts from x0, so pass
        ``resume.x`` as that. A `KeyboardInterrupt` carries such a result as its ``.result``.
    hess, hessp : optional
        ``hess(x, *args)`` returns the Hessian of f over the flattened x: dense, sparse or a
        `LinearOperator`. It may also be a `HessianUpdateStrategy`, or '2-point' to difference the
        gradient. ``hessp(x, p, *args)`` returns its product with p. They give Newton steps.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` is a prox point, ``fun`` is f + h there, ``penalty`` is h (None if unknown), ``jac``
        the gradient of f, and ``optimality`` the max-norm of a subgradient of f + h. ``x`` and
        ``jac`` have the form of x0. ``status`` is 0 (converged), 1 (budget), 2 (no further
        progress), 3 (non-finite value), 4 (unbounded), 5 (no feasible point found) or 99
        (callback). It also has ``success``, ``message``, ``nit``, ``nqn`` (the quasi-Newton steps
        among them), ``nfev``, ``njev``, ``nhev``, ``nprox`` and ``step``. Constraints add
        ``constr_violation``, ``v``, ``grad`` and ``lagrangian_grad`` as in trust-constr, and
        ``multipliers`` as in SLSQP. Without them or a prox, ``hess_inv`` is as in L-BFGS-B.

    Other Parameters
    ----------------
    gtol, ftol, xtol : float
        Allow the run to end once ``optimality <= gtol``, or once the minimum is measured to lie
        within ``ftol`` of F or ``xtol`` of x. The default test, which is free of units, holds too.
    maxiter, maxfun, maxtime : float
        Budgets of iterations (50,000), values of ``fun``, and seconds.
    disp, history : bool
        Show progress; record each iteration in ``result.history``.
    maxcor : int
        The number of quasi-Newton pairs kept. With 0, 'zo-agd' takes accelerated steps alone.
    maxfev, maxls, eps, finite_diff_rel_step, workers, iprint, norm, xrtol, return_all, verbose
        As for SciPy's methods. Those of their options that only steer their own steps are accepted.
    finite_diff : {'2-point', '3-point', 'cs'}
        The differencing scheme, for calls through SciPy.
    autodiff : {'torch', 'jax'}
        The library of ``fun``, for calls through SciPy, which passes on no such ``jac``.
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
    prox, name, given = gather(prox, method, {"tol": tol, **keywords}, options)
    resume = given.pop("resume", None) if resume is None else resume
    limits = {"bounds": bounds, "constraints": constraints}
    functions = {"args": args, "hess": hess, "hessp": hessp, "callback": callback}
    call = read(fun, x0, jac, prox, name, given, **limits, **functions)
    with call.bridge.explaining():
        return solve_resumably(call, resume)


def _with_method(name: str) -> Callable[..., OptimizeResult]:
    def solver(
        fun: Callable[..., Any] | None, x0: Any, jac: Any = None, prox: Any = None, **keywords: Any
    ) -> OptimizeResult:
        return minimize(fun, x0, jac, prox, name, **keywords)

    solver.__name__ = solver.__qualname__ = name.replace("-", "_")
    solver.__doc__ = f"Call `zols.minimize` with ``method={name!r}``: a custom method for SciPy."
    solver.__dict__["method"] = name
    return solver


# Each of these functions can itself be passed as ``method``.
minimize.__dict__["method"] = "zo-agd"
zo_agd = _with_method("zo-agd")
zo_gd = _with_method("zo-gd")
zo_lbfgs = _with_method("zo-lbfgs")
