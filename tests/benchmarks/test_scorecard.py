"""The scorecard tells true verdicts from false ones, and fails when a change loses something."""

import os

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from benchmarks.problems.case import Case, call
from benchmarks.problems.constrained import Constrained
from benchmarks.problems.fit import Fit
from benchmarks.scorecard import baseline, find, judges, report
from benchmarks.scorecard.calls import Call, Posed, record_of
from benchmarks.scorecard.command import main
from benchmarks.scorecard.records import Record, Truth, set_of
from benchmarks.scorecard.sets import SETS, Folders, runs_of
from benchmarks.scorecard.workers import Workers

RUN = "traps/rosenbrock/jac"


def wells(x):
    """A minimum of 0 at 1, and a higher one at -1."""
    return float((x[0] ** 2 - 1) ** 2 + (x[0] ** 3 - 3 * x[0] + 2) / 10)


def slope(x):
    return (x**2 - 1) * (4 * x + 0.3)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize(
    ("x", "status", "verdict"),
    [
        (1.0, 0, Truth.SOLVED),
        (1.0, 2, Truth.FALSE_FAILURE),
        (-1.0, 0, Truth.ELSEWHERE),
        (1.5, 0, Truth.FALSE_SUCCESS),
        (1.5, 1, Truth.FAILED),
        (1.5, 4, Truth.FALSE_UNBOUNDED),
        (1.5, 5, Truth.FALSE_INFEASIBLE),
    ],
)
@pytest.mark.parametrize("known", [None, 0.0])
def test_each_claim_is_judged(constrained, x, status, verdict, known):
    result, x0 = OptimizeResult(x=np.array([x]), status=status, success=not status), np.array([1.2])
    if constrained:
        problem = Constrained(
            "wells", wells, slope, x0, Bounds(-2, 2), [LinearConstraint([1], ub=3)]
        )
        assert judges.of_nonlinear(problem, known, result).verdict is verdict
    else:
        assert judges.of_fit(Fit("wells", wells, x0, slope), known, result).verdict is verdict


def test_a_success_outside_the_constraints_is_false():
    case = Case("", call(np.sum, [2], constraints=[{"type": "ineq", "fun": lambda x: x - 1}]), 1.0)
    assert case.accepts(np.array([1.0]), 0) and case.verdict(np.array([0.0]), 0) == "false success"


def test_what_counts_as_a_regression():
    solved, failed, false = (
        Record(verdict, 0, 10) for verdict in (Truth.SOLVED, Truth.FAILED, Truth.FALSE_SUCCESS)
    )
    before = {"a/1": solved, "a/2": failed, "a/3": false, "b/1": failed}
    assert not report.regressions(before | {"a/1": failed, "a/2": solved}, before)
    assert report.regressions(before | {"a/1": failed, "b/1": solved}, before) == [
        "Fewer solved in a: 1 → 0"
    ]
    assert report.regressions(before | {"b/1": false}, before) == ["A new false success: b/1"]
    assert "2.000" in report.summary({"a/1": solved._replace(calls=20), "a/2": solved}, before)


def test_the_command_stores_a_baseline_and_compares_with_it(tmp_path, capsys):
    path = tmp_path / "baseline.tsv"
    baseline.write({RUN: Record(Truth.FAILED), "nist/Misra1a/1/jac": Record(Truth.SOLVED)}, path)
    chosen = ["--sets", "nist,traps", "--runs", f"{RUN},Misra1a", "--baseline", str(path)]
    assert main([*chosen, "--workers", "1", "--store"]) == 0
    printed = capsys.readouterr().out
    assert "Skipping 1 runs of nist" in printed and "0 → 1" in printed and "→ solved" in printed
    stored = baseline.read(path)
    assert len(stored) == 2 and stored[RUN][:3] == find(RUN).execute()[0][:3]


def test_an_exception_is_a_verdict():
    record = record_of(Call(lambda: Posed(call(lambda x: 1 / 0, [1], maxfun=9), None)))
    assert record.verdict is Truth.RAISED and "ZeroDivisionError" in record.message


def test_a_crash_is_a_verdict():
    assert Workers(1).apply(os._exit, 1).verdict is Truth.CRASHED


def test_the_baseline_has_the_runs_that_there_are():
    stored = baseline.read()
    assert set(map(set_of, stored)) == set(SETS)
    for title in "traps", "traps+row", "traps-constrained", "growth", "hard", "hard+row", "planted":
        assert set(runs_of(title, Folders())) == {name for name in stored if set_of(name) == title}
