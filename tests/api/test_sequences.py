"""Nearby problems in turn: starts at the last answer, and what ``resume`` carries over."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.special import expit

import zols

N = 20
RISES = {"type": "ineq", "fun": np.diff, "jac": lambda x: np.diff(np.eye(x.size), axis=0)}


def monotone_fit(seed, exact=True, matrix=0, unit=1.0):
    """Least squares with rising x. Its answer is a sum of steps, all but the first positive."""
    A = np.random.default_rng(matrix).standard_normal((3 * N, N))
    b = A @ np.sqrt(np.arange(N)) + np.random.default_rng(seed).normal(0, 3, 3 * N)
    steps = np.c_[-np.ones(N), np.tri(N)]
    call = {"fun": lambda x: unit * np.sum((A @ x - b) ** 2)}
    call["constraints"] = RISES if exact else {"type": "ineq", "fun": np.diff}
    call["jac"] = (lambda x: unit * 2 * (A @ x - b) @ A) if exact else None
    return call, steps @ nnls(A @ steps, b)[0]


def logistic(start, unit=1.0):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((300, 6)) * [1, 3, 10, 0.3, 1, 30] + 1
    y = rng.random(300) < expit(A @ [1, 0.2, -0.1, 2, -1, 0.02])
    A, y = A[start : start + 250], y[start : start + 250]
    return {
        "fun": lambda w: unit * np.sum(np.logaddexp(0, A @ w) - y * (A @ w)),
        "jac": lambda w: unit * (expit(A @ w) - y) @ A,
    }


@pytest.mark.parametrize("exact", [True, False])
def test_a_quadratic_program_takes_one_solve_and_resume_keeps_its_hessian(exact):
    (first, _), (second, answer) = monotone_fit(1, exact), monotone_fit(2, exact)
    last = zols.minimize(x0=np.zeros(N), **first)
    plain = zols.minimize(x0=last.x, **second)
    resumed = zols.minimize(x0=last.x, resume=pickle.loads(pickle.dumps(last)), **second)
    for result in plain, resumed:
        # Forward differences are refined after the step, which leaves a correction.
        assert result.success and result.nit <= (1 if exact else 3)
        assert_allclose(result.x, answer, atol=1e-6)
    saved = plain.njev - resumed.njev if exact else (plain.nfev - resumed.nfev) / (N / 2)
    assert saved >= N - 1


@pytest.mark.parametrize("change", [{"matrix": 5}, {"unit": 1e-12}, {"unit": 1 + 1e-4}])
def test_the_hessian_of_another_quadratic_program_is_not_taken(change):
    last = zols.minimize(x0=np.zeros(N), **monotone_fit(1)[0])
    call, answer = monotone_fit(2, **change)
    result = zols.minimize(x0=last.x, resume=last, **call)
    assert result.success and result.nit == 1
    assert_allclose(result.x, answer, atol=1e-9)


@pytest.mark.parametrize("constraints", [(), {"type": "eq", "fun": lambda w: w[0] + w[4]}])
def test_resume_saves_iterations_by_the_last_curvature(constraints):
    last, counts = zols.minimize(x0=np.zeros(6), constraints=constraints, **logistic(0)), []
    for start in range(1, 9):
        call = {"x0": last.x, "constraints": constraints, **logistic(start)}
        plain, last = zols.minimize(**call), zols.minimize(resume=last, **call)
        assert plain.success and last.success
        assert_allclose(last.x, plain.x, atol=1e-6)
        counts.append((plain.nit, last.nit))
    plain, resumed = np.sum(counts, axis=0)
    assert resumed < 0.7 * plain


@pytest.mark.parametrize("constraints", [(), {"type": "eq", "fun": lambda w: w[0] + w[4]}])
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_curvature_in_other_units_misleads_no_verdict(constraints, unit):
    last = zols.minimize(x0=np.zeros(6), constraints=constraints, **logistic(0, unit))
    call = {"x0": last.x, "constraints": constraints, **logistic(50)}
    result = zols.minimize(resume=last, **call)
    assert result.success
    assert_allclose(result.x, zols.minimize(**call).x, atol=1e-6)


def test_what_resume_needs_is_not_printed():
    result = zols.minimize(x0=np.zeros(N), **monotone_fit(1)[0])
    assert result.warm_start["hessian"].shape == (N, N)
    assert "hessian" not in str(result) and "message" in str(result)
    assert b"zols" not in pickle.dumps(result)
    assert json.loads(json.dumps(result, default=lambda each: each.tolist()))["success"]


def test_units_are_not_carried_to_another_start():
    def problem(unit, target):
        row = {"type": "ineq", "fun": lambda x: 1 - x.sum() / unit}
        fun, jac = (
            lambda x: np.sum((x / unit - target) ** 2),
            lambda x: 2 * (x / unit - target) / unit,
        )
        return {"fun": fun, "jac": jac, "constraints": row}

    last = zols.minimize(x0=[1, 1], **problem(1, np.array([2, 1])))
    result = zols.minimize(x0=[0, 0], resume=last, **problem(1e-16, np.array([1, 2])))
    assert result.success and result.fun == pytest.approx(2)


@pytest.mark.parametrize(("level", "centre"), [(0, 1e7), (1e9, 2)])
def test_a_large_f_does_not_make_a_zero_of_nanoseconds(level, centre):
    def fun(x):
        return level + (x[0] - centre) ** 2 + (np.log(x[1] * 1e9) - 3) ** 2

    with np.errstate(invalid="ignore"):
        result = zols.minimize(fun, [1, 1e-9], maxfun=3000)
    assert result.success and result.x[1] == pytest.approx(np.exp(3) * 1e-9, rel=1e-2)


@pytest.mark.parametrize("rows", [True, False])
def test_roundings_in_the_place_of_zeros_do_not_blind_differences(rows):
    centre, calls = np.array([3.0, 1.0, 2.0, -1.0, 0.5]), []
    limit = {"type": "ineq", "fun": lambda x: 5 - x.sum()} if rows else ()
    for zero in 0.0, 3e-16:
        x0 = [1.0, zero, -zero, zero, 1.0]
        result = zols.minimize(lambda x: np.cosh(x - centre).sum(), x0, constraints=limit)
        assert result.success
        assert_allclose(result.x, centre - 0.1 * rows, atol=1e-6)
        calls.append(result.nfev)
    assert calls[1] < 1.5 * calls[0]


@pytest.mark.parametrize("x0", [[1.0, 1e-12], [2.0, 3e-12], [0.0, 1e-12]])
def test_a_variable_in_tiny_units_is_not_taken_for_a_zero(x0):
    t = np.linspace(0, 1e-11, 20)

    def fun(p):
        return np.sum((p[0] * np.exp(-t / p[1]) - 2 * np.exp(-t / 3e-12)) ** 2)

    result = zols.minimize(fun, x0, bounds=[(0, None), (1e-14, None)])
    assert result.success
    assert_allclose(result.x, [2, 3e-12], rtol=1e-6)


def test_forward_differences_are_refined_before_they_are_all_error():
    call = logistic(0)
    exact, differenced = (
        zols.minimize(call["fun"], np.zeros(6), jac) for jac in (call["jac"], None)
    )
    assert differenced.success and differenced.nit <= exact.nit + 4


def test_a_hessian_that_is_far_too_stiff_leaves_no_false_multiplier():
    def call(seed, unit, height):
        """A narrow valley whose least value in a ball is 0, at a point of its edge."""
        rng = np.random.default_rng(seed)
        Q = np.linalg.qr(rng.normal(size=(2, 2)))[0]
        H, best = Q * [1, 1e-8] @ Q.T, rng.uniform(0.5, 1.5, 2)

        def room(x):
            return (best @ best - (x / unit) @ (x / unit)) / 2

        def fun(x):
            return height * ((x / unit - best) @ H @ (x / unit - best) / 2 + 0.3 * room(x))

        return {"fun": fun, "constraints": {"type": "ineq", "fun": room}}

    first = zols.minimize(x0=[1e-4, 1e-4], **call(123, 1e-4, 1e10))
    kept = {name: first.warm_start[name] for name in ("multipliers", "hessian")}
    start = 1e8 * first.x
    resume = {"x": start, "warm_start": kept | {"x": start}}
    result = zols.minimize(x0=start, resume=resume, **call(1123, 1e4, 1))
    assert result.success and result.fun < 1e-9
