"""The benchmarks of the losses give every solver the same problem, and score it as they say."""

import math

import numpy as np
import pytest

pytest.importorskip("sklearn")
bench = pytest.importorskip("benchmarks.losses")

from benchmarks import specialists  # noqa: E402
from benchmarks.harness.tolerances import Entrant, race  # noqa: E402
from benchmarks.peers import specialists as peers  # noqa: E402
from benchmarks.problems.linear import Model, large_models  # noqa: E402


@pytest.fixture(autouse=True)
def without_compilation(monkeypatch):
    monkeypatch.setitem(peers.MODULES, "skglm", "a_module_that_is_absent")


@pytest.mark.parametrize("problem", bench.generated(150), ids=lambda problem: problem.kind)
def test_all_solvers_find_the_same_minimum(problem):
    model = Model.of(problem)
    fits = [peers.ours(model, "zo-agd"), bench.callables(problem)]
    values = [problem.total(fit(1e-7)[0]) for fit in fits + peers.peer(model, "scikit-learn")]
    assert len(values) > 2 and values == pytest.approx([values[0]] * len(values), rel=1e-7)


TALL = [model for model in large_models(shrink=100) if model.name.startswith("tall")][::2]


@pytest.mark.parametrize("model", TALL, ids=lambda model: model.name)
def test_the_dual_bounds_accept_a_peer_and_refuse_a_near_miss(model):
    if model.kind == "group":
        pytest.importorskip("celer")
    reached = specialists.accuracy(model)
    # At 1e-10, liblinear runs to its limit of iterations.
    xs = peers.peer(model, "celer" if model.kind == "group" else "scikit-learn")[0](
        1e-7 if model.kind == "l1" else 1e-10
    )
    assert reached(xs) and not reached(1.001 * xs)


@pytest.mark.parametrize("needed", [1.0, 10**-2.5, 1e-3])
def test_a_solver_gets_its_loosest_tolerance_that_is_enough(needed):
    entrant = Entrant("one", lambda tol: tol)
    while not entrant.times:
        entrant.climb(lambda tol: tol < 1.01 * needed)
    assert entrant.tolerance == pytest.approx(needed)


def test_a_solver_that_never_gets_there_is_a_miss():
    times = race({"good": np.log10}, {"bad": [abs], "unable": []}, lambda x: x < -3, 2)
    assert times.keys() == {"good", "bad"} and times["good"] < times["bad"] == math.inf


def test_the_commands_name_a_missing_peer(tmp_path, capsys):
    bench.main(["--quick", "--problems", "lasso", "--out", str(tmp_path)])
    specialists.main(["--quick", "--problems", "tall/lasso/0.05"])
    specialists.main(["--quick", "--problems", "wide/l1/0.01", "--memory"])
    out = capsys.readouterr().out
    assert out.count("Skipping skglm") == 2
    assert all(f"| {name}" in out for name in ("sparse-500/lasso", "tall/lasso", "wide/l1"))
