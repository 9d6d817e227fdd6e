"""A point of a run, the step that is planned from it, and its error."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from zols._base.lazy import lazy
from zols._base.types import Array
from zols._base.vectors import max_norm, some
from zols._functions.magnitudes import CERTAIN, NEARBY
from zols._interior.model import Direction, Dual, Model
from zols._interior.units import DOUBT
from zols._problem.coupled import PrimalDual, Sample


class Phase(Enum):
    """The kinds of step. Each has a module of its name."""

    SQP = auto()
    BARRIER = auto()
    RESTORATION = auto()


@dataclass
class State:
    """A point with its model. Only in the barrier phase is ``mu`` positive."""

    phase: Phase
    sample: Sample
    model: Model
    dual: Dual
    # None if the model has no solution.
    step: Direction | None = None
    mu: float = 0.0
    # The share of the last step that was taken; 0 if none of this state's step could be.
    length: float = 1.0

    @property
    def is_blocked(self) -> bool:
        """Whether its phase can take no step from here."""
        return self.step is None or not self.length

    @property
    def is_short_of_bounds(self) -> bool:
        """Whether its step has yet to put x on the bounds that it holds."""
        assert self.step is not None
        p, active = self.model.program, self.step.active
        return active is not None and bool(some(self.model.room[active & (p.index < p.n)]))

    @property
    def has_idle_multipliers(self) -> bool:
        """Whether they are huge, and cancel each other rather than the slope."""
        model, y = self.model, self._multipliers[0]
        unbalanced = DOUBT * max_norm(self.residual * model.unit) > model.level
        return unbalanced and not np.array_equal(y, model.plausible(y))

    @property
    def has_strained_multipliers(self) -> bool:
        """Whether they push against a Hessian that is far too stiff, rather than the slope."""
        model, sample = self.model, self.sample
        pushed = max_norm(self.residual * model.unit)
        return pushed > DOUBT * (model.level + sample.problem.scale(sample))

    @lazy
    def _multipliers(self) -> tuple[Array, Array, Array]:
        """The best y and z that are known here, and the residual that they leave."""
        p, model = self.model.program, self.model
        y, z = (self.step.y, np.maximum(self.step.z, 0.0)) if self.step else self.dual[:2]
        return y, z, model.g + model.J.pull(y) - p.force(z, self.step.conic if self.step else 0.0)

    @lazy
    def primal_dual(self) -> PrimalDual:
        """The point in the user's terms."""
        p, (y, z, residual) = self.model.program, self._multipliers
        return p.primal_dual(self.sample, y, self.residual - residual - p.scatter(p.side * z))

    @lazy
    def terms(self) -> Array:
        """The size of the terms that make up each entry of the residual."""
        return np.abs(self.model.g) + self.model.J.pulled_sizes(np.abs(self._multipliers[0]))

    @lazy
    def residual(self) -> Array:
        """The gradient of the Lagrangian, where w can move."""
        return self._multipliers[2] * self.model.program.movable

    @lazy
    def _complementarity(self) -> float:
        """Each multiplier times its distance from its limit, beyond rounding."""
        (y, z, _), model, eps = self._multipliers, self.model, CERTAIN * self.sample.problem.eps
        rounding = eps * model.row_terms
        gap = np.abs(y).dot(np.maximum(np.abs(model.c) - rounding, 0.0))
        if z.dot(model.room):
            rounding = np.concatenate([eps * np.abs(model.w[: model.J.n]), rounding[model.J.row]])
            gap += z.dot(np.maximum(model.room - rounding[model.program.index], 0.0))
        return float(gap) + self._gap_of_cones(eps)

    def _gap_of_cones(self, eps: float) -> float:
        model, p = self.model, self.model.program
        if self.step is None or not p.conic.size:
            return 0.0
        gap = np.abs(p.cones.sums(self.step.conic * model.w[p.conic])).sum()
        return max(float(gap - eps * (p.cost * model.unit)[p.conic].sum()), 0.0)

    @lazy
    def _decrease(self) -> Array:
        """A bound on the decrease that the step promises in each entry, beyond its errors."""
        sample, n, eps = self.sample, self.sample.x.size, CERTAIN * self.sample.problem.eps
        if self.step is None:
            return np.full(n + 1, np.inf)
        noise = eps * self.terms
        if sample.problem.differenced:
            noise[:n] += sample.gradient_error(self.primal_dual.y)
        move = np.abs(self.step.d) - eps * np.abs(self.model.w)
        return np.maximum(np.abs(self.residual) - noise, 0) * np.maximum(move, 0)

    @property
    def gap(self) -> float:
        """The error in F that is due to the multipliers: all but the decrease left in x."""
        return self._complementarity + float(self._decrease[self.sample.x.size :].sum())

    @property
    def idle_gap(self) -> float:
        """The part of the gap that a barrier leaves at distant limits, which hides no decrease."""
        model = self.model
        distant = model.room > NEARBY * model.unit[model.program.index]
        return min(float(self._multipliers[1][distant].dot(model.room[distant])), self.gap)

    @lazy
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
