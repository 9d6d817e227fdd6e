"""The primal-dual interior-point method, after Wächter and Biegler.

With a barrier, an iteration is one factorization and one search. Without one (``mu = 0``), the step
solves the whole quadratic model, which is SQP. That is how a run finishes, with exact limits; and
how all of it goes where the model is exact, or a factorization is cheap beside f.
"""

import copy
import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from zols._base.options import Options
from zols._base.pattern import FEW
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm
from zols._derivatives.noise import direction
from zols._interior import barrier
from zols._interior.bending import GradientDifferences, second_differences, seems_quadratic
from zols._interior.form import Program
from zols._interior.hessians import Pairs, Stated, Whole
from zols._interior.kkt import System
from zols._interior.model import Dual, Model, Step, closing
from zols._interior.qp import NEAR, on_active_set, solve_model
from zols._interior.restoration import restore
from zols._interior.search import Search
from zols._interior.state import State
from zols._interior.units import DOUBT, first_units
from zols._optimality.certificate import Accuracy
from zols._optimality.lagrangian import check_derivatives
from zols._problem.coupled import PrimalDual, Sample

# Up to this many variables a factorization is cheap beside f. It is also how many gradients a
# Hessian may take before BFGS has been tried.
SMALL = 30
# A last search for a feasible point gets so many steps: an infeasible problem pays for them too.
_WIDE_STEPS = 30
# Each iteration by BFGS allows a Hessian this many more; and a differenced f, so many times SMALL.
_RENT = 10


