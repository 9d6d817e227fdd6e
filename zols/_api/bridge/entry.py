"""Turns the arguments of a call into NumPy's terms, and its results back."""

import copy
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult

from zols._api.bridge import hints, keyed, nests
from zols._api.bridge.jax import Jax
from zols._api.bridge.layout import Layout
from zols._api.bridge.library import Library, entries
from zols._api.bridge.pytorch import Torch
from zols._api.bridge.tape import Tape
from zols._api.request import Request
from zols._base.checks import check_choice
from zols._base.options import parse_options
from zols._base.types import Array
from zols._problem.functions import as_pair, undo_memoization
from zols._problem.space import Space
from zols.losses._interface import as_model

_LIBRARIES = {"torch": Torch, "jax": Jax}


@contextmanager
def open_bridge(fun: Any, x0: Any, jac: Any, args: Any, autodiff: Any) -> Iterator["Bridge"]:
    """Give the bridge that a call needs, and explain the errors of not naming a library."""
    fun, jac = undo_memoization(fun, jac)
    check_choice("autodiff", autodiff, (*_LIBRARIES, None))
    if isinstance(jac, str) and (jac in _LIBRARIES or autodiff):
        if autodiff not in (None, jac):
            raise ValueError(f"jac={jac!r} contradicts autodiff={autodiff!r}: give only one")
        jac, autodiff = None, jac
    if isinstance(x0, np.ndarray) and x0.shape == (1,) and isinstance(x0[0], Mapping):
        # SciPy has put the dict into an array.
        x0 = x0[0]
    if autodiff:
        yield NestBridge(fun, x0, jac, args, _LIBRARIES[autodiff]())
        return
    with hints.hinting(x0):
        nested = isinstance(x0, Mapping)
        yield NestBridge(fun, x0, jac, args, Library()) if nested else Bridge(fun, x0, jac, args)


class Bridge:
    """Holds ``fun``, ``x0``, ``jac`` and ``args`` for the solver. Here they need no change."""

    def __init__(self, fun: Any, x0: Any, jac: Any, args: Any) -> None:
        self.fun, self.x0, self.jac, self.args = fun, x0, jac, args
        self._given = x0

    def request(
        self,
        prox: Any,
        bounds: Any,
        constraints: Any,
        callback: Any,
        method: str,
        options: Mapping[str, Any],
    ) -> Request:
        """Put the rest of the call's arguments into the solver's terms."""
        space, checked = Space(self.x0, self.bounds(bounds)), parse_options(options, method)
        h, conditions, watcher = (
            self.prox(prox),
            self.constraints(constraints),
            self.callback(callback),
        )
        return Request(
            self.fun, self.jac, self.args, space, h, method, checked, conditions, watcher
        )

    def prox(self, prox: Any) -> Any:
        """Give h as a function of the solver's array."""
        for part in prox if isinstance(prox, list | tuple) else [prox]:
            _refuse_keys(part, "prox")
        return prox

    def bounds(self, bounds: Any) -> Any:
        """Give the bounds of the solver's array."""
        _refuse_keys(bounds, "bounds")
        return bounds

    def constraints(self, constraints: Any) -> Any:
        """Give the constraints as functions of the solver's array."""
        return constraints

    def callback(self, callback: Any) -> Any:
        """Give a callback that takes the solver's array."""
        return callback

    def show(self, x: Array) -> Any:
        """Give the solver's array, or a stack of them, in the form of x0."""
        return x

    def result(self, result: OptimizeResult) -> OptimizeResult:
        """Put a result into the user's terms."""
        differenced = self.jac is None and self.fun is not None and not as_model(self.fun)
        if differenced and not result.success and (library := hints.library_of(self._given)):
            result.message += f" {hints.advice(library)}"
        result.x, result.jac = self.show(result.x), self.show(result.jac)
        return result


