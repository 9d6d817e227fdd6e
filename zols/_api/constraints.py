"""SciPy's forms of constraints, and its two forms of multipliers."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from zols._base.budget import Budget
from zols._base.checks import real_array
from zols._base.options import SCHEMES
from zols._base.types import Array
from zols._constrained.functions import Nonlinear, stacked
from zols._constrained.terms import Coupling
from zols._problem.constraint import ConstraintFunction
from zols._problem.objective import Objective
from zols._problem.penalty import Penalty
from zols._problem.space import Space
from zols.prox import Box
from zols.prox._interface import Term, as_matrix

_SINGLE = (Mapping, LinearConstraint, NonlinearConstraint, Bounds)


class _Rows(NamedTuple):
    """``lower <= c(x) <= upper``, where c is a matrix or a function."""

    c: Any
    lower: Array
    upper: Array


def listed(constraints: Any) -> list[Any]:
    """Give the argument ``constraints`` as a list."""
    if constraints is None or (isinstance(constraints, Mapping) and not constraints):
        return []
    if isinstance(constraints, _SINGLE) or not np.iterable(constraints):
        return [constraints]
    return list(constraints)


class Constraints:
    """The checked constraints of one run: the linear ones as one term, the others as another."""

    def __init__(self, constraints: list[Any], f: Objective, h: Penalty, scheme: str) -> None:
        # The functions are first called here, at the point where the run will start.
        space = copy.copy(f.space)
        space.start = h.project(space.start) if constraints else space.start
        self._rows = [
            _parse(each, f"constraints[{i}]", space, f.budget, scheme)
            for i, each in enumerate(constraints)
        ]
        is_function = [isinstance(rows.c, ConstraintFunction) for rows in self._rows]
        self._order = np.argsort(is_function, kind="stable")
        self.terms: list[Coupling] = []
        for nonlinear in (False, True):
            own = [r for r, kind in zip(self._rows, is_function, strict=True) if kind == nonlinear]
            if own := [rows for rows in own if rows.lower.size]:
                maps, lower, upper = zip(*own, strict=True)
                box = Box(np.concatenate(lower), np.concatenate(upper))
                shape = box.lower.shape
                self.terms.append(
                    Nonlinear(list(maps), Term(box))
                    if nonlinear
                    else Coupling(Term(box), shape, stacked(list(maps)))
                )

    def describe(self, c: Array, y: Array) -> dict[str, Any]:
        """Give the result's fields, from values and multipliers that begin with these terms'."""
        ends = np.cumsum([self._rows[i].lower.size for i in self._order], dtype=int)
        values, v = ([np.split(a, ends)[i].copy() for i in self._order.argsort()] for a in (c, y))
        equalities: list[Array] = []
        inequalities: list[Array] = []
        late: list[Array] = []
        for (_, lower, upper), own in zip(self._rows, v, strict=True):
            equal = lower == upper
            equalities.append(0.0 - own[equal])
            sides = [(0.0 - own)[~equal & (lower > -np.inf)], own[~equal & (upper < np.inf)]]
            # SLSQP moves the inequalities of a mixed constraint behind all others.
            (late if equal.any() else inequalities).extend(np.maximum(side, 0) for side in sides)
        return {
            "constr": values,
            "v": v,
            "multipliers": np.concatenate([np.empty(0), *equalities, *inequalities, *late]),
            "constr_nfev": [getattr(rows.c, "nfev", 0) for rows in self._rows],
            "constr_njev": [getattr(rows.c, "njev", 0) for rows in self._rows],
        }


def _parse(given: Any, name: str, space: Space, budget: Budget, scheme: str) -> _Rows:
    if isinstance(given, Mapping):
        kind = given.get("type")
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"the 'type' of {name} must be 'eq' or 'ineq', not {kind!r}")
        if "fun" not in given:
            raise ValueError(f"{name} has no 'fun'")
        args = given.get("args", ())
        args = tuple(args) if isinstance(args, tuple | list) else (args,)
        c: Any = _function(name, given["fun"], given.get("jac") or scheme, args, space, budget)
        return _Rows(c, np.zeros(c.size), np.full(c.size, 0.0 if kind.lower() == "eq" else np.inf))
    if isinstance(given, LinearConstraint):
        if space.complex:
            raise ValueError(
                f"{name} needs a real x0. For a complex one, pass zols.prox.Affine or "
                "zols.prox.Composed as prox."
            )
        if given.A.shape[1] != space.size:
            raise ValueError(
                f"the A of {name} has {given.A.shape[1]} columns, but x0 has {space.size} entries"
            )
        size = given.A.shape[0]
        c = as_matrix(given.A, f"the A of {name}") if size else None
        if size and c.dtype.kind == "c":
            raise ValueError(f"the A of {name} must be real")
    elif isinstance(given, NonlinearConstraint):
        hints = given.finite_diff_rel_step, given.finite_diff_jac_sparsity
        c = _function(name, given.fun, given.jac or scheme, (), space, budget, *hints)
        size = c.size
    else:
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not {given!r}"
            + ". Pass it as bounds=" * isinstance(given, Bounds)
        )
    lower, upper = (_side(getattr(given, s), f"the {s} of {name}", size) for s in ("lb", "ub"))
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(empty.argmax())
        raise ValueError(
            f"row {i} of {name} asks for a value in ({lower[i]}, {upper[i]}): the lower limit "
            "must not exceed the upper limit"
        )
    if (_side(given.keep_feasible, f"the keep_feasible of {name}", size) * (lower < upper)).any():
        raise ValueError(
            f"{name} has keep_feasible=True, which is not supported: only bounds hold at every "
            "evaluation. Leave it out, or let fun return inf where it is not defined."
        )
    return _Rows(c, lower, upper)


def _function(name: str, fun: Any, jac: Any, args: tuple, *rest: Any) -> ConstraintFunction:
    if not callable(fun):
        raise TypeError(f"the fun of {name} must be callable, not {fun!r}")
    if not (callable(jac) or (isinstance(jac, str) and jac in SCHEMES)):
        raise ValueError(f"the jac of {name} must be callable or one of {SCHEMES}, not {jac!r}")
    return ConstraintFunction(name, fun, jac, args, *rest)


def _side(value: Any, name: str, size: int) -> Array:
    side = real_array(value, name, infinite=True).ravel()
    if side.size not in (1, size):
        raise ValueError(f"{name} has {side.size} entries, but the constraint has {size} values")
    return np.broadcast_to(side, size)
