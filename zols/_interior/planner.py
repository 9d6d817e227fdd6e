"""What the phases share: the units, the source of curvature, and the model that these give."""

import numpy as np

from zols._base.continuation import WarmStart
from zols._base.options import Options
from zols._base.types import Array
from zols._interior.form import Program
from zols._interior.hessians import Hessians
from zols._interior.model import Model
from zols._interior.search import Accepted
from zols._interior.state import State
from zols._interior.units import DOUBT, Units
from zols._problem.coupled import PrimalDual, Sample

# Levenberg and Marquardt's damping falls by this factor after a step. Without any, the next step
# would be as poor as the one that called for it.
DAMPING_FACTOR = 4.0


class Planner:
    """Makes the quadratic model at each point of one run."""

    def __init__(
        self, program: Program, options: Options, start: PrimalDual, kept: WarmStart
    ) -> None:
        self.program, self.problem = program, program.problem
        known = kept.fitting("units", program.columns) if kept.ended_near(start.sample.x) else None
        self.units = Units(program, start.sample, known)
        self.problem.unit = self.units.at(start.sample.x)
        self.hessians = Hessians(program, self.units, options.maxcor, start, kept)
        # The slope of the linear term that the barrier adds, for each unit of mu.
        self.damping = np.zeros(program.size)
        self._last: Model | None = None
        self._least_shift = 0.0

    def keep(self, kept: WarmStart) -> None:
        """Leave the units, and a small Hessian, for a later run."""
        kept.x, kept.units, kept.hessian = self.problem.best.sample.x, self.units.values, None
        if self._last and self.hessians.small:
            kept.hessian = self._last.H.toarray()

    def update(self, state: State, found: Accepted) -> None:
        """Take note of a step. One that was far too long shows a model that is too soft.

        BFGS learns that by itself. Another Hessian is shifted next, as by Levenberg and Marquardt.
        """
        assert state.step is not None
        self.hessians.update(state.sample, found.sample, self.program.of_terms(found.dual.y))
        model, d = state.model, state.step.d
        self._least_shift /= DAMPING_FACTOR
        if found.cut < 1 / DOUBT and self.hessians.whole:
            bend = abs(d @ model.bend(d)) / (model.metric * d**2)[: model.J.n].sum()
            self._least_shift = max(bend, model.shift) / max(found.cut, 1 / DOUBT)

    def model(self, sample: Sample, w: Array, c: Array, y: Array) -> Model:
        """Give the model at a point, where the rows have the values c and the multipliers y."""
        p = self.program
        system = p.algebra.system(self.hessians.at(sample, p.of_terms(y)), p.jacobian(sample))
        unit = self.units.at(w[: p.columns])
        model = Model(p, system, w, p.gradient(sample, w), c, unit)
        if self._last:
            model.least_shift, model.last_shift = self._least_shift, self._last.last_shift
        self._last, self.problem.stiffness = model, system.stiffness[: p.n]
        return model
