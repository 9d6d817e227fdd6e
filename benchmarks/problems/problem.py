"""A composite problem, as the races see it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.problems.arrays import Array
from benchmarks.problems.objectives import Smooth


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize ``fun(x) + prox(x)`` from ``x0``; every penalty here is non-negative.

    A fit to real data also has a ``kind`` (ridge, l1, lasso, ball or nnls), its ``matrix``,
    which may be sparse, and its ``targets``, which are -1 and 1 in a classification.
    """

    name: str
    smooth: Smooth
    x0: Array
    prox: Any = None
    kind: str | None = None
    matrix: Any = None
    targets: Array | None = None

    @property
    def fun(self) -> Callable[[Array], float]:
        """The smooth part f."""
        return self.smooth.fun

    @property
    def jac(self) -> Callable[[Array], Array]:
        """The gradient of f."""
        return self.smooth.jac

    # The next three are all that the benchmarks read of an operator's private interface. It skips
    # the argument checks, which no rival should be charged for.

    @property
    def constrained(self) -> bool:
        """Whether h is the indicator of a set."""
        return self.prox is not None and self.prox._indicator

    def penalty(self, x: Array) -> float:
        """Return h(x), which is infinite outside a constraint."""
        return 0.0 if self.prox is None else self.prox._value(x)

    def proximal(self, v: Array, step: float) -> Array:
        """Return the proximal point of h, which may be ``v`` itself."""
        return v if self.prox is None else self.prox._prox(v, step)

    def total(self, x: Array) -> float:
        """Return F(x) = f(x) + h(x)."""
        return self.fun(x) + self.penalty(x)
