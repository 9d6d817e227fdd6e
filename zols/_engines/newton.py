"""Newton steps from the user's Hessian, for as long as the gradients bear it out.

They are judged as quasi-Newton steps are, and the pairs are kept all the while. So a Hessian that
is wrong only hands the run over to those, and is tried again at intervals that double.
"""

import math
from typing import Any

from zols._base.bordered import FillIn
from zols._base.options import Options
from zols._base.types import Array
from zols._base.user import warn
from zols._base.vectors import norm
from zols._derivatives.curvature import Curvature, Stated, Strategy
from zols._derivatives.second_differences import DifferencedProducts
from zols._engines.exact import Exact
from zols._engines.lbfgs import QuasiNewton
from zols._engines.linesearch import Search
from zols._functions.magnitudes import ROUGHLY
from zols._functions.objective import Point
from zols._problem.problem import Iterate, Problem

# A move may be this many times as long as the last, once one has had to be shortened.
_GROWTH = 3
# It is first set aside for this many steps.
_FIRST_REST = 4
# A value costs little beside a Hessian, so a step is lengthened for this much gain.
_TOO_SHORT = 1.3


class Newton(QuasiNewton):
    """The second-order engine of a problem with ``hess`` or ``hessp``."""

    def __init__(self, problem: Problem, options: Options, search: Search | None = None) -> None:
        super().__init__(problem, options, search)
        self._curvature, self._fill_in = _source(problem), FillIn()
        self._rest, self._next_rest, self._radius = 0.0, _FIRST_REST, math.inf
        # The misfits so far, and the count at which the next is looked into.
        self._misfits, self._look_at = 0, 1
        # The last point with a Hessian, and that Hessian.
        self._last: tuple[Point, Any] | None = None

    def step(self, current: Iterate, residual: Array) -> Iterate | None:
        return self.newton_step(current, residual) or super().step(current, residual)

    def newton_step(self, current: Iterate, residual: Array) -> Iterate | None:
        """Give a Newton step, unless the Hessian is set aside or leads to no fall in F."""
        self._rest -= 1
        try:
            return self._step(current, residual) if self._rest < 0 else None
        except NotImplementedError as error:
            assert self.problem.f.hess is not None
            name, cause = self.problem.f.hess.hessian.name, error.__cause__ or error
            warn(f"{name} is not used, since it raised {cause!r}.")
            self._rest = math.inf
            return None

    def _step(self, current: Iterate, residual: Array) -> Iterate | None:
        """Give a Newton step. A Hessian that is wrong, or leads to no fall in F, is set aside."""
        H, new = self._hessian(current.point), None
        last, self._last = self._last, (current.point, H)
        model = Exact(self.problem, H, self._radius, self._fill_in)
        if not (last and self._wrong(*last, current.point, H)):
            new = self.search_along(model, current, residual, _TOO_SHORT)
        if new is None:
            self._rest, self._next_rest, self._last = self._next_rest, 2 * self._next_rest, None
        elif model.t < 1 or self._radius < math.inf:
            self._radius = _GROWTH * new.distance
        return new

    def _hessian(self, point: Point) -> Any:
        f = self.problem.f
        if self._last:
            before = self._last[0]
            self._curvature.update(point.x - before.x, self._change(before, point))
        return self._curvature.at(f, point, point.x).matrix

    def _change(self, before: Point, point: Point) -> Array:
        f = self.problem.f
        return f.gradient(point) - f.recall([before])[0][0]

    def _wrong(self, before: Point, earlier: Any, point: Point, H: Any) -> bool:
        """Tell whether the gradients contradict a Hessian that the user has stated."""
        f, s = self.problem.f, point.x - before.x
        if not isinstance(self._curvature, Stated):
            return False
        y, product = self._change(before, point), H @ s
        if _agree(y, (earlier @ s + product) / 2, s):
            return False
        # The curvature may have changed on the way, which a short probe rules out.
        self._misfits += 1
        if self._misfits < self._look_at:
            return False
        right = _agree(DifferencedProducts().at(f, point, point.x).matrix @ s, product, s)
        self._look_at = _FIRST_REST * self._misfits if right else 0
        return not right


def _source(problem: Problem) -> Curvature:
    hess = problem.f.hess
    assert hess is not None
    if hess.hessian.strategy:
        return Strategy(hess.hessian.strategy, hess.space.size)
    return Stated([(hess, None)]) if hess.hessian.stated else DifferencedProducts()


def _agree(measured: Array, stated: Array, s: Array) -> bool:
    misfit = measured - stated
    along_s = abs(misfit.dot(s)) <= ROUGHLY * abs(measured.dot(s))
    return bool(along_s and norm(misfit) <= ROUGHLY * norm(measured))
