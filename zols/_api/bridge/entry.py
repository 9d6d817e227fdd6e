"""Turns the arguments of a call into NumPy's terms, and its results back."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.bridge import hints, integers, keyed, nests
from zols._api.bridge.jax import Jax
from zols._api.bridge.layout import Layout
from zols._api.bridge.library import BATCH, Library, entries
from zols._api.bridge.pytorch import Torch
from zols._api.bridge.tape import Tape
from zols._api.callbacks import showing
from zols._api.statement import Smooth
from zols._base.results import as_pair
from zols._base.types import Array
from zols._base.user import with_args
from zols._functions.constraint import Constraint
from zols._functions.hessian import GivenHessian

LIBRARIES = {"torch": Torch, "jax": Jax}
# A Jacobian by differences costs up to this many passes for each variable, with their refinement.
_DIFFERENCES = 4
# A point this far from the start, relative to its size, shows terms that vanish there.
_BESIDE = 1e-2


def open_bridge(
    x0: Any, autodiff: str | None, fun: Callable[[Any], Any] | None, prox: Any, bounds: Any
) -> "Bridge":
    """Give the bridge that a call needs. The last three tell which arrays of x0 are variables."""
    boxed = isinstance(x0, np.ndarray) and x0.shape == (1,) and x0.dtype == object
    if boxed and nests.branches(x0[0]):
        # SciPy has put the nest into an array.
        x0 = x0[0]
    if autodiff:
        library = LIBRARIES[autodiff]()
        return NestBridge(x0, library, integers.constants(x0, library, fun, prox, bounds))
    if not isinstance(x0, Mapping):
        return Bridge(x0)
    with hints.Hinting(x0):
        return NestBridge(x0, Library())


class Bridge:
    """Makes each part of a call act on the solver's array, ``x0``. Here they need no change."""

    # The library that differentiates.
    autodiff: str | None = None

    def __init__(self, x0: Any) -> None:
        self.x0 = self._given = x0

    def explaining(self) -> AbstractContextManager[None]:
        """Give a context that explains the errors of not naming a library."""
        return nullcontext() if self.autodiff else hints.Hinting(self._given)

    def smooth(self, smooth: Smooth, scheme: str) -> Smooth:
        """Give f as a function of the solver's array."""
        return smooth

    def prox(self, prox: Any) -> Any:
        """Give h as a function of the solver's array."""
        for part in prox if isinstance(prox, list | tuple) else [prox]:
            _refuse_keys(part, "prox")
        return prox

    def bounds(self, bounds: Any) -> Any:
        """Give the bounds of the solver's array."""
        _refuse_keys(bounds, "bounds")
        return bounds

    def constraint(self, constraint: Constraint) -> Constraint:
        """Give a nonlinear constraint as a function of the solver's array."""
        return constraint

    def affordable(
        self, constraint: Constraint, near: Callable[[float], Array], scheme: str
    ) -> Constraint:
        """Have it differenced if the library would need a pass for each of very many rows.

        ``near(share)`` gives an allowed point that is this near to the start.
        """
        return constraint

    def callback(self, callback: Any) -> Any:
        """Give a callback that takes the solver's array."""
        return callback

    def release(self, value: Any) -> Any:
        """Turn the library's arrays, alone or in lists, into NumPy's."""
        return value

    def show(self, x: Array, slope: bool = False) -> Any:
        """Give the solver's array, or a stack of them, in the form of x0. It may be a slope."""
        return x

    def name(self, i: int) -> str:
        """Write an entry of the solver's flat array as the user would index x with it."""
        return "x" + _index(i, np.shape(self.x0) or (1,))

    def result(self, result: OptimizeResult, differenced: bool) -> OptimizeResult:
        """Put a result into the user's terms."""
        if differenced and not result.success and (library := hints.library_of(self._given)):
            result.message += f" {hints.advice(library)}"
        if "lagrangian_grad" in result:
            result.grad = self.show(result.jac.copy(), slope=True)
            result.lagrangian_grad = self.show(result.lagrangian_grad, slope=True)
        result.x, result.jac = self.show(result.x), self.show(result.jac, slope=True)
        if "allvecs" in result:
            result.allvecs = [self.show(x) for x in result.allvecs]
        return result


