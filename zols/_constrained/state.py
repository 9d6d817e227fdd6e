"""A point of the interior-point method, the step that is planned from it, and its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zols._base.types import Array
from zols._constrained.model import Dual, Model, Step
from zols._problem.coupled import Candidate, Sample
from zols._problem.noise import CERTAIN

# An entry of the Lagrangian's gradient is balanced if it is this share of its terms.
_BALANCED = 1e-6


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
    def candidate(self) -> Candidate:
        """The point in the user's terms."""
        p, (y, z, residual) = self.model.program, self._multipliers
        return p.candidate(self.sample, y, -p.scatter(p.side * z) - p.fixed * residual)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return self.model.terms(0 * self.model.w, self._multipliers[0])

    @cached_property
    def noise(self) -> Array:
        """The error in each entry of the residual."""
        sample, n = self.sample, self.sample.x.size
        noise = CERTAIN * sample.problem.eps * self._terms[0]
        if sample.problem.differenced or np.ndim(sample.problem.f.error):
            noise[:n] += sample.gradient_error(self.candidate.y)
        return noise

    @cached_property
    def residual(self) -> Array:
        """The gradient of the Lagrangian, where w can move."""
        return self._multipliers[2] * ~self.model.program.fixed

    @cached_property
    def gap(self) -> float:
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
    def error(self) -> float:
        """The gap, plus a bound on the fall that the step promises."""
        if self.step is None:
            return np.inf
        move = np.abs(self.step.d) - CERTAIN * self.sample.problem.eps * np.abs(self.model.w)
        return self.gap + float((np.abs(self.residual) - self.noise).clip(0).dot(move.clip(0)))

    def leaves_pole(self, allowed: float) -> bool:
        """Tell whether an entry with a slope that matters is moving away from zero or a limit.

        At a pole the curvature is so high that Newton's step promises nothing, whatever is left.
        """
        model, p, step = self.model, self.model.program, self.step
        assert step is not None
        slope, distance = np.abs(self.residual) - self.noise, np.abs(model.w)
        np.minimum.at(distance, p.index, model.room)
        stiffness = np.append(model.system.own, p.curvature[model.J.n :])
        terms = self._terms[0] + stiffness * distance
        slope -= CERTAIN * self.sample.problem.eps * stiffness * np.abs(model.w)
        leaves = np.abs(model.w + step.d) > 1.1 * np.abs(model.w)
        leaves[p.index[step.widening > 0.1 * model.room]] = True
        return bool(
            (
                leaves
                & (slope > _BALANCED * terms)
                & (slope * np.maximum(model.unit, 1e-4 * np.abs(model.w).max()) > allowed)
            ).any()
        )

    def unsolved(self) -> bool:
        """Tell whether the step leaves an entry's slope as it is, far from balanced.

        The regularization does that to a variable whose unit is far too small. The step then says
        nothing of the error. Each entry is held against its own terms, so its unit has no say.
        """
        model, step, n = self.model, self.step, self.model.J.n
        assert step is not None
        rounding = _BALANCED * model.level / model.row_unit
        allowed = self.noise + _BALANCED * (self._terms[0] + model.J.magnitudes.pull(rounding))
        slope, after = np.abs(self.residual), np.abs(self.residual + model.bend(step.d))
        return bool(((slope > allowed) & (after > slope / 2))[:n].any())

    def distances(self) -> Array:
        """Give each of the terms' rows its distance from where its multiplier says it lies."""
        model, p = self.model, self.model.program
        z, J = self._multipliers[1], model.J
        # A limit is meant to hold where its multiplier outweighs its distance.
        meant = p.scatter(model.room * (z > model.room * model.metric[p.index]))
        rows = np.abs(model.c) + J.gather(meant[J.n :])
        return np.abs(p.of_terms(rows)) + np.abs(self.sample.excess)
