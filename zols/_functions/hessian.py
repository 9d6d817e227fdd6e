"""A Hessian as it was stated, and the one place that calls it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from zols._base.assembly import own_csr
from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.user import call_user
from zols._functions.results import as_numbers
from zols._functions.space import Space


@dataclass(frozen=True)
class GivenHessian:
    """The second derivatives that the user gave, in exactly one of four forms."""

    # The argument, as an error names it.
    name: str
    # ``matrix(x)``; for a constraint, ``matrix(x, v)`` is the Hessian of ``v @ fun(x)``.
    matrix: Callable[..., Any] | None = None
    # ``product(x, p)``, with p in the form of x.
    product: Callable[..., Any] | None = None
    # A request to learn them from pairs of gradients, or to difference the gradient.
    strategy: HessianUpdateStrategy | None = None
    scheme: str | None = None

    @property
    def stated(self) -> bool:
        """Whether the user's own code gives them."""
        return self.matrix is not None or self.product is not None


class HessianFunction:
    """Evaluates a `GivenHessian` on flat vectors, for one run. A complex entry is two real ones.

    ``count`` is SciPy's ``nhev``: the calls of ``hess`` or of ``hessp``. A `NotImplementedError`
    means that there is no Hessian after all.
    """

    def __init__(self, hessian: GivenHessian, space: Space, budget: Budget) -> None:
        self.hessian, self.space, self.budget, self.count = hessian, space, budget, 0

    def at(self, x: Array, *multipliers: Array) -> Any:
        """Give a stated Hessian as a new array, a CSR array or a `LinearOperator`.

        Its shape has been checked, but it may be indefinite, unsymmetric or not finite.
        """
        n, given = self.space.size, self.hessian
        if (product := given.product) is not None:
            shaped = self.space.shaped
            return self._operator(lambda p: self._call(product, shaped(x), shaped(p)), True)
        assert given.matrix is not None
        H = self._call(given.matrix, self.space.shaped(x), *(v.copy() for v in multipliers))
        if not (sparse.issparse(H) or isinstance(H, LinearOperator)):
            H = self._numbers(H)
            # An x with axes has a Hessian with those axes twice.
            fits = H.shape == 2 * self.space.shape or H.size == n == 1
            H = H.reshape(n, n) if fits and not self.space.complex else H
        if H.shape != (n, n) or np.dtype(H.dtype).kind == "c":
            parts = ", over the real and imaginary parts of x in turns" * self.space.complex
            raise ValueError(
                f"{given.name} must return a real matrix of shape {(n, n)}{parts}, but returned "
                f"{H.dtype} of shape {H.shape}"
            )
        if isinstance(H, LinearOperator):
            return self._operator(lambda p: call_user(H.matvec, p.copy()), False)
        return own_csr(H) if sparse.issparse(H) else H

    def _call(self, function: Callable[..., Any], *arguments: Array) -> Any:
        self.budget.check_time()
        self.count += 1
        self.budget.nhev += self.hessian.name in ("hess", "hessp")
        try:
            return call_user(function, *arguments)
        except ValueError as error:
            # statsmodels passes on the method of every model, also where that refuses to work.
            if self.count == 1 and type(error) is ValueError:
                raise NotImplementedError(f"ValueError: {error}") from error
            raise

    def _operator(self, product: Callable[[Array], Any], like_x: bool) -> LinearOperator:
        n = self.space.size

        def matvec(p: Array) -> Array:
            image = self._numbers(product(np.ascontiguousarray(p, float).reshape(-1)))
            split = like_x and self.space.complex
            if image.size * (1 + split) != n or (image.dtype.kind == "c" and not split):
                raise ValueError(
                    f"a product by {self.hessian.name} must have the size and the type of x0, "
                    f"but is {image.dtype} of shape {image.shape}"
                )
            return self.space.flatten(image) if split else image.reshape(-1)

        return LinearOperator((n, n), matvec, matvec, dtype=float)

    def _numbers(self, result: Any) -> Array:
        array = as_numbers(result, "biufc", f"{self.hessian.name} must return numbers")
        return array.astype(np.result_type(array, float))
