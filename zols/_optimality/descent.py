"""The search for a lower point. A model only says where to look: values of F decide."""

import math
from collections.abc import Iterator

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm, some
from zols._derivatives.noise import NOISE_SHARE, exceeds_noise, noise_at
from zols._functions.magnitudes import CERTAIN, EXPANSION, MOST_ROUNDS, RESOLUTION, STRAIGHT
from zols._optimality.candidate import Candidate
from zols._optimality.diagnosis import measure_ripples
from zols._optimality.face import Tangent
from zols._optimality.model import SINGULAR, SOFT, Model
from zols._problem.iterate import Iterate

# A kink of h or a bend in the valley may end the model after a small share of its way.
_SHARES = 1.0, 0.1, 1e-2, 1e-4, 1e-6
# A coordinate leaves a pole if its step takes it this share further from zero, or from its bound.
_LEAVES = 0.1


def find_lower(candidate: Candidate, tangent: Tangent, model: Model) -> Iterate | None:
    """Give a point at which F is certainly lower, if the model leads to one."""
    trials = _trials(candidate, tangent, model)
    return next((each for each in trials if each and is_lower(candidate, tangent, each)), None)


def is_lower(candidate: Candidate, tangent: Tangent, trial: Iterate, margin: float = 1.0) -> bool:
    """Tell whether F has fallen by more than noise, or a rounding of the moved entries, explain."""
    f, at = candidate.f, candidate.at
    fall, eps = (at.F - trial.F) / margin, CERTAIN * max(f.space.eps, f.gradient_eps)
    move, squared = trial.point.x - at.point.x, tangent.scaling.squared
    rounded = np.minimum(np.abs(move), eps * np.abs(at.point.x))
    least = squared(rounded) + arrived(candidate, tangent)
    # Soft entries can make up for the rounding of stiff ones, bit by bit, to no purpose.
    least += min(squared(eps * at.point.x), eps * candidate.fall)
    if not fall > candidate.noise + least or _is_rounding(candidate, tangent, trial, fall):
        return False
    highest = NOISE_SHARE * max(abs(at.F), candidate.fall)
    if -CERTAIN * tangent.residual.dot(move) < at.F - trial.F <= highest:
        # The slope does not lead there, so it may be the trough of a ripple.
        measure_ripples(candidate.parts[0])
    return exceeds_noise(f, at.point, fall)


def _is_rounding(candidate: Candidate, tangent: Tangent, trial: Iterate, fall: float) -> bool:
    """Tell whether a fall is lost in the rounding at its far end.

    Far along a level valley, the terms that cancel in f are large. Rounding in the gradient's terms
    tilts the valley smoothly, so it is estimated: from the gradient of the objective, where rows do
    not cancel it, and from the root of curvature times F, as in a sum of squares. How noisy the
    quadratic terms are depends on how f is written, so that is measured, where it could decide.
    """
    f, move, objective = candidate.f, trial.point.x - candidate.at.point.x, candidate.parts[0]
    linear = np.abs(objective.f.gradient(objective.point)).dot(np.abs(move))
    # The curvature that a flat coordinate is lent belongs to no term of f.
    quadratic, eps = tangent.scaling.squared(move * ~tangent.scaling.flat), f.space.eps
    if fall <= eps * (CERTAIN * linear + math.sqrt(quadratic * abs(candidate.at.F))):
        return True
    return fall <= CERTAIN * eps * quadratic and fall <= CERTAIN * noise_at(f, trial.point)


def is_blocked(candidate: Candidate, tangent: Tangent, model: Model, decrease: float) -> bool:
    """Tell whether the face ends about where the model's move has gained a given decrease.

    A limit or a kink of h lies just ahead then, and a search that fails has refuted nothing.
    """
    f, at = candidate.f, candidate.at
    if model.unbent and _meets_a_limit(candidate, tangent, model.unbent.move, decrease):
        return True
    if (move := _shortened(candidate, model.move, model.decrease, decrease)) is None:
        return False
    trial = tangent.retract(at.point.x + move)
    if trial is None or is_lower(candidate, tangent, trial):
        return True
    s = trial.point.x - at.point.x
    others = (trial.F - f.value(trial.point)) - (at.F - f.value(at.point))
    kinked = others - (tangent.residual - f.gradient(at.point)).dot(s) > decrease
    # The move itself keeps to the face only so well.
    squared = tangent.scaling.squared
    return bool(kinked) or squared(s - move) > max(decrease, STRAIGHT**2 * squared(move))


def _meets_a_limit(candidate: Candidate, tangent: Tangent, move: Array, decrease: float) -> bool:
    """Tell whether a straight way down ends before its slope has gained a given decrease.

    Only the slope counts: limits that block a bend downwards leave a true minimum.
    """
    f, x = candidate.f, candidate.at.point.x
    promise = -tangent.residual.dot(move) - np.sum((tangent.rounding + f.error) * np.abs(move))
    if (short := _shortened(candidate, move, promise, decrease)) is None:
        return False
    return not f.space.contains(x + short) or tangent.retract(x + short) is None


def _shortened(candidate: Candidate, move: Array, promise: float, decrease: float) -> Array | None:
    """Give the share of a move that promises a given decrease, if it does within the size of x."""
    # In a level direction, rounding alone promises much, but only far beyond the size of x.
    size = max_norm(candidate.sizes)
    within = promise * size > decrease * max(max_norm(move), size) > 0
    return decrease / promise * move if within else None


