"""Solves the quadratic model to its end, without calling f.

Newton's steps on a guess of the active set give exact limits, and need one factorization if the
guess is right. Where it is not, Mehrotra's predictor and corrector find a better one. With cones
there is no such guess, and they go on to the end.
"""

from functools import partial

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, how_many, is_finite, largest, max_norm, some
from zols._functions.magnitudes import FINAL_PATIENCE, MOST_ROUNDS, PATIENCE
from zols._interior.conic import Conic, NoCones
from zols._interior.kkt import EXACT, SOLVED, NoMinimum
from zols._interior.model import INSIDE, NEAR, Direction, Dual, Model, closing, longest
from zols._interior.units import DOUBT
from zols._optimality.certificate import Accuracy

# A guess of the active set is corrected at most so often.
_GUESSES = 6
# Corrections that do not lessen the wrong limits seldom end well, unless those are fewer than this.
_FEW = 4
# Equations and signs hold if they miss by this share of their terms.
_HOLDS = 1e-11


def _on_active_set(model: Model, active: Array, d: Array, y: Array) -> Direction | None:
    """Solve the model from a guess of its active limits and of its solution, or give None.

    Where the solution or its multipliers are not unique, they stay near the guess.
    """
    p, J = model.program, model.J
    to_limits, costs = -p.side * model.room, -J.sign * model.g[J.n :]
    fewest = np.inf
    for _ in range(_GUESSES):
        held, holds, d, y = p.index[active], np.zeros(p.size), d.copy(), y.copy()
        holds[held], d[held] = np.inf, to_limits[active]
        # The cost of a slack that is free to move is the multiplier of its row.
        loose = np.logical_not((holds + model.curvature)[J.n :])
        y[J.row[loose]] = costs[loose]
        factors, noise = model.factor(holds), partial(model.noise, d, y)
        move, dy = factors.solve(-model.slope(d, y), -model.c - J.dot(d), noise, EXACT)
        dy[J.row[loose]] = 0
        d, y = d + move, y + dy
        z, widening = p.side * model.slope(d, y)[p.index] * active, p.side * d[p.index]
        room = model.room + widening
        wrong = np.minimum(z, room) < 0
        if not (some(wrong) and some(wrong := _beyond_rounding(model, d, y, z, room))):
            step = Direction(d, y, np.maximum(z, 0), widening, factors, active)
            return step if model.meets_rows(d) else None
        if (count := how_many(wrong)) >= max(fewest, _FEW):
            break
        active, fewest = active ^ wrong, min(fewest, count)
    return None


def _beyond_rounding(model: Model, d: Array, y: Array, z: Array, room: Array) -> Array:
    """Tell which limits have a multiplier, or a distance, that is certainly negative."""
    index, unit, terms = model.program.index, model.unit, model.slope_terms(d, y)
    push = _HOLDS * (terms + EPS**0.25 * max_norm(terms * unit) / unit)
    reach = _HOLDS * EPS**0.25 * (np.abs(model.w) + max_norm(d / unit) * unit)
    return (z < -push[index]) | (room < -reach[index])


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
    margin = 1.5 * largest(-room / unit, 1 / 1.5)
    moves = np.abs(d / model.unit)[np.append(p.index, p.conic)]
    mu, room = margin * largest(moves, 1.0) * model.level, room.clip(0) + margin * unit
    conic = (Conic if p.conic.size else NoCones)(model, d, margin, mu)
    return d, Dual(y, mu / room, room), conic, model.damping(d, margin)


def _mehrotra(model: Model, scale: float) -> Direction | None:
    p, H, J, (d, point, conic, damping) = model.program, model.H, model.J, _start(model)
    # The share of the first residuals that is left, and the error at the last guess.
    primal, tried, found, idle, least = 1.0, np.inf, None, 0, np.inf
    # At the solution there is no fall to compare the gap with.
    floor = max(EPS * model.level, NEAR**0.7 * scale)
    for _ in range(MOST_ROUNDS):
        p.problem.f.budget.check_time()
        y, z, room = point
        gap = float(room.dot(z)) + conic.gap()
        size = max(abs(float(d.dot(model.g) + d[: H.size].dot(H.dot(d[: H.size])) / 2)), floor)
        model.measure(np.maximum(model.unit, np.abs(model.w + d) / DOUBT)[: J.n])
        if (system := conic.system(d, primal > EPS)) is None:
            break
        factors, noise = model.factor(p.scatter(z / room), system), partial(model.noise, d, y)
        # The distances need not agree with d until a whole step has been taken.
        lag = (model.room + p.side * d[p.index] - room) * (primal > EPS)
        slope, c, mu, second = model.slope(d, y), model.c + J.dot(d), 0.0, np.zeros(z.size)
        for predicting, aim in (True, NEAR), (False, SOLVED):
            pushed = slope + mu * damping - p.force(0 * z, conic.push(mu))
            step = model.newton(factors, pushed, c, point, mu - second - z * lag, noise, aim)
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
        residual = (slope - p.force(z, conic.z)) * p.movable
        terms = max(max_norm(model.slope_terms(d, y) * model.unit), model.level)
        lags = np.concatenate([lag / model.unit[p.index], conic.lag / model.unit[p.conic]])
        missed = max(model.unmet(d), max_norm(lags), max_norm(residual * model.unit) / terms)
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
        patience = (PATIENCE, FINAL_PATIENCE)[found is not None]
        if not (error > _HOLDS / 10 and idle <= patience and is_finite(step.d + b)):
            break
        d, primal = d + a * step.d, primal * (1 - a)
        point = Dual(y + b * (step.y - y), z + b * dz, room + a * step.widening)
        conic.advance(a, b)
    return found
