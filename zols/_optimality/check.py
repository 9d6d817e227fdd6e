"""The one test of success.

A feasible point is optimal when a local model, measured on the directions that are free there,
promises no decrease above the noise of F, or above the caller's tolerance, and has no direction of
negative curvature. With constraints it is the Lagrangian's model. A wrong gradient and an infimum
that is not attained would both pass that, so they are ruled out too.

Every quantity is in the units of F, so those of x and of the constraints have no say.
"""

import math
from typing import NamedTuple

import numpy as np

from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import is_finite, largest, median, some
from zols._derivatives.noise import NOISE_SHARE, gradient_noise, refresh_noise
from zols._functions.magnitudes import CERTAIN, RESOLUTION, VISIBLE
from zols._functions.objective import Point
from zols._optimality.candidate import Candidate, Known, Tolerance, negligible_share
from zols._optimality.descent import arrived, find_lower, is_blocked, is_lower
from zols._optimality.diagnosis import bends_down, find_kink, measure_ripples, wrong_derivative
from zols._optimality.face import Face, Tangent
from zols._optimality.model import Model, measure_model
from zols._optimality.plateau import GROWN, look_back
from zols._optimality.scaling import Scaling, measure_scaling
from zols._optimality.secants import Pair
from zols._optimality.unbounded import is_unbounded
from zols._problem.iterate import Iterate

# A quadratic model understates what is left where f is flatter than that, as a quartic is.
SAFETY = 4
# Directions that were not measured may promise this share of a caller's tolerance.
UNMEASURED = 1e-8
# The gradient's error may hide this share of F.
_HIDDEN = 1e-6
# Differences fitted to a smooth f hide a decrease below this share of the noise. At a kink they
# hide about the noise itself.
_FITTED = 0.1
# Rounding hides the whole of a valley whose condition number exceeds 1 / eps to this power.
_UNRESOLVED = 1.5


class Measured(NamedTuple):
    """What a test has learnt of the curvature, for the method to go on with."""

    scaling: Scaling
    pairs: tuple[Pair, ...] = ()
    probes: tuple[Point, ...] = ()


class Optimal(NamedTuple):
    """The candidate has passed."""

    measured: Measured | None = None


class Lower(NamedTuple):
    """A better point: F is lower there; or values cannot tell, and it is the model's minimum."""

    point: Iterate
    measured: Measured


class Unsure(NamedTuple):
    """The candidate has not passed, and nothing better was found. Other units may help."""

    # For whoever traces a run. The code map lists the reasons.
    reason: str
    measured: Measured | None = None


class Hopeless(NamedTuple):
    """No further step can lead to a success."""

    ending: Ending


Verdict = Optimal | Lower | Unsure | Hopeless


def check(candidate: Candidate, face: Face, known: Known, tolerance: Tolerance) -> Verdict:
    """Judge a candidate."""
    if meets_gtol(candidate, face, tolerance):
        return Optimal()
    if not candidate.feasible:
        wrong = wrong_derivative(candidate, face)
        return Hopeless(wrong) if wrong else Unsure("infeasible")
    refresh_noise(candidate.f, candidate.at.point)
    noise = candidate.noise
    verdict = _judge(candidate, face, known, tolerance)
    if isinstance(verdict, Unsure | Optimal) and candidate.noise > RESOLUTION * noise:
        # The probes were fitted to far less noise than they have found.
        return _judge(candidate, face, known, tolerance)
    return verdict


def meets_gtol(candidate: Candidate, face: Face, tolerance: Tolerance) -> bool:
    """Tell whether the residual is within ``gtol``, and the gradient can be believed."""
    if tolerance.gtol is None or not face.optimality(tolerance.norm) <= tolerance.gtol:
        return False
    if wrong_derivative(candidate, face):
        return False
    # No descent has led to a start, so it may be a maximum.
    return candidate.fall > 0 or not bends_down(
        candidate.f, candidate.at.point, face.lowest().point
    )


