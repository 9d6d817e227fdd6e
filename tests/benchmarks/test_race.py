"""The race counts, stops and scores as its rules say."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.harness import scores
from benchmarks.harness.solvers import SOLVERS, Solver, installed, run
from benchmarks.harness.watcher import Finished, Outcome, Watcher, target_value
from benchmarks.peers.reference import minimizer


def test_watcher_counts_values_and_gradients_up_to_the_target(problems):
    problem = problems["abalone/lasso"]
    watcher = Watcher(problem, target_value(problem))
    assert watcher.fun(problem.x0) == problem.fun(problem.x0)
    watcher.jac(problem.x0)
    with pytest.raises(Finished):
        watcher.fun(minimizer(problem))
    assert (watcher.calls, watcher.solved) == (3, True)


@pytest.mark.parametrize("name", ["abalone/lasso", "abalone/ball", "abalone/nnls"])
def test_a_low_value_of_f_alone_is_not_on_target(problems, name):
    problem = problems[name]
    watcher = Watcher(problem, target_value(problem))
    assert watcher.fun(minimizer(replace(problem, prox=None))) < watcher.target
    assert not watcher.solved


def test_a_miss_costs_twice_the_budget(problems):
    made = []

    def stubborn(problem, watcher):
        while True:
            made.append(watcher.fun(problem.x0))

    outcome = run(Solver(stubborn, "math"), problems["quadratic"], budget=10)
    assert (len(made), outcome.calls, outcome.solved) == (10, 20, False)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["a1a/ridge", "a1a/l1", "abalone/ball", "abalone/nnls"])
def test_every_solver_finishes_an_easy_problem(problems, solver, name):
    if not installed(solver):
        pytest.skip(f"{SOLVERS[solver].module} is not installed")
    problem = problems[name]
    start = problem.x0.copy()
    outcome = run(solver, problem)
    refused = {"L-BFGS-B": ["ball"], "BFGS": ["l1", "ball", "nnls"]}
    if problem.kind in refused.get(solver.removesuffix("-60"), []):
        assert outcome is None
    else:
        assert outcome.solved
    assert np.array_equal(problem.x0, start)


def solved(calls):
    return Outcome(calls, calls / 1000, True)


MISS = Outcome(40_000, 1.0, False)
RESULTS = {
    "won": {"zo-lbfgs": solved(10), "L-BFGS-B": solved(80), "PANOC": solved(100)},
    "lost": {"zo-lbfgs": solved(20), "PANOC": solved(10), "zo-gd": solved(5)},
    "alone": {"zo-lbfgs": solved(1250), "L-BFGS-B": MISS, "PANOC": MISS},
    "hopeless": {"zo-lbfgs": MISS, "PANOC": MISS},
}


def test_ratios_are_to_the_best_peer_on_the_problems_that_someone_solves():
    found = scores.ratios(RESULTS, "zo-lbfgs", "calls", scores.PEERS)
    assert found == {"won": 1 / 8, "lost": 2, "alone": 1 / 32}


def test_summary_gives_both_means_and_the_losses():
    calls, losses, seconds, *_ = scores.summary(RESULTS, ["calls", "seconds"]).splitlines()
    assert "0.198 on 3 problems; 0.500 on 2 problems" in calls
    assert losses.endswith("loses on: lost 2.00")
    assert seconds.endswith("0.500 on 2 problems")


def test_profile_leaves_out_misses():
    assert scores.profile(RESULTS, "zo-lbfgs", "calls") == [1, 1, 4]
    assert scores.profile(RESULTS, "PANOC", "calls") == [2, 10]
