"""Runs that stop by themselves are judged by where they are, whatever they claim."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import OptimizeResult
from sklearn.linear_model import Lasso, LogisticRegression

from benchmarks import choice, defaults, large
from benchmarks.harness.stops import Stop
from benchmarks.harness.verdicts import Verdict, judge
from benchmarks.peers.exhaustive import exhaustive_minimizer
from benchmarks.peers.reference import minimum
from benchmarks.problems.choice import choice_problems
from benchmarks.problems.datasets import dataset_models
from benchmarks.problems.fit import Fit
from benchmarks.problems.large import large_problems
from benchmarks.problems.race import read_libsvm

# f' = 12 (x + 1) x (x - 2): the lowest minimum is -32 at 2, and the other is -5 at -1.
WELLS = Fit(
    "wells",
    lambda x: float(3 * x[0] ** 4 - 4 * x[0] ** 3 - 12 * x[0] ** 2),
    np.array([4.0]),
    lambda x: 12 * (x + 1) * x * (x - 2),
)


def ended(x, success):
    return Stop(WELLS.fun([x]), 1, 0, success, 0 if success else 1, [x])


@pytest.mark.parametrize("certified", [None, -32.0])
def test_each_way_to_end_gets_its_verdict(certified):
    stops = {
        Verdict.SOLVED: ended(2.0, True),
        Verdict.FALSE_FAILURE: ended(2.0, False),
        Verdict.FALSE_SUCCESS: ended(2.01, True),
        Verdict.ELSEWHERE: ended(-1.0, True),
        Verdict.FAILED: ended(3.0, False),
    }
    judged = judge(replace(WELLS, minimum=certified), stops)
    assert [run.verdict for run in judged.values()] == list(stops)


def test_solvers_that_all_stop_short_do_not_set_the_minimum():
    (run,) = judge(WELLS, {"alone": ended(2.1, True)}).values()
    assert run.verdict is Verdict.FALSE_SUCCESS
    assert run.minimum == pytest.approx(-32)


def test_failures_are_listed_with_status_value_and_minimum():
    results = {"wells": judge(WELLS, {"good": ended(2.0, True), "bad": ended(3.0, False)})}
    (row,) = defaults.failure_table("", results, ["good", "bad"]).splitlines()[2:]
    cells = [cell.strip() for cell in row.split("|")[1:-1]]
    assert cells == ["wells bad", "true failure", "1", "1", "27", "-32"]


def test_a_built_in_loss_is_the_function_that_its_runs_are_judged_by(data):
    models = list(dataset_models(data))
    assert len(models) == 4
    for problem, arguments in models:
        x, prox = np.cos(np.arange(problem.x0.size)), arguments["prox"]
        assert arguments["fun"](x) + (prox(x[:-1]) if prox else 0) == pytest.approx(
            problem.total(x)
        )


@pytest.mark.parametrize("name", ["abalone/lasso", "a1a/ridge"])
def test_minima_with_an_intercept_agree_with_scikit_learn(name, data):
    problem, arguments = next(model for model in dataset_models(data) if model.name == name)
    prox = arguments["prox"]
    peer = Lasso(prox.weight, tol=1e-12) if prox else LogisticRegression(tol=1e-12)
    peer.fit(*read_libsvm(data / name.split("/")[0]))
    found = problem.total(np.r_[peer.coef_.ravel(), peer.intercept_])
    assert minimum(problem) == pytest.approx(found, rel=1e-9)


def test_defaults_runs_the_collections_that_it_has(data, capsys):
    chosen = ["--collections", "nist,models,data", "--problems", "weibull,abalone"]
    defaults.main([*chosen, "--data", str(data), "--failures"])
    printed = capsys.readouterr().out
    assert "Running without NIST's problems" in printed
    assert all(word in printed for word in ("weibull", "abalone/lasso", "2/2", "Failures, data"))


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        (defaults, ["--collections", "nist"], "no problem is left"),
        (defaults, ["--maxfun", "0"], "--maxfun must be at least 1"),
        (choice, ["--seconds", "0"], "--seconds must be positive"),
        (large, ["--quick", "--problems", "lasso"], "no problem's name contains lasso"),
    ],
)
def test_bad_arguments_are_refused(command, arguments, message, capsys):
    with pytest.raises(SystemExit):
        command.main(arguments)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "problem", [*large_problems(side=12), *choice_problems(small=True)], ids=lambda p: p.name
)
def test_gradients_match_differences(problem):
    rng = np.random.default_rng(0)
    parts = [1, 1j] if np.iscomplexobj(problem.x0) else [1]
    x, direction = rng.standard_normal((2, *problem.x0.shape, len(parts))) @ parts
    slope = (problem.fun(x + 1e-5 * direction) - problem.fun(x - 1e-5 * direction)) / 2e-5
    assert np.vdot(problem.jac(x), direction).real == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("problem", large_problems(side=12), ids=lambda p: p.name)
def test_the_reference_of_a_large_problem_is_stationary(problem):
    def residual(x):
        return np.linalg.norm(x - problem.proximal(x - problem.jac(x), 1.0))

    assert residual(exhaustive_minimizer(problem)) < 1e-6 * residual(problem.x0)


def test_the_default_is_held_against_the_fastest_run_that_succeeds():
    def runs(*entries):
        timed = (choice.Timed(OptimizeResult(), *entry) for entry in entries)
        return dict(zip(("zo-agd", "zo-agd-0", "zo-lbfgs"), timed, strict=True))

    assert choice.ratio(runs((3, True), (1, True), (2, True))) == "3.00"
    assert choice.ratio(runs((3, True), (1, False), (2, True))) == "1.50"
    assert choice.ratio(runs((1, False), (2, True), (2, True))) == "failed"


@pytest.mark.sweep
def test_large_and_choice_print_their_ratios(capsys):
    large.main(["--quick", "--problems", "obstacle"])
    choice.main(["--quick", "--problems", "completion"])
    printed = capsys.readouterr().out
    assert "zo-agd over L-BFGS-B, in seconds" in printed
    assert "zo-agd / the faster alternative" in printed
