"""A function of the user's and its derivative, from forward and backward passes."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from zols._api.bridge.layout import Layout, is_single, single
from zols._api.bridge.library import Backward
from zols._base.types import Array
from zols._base.vectors import EPS

# The linesearch values two points and differentiates the first; a lengthened step can add a third.
_PASSES_KEPT = 3
# Columns may miss the backward pass that checks them by the precision to this power, as sums do.
_ROUNDING = 0.75


@dataclass(slots=True)
class _Pass:
    x: bytes
    values: Array
    backward: Backward
    # What the backward pass gave, once it has been made.
    rows: Array | None = None


class Tape:
    """Keeps the last forward passes, so that a derivative there needs only a backward pass."""

    def __init__(self, function: Callable[[Any], Any], layout: Layout, name: str) -> None:
        self.layout, self.name = layout, name
        self._forward = layout.library.recorder(
            lambda leaves: function(layout.nest(leaves)), [leaf.like for leaf in layout.leaves]
        )
        self._passes: deque[_Pass] = deque()
        self._connected = False
        # Whether passes for each variable have so far given the Jacobian. They differentiate the
        # backward pass, which not every operation allows.
        self.has_columns = True

    def values(self, x: Array) -> Array:
        """Give the function's values, as a vector."""
        return self._pass(x).values.copy()

    def jacobian(self, x: Array) -> Array:
        """Give the derivatives, with a row for each value and a column for each entry of x."""
        made = self._pass(x)
        if made.rows is None:
            made.rows = self._by_columns(made) if made.values.size > x.size else None
        if made.rows is None:
            try:
                made.rows = self._by_rows(made)
            except RuntimeError:
                if made is self._passes[0]:
                    raise
                # A later pass may have overwritten a work array that this one needs.
                self._passes.clear()
                return self.jacobian(x)
        return single(made.rows) if is_single(made.values) else made.rows

    def gives_columns(self, x: Array) -> bool:
        """Tell whether the Jacobian can be had by columns, as far as this point shows."""
        made = self._pass(x)
        made.rows = self._by_columns(made)
        return self.has_columns

    def _by_columns(self, made: _Pass) -> Array | None:
        """Give the Jacobian, unless an operation refuses, or leaves its term out in silence."""
        if not self.has_columns:
            return None
        count = made.values.size
        seed = np.random.default_rng(0).uniform(0.5, 1, count).astype(np.float32)
        try:
            blocks = made.backward(seed)
        except Exception:
            # If the function itself is at fault, its rows will raise again.
            self.has_columns = made is not self._passes[0]
            return None
        if all(block is None for block in blocks):
            return None
        joined = self.layout.join(blocks, count + 1)
        rows, pulled = joined[:-1], joined[-1]
        coarse = is_single(made.values) or is_single(joined)
        error = (np.finfo(np.float32).eps if coarse else EPS) ** _ROUNDING
        with np.errstate(all="ignore"):
            miss = np.abs(seed.astype(float) @ rows - pulled)
            agrees = bool((miss <= error * (seed @ np.abs(rows))).all())
        # Where a derivative is not finite, nothing is learnt about the operations.
        self.has_columns = agrees or not np.isfinite(pulled).all()
        self._connected = True
        return rows if agrees else None

    def _by_rows(self, made: _Pass) -> Array:
        blocks, values = made.backward(None), made.values
        if any(block is not None for block in blocks):
            self._connected = True
        elif not np.isfinite(values).all():
            return np.full((values.size, self.layout.size), np.nan)
        elif values.size and not self._connected:
            # Once x has been reached, a constant is one branch of the function, and no mistake.
            raise ValueError(
                f"the value of {self.name} is cut off from the graph: no gradient leads back to "
                f"x. Compute it from the function's argument, {self.layout.library.pitfalls}"
            )
        return self.layout.join(blocks, values.size)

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
