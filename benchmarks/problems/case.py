"""A call of ``minimize`` whose right ending is known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from benchmarks.problems.arrays import Array

SUCCESS, LIMIT, STUCK, NOT_FINITE, UNBOUNDED, INFEASIBLE = range(6)
# As in the other benchmarks: six digits of F, or six places of a constraint.
TOLERANCE = 1e-6
# An idle row is this many times as far from the origin as the start and the answer are.
_ROOM = 10


@dataclass(frozen=True, eq=False)
class Case:
    """The ``arguments`` of ``minimize``, and the means to judge its result.

    A point is right if it is feasible and F is within ``margin`` of ``minimum``; by default the
    margin is 1e-6 of the larger of 1 and the minimum. Without a minimum no success is true.
    ``exact`` replaces F in that test, where ``fun`` has noise, a state or a large constant.
    ``statuses`` are the right endings. If the case ``may_fail``, an honest failure is no fault.
    ``size`` is about that of the answer's entries, where the start does not show it.
    """

    name: str
    arguments: dict[str, Any]
    minimum: float | None = None
    margin: float | None = None
    exact: Callable[[Array], float] | None = None
    statuses: tuple[int, ...] = (SUCCESS,)
    may_fail: bool = False
    size: Any = 1.0

    def total(self, x: Array) -> float:
        """Return F(x)."""
        if self.exact is not None:
            return float(self.exact(x))
        prox = self.arguments.get("prox")
        return float(self.arguments["fun"](x) + (0.0 if prox is None else prox(x)))

    def violation(self, x: Array) -> float:
        """Give the largest violation of the list of constraints."""
        gaps = [0.0]
        for c in self.arguments.get("constraints", ()):
            if isinstance(c, dict):
                values, limits = c["fun"](x), Bounds(0, 0 if c["type"] == "eq" else np.inf)
            else:
                values, limits = c.A @ x if hasattr(c, "A") else np.asarray(c.fun(x)), c
            gaps.append(np.max(np.maximum(limits.lb - values, values - limits.ub)))
        return float(np.max(gaps))

    def at_minimum(self, x: Array) -> bool:
        """Tell whether x is right."""
        if self.minimum is None:
            return False
        margin = TOLERANCE * max(1.0, abs(self.minimum)) if self.margin is None else self.margin
        with np.errstate(all="ignore"):
            return self.total(x) - self.minimum <= margin and self.violation(x) <= TOLERANCE

    def verdict(self, x: Array, status: int) -> str:
        """Give 'solved', 'true failure', or the verdict that is false."""
        if status == SUCCESS:
            return "solved" if self.at_minimum(x) else "false success"
        if status in self.statuses:
            return "solved"
        if status in (UNBOUNDED, INFEASIBLE):
            return "false unbounded" if status == UNBOUNDED else "false infeasible"
        return "false failure" if self.at_minimum(x) else "true failure"

    def accepts(self, x: Array, status: int) -> bool:
        """Tell whether a run that ends so is right."""
        excused = ("true failure", "false failure") if self.may_fail else ()
        return self.verdict(x, status) in ("solved", *excused)

    def given(self, label: str, **arguments: Any) -> "Case":
        """Give the same case with these arguments changed, and the label after its name."""
        return replace(self, name=f"{self.name}/{label}", arguments=self.arguments | arguments)


def call(fun: Callable[[Array], Any], x0: Any, jac: Any = None, **others: Any) -> dict[str, Any]:
    """Gather the arguments of ``minimize``."""
    return {"fun": fun, "x0": np.array(x0, float), "jac": jac, **others}


def with_and_without_jac(case: Case) -> Iterator[Case]:
    """Give a case as it is, and with its gradient left to differences."""
    yield case.given("jac")
    yield case.given("no-jac", jac=None)


def idle_row(start: Array, answer: Any) -> LinearConstraint:
    """Give Σxᵢ/sᵢ ≤ 10n, where s is the larger of |start| and |answer|. It is never active."""
    sizes = np.maximum(np.abs(start), np.abs(answer))
    return LinearConstraint(1 / np.where(sizes > 0, sizes, 1), ub=_ROOM * sizes.size)
