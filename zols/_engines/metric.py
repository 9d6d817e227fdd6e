"""The quasi-Newton model in a diagonal metric, for variables of very different scales.

With ``x = scale * u``, the pairs and the subproblem are in terms of u. The scales are powers of
two, so the change of variables makes no rounding error.
"""

import numpy as np

from zols._base.types import Array
from zols._engines.memory import Memory
from zols._engines.subproblem import Composite, Proposal, Smooth
from zols._functions.objective import Point
from zols._problem.problem import Iterate, Penalty


class Model:
    """Takes pairs and gives steps, in terms of x itself."""

    scale = np.ones(1)
    metric: Array | None = None

    def __init__(self, h: Penalty, memory: Memory) -> None:
        """Start from a memory without pairs."""
        self.memory, self.subproblem = memory, (Smooth if h.absent else Composite)(h, memory)

    def add(self, s: Array, y: Array) -> bool:
        """Take in a pair, and tell whether it was kept. The two vectors are overwritten."""
        if kept := self.memory.add(s, y, self.subproblem.freedom):
            self.subproblem.update()
        return kept

    def solve(self, current: Iterate, g: Array, residual: Array, t: float) -> Proposal | None:
        """Minimize the model, with its curvature divided by t."""
        if current.metric is not None:
            current = current.unscaled()
        return self.subproblem.solve(current, g, residual, t)


class ScaledModel(Model):
    """The same, with h and the pairs in terms of u."""

    def __init__(self, h: Penalty, memory: Memory, scale: Array) -> None:
        super().__init__(h, memory)
        self.scale, self.metric = scale, scale * scale

    def add(self, s: Array, y: Array) -> bool:
        s /= self.scale
        y *= self.scale
        return super().add(s, y)

    def solve(self, current: Iterate, g: Array, residual: Array, t: float) -> Proposal | None:
        scale = self.scale
        u, step = current.point.x / scale, t / self.memory.theta
        here = Iterate(Point(u), u + step * scale * current.subgradient(), step)
        found = self.subproblem.solve(here, g * scale, residual * scale, t)
        if found is None:
            return None
        return Proposal(found.v * scale, found.y * scale, found.step, found.d * scale, found.slope)


def model_in(h: Penalty, memory: Memory, wanted: Array) -> Model:
    """Give a model in units that are as near to the wanted ones as the prox can follow."""
    h, scale = h.rescaled(wanted)
    return Model(h, memory) if scale is None else ScaledModel(h, memory, scale)
