"""Operators that users bring: their own functions, and other libraries' objects."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zols._base.results import as_scalar
from zols._base.types import Array
from zols._base.user import call_user
from zols.prox._base import Operator
from zols.prox._sums import Sum

# A set or a threshold may show at one scale only, and the scale of x is not known.
_PROBED_SCALES = (1e-6, 1e-3, 1.0, 1e3, 1e6)
# A smaller relative move may be the error of an iterative or single-precision prox.
_COUPLING = 1e-5


class Custom(Operator):
    """An operator made from your own functions.

    Parameters
    ----------
    prox : callable
        ``prox(v, step)`` returns the minimizer over u of ``h(u) + ||u - v||**2 / (2 * step)``.
    value : callable, optional
        ``value(x)`` returns h(x). A Boolean means membership of a set. Without it the
        solver's ``penalty`` is None and its ``fun`` is f alone.
    separable : bool
        Declares that h acts on each coordinate separately, so that a clip gives the exact
        prox of a convex h within ``bounds``. The claim is tested before it is used for that.
    convex : bool
        Pass False if h is not convex.

    Examples
    --------
    >>> from zols.prox import Custom
    >>> half_square = Custom(lambda v, step: v / (1 + step), lambda x: x @ x / 2)
    >>> half_square.prox([2.0, 4.0], 1.0)
    array([1., 2.])
    """

    def __init__(
        self,
        prox: Callable[[Array, float], Any],
        value: Callable[[Array], Any] | None = None,
        separable: bool = False,
        convex: bool = True,
    ) -> None:
        if not callable(prox):
            raise TypeError(
                "prox must be an operator from zols.prox, an object with .prox(v, step) or a "
                f"callable prox(v, step), not {prox!r}"
            )
        if value is not None and not callable(value):
            raise TypeError(f"value must be a callable value(x) or None, not {value!r}")
        self._prox_function, self._value_function = prox, value
        self._separable, self._convex = bool(separable), bool(convex)
        self._valued = self._trusted = value is not None

    def __repr__(self) -> str:
        parts = [self._prox_function, self._value_function][: 1 + self._valued]
        names = [getattr(part, "__qualname__", None) or repr(part) for part in parts]
        names += ["separable=True"] * self._separable + ["convex=False"] * (not self._convex)
        return f"Custom({', '.join(names)})"

    def _prox(self, v: Array, step: float) -> Array:
        return as_point(call_user(self._prox_function, v.copy(), step), v)

    def _value(self, x: Array) -> float:
        if self._value_function is None:
            raise TypeError("this operator has no value: pass Custom(prox, value)")
        value = call_user(self._value_function, x.copy())
        if np.asarray(value).dtype == bool:
            return 0.0 if np.all(value) else np.inf
        return as_scalar(value, "the value of prox")

    def _within(self, lower: Array, upper: Array) -> Operator:
        if self._separable and self._convex and self._couples(lower, upper):
            raise ValueError(
                f"prox={self!r} is declared separable, but its coordinates affect each other. "
                "Leave out separable=True: bounds do not need it."
            )
        return super()._within(lower, upper)

    def _couples(self, lower: Array, upper: Array) -> bool:
        """Tell whether a change of some coordinates, in or around a box, moves the others."""
        rng = np.random.default_rng(0)
        inside = np.clip(0.0, lower, upper)
        for scale in _PROBED_SCALES:
            v, other = inside + scale * rng.standard_normal((2, *lower.shape))
            y, changed = self._prox(v, 1.0), rng.permutation(v.size).reshape(v.shape) % 2 == 0
            for side in (changed, ~changed):
                moved = np.abs(self._prox(np.where(side, other, v), 1.0) - y)
                if (moved > _COUPLING * (np.abs(v) + np.abs(y)))[~side].any():
                    return True
        return False


def as_point(result: Any, v: Array) -> Array:
    """Copy what a user's prox returned for v into an array like v."""
    try:
        y = np.asarray(result)
    except ValueError:
        raise TypeError("prox must return an array alone, not a pair with its value") from None
    if y.dtype.kind not in ("biufc" if v.dtype.kind == "c" else "biuf"):
        raise TypeError(f"prox must return an array of type {v.dtype}, not {y.dtype}")
    if np.squeeze(y).shape != np.squeeze(v).shape and y.shape != (v.size,):
        raise ValueError(f"prox must return the shape of x, {v.shape}, not {y.shape}")
    return np.array(y, v.dtype).reshape(v.shape)


def as_operator(h: Any) -> Operator:
    """Give any accepted form of ``prox`` the operators' interface."""
    if isinstance(h, Operator):
        return h
    if isinstance(h, list | tuple):
        operators = [as_operator(term) for term in h if term is not None]
        return operators[0] if len(operators) == 1 else Sum(operators)
    if isinstance(h, type):
        raise TypeError(f"prox must be an instance, not a class: pass {h.__name__}(...)")
    if not hasattr(h, "prox"):
        return Custom(h)
    foreign = Custom(h.prox, h if callable(h) else None)
    # Some libraries' values ignore a weight or add Booleans, so they are only reported.
    foreign._trusted = False
    return foreign
