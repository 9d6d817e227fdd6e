"""Measures the Lagrangian's curvature where x is free, so that no verdict rests on a guess.

It is Lanczos's method with the model's factorization as its preconditioner. The directions are
orthonormal for the model's Hessian, so a right model shows a curvature of 1 in each.
"""

import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import EPS, is_finite, max_norm
from zols._constrained.state import State
from zols._problem.bending import second_differences
from zols._problem.coupled import Sample

# The most directions that are measured.
_PROBES = 12
# A direction is new if this share of its square is left beside the earlier ones.
_NEW = 1e-8
# A saddle is left by at most this share of the size of x.
_ESCAPE = 0.1
# A direction is flat at this share of the model's curvature. It is followed in so many strides. The
# first is that share of a unit, and each next one longer by its inverse.
_FLAT, _STRIDES = 1e-3, 8


class Ritz(NamedTuple):
    """Directions of w, their products with the model's Hessian, and their true curvatures."""

    directions: Array
    images: Array
    curvatures: Array


def probe(state: State, trusted: bool, allowed: float) -> Ritz:
    """Measure in a few directions, or two if the model is ``trusted``.

    A limit counts as absent if leaving it by a short move costs no more than is ``allowed``.
    """
    model, step, p = state.model, state.step, state.model.program
    assert step is not None
    factors, n, rng = step.factors, p.n, np.random.default_rng(0)
    if step.active is not None:
        firm = step.active & (step.z * model.unit[p.index] * _ESCAPE**2 > allowed)
        if not np.array_equal(firm, step.active):
            model = copy.copy(model)
            factors = model.factor(np.where(p.scatter(firm) > 0, np.inf, 0.0))
    soft = np.where(np.isinf(factors.diagonal), 0.0, factors.diagonal)
    # The part of the model's curvature that only keeps it definite.
    made_up = np.append(model.shift * model.metric[: model.J.n], 0 * soft[model.J.n :])
    V, BV, AV, force = list[Array](), list[Array](), list[Array](), state.residual
    moved, sample = np.isfinite(factors.diagonal[:n]), state.sample
    by_values = sample.problem.f.differenced and moved.sum() <= 2 * _PROBES
    matrix = cache(
        lambda: second_differences(sample, state.candidate.y, moved, model.unit[:n], True)
    )
    for _ in range(min(n, 2 * _PROBES if by_values else 2 if trusted else _PROBES)):
        for fresh in (False, True):
            force = (
                rng.standard_normal(p.size) * (np.arange(p.size) < n) / model.unit
                if fresh
                else force
            )
            v = factors.solve(force, 0 * model.c)[0]
            whole = float(force.dot(v))
            for u, image in 2 * list(zip(V, BV, strict=True)):
                v = v - u * image.dot(v)
            image = factors.system.H.dot(v) + soft * v
            rows = np.abs(model.J.dot(v)) / model.row_unit
            if (
                v.dot(image) > _NEW * abs(whole)
                and rows.max(initial=0) <= 1e-6 * max_norm(v / model.unit)
                and v[:n].any()
            ):
                break
        else:
            break
        length = v.dot(image) ** 0.5
        force = (image - model.H.dot(v) - made_up * v) / length
        force[:n] += matrix() @ v[:n] / length if by_values else _product(state, v[:n] / length)
        if not is_finite(force):
            break
        V, BV, AV = [*V, v / length], [*BV, image / length], [*AV, force]
    basis, images, products = (np.reshape(each, (-1, p.size)) for each in (V, BV, AV))
    T = basis @ products.T
    curvatures, turn = np.linalg.eigh((T + T.T) / 2)
    return Ritz(turn.T @ basis, turn.T @ images, curvatures)


def _product(state: State, v: Array) -> Array:
    """Multiply by the true Hessian. Entries that would cross a bound move backwards, apart."""
    sample, problem, y = state.sample, state.sample.problem, state.candidate.y
    size = np.maximum(np.abs(sample.x), state.model.unit[: v.size] / 30)
    share = problem.eps ** (1 / 4 if problem.differenced else 0.4) / max_norm(v / size)
    back = problem.space.confine(ahead := sample.x + share * v) != ahead
    back &= np.abs(v / size) > EPS**0.5 * max_norm(v / size)
    product = np.zeros(v.size)
    for length, moved in ((share, ~back), (-share, back)):
        if (v * moved).any():
            near = problem.at(sample.x + length * v * moved)
            product += (near.curved_gradient(y) - sample.curved_gradient(y)) / length
    return product


def hidden_fall(state: State, ritz: Ritz) -> float:
    """Give the fall that the measured curvatures leave, within a move of the size of x."""
    model, V = state.model, ritz.directions
    slopes = (np.abs(V @ state.residual) - np.abs(V) @ state.noise).clip(0)
    size = np.maximum(model.unit, 1e-4 * max_norm(model.w)) + np.abs(model.w)
    lengths = np.fmin(slopes / np.abs(ritz.curvatures), 1 / np.abs(V / size).max(axis=1))
    return float(slopes.dot(lengths))


def leave_saddle(state: State, ritz: Ritz, allowed: float) -> Sample | None:
    """Give a point where the Lagrangian is lower, along a direction of negative curvature."""
    if not ritz.curvatures.size or ritz.curvatures[0] >= 0:
        return None
    sample, problem, model, v = state.sample, state.sample.problem, state.model, ritz.directions[0]
    p, y = model.program, state.candidate.y
    length = _ESCAPE / max_norm((v / np.maximum(model.unit, np.abs(model.w)))[: p.n])
    while (promise := -ritz.curvatures[0] * length**2 / 2) > allowed and length * max_norm(
        v / model.unit
    ) > 1e-4:
        for d in (length * v, -length * v):
            if (
                np.abs(np.clip(model.w + d, p.lower, p.upper) - model.w - d) / model.unit
            ).max() > max_norm(d / model.unit) / 2:
                continue
            away = problem.at(sample.x + d[: p.n])
            rise = (
                away.f
                - sample.f
                + y.dot(away.c - sample.c)
                + state.candidate.u.dot(away.x - sample.x)
            )
            if rise < -promise / 4 and is_finite(away.curved_gradient(y)):
                return away
        length /= 10
    return None


def follow_flat(state: State, ritz: Ritz, allowed: float) -> Sample | None:
    """Give a feasible point that is lower, far along a variable that shows no curvature.

    A variable that starts at zero and is in no row has only a guess for its unit. If that is far
    too small, its slope and its curvature both seem to be nothing.
    """
    if not (flat := np.abs(ritz.curvatures)).size or flat.min() > _FLAT:
        return None
    sample, problem, n = state.sample, state.sample.problem, state.sample.x.size
    # One variable moves alone. Far along a slanted valley, rounding in f would pass for a fall.
    unit = state.model.unit[:n]
    v = unit * (np.arange(n) == np.abs(ritz.directions[flat.argmin(), :n] / unit).argmax())
    for sign in (1, -1):
        best, least = None, sample.F - allowed
        for stride in sign * _FLAT ** (1.0 - np.arange(_STRIDES)):
            far = problem.at(problem.h.project(sample.x + stride * v))
            held = is_finite(far.c) and (np.abs(far.excess) <= np.abs(sample.excess)).all()
            if not (held and least + 2 * allowed > far.F):
                break
            if least > far.F:
                best, least = far, far.F
        if best and is_finite(best.curved_gradient(state.candidate.y)):
            return best
    return None
