"""Residuals as they were stated, and the one place that calls their function and Jacobian."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from zols._base.budget import Budget
from zols._base.data import Data
from zols._base.results import (
    as_jacobian_of_residuals,
    as_matrix,
    as_numbers,
    as_residuals,
    check_first_residuals,
    in_parts,
    own_matrix,
    precision_of,
)
from zols._base.robust import Robust
from zols._base.types import Array
from zols._base.user import call_user
from zols._base.workers import Workers
from zols._functions.constraint import Constraint
from zols._functions.space import Space


@dataclass(frozen=True)
class Residuals:
    """The term ``f_scale**2 * sum(loss((r / f_scale)**2)) / 2``. No loss means the identity."""

    # The function and its Jacobian, in the form of a constraint whose limits are not used.
    function: Constraint
    loss: Robust | None = None
    f_scale: float = 1.0
    # If there are data, the function is their model.
    data: Data | None = None


class ResidualFunction:
    """Evaluates residuals in one run, as a real vector. A complex one is two real ones."""

    def __init__(self, given: Residuals, space: Space, budget: Budget, workers: Any) -> None:
        self.fun, self.jac, self.name = given.function.fun, given.function.jac, given.function.name
        self.data, self.space, self.budget = given.data, space, budget
        self.workers = Workers(workers)
        # Their precision. The first call fixes their number, and whether they are complex.
        self.eps, self.size, self.complex = space.eps, -1, False

    def values(self, x: Array) -> Array:
        """Give the residuals. A complex x is for the scheme 'cs'."""
        return self._read(call_user(self.fun, self.space.shaped(x)), x.dtype.kind == "c")

    def values_at(self, points: Iterable[Array], stepped: bool) -> Iterator[Array]:
        """Give them at many points, by the workers if there are any."""
        for result in self.workers.map(self.fun, (), map(self.space.shaped, points)):
            self.budget.check_time()
            yield self._read(result, stepped)

    def _read(self, result: Any, stepped: bool) -> Array:
        r = as_numbers(result, "biufc", f"{self.name} must return numbers")
        self.eps = max(self.eps, precision_of(r))
        r = self.data.residuals(r, self.name) if self.data else r
        if self.size < 0:
            self._check_first(r)
        return as_residuals(r, self.name, self.size, self.complex, stepped)

    def _check_first(self, r: Array) -> None:
        check_first_residuals(r, self.name)
        self.size, self.complex = r.size, r.dtype.kind == "c"
        if self.complex and self.jac == "cs":
            raise ValueError("jac='cs' needs real residuals: use '3-point' for complex ones")

    def jacobian(self, x: Array) -> Any:
        """Give the Jacobian that the user states: a new array, a CSR array or an operator."""
        J = as_matrix(call_user(self.jac, self.space.shaped(x)), "biufc", "jac must return numbers")
        J = as_jacobian_of_residuals(J, (self.size, x.size), self.complex)
        self.eps = max(self.eps, precision_of(J))
        J = self.data.whitened(J) if self.data else J
        return own_matrix(in_parts(J) if self.complex else J)
