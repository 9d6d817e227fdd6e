"""Algorithm 1: proximal gradient steps, each of which lowers F."""

import math
from collections.abc import Iterator

import numpy as np

from zols._base.vectors import norm
from zols._engines.engine import Engine
from zols._engines.linesearch import LONE_GROWTH
from zols._problem.problem import Iterate


class Descent(Engine):
    """The engine behind ``method='zo-gd'``."""

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        search, current = self.search, start
        search.rule.needs_gradient = True
        while True:
            trial = search.descend(current.point)
            previous, current = current, self.problem.rate(trial.iterate, current)
            yield current
            if not self.options.paper:
                search.grow(trial, LONE_GROWTH)
            elif trial.resolved:
                search.step = self._model_step(previous, current)

    def _model_step(self, previous: Iterate, current: Iterate) -> float:
        """Give the paper's first trial, ``2 * (f_previous - f) / |g|**2``.

        With an h, the fall in F and the gradient mapping take the places of those of f and g.
        """
        x, step = current.point.x, current.step
        g = self.problem.f.gradient(current.point)
        mapping = (x - self.problem.h.prox(x - step * g, step)) / step
        length = np.float64(norm(mapping))
        model = 2 * (previous.F - current.F) / length / length
        return float(model) if 0 < model < math.inf else step
