"""The methods that the paper compares with or discusses, and FISTA with a search and restarts.

Each takes a problem and yields a feasible point and the step that led to it, for as long as it
is asked or until it can no longer move. Without a prox, `ista` is GD and `fista` is NAGD.
"""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np
from numpy.linalg import norm

from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem

Iterates = Iterator[tuple[Array, float]]

SHRINK = 0.8
# The customary constants of the sufficient-decrease and curvature conditions.
C1, C2 = 1e-4, 0.9
_TRIALS = 500


def ista(problem: Problem) -> Iterates:
    """Take proximal gradient steps of length 1/L."""
    x, step = problem.x0, 1 / problem.smooth.lipschitz(problem.x0)
    while True:
        x = _forward_backward(problem, x, problem.jac(x), step)
        yield x, step


def fista(problem: Problem) -> Iterates:
    """Take steps of length 1/L with Nesterov's momentum (Beck and Teboulle, 2009)."""
    x = y = problem.x0
    step, t = 1 / problem.smooth.lipschitz(x), 1.0
    while True:
        previous, y = y, _forward_backward(problem, x, problem.jac(x), step)
        x, t = _extrapolate(y, previous, t)
        yield y, step


def fista_search(problem: Problem, restart: bool = False, growth: float = 1.0) -> Iterates:
    """Run FISTA, backtracking until the quadratic upper model holds at the new point.

    A restart drops the momentum once it points uphill (O'Donoghue and Candès, 2015). Each
    search starts at ``growth`` times the last step.
    """
    x = y = problem.x0
    gradient, t = problem.jac(x), 1.0
    step = _first_step(problem, gradient)
    while True:
        value, previous = problem.fun(x), y
        for _ in range(_TRIALS):
            y = _forward_backward(problem, x, gradient, step)
            move = y - x
            if problem.fun(y) <= value + gradient @ move + move @ move / (2 * step):
                break
            step *= SHRINK
        else:
            return
        yield y, step
        uphill = restart and move @ (y - previous) < 0
        x, t = (y, 1.0) if uphill else _extrapolate(y, previous, t)
        gradient, step = problem.jac(x), growth * step


def armijo(problem: Problem) -> Iterates:
    """Backtrack until F falls by ``C1 * ||move||**2 / step``, from the first trial of Alg. 1."""
    x = problem.x0
    value, gradient = problem.total(x), problem.jac(x)
    step = _first_step(problem, gradient)
    while True:
        for _ in range(_TRIALS):
            y = _forward_backward(problem, x, gradient, step)
            fall = value - (new_value := problem.total(y))
            if fall >= C1 * norm(y - x) ** 2 / step:
                break
            step *= SHRINK
        else:
            return
        yield y, step
        x, value, gradient = y, new_value, problem.jac(y)
        mapping = (x - _forward_backward(problem, x, gradient, step)) / step
        if not (fall > 0 and mapping.any()):
            return
        step = 2 * fall / (mapping @ mapping)


def strong_wolfe(problem: Problem) -> Iterates:
    """Double, then bisect, until the strong Wolfe conditions hold. For smooth problems."""
    x = problem.x0
    value, gradient = problem.fun(x), problem.jac(x)
    step = _first_step(problem, gradient)
    while True:
        low, high, slope = 0.0, inf, gradient @ gradient
        for _ in range(_TRIALS):
            y = x - step * gradient
            fall = value - (new_value := problem.fun(y))
            overshot = not fall >= C1 * step * slope
            if not overshot:
                new_gradient = problem.jac(y)
                if abs(new_gradient @ gradient) <= C2 * slope:
                    break
                overshot = bool(new_gradient @ gradient < 0)
            low, high = (low, step) if overshot else (step, high)
            step = 2 * low if high == inf else (low + high) / 2
        else:
            return
        yield y, step
        x, value, gradient = y, new_value, new_gradient
        if not gradient.any():
            return
        step = 2 * fall / (gradient @ gradient)


def polyak(problem: Problem, best: float) -> Iterates:
    """Take the step ``(f - f*) / ||g||**2``, which needs the minimum. For smooth problems."""
    x = problem.x0
    while (gap := problem.fun(x) - best) > 0 and (gradient := problem.jac(x)).any():
        step = gap / (gradient @ gradient)
        x = x - step * gradient
        yield x, step


