"""The attempt to lower F: a few quasi-Newton steps, from measured curvature alone."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from zols._base.options import Options
from zols._base.types import Array
from zols._engines.lbfgs import QuasiNewton
from zols._engines.memory import default_pairs
from zols._problem.problem import Iterate, Problem
from zols._verify.curvature import Curvature

# Enough steps to finish a small problem for a first-order method that has stalled on it.
_STEPS = 20
# Methods that keep no pairs should not need much memory here either, and conjugate pairs do well.
_FEW_PAIRS = 1 / 4


def few_pairs(n: int) -> int:
    """Give the number of pairs that a test may hold."""
    return int(_FEW_PAIRS * default_pairs(n, smooth=True))


def attempt(
    problem: Problem,
    options: Options,
    start: Iterate,
    curvature: Curvature,
    pairs: Iterable[Array] = (),
) -> Iterator[Iterate]:
    """Give the points of the attempt. The first is a prox point even if x cannot move."""
    engine = QuasiNewton(problem, replace(options, maxcor=few_pairs(start.point.x.size)))
    engine.rescale(curvature.scale(), curvature.diagonal)
    for s, y in pairs:
        engine.model.add(s, y)
    current = start
    for _ in range(_STEPS):
        new = engine.step(current, problem.residual(current))
        if new is None:
            if current is start and not problem.h.exact:
                yield engine.prox_step(start)
            return
        yield new
        if engine.search.conflicts:
            return
        engine.remember(current, new)
        current = new
