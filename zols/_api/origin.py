"""A loss with constraints or a sum of operators, solved on columns that are moved to zero.

The method for those knows nothing of losses. So the whole problem is restated in terms of x',
which differs from x only in the intercept, and the result is stated back.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._api.callbacks import showing
from zols._api.statement import Smooth, Statement
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._functions.constraint import Constraint
from zols._linear.variables import SubstitutedInverse, Variables
from zols.losses._interface import as_model


def move_origin(statement: Statement) -> "MovedOrigin | None":
    """Restate a problem if its columns lie far from zero, and the loss's own methods cannot."""
    model, options, space = statement.smooth.model, statement.options, statement.space
    # gtol is a test in the user's variables, and first-order runs keep their iterates.
    if model is None or options.gtol is not None or options.paper or options.maxcor == 0:
        return None
    if statement.terms.single and not statement.coupled:
        return None
    design = model.design()
    if not (design.layout.intercept and design.explicit):
        return None
    free = np.zeros(design.layout.shape[0], bool)
    free[-1] = all(np.isinf(side.reshape(free.size, -1)[-1]).all() for side in space.bounds or ())
    with np.errstate(all="ignore"):
        centring = design.centred(free)
    if centring.shift is None:
        return None
    variables = Variables(np.ones(space.size).reshape(free.size, -1), free.size - 1, centring.shift)
    return MovedOrigin(statement, model.on(centring.design), variables)


class MovedOrigin:
    """``statement`` is in terms of x', where ``x = variables.outward(x')``."""

    def __init__(self, given: Statement, loss: Any, variables: Variables) -> None:
        self._given, self._variables, self._matrix = given, variables, variables.matrix()
        space = given.space.starting_at(given.space.round(variables.inward(given.space.start)))
        self.statement = replace(
            given,
            space=space,
            smooth=Smooth(loss, model=as_model(loss)),
            constraints=tuple(map(self._constraint, given.constraints)),
            callback=showing(given.callback, self._outward),
        )

    def result(self, result: OptimizeResult) -> OptimizeResult:
        """State a result in x, with the gradient that the user's own loss has there."""
        result.x, moved = self._outward(result.x), result.jac
        if "allvecs" in result:
            result.allvecs = [self._outward(x) for x in result.allvecs]
        if "lagrangian_grad" in result:
            result.lagrangian_grad = self._variables.slope_outward(result.lagrangian_grad)
        if np.isfinite(result.fun):
            assert self._given.smooth.model is not None
            result.jac = self._given.smooth.model.loss.grad(result.x).astype(moved.dtype)
            result.optimality += max_norm(result.jac - moved)
            result.njev += 1
        if inverse := result.get("hess_inv"):
            parts = inverse.matvec, inverse.n_corrs, slice(None), 0.0, self._variables
            result.hess_inv = SubstitutedInverse(*parts)
        return result

    def _outward(self, x: Array) -> Array:
        return self._variables.outward(x).astype(x.dtype, copy=False)

    def _constraint(self, given: Constraint) -> Constraint:
        if given.fun is None:
            return replace(given, matrix=given.matrix @ self._matrix)
        outward, chain, jac, hessian = self._outward, self._chain, given.jac, given.hessian
        if hessian and (matrix := hessian.matrix):
            hessian = replace(hessian, matrix=lambda x, v: self._congruent(matrix(outward(x), v)))
        return replace(
            given,
            fun=lambda x: given.fun(outward(x)),
            jac=(lambda x: chain(jac(outward(x)))) if callable(jac) else jac,
            hessian=hessian,
            # A row that holds the intercept gains the entries that the intercept is mixed with.
            pattern=None
            if given.pattern is None
            else sparse.csc_array(given.pattern @ abs(self._matrix)),
        )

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

    def _congruent(self, hessian: Any) -> Any:
        """Give a Hessian by x' from that by x. What is malformed stays, for the usual error."""
        matrix = self._matrix
        if np.shape(hessian) != matrix.shape:
            return hessian
        if isinstance(hessian, LinearOperator):
            matrix = aslinearoperator(matrix)
        return matrix.T @ self._chain(hessian)
