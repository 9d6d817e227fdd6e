"""Solves the quadratic model to its end, without calling f.

Newton's steps on a guess of the active set give exact limits, and need one factorization if the
guess is right. Where it is not, Mehrotra's predictor and corrector find a better one.
"""

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, max_norm
from zols._constrained.model import INSIDE, Dual, Model, Step, closing, longest

# A guess of the active set is corrected at most so often.
_GUESSES = 6
# Equations and signs hold if they miss by this share of their terms.
_HOLDS = 1e-11
# Mehrotra's method takes a few dozen steps where there is a solution.
_STEPS = 150
# The active set is worth a guess once the gap is this share of the objective.
NEAR = 1e-6


def on_active_set(model: Model, active: Array, d: Array, y: Array) -> Step | None:
    """Solve the model from a guess of its active limits and of its solution, or give None.

    Where the solution or its multipliers are not unique, they stay near the guess.
    """
    p, J, changes = model.program, model.J, np.inf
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
            solved = model.unmet(d) <= NEAR and is_finite(d)
            return Step(d, y, z.clip(0), widening, factors, active) if solved else None
        if not wrong.sum() <= changes + 1:
            break
        active, changes = active ^ wrong, wrong.sum()
    return None


def solve_model(model: Model, guess: Array, y: Array) -> Step | None:
    """Give the model's solution, or None if none is found, as where its rows contradict."""
    zero = np.zeros(model.program.size)
    # Redundant rows would keep for ever what their multipliers once had to be, as near a pole.
    y = y * (np.abs(y) * model.row_unit < model.level / NEAR**0.5)
    try:
        step = on_active_set(model, guess, zero, y)
        return step if step or not guess.size else _mehrotra(model)
    except np.linalg.LinAlgError:
        return None


def _start(model: Model) -> tuple[Array, Dual]:
    """Solve with a spring in place of each limit, and make all products alike and large enough."""
    p, unit = model.program, model.unit[model.program.index]
    factors = model.factor(model.metric)
    d, y = factors.solve(-model.g, -model.c)
    room = model.room + p.side * d[p.index]
    margin = max(1.0, 1.5 * float((-room / unit).max()))
    force = max(1.0, max_norm(d[p.index] / unit))
    room = room.clip(0) + margin * unit
    return d, Dual(y, margin * force * model.level / room, room)


def _mehrotra(model: Model) -> Step | None:
    p, J, (d, point) = model.program, model.J, _start(model)
    # The shares of the first residuals that are left, and the gap at the last guess.
    primal, tried, found, idle, least = 1.0, np.inf, None, 0.0, np.inf
    for _ in range(_STEPS):
        p.problem.f.budget.check_time()
        y, z, room = point
        gap, fall = float(room.dot(z)), abs(float(d.dot(model.g + model.H.dot(d) / 2)))
        model.measure(np.maximum(model.unit, np.abs(model.w + d) / 30)[: J.n])
        factors, noise = model.factor(p.scatter(z / room)), model.noise(d, y)
        # The distances need not agree with d until a whole step has been taken.
        lag = (model.room + p.side * d[p.index] - room) * (primal > EPS)
        slope, c, target = model.slope(d, y), model.c + J.dot(d), np.zeros(z.size)
        for predicting in (True, False):
            step = model.newton(factors, slope, c, point, target - z * lag, noise)
            step = step._replace(widening=step.widening + lag)
            dz = step.z - z
            a, b = longest(room, step.widening, INSIDE), longest(z, dz, INSIDE)
            if predicting:
                after, guess = (room + a * step.widening).dot(z + b * dz), closing(point, step)
                target = (after / gap) ** 3 * gap / z.size - step.widening * dz * min(a * b * 10, 1)
        if not (is_finite(step.d) and is_finite(step.y)):
            break
        terms = model.terms(d, y)[0]
        residual = (slope - p.scatter(p.side * z)) * ~p.fixed
        dual = max_norm(residual * model.unit) / max(max_norm(terms * model.unit), model.level)
        left = max(model.unmet(d), max_norm(lag / model.unit[p.index]))
        error = max(gap / max(fall, EPS * model.level), left, dual)
        if error <= NEAR:
            if error < least:
                found = Step(d, y, z, p.side * d[p.index], factors)
            if error < tried / 30:
                tried = error
                if exact := on_active_set(model, guess, d, y):
                    return exact
        idle, least = (
            (0, error) if error < least * 0.9 else (idle + 1 - (a > 0.1 and not found) * 0.8, least)
        )
        if gap < EPS * max(fall, EPS * model.level) or idle > (4 if found else 20):
            break
        d, primal = d + a * step.d, primal * (1 - a)
        point = Dual(y + b * (step.y - y), z + b * dz, room + a * step.widening)
    return found
