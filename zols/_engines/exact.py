"""The user's Hessian as a model of f, and the minimum of that model plus h."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.bordered import FillIn
from zols._base.definite import definite_solver, made_positive, shifted
from zols._base.krylov import Solver, conjugate_gradients, most_steps
from zols._base.options import Options
from zols._base.status import Stop
from zols._base.types import Array
from zols._base.vectors import norm
from zols._engines.lbfgs import QuasiNewton
from zols._engines.subproblem import Proposal
from zols._functions.magnitudes import FEW_ROUNDS
from zols._functions.objective import Objective, Point
from zols._functions.sizes import length_of
from zols._problem.iterate import starting_at
from zols._problem.problem import Iterate, Problem

# An iterative solution may leave this share of the residual.
_FORCING = 1e-3
# A damped move is brought within this factor of a radius.
_ABOUT = 1.3


class Exact:
    """Gives steps as `Model` does, from a matrix or an operator."""

    def __init__(self, problem: Problem, H: Any, radius: float, fill_in: FillIn) -> None:
        """With a matrix that is factored and no h, the first move stays within ``radius``."""
        self.problem, self.H, self.radius = problem, H, radius
        self._factors = not (isinstance(H, LinearOperator) or fill_in.is_costly(H))
        # The last t, and the metric of the last prox.
        self.t = 1.0
        self.metric: Array | None = None
        self._newton: Array | None = None
        self._positive: tuple[Any, Solver | None] | None = None

    def solve(self, current: Iterate, g: Array, residual: Array, t: float) -> Proposal | None:
        """Minimize the model, with its curvature divided by t."""
        if not self.problem.h.absent:
            return self._with_prox(current, g, t)
        if self._newton is None:
            self._newton = self._within(g, self.radius)
        # A move that is held short turns towards the gradient, as in a trust region. With conjugate
        # gradients that costs more steps than it saves.
        length, self.t = norm(self._newton), t
        held = t < 1 or (t > 1 and _ABOUT * length > self.radius)
        held = held and self._factors
        d = self._within(g, t * length) if held else t * self._newton
        y = self.problem.f.space.round(current.point.x + d)
        return Proposal(y, y, norm(d) / length_of(g), d, float(g.dot(d)))

    def _within(self, g: Array, radius: float) -> Array:
        """Minimize the model within about this distance. The move is zero if H is of no use."""
        if not self._factors:
            stiffness = _stiffness(self.H, g.size)
            return conjugate_gradients(self.H.dot, lambda r: r / stiffness, -g, _FORCING)
        if self._positive is None:
            self._positive = made_positive(self.H)
        (H, solve), damping, d = self._positive, 0.0, np.zeros(g.size)
        # Moré and Sorensen's iteration, which approaches the radius from above.
        for _ in range(FEW_ROUNDS):
            if solve is None or not (length := norm(d := solve(-g))) > _ABOUT * radius:
                break
            damping += (length / radius - 1) / float((d / length).dot(solve(d / length)))
            solve = definite_solver(shifted(H, np.full(g.size, damping)))
        return d * min(radius / length_of(d), 1.0)

    def _with_prox(self, current: Iterate, g: Array, t: float) -> Proposal | None:
        """Take quasi-Newton steps on the model. They call the prox, but never f."""
        x, H = current.point.x, self.H
        inner = Problem(_Quadratic(self.problem.f, x, g, H, t), self.problem.h)
        engine, last, goal = QuasiNewton(inner, Options()), None, math.inf
        diagonal = _stiffness(H, x.size)
        unit = np.exp2(np.round(np.log2(diagonal.max() / diagonal) / 2))
        if not isinstance(H, LinearOperator):
            engine.rescale(unit, diagonal / t)
        start = current._replace(point=Point(x), residual=None)
        count, taken = most_steps(x.size), self.problem.f.budget.nqn
        try:
            steps = engine.iterates(inner.rate(start, starting_at(start.point)))
            for _, new in zip(range(count), steps, strict=False):
                assert new.residual is not None
                d, size = new.point.x - x, norm(unit * new.residual)
                goal = min(goal, _FORCING * size) if last is None else goal
                # Where the model bends down it may have no minimum, and says nothing further out.
                bends_up = (inner.f.gradient(new.point) - g).dot(d) > 0
                last = new if bends_up or last is None else last
                if size <= goal or not bends_up or not new.distance > inner.f.space.eps * norm(d):
                    break
        except Stop as stop:
            if stop.ending.status == 1:
                raise
        self.problem.f.budget.nqn = taken
        if last is None:
            return None
        self.metric, d = last.metric, last.point.x - x
        return Proposal(last.v, last.point.x, last.step, d, float((g + last.subgradient()).dot(d)))


class _Quadratic(Objective):
    """``<g, d> + <d, H d> / (2 t)``, where d leads from x."""

    confined = claimed = False

    def __init__(self, f: Objective, x: Array, g: Array, H: Any, t: float) -> None:
        super().__init__(f.space, f.budget)
        self._terms = x, g, H, t

    def _evaluate(self, point: Point) -> None:
        x, g, H, t = self._terms
        d = point.x - x
        point.g = g + (H @ d) / t if d.any() else g
        point.f = float((point.g + g).dot(d)) / 2

    _differentiate = _evaluate


def _stiffness(H: Any, n: int) -> Array:
    """Give the size of each diagonal entry. One that is zero or unknown counts as the least."""
    diagonal = np.zeros(n) if isinstance(H, LinearOperator) else np.abs(H.diagonal())
    known = (diagonal > 0) & (diagonal < math.inf)
    return np.where(known, diagonal, diagonal[known].min() if known.any() else 1.0)
