"""Looks for a feasible point, whatever f is, when the violation has stopped falling."""

import numpy as np

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.vectors import max_norm
from zols._driver.run import Run
from zols._engines.methods import make_engine
from zols._outer.lagrangian.multipliers import UserView, Violation, row_weights
from zols._outer.lagrangian.problem import NEARLY_FEASIBLE, Candidate, Coupled, Sample
from zols._problem.penalty import Penalty
from zols._problem.problem import Problem

# A stationary point of the violation may be a saddle. Later attempts start this far beside it.
_NUDGES = (0.0, 1e-2, 0.3)


def restore(run: Run, problem: Coupled, start: Candidate) -> Candidate:
    """Minimize the violation within the domain of h. End the run if it stays positive."""
    sample, rng = start.sample, np.random.default_rng(0)
    term = problem.h.term
    domain = Penalty(term and term.reweighted(0.0), problem.space, run.budget)
    none = np.zeros(problem.stack.size), np.zeros(sample.x.size)
    least = sample
    for nudge in _NUDGES:
        size = np.abs(least.x) + (max_norm(least.x) or 1.0)
        sample = problem.at(domain.project(least.x + nudge * size * rng.uniform(-1, 1, size.size)))
        if not np.isfinite(sample.c).all():
            continue
        f = Violation(problem, sample, none[0], row_weights(problem, least))
        inner = Problem(f, domain)
        outcome = run.follow(make_engine("zo-lbfgs", inner, Options()), UserView(inner))
        sample = f.terms(outcome.iterate.point)[0]
        if outcome.ending.status in (1, 99):
            raise Stop(outcome.ending)
        if _measure(f, sample) <= _measure(f, least):
            least = sample
        if problem.feasible(least, NEARLY_FEASIBLE):
            return Candidate(least, *none)
    raise problem.end(Candidate(least, *none), Ending.INFEASIBLE)


def _measure(f: Violation, sample: Sample) -> float:
    return float(sample.excess.dot(f.rho * sample.excess))
