"""Whether the steps of SQP or of the barrier have converged, or lead nowhere."""

import math

from zols._functions.magnitudes import CERTAIN, FINAL_PATIENCE, PATIENCE
from zols._interior.state import Phase, State
from zols._optimality.certificate import Accuracy, Certificate

# A step that is cut to this share shows that its model is poor.
_SHORT = 0.1
# They have stalled after so many of those in a row at infeasible points.
_MOST_SHORT = {Phase.BARRIER: 16, Phase.SQP: 3}
# Newton's steps double their digits, so they go on to this violation while they gain this factor.
_FEASIBLE, _GAIN = 1e-12, 30


class Progress:
    """Follows the error of the states, from one dead end or better point to the next."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.problem = certificate, certificate.problem
        # The least error and the F there, and the errors of the last two states.
        self._least = self._level = self._error = self._previous = math.inf
        # The steps since the least error, and the short infeasible steps in a row.
        self._idle = self._short = 0
        # Whether the last state has an error that the test admits, and whether any has had.
        self._near = self._was_near = False

    def see(self, state: State) -> None:
        """Take note of a state that has a step."""
        sample, feasible = state.sample, self.problem.nearly_feasible(state.sample)
        self._previous, self._error = self._error, state.error
        self._near = self.certificate.met(state.primal_dual, state.error, Accuracy.ADMITTED)
        self._was_near |= self._near
        self._short = self._short + 1 if state.length < _SHORT and not feasible else 0
        self._idle += 1
        fell = (
            feasible and not self._near and self._level - sample.F > min(state.error, self._least)
        )
        if fell or state.error < self._least / 2:
            self._least, self._level, self._idle = state.error, sample.F, 0

    def has_stalled(self, state: State) -> bool:
        """Tell whether the steps lead nowhere."""
        patience = FINAL_PATIENCE if self._was_near else PATIENCE
        return self._idle > patience or self._short > _MOST_SHORT[state.phase]

    def has_converged(self, state: State) -> bool:
        """Tell whether the next step promises less than the noise, or steps have ceased to gain."""
        if not self._near or state.is_short_of_bounds:
            return False
        problem, sample, error = self.problem, state.sample, state.error
        assert state.step is not None
        # Without an active set, as in a cone, the last digits are out of reach.
        inexact = state.step.active is None
        if inexact and self.certificate.met(state.primal_dual, error, Accuracy.LINEAR):
            return True
        noise = problem.f.noise(sample.F) + (CERTAIN * problem.eps) ** 2 * problem.fall
        unfelt = error <= noise + problem.rounding(state.primal_dual)
        if error * _GAIN <= self._previous:
            return unfelt and problem.feasible(sample, _FEASIBLE)
        return unfelt or error >= self._previous
