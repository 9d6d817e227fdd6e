"""An interrupt carries the best point so far, and a run can go on from a result."""

import pickle
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der

import zols
from tests.helpers import C, Planted, assert_same_run, assert_solved, bowl, every_method
from zols.prox import L1, L2, TotalVariation


def interrupting(function, due):
    """Give a function that raises once ``due()``, and fails the test if it is called again."""
    raised = []

    def wrapped(x):
        assert not raised, "called after the interrupt"
        value = function(x)
        if due():
            raised.append(True)
            raise KeyboardInterrupt
        return value

    return wrapped


def interrupted(solve, *args, **keywords):
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(*args, **keywords)
    result = pickle.loads(pickle.dumps(caught.value.result))
    assert (result.status, result.success) == (99, False) and "Interrupted" in result.message
    return result


@every_method
@pytest.mark.parametrize("where", ["fun", "jac", "differences", "callback"])
def test_an_interrupt_carries_the_best_point(method, where):
    p, seen = Planted(weight=0.3, bounded=True, condition=30), []
    name = where.replace("differences", "fun")
    function = seen.append if name == "callback" else getattr(p, name)
    given = {name: interrupting(function, lambda: len(seen) >= 2)}
    given |= {"jac": None} if where == "differences" else {}
    result = interrupted(p.solve, method, **{"callback": seen.append} | given, history=True)
    assert result.nit == len(seen) == result.history["fun"].size > 0
    assert result.fun == pytest.approx(p.total(result.x)) == min(map(p.total, seen))
    assert result.penalty == pytest.approx(0.3 * np.abs(result.x).sum())
    assert_solved(p.solve(method, x0=result.x, resume=result), p.solution, 1e-5)


def test_an_interrupt_in_the_first_call_carries_the_start():
    result = interrupted(zols.minimize, interrupting(rosen, lambda: True), [5, 5], bounds=[(0, 2)])
    assert result.x.tolist() == [2, 2] and np.isnan(result.fun)
    assert_solved(zols.minimize(rosen, result.x, rosen_der, resume=result), [1, 1])