class NestBridge(Bridge):
    """For an x0 that is a nest, or functions that are written in another library."""

    def __init__(self, x0: Any, library: Library, constant: Collection[nests.Path] = ()) -> None:
        super().__init__(x0)
        x0 = [x0] if isinstance(x0, int | float | complex) else x0
        self.layout = Layout(x0, library, constant)
        self.x0 = self.layout.start
        self.autodiff = library.name if library.name in LIBRARIES else None

    def smooth(self, smooth: Smooth, scheme: str) -> Smooth:
        layout = self.layout
        if smooth.model and layout.nested:
            raise TypeError("x0 must be one array for a loss from zols.losses, not a nest")
        if smooth.model or smooth.fun is None:
            return smooth
        fun, hessian = with_args(smooth.fun, smooth.args), self._hessian(smooth.hessian)
        if smooth.jac is True:
            return Smooth(lambda x: self._pair(fun(layout.argument(x))), True, hessian=hessian)
        if smooth.jac is not None:
            jac = with_args(smooth.jac, smooth.args)

            def gradient(x: Array) -> Array:
                return layout.derivative(jac(layout.argument(x)), "jac")

            return Smooth(_Converted(fun, layout), gradient, hessian=hessian)
        if self.autodiff:
            tape = Tape(lambda x: _checked(fun(x)), layout, "fun")
            return Smooth(tape.values, tape.jacobian, hessian=hessian)
        self._check_scheme(scheme, "jac")
        return Smooth(_Converted(fun, layout), hessian=hessian)

    def prox(self, prox: Any) -> Any:
        return keyed.joined_prox(prox, self.layout)

    def bounds(self, bounds: Any) -> Any:
        return keyed.joined_bounds(bounds, self.layout)

    def constraint(self, constraint: Constraint) -> Constraint:
        layout, name, jac = self.layout, constraint.name, constraint.jac
        constraint = replace(constraint, hessian=self._hessian(constraint.hessian))
        if self.autodiff and not callable(jac):
            tape = Tape(constraint.fun, layout, name)
            return replace(constraint, fun=tape.values, jac=tape.jacobian)

        def jacobian(x: Array) -> Any:
            given = jac(layout.argument(x))
            if nests.branches(given) is None or not isinstance(given, Mapping | type(layout.x0)):
                return layout.library.matrix(given)
            return layout.derivative(given, f"the jac of {name}", stacked=True)

        self._check_scheme(jac, f"the jac of {name}")
        fun = _Converted(constraint.fun, layout)
        return replace(constraint, fun=fun, jac=jacobian if callable(jac) else jac)

    def affordable(
        self, constraint: Constraint, near: Callable[[float], Array], scheme: str
    ) -> Constraint:
        tape = getattr(constraint.jac, "__self__", None)
        if not isinstance(tape, Tape):
            return constraint
        # Beside the start, no term has a slope of zero that would hide its loss.
        few = tape.values(near(0.0)).size <= max(BATCH, _DIFFERENCES * self.layout.size)
        if few or tape.gives_columns(near(_BESIDE)):
            return constraint
        return replace(constraint, jac="3-point" if scheme == "cs" else scheme)

    def callback(self, callback: Any) -> Any:
        return showing(callback, self.show)

    def release(self, value: Any) -> Any:
        return self.layout.library.release(value)

    def show(self, x: Array, slope: bool = False) -> Any:
        return self.layout.result(x, slope)

    def name(self, i: int) -> str:
        leaf = next(leaf for leaf in self.layout.leaves if i < leaf.place.stop)
        return nests.spell("x", leaf.path) + _index(
            (i - leaf.place.start) // (1 + leaf.split), leaf.shape
        )

    def _pair(self, result: Any) -> tuple[Any, Array]:
        value, gradient = as_pair(result)
        return self.release(value), self.layout.derivative(gradient, "jac")

    def _hessian(self, given: GivenHessian | None) -> GivenHessian | None:
        """A matrix refers to the solver's array. A product takes and gives the form of x0."""
        layout = self.layout
        if given and (matrix := given.matrix):

            def at(x: Array, *multipliers: Array) -> Any:
                weights = (layout.vector(v) for v in multipliers)
                return layout.library.matrix(matrix(layout.argument(x), *weights))

            return replace(given, matrix=at)
        if given and (product := given.product):

            def times(x: Array, p: Array) -> Array:
                return layout.derivative(product(layout.argument(x), layout.argument(p)), "hessp")

            return replace(given, product=times)
        return given

    def _check_scheme(self, scheme: Any, name: str) -> None:
        if scheme == "cs" and any(leaf.split for leaf in self.layout.leaves):
            raise ValueError(f"{name}='cs' needs a real x0: use '3-point' for a complex one")


class _Converted:
    """A user's function, of the solver's array. It can be pickled, as ``workers`` needs."""

    def __init__(self, function: Callable[..., Any], layout: Layout) -> None:
        self.function, self.layout = function, layout

    def __call__(self, x: Array) -> Any:
        return self.layout.library.release(self.function(self.layout.argument(x)))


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


def _index(i: int, shape: tuple[int, ...]) -> str:
    return str([int(k) for k in np.unravel_index(i, shape)]) if shape else ""


def _refuse_keys(given: Any, name: str) -> None:
    if isinstance(given, Mapping):
        raise TypeError(f"{name} is a dict, but x0 is one array")
