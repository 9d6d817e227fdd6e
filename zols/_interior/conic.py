"""The part that second-order cones play in Mehrotra's steps."""

import numpy as np

from zols._base.cones import ConeScaling
from zols._base.entries import Entries
from zols._base.types import Array
from zols._derivatives.curvature import Hessian
from zols._interior.kkt import System
from zols._interior.model import INSIDE, Direction, Model


class Conic:
    """The cones' variables s, their multipliers z, and the changes that the last step asks for."""

    def __init__(self, model: Model, d: Array, margin: float, mu: float) -> None:
        """Begin a margin of units inside each cone, on the central path for mu."""
        self._model, self._places, self._cones = model, model.program.conic, model.program.cones
        cones, self.s = self._cones, (model.w + d)[self._places]
        inside = margin * cones.norms(model.unit[self._places])
        self.s[cones.heads] = np.maximum(self.s[cones.heads], 1.5 * cones.norms(self.s) + inside)
        self.z = mu * cones.quotient(cones.identity, self.s)
        self.lag = self._ds = self._dz = 0 * self.s
        # How much of the second-order term the corrector takes.
        self.weight = 0.0

    def gap(self, a: float = 0.0, b: float = 0.0) -> float:
        """Give their share of the gap, after steps of these lengths in s and in z."""
        return float((self.s + a * self._ds).dot(self.z + b * self._dz))

    def system(self, d: Array, lagging: bool) -> System | None:
        """Give Newton's equations with their curvature, or None if rounding has ended the run."""
        model, cones, n = self._model, self._cones, self._model.J.n
        if not all((cones.determinants(each) > 0).all() for each in (self.s, self.z)):
            return None
        self.lag, self.weight = ((model.w + d)[self._places] - self.s) * lagging, 0.0
        self._W, H = ConeScaling(cones, self.s, self.z), model.H
        (blocks, U), algebra = self._W.curvature(self._places, n), model.program.algebra
        matrix = algebra.matrix(
            Entries.placed([(Entries.of(H.matrix), 0, 0), (blocks, 0, 0)], n, n)
        )
        U = np.hstack([np.pad(H.U, ((0, n - len(H.U)), (0, 0))), U])
        weights = np.append(H.weights, np.ones(U.shape[1] - H.weights.size))
        return algebra.system(Hessian(matrix, U, weights, H.convex), model.J)

    def push(self, mu: float) -> Array:
        """Give the multipliers that a step which aims at mu would have, if it did not move."""
        cones, W = self._cones, self._W
        second = self.weight * cones.product(W.over(self._ds), W.times(self._dz))
        return W.over(cones.quotient(mu * cones.identity - second, W.point) - W.over(self.lag))

    def lengths(self, d: Array, step: Direction, a: float, b: float) -> tuple[float, float]:
        """Take note of a step from d, and shorten the lengths that the limits allow it."""
        cones, self._ds = self._cones, step.d[self._places] + self.lag
        # Nothing else holds these variables. Products with W would lose digits near the end.
        self._dz = self._model.slope(d + step.d, step.y)[self._places] - self.z
        inside = INSIDE**2
        a = min(
            a, b, cones.longest(self.s, self._ds, inside), cones.longest(self.z, self._dz, inside)
        )
        return a, a

    def advance(self, a: float, b: float) -> None:
        """Take the step."""
        self.s, self.z = self.s + a * self._ds, self.z + b * self._dz


class NoCones(Conic):
    """Without cones it does nothing."""

    def __init__(self, model: Model, d: Array, margin: float, mu: float) -> None:
        self._model = model
        self.s = self.z = self.lag = self._ds = self._dz = np.zeros(0)

    def system(self, d: Array, lagging: bool) -> System:
        return self._model.system

    def push(self, mu: float) -> Array:
        return self.z

    def lengths(self, d: Array, step: Direction, a: float, b: float) -> tuple[float, float]:
        return a, b
