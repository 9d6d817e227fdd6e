"""The quantities whose intervals are sought: entries of x, or the values of a function."""

import copy
import re
from typing import Any

import numpy as np

from zols._api.reading.call import Call
from zols._base.budget import Budget
from zols._base.checks import brief
from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._derivatives.jacobian import DifferencedJacobian
from zols._functions.constraint import Constraint, ConstraintFunction


class Picked:
    """Some entries of the flat x."""

    def __init__(self, index: Array, names: list[str], call: Call) -> None:
        space = call.statement.space
        self.names, self._index, self._size = names, index, space.size
        # The least and the greatest value that each is known to have.
        self.limits = np.array([np.full(space.size, side)[index] for side in space.limits])

    def values(self, x: Array) -> Array:
        """Give all of them."""
        return x[self._index]

    def gradient(self, x: Array, i: int) -> Array:
        """Give that of one."""
        return 1.0 * (np.arange(self._size) == self._index[i])


class Derived:
    """The values of the user's function, which is called and differenced as a constraint is."""

    def __init__(self, of: Any, names: list[str] | None, call: Call) -> None:
        space, free = call.statement.space, np.full(1, np.inf)
        given = call.bridge.constraint(Constraint("of", -free, free, fun=of, jac="3-point"))
        try:
            self._function = function = ConstraintFunction(given, copy.copy(space), Budget())
        except TypeError as error:
            error.args = tuple(str(each).replace("the fun of of", "of") for each in error.args)
            raise
        self._differences = DifferencedJacobian(function.values_at, function.given, space)
        if not (function.size and is_finite(function.first)):
            raise ValueError("of must return finite numbers at x")
        own = getattr(of, "__name__", "")
        own, many = own if own.isidentifier() else "of", function.size > 1
        self.names = names or [f"{own}[{i}]" if many else own for i in range(function.size)]
        if len(self.names) != function.size:
            raise ValueError(f"names has {len(self.names)} names, but of gives {function.size}")
        self.limits = np.outer([-1, 1], np.full(function.size, np.inf))

    def values(self, x: Array) -> Array:
        """Give all of them."""
        return self._function.values(x)

    def gradient(self, x: Array, i: int) -> Array:
        """Give that of one."""
        function = self._function
        if callable(function.jac):
            return function.jacobian(x).T @ (1.0 * (np.arange(function.size) == i))
        if not is_finite(values := self.values(x)):
            return np.full(x.size, np.nan)
        self._differences.refine(x, values, function.eps)
        return self._differences.at(x, values, function.eps)[i]


Quantities = Picked | Derived


def read_quantities(of: Any, names: Any, x: Any, call: Call) -> Quantities:
    """Check the two arguments. ``x`` is as the user gave it."""
    if names is not None:
        if not np.iterable(names):
            raise TypeError(f"names must be a list of strings, not {brief(names)}")
        names = [names] if isinstance(names, str) else [str(name) for name in names]
    if callable(of):
        return Derived(of, names, call)
    n = call.statement.space.size
    labels = names if names is not None and len(names) == n else entry_names(x, call)
    index = _picked(of, labels)
    by_name = any(isinstance(each, str) for each in np.ravel(np.array(of, object)))
    if names is labels and index.size == n and (index != np.arange(n)).any() and not by_name:
        raise ValueError("names could follow x or of, which reorders it: let of give the names")
    if names is None or len(names) == n:
        names = [labels[i] for i in index]
    if len(names) != index.size:
        wanted = f"{n}" + f", or {index.size} for those that of picks" * (of is not None)
        raise ValueError(f"names has {len(names)} names, but needs {wanted}")
    return Picked(index, names, call)


def entry_names(x: Any, call: Call) -> list[str]:
    """Give a Series' labels, a dict's keys, or else the indices."""
    if getattr(x, "ndim", 0) == 1 and hasattr(x, "index"):
        return [str(label) for label in x.index]
    spelt = map(call.bridge.name, range(call.statement.space.size))
    return [re.sub(r"^x\['([^']+)'\]", r"\1", name) for name in spelt]


def _picked(of: Any, labels: list[str]) -> Array:
    every = np.arange(len(labels))
    try:
        if of is None or isinstance(of, slice):
            index = every[of].ravel()
        else:
            given = list(of) if np.iterable(of) and not isinstance(of, str) else [of]
            index = every[[labels.index(k) if isinstance(k, str) else k for k in given]]
    except (IndexError, ValueError):
        index = every[:0]
    if index.ndim != 1 or not index.size:
        raise ValueError(
            f"of must be a function of x, or indices or names of its {every.size} entries, not "
            f"{brief(of)}"
        )
    return index
