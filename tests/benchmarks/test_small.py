"""The everyday calls are posed correctly, and their command runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import zols
from benchmarks import small
from benchmarks.problems.everyday import everyday_calls
from benchmarks.problems.sequences import sequences

CALLS = everyday_calls() | {name: calls[-1] for name, calls in sequences(2).items()}


@pytest.mark.parametrize("name", CALLS)
def test_the_derivatives_are_right(name):
    call = CALLS[name]
    x = call.x0 + np.linspace(0.001, 0.01, len(call.x0))
    for fun, jac in [(call.fun, call.jac), *((c["fun"], c["jac"]) for c in call.constraints)]:
        expected = approx_fprime(x, lambda x, fun=fun: np.array(fun(x)), 1e-7)
        assert_allclose(np.squeeze(jac(x)), expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.each_value
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_call_ends_no_higher_than_a_tight_run_of_scipy(name, exact):
    result = zols.minimize(**CALLS[name].arguments(exact))
    least = small.peer(1e-12, **CALLS[name].arguments(True)).fun
    assert result.success and result.fun <= least + 1e-7 * max(abs(least), 1e-3)


def test_the_command_counts_each_kind_of_call(capsys):
    small.main(["--quick", "--details", "--problems", "normal,hs71,backtest"])
    printed = capsys.readouterr().out
    assert "Without constraints, or with bounds (2)" in printed
    assert "Sequences, resumed (2)" in printed and "Ended apart: none" in printed
