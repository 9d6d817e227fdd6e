"""Solves the quadratic model to its end, without calling f.

Newton's steps on a guess of the active set give exact limits, and need one factorization if the
guess is right. Where it is not, Mehrotra's predictor and corrector find a better one. With cones
there is no such guess, and they go on to the end.
"""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, max_norm
from zols._interior.conic import Conic
from zols._interior.kkt import NoMinimum
from zols._interior.model import INSIDE, NEAR, Direction, Dual, Model, closing, longest
from zols._interior.units import DOUBT
from zols._optimality.certificate import Accuracy

# A guess of the active set is corrected at most so often.
_GUESSES = 6
# Mehrotra's method ends after so many steps that leave its error as it was: before it is near a
# solution, and after.
_PATIENCE = 50, 4
# Equations and signs hold if they miss by this share of their terms.
_HOLDS = 1e-11
# Mehrotra's method takes a few dozen steps where there is a solution.
_STEPS = 150


def _on_active_set(model: Model, active: Array, d: Array, y: Array) -> Direction | None:
    """Solve the model from a guess of its active limits and of its solution, or give None.

    Where the solution or its multipliers are not unique, they stay near the guess.
    """
    p, J, first = model.program, model.J, d
    for _ in range(_GUESSES):
        held, d, y = np.zeros(p.size, bool), d.copy(), y.copy()
        held[p.index[active]], d[p.index[active]] = True, -(p.side * model.room)[active]
        # The cost of a slack that is free to move is the multiplier of its row.
        loose = (~held & (model.curvature == 0))[J.n :]
        y[J.row[loose]] = -(J.sign * model.g[J.n :])[loose]
        factors = model.factor(np.where(held, np.inf, 0.0))
        move, dy = factors.solve(-model.slope(d, y), -model.c - J.dot(d), model.noise(d, y), True)
        d, y = d + move, y + dy
        slope, terms, widening = model.slope(d, y), model.terms(d, y)[0], p.side * d[p.index]
        z, spread = (p.side * slope[p.index]) * active, max_norm(d / model.unit) * model.unit
        push = _HOLDS * (terms + EPS**0.25 * max_norm(terms * model.unit) / model.unit)
        crossed = model.room + widening < -_HOLDS * EPS**0.25 * (np.abs(model.w) + spread)[p.index]
        wrong = np.where(active, z < -push[p.index], crossed)
        if not wrong.any():
            solved = model.unmet(d) <= NEAR
            return Direction(d, y, z.clip(0), widening, factors, active) if solved else None
        active = active ^ wrong
        # A guess that left the model unbounded has ended far out, where the next must not begin.
        d = first if NEAR * max_norm((d - first) / model.unit) > 1 else d
    return None


def solve_model(model: Model, guess: Array, y: Array, scale: float) -> Direction | None:
    """Give the model's solution, or None if none is found, as where its rows contradict.

    ``scale`` is the size of the objective that it is a model of.
    """
    zero, y = np.zeros(model.program.size), model.plausible(y)
    try:
        if model.program.conic.size:
            return _mehrotra(model, scale)
        step = _on_active_set(model, guess, zero, y)
        return step if step or not guess.size else _mehrotra(model, scale)
    except NoMinimum:
        return None


def _start(model: Model) -> tuple[Array, Dual, Conic, Array]:
    """Solve with a spring in place of each limit, and make all products alike and large enough."""
    p, unit = model.program, model.unit[model.program.index]
    d, y = model.factor(model.metric).solve(-model.g, -model.c)
    room = model.room + p.side * d[p.index]
    margin = 1.5 * float((-room / unit).max(initial=1 / 1.5))
    moves = np.abs(d / model.unit)[np.append(p.index, p.conic)]
    mu, room = margin * moves.max(initial=1) * model.level, room.clip(0) + margin * unit
    return d, Dual(y, mu / room, room), Conic(model, d, margin, mu), model.damping(d, margin)


def _mehrotra(model: Model, scale: float) -> Direction | None:
    p, J, (d, point, conic, damping) = model.program, model.J, _start(model)
    # The share of the first residuals that is left, and the error at the last guess.
    primal, tried, found, idle, least = 1.0, np.inf, None, 0, np.inf
    # At the solution there is no fall to compare the gap with.
    floor = max(EPS * model.level, NEAR**0.7 * scale)
    for _ in range(_STEPS):
        p.problem.f.budget.check_time()
        y, z, room = point
        gap = float(room.dot(z)) + conic.gap()
        size = max(abs(float(d.dot(model.g + model.H.dot(d) / 2))), floor)
        model.measure(np.maximum(model.unit, np.abs(model.w + d) / DOUBT)[: J.n])
        if (system := conic.system(d, primal > EPS)) is None:
            break
        factors, noise = model.factor(p.scatter(z / room), system), model.noise(d, y)
        # The distances need not agree with d until a whole step has been taken.
        lag = (model.room + p.side * d[p.index] - room) * (primal > EPS)
        slope, c, mu, second = model.slope(d, y), model.c + J.dot(d), 0.0, np.zeros(z.size)
        for predicting in (True, False):
            pushed = slope + mu * damping - p.force(0 * z, conic.push(mu))
            step = model.newton(factors, pushed, c, point, mu - second - z * lag, noise)
            step, dz = step._replace(widening=step.widening + lag), step.z - z
            a, b = conic.lengths(
                d, step, longest(room, step.widening, INSIDE), longest(z, dz, INSIDE)
            )
            if predicting:
                after = (room + a * step.widening).dot(z + b * dz) + conic.gap(a, b)
                guess, mu = (
                    closing(point, step),
                    (after / gap) ** 3 * gap / (z.size + p.cones.count),
                )
                # The second-order term belongs to a whole step, and misleads after a short one.
                weight = min(10 * a * b, 1)
                second, conic.weight = weight * step.widening * dz, weight
        residual = (slope - p.force(z, conic.z)) * ~p.fixed
        terms = max(max_norm(model.terms(d, y)[0] * model.unit), model.level)
        lags = np.abs(np.append(lag / model.unit[p.index], conic.lag / model.unit[p.conic]))
        missed = max(model.unmet(d), lags.max(), max_norm(residual * model.unit) / terms)
        error = max(gap / size, missed)
        # Rounding can end the steps early. A gap that the test admits is then as good as any.
        near = missed <= NEAR and gap <= max(NEAR * size, Accuracy.ADMITTED.gap * scale)
        if near and error <= least:
            found = Direction(d, y, z, p.side * d[p.index], factors, None, conic.z)
        if error <= min(NEAR, tried / DOUBT) and not p.conic.size:
            tried = error
            if exact := _on_active_set(model, guess, d, y):
                return exact
        idle, least = 0 if error < 0.9 * least else idle + 1, min(least, error)
        if not (
            error > _HOLDS / 10 and idle <= _PATIENCE[found is not None] and is_finite(step.d + b)
        ):
            break
        d, primal = d + a * step.d, primal * (1 - a)
        point = Dual(y + b * (step.y - y), z + b * dz, room + a * step.widening)
        conic.advance(a, b)
    return found
