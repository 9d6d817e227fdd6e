"""Callbacks, budgets, history and the display."""

import collections
import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import zols
from tests.helpers import (
    Planted,
    Spy,
    assert_same_run,
    assert_solved,
    bowl,
    every_kind,
    every_method,
    with_and_without_jac,
)

pytestmark = every_method


@pytest.mark.parametrize(
    "callback",
    [
        lambda x: None,
        lambda x: True,
        lambda x: False,
        lambda x: x.fill(np.nan),
        lambda intermediate_result: intermediate_result.x.fill(np.nan),
        collections.deque(maxlen=1).append,
    ],
)
@pytest.mark.each_value
def test_watching_does_not_change_the_run(method, callback):
    p = Planted(weight=0.3)
    assert_same_run(p.solve(method, callback=callback, history=True, disp=True), p.solve(method))


@every_kind
def test_the_callback_and_the_history_see_each_iteration(method, kind):
    p, seen, fun, calls = Planted(**kind), [], Spy(Planted(**kind).fun), []

    def callback(*, intermediate_result):
        seen.append(intermediate_result)
        calls.append(len(fun.points))

    result = p.solve(method, fun=fun, callback=callback, history=True)
    history = result.history
    assert [state.nit for state in seen] == list(range(1, result.nit + 1))
    assert {len(column) for column in history.values()} == {result.nit}
    assert_allclose([state.fun for state in seen], [p.total(s.x) for s in seen], rtol=1e-14)
    assert_array_equal(history["fun"], [state.fun for state in seen])
    assert_array_equal(history["step"], [state.step for state in seen])
    assert_array_equal(history["nfev"], calls)
    assert (np.diff(history["njev"]) >= 0).all() and 0 < history["njev"][-1] <= result.njev
    assert all(((p.lower <= s.x) & (s.x <= p.upper)).all() for s in seen)
    if method != "zo-agd":
        assert np.diff(history["fun"]).max() < 1e-14


def test_stop_iteration_equals_a_budget(method):
    def callback(intermediate_result):
        if intermediate_result.nit == 4:
            raise StopIteration

    p = Planted(weight=0.1)
    stopped, limited = p.solve(method, callback=callback), p.solve(method, maxiter=4)
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 4)
    assert (limited.status, limited.nit) == (1, 4) and "maxiter" in limited.message
    assert_array_equal(stopped.x, limited.x)


def test_a_saved_run_resumes(method):
    p, seen = Planted(weight=0.1), []
    whole = p.solve(method, callback=lambda intermediate_result: seen.append(intermediate_result))
    saved = seen[2 * whole.nit // 3]
    resumed = p.solve(method, x0=saved.x, step0=saved.step)
    assert_solved(resumed, p.solution)
    assert resumed.nit < whole.nit


@pytest.mark.parametrize("x0", [[0.0, 0.0], [1.0, 2.0]])
def test_a_finished_run_resumes(method, x0):
    fun, jac = bowl(np.array([1.0, 2.0]))
    first = zols.minimize(fun, x0, jac, method=method)
    assert_solved(zols.minimize(fun, first.x, jac, method=method, step0=first.step), [1, 2])


@every_kind
def test_no_iterations(method, kind):
    result = (p := Planted(**kind)).solve(method, maxiter=0, history=True)
    assert (result.status, result.nit, result.history["fun"].size) == (1, 0, 0)
    assert result.fun == p.total(result.x) and result.optimality >= 0.99 * p.residual(result.x)


def test_a_budget_that_ends_in_the_first_search(method):
    fun, jac = map(Spy, bowl(0.01, 1000.0))
    result = zols.minimize(fun, [0.0], jac, method=method, maxfun=2)
    assert result.status == 1 and "maxfun" in result.message
    assert result.nfev == len(fun.points) <= 2 and result.fun == fun(result.x)


@pytest.mark.parametrize("form", ["separate", "fused", "differenced"])
@pytest.mark.each_value
def test_every_budget_of_values_is_kept(method, form):
    p = Planted(n=3, weight=0.1)
    for maxfun in [*range(1, 45), 80, 130, 200]:
        fun = Spy(p.both if form == "fused" else p.fun)
        jac = {"separate": p.jac, "fused": True}.get(form)
        result = p.solve(method, fun=fun, jac=jac, maxfun=maxfun)
        assert result.nfev == len(fun.points) <= maxfun
        assert result.status == 1 or (result.success and p.residual(result.x) < 1e-6)
        assert_allclose(result.fun, p.total(result.x), rtol=1e-14)
        assert result.fun <= p.total(p.x0)


@with_and_without_jac
def test_the_time_limit(method, exact, monkeypatch):
    p = Planted(n=15, condition=100)
    fun = Spy(p.fun)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(fun.points)))
    result = p.solve(method, exact, fun=fun, maxtime=12)
    assert result.status == 1 and "maxtime" in result.message
    assert 12 <= result.nfev <= 14 and result.fun == p.fun(result.x)


def test_a_small_fall_alone_does_not_end_a_run(method):
    p = Planted(condition=100)
    result = p.solve(method, fun=lambda x: p.fun(x) + 1e6, ftol=1e-3)
    assert result.success and p.fun(result.x) - p.fun(p.solution) <= 1e-3


def test_silence_by_default(method, capsys):
    Planted().solve(method)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("option", [{"disp": True}, {"iprint": 1}])
def test_the_display(method, option, capsys, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", itertools.count(0, 1e-6).__next__)
    result = Planted(n=20, condition=10).solve(method, history=True, **option)
    header, *rows, message, counts = capsys.readouterr().out.splitlines()
    assert header.split() == ["iter", "F", "optimality", "step", "calls", "seconds"]
    table = np.array([row.split() for row in rows], float)
    assert 4 <= len(table) <= 12 and table[-1, 0] == result.nit
    assert_allclose(table[:, 1], result.history["fun"][table[:, 0].astype(int) - 1], rtol=1e-8)
    assert message == result.message and f"{result.nfev} values" in counts