def _judge(candidate: Candidate, face: Face, known: Known, tolerance: Tolerance) -> Verdict:
    """Measure the model, and look for a better point: where it leads, and then beyond its reach."""
    scaling = measure_scaling(candidate, known, face.project)
    if not is_finite(scaling.diagonal):
        return Unsure("not finite")
    tangent = face.tangent(scaling)
    if wrong := wrong_derivative(candidate, face, scaling):
        return Hopeless(wrong)
    model = measure_model(candidate, tangent, known)
    measured = Measured(tangent.scaling, model.pairs, (*scaling.probes, *model.probes))
    tolerated = _within_tolerance(candidate, tangent, model, tolerance)
    if not tolerated and (lower := find_lower(candidate, tangent, model)):
        # Steps that go on and gain next to nothing may be creeping along a kink.
        creeps = candidate.crawls_beside(lower)
        kink = _find_kink(candidate, tangent, _promise(tangent, 0.0)) if creeps else None
        return Hopeless(kink) if kink else Lower(lower, measured)
    least = model.softest * tangent.scaling.diagonal
    if not tolerated and is_unbounded(
        candidate, face, _resolution(candidate, tangent), False, least
    ):
        return Hopeless(Ending.UNBOUNDED)
    allowed = tolerance.decrease(candidate.at.F, candidate.fall)
    if tolerated:
        allowed = max(allowed, SAFETY * model.decrease)
    if lowest := _lowest_seen(candidate, face, tangent, allowed):
        return Lower(lowest, measured)
    if tolerated:
        return Optimal(measured)
    behind = look_back(candidate, face, tangent, scaling, model.singular)
    if behind is not None:
        return Hopeless(behind) if isinstance(behind, Ending) else Lower(behind, measured)
    return _without_descent(candidate, tangent, model, measured)


def _lowest_seen(
    candidate: Candidate, face: Face, tangent: Tangent, allowed: float
) -> Iterate | None:
    """Give the run's lowest point, if it is certainly lower by more than is allowed."""
    # The least of many values lies further out in the noise than one would.
    lowest = face.lowest()
    lower = allowed < candidate.at.F - lowest.F and is_lower(candidate, tangent, lowest, CERTAIN)
    return lowest if lower else None


def _without_descent(
    candidate: Candidate, tangent: Tangent, model: Model, measured: Measured
) -> Verdict:
    """Judge a point below which no value was found, by what the gradient still promises."""
    promise = _promise(tangent, 0.0)
    if promise > CERTAIN * _resolution(candidate, tangent):
        # Values have not borne the gradient out. They may ripple where it does not.
        measure_ripples(candidate.parts[0])
    if kink := _find_kink(candidate, tangent, promise):
        return Hopeless(kink)
    f, error = candidate.f, candidate.f.error
    stationary = _is_stationary(
        candidate, tangent, _promise(tangent, error) if some(error) else promise
    )
    if not (stationary or f.differenced):
        error = _measured_error(candidate, tangent)
        stationary = _is_stationary(candidate, tangent, _promise(tangent, error))
    if not stationary or _may_let_go(candidate, tangent, model, error):
        newton = tangent.retract(candidate.at.point.x + model.move)
        if newton is not None and candidate.at.F + candidate.noise >= newton.F:
            return Lower(newton, measured)
        return Unsure("not stationary", measured)
    least = RESOLUTION * _resolution(candidate, tangent)
    if is_blocked(candidate, tangent, model, least):
        return Unsure("blocked", measured)
    # Where directions are left unmeasured, the run's own pace tells more than a few probes.
    if model.unmeasured and candidate.recent_fall > least:
        return Unsure("still falling", measured)
    if not _is_resolved(candidate, tangent, error):
        return Unsure("unresolved", measured)
    return Optimal(measured)


def _resolution(candidate: Candidate, tangent: Tangent) -> float:
    """Give the noise of F, with what the rounding of x adds to it through the curvature."""
    f = candidate.f
    share = CERTAIN * max(f.space.eps, f.gradient_eps)
    rounding = share * share * tangent.scaling.squared(candidate.at.point.x)
    return candidate.noise + arrived(candidate, tangent) + rounding


def _promise(tangent: Tangent, error: Array | float) -> float:
    """Give twice the decrease that the residual promises, beyond an error of the gradient."""
    r = tangent.residual
    return tangent.promise(np.copysign(np.maximum(np.abs(r) - (tangent.rounding + error), 0), r))


def _is_stationary(candidate: Candidate, tangent: Tangent, promise: float) -> bool:
    """Tell whether the residual promises no decrease above the noise, and a negligible move.

    The second keeps x accurate where a large constant in f blinds the values.
    """
    move = negligible_share(candidate.f) * candidate.sizes
    unfelt = promise + tangent.gap <= CERTAIN * _resolution(candidate, tangent)
    return unfelt and promise <= tangent.scaling.squared(move) + candidate.error


def _may_let_go(candidate: Candidate, tangent: Tangent, model: Model, error: Array | float) -> bool:
    """Tell whether the model's move could undo a multiplier, however little it gains.

    In a narrow valley, a harmless error in a stiff entry can be all that holds another at a limit.
    """
    f, at = candidate.f, candidate.at.point
    if not (model.definite and model.singular):
        return False
    change = sum(y.dot(model.move) * y for _, y in model.pairs) + np.zeros(at.x.size)
    held, multipliers = change - tangent.project(change), tangent.residual - f.gradient(at)
    rounding = tangent.scaling.squared(CERTAIN * f.gradient_eps * at.x)
    undone = np.abs(held) > np.maximum(np.abs(multipliers), np.abs(change) / 2)
    return bool(undone.any()) and _promise(tangent, error) > rounding


