"""One fit of residuals: from the arguments of SciPy's ``least_squares`` to its result."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse.linalg import LinearOperator

from zols._api.bridge.entry import LIBRARIES
from zols._api.callbacks import takes_result
from zols._api.reading.call import listed, read
from zols._api.reading.residuals import Squares, read_sides
from zols._api.solve import solve
from zols._base.checks import brief, check_choice, real_array, scalar
from zols._base.continuation import Continuation
from zols._base.options import SCHEMES
from zols._base.status import Ending
from zols._base.types import Array
from zols._base.user import quietly
from zols._base.vectors import some
from zols._derivatives.squares import Evaluation, SumOfSquares
from zols._functions.objective import Point

# SciPy's default tolerance. It would end some fits at two digits, so only a looser one counts.
_DEFAULT = 1e-8
# That of MINPACK is a little looser.
_LOOSEST_DEFAULT = 1.5e-8
# SciPy's status for each of ours that is a failure.
_FAILURES = {1: 0, 99: -2, 2: -3, 3: -4, 4: -5, 5: -6}
# The messages whose advice is in the terms of `zols.minimize`.
_MESSAGES = {
    Ending.MAXFUN.message: "The maximum number of function evaluations is exceeded. Raise max_nfev "
    "(for curve_fit, maxfev), or go on from x.",
    Ending.MAXITER.message: "Stopped at the limit of 50,000 iterations. Go on from x.",
    Ending.UNBOUNDED.message: "The cost falls for as long as the parameters grow, so it has no "
    "minimum that way. The data may not reach far enough to show them: add bounds or start nearer.",
    Ending.WRONG_GRADIENT.message: "jac does not match the slope of the residuals. Check it, or "
    "leave it out to have it differenced. With jac='cs', the residuals must be analytic in x.",
}
_OF_CONSTRAINTS = "constr_violation", "constr", "v", "multipliers", "constr_nfev", "constr_njev"


class Fit:
    """Checks the arguments. After `solve`, it has the objective and its point."""

    f: SumOfSquares
    point: Point

    def __init__(
        self,
        fun: Any,
        x0: Any,
        jac: Any,
        bounds: Any,
        squares: Squares,
        *,
        method: Any = "trf",
        x_scale: Any = None,
        tr_solver: Any = None,
        tr_options: Any = None,
        ftol: Any = _DEFAULT,
        xtol: Any = _DEFAULT,
        gtol: Any = _DEFAULT,
        max_nfev: Any = None,
        maxtime: Any = math.inf,
        verbose: Any = 0,
        args: Any = (),
        kwargs: Any = None,
        callback: Any = None,
        workers: Any = None,
        prox: Any = None,
        constraints: Any = (),
    ) -> None:
        if not callable(fun):
            raise TypeError(f"{squares.name} must be callable, not {brief(fun)}")
        if not (callable(jac) or (isinstance(jac, str) and jac in (*SCHEMES, *LIBRARIES))):
            raise ValueError(
                f"jac must be callable or one of {(*SCHEMES, *LIBRARIES)}, not {brief(jac)}"
            )
        x0, self._sides = _start(x0, bounds, "p0" if squares.data else "x0")
        _check_steering(method, x_scale, tr_solver, tr_options, x0.size)
        check_choice("verbose", verbose, (0, 1, 2))
        if max_nfev is not None and not scalar(max_nfev, "max_nfev") >= 1:
            raise ValueError(f"max_nfev must be None or at least 1, not {max_nfev!r}")
        given = {"maxfun": max_nfev, "maxtime": maxtime, "workers": workers, "disp": verbose == 2}
        for name, value in ("ftol", ftol), ("xtol", xtol), ("gtol", gtol):
            if value is not None and scalar(value, name) > _LOOSEST_DEFAULT:
                given[name] = value
        if method == "lm" and "gtol" in given:
            # MINPACK's is a cosine, whose square is the share of the cost that a column can remove.
            given["ftol"] = max(given.get("ftol", 0.0), given.pop("gtol") ** 2)
        if kwargs:
            fun, jac = (partial(each, **kwargs) if callable(each) else each for each in (fun, jac))
        self._gtol = (gtol or 0.0) if method != "lm" else 0.0
        self._verbose, self._shared = verbose, Continuation()
        self.call = read(
            fun,
            x0,
            jac,
            listed(prox),
            "zo-agd",
            given,
            args=tuple(args),
            bounds=Bounds(*self._sides) if some(np.isfinite(self._sides)) else None,
            constraints=constraints,
            callback=self._watcher(callback) if callable(callback) else callback,
            squares=squares,
        )

    def solve(self) -> OptimizeResult:
        """Give SciPy's result."""
        with self.call.bridge.explaining():
            found = solve(self.call.statement, self._shared)
            self.f, self.point = self._shared.objective, Point(np.array(found.x, float))
            known = self.finish(partial(self.f.evaluation, self.point))
        x, (lower, upper), budget = self.point.x, self._sides, self.f.budget
        status = _FAILURES.get(found.status, 1 if found.optimality <= self._gtol else 2)
        result = OptimizeResult(
            x=x.copy(),
            cost=known.cost,
            penalty=found.penalty,
            fun=self._residuals(known),
            jac=self._jacobian(known),
            grad=quietly(lambda: known.J.T.dot(known.force)),
            optimality=found.optimality,
            active_mask=np.where(x <= lower, -1, 1 * (x >= upper)),
            nfev=budget.nfev,
            njev=budget.njev,
            nit=budget.nit,
            status=status,
            success=status > 0,
            message=_MESSAGES.get(found.message, found.message),
            **{name: found[name] for name in _OF_CONSTRAINTS if name in found},
        )
        if self._verbose == 1:
            print(result.message)
            print(
                f"Function evaluations {result.nfev}, final cost {result.cost:.4e}, first-order "
                f"optimality {result.optimality:.2e}."
            )
        return result

    def finish(self, work: Callable[[], Any]) -> Any:
        """Do what completes a result, though the budget may have run out."""
        self.f.budget.lift()
        try:
            return quietly(work)
        finally:
            self.f.close()

    def _residuals(self, known: Evaluation) -> Array:
        return known.r.view(complex if self._shared.objective.function.complex else float).copy()

    def _jacobian(self, known: Evaluation) -> Any:
        J = known.weighted
        if not self.f.function.complex:
            return J
        if isinstance(J, LinearOperator):
            return self.call.statement.smooth.jac(
                self.point.x.copy(), *self.call.statement.smooth.args
            )
        return J[::2] + 1j * J[1::2]

    def _watcher(self, callback: Callable[..., Any]) -> Callable[..., None]:
        """Give a callback of `zols.minimize` that shows one of SciPy's the fit."""
        whole = takes_result(callback)

        def watch(intermediate_result: OptimizeResult) -> None:
            state, x = intermediate_result, np.array(intermediate_result.x, float)
            if whole:
                known = quietly(partial(self._shared.objective.at, x))
                fields = {"cost": known.cost, "nit": state.nit, "nfev": state.nfev}
                shown = OptimizeResult(x=x, fun=self._residuals(known), **fields)
            if (callback(intermediate_result=shown) if whole else callback(x)) is True:
                raise StopIteration

        return watch


