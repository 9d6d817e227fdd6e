"""Newton's steps on the barrier problem, and the monotone rule for its parameter mu."""

import math

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite
from zols._interior.form import Program
from zols._interior.kkt import Hessian, System
from zols._interior.model import Dual, Model, Step
from zols._problem.coupled import Sample

# The start is moved this share of a unit inside its limits, as in IPOPT.
_PUSH = 1e-2
# mu begins at this share of the objective's level, and falls by at least this factor each time.
_SHRINK = 0.15


def enter(
    program: Program, sample: Sample, w: Array, unit: Array
) -> tuple[Sample, Array, Dual, float]:
    """Move inside the limits as far as f's domain allows, and give first multipliers and mu."""
    p, problem, J = program, program.problem, program.jacobian(sample)
    rows = np.sqrt(J.squares @ unit**2)
    sizes = np.append(unit, np.where(rows > 0, rows, 1)[J.row])
    margin, moved, share = np.minimum(sizes, p.upper - p.lower), sample, 1.0
    while share > EPS**0.5:
        margin, share = margin * _PUSH, share * _PUSH
        x = np.clip(w, p.lower + margin, p.upper - margin)[: p.n]
        inner = sample if np.array_equal(x, sample.x) else problem.at(x)
        if is_finite(inner.c) and math.isfinite(inner.f) and is_finite(inner.g):
            moved = inner
            break
    w = np.clip(p.lifted(moved, w), p.lower + margin, p.upper - margin)
    w[: p.n] = moved.x
    room, g = np.maximum(p.room(w), margin[p.index]), p.gradient(moved, w)
    flat = System(Hessian.of(np.zeros(p.n), True), p.jacobian(moved), None)
    model = Model(p, flat, w, g, p.residual(moved, w), unit)
    # The multipliers of the rows begin as those that leave the least residual.
    y, mu = (
        model.factor(model.metric).solve(-g, np.zeros(p.m))[1],
        _SHRINK
        * model.level
        * min(1, np.abs(g * model.unit).sum() / model.level / room.size) ** 0.5,
    )
    return moved, w, Dual(y, mu / room, room), mu


def centre(model: Model, dual: Dual, mu: float, scale: float) -> tuple[Step, Step, float]:
    """Give the step for mu, after lowering mu for as long as its problem is solved; and that for 0.

    A barrier problem counts as solved when the fall that is left in it is below its own gap.
    """
    (y, z, room), zero = dual, np.zeros(model.w.size)
    factors = model.factor(model.program.scatter(z / room))
    slope, noise, first = model.slope(zero, y), model.noise(zero, y), mu
    affine, whole = (model.newton(factors, slope, model.c, dual, t, noise) for t in (0.0, mu))
    step, violation = whole, np.abs(whole.y).dot((np.abs(model.c) - noise[model.J.n :]).clip(0))
    while (gap := mu * z.size) > EPS * (scale or model.level) / 10 and mu > first * _SHRINK**2:
        if (
            not abs(step.d.dot(model.bend(step.d))) + (z / room).dot(step.widening**2) + violation
            <= gap
        ):
            break
        mu *= min(_SHRINK, (gap / max(scale, model.level)) ** 0.5)
        # The step is linear in mu.
        d, *rest = (a + mu / first * (b - a) for a, b in zip(affine[:4], whole[:4], strict=True))
        step = Step(d, rest[0], rest[1], rest[2], factors)
    return step, affine, mu
