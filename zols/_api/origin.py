"""A loss with constraints or a sum of operators, solved on columns that are moved to zero.

The method for those knows nothing of losses. So the whole request is restated in terms of x',
which differs from x only in the intercept, and the result is stated back.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._api.constraints import listed
from zols._api.request import Request
from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._problem.variables import SubstitutedInverse, Variables
from zols.losses._interface import as_model
from zols.prox._interface import Term


def move_origin(request: Request) -> "MovedOrigin | None":
    """Restate a request if its columns lie far from zero, and the loss's own methods cannot."""
    model, options, space = as_model(request.fun), request.options, request.space
    # gtol is a test in the user's variables, and first-order runs keep their iterates.
    if model is None or options.gtol is not None or options.paper or options.maxcor == 0:
        return None
    design = model.design()
    if not (design.layout.intercept and design.explicit):
        return None
    request.objective(Budget())
    plain = request.prox is None or (Term(request.prox).whole and not request.split()[1])
    if plain and not listed(request.constraints):
        return None
    free = np.zeros(design.layout.shape[0], bool)
    free[-1] = all(np.isinf(side.reshape(free.size, -1)[-1]).all() for side in space.bounds or ())
    with np.errstate(all="ignore"):
        centring = design.centred(free)
    if centring.shift is None:
        return None
    variables = Variables(np.ones(space.size).reshape(free.size, -1), free.size - 1, centring.shift)
    return MovedOrigin(request, model.on(centring.design), variables)


class MovedOrigin:
    """``request`` is in terms of x', where ``x = variables.outward(x')``."""

    def __init__(self, given: Request, loss: Any, variables: Variables) -> None:
        self._given, self._variables, self._matrix = given, variables, variables.matrix()
        space = copy.copy(given.space)
        space.start = space.round(variables.inward(space.start))
        self.request = replace(
            given,
            fun=loss,
            space=space,
            constraints=[self._constraint(each) for each in listed(given.constraints)],
            callback=self._callback(given.callback) if callable(given.callback) else given.callback,
        )

    def result(self, result: OptimizeResult) -> OptimizeResult:
        """State a result in x, with the gradient that the user's own loss has there."""
        result.x, moved = self._outward(result.x), result.jac
        if np.isfinite(result.fun):
            result.jac = self._given.fun.grad(result.x).astype(moved.dtype)
            result.optimality += max_norm(result.jac - moved)
            result.njev += 1
        if inverse := result.get("hess_inv"):
            parts = inverse.matvec, inverse.n_corrs, slice(None), 0.0, self._variables
            result.hess_inv = SubstitutedInverse(*parts)
        return result

    def _outward(self, x: Array) -> Array:
        return self._variables.outward(x).astype(x.dtype, copy=False)

    def _callback(self, callback: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(callback)
        def moved(*args: Any, **named: Any) -> Any:
            for state in named.values():
                state.x = self._outward(state.x)
            return callback(*map(self._outward, args), **named)

        return moved

    def _constraint(self, given: Any) -> Any:
        """Restate what is well formed, and leave the rest for the usual errors."""
        if not isinstance(given, Mapping | LinearConstraint | NonlinearConstraint):
            return given
        new = dict(given) if isinstance(given, Mapping) else copy.copy(given)
        fields = new if isinstance(new, dict) else vars(new)
        if isinstance(given, LinearConstraint):
            fields["A"] = self._chain(given.A)
        if callable(fun := fields.get("fun")):
            fields["fun"] = lambda x, *args: fun(self._outward(x), *args)
            fields["finite_diff_jac_sparsity"] = None
        if callable(jac := fields.get("jac")):
            fields["jac"] = lambda x, *args: self._chain(jac(self._outward(x), *args))
        return new

    def _chain(self, jacobian: Any) -> Any:
        """Give a derivative by x' from that by x."""
        matrix, size = self._matrix, self._given.space.size
        if isinstance(jacobian, LinearOperator):
            matrix = aslinearoperator(matrix)
        elif not sparse.issparse(jacobian):
            rows = np.asarray(jacobian)
            if rows.size % size or rows.dtype.kind not in "biuf":
                return jacobian
            return (rows.reshape(-1, size) @ matrix).reshape(rows.shape)
        return jacobian @ matrix if jacobian.shape[-1] == size else jacobian