def _start(x0: Any, bounds: Any, name: str) -> tuple[Array, tuple[Array, Array]]:
    """Check the start and the bounds, as SciPy does; but equal bounds are allowed."""
    x0 = x0.detach().cpu().numpy() if hasattr(x0, "detach") else x0
    if np.iscomplexobj(x0):
        raise ValueError(f"{name} must be real: pass real and imaginary parts as separate entries")
    start = np.atleast_1d(real_array(x0, name))
    if start.ndim > 1 or not start.size:
        raise ValueError(f"{name} must be a number or a vector, but has shape {start.shape}")
    lower, upper = read_sides(bounds, start.size)
    if some(crossed := lower > upper):
        i = crossed.argmax()
        raise ValueError(
            f"In bounds, the lower bound {lower[i]} of entry {i} exceeds the upper one"
        )
    # A parameter that equal bounds fix starts there.
    if some(outside := ((start < lower) | (start > upper)) & (lower < upper)):
        i = outside.argmax()
        raise ValueError(
            f"Initial guess is outside of provided bounds: {name}[{i}] = {start[i]} is not within "
            f"({lower[i]}, {upper[i]}). bounds is (all lower bounds, all upper bounds)."
        )
    return start, (lower, upper)


def _check_steering(method: Any, x_scale: Any, tr_solver: Any, tr_options: Any, n: int) -> None:
    check_choice("method", method, ("trf", "dogbox", "lm"))
    check_choice("tr_solver", tr_solver, (None, "exact", "lsmr"))
    if not isinstance(tr_options, Mapping | None):
        raise TypeError(f"tr_options must be a dict, not {brief(tr_options)}")
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return
    try:
        scale = real_array(x_scale, "x_scale")
    except (TypeError, ValueError):
        scale = np.zeros(())
    if scale.shape not in ((), (n,)) or not (scale > 0).all():
        raise ValueError(f"x_scale must be 'jac', or one positive number or {n} of them")