class Interior:
    """Makes the iterates. `InteriorMethod` tells it when to try something else."""

    def __init__(self, program: Program, options: Options, start: Sample) -> None:
        p = program
        self.program, self.problem, self.options = p, p.problem, options
        self._unit = first_units(p, start)
        self.problem.unit = self._unit[: p.n]
        self.cheap = p.n <= SMALL * (_RENT if self.problem.differenced else 1)
        self.curvature: Pairs | Whole = self._pairs(start)
        self._model: Model | None = None
        self._damping = 0.0
        # Where the barrier left off for a finish, and the gap at which it tries the next.
        self.retreat: State | None = None
        self._finish_at = math.nan
        # The step at which BFGS is next reviewed.
        self._review_at: float = SMALL // 2 + p.n * (self.cheap and not self.problem.f.differenced)
        # The steps so far, the share to which a restoration lowers the violation, and the feasible
        # point that the run last went back to.
        self.steps, self._share, self._refuge = 0, 1 / DOUBT, start

    def begin(self, start: PrimalDual) -> State:
        """Plan the first step, from a point whose multipliers may be known."""
        p, sample = self.program, start.sample
        w, y = p.lifted(sample), p.of_rows(start.y)
        if not ((stated := Stated(self.problem)) and self._adopt(stated, sample, None)):
            self.estimate(sample, start.y)
        if self._solves or y.any():
            state = self.restart(sample, w, y)
            if self._solves or state.step:
                return state
        return self._with_barrier(sample, w)

    @property
    def _solves(self) -> bool:
        """Whether each model is solved to its end, whatever that takes."""
        return self.cheap or self.curvature.constant or not self._has_barrier

    @property
    def _has_barrier(self) -> bool:
        """Cones are left to the model, which is then always solved to its end."""
        return bool(self.program.index.size) and not self.program.conic.size

    @property
    def _measures(self) -> bool:
        return not isinstance(self.curvature, Pairs)

    def estimate(self, sample: Sample, y: Array) -> None:
        """Begin anew: with measured Hessians if x is large or f flat, and else with BFGS."""
        self.curvature = self._pairs(sample)
        # Differences of zero do not show that f is flat: a large constant blinds them too.
        if self.cheap and self.problem.f.differenced:
            self._sample_curvature(sample, y)
        elif not self.cheap or (self.problem.stack.linear and not sample.g.any()):
            self._measure(sample, SMALL * (_RENT if self.program.conic.size else 1))

    def _sample_curvature(self, sample: Sample, y: Array) -> None:
        """Start BFGS from second differences, which cost a differenced f a few gradients."""
        assert isinstance(self.curvature, Pairs)
        free, unit = ~self.program.fixed[: sample.x.size], self.units(sample.x)
        self.curvature.adopt(second_differences(sample, y, free, unit, free.sum() <= FEW))

    def units(self, v: Array) -> Array:
        """Give the sizes of x, or of x and the auxiliary variables, at a point."""
        return np.maximum(self._unit[: v.size], np.abs(v) / DOUBT)

    def _pairs(self, sample: Sample) -> Pairs:
        unit = self.units(sample.x)
        level = max_norm(sample.g * unit * ~self.program.fixed[: unit.size]) or 1.0
        return Pairs(level / unit**2, self.cheap, self.options.maxcor)

    def _measure(self, sample: Sample, most: int, other: Sample | None = None) -> bool:
        """Go over to measured Hessians, if each takes at most so many gradients."""
        n, unit = sample.x.size, self.units(sample.x)
        most = min(max(most, n * self.cheap), 10**7 // n + SMALL)
        found = GradientDifferences.find(sample, ~self.program.fixed[:n], unit, most + 1)
        return found is not None and self._adopt(found, sample, other)

    def _adopt(
        self, source: GradientDifferences | Stated, sample: Sample, far: Sample | None
    ) -> bool:
        """Take whole Hessians from a source, unless they are the user's and are refuted."""
        whole, unit = Whole(source, ~self.program.fixed[: sample.x.size]), self.units(sample.x)
        if self.problem.stack.linear:
            whole.settle(sample, unit, far)
        if isinstance(source, Stated) and not whole.constant:
            y = np.sqrt(self.problem.row_weights(sample, unit**-2.0, nudged=False))
            if not whole.agrees(sample, y * (max_norm(sample.g * unit) or 1.0), unit):
                return False
        self.curvature = whole
        return True

    def _linearize(self, sample: Sample, w: Array, y: Array) -> Model:
        p, earlier = self.program, self._model
        unit, J = self.units(w[: p.columns]), p.jacobian(sample)
        H = self.curvature.at(sample, p.of_terms(y), unit[: p.n])
        system = earlier.system if earlier else None
        if not (system and system.H is H and system.J is J):
            system = System(H, J, system)
        model = Model(p, system, w, p.gradient(sample, w), p.residual(sample, w), unit)
        self._model, model.last_shift = model, earlier.last_shift if earlier else 0.0
        model.least_shift = self._damping
        self.problem.stiffness = system.own[: p.n]
        return model

    def restart(self, sample: Sample, w: Array, y: Array) -> State:
        """Plan a step without a barrier, for a search that remembers nothing."""
        state = self._solve(sample, w, y, None)
        self._search = Search(state)
        return state

    def replan(self, state: State) -> State:
        """Plan again at the same point, since a derivative has changed."""
        if state.mu:
            return self._centre(state.sample, state.model.w, state.dual, state.mu)
        y, guess = (state.step.y, state.step.active) if state.step else (state.dual.y, None)
        return self._solve(state.sample, state.model.w, y, guess)

    def _solve(self, sample: Sample, w: Array, y: Array, guess: Array | None) -> State:
        model, step = self._linearize(sample, self.program.lifted(sample, w), y), None
        if guess is None:
            guess = model.room <= Accuracy.ADMITTED.violation * model.unit[self.program.index]
        if self._solves or not self._measures:
            step = solve_model(model, guess, y)
        else:
            with suppress(np.linalg.LinAlgError):
                step = on_active_set(model, guess, 0 * w, y)
        return State(sample, model, Dual(y, 0 * model.room, model.room), 0.0, step)

    def at_rest(self, state: State) -> State:
        """Give a state a step of zero, so that it can be judged though its model is singular."""
        p, y = self.program, state.dual.y
        if p.conic.size:
            return state
        model = self._linearize(state.sample, p.lifted(state.sample, state.model.w), y)
        active = model.room <= Accuracy.ADMITTED.violation * model.unit[p.index]
        z = (p.side * model.slope(0 * model.w, y)[p.index]).clip(0) * active
        try:
            step = Step(0 * model.w, y, z, 0 * z, model.factor(model.metric), active)
        except np.linalg.LinAlgError:
            return state
        return State(state.sample, model, state.dual, 0.0, step)

    def _carried(self, sample: Sample, w: Array, step: Step) -> State | None:
        """Keep the multipliers of an exact model whose active set was not found, if they hold."""
        if not self.curvature.constant or step.active is not None:
            return None
        p, model = self.program, self._linearize(sample, self.program.lifted(sample, w), step.y)
        d = step.factors.solve(p.force(step.z, step.conic) - model.slope(0 * w, step.y), -model.c)[
            0
        ]
        step = step._replace(d=d, widening=p.side * d[p.index])
        state = State(sample, model, Dual(step.y, step.z, model.room), 0.0, step)
        self.problem.offer(state.primal_dual)
        return state if state.error <= Accuracy.ADMITTED.gap * self.problem.scale(sample) else None

    def _with_barrier(self, sample: Sample, w: Array) -> State:
        p, self.retreat, self._finish_at = self.program, None, math.inf
        if not self._has_barrier:
            return self.restart(sample, w, np.zeros(p.m))
        state = self._centre(*barrier.enter(p, sample, w, self.units(w[: p.columns])))
        self._search = Search(state)
        return state

    def _centre(self, sample: Sample, w: Array, dual: Dual, mu: float) -> State:
        """Plan a step with the barrier; or one that finishes, once the active set shows."""
        model, scale = self._linearize(sample, w, dual.y), self.problem.scale(sample)
        try:
            step, affine, lower = barrier.centre(model, dual, mu, scale)
        except np.linalg.LinAlgError:
            return State(sample, model, dual, mu, None)
        state, gap = State(sample, model, dual, lower, step), float(dual.z.dot(dual.room))
        if lower < mu and gap <= min(self._finish_at, NEAR * max(scale, NEAR * model.level)):
            self._finish_at, final = gap / DOUBT, copy.copy(model)
            with suppress(np.linalg.LinAlgError):
                if exact := on_active_set(final, closing(dual, affine), 0 * w, step.y):
                    self.retreat = state
                    return State(sample, final, dual, 0.0, exact)
        return state

    def iterates(self, state: State) -> Iterator[State]:
        """Go on from a point. One from which no step could be taken comes again, without a step."""
        if state.restoring:
            state = yield from self._restore(state)
            yield state
        while (step := state.step) and (
            found := self._search(state, step, self.curvature.constant)
        ):
            before, ((sample, w, *_), dual, length) = state.sample, found
            self._damp(state, step)
            self.curvature.see(before, sample, self.program.of_terms(dual.y))
            if state.mu:
                state = self._centre(sample, w, dual, state.mu)
            else:
                state = self._carried(sample, w, step) or self._solve(
                    sample, w, dual.y, step.active
                )
            self.steps += 1
            if self.steps == 1 and self._is_quadratic(before, state):
                state = self.replan(state)
            state.length = length
            yield state
        yield replace(state, step=None, length=0.0)

    def _damp(self, state: State, step: Step) -> None:
        """Shift the next Hessian if this step was far too long, as Levenberg and Marquardt do."""
        model, far = (
            state.model,
            state.error > Accuracy.ADMITTED.gap * self.problem.scale(state.sample),
        )
        if (
            far
            and self._search.cut < DOUBT**-0.5
            and self._measures
            and not self.curvature.constant
        ):
            bend = (
                abs(step.d.dot(model.bend(step.d))) / (model.metric * step.d**2)[: model.J.n].sum()
            )
            wanted = max(bend, model.shift, NEAR**2) / max(self._search.cut, 1 / DOUBT)
            self._damping = min(wanted, 1 / NEAR)
        elif self._search.cut == 1 or not far:
            self._damping *= (self._damping > NEAR**2) / DOUBT

    def _is_quadratic(self, before: Sample, state: State) -> bool:
        """Measure a small f if its first step shows it quadratic: that costs less than to learn."""
        problem = self.problem
        if self._measures or not (self.cheap and problem.stack.linear) or problem.differenced:
            return False
        worth = state.error > NEAR * problem.fall and seems_quadratic(before, state.sample)
        return worth and self._measure(state.sample, 0, before)

    def review(self, state: State, near: bool) -> State | None:
        """Give a state with a better Hessian, if BFGS has had its turn and is not near the end."""
        if self.steps < self._review_at or (near and self.cheap):
            return None
        again = (
            self.problem.f.differenced
            and not self._measures
            and self.cheap
            and self._review_at < 4 * SMALL
        )
        self._review_at = self.steps + (SMALL // 2 if again else self.steps)
        if not again:
            return self.measured(state)
        self._sample_curvature(state.sample, state.primal_dual.y)
        return self.replan(state)

    def measured(self, state: State) -> State | None:
        """Go on with measured Hessians, if BFGS has by now cost as much as they will."""
        sample, y, whole = state.sample, state.primal_dual.y, self.curvature
        if isinstance(whole, Whole):
            # The user's Hessian may be wrong only here.
            if not isinstance(whole.source, Stated) or whole.agrees(
                sample, y, self.units(sample.x)
            ):
                return None
            self.estimate(sample, y)
        elif not self._measure(sample, _RENT * max(self.steps, 3)):
            return None
        if self.curvature.constant:
            return self.restart(state.sample, state.model.w, state.dual.y)
        return self.replan(state)

    def remedy(self, state: State, stalled: bool) -> State | None:
        """Give another way on from a point where the steps fail or stall, if there is one."""
        if self.retreat and not state.mu:
            state, self.retreat = self.retreat, None
            return state
        infeasible = not self.problem.feasible(state.sample, Accuracy.ADMITTED.violation)
        if infeasible and not stalled:
            return replace(state, restoring=True)
        if other := self.measured(state):
            return other
        if math.isnan(self._finish_at) and self._has_barrier:
            self.cheap = False
            return self._with_barrier(state.sample, state.model.w)
        if infeasible:
            return replace(state, restoring=True)
        if self.curvature.constant and self._review_at < math.inf:
            # An exact model has no solution where F is unbounded. Steps by BFGS show that.
            self.curvature, self._review_at = self._pairs(state.sample), math.inf
            return self.restart(state.sample, state.model.w, 0 * state.dual.y)
        return None

    def from_start(self, state: State) -> State:
        """Give a state that seeks a feasible point near the start."""
        self._share, start = 0.0, self.problem.start
        # Steps that were fitted far away are of no use here.
        self.problem.refine(start)
        self.curvature = self._pairs(start)
        return replace(self.restart(start, 0 * state.model.w, 0 * state.dual.y), restoring=True)

    def _nudged(self, sample: Sample, lengths: Array) -> Sample | None:
        """Give a point about these lengths away, if f and the constraints are finite there."""
        near = self.problem.at(sample.x + direction(self.problem.space, sample.x, lengths))
        return near if is_finite(near.c) and math.isfinite(near.f) else None

    def _widely(self, sample: Sample, w: Array) -> tuple[Sample, Array] | None:
        """Seek a feasible point in the largest of the units: a tiny start can hide a saddle."""
        problem, p, unit = self.problem, self.program, self.units(w[: self.program.columns])
        unit[: p.n] = unit[: p.n].max()
        if near := self._nudged(sample, unit[: p.n]):
            for found in islice(restore(p, near, w, unit, 0.0), _WIDE_STEPS):
                if problem.feasible(found[0], Accuracy.ADMITTED.violation):
                    return found
        return None

    def _restore(self, state: State) -> Generator[State, None, State]:
        """Lower the violation: the first time only by much, and later to its end."""
        problem, p, sample, w = self.problem, self.program, state.sample, state.model.w
        share, self._share, unit = self._share, 0.0, self.units(w[: p.columns])
        for last in (problem.stack.linear, True):
            points = restore(p, sample, w, unit, share)
            try:
                while True:
                    sample, w = next(points)
                    yield replace(state, sample=sample, step=None, length=1.0)
            except StopIteration as end:
                restored = problem.feasible(sample, Accuracy.ADMITTED.violation) or end.value
            if restored or last:
                break
            # A stationary violation may be a saddle.
            sample = self._nudged(sample, min(sample.infeasibility, 0.1) * unit[: p.n]) or sample
        if restored is False and not problem.stack.linear and (found := self._widely(sample, w)):
            (sample, w), restored = found, True
        far = max_norm((sample.x - problem.start.x) / self._unit[: p.n]) > DOUBT
        if not restored and far and state.sample is not problem.start:
            # Where a run has strayed far, rounding can make any violation seem least.
            return (yield from self._restore(self.from_start(state)))
        if not restored:
            check_derivatives(problem, sample)
            if restored is False and not problem.lowest:
                raise problem.end(
                    PrimalDual(sample, 0 * state.primal_dual.y, 0 * sample.x), Ending.INFEASIBLE
                )
            if problem.lowest and problem.lowest.sample is not self._refuge:
                sample = self._refuge = problem.lowest.sample
            elif sample is state.sample or problem.lowest:
                raise Stop(Ending.DIFFERENCES if problem.differenced else Ending.PRECISION)
        if not self._measures:
            self.curvature = self._pairs(sample)
        return (
            self.restart(sample, w, np.zeros(p.m))
            if self._solves
            else self._with_barrier(sample, w)
        )
