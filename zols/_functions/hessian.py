"""A Hessian as it was stated, and the one place that calls it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from zols._base.budget import Budget
from zols._base.results import as_hessian, as_matrix, as_product, own_matrix
from zols._base.types import Array
from zols._base.user import call_user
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
        space, given = self.space, self.hessian
        if given.matrix is None:
            product = partial(self._product, x)
            return LinearOperator((space.size, space.size), product, product, dtype=float)
        H = self._call(given.matrix, space.shaped(x), *(v.copy() for v in multipliers))
        H = as_matrix(H, "biufc", f"{given.name} must return numbers")
        return own_matrix(as_hessian(H, given.name, space.shape, space.complex))

    def _product(self, x: Array, p: Array) -> Array:
        space, given = self.space, self.hessian
        assert given.product is not None
        image = self._call(given.product, space.shaped(x), space.shaped(p.astype(float).ravel()))
        return space.flatten(as_product(image, given.name, space.size, space.complex))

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
