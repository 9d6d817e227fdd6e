"""Reads SciPy's forms of constraints into one."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from zols._api.bridge.entry import Bridge
from zols._api.reading import misplaced
from zols._api.reading.hessian import read_hessian
from zols._base.checks import brief, real_array
from zols._base.options import SCHEMES, Options
from zols._base.types import Array
from zols._base.user import takes, warn, with_args
from zols._functions.constraint import Constraint
from zols._functions.space import Space
from zols.prox._interface import as_matrix

_KEYS = ("type", "fun", "jac", "hess", "args")
_ZERO, _INFINITY = np.zeros(1), np.full(1, np.inf)


def as_list(given: Any) -> list[Any]:
    """Give the argument ``constraints`` as a list, which can be read again."""
    if given is None or (isinstance(given, tuple | Mapping) and not given):
        return []
    return [given] if isinstance(given, Mapping | str) or not np.iterable(given) else list(given)


def read_constraints(
    given: list[Any], space: Space, options: Options, bridge: Bridge
) -> tuple[Constraint, ...]:
    """Check each constraint, without calling any function in it."""
    reader = _Reader(space, options, bridge)
    return tuple(reader.read(each, f"constraints[{i}]") for i, each in enumerate(given))


class _Reader:
    def __init__(self, space: Space, options: Options, bridge: Bridge) -> None:
        self.space, self.bridge, self.scheme = space, bridge, options.finite_diff
        self.absolute = space.steps(options.eps, "eps")
        self.relative = space.steps(options.finite_diff_rel_step, "finite_diff_rel_step")
        self._unknown: set[Any] = set()

    def read(self, given: Any, name: str) -> Constraint:
        """Read one constraint."""
        if isinstance(given, Mapping):
            return self._dict(given, name)
        if isinstance(given, LinearConstraint):
            matrix = self._matrix(given.A, name)
            return Constraint(name, *self._limits(given, name), matrix).sized(matrix.shape[0])
        if isinstance(given, NonlinearConstraint):
            own = self.space.steps(
                given.finite_diff_rel_step, f"the finite_diff_rel_step of {name}"
            )
            pattern = read_pattern(
                given.finite_diff_jac_sparsity,
                f"the finite_diff_jac_sparsity of {name}",
                self.space.size,
            )
            functions = given.fun, given.jac, given.hess
            return self._function(name, self._limits(given, name), functions, (), own, pattern)
        misplaced.refuse_arguments(constraints=given)
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not "
            f"{brief(given)}"
        )

    def _dict(self, given: Mapping[Any, Any], name: str) -> Constraint:
        kind = given.get("type")
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"the 'type' of {name} must be 'eq' or 'ineq', not {brief(kind)}")
        if "fun" not in given:
            raise ValueError(f"{name} has no 'fun'")
        for key in given:
            if key not in _KEYS and key not in self._unknown:
                self._unknown.add(key)
                _report(key, name)
        limits = _ZERO, _ZERO if kind.lower() == "eq" else _INFINITY
        functions = given["fun"], given.get("jac"), given.get("hess")
        return self._function(name, limits, functions, _args(given.get("args", ()), given["fun"]))

    def _function(
        self,
        name: str,
        limits: tuple[Array, Array],
        functions: tuple[Any, Any, Any],
        args: tuple,
        relative: Array | None = None,
        pattern: Any = None,
    ) -> Constraint:
        fun, jac, hess = functions
        if not callable(fun):
            raise TypeError(f"the fun of {name} must be callable, not {brief(fun)}")
        if jac is None or jac is False or (isinstance(jac, str) and jac == self.bridge.autodiff):
            jac = self.scheme
        if not (callable(jac) or (isinstance(jac, str) and jac in SCHEMES)):
            raise ValueError(
                f"the jac of {name} must be callable or one of {SCHEMES}, not {brief(jac)}"
            )
        constraint = Constraint(
            name,
            *limits,
            fun=with_args(fun, args),
            jac=with_args(jac, args) if callable(jac) else jac,
            hessian=read_hessian(hess, None, args, f" of {name}"),
            relative_step=self.relative if relative is None else relative,
            absolute_step=self.absolute,
            pattern=pattern,
        )
        constraint = self.bridge.constraint(constraint)
        if self.space.complex and constraint.jac == "cs":
            raise ValueError(f"the jac of {name} cannot be 'cs' for a complex x0")
        return constraint

    def _matrix(self, A: Any, name: str) -> Any:
        space = self.space
        if space.complex:
            raise ValueError(
                f"{name} needs a real x0. For a complex one, pass zols.prox.Affine or "
                "zols.prox.Composed as prox."
            )
        if A.shape[-1] != space.size:
            raise ValueError(
                f"the A of {name} has {A.shape[-1]} columns, but x0 has {space.size} entries"
            )
        matrix = as_matrix(A, f"the A of {name}") if A.shape[0] else np.empty((0, space.size))
        if matrix.dtype.kind == "c":
            raise ValueError(f"the A of {name} must be real")
        return matrix

    def _limits(self, given: Any, name: str) -> tuple[Array, Array]:
        sides = [
            real_array(self.bridge.release(getattr(given, s)), f"the {s} of {name}", infinite=True)
            for s in ("lb", "ub", "keep_feasible")
        ]
        try:
            lower, upper, kept = np.broadcast_arrays(*(side.ravel() for side in sides))
        except ValueError:
            sizes = ", ".join(str(side.size) for side in sides)
            raise ValueError(
                f"the lb, ub and keep_feasible of {name} have {sizes} entries: each needs one "
                "for each value, or one for all"
            ) from None
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            i = int(empty.argmax())
            raise ValueError(
                f"row {i} of {name} asks for a value in ({lower[i]}, {upper[i]}): the lower limit "
                "must not exceed the upper limit"
            )
        if (kept * (lower < upper)).any():
            raise ValueError(
                f"{name} has keep_feasible=True, which is not supported: only bounds hold at every "
                "evaluation. Leave it out, or let fun return inf where it is not defined."
            )
        return sides[0].ravel(), sides[1].ravel()


def _args(given: Any, fun: Any) -> tuple:
    """Unpack any sequence, as SLSQP does, unless the function can only take it whole."""
    if isinstance(given, tuple | list | Iterator):
        return tuple(given)
    # To unpack a string or a table would give its letters or its keys, not its data.
    if isinstance(given, str | Mapping) or hasattr(given, "columns") or not np.iterable(given):
        return (given,)
    count = given.shape[0] if hasattr(given, "shape") else sum(1 for _ in given)
    return tuple(given) if takes(fun, 1 + count) or not takes(fun, 2) else (given,)


def _report(key: Any, name: str) -> None:
    """Refuse a key that would change what a dict means, and warn of any other."""
    if key in ("lb", "ub", "lower", "upper", "bounds"):
        raise ValueError(
            f"{name} has the key {key!r}, but a dict means fun(x) = 0 or fun(x) >= 0. For other "
            "limits, pass NonlinearConstraint(fun, lb, ub)."
        )
    nearest = difflib.get_close_matches(str(key).lower(), _KEYS, 1, 0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    warn(f"Unknown key in {name}: {key!r}.{hint}")


def read_pattern(given: Any, name: str, columns: int) -> Any:
    """Give the places of a Jacobian's entries, each once. A flat pattern is one row."""
    if given is None:
        return None
    if not sparse.issparse(given):
        given = real_array(given, name, infinite=True)
    if given.ndim > 2 or (given.shape or (1,))[-1] != columns:
        raise ValueError(
            f"{name} must have a row for each value and {columns} columns, not shape {given.shape}"
        )
    pattern = sparse.csc_array(given if given.ndim == 2 else given.reshape(1, -1), copy=True)
    pattern.sum_duplicates()
    return sparse.csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
