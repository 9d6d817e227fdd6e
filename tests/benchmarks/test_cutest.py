"""CUTEst's problems reach the solvers with their bounds, and the runs are scored as stated."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import zols
from benchmarks import cutest
from benchmarks.harness.stops import Stop, stop
from benchmarks.problems.cutest import as_fit, cutest_problem


@pytest.fixture
def box():
    """Rosenbrock's function from outside a box that cuts off its minimum."""
    limits = {"xl": np.full(2, -2.0), "xu": np.full(2, 0.5)}
    return as_fit("box", SimpleNamespace(fun=rosen, grad=rosen_der, x0=[-3.0, 1], **limits))


def test_runs_start_and_stay_within_the_bounds(box):
    runs = {name: stop(name, box) for name in ("zo-agd", "L-BFGS-B", "L-BFGS-B-tight")}
    assert all(run.value == pytest.approx(0.25) and not run.outside for run in runs.values())
    assert "both reach f*" in cutest.summary({"box": (box.total(box.x0), runs)}, ["zo-agd"])


def test_calls_outside_the_bounds_are_counted(box, monkeypatch):
    def careless(fun, x0, jac, **_):
        fun(x0), fun(x0 - 1), jac(x0 + 1)
        return SimpleNamespace(x=x0, success=True, status=0)

    monkeypatch.setattr(zols, "minimize", careless)
    run = stop("zo-lbfgs", box)
    assert (run.calls, run.outside) == (3, 2)


def test_a_huge_start_does_not_make_the_minimum_easy_to_reach():
    runs = {"exact": Stop(0.0, 1, 0, True, 0, []), "rough": Stop(1.0, 1, 0, True, 0, [])}
    assert cutest.verdicts(1e12, runs) == {"exact": True, "rough": False}
    assert all(cutest.verdicts(1e12, runs, strict=False).values())


def test_a_loaded_problem_has_its_own_value_and_gradient():
    pytest.importorskip("optiprofiler")
    fit, x = cutest_problem("ROSENBR"), np.array([0.3, -0.7])
    assert fit.fun(x) == pytest.approx(rosen(x))
    assert fit.jac(x) == pytest.approx(rosen_der(x))


def test_the_command_takes_one_method_or_refuses_a_name(capsys):
    pytest.importorskip("optiprofiler")
    cutest.main(["--method", "zo-agd", "--problems", "HS4"])
    assert "zo-agd over L-BFGS-B, on the 1 problems" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        cutest.main(["--problems", "HS21"])
    assert "HS21 has constraints other than bounds" in capsys.readouterr().err
