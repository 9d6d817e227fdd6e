"""A constraint as it was stated, and the one place that calls its function and Jacobian."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.budget import Budget
from zols._base.results import as_jacobian_of_rows, as_matrix, as_numbers, own_matrix, precision_of
from zols._base.types import Array
from zols._base.user import call_user
from zols._functions.hessian import GivenHessian
from zols._functions.space import Space
from zols.prox._interface import as_map


@dataclass(frozen=True)
class Constraint:
    """``lower <= c(x) <= upper``, where c is ``matrix`` or ``fun``. It has been checked."""

    # As an error names it.
    name: str
    # Flat, with an entry for each row, or one for all until the constraint has been `sized`.
    lower: Array
    upper: Array
    matrix: Any = None
    # Functions of x alone, in the shape of x0. ``jac`` may be a scheme of differences instead.
    fun: Any = None
    jac: Any = None
    hessian: GivenHessian | None = None
    # For differences: the user's step for each entry of x, and a CSC array of J's entries.
    relative_step: Array | None = None
    absolute_step: Array | None = None
    pattern: Any = None

    def sized(self, rows: int) -> "Constraint":
        """Give the constraint with limits for each row, now that their number is known."""
        for word, side in ("lb", self.lower), ("ub", self.upper):
            if side.size not in (1, rows):
                raise ValueError(
                    f"the {word} of {self.name} has {side.size} entries, but the constraint has "
                    f"{rows} values"
                )
        if self.pattern is not None and self.pattern.shape[0] != rows:
            raise ValueError(
                f"the finite_diff_jac_sparsity of {self.name} must have shape "
                f"{(rows, self.pattern.shape[1])}"
            )
        return replace(self, lower=np.full(rows, self.lower), upper=np.full(rows, self.upper))


class ConstraintFunction:
    """Evaluates a constraint in one run. Its first value, at the start, fixes its size."""

    def __init__(self, given: Constraint, space: Space, budget: Budget) -> None:
        self.name, self.fun, self.jac = given.name, given.fun, given.jac
        self.space, self.budget = space, budget
        self.nfev = self.njev = 0
        self.eps = self.space.eps
        # The values at the start.
        self.first = self._called(space.start)
        self.size = self.first.size
        self.given = given.sized(self.size)

    def values(self, x: Array) -> Array:
        """Give the function's values. A complex x is for the scheme 'cs'."""
        if (values := self._called(x)).size != self.size:
            raise ValueError(
                f"the fun of {self.name} returned {values.size} values, but {self.size} before"
            )
        return values

    def _called(self, x: Array) -> Array:
        self.nfev += 1
        result = call_user(self.fun, self.space.shaped(x))
        if isinstance(result, float):
            return np.array([result])
        demand = f"the fun of {self.name} must return real numbers"
        values = as_numbers(result, "iuf" + x.dtype.kind, demand)
        self.eps = max(self.eps, precision_of(values))
        return values.astype(x.dtype).ravel()

    def values_at(self, points: Iterable[Array], stepped: bool) -> Iterator[Array]:
        """Give them at many points."""
        return map(self.values, points)

    def jacobian(self, x: Array) -> Any:
        """Give the Jacobian that the user's function states. A sparse one stays sparse."""
        self.njev, space, name = self.njev + 1, self.space, self.name
        result = call_user(self.jac, space.shaped(x))
        if self.njev == 1 and isinstance(result, LinearOperator):
            result = as_map(result, f"the jac of {name}")
        J = as_matrix(
            result, "iuf" + space.dtype.kind, f"the jac of {name} must return real numbers"
        )
        if isinstance(J, np.ndarray):
            self.eps = max(self.eps, precision_of(J))
        return own_matrix(as_jacobian_of_rows(J, name, (self.size, x.size), space.complex))
