"""The attempt to lower F: a few fresh quasi-Newton steps, in the units of the curvature."""

from collections.abc import Iterator
from dataclasses import replace

from zols._base.options import Options
from zols._engines.lbfgs import QuasiNewton
from zols._engines.memory import default_pairs
from zols._problem.problem import Iterate, Problem
from zols._verify.curvature import Curvature

# A valley shows once the steep directions are done with. That takes up to a step for each
# variable and a few more; beyond this many variables the steps no longer pay.
_STEPS, _VARIABLES = 8, 20
# Methods that keep no pairs should not need much memory here either, and conjugate pairs do well.
_FEW_PAIRS = 1 / 3


def attempt(
    problem: Problem, options: Options, start: Iterate, curvature: Curvature
) -> Iterator[Iterate]:
    """Give the points of the attempt. The first is a prox point even if x cannot move."""
    n = start.point.x.size
    steps = _STEPS + (n if n <= _VARIABLES else 0)
    pairs = min(steps, int(_FEW_PAIRS * default_pairs(n, smooth=True)))
    engine = QuasiNewton(problem, replace(options, maxcor=pairs))
    engine.rescale(curvature.scale(), curvature.diagonal)
    current = start
    for _ in range(steps):
        new = engine.step(current, problem.residual(current))
        if new is None:
            if current is start and not problem.h.exact:
                yield engine.prox_step(start)
            return
        yield new
        engine.remember(current, new)
        current = new
