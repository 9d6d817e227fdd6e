"""The shortest solution of sparse linear equations, without any dense matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from zols._base.derivative import adjoint
from zols._base.sparsity import factor_definite, gram_is_cheap
from zols._base.types import Array
from zols._base.vectors import EPS
from zols.prox._numerics import norm

# This much on the diagonal lets dependent rows be factored; refinement removes its effect.
_SHIFT = 1e-14
# Refinement ends sooner, as soon as it no longer halves the residual.
_REFINEMENTS = 50
# One factorization serves all projections, so it may take this many operations for each entry.
_WORK = 1e4


class SparseEquations:
    """The equations ``rows @ x == levels``, each scaled so that its row has length 1.

    The rows' Gram matrix is factored where that is cheap. Otherwise LSQR solves them.
    """

    def __init__(self, A: Any, b: Array) -> None:
        # Dividing by the largest entry first keeps the squares in range.
        scales = abs(A).max(axis=1).toarray().ravel()
        scales[scales == 0] = 1
        A = sparse.diags(1 / scales) @ A
        lengths = np.sqrt(np.asarray(abs(A).power(2).sum(axis=1)).ravel())
        lengths[lengths == 0] = 1
        self.rows = sparse.csr_array(sparse.diags(1 / lengths) @ A)
        self.levels = b / scales / lengths
        self._direct = A.dtype.kind != "c" and gram_is_cheap(sparse.csr_array(self.rows.T), _WORK)
        self._solve: Callable[[Array], Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solve": None}

    def shortest(self, target: Array) -> Array:
        """Give the shortest x for which ``rows @ x`` is nearest to the target."""
        rows, size = self.rows, norm(target)
        if target.dtype.kind == "c" and rows.dtype.kind != "c":
            return self.shortest(target.real) + 1j * self.shortest(target.imag)
        if not 0 < size < np.inf:
            return np.full(rows.shape[1], size * 0)
        target = target / size
        if not self._direct:
            return size * lsqr(rows, target, atol=EPS, btol=EPS, conlim=0)[0]
        if self._solve is None:
            self._solve = factor_definite(rows @ rows.T + _SHIFT * sparse.identity(rows.shape[0]))
        x, residual = np.zeros(rows.shape[1]), target
        for _ in range(_REFINEMENTS):
            x += adjoint(rows) @ self._solve(residual)
            before, residual = residual, target - rows @ x
            if not 4 * EPS < norm(residual) < norm(before) / 2:
                break
        return size * x
