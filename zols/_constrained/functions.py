"""The nonlinear constraints as one term."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.types import Array
from zols._base.vectors import EPS
from zols._constrained.terms import Coupling, Derivative, joined
from zols._problem.constraint import ConstraintFunction
from zols.prox._interface import Term


class Nonlinear(Coupling):
    """The nonlinear constraints as one term, whose g is a box."""

    linear = False

    def __init__(self, functions: list[ConstraintFunction], box: Term) -> None:
        self.functions, self._ends = functions, np.cumsum([each.size for each in functions])
        self.differenced = any(each.jac in ("2-point", "3-point") for each in functions)
        super().__init__(box, (int(self._ends[-1]),), None)

    def image(self, x: Array) -> Array:
        return joined([each.values(x) for each in self.functions])

    def derivative(self, x: Array, c: Array) -> Derivative:
        blocks = [each.jacobian(x, own) for each, own in self._with_values(c)]
        self.eps = max(EPS, *(each.eps for each in self.functions))
        return Derivative(stacked(blocks))

    def refine(self, x: Array, c: Array) -> bool:
        return sum(each.refine(x, own) for each, own in self._with_values(c)) > 0

    def _with_values(self, c: Array) -> Any:
        return zip(self.functions, np.split(c, self._ends[:-1]), strict=True)


def stacked(blocks: list[Any]) -> Any:
    """Put Jacobians on top of each other, in the sparsest of their forms."""
    if len(blocks) == 1:
        return blocks[0]
    if any(isinstance(block, LinearOperator) for block in blocks):
        maps, ends = list(map(aslinearoperator, blocks)), np.cumsum([b.shape[0] for b in blocks])
        return LinearOperator(
            (ends[-1], blocks[0].shape[1]),
            lambda d: np.concatenate([K.matvec(d) for K in maps]),
            lambda y: sum(map(LinearOperator.rmatvec, maps, np.split(y, ends[:-1]))),
            dtype=float,
        )
    if any(map(sparse.issparse, blocks)):
        return sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, blocks))))
    return np.vstack(blocks)