def arrived(candidate: Candidate, tangent: Tangent) -> float:
    """Give the level at which an F that approaches zero for ever has arrived there.

    That is the square of a rounding of its fall. But a start high up an exponential says nothing
    of the scale of F down here, so the curvature must agree.
    """
    eps = CERTAIN * candidate.f.space.eps
    return eps * min(eps * candidate.fall, tangent.scaling.squared(candidate.sizes))


def _trials(candidate: Candidate, tangent: Tangent, model: Model) -> Iterator[Iterate | None]:
    """Give trial points, those that promise most first.

    A level direction holds a trace of the others, and would collect their gain far from x.
    """
    if model.singular:
        yield from _across_valleys(candidate, tangent, model)
    searches = _along_unbent, _to_minimum
    level = model.unbent is not None and model.unbent.decrease < model.decrease
    for search in reversed(searches) if level else searches:
        yield from search(candidate, tangent, model)
    if (away := _away_from_poles(candidate, tangent)) is not None:
        yield _expanded(candidate, tangent, away)


def _to_minimum(candidate: Candidate, tangent: Tangent, model: Model) -> Iterator[Iterate | None]:
    for share in _shares(candidate, model.decrease):
        yield (trial := tangent.retract(candidate.at.point.x + share * model.move))
        if trial is not None:
            yield _corrected(candidate, tangent, model, trial)


def _along_unbent(candidate: Candidate, tangent: Tangent, model: Model) -> Iterator[Iterate | None]:
    if model.unbent is not None:
        move, decrease, concave = model.unbent
        # On a plateau the promise is nothing, and yet negative curvature leads off it.
        for share in list(_shares(candidate, decrease)) or [1.0] * concave:
            yield _expanded(candidate, tangent, share * move)
            # A bound may block one side of a saddle.
            yield _expanded(candidate, tangent, -share * move)


def _across_valleys(
    candidate: Candidate, tangent: Tangent, model: Model
) -> Iterator[Iterate | None]:
    """Move only in the directions that bend, if they promise more than the level ones."""
    x = candidate.at.point.x
    move, decrease, level = 0 * x, 0.0, model.unbent.decrease if model.unbent else 0.0
    for s, _ in model.pairs:
        slope = float(tangent.residual.dot(s))
        if SINGULAR * tangent.scaling.squared(s) > 1:
            level += slope * slope / 2
        else:
            move, decrease = move - slope * s, decrease + slope * slope / 2
    if decrease > level:
        yield from (tangent.retract(x + share * move) for share in _shares(candidate, decrease))


def _shares(candidate: Candidate, decrease: float) -> Iterator[float]:
    """Give the shares of a move that promise more than the noise, as it is known by then."""
    return (share for share in _SHARES if share * decrease > candidate.noise)


def _corrected(
    candidate: Candidate, tangent: Tangent, model: Model, trial: Iterate
) -> Iterate | None:
    """Take a Newton step in the steep directions, since a long move ends up a valley's side."""
    f, at = candidate.f, candidate.at.point
    steep = [s for s, _ in model.pairs if SOFT * tangent.scaling.squared(s) < 1]
    if not 0 < len(steep) < tangent.dimension or not is_finite(g := f.gradient(trial.point)):
        return None
    r = tangent.residual + g - f.gradient(at)
    return tangent.retract(trial.point.x - sum(r.dot(s) * s for s in steep))


def _expanded(candidate: Candidate, tangent: Tangent, move: Array) -> Iterate | None:
    """Go ever further while F falls, or is level within the size of x; give the lowest point."""
    best, size, t = None, max_norm(candidate.sizes), 1.0
    for _ in range(MOST_ROUNDS):
        least, trial = (best or candidate.at).F, tangent.retract(candidate.at.point.x + t * move)
        if trial is None or least + candidate.noise < trial.F:
            break
        # A fall that does not keep pace may have crossed into another valley.
        if best and math.sqrt(EXPANSION) * (candidate.at.F - best.F) > candidate.at.F - trial.F:
            break
        fall = candidate.at.F - trial.F
        if least - candidate.noise > trial.F and not _is_rounding(candidate, tangent, trial, fall):
            best = trial
        elif EXPANSION * t * max_norm(move) > size:
            break
        t *= EXPANSION
    return best


def _away_from_poles(candidate: Candidate, tangent: Tangent) -> Array | None:
    """Give a move of the coordinates that are leaving zero or a bound, if any are.

    At a pole, as of ``x * log(x)``, the curvature is so high that the model promises nothing. But
    it holds only over the distance to the pole. The move is just long enough to show that.
    """
    f, x, r = candidate.f, candidate.at.point.x, tangent.residual
    slope = np.abs(r) - (tangent.rounding + f.error)
    steep = slope * max_norm(candidate.sizes) > RESOLUTION * candidate.noise
    if not some(steep):
        return None
    end, leaving = x - tangent.precondition(r), np.zeros(x.size, bool)
    for pole in (0.0, *(f.space.bounds or ())):
        leaving |= np.abs(end - pole) > (1 + _LEAVES) * np.abs(x - pole)
    force = r * (leaving & steep)
    if not (some(force) and (promise := tangent.promise(force))):
        return None
    return -tangent.precondition(force) * math.sqrt(RESOLUTION * candidate.noise / promise)
