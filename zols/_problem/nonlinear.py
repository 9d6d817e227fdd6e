"""The nonlinear constraints as one term."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from zols._base.derivative import Derivative, stacked
from zols._base.types import Array
from zols._derivatives.jacobian import DifferencedJacobian
from zols._functions.constraint import ConstraintFunction
from zols._functions.hessian import HessianFunction
from zols._problem.terms import Coupling, joined
from zols.prox._interface import Term


class Nonlinear(Coupling):
    """The nonlinear constraints as one term, whose g is a box."""

    linear = False

    def __init__(self, functions: list[ConstraintFunction], box: Term) -> None:
        self.functions, space = functions, functions[0].space
        super().__init__(box, (sum(each.size for each in functions),), None)
        self._last = space.start, joined([each.first for each in functions])
        # Neighbours that are differenced alike are differenced as one function.
        self._runs: list[tuple[list[ConstraintFunction], slice, DifferencedJacobian | None]] = []
        start = 0
        for _, members in groupby(functions, _manner):
            run = list(members)
            rows = slice(start, start := start + sum(each.size for each in run))
            values = partial(_values_at, run)
            differences = (
                None if callable(run[0].jac) else DifferencedJacobian(values, run[0].given, space)
            )
            self._runs.append((run, rows, differences))
        ends = np.cumsum([each.size for each in functions]).tolist()
        self.hessians = [
            (HessianFunction(each.given.hessian, space, each.budget), slice(end - each.size, end))
            for each, end in zip(functions, ends, strict=True)
            if each.given.hessian
        ]
        claims = [callable(each.jac) or each.jac == "cs" for each in functions]
        self.claimed = np.repeat(claims, [each.size for each in functions])
        self.differenced = not all(claims)

    @property
    def eps(self) -> float:  # type: ignore[override]
        """The precision of the least exact function, as far as its results have shown."""
        return max([each.eps for each in self.functions])

    def image(self, x: Array) -> Array:
        if x.tobytes() != self._last[0].tobytes():
            self._last = x, _values(self.functions, x)
        return self._last[1]

    def derivative(self, x: Array, c: Array | None) -> Derivative:
        blocks = []
        for run, rows, differences in self._runs:
            if differences is None:
                blocks.append(run[0].jacobian(x))
                continue
            # A complex step needs no values, so the caller may have none.
            own = np.zeros(self.size) if c is None else c
            blocks.append(differences.at(x, own[rows], run[0].eps))
            for each in run:
                each.njev += 1
        return Derivative(stacked(blocks))

    def error(self, x: Array, c: Array, J: Derivative, weights: Array) -> Array:
        error, eps = super().error(x, c, J, weights), self.eps
        if self.differenced:
            noise = eps * weights * (np.abs(c) + J.sizes(np.abs(x)))
            felt = J.entries() != 0
            for _, rows, differences in self._runs:
                if differences and differences.scheme != "cs":
                    error += noise[rows] @ felt[rows] / differences.steps(x, eps)
        return error

    def refine(self, x: Array, c: Array) -> bool:
        changed = (each.refine(x, c[rows], self.eps) for _, rows, each in self._runs if each)
        return sum(changed) > 0


def _values(functions: list[ConstraintFunction], x: Array) -> Array:
    functions[0].budget.check_time()
    return np.concatenate([each.values(x) for each in functions])


def _values_at(
    functions: list[ConstraintFunction], points: Iterable[Array], _: bool
) -> Iterator[Array]:
    for x in points:
        functions[0].budget.check_differences()
        yield _values(functions, x)


def _manner(function: ConstraintFunction) -> Any:
    """Give what neighbours must share in order to be differenced together."""
    given = function.given
    if callable(given.jac) or given.pattern is not None:
        return function
    steps = (given.relative_step, given.absolute_step)
    return given.jac, function.eps, *(None if each is None else each.tobytes() for each in steps)
