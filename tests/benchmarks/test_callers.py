"""The benchmarks of other libraries' fits, and of runs with a Hessian."""

import numpy as np
import pytest
from scipy import optimize

from benchmarks import fits, hessians
from benchmarks.harness.substitution import substituted


@pytest.mark.parametrize("package", ["statsmodels", "sklearn"])
def test_a_library_fits_its_own_data_through_zols(package, capsys):
    fits.main(["--quick", "--details", "--packages", package])
    (row,) = (line for line in capsys.readouterr().out.splitlines() if f"{package}/" in line)
    assert "same minimum" in row


def test_both_solvers_run_and_scipy_is_put_back():
    calls, scipys = [], optimize.minimize
    with substituted(calls.append):
        x, value, details = optimize.fmin_l_bfgs_b(optimize.rosen, np.zeros(2), approx_grad=True)
    assert optimize.minimize is scipys and details["warnflag"] == 0
    (call,) = calls
    assert call.ours.result.fun == value < call.theirs.result.fun and call.start == 1
    assert call.ours.calls == call.ours.result.nfev and np.allclose(x, 1)


def test_a_fit_that_only_raises_with_zols_is_reported():
    def fit():
        assert "CONVERGENCE" in optimize.minimize(np.cosh, [1.0], method="L-BFGS-B").message

    assert fits.run("picky", fit)[-1][1] is fits.Outcome.RAISES


def test_runs_with_a_hessian(capsys):
    hessians.main(["--quick", "--problems", "rosenbrock-5"])
    assert capsys.readouterr().out.count("1/1") == 8
