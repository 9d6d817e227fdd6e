"""Sums of operators, and their split into one exact prox and terms g(Kx)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from zols._base.derivative import adjoint
from zols._base.types import Array, Shape
from zols.prox._base import Clipped, Derived, Jacobian, NoExactProx, Operator, Part
from zols.prox._norms import L1
from zols.prox._numerics import norm
from zols.prox._sets import Box
from zols.prox._variation import TV1D

# The iterative prox stops at this residual, relative to its argument, or after so many steps.
_TOLERANCE, _STEPS = 1e-14, 5000
# Enough steps of the power method to come within the margin of the norm of K.
_POWER_STEPS, _MARGIN = 20, 1.1


class Compound(Operator):
    """An operator that the solver takes apart. Its own prox is iterative."""

    _whole = False

    def _prox(self, v: Array, step: float) -> Array:
        """Take accelerated steps on the dual problem, restarting when they lead downhill."""
        h, parts = self._split(v.shape, v.dtype)
        if not parts:
            return v if h is None else h._prox(v, step)
        wide = v.astype(np.result_type(v, float))
        maps: list[Any] = [(part.K, None if part.K is None else adjoint(part.K)) for part in parts]
        square = sum(1.0 if K is None else _squared_norm(K, back) for K, back in maps) or 1.0
        duals = ahead = [np.zeros(math.prod(part.shape)) for part in parts]
        t = 1.0
        for _ in range(_STEPS):
            pull: Any = sum(
                y if K is None else back @ y for y, (K, back) in zip(ahead, maps, strict=True)
            )
            u = wide - _like(pull, wide) / square
            u = u if h is None else h._prox(u, step)
            new = []
            for y, (g, K, shape) in zip(ahead, parts, strict=True):
                w = y + (u.ravel() if K is None else K @ u.ravel())
                new.append(w - g._prox(w.reshape(shape), step * square).ravel())
            move = np.concatenate(new) - np.concatenate(ahead)
            if not norm(move) > _TOLERANCE * math.sqrt(square) * norm(u):
                break
            if np.vdot(move, np.concatenate(new) - np.concatenate(duals)).real < 0:
                t = 1.0
            t, last = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
            ahead = [a + (last - 1) / t * (a - b) for a, b in zip(new, duals, strict=True)]
            duals = new
        return u

    def _split(self, shape: Shape, dtype: np.dtype) -> tuple[Operator | None, list[Part]]:
        return split(self._parts(shape, dtype), shape)


class Bounded(Derived, Compound):
    """A convex operator within bounds that its prox cannot take. The bounds hold exactly."""

    def __init__(self, operator: Operator, lower: Array, upper: Array) -> None:
        super().__init__(operator)
        self._box, self._separable = Box(lower, upper), False

    def _split(self, shape: Shape, dtype: np.dtype) -> tuple[Operator | None, list[Part]]:
        return self._box, self.operator._parts(shape, dtype)


class Sum(Compound):
    """The sum of several operators: what a list means as ``prox``."""

    def __init__(self, operators: Iterable[Operator]) -> None:
        self.operators = list(operators)
        for flag in ("_convex", "_indicator", "_valued", "_trusted"):
            setattr(self, flag, all(getattr(h, flag) for h in self.operators))

    def __repr__(self) -> str:
        return repr(self.operators)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        for h in self.operators:
            h._validate(shape, dtype)

    def _value(self, x: Array) -> float:
        return sum((h._value(x) for h in self.operators), 0.0)

    def _parts(self, shape: Shape, dtype: np.dtype) -> list[Part]:
        return _merged([part for h in self.operators for part in h._parts(shape, dtype)], shape)

    def _reweighted(self, weight: float) -> Operator:
        return Sum(h._reweighted(weight) for h in self.operators)


class Fused(Derived):
    """The fused lasso. Its prox is that of the total variation, and then that of the l1 norm."""

    _weighted = ("operator", "l1")

    def __init__(self, operator: TV1D, l1: L1) -> None:
        super().__init__(operator)
        self.l1 = l1

    def _prox(self, v: Array, step: float) -> Array:
        return self.l1._prox(self.operator._prox(v, step), step)

    def _value(self, x: Array) -> float:
        return self.operator._value(x) + self.l1._value(x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        # The zeros form whole runs, which do not move.
        inner = self.operator._jacobian(v, y, step)
        assert inner is not None
        return inner.restricted(y.ravel() != 0) if self.l1.weight else inner

    def _within(self, lower: Array, upper: Array) -> Operator:
        self.operator._within(lower, upper)
        return Clipped(self, lower, upper)


def split(
    parts: list[Part], shape: Shape, bounds: tuple[Array, Array] | None = None
) -> tuple[Operator | None, list[Part]]:
    """Choose the part that keeps its exact prox: one that has to, or else the first that can."""
    plain = [part for part in parts if part.K is None]
    for part in sorted(plain, key=lambda part: (part.g._convex, part.g._valued, part.g._trusted)):
        g = part.g
        if not (g._convex and g._trusted) or bounds is None or _joined(g, Box(*bounds), shape):
            return g, [other for other in parts if other is not part]
    return None, parts


def _merged(parts: list[Part], shape: Shape) -> list[Part]:
    """Join the parts whose sum has an exact prox. Boxes come last, as they join the most."""
    merged: list[Part] = []
    for part in sorted(parts, key=lambda part: isinstance(part.g, Box)):
        for i, earlier in enumerate(merged):
            if part.K is None and earlier.K is None and (g := _joined(earlier.g, part.g, shape)):
                merged[i] = Part(g, None, shape)
                break
        else:
            merged.append(part)
    return merged


def _joined(first: Operator, second: Operator, shape: Shape) -> Operator | None:
    if isinstance(second, Box):
        try:
            return first._within(*(np.broadcast_to(s, shape) for s in (second.lower, second.upper)))
        except NoExactProx:
            return None
    for a, b in ((first, second), (second, first)):
        if isinstance(a, TV1D) and isinstance(b, L1) and np.ndim(b.weight) == 0:
            return Fused(a, b)
    return None


def _like(flat: Array, x: Array) -> Array:
    return (flat if x.dtype.kind == "c" else flat.real).reshape(x.shape)


def _squared_norm(K: Any, back: Any) -> float:
    x: Array = np.random.default_rng(0).standard_normal(K.shape[1])
    for _ in range(_POWER_STEPS):
        x = back @ (K @ (x / (norm(x) or 1.0)))
    return _MARGIN * norm(x)
