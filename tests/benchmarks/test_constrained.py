"""The benchmarks of constraints and compositions judge rightly, and run."""

import numpy as np
import pytest

from benchmarks import at_size, composite, constrained
from benchmarks.constrained import Run
from benchmarks.problems.composite import trend
from benchmarks.problems.planted import planted


def test_an_infeasible_point_neither_solves_nor_sets_the_minimum():
    points = {"low": (0.0, 1e-3), "best": (1.0, 0.0), "near": (1 + 1e-6, 1e-7), "high": (1.1, 0.0)}
    runs = {name: Run(*point, True, 1, 1, np.nan) for name, point in points.items()}
    assert constrained.verdicts(runs) == {"low": False, "best": True, "near": True, "high": False}


@pytest.mark.sweep
def test_the_portfolio_command(capsys):
    constrained.main(["--quick", "--parts", "portfolio"])
    peer, ours = (line.split("|") for line in capsys.readouterr().out.splitlines()[2:4])
    assert float(ours[2]) == pytest.approx(float(peer[2]), rel=1e-3) and float(ours[3]) < 1e-9


def test_a_row_of_the_trend_filter():
    _, status, error, *_ = composite.absolute(trend(100))
    assert status == "0" and abs(float(error)) < 1e-6


def test_a_planted_problem_is_judged_by_its_answer():
    regular, infeasible = planted(0), planted(3)
    start = regular.arguments["x0"]
    assert [regular.verdict(start, status) for status in (0, 2, 5)] == [
        "false success",
        "unsolved",
        "false infeasible",
    ]
    assert infeasible.verdict(infeasible.arguments["x0"], 5) == "solved"


def test_the_models_command(capsys):
    pytest.importorskip("casadi")
    at_size.main(["--quick", "--models", "pendulum,network", "--seconds", "0.5"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:4]]
    assert [(row[2].strip(), row[4].strip()) for row in rows] == [("1", "0")] * 2


@pytest.mark.parametrize("name", ["rocket", "catalyst"])
def test_a_singular_arc_is_finished(name):
    """No active set solves the rocket's model, and the catalyst's is all but flat."""
    pytest.importorskip("casadi")
    run, _ = at_size.ours(at_size.builder(name)(1000).for_scipy(name, False), np.inf, False)
    assert run.status == 0 and run.violation < 1e-9
