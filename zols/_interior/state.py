"""A point of the interior-point method, the step that is planned from it, and its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zols._base.types import Array
from zols._derivatives.noise import CERTAIN
from zols._interior.model import Dual, Model, Step
from zols._problem.coupled import PrimalDual, Sample

# A limit is distant at this share of the unit of its variable.
_DISTANT = 1e-2


@dataclass
class State:
    """With a barrier parameter ``mu`` of 0, the step solves the whole model."""

    sample: Sample
    model: Model
    dual: Dual
    mu: float
    # None if the model has no solution, or if no share of the step could be taken.
    step: Step | None
    # The share of the last step that was taken.
    length: float = 1.0
    restoring: bool = False

    @cached_property
    def _multipliers(self) -> tuple[Array, Array, Array]:
        """The best y and z that are known here, and the residual that they leave."""
        p, model = self.model.program, self.model
        y, z = (self.step.y, self.step.z.clip(0)) if self.step else self.dual[:2]
        return y, z, model.g + model.J.pull(y) - p.force(z, self.step.conic if self.step else 0.0)

    @cached_property
    def primal_dual(self) -> PrimalDual:
        """The point in the user's terms."""
        p, (y, z, residual) = self.model.program, self._multipliers
        return p.primal_dual(self.sample, y, -p.scatter(p.side * z) - p.fixed * residual)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return self.model.terms(0 * self.model.w, self._multipliers[0])

    @property
    def terms(self) -> Array:
        """The size of the terms that make up each entry of the residual."""
        return self._terms[0]

    @cached_property
    def residual(self) -> Array:
        """The gradient of the Lagrangian, where w can move."""
        return self._multipliers[2] * ~self.model.program.fixed

    @cached_property
    def _complementarity(self) -> float:
        """Each multiplier times its distance from its limit, beyond rounding."""
        (y, z, _), model, eps = self._multipliers, self.model, CERTAIN * self.sample.problem.eps
        sizes = np.append(np.abs(model.w[: model.J.n]), self._terms[1][model.J.row])
        p, conic = model.program, self.step.conic if self.step else 0.0
        cones = np.abs(p.cones.sums(conic * model.w[p.conic])).sum()
        cones = max(cones - eps * (p.cost * model.unit)[p.conic].sum(), 0.0)
        room = (model.room - eps * sizes[model.program.index]).clip(0)
        return float(
            cones + z.dot(room) + np.abs(y).dot((np.abs(model.c) - eps * self._terms[1]).clip(0))
        )

    @cached_property
    def _decrease(self) -> Array:
        """A bound on the decrease that the step promises in each entry, beyond its errors."""
        sample, n, eps = self.sample, self.sample.x.size, CERTAIN * self.sample.problem.eps
        if self.step is None:
            return np.full(n + 1, np.inf)
        noise = eps * self.terms
        if sample.problem.differenced:
            noise[:n] += sample.gradient_error(self.primal_dual.y)
        move = np.abs(self.step.d) - eps * np.abs(self.model.w)
        return (np.abs(self.residual) - noise).clip(0) * move.clip(0)

    @property
    def gap(self) -> float:
        """The error in F that is due to the multipliers: all but the decrease left in x."""
        return self._complementarity + float(self._decrease[self.sample.x.size :].sum())

    @property
    def idle_gap(self) -> float:
        """The part of the gap that a barrier leaves at distant limits, which hides no decrease."""
        model = self.model
        distant = model.room > _DISTANT * model.unit[model.program.index]
        return min(float(self._multipliers[1][distant].dot(model.room[distant])), self.gap)

    @cached_property
    def error(self) -> float:
        """The gap, plus the decrease that the step promises."""
        return self._complementarity + float(self._decrease.sum())

    def distances(self) -> Array:
        """Give each of the terms' rows its distance from where its multiplier says it lies."""
        model, p = self.model, self.model.program
        z, J = self._multipliers[1], model.J
        # A limit is meant to hold where its multiplier outweighs its distance.
        meant = p.scatter(model.room * (z > model.room * model.metric[p.index]))
        rows = np.abs(model.c) + J.gather(meant[J.n :])
        return np.abs(p.of_terms(rows)) + np.abs(self.sample.excess)
