"""A randomized test of the properties that every proximal operator has."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols.prox._custom import Custom, as_operator, as_point
from zols.prox._numerics import norm
from zols.prox._shapes import as_shape

Failure = tuple[str, str]


def check(
    h: Any,
    shape: int | Shape = 10,
    *,
    dtype: DTypeLike = float,
    convex: bool | None = None,
    scale: float = 1.0,
    trials: int = 40,
    tol: float | None = None,
    seed: int = 0,
) -> None:
    """Test an operator on random points and steps, and say which properties fail.

    Passing is evidence, not proof. Without a value of h, a prox of another function passes.

    Parameters
    ----------
    h : operator
        Anything that ``prox=`` takes.
    shape : int or tuple of int
        The shape of x.
    dtype : dtype
        The type of x, real or complex.
    convex : bool, optional
        False leaves out what holds only for convex h. By default h counts as convex, unless it
        is from `zols.prox` and says otherwise.
    scale : float
        The typical size of an entry. Points range from a hundredth of it to a hundred times it.
    trials : int
        The number of points.
    tol : float, optional
        The relative error allowed; by default the square root of the precision of ``dtype``.
        Raise it for a prox that is computed by iteration.
    seed : int
        Seeds the points and steps.

    Raises
    ------
    AssertionError
        With a line for each property that fails: ``shape``, ``type``, ``finite``,
        ``input unchanged``, ``deterministic``, ``firmly non-expansive`` (``monotone`` if h is
        not convex), ``step scaling``, ``separable`` (if declared), ``finite value``, ``optimal``.

    Examples
    --------
    >>> from zols.prox import check
    >>> check(lambda v, step: v / (1 + step))
    >>> check(lambda v, step: v / 2)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: the operator fails these checks:
      step scaling: ...
    """
    sizes = as_shape(shape)
    kind: np.dtype = np.dtype(dtype)
    if sizes is None:
        raise TypeError("shape must be a tuple of integers, not None")
    if kind.kind not in "fc":
        raise ValueError(f"dtype must be a floating or complex type, not {kind}")
    if not isinstance(trials, int | np.integer) or trials < 1:
        raise ValueError(f"trials must be a positive integer, got {trials!r}")
    scale = scalar(scale, "scale", positive=True)
    tol = float(np.finfo(kind).eps) ** 0.5 if tol is None else scalar(tol, "tol")
    checker = _Checker(h, sizes, kind, convex, tol, seed)
    failures: dict[str, str] = {}
    for _ in range(trials):
        size, step = (10 ** checker.rng.uniform(-2, 2, 2)).tolist()
        for name, detail in checker.trial(scale * size, step):
            failures.setdefault(
                name, f"{detail} (step {step:.3g}, entries near {scale * size:.3g})"
            )
    if failures:
        lines = "".join(f"\n  {name}: {detail}" for name, detail in failures.items())
        raise AssertionError(f"the operator fails these checks:{lines}")


class _Unusable(Exception):
    """The prox returned something on which no further property can be tested."""


class _Checker:
    """Each method yields the name and the evidence of the properties that it finds broken."""

    def __init__(
        self, h: Any, shape: Shape, dtype: np.dtype, convex: bool | None, tol: float, seed: int
    ) -> None:
        self.h = as_operator(h)
        self.h._validate(shape, dtype)
        # Custom would hide a fault by copying the argument.
        self.function = self.h._prox_function if isinstance(self.h, Custom) else self.h.prox
        self.convex = self.h._convex if convex is None else convex
        self.shape, self.dtype, self.tol = shape, dtype, tol
        self.rng = np.random.default_rng(seed)

    def draw(self, size: float) -> Array:
        real, imaginary = size * self.rng.standard_normal((2, *self.shape))
        return (real + 1j * imaginary if self.dtype.kind == "c" else real).astype(self.dtype)

    def prox(self, v: Array, step: float, *, copy: bool = True) -> Array:
        v = v.astype(self.dtype, copy=copy)
        result = self.function(v, step)
        try:
            y = as_point(result, v)
        except (TypeError, ValueError) as error:
            name = "type" if isinstance(error, TypeError) else "shape"
            raise _Unusable(name, str(error)) from None
        if not np.isfinite(y).all():
            raise _Unusable("finite", "prox returned NaN or infinity for a finite point")
        return y

    def trial(self, size: float, step: float) -> Iterator[Failure]:
        v = self.draw(size)
        try:
            at_zero = self.prox(np.zeros_like(v), step)
            given = v.copy()
            y = self.prox(given, step, copy=False)
            if not np.array_equal(given, v):
                yield "input unchanged", "prox overwrote its argument"
            others = [v + self.draw(size * spread) for spread in (1, 0.1, 0.01)]
            images = [self.prox(other, step) for other in others]
            slack = self.tol * (norm(v) + norm(y))
            if norm(self.prox(v, step) - y) > slack:
                yield "deterministic", "two equal calls gave different points"
            for other, image in zip(others, images, strict=True):
                yield from self.pair(other - v, image - y, slack)
            yield from self.steps(v, y, step, slack)
            if self.h._separable:
                mask = self.rng.random(self.shape) < 0.5
                mixed = self.prox(np.where(mask, v, others[0]), step)
                if norm(mixed - np.where(mask, y, images[0])) > slack:
                    yield "separable", "changing some coordinates moved the others"
            if self.h._valued:
                images += [self.prox(v, step * factor) for factor in (0.5, 0.95, 1.05, 2)]
                yield from self.values(v, y, step, [at_zero, *images])
        except _Unusable as error:
            yield error.args

    def pair(self, apart: Array, moved: Array, slack: float) -> Iterator[Failure]:
        inner, length = float(np.vdot(moved, apart).real), norm(moved)
        allowed = slack * (norm(apart) + length)
        if self.convex and inner < length * length - allowed:
            detail = f"<Δy, Δv> = {inner:.6g} is less than |Δy|² = {length * length:.6g}"
            yield "firmly non-expansive", f"{detail}; if h is not convex, pass convex=False"
        elif inner < -allowed:
            yield "monotone", f"<Δy, Δv> = {inner:.6g} is negative"

    def steps(self, v: Array, y: Array, step: float, slack: float) -> Iterator[Failure]:
        """The resolvent identity: y stays the prox when the step and v - y scale together."""
        for factor in (0.3, 3.0) if self.convex else (0.3,):
            miss = norm(self.prox(y + factor * (v - y), factor * step) - y)
            if miss > slack:
                claim = f"prox(y + {factor} * (v - y), {factor} * step) is {miss:.3g} away from y"
                yield "step scaling", f"{claim}; does the step multiply h?"

    def values(self, v: Array, y: Array, step: float, points: list[Array]) -> Iterator[Failure]:
        own = self.h._value(y)
        if not np.isfinite([own, *map(self.h._value, points)]).all():
            yield "finite value", "h is not finite at a point that its prox returned"
            return
        reach = norm(v) + norm(y)
        for rival in [v, np.zeros_like(v), *points, *((y + point) / 2 for point in points)]:
            value = self.h._value(rival)
            gain = step * (own - value) + (norm(y - v) ** 2 - norm(rival - v) ** 2) / 2
            if gain > self.tol * (step * (abs(own) + abs(value)) + reach * reach):
                claim = f"another point lowers h(u) + |u - v|² / (2 * step) by {gain / step:.3g}"
                yield "optimal", f"{claim}; do the prox and the value describe the same h?"
