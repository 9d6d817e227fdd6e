"""The constraints of one run, and SciPy's two forms of their multipliers."""

import copy
from typing import Any, NamedTuple

import numpy as np

from zols._base.budget import Budget
from zols._base.derivative import stacked
from zols._base.types import Array
from zols._base.vectors import max_norm, some
from zols._functions.constraint import Constraint, ConstraintFunction
from zols._functions.objective import Objective
from zols._functions.sizes import scale_of
from zols._functions.space import Space
from zols._problem.nonlinear import Nonlinear
from zols._problem.penalty import Penalty
from zols._problem.terms import Coupling
from zols.prox._interface import Term

# The multipliers of the bounds are told from the subgradient of an operator in so many sweeps.
_SWEEPS = 200


class _Rows(NamedTuple):
    """``lower <= c(x) <= upper``, where c is a matrix or a function."""

    c: Any
    lower: Array
    upper: Array


class Constraints:
    """The checked constraints of one run: the linear ones as one term, the others as another."""

    def __init__(self, constraints: tuple[Constraint, ...], f: Objective, h: Penalty) -> None:
        # The functions are first called here, at the point where the run will start.
        space = copy.copy(f.space)
        space.start = h.project(space.start) if constraints else space.start
        self._rows = [_rows(each, space, f.budget) for each in constraints]
        is_function = [isinstance(rows.c, ConstraintFunction) for rows in self._rows]
        self._order = sorted(range(len(is_function)), key=is_function.__getitem__)
        self.terms: list[Coupling] = []
        for nonlinear in (False, True):
            own = [r for r, kind in zip(self._rows, is_function, strict=True) if kind == nonlinear]
            if own := [rows for rows in own if rows.lower.size]:
                maps, lower, upper = zip(*own, strict=True)
                limits = np.concatenate(lower), np.concatenate(upper)
                box = Term.box(*limits)
                self.terms.append(
                    Nonlinear(list(maps), box)
                    if nonlinear
                    else Coupling(box, limits[0].shape, stacked(list(maps)))
                )

    def stacked(self, v: list[Array], size: int) -> Array:
        """Give the terms' multipliers from a result's ``v``, or none if it does not fit."""
        if [np.size(each) for each in v[: len(self._rows)]] != [r.lower.size for r in self._rows]:
            return np.empty(0)
        y = np.concatenate([np.empty(0), *(np.ravel(v[i]) for i in self._order)])
        return np.append(y, np.zeros(size - y.size))

    def describe(self, c: Array, y: Array) -> dict[str, Any]:
        """Give the result's fields, from values and multipliers that begin with these terms'."""
        places, end = dict[int, slice](), 0
        for i in self._order:
            places[i] = slice(end, end := end + self._rows[i].lower.size)
        values, v = ([each[places[i]].copy() for i in sorted(places)] for each in (c, y))
        equalities: list[Array] = []
        inequalities: list[Array] = []
        late: list[Array] = []
        for (_, lower, upper), own in zip(self._rows, v, strict=True):
            equal = lower == upper
            equalities.append(0.0 - own[equal])
            sides = [(0.0 - own)[~equal & (lower > -np.inf)], own[~equal & (upper < np.inf)]]
            # SLSQP moves the inequalities of a mixed constraint behind all others.
            (late if some(equal) else inequalities).extend(np.maximum(side, 0) for side in sides)
        return {
            "constr": values,
            "v": v,
            "multipliers": np.concatenate([np.empty(0), *equalities, *inequalities, *late]),
            "constr_nfev": [getattr(rows.c, "nfev", 0) for rows in self._rows],
            "constr_njev": [getattr(rows.c, "njev", 0) for rows in self._rows],
        }


def _rows(given: Constraint, space: Space, budget: Budget) -> _Rows:
    if given.fun is None:
        return _Rows(given.matrix, given.lower, given.upper)
    c = ConstraintFunction(given, space, budget)
    return _Rows(c, c.given.lower, c.given.upper)


def bound_multipliers(x: Array, u: Array, h: Term | None, space: Space) -> Array:
    """Give the part of the exact prox's subgradient u that is due to the bounds, not to h."""
    assert space.bounds is not None
    lower, upper = space.bounds
    limits = np.where(x <= lower, -np.inf, 0.0), np.where(x >= upper, np.inf, 0.0)
    if h is None or not u.any():
        return u.clip(*limits)
    step, share = scale_of(x) / max_norm(u), np.zeros(x.size)
    for _ in range(_SWEEPS):
        moved = h.prox((x + step * (u - share)).reshape(space.shape or 1), step).ravel()
        share, before = (share + (moved - x) / step).clip(*limits), share
        if max_norm(share - before) <= space.eps**0.75 * max_norm(u):
            break
    return share