class NestBridge(Bridge):
    """For an x0 that is a nest, or functions that are written in another library."""

    def __init__(self, fun: Any, x0: Any, jac: Any, args: Any, library: Library) -> None:
        super().__init__(fun, x0, jac, args)
        if isinstance(x0, int | float | complex):
            x0 = [x0]
        self.layout, self._autodiff = Layout(x0, library), library.name in _LIBRARIES
        self.x0 = self.layout.start
        if as_model(fun) and self.layout.nested:
            raise TypeError("x0 must be one array for a loss from zols.losses, not a nest")
        if as_model(fun) or not callable(fun):
            return
        if isinstance(jac, str) and jac == "cs" and any(leaf.split for leaf in self.layout.leaves):
            raise ValueError("jac='cs' needs a real x0: use '3-point' for a complex one")
        extra = args if isinstance(args, tuple) else (args,)
        self.args = ()
        if self._autodiff and (jac is None or jac is False):
            tape = Tape(lambda x: _checked(fun(x, *extra)), self.layout, "fun")
            self.fun, self.jac = tape.values, tape.jacobian
        elif callable(jac):
            self.fun = _Converted(fun, extra, self.layout)
            self.jac = lambda x: self._gradient(jac(self.layout.argument(x), *extra))
        elif isinstance(jac, int | np.bool_) and jac:
            self.fun = lambda x: self._pair(fun(self.layout.argument(x), *extra))
        else:
            self.fun = _Converted(fun, extra, self.layout)

    def prox(self, prox: Any) -> Any:
        return keyed.joined_prox(prox, self.layout)

    def bounds(self, bounds: Any) -> Any:
        return keyed.joined_bounds(bounds, self.layout)

    def constraints(self, constraints: Any) -> Any:
        if isinstance(constraints, Mapping | NonlinearConstraint):
            return self._constraint(constraints, "the constraint")
        if not isinstance(constraints, Iterable) or isinstance(constraints, str):
            return constraints
        return [self._constraint(one, f"constraints[{i}]") for i, one in enumerate(constraints)]

    def callback(self, callback: Any) -> Any:
        if not callable(callback):
            return callback

        # The solver reads the callback's signature to learn which form it takes.
        @functools.wraps(callback, updated=())
        def shown(x: Any = None, intermediate_result: Any = None) -> Any:
            if intermediate_result is None:
                return callback(self.show(x))
            intermediate_result.x = self.show(intermediate_result.x)
            return callback(intermediate_result=intermediate_result)

        return shown

    def show(self, x: Array) -> Any:
        return self.layout.result(x)

    def _gradient(self, given: Any) -> Array:
        return self.layout.derivative(given, "jac")

    def _pair(self, result: Any) -> tuple[Any, Array]:
        value, gradient = as_pair(result)
        return self.layout.library.release(value), self._gradient(gradient)

    def _constraint(self, given: Any, name: str) -> Any:
        """Convert one constraint. A linear one acts on the solver's array as it is."""
        if isinstance(given, NonlinearConstraint):
            other = copy.copy(given)
            other.fun, other.jac = self._functions(given.fun, given.jac, (), name)
            other.lb, other.ub = self.layout.library.release([given.lb, given.ub])
            return other
        if not isinstance(given, Mapping) or not callable(given.get("fun")):
            return given
        extra = given.get("args", ())
        extra = tuple(extra) if isinstance(extra, tuple | list) else (extra,)
        fun, jac = self._functions(given["fun"], given.get("jac"), extra, name)
        return {**given, "fun": fun, "jac": jac, "args": ()}

    def _functions(self, fun: Any, jac: Any, extra: tuple, name: str) -> tuple[Any, Any]:
        layout = self.layout
        if not callable(fun):
            return fun, jac
        if self._autodiff and not callable(jac):
            tape = Tape(lambda x: fun(x, *extra), layout, name)
            return tape.values, tape.jacobian

        def jacobian(x: Array) -> Any:
            given = jac(layout.argument(x), *extra)
            if nests.branches(given) is None or not isinstance(given, Mapping | type(layout.x0)):
                return layout.library.release(given)
            return layout.derivative(given, f"the jac of {name}", stacked=True)

        return _Converted(fun, extra, layout), jacobian if callable(jac) else jac


class _Converted:
    """A user's function, of the solver's array. It can be pickled, as ``workers`` needs."""

    def __init__(self, function: Callable[..., Any], extra: tuple, layout: Layout) -> None:
        self.function, self.extra, self.layout = function, extra, layout

    def __call__(self, x: Array) -> Any:
        return self.layout.library.release(self.function(self.layout.argument(x), *self.extra))


def _checked(value: Any) -> Any:
    """Refuse what is not one number, while it is still in the library's form."""
    if getattr(value, "ndim", None) == 0:
        return value
    if value is None or isinstance(value, str | Mapping):
        raise TypeError(f"fun must return a real scalar, but returned {value!r}")
    count = sum(math.prod(getattr(part, "shape", ())) for part in entries(value))
    if count != 1:
        raise ValueError(
            f"fun must return a scalar, but returned {count} values. Sum the terms, and return "
            "nothing else: the library gives the gradient."
        )
    return value


def _refuse_keys(given: Any, name: str) -> None:
    if isinstance(given, Mapping):
        raise TypeError(f"{name} is a dict, but x0 is one array")