@pytest.mark.parametrize("prox", [L1(0.01), [L1(0.01), L2(0.01)]], ids=["single", "sum"])
def test_an_interrupt_anywhere_in_the_solver(prox):
    """Ctrl-C arrives between any two calls of the solver's own code, as it does with a loss."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 4))
    loss = zols.losses.Logistic(A + 1e3, A[:, 0] > rng.standard_normal(60), intercept=True)
    count, at = 0, -1

    def profile(frame, event, _):
        nonlocal count
        inside = "/zols/_api/" not in frame.f_code.co_filename
        count += event == "call" and inside and frame.f_globals["__name__"].startswith("zols.")
        if count == at:
            count += 1
            raise KeyboardInterrupt

    def solve():
        sys.setprofile(profile)
        try:
            return zols.minimize(loss, np.zeros(5), prox=prox)
        finally:
            sys.setprofile(None)

    solve()
    count = 0
    best = solve()
    for at in np.linspace(0.2 * count, 0.95 * count, 12).astype(int):  # noqa: B007
        count = 0
        result = interrupted(solve)
        if np.isfinite(result.fun):
            penalty = sum(h(result.x[:4]) for h in np.atleast_1d(prox))
            assert result.fun == pytest.approx(loss(result.x) + penalty, rel=1e-8)
    assert result.fun == pytest.approx(best.fun, rel=1e-3)


def test_the_result_has_the_form_of_x0_and_is_that_of_the_outermost_run():
    def outer(p):
        return zols.minimize(inner, [0.0]).fun + rosen(p["w"])

    seen = []
    inner = interrupting(bowl(1.0)[0], lambda: len(seen) >= 3)
    result = interrupted(
        optimize.minimize, outer, {"w": np.zeros(2)}, method=zols.minimize, callback=seen.append
    )
    assert result.x["w"].shape == (2,) and result.fun < 1


@every_method
def test_resume_starts_from_x0_with_the_step(method):
    p = Planted(weight=0.3)
    first = p.solve(method, maxiter=3)
    x0, stored = first.x + 0.1, pickle.dumps(first)
    expected = p.solve(method, x0=x0, step0=first.step)
    assert_same_run(p.solve(method, x0=x0, resume=first), expected)
    assert_same_run(p.solve(method, x0=x0, options={"resume": dict(first)}), expected)
    assert_same_run(p.solve(method, resume=first, step0=0.1), p.solve(method, step0=0.1))
    assert pickle.dumps(first) == stored


def test_resume_through_scipy_from_a_callbacks_result():
    seen = []
    zols.minimize(
        rosen,
        [0, 0],
        rosen_der,
        maxiter=5,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    x0, options = seen[-1].x, {"resume": seen[-1]}
    result = optimize.minimize(rosen, x0, jac=rosen_der, method=zols.minimize, options=options)
    assert_array_equal(result.x, zols.minimize(rosen, x0, rosen_der, step0=seen[-1].step).x)


@pytest.mark.parametrize("done", [0, 2])
def test_an_interrupted_path_carries_its_finished_weights(done):
    def make(weight):
        if weight == weights[done]:
            raise KeyboardInterrupt
        return L1(weight)

    weights, fun = [0.8, 0.4, 0.2], bowl(C)[0]
    path = interrupted(zols.path, lambda p: fun(p["w"]), {"w": 0 * C}, None, make, weights)
    assert path.weights.tolist() == weights[:done] and len(path.results) == done
    assert_allclose(path.x["w"], C - path.weights[:, None], atol=1e-6)
    # Least squares holds its answers against the data only at the end.
    A = np.random.default_rng(0).standard_normal((5000, 3))
    loss = zols.losses.LeastSquares(A, A.sum(axis=1))
    path = interrupted(zols.path, loss, np.zeros(3), None, make, weights)
    assert path.x.shape == (done, 3) and all(each.optimality < 1e-8 for each in path.results)


def test_what_cannot_be_resumed_is_named():
    fun, jac = bowl(C)
    with pytest.raises(TypeError, match="resume must be a result"):
        zols.minimize(fun, C, resume=C)
    with pytest.raises(TypeError, match="path's results"):
        zols.minimize(fun, C, resume=zols.path(fun, C, jac, weights=[1]))
    with pytest.raises(ValueError, match="in 3 variables, but x0 has 2"):
        zols.minimize(fun, C, resume=zols.minimize(rosen, np.ones(3), maxiter=0))
    line = {"type": "eq", "fun": lambda x: x.sum() - 1}
    earlier = zols.minimize(fun, C, jac, constraints=[line] * 2)
    with pytest.warns(OptimizeWarning, match="2 constraints, not 1"):
        assert_allclose(
            zols.minimize(fun, C, constraints=line, resume=earlier).x, [0, 1], atol=1e-6
        )


def constrained(**more):
    limits = [LinearConstraint([1, 1, 1], 1, 1), NonlinearConstraint(np.linalg.norm, 0, 0.65)]
    given = {"fun": rosen, "x0": np.zeros(3), "jac": rosen_der, "constraints": limits}
    return zols.minimize(**given | more)


def test_an_interrupted_run_with_constraints_has_multipliers():
    whole, seen = constrained(), []
    fun = interrupting(rosen, lambda: len(seen) >= whole.nit - 1)
    result = interrupted(constrained, fun=fun, callback=seen.append)
    assert result.fun == rosen(result.x) and result.constr_violation < 1e-3
    assert_allclose(result.multipliers, whole.multipliers, rtol=0.1, atol=1e-2)
    assert_solved(constrained(x0=result.x, resume=result), whole.x)


def test_an_earlier_release_has_its_multipliers_in_another_field():
    p = Planted(n=20)
    rows = np.random.default_rng(0).standard_normal((5, 20))
    limits = [LinearConstraint(rows[:2], 1, 1), {"type": "eq", "fun": lambda x: rows[2:] @ x}]
    solve = partial(p.solve, "zo-agd", constraints=limits[::-1], maxcor=0, gtol=1e-6)
    whole = solve()
    old = {name: value for name, value in whole.items() if name != "warm_start"}
    cold, warm = solve(x0=whole.x), solve(x0=whole.x, resume=old)
    assert_solved(warm, whole.x, 1e-4)
    assert warm.nit < cold.nit / 2


@pytest.mark.parametrize("how", ["maxiter", "interrupt"])
def test_resuming_total_variation_saves_work(how):
    noise = np.random.default_rng(0).standard_normal((100, 100))
    image = np.kron([[0, 3], [1, 5]], np.ones((50, 50))) + noise
    fun, jac = bowl(image)
    solve, seen = partial(zols.minimize, fun, jac=jac, prox=TotalVariation(0.3)), []
    whole = solve(image)
    half = 2 * whole.nit // 3
    if how == "maxiter":
        first = pickle.loads(pickle.dumps(solve(image, maxiter=half)))
    else:
        stop = interrupting(lambda x: seen.append(None), lambda: len(seen) >= half)
        first = interrupted(solve, image, callback=stop)
    warm, cold = solve(first.x, resume=first), solve(first.x)
    assert warm.success and warm.fun == pytest.approx(whole.fun, rel=1e-6)
    assert warm.nit < 0.7 * min(cold.nit, whole.nit)
    # Under another weight, the result is no worse a start than its x alone.
    other = partial(solve, first.x, prox=TotalVariation(0.4))
    assert other(resume=first).nit < 1.3 * other().nit


@pytest.mark.parametrize("count", [3, 8, 14])
@pytest.mark.parametrize("given", [{}, {"maxcor": 0}], ids=["splitting", "rounds"])
def test_an_interrupted_sum_returns_the_best_point_that_was_seen(count, given):
    M, seen = np.random.default_rng(1).standard_normal((12, 12)), []
    terms = [zols.prox.Nuclear(1), zols.prox.Shift(L1(0.29), M)]

    def total(x):
        return np.linalg.norm(x, "nuc") + 0.29 * np.abs(x - M).sum()

    stop = interrupting(seen.append, lambda: len(seen) >= count)
    result = interrupted(zols.minimize, None, 0 * M, prox=terms, callback=stop, **given)
    assert result.fun == pytest.approx(total(result.x))
    assert result.fun <= min(map(total, seen)) + 1e-9
    stopped = zols.minimize(
        None, 0 * M, prox=terms, callback=lambda x, s: s.nit == len(seen), **given
    )
    assert stopped.fun <= result.fun + 1e-9
