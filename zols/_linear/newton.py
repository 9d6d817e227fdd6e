"""Newton's method for a `Quadratic` with a convex h that acts on each entry alone.

A prox step shows which entries are free to move. A Newton step solves for those, and stops any
that reach a kink of h. Once the free entries are the right ones, the step is exact.
"""

from collections.abc import Callable

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm, norm
from zols._driver.result import Outcome
from zols._driver.run import Run
from zols._driver.view import View
from zols._functions.objective import Point
from zols._linear.gram import Quadratic, tolerances
from zols._problem.iterate import Iterate, starting_at
from zols._problem.penalty import Penalty

# An engine takes over after this many steps, or this many in a row that fail to lower F.
_STEPS, _FAILURES = 40, 4
# A step that fails is damped by this share of the curvature, which then changes by this factor.
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-3, 10.0
# A prox step this many times the usual one holds at a kink whatever has crossed it.
_LONG = 1e8


def suits(h: Penalty) -> bool:
    """Tell whether h is convex and separable, with a value and a Jacobian of its own."""
    return h.term is None or (h.convex and h.trusted and h.term.separable and h.differentiable)


def report(iterate: Iterate, run: Run, view: View) -> None:
    """Count an iteration, keep it for an interrupt, and show it."""
    h = view.problem.h
    run.describe_best = lambda: {
        "x": run.space.shaped(view.x(iterate)),
        "fun": iterate.F,
        "penalty": h.value(iterate.point.x),
        "optimality": view.optimality(iterate),
        "step": iterate.step,
    }
    run.budget.nit += 1
    run.see(iterate, view)


class Newton:
    """One run. Its iterates are prox points, and F never rises."""

    def __init__(self, f: Quadratic, h: Penalty, start: Array) -> None:
        self.f, self.h = f, h
        self.step, self._stiffest = f.hessian.step, f.hessian.stiffest
        self.current = starting_at(Point(start))

    def follow(self, run: Run, view: View, until: Callable[[Iterate], bool] | None) -> Outcome:
        """Do as `Run.follow` does. But it also converges at the minimum if ``until`` has not.

        After ``Ending.PRECISION``, an engine may still do better.
        """
        try:
            run.budget.check()
            ending = self.solve(lambda iterate: report(iterate, run, view), until)
        except Stop as stop:
            ending = stop.ending
        return Outcome(self.current, ending, self.step)

    def solve(
        self, show: Callable[[Iterate], None], until: Callable[[Iterate], bool] | None = None
    ) -> Ending:
        """Iterate from the start, within the budget of f."""
        f, damping, failures = self.f, 0.0, 0
        start = self.current.point
        self.current = old = self._descend(start)
        met = until is not None and until(old)
        # The first prox step is a part of the first iteration, unless it does all the work.
        if (met or self._is_stationary(old)) and not self._is_negligible(
            (old.point.x - start.x) / self.step, old.point
        ):
            show(old)
            if not met:
                f.budget.check()
        if met:
            return Ending.CONVERGED
        free, bend = self.face(old)
        for _ in range(_STEPS):
            if close := self._is_stationary(old):
                damping = 0.0
            z, solved = self._solve(old, free, bend, damping)
            new = self._descend(Point(z))
            noise = f.noise(old.F)
            idle = close and abs(old.F - new.F) <= noise
            if idle and until is None:
                return Ending.CONVERGED
            # With the same entries free again, an undamped step has found the minimum.
            exact = not damping
            if old.F + noise >= new.F:
                failures, damping = 0, damping / _DAMPING_FACTOR
                f.budget.nqn += 1
            else:
                new, exact = self._descend(old.point), False
                failures, damping = failures + 1, max(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
            self.current = new
            free, bend = self.face(new)
            show(new)
            exact = exact and bool((free == solved).all())
            if (idle or until(new)) if until else exact and self._is_stationary(new):
                return Ending.CONVERGED
            f.budget.check()
            if failures == _FAILURES or (close and failures):
                break
            old = new
        return Ending.PRECISION

    def _is_stationary(self, iterate: Iterate) -> bool:
        assert iterate.residual is not None
        return self._is_negligible(iterate.residual, iterate.point)

    def _is_negligible(self, residual: Array, point: Point) -> bool:
        return max_norm(residual) <= tolerances(point.x, self.f.value(point), self._stiffest)[0]

    def _descend(self, base: Point) -> Iterate:
        """Take a prox step."""
        v = base.x - self.step * self.f.gradient(base)
        point = Point(y := self.h.prox(v, self.step))
        F = self.f.value(point) + (self.h.value(y) or 0.0)
        residual = self.f.gradient(point) + (v - y) / self.step
        return Iterate(point, v, self.step, F, residual_norm=norm(residual), residual=residual)

    def face(self, iterate: Iterate) -> tuple[Array, Array]:
        """Mark the entries that are free to move, and give h's own curvature along them."""
        size = iterate.v.size
        jacobian = self.h.jacobian(iterate.v, iterate.point.x, self.step)
        if jacobian is None or jacobian.diagonal.dtype == bool:
            return np.ones(size, bool) if jacobian is None else jacobian.diagonal, np.zeros(size)
        free = jacobian.diagonal > 0
        return free, np.where(free, 1 / jacobian.diagonal - 1, 0.0) / self.step

    def _solve(self, old: Iterate, free: Array, bend: Array, damping: float) -> tuple[Array, Array]:
        """Minimize over the free entries, and again without any that have reached a kink.

        Gives the point, and the entries that stayed free.
        """
        x, long = old.point.x, _LONG * self.step
        assert old.residual is not None
        z, residual, slope = x.copy(), old.residual, old.subgradient()
        extra = bend + damping * self._stiffest
        while (index := free.nonzero()[0]).size:
            if (move := self.f.hessian.solve_on(index, extra, residual)) is None:
                free = np.zeros(z.size, bool)
                break
            z[index] -= move
            if self.h.absent:
                break
            v = z + long * (slope + bend * (z - x))
            held = self.h.prox(v, long)
            jacobian = self.h.jacobian(v, held, long)
            assert jacobian is not None
            if not (stopped := free & (jacobian.diagonal == 0)).any():
                break
            z[stopped], free = held[stopped], free & ~stopped
            residual = self.f.gradient(Point(z.copy())) + slope + extra * (z - x)
        return z, free
