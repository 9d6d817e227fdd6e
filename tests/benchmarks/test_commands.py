"""Each command runs from end to end, and explains what it cannot do."""

import importlib
import time

import numpy as np
import pytest

from benchmarks import convergence, overhead, paper, race
from benchmarks.harness.solvers import SOLVERS, run
from benchmarks.harness.traces import Trace
from benchmarks.harness.workload import Workload
from benchmarks.problems.race import synthetic_problems


def test_race_skips_a_peer_that_is_not_installed(data, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(SOLVERS, "copt", SOLVERS["copt"]._replace(module="no_such_package"))
    chosen = ["--problems", "abalone", "--solvers", "zo-lbfgs,L-BFGS-B,copt"]
    race.main([*chosen, "--data", str(data), "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "Skipping copt: no_such_package is not installed" in printed
    assert "zo-lbfgs over the fastest peer, in seconds" in printed
    assert "3/3" in printed
    assert (tmp_path / "profiles.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--solvers", "newton"], "unknown solver newton"),
        (["--solvers", "zo-gd", "--problems", "a1a"], "no problem's name contains a1a"),
        (["--data", "no-such-folder"], "is not a folder"),
    ],
)
def test_race_refuses_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit):
        race.main(arguments)
    assert message in capsys.readouterr().err


@pytest.mark.sweep
def test_a_convergence_curve_ends_where_the_race_does(tmp_path):
    problem = synthetic_problems()["cubic-5"]
    calls, gaps = convergence.curve("L-BFGS-B", problem, 1000)
    assert calls[-1] == run("L-BFGS-B", problem).calls
    assert gaps[0] == 1 and gaps[-1] <= 1e-8 < gaps[-2]
    convergence.main(["--quick", "--problems", "cubic-5", "--out", str(tmp_path)])
    assert (tmp_path / "convergence.png").is_file()


@pytest.mark.sweep
def test_paper_runs_without_data_and_says_where_to_get_it(tmp_path, capsys):
    paper.main(["--quick", "--problems", "cubic-50,l1-ball", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("libsvmtools", "AdGD-accel", "aGRAAL", "Alg. 2"))
    pictures = {path.stem for path in tmp_path.glob("*.png")}
    assert pictures == {"paper-rules", "paper-cubic", "paper-composite"}


def test_duels_average_only_where_both_methods_arrive():
    def ends(gap, gradients, calls):
        return Trace(*np.array([[gap], [1.0], [gradients], [calls]]))

    rivals = dict.fromkeys(("Alg. 1", "zo-agd-0"), ends(0.0, 1, 1))
    traces = {
        "both": rivals | {"Alg. 2": ends(0.0, 20, 60), "NAGD": ends(0.0, 10, 10)},
        "one": rivals | {"Alg. 2": ends(0.0, 5, 15), "FISTA": ends(0.1, 99, 99)},
    }
    (row,) = (line for line in paper.duel_table(traces).splitlines() if "NAGD" in line)
    assert [cell.strip() for cell in row.split("|")[2:-1]] == ["1", "0", "1", "2.00", "6.00"]


def test_overhead_prints_time_and_memory(capsys):
    overhead.main(["--quick", "--sizes", "10"])
    assert capsys.readouterr().out.count("n = 10, bounds") == 2


def test_own_time_leaves_out_the_users_functions(monkeypatch):
    now = [0.0]

    class Slow(Workload):
        def _enter(self):
            super()._enter()
            now[0] += 1

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    assert Slow(10, bounded=True).own_seconds("zo-agd") == 0 < now[0]


def test_peak_memory_finds_the_workspace_of_lbfgsb():
    assert 25 < Workload(5000, bounded=False).peak_vectors("L-BFGS-B", iterations=5) < 60


@pytest.mark.parametrize(
    ("module", "arguments"),
    [("solve", ("zo-agd", "cubic-5")), ("scaling", ("zo-agd", 10, True)), ("prox", ("L1", 100))],
)
def test_asv_benchmarks_run(module, arguments):
    suite = getattr(importlib.import_module(f"benchmarks.suite.{module}"), module.capitalize())()
    assert all(value in values for value, values in zip(arguments, suite.params, strict=True))
    suite.setup(*arguments)
    for name in dir(suite):
        if name.startswith(("time_", "peakmem_", "track_")):
            result = getattr(suite, name)(*arguments)
            assert not name.startswith("track_") or result > 0
