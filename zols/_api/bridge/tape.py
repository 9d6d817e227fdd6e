"""A function of the user's and its derivative, from forward and backward passes."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zols._api.bridge.layout import Layout, is_single, single
from zols._api.bridge.library import Backward
from zols._base.types import Array

# The linesearch values two points and differentiates the first; a lengthened step can add a third.
_PASSES_KEPT = 3


@dataclass(slots=True)
class _Pass:
    x: bytes
    values: Array
    backward: Backward
    # What the backward pass gave, once it has been made.
    blocks: Sequence[Array | None] | None = None


class Tape:
    """Keeps the last forward passes, so that a derivative there needs only a backward pass."""

    def __init__(self, function: Callable[[Any], Any], layout: Layout, name: str) -> None:
        self.layout, self.name = layout, name
        self._forward = layout.library.recorder(
            lambda leaves: function(layout.nest(leaves)), [leaf.like for leaf in layout.leaves]
        )
        self._passes: deque[_Pass] = deque()
        self._connected = False

    def values(self, x: Array) -> Array:
        """Give the function's values, as a vector."""
        return self._pass(x).values.copy()

    def jacobian(self, x: Array) -> Array:
        """Give the derivatives, with a row for each value and a column for each entry of x."""
        blocks, values = self._backward(x), self._pass(x).values
        if any(block is not None for block in blocks):
            self._connected = True
        elif not np.isfinite(values).all():
            return np.full((values.size, x.size), np.nan)
        elif values.size and not self._connected:
            # Once x has been reached, a constant is one branch of the function, and no mistake.
            raise ValueError(
                f"the value of {self.name} is cut off from the graph: no gradient leads back to "
                f"x. Compute it from the function's argument, {self.layout.library.pitfalls}"
            )
        rows = self.layout.join(blocks, values.size)
        return single(rows) if is_single(values) else rows

    def _backward(self, x: Array) -> Sequence[Array | None]:
        made = self._pass(x)
        if made.blocks is None:
            try:
                made.blocks = made.backward()
            except RuntimeError:
                if made is self._passes[0]:
                    raise
                # A later pass may have overwritten a work array that this one needs.
                self._passes.clear()
                return self._backward(x)
        return made.blocks

    def _pass(self, x: Array) -> _Pass:
        key = x.tobytes()
        for earlier in self._passes:
            if earlier.x == key:
                return earlier
        if len(self._passes) == _PASSES_KEPT:
            self._passes.pop()
        values, backward = self._forward(self.layout.split(x))
        if values.dtype.char == "e":
            values = single(values)
        self._passes.appendleft(_Pass(key, values.reshape(-1), backward))
        return self._passes[0]