def _measured_error(candidate: Candidate, tangent: Tangent) -> Array:
    """Measure the error of the user's gradient."""
    f, scaling = candidate.f, tangent.scaling
    # The samples change F by little more than its noise.
    squared, wanted = scaling.squared(scaling.lengths), CERTAIN * _resolution(candidate, tangent)
    share = math.sqrt(wanted / squared) if 0 < wanted < squared else 1.0
    error, unit = (
        gradient_noise(f, candidate.at.point, share * scaling.lengths),
        scaling.diagonal**0.5,
    )
    # Each entry is a single sample, which may be small by chance. Their median is not.
    return CERTAIN * np.maximum(error, median(error / unit) * unit)


def _hidden(tangent: Tangent, error: Array | float) -> Array:
    """Give twice the decrease that an error of the gradient could hide, by coordinate."""
    spread = error + np.zeros(tangent.residual.size)
    return np.abs(spread * tangent.precondition(spread)) if some(spread) else spread


def _find_kink(candidate: Candidate, tangent: Tangent, promise: float) -> Ending | None:
    """Examine the functions that may have a kink.

    All may, if the residual or its error promise a decrease that the steps have not found. And
    differences round off a kink, which only those with a measured error can show.
    """
    noise = _resolution(candidate, tangent)
    hidden = largest(_hidden(tangent, candidate.f.error)) > _FITTED * noise
    suspects = candidate.parts
    if promise <= CERTAIN * noise:
        suspects = tuple(
            part
            for part in suspects
            if (hidden or (part.f.differenced and part.f.diagonal is None))
            and not part.f.is_borne_out(part.point)
        )
    return find_kink(suspects, candidate.sizes, tangent.scaling)


def _is_resolved(candidate: Candidate, tangent: Tangent, error: Array | float) -> bool:
    """Tell whether floating point can show a minimum here at all.

    The gradient's error must leave x and F well determined. And the run's own way shows a condition
    number: the fall that the curvature would give it, over the true fall.
    """
    f, x, scaling = candidate.f, candidate.at.point.x, tangent.scaling
    # An x at zero has no size. It is given that of a local move, and at most 1.
    # Differences in float32 can locate x no better than that.
    allowed = VISIBLE * (candidate.sizes + np.minimum(scaling.lengths, 1.0))
    # A coordinate's way counts up to its size, since f may have a pole at zero.
    way = scaling.squared(np.minimum(np.abs(x), np.abs(x - candidate.start.point.x)))
    hidden_fall = max(f.space.eps, f.gradient_eps) ** _UNRESOLVED * way
    hidden, noise = _hidden(tangent, error).sum(), _resolution(candidate, tangent)
    # Where F is zero from the start, only its rise over a local move gives it a scale.
    rounding = f.space.eps * (candidate.fall + scaling.squared(scaling.lengths))
    slight = RESOLUTION * noise + _HIDDEN * abs(candidate.at.F) + rounding
    located = hidden <= min(scaling.squared(allowed), slight)
    return (
        located and hidden_fall <= candidate.fall + noise and not _has_strayed(candidate, scaling)
    )


def _has_strayed(candidate: Candidate, scaling: Scaling) -> bool:
    """Tell whether the terms of f have grown since the start, until their rounding swamps F."""
    x, start = candidate.at.point.x, candidate.start.point.x
    grown = scaling.squared(x) - GROWN**2 * scaling.squared(start)
    # Only the noise that this growth explains counts.
    noise = min(candidate.noise, CERTAIN * candidate.f.space.eps * grown)
    return noise > NOISE_SHARE * max(abs(candidate.at.F), candidate.fall)


def _within_tolerance(
    candidate: Candidate, tangent: Tangent, model: Model, tolerance: Tolerance
) -> bool:
    """Tell whether the model's minimum lies within ``ftol`` of F, or within ``xtol`` of x."""
    if not (tolerance.ftol or tolerance.xtol) or model.unbent is not None:
        return False
    decrease = tolerance.decrease(candidate.at.F, candidate.fall)
    move, error = tolerance.move(candidate.sizes), candidate.f.error
    allowed = decrease + tangent.scaling.squared(move)
    if model.unmeasured > UNMEASURED * allowed or _promise(tangent, -error) > allowed:
        return False
    near = SAFETY * (model.decrease + tangent.gap + candidate.error) < decrease
    near = near or bool((SAFETY * np.abs(model.move) < move).all())
    return near and _is_resolved(candidate, tangent, error)
