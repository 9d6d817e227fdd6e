"""Every baseline converges, and keeps the promise that defines it."""

from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.linalg import norm

from benchmarks.harness.figures import Slice
from benchmarks.harness.traces import Trace, methods, trace
from benchmarks.peers import baselines
from benchmarks.peers.reference import minimizer, minimum
from benchmarks.problems.race import synthetic_problems

SHARED = ["Alg. 1", "Alg. 2", "Armijo", "FISTA-search", "FISTA-restart"]
SMOOTH = [*SHARED, "GD", "NAGD", "AdGD", "AdGD-accel", "Polyak", "Wolfe"]
COMPOSITE = [*SHARED, "ISTA", "FISTA", "aGRAAL", "APDA"]


def first(iterates, problem, count=30):
    """Return the start and the first points, and the steps between them."""
    points, steps = zip(*islice(iterates, count), strict=True)
    return [problem.x0, *points], steps


@pytest.mark.parametrize(
    ("name", "method"),
    [
        # The problems take turns.
        pytest.param(name, method, marks=[pytest.mark.sweep] * (i != j % 3))
        for names, family in [
            (("a1a/ridge", "cubic-5", "logsumexp"), SMOOTH),
            (("a1a/l1", "abalone/ball", "abalone/nnls"), COMPOSITE),
        ]
        for i, name in enumerate(names)
        for j, method in enumerate(family)
    ],
)
def test_converges(problems, name, method):
    problem = problems[name]
    traces = (trace(setting, problem, 10_000) for setting in methods(problem)[method])
    best = next((run for run in traces if run.cost("calls") < np.inf), None)
    assert best is not None
    assert best.gap.min() > -1e-12


@pytest.mark.parametrize("name", ["quadratic", "lasso", "l1-ball"])
def test_fixed_steps_keep_their_rates(problems, name):
    problem = problems[name]
    scale = problem.smooth.lipschitz(problem.x0) * norm(problem.x0 - minimizer(problem)) ** 2
    k = np.arange(1, 501)
    for method, bound in ((baselines.ista, 1 / (2 * k)), (baselines.fista, 2 / (k + 1) ** 2)):
        points, _ = first(method(problem), problem, k.size)
        values = np.array([problem.total(x) for x in points[1:]])
        assert (values - minimum(problem) <= scale * bound).all()


def test_alg_2_runs_on_while_its_momentum_carries_it_uphill():
    # The comparison is void if zols takes a long ripple for a lack of progress and stops.
    problem = synthetic_problems()["logsumexp"]
    assert trace(methods(problem)["Alg. 2"][0], problem, 1500).gradients[-1] == 1500


def test_wolfe_steps_meet_both_conditions(problems):
    problem = problems["logsumexp"]
    points, steps = first(baselines.strong_wolfe(problem), problem)
    for (x, y), step in zip(pairwise(points), steps, strict=True):
        gradient = problem.jac(x)
        assert problem.fun(y) <= problem.fun(x) - baselines.C1 * step * norm(gradient) ** 2
        assert abs(problem.jac(y) @ gradient) <= baselines.C2 * norm(gradient) ** 2


def test_adgd_follows_its_formula(problems):
    problem = problems["logistic"]
    points, steps = first(baselines.adgd(problem), problem)
    for k in range(2, len(steps)):
        x, before = points[k], points[k - 1]
        local = norm(x - before) / (2 * norm(problem.jac(x) - problem.jac(before)))
        grown = np.sqrt(1 + steps[k - 1] / steps[k - 2]) * steps[k - 1]
        assert steps[k] == pytest.approx(min(grown, local))


def test_restarts_help_on_a_strongly_convex_problem(problems):
    problem = problems["cubic-0.5"]
    plain, restarted = (
        trace(methods(problem)[name][0], problem, 2000).cost("calls")
        for name in ("FISTA-search", "FISTA-restart")
    )
    assert restarted < plain


def test_trace_counts_the_calls_of_the_method_alone(problems):
    problem = problems["quadratic"]
    fixed, polyak = (trace(methods(problem)[name][0], problem, 7) for name in ("GD", "Polyak"))
    assert list(fixed.gradients) == list(fixed.calls) == list(range(1, 8))
    assert list(polyak.calls) == list(2 * polyak.gradients)


def test_a_trace_that_arrives_ranks_before_one_that_does_not():
    counts = np.array([1.0, 2.0])
    arrives, near, far = (
        Trace(np.array([0.5, gap]), counts, counts, counts) for gap in (1e-9, 1e-7, 0.1)
    )
    assert arrives.rank() < near.rank() < far.rank()


def test_on_a_quadratic_the_rule_stops_at_a_third_of_the_exact_step(problems):
    phi = Slice(problems["quadratic"])
    shares = np.arange(0.005, 2.5, 0.01)
    ends = [shares[taken][[0, -1]] for taken in phi.accepted(shares * phi.best).values()]
    expected = [(0, 1 / 3), (0, 1), (0, 2), (0.1, 2), (0.1, 1.9)]
    np.testing.assert_allclose(ends, expected, atol=0.011)
