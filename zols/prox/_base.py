"""The interface that every operator shares, and the checks on its arguments."""

import copy
import inspect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols._base.vectors import clip


class Jacobian(NamedTuple):
    """A generalized Jacobian of a prox on the flattened, real variable.

    It stands for ``diag(diagonal) + rows.T @ diag(weights) @ rows``. ``diagonal`` is Boolean
    where it holds only zeros and ones; ``rows`` is a dense or sparse (k, n) array.
    """

    diagonal: Array
    rows: Any = None
    weights: Array | None = None

    def restricted(self, free: Array) -> "Jacobian":
        """Give the Jacobian with the coordinates that are not ``free`` held still."""
        rows = self.rows
        if sparse.issparse(rows):
            rows = rows.tocsr(copy=True)
            rows.data *= free[rows.indices]
        elif rows is not None:
            rows = rows * free
        return Jacobian(self.diagonal * free, rows, self.weights)


class Part(NamedTuple):
    """The term ``g((K @ x.ravel()).reshape(shape))`` of a sum. None is the identity."""

    g: "Operator"
    K: Any
    shape: Shape


class NoExactProx(ValueError):
    """An operator and a box have no simple prox together."""


class Operator:
    """A function h with a proximal operator: ``h(x)`` is its value, ``h.prox(v, step)`` its prox.

    Subclasses keep each argument of ``__init__`` in an attribute of the same name. The solver
    calls ``_validate`` once and the other private methods after it, with floating arrays
    that they must not change.
    """

    _convex = True
    # h is a sum of functions of one coordinate each.
    _separable = False
    # h is 0 on a set and infinite elsewhere.
    _indicator = False
    # ``_value`` exists; and it is reliable enough to steer the search.
    _valued = True
    _trusted = True
    # h depends on the magnitudes of the coordinates alone, and never falls as one grows.
    _sign_symmetric = False
    # `_parts` gives h itself: its prox is exact.
    _whole = True
    # The attributes that `_reweighted` scales: numbers, arrays or operators.
    _weighted: tuple[str, ...] = ()

    def prox(self, v: ArrayLike, step: float = 1.0) -> Array:
        """Return the minimizer over u of ``h(u) + ||u - v||**2 / (2 * step)``.

        Parameters
        ----------
        v : array_like
            The point. It is not changed.
        step : float
            A positive step.

        Returns
        -------
        ndarray
            A new array with the shape and the floating type of ``v``.
        """
        point = self._argument(v, "v")
        with np.errstate(all="ignore"):
            result = self._prox(point, scalar(step, "step", positive=True))
            return result.astype(point.dtype, copy=result is point).reshape(np.shape(v))

    def __call__(self, x: ArrayLike) -> float:
        """Return h(x). A set gives 0 inside, up to rounding, and ``inf`` outside."""
        point = self._argument(x, "x")
        with np.errstate(all="ignore"):
            return float(self._value(point))

    def __repr__(self) -> str:
        shown = [
            f"{name}={_brief(getattr(self, name))}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if parameter.default is inspect.Parameter.empty
            or getattr(self, name) is not parameter.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _argument(self, x: ArrayLike, name: str) -> Array:
        point = np.atleast_1d(np.asarray(x))
        if point.dtype.kind not in "biufc":
            raise TypeError(f"{name} must be an array of numbers, not of type {point.dtype}")
        if point.dtype.kind not in "fc":
            point = point.astype(float)
        if point.size == 0:
            raise ValueError(f"{name} must not be empty")
        self._validate(point.shape, point.dtype)
        return point

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        """Raise ValueError if h is not defined on arrays of this shape and type."""

    def _prox(self, v: Array, step: float) -> Array:
        raise NotImplementedError

    def _value(self, x: Array) -> float:
        raise NotImplementedError

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        """Differentiate ``y = _prox(v, step)`` at a real v. With None, the solver differences."""
        return None

    def _takes_steps(self) -> bool:
        """Tell whether the step of `_prox` and `_jacobian` may be an array in the shape of x."""
        return False

    def _hides_limits(self) -> bool:
        """Tell whether the prox keeps to limits that `_value` takes for granted."""
        return False

    def _extent(self) -> tuple[float, float]:
        """Return limits that every coordinate obeys wherever h is finite."""
        return -np.inf, np.inf

    def _within(self, lower: Array, upper: Array) -> "Operator":
        """Return h plus the indicator of a box given in the shape of x, or raise `NoExactProx`."""
        least, most = self._extent()
        binding = np.concatenate([lower[lower > least], upper[upper < most]])
        if binding.size == 0 or (self._separable and self._convex):
            return Clipped(self, lower, upper)
        if self._sign_symmetric and not binding.any():
            return Signed(self, lower, upper)
        raise NoExactProx

    def _parts(self, shape: Shape, dtype: np.dtype) -> list[Part]:
        """Return h as a sum of terms, each of which has an exact prox."""
        return [Part(self, None, shape)]

    def _as_term(self, shape: Shape) -> Part:
        """Return the cheapest form of h for when it does not keep its exact prox."""
        return Part(self, None, shape)

    def _reweighted(self, weight: float) -> "Operator":
        """Return the same operator with its weights multiplied by a non-negative number."""
        if self._indicator:
            return self
        if not self._weighted:
            return Scaled(self, weight)
        other = copy.copy(self)
        for name in self._weighted:
            old = getattr(self, name)
            new = old._reweighted(weight) if isinstance(old, Operator) else old * float(weight)
            setattr(other, name, new)
        return other


class Derived(Operator):
    """An operator made from one other, whose properties it inherits."""

    _weighted: tuple[str, ...] = ("operator",)

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._convex, self._separable = operator._convex, operator._separable
        self._indicator = operator._indicator
        self._valued, self._trusted = operator._valued, operator._trusted

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        self.operator._validate(shape, dtype)

    def _value(self, x: Array) -> float:
        return self.operator._value(x)

    def _hides_limits(self) -> bool:
        return self.operator._hides_limits()


class Scaled(Derived):
    """A multiple of an operator that has no weight of its own to change."""

    _weighted = ("weight",)

    def __init__(self, operator: Operator, weight: float) -> None:
        super().__init__(operator)
        self.weight = float(weight)

    def _prox(self, v: Array, step: float) -> Array:
        # The user's prox may refuse a step of zero, and may still have a set to project onto.
        return self.operator._prox(v, step * self.weight or 1e-300)

    def _value(self, x: Array) -> float:
        value = self.operator._value(x)
        return value if value == np.inf else self.weight * value


class Clipped(Derived):
    """An operator within bounds, where the prox of the sum is the prox and then a clip."""

    def __init__(self, operator: Operator, lower: Array, upper: Array) -> None:
        super().__init__(operator)
        self.lower, self.upper = lower, upper

    def _prox(self, v: Array, step: float) -> Array:
        return clip(self.operator._prox(v, step), self.lower, self.upper)

    def _takes_steps(self) -> bool:
        return self.operator._takes_steps()

    def _hides_limits(self) -> bool:
        return True

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        inner = self.operator._jacobian(v, y, step)
        return inner and inner.restricted(((y > self.lower) & (y < self.upper)).ravel())

    def _within(self, lower: Array, upper: Array) -> Operator:
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        if np.any(lower > upper):
            raise ValueError("bounds and the boxes in prox have no point in common")
        return self.operator._within(lower, upper)


class Signed(Clipped):
    """A sign-symmetric operator within bounds that fix signs: wrong signs go before the prox."""

    def __init__(self, operator: Operator, lower: Array, upper: Array) -> None:
        super().__init__(operator, lower, upper)
        self._signs = np.where(lower == 0, 0, -np.inf), np.where(upper == 0, 0, np.inf)

    def _prox(self, v: Array, step: float) -> Array:
        return super()._prox(clip(v, *self._signs), step)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        return super()._jacobian(clip(v, *self._signs), y, step)


def indicator(excess: float, size: float, x: Array) -> float:
    """Give 0 if a constraint of the given size is exceeded by no more than rounding explains."""
    info = np.finfo(x.dtype)
    allowed = 16 * float(info.eps) ** 0.75 * size + float(info.tiny)
    return 0.0 if float(excess) <= allowed < np.inf else np.inf


def require_fit(value: Any, shape: Shape, name: str) -> None:
    """Check that a per-coordinate argument broadcasts to the shape of x."""
    given = np.shape(value)
    if len(given) > len(shape) or any(
        a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"{name} has shape {given}, which does not fit x of shape {shape}")


def require_real(operator: Operator, dtype: np.dtype) -> None:
    """Refuse complex points where the operator needs an order on the numbers."""
    if dtype.kind == "c":
        raise ValueError(f"prox={type(operator).__name__} has no meaning for complex x")


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 6 else f"<array of shape {value.shape}>"
    if isinstance(value, list):
        return (
            f"[{', '.join(map(_brief, value))}]" if len(value) <= 6 else f"<list of {len(value)}>"
        )
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    if sparse.issparse(value):
        return f"<sparse array of shape {value.shape}>"
    if inspect.isroutine(value):
        return value.__qualname__
    return repr(value)
