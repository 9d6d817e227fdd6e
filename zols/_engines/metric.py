"""The quasi-Newton model in a diagonal metric, for variables of very different scales.

With ``x = scale * u``, the pairs and the subproblem are in terms of u. The scales are powers of
two, so the change of variables makes no rounding error.
"""

from zols._base.types import Array
from zols._engines.memory import Memory
from zols._engines.subproblem import Composite, Proposal, Smooth
from zols._functions.objective import Point
from zols._problem.problem import Iterate, Penalty


class Model:
    """Takes pairs and gives steps in terms of x. Without a scale, u is x."""

    def __init__(self, h: Penalty, memory: Memory, scale: Array | None = None) -> None:
        """Start from h in terms of u, and a memory without pairs."""
        self.memory, self.scale = memory, scale
        self.metric = None if scale is None else scale * scale
        self.subproblem = (Smooth if h.absent else Composite)(h, memory)

    def add(self, s: Array, y: Array) -> bool:
        """Take in a pair, and tell whether it was kept. The two vectors are overwritten."""
        if self.scale is not None:
            s /= self.scale
            y *= self.scale
        if kept := self.memory.add(s, y, self.subproblem.freedom):
            self.subproblem.update()
        return kept

    def solve(self, current: Iterate, g: Array, residual: Array, t: float) -> Proposal | None:
        """Minimize the model, with its curvature divided by t."""
        scale = self.scale
        if scale is None:
            if current.metric is not None:
                current = current.unscaled()
            return self.subproblem.solve(current, g, residual, t)
        u, step = current.point.x / scale, t / self.memory.theta
        here = Iterate(Point(u), u + step * scale * current.subgradient(), step)
        found = self.subproblem.solve(here, g * scale, residual * scale, t)
        if found is None:
            return None
        return Proposal(found.v * scale, found.y * scale, found.step, found.d * scale, found.slope)
