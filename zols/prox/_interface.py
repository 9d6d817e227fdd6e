"""What the solver may ask of an operator.

Operators keep their own methods private, so that none becomes part of the public API. The
other packages reach them through `Term` alone.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from zols._base.types import Array, Shape
from zols.prox._base import Jacobian, NoExactProx, Operator, Part
from zols.prox._custom import as_operator
from zols.prox._kinks import HEAD, Kinks, joined, kinks
from zols.prox._maps import as_map, as_matrix
from zols.prox._net import add_to_net
from zols.prox._sets import Box
from zols.prox._subsets import Pieces, has_limits, rescaled
from zols.prox._sums import Bounded, split

__all__ = [
    "HEAD",
    "Jacobian",
    "Kinks",
    "Part",
    "Pieces",
    "Term",
    "add_to_net",
    "as_map",
    "as_matrix",
    "has_limits",
    "joined",
]


class Term:
    """The term h, from anything that ``prox=`` takes.

    Call `validate` once. After it, the three functions below take floating arrays of that
    shape, check nothing, and never change them.

    Attributes
    ----------
    prox : callable
        ``prox(v, step)`` gives the proximal point, which may be ``v`` itself.
    value : callable
        ``value(x)`` gives h(x), if ``has_value``.
    jacobian : callable
        ``jacobian(v, y, step)`` differentiates ``y = prox(v, step)`` at a real v, or gives None.
    """

    def __init__(self, h: Any) -> None:
        self.operator: Operator = as_operator(h)
        op = self.operator
        self.prox, self.value, self.jacobian = op._prox, op._value, op._jacobian
        self.convex = op._convex
        # h is a sum of functions of one coordinate each.
        self.separable = op._separable
        # h is 0 on a set and infinite elsewhere; and that set is a box.
        self.is_set, self.is_box = op._indicator, isinstance(op, Box)
        # h has limits that its value does not test, since every prox point keeps to them.
        self.limited = op._indicator or op._hides_limits()
        # h is no sum or composition, and its prox is exact.
        self.whole = op._whole
        # Each coordinate may have a step of its own, in an array of the shape of x.
        self.takes_steps = op._takes_steps()
        # h has a value to report; and that value is reliable enough to steer the search.
        self.has_value, self.trusted = op._valued, op._trusted

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "Term":
        """Give the indicator of limits that have been checked."""
        return cls(Box._unchecked(lower, upper))

    def validate(self, shape: Shape, dtype: np.dtype) -> None:
        """Raise ValueError if h is not defined on arrays of this shape and type."""
        self.operator._validate(shape, dtype)

    def within(self, lower: Array, upper: Array) -> "Term":
        """Give h plus the indicator of a box. Its prox is iterative where none is exact."""
        h = self.operator
        if h._whole:
            with suppress(NoExactProx):
                return Term(h._within(lower, upper))
        if not self.convex:
            raise ValueError(
                f"bounds cannot be combined with prox={h!r}, which is not convex. Build the "
                "bounds into the prox."
            )
        return Term(Bounded(h, lower, upper))

    def split(
        self, shape: Shape, dtype: np.dtype, bounds: tuple[Array, Array] | None
    ) -> tuple[Operator | None, list[Part]]:
        """Give the operator that keeps its exact prox within the bounds, and the other terms."""
        exact, others = split(self.operator._parts(shape, dtype), shape, bounds)
        if dtype.kind != "c":
            others = [part.g._as_term(shape) if part.K is None else part for part in others]
        for g, _, _ in others:
            if not g._convex:
                raise ValueError(f"prox may hold only one term that is not convex, not {g!r} too")
            if not g._valued:
                raise ValueError(
                    f"prox may hold only one term without a value, not {g!r} too: pass "
                    "zols.prox.Custom(prox, value)"
                )
        return exact, others

    def kinks(self, shape: Shape) -> Kinks | None:
        """State h on real arrays by its kinks, if it is made of pieces of lines and of cones."""
        return kinks(self.operator, shape)

    def rescaled(self, wanted: Array) -> tuple["Term", Array]:
        """Give ``h(scale * u)``, and the scale: powers of two, as near the wanted as h allows."""
        h, scale = rescaled(self.operator, wanted)
        return Term(h), scale

    def reweighted(self, weight: float) -> Operator:
        """Give the operator with its weights multiplied by a non-negative number."""
        return self.operator._reweighted(weight)