def adgd(problem: Problem) -> Iterates:
    """Run adaptive gradient descent (Malitsky and Mishchenko, 2020). For smooth problems."""
    secant = _Secant(problem)
    x, step, ratio = secant.nudge(), inf, inf
    while curvature := secant.update(x):
        step, ratio = _grow(step, sqrt(1 + ratio), 0.5 / curvature)
        x = x - step * secant.gradient
        yield x, step


def adgd_accel(problem: Problem) -> Iterates:
    """Run its heuristic acceleration, which also estimates the strong convexity."""
    secant = _Secant(problem)
    x = y = secant.nudge()
    step = step_ratio = convexity = convexity_ratio = inf
    while curvature := secant.update(x):
        step, step_ratio = _grow(step, sqrt(1 + step_ratio / 2), 0.5 / curvature)
        convexity, convexity_ratio = _grow(convexity, sqrt(1 + convexity_ratio / 2), curvature / 2)
        root = sqrt(step * convexity)
        previous, y = y, x - step * secant.gradient
        x = y + (1 - root) / (1 + root) * (y - previous)
        yield y, step


def agraal(problem: Problem, phi: float = 1.5) -> Iterates:
    """Run the adaptive golden ratio algorithm (Malitsky, 2020)."""
    secant = _Secant(problem)
    x = average = secant.nudge()
    curvature = secant.update(x)
    step, theta = phi / (2 * curvature), 1.0
    while curvature:
        step, ratio = _grow(step, 1 / phi + 1 / phi**2, phi * theta / (4 * step * curvature**2))
        theta = phi * ratio
        average = ((phi - 1) * x + average) / phi
        x = _forward_backward(problem, average, secant.gradient, step)
        yield x, step
        # On a vertex x can rest while the average still moves.
        curvature = secant.update(x) or curvature


def apda(problem: Problem, balance: float = 1e-2) -> Iterates:
    """Run the adaptive primal-dual algorithm (Vladarean, Malitsky and Cevher, 2021).

    The linear operator is the identity, and the dual step is ``beta = (balance * L)**2`` times
    the primal one. The iterates may break a constraint, so their projections are reported.
    """
    beta = (balance * problem.smooth.lipschitz(problem.x0)) ** 2
    constrained = problem.constrained
    secant = _Secant(problem)
    previous, x, dual = problem.x0, secant.nudge(), np.zeros_like(problem.x0)
    step, theta = inf, 1.0
    while True:
        step, theta = _grow(step, sqrt(1 + theta), 0.5 / sqrt(secant.update(x) ** 2 + beta))
        sigma = beta * step
        # Moreau's identity turns the prox of h into that of its conjugate.
        ascent = dual + sigma * (x + theta * (x - previous))
        dual = ascent - sigma * problem.proximal(ascent / sigma, 1 / sigma)
        previous, x = x, x - step * (secant.gradient + dual)
        yield problem.proximal(x, step) if constrained else x, step


class _Secant:
    """Estimates the local curvature from the gradients at successive points."""

    def __init__(self, problem: Problem, gradient: Array | None = None) -> None:
        self.problem, self.x = problem, problem.x0
        self.gradient = problem.jac(self.x) if gradient is None else gradient

    def nudge(self) -> Array:
        """Return a second point, a very short gradient step away."""
        return self.x - 1e-8 * (norm(self.x) or 1.0) / norm(self.gradient) * self.gradient

    def update(self, x: Array) -> float:
        """Move to x, and return the change in the gradient per distance; 0 if x is the same."""
        gradient = self.problem.jac(x)
        change, distance = float(norm(gradient - self.gradient)), float(norm(x - self.x))
        self.x, self.gradient = x, gradient
        # Where f is linear to rounding, the limit on growth has to choose the step.
        return max(change / distance, 1e-6) if distance else 0.0


def _first_step(problem: Problem, gradient: Array) -> float:
    """Guess generously, at ten times the inverse curvature, since searches only backtrack."""
    secant = _Secant(problem, gradient)
    return 10 / secant.update(secant.nudge())


def _grow(old: float, factor: float, limit: float) -> tuple[float, float]:
    """Return ``min(factor * old, limit)`` and its ratio to ``old``."""
    new = min(factor * old, limit)
    return new, new / old


def _forward_backward(problem: Problem, x: Array, gradient: Array, step: float) -> Array:
    return problem.proximal(x - step * gradient, step)


def _extrapolate(y: Array, previous: Array, t: float) -> tuple[Array, float]:
    new_t = (1 + sqrt(1 + 4 * t * t)) / 2
    return y + (t - 1) / new_t * (y - previous), new_t
