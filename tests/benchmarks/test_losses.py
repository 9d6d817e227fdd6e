"""The benchmark of the losses gives every solver the same problem, and scores it as it says."""

import math

import numpy as np
import pytest

pytest.importorskip("sklearn")
bench = pytest.importorskip("benchmarks.losses")


@pytest.mark.parametrize("problem", bench.generated(150), ids=lambda problem: problem.kind)
def test_all_solvers_find_the_same_minimum(problem):
    fits = [bench.ours(problem, "zo-lbfgs", math.inf, plain) for plain in (False, True)]
    fits += [
        fit for name in ("lbfgs", "liblinear", "sklearn-cd") for fit in bench.peer(problem, name)
    ]
    values = [problem.total(fit(1e-7)) for fit in fits]
    assert len(values) > 2 and values == pytest.approx([values[0]] * len(values), rel=1e-7)


def test_a_solver_gets_its_loosest_tolerance_that_reaches_the_target():
    problem = bench.generated(50)[0]
    good = bench.ours(problem, "zo-lbfgs", math.inf)(1e-9)
    target = problem.total(good)
    for needed in (1.0, 10**-2.5, 1e-3):
        found = bench.loosest(lambda tol, n=needed: good * (tol < 1.01 * n), problem, target, 9)
        assert found == pytest.approx(needed)
    assert bench.loosest(lambda tol: np.zeros(50), problem, target, 9) is None


def test_the_command_names_a_missing_peer(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(bench.PEERS, "skglm", "a_module_that_is_absent")
    bench.main(["--quick", "--problems", "lasso", "--out", str(tmp_path)])
    out = capsys.readouterr().out
    assert "Skipping skglm" in out and "| sparse-500/lasso |" in out
