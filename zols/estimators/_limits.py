"""Bounds and constraints on the coefficients, restated in the solver's variables."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols.estimators._data import Array


def read_bounds(bounds: Any, shape: tuple[int, ...], names: Array | None) -> Array | None:
    """Give the lower and the upper limits, stacked, for coefficients with a row for each column."""
    if bounds is None:
        return None
    limits = np.empty((2, *shape))
    if isinstance(bounds, Mapping):
        limits.T[...] = -np.inf, np.inf
        for key, pair in bounds.items():
            limits[:, _column(key, shape[0], names)].T[...] = _pair(pair, f"bounds[{key!r}]")
    else:
        for limit, side in zip(limits, _sides(bounds, shape[0]), strict=True):
            if side.shape not in ((), (1,), shape[:1], shape):
                raise ValueError(
                    f"bounds has limits of shape {side.shape}, but the coefficients have shape "
                    f"{shape}: give one for all, or one for each column of X (not the intercept)"
                )
            limit.T[...] = side.T
    if (wrong := np.nonzero(~(limits[0] <= limits[1]))[0]).size:
        name = wrong[0] if names is None else repr(names[wrong[0]])
        raise ValueError(f"bounds of column {name} hold NaN, or a minimum above the maximum")
    return limits


def _sides(bounds: Any, features: int) -> Any:
    if isinstance(bounds, Bounds):
        return np.asarray(bounds.lb, float), np.asarray(bounds.ub, float)
    if not hasattr(bounds, "__len__") or isinstance(bounds, str) or not len(bounds):
        raise TypeError(f"bounds must be (min, max), a list or dict of such, or Bounds: {bounds!r}")
    if not any(map(np.ndim, bounds)):
        return np.array(_pair(bounds, "bounds"))
    if len(bounds) == 2 != features and any(np.shape(side)[:1] == (features,) for side in bounds):
        # All the minima, and then all the maxima.
        sides = zip(bounds, (-np.inf, np.inf), strict=True)
        return [
            np.where(np.isin(side, np.array([None])), far, side).astype(float)
            for side, far in sides
        ]
    return np.array([_pair(pair, f"bounds[{i}]") for i, pair in enumerate(bounds)]).T


def _pair(pair: Any, name: str) -> tuple[float, float]:
    try:
        lower, upper = pair
        return -math.inf if lower is None else float(lower), math.inf if upper is None else float(
            upper
        )
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (min, max), not {pair!r}") from None


def _column(key: Any, count: int, names: Array | None) -> int:
    if isinstance(key, int | np.integer) and -count <= key < count:
        return int(key)
    if names is None:
        raise ValueError(
            f"bounds names {key!r}, but X has {count} columns without names. Give positions, or "
            "fit on a frame; in a Pipeline, call set_output(transform='pandas')."
        )
    if key not in (known := names.tolist()):
        raise ValueError(f"bounds names {key!r}, which is not among the columns of X: {names}")
    return known.index(key)


def read_constraints(constraints: Any) -> list[Any]:
    """Give a list of constraints."""
    if isinstance(constraints, Iterator):
        raise TypeError("constraints must be a list: an iterator would be empty at the next fit")
    if isinstance(constraints, list | tuple | np.ndarray):
        return list(constraints)
    return [] if constraints is None else [constraints]


class Restatement:
    """Makes constraints on x of those on the coefficients, which are ``x[:features] / scale``."""

    def __init__(self, shape: tuple[int, ...], intercept: bool, scale: Array | None) -> None:
        self.shape, self.classes = shape, math.prod(shape[1:])
        self.factors = np.repeat(np.ones(shape[0]) if scale is None else 1 / scale, self.classes)
        width = self.factors.size + intercept * self.classes
        self.matrix = sparse.diags_array(self.factors, shape=(self.factors.size, width)).tocsr()

    def __call__(self, given: Any) -> Any:
        """Restate one constraint. What is none is left for the solver to refuse."""
        if isinstance(given, LinearConstraint):
            return self._linear(given)
        if isinstance(given, Mapping):
            return {**given, **self._functions(given)}
        if not isinstance(given, NonlinearConstraint):
            return given
        new = copy.copy(given)
        vars(new).update(self._functions(vars(given)))
        if (pattern := given.finite_diff_jac_sparsity) is not None:
            new.finite_diff_jac_sparsity = self._by_x(pattern)
        return new

    def _linear(self, given: LinearConstraint) -> LinearConstraint:
        A, rest = given.A, (given.lb, given.ub, given.keep_feasible)
        if self.classes > 1 and A.shape[1] == self.shape[0]:
            # It holds for each class.
            A = sparse.kron(A, sparse.identity(self.classes), "csr")
            return LinearConstraint(self._by_x(A), *(np.repeat(v, self.classes) for v in rest))
        return LinearConstraint(self._by_x(A), *rest)

    def _functions(self, given: Mapping[str, Any]) -> dict[str, Callable[..., Any]]:
        def restated(function: Callable[..., Any], convert: Callable[[Any], Any]) -> Any:
            def on_x(x: Array, *args: Any) -> Any:
                coefficients = np.ravel(x)[: self.factors.size] * self.factors
                return convert(function(coefficients.reshape(self.shape), *args))

            return on_x

        converters = {
            "fun": lambda value: value,
            "jac": self._by_x,
            "hess": lambda hessian: self._by_x(self._by_x(hessian).T),
        }
        return {k: restated(given[k], c) for k, c in converters.items() if callable(given.get(k))}

    def _by_x(self, rows: Any) -> Any:
        """Give a derivative by x from that by the coefficients."""
        if not (sparse.issparse(rows) or isinstance(rows, LinearOperator)):
            rows = np.asarray(rows, float)
            whole = rows.shape[-len(self.shape) :] == self.shape
            rows = rows.reshape(-1, self.factors.size) if whole else np.atleast_2d(rows)
        if rows.shape[-1] != self.factors.size:
            raise ValueError(
                f"constraints act on the coefficients, which have shape {self.shape} without the "
                f"intercept, but one has a matrix of shape {rows.shape}"
            )
        return rows @ (aslinearoperator(self.matrix) if hasattr(rows, "matvec") else self.matrix)
