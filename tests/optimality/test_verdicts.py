"""Inputs that tempt a solver to a false verdict get the right one, with or without an idle row."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from scipy.special import expit

import zols
from benchmarks.problems import hard
from tests.helpers import bowl, with_and_without_jac

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:(tests|benchmarks|numpy)")

FAR = 1e12
IDLE = {
    "no row": lambda n: [],
    "linear": lambda n: [LinearConstraint(np.eye(n)[0], ub=FAR)],
    "dict": lambda n: [{"type": "ineq", "fun": lambda x: FAR - x[0]}],
    "curved": lambda n: [NonlinearConstraint(lambda x: x[0] ** 2, -np.inf, FAR**2)],
}
with_each_row = pytest.mark.parametrize("row", IDLE)


def each_of(*kinds):
    cases = [case for kind in kinds for case in kind()]
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])


def solve(case, row="no row"):
    given = case.arguments
    rows = [*given.get("constraints", ()), *IDLE[row](given["x0"].size)]
    result = zols.minimize(**given | {"constraints": rows})
    assert case.accepts(result.x, result.status), result
    return result


@each_of(hard.timestamps, hard.tiny_units, hard.zero_gradients)
def test_far_or_tiny_answers(case):
    solve(case)


@each_of(hard.symmetric_saddle, hard.parallel_columns, hard.rippled_gradient)
@with_each_row
@pytest.mark.each_value
def test_saddles_valleys_and_ripples(case, row):
    solve(case if row == "no row" else replace(case, may_fail=True), row)


@pytest.mark.parametrize("row", [False, True])
@pytest.mark.parametrize("part", range(4))
@pytest.mark.each_value
def test_growth_leaves_its_plateaus(row, part):
    verdicts = []
    for case in list(hard.logistic_growth(row))[part::4]:
        result = zols.minimize(**case.arguments)
        verdicts.append(case.verdict(result.x, result.status))
    assert set(verdicts) <= {"solved", "true failure"} and verdicts.count("solved") >= 23


@each_of(hard.runaway)
@with_each_row
@pytest.mark.each_value
def test_a_parameter_that_runs_away_is_named(case, row):
    result = solve(case, row)
    assert result.success or "x[1] has run" in result.message or row != "no row"


def test_the_name_follows_the_shape_of_x():
    t, seen = np.arange(1.0, 6), np.arange(1.0, 6)

    def both(p):
        (height, _), (time, _) = p
        decay = np.exp(-t / time)
        misfit = height * decay - seen
        slopes = [[misfit @ decay, p[0, 1]], [height * misfit @ (decay * t) / time**2, p[1, 1]]]
        return (misfit @ misfit + p[:, 1] @ p[:, 1]) / 2, np.array(slopes)

    result = zols.minimize(both, [[1.0, 0.0], [5.0, 0.0]], True)
    assert result.status == 2 and "x[1, 0] has run" in result.message


@with_and_without_jac
def test_a_bound_holds_a_parameter_that_would_run_away(exact):
    case = next(hard.runaway())
    given = case.arguments | {"bounds": [(0, None), (1, 1e6)]}
    result = zols.minimize(**given | ({} if exact else {"jac": None}))
    assert result.success and result.x[1] == 1e6


@pytest.mark.parametrize("rows", [[], [LinearConstraint([1, 0], lb=-FAR)]])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.each_value
def test_parameters_that_run_away_together_give_no_success(rows, seed):
    dose = np.linspace(1, 10, 10)
    seen = dose**1.2 * (1 + 0.02 * np.random.default_rng(seed).standard_normal(10))
    given = hard.squares(lambda p: p[0] * dose / (p[1] + dose) - seen, [15, 5])
    assert zols.minimize(**given, constraints=rows).status in (2, 4)


@with_each_row
def test_a_start_on_a_plateau_is_left(row):
    t = np.linspace(-5, 5, 30)
    given = hard.squares(lambda p: 1 / (1 + np.exp(p[0] - t)) - expit(t), [60.0])
    result = zols.minimize(**given, constraints=IDLE[row](1))
    assert result.success and abs(result.x[0]) < 1e-6


def test_a_peak_that_has_left_the_data_gives_no_success():
    """The first steps throw it far out, so that it dies away within a tenth of its way."""
    t, row = np.linspace(1990, 2010, 60), LinearConstraint([1, 0, 0, 0], ub=FAR)

    def peak(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3]

    seen, lost = peak([1400, 2002, 1.2, 230]), 0
    for centre, height in product(np.linspace(2003, 2005, 9), [2000, 2600]):
        given = hard.squares(lambda p: peak(p) - seen, [height, centre, 1.7, 70])
        result = zols.minimize(**given, constraints=row, maxiter=100)
        if not 1980 < result.x[1] < 2020:
            lost += 1
            assert not result.success
    assert lost


@with_and_without_jac
def test_a_kink_in_one_term_of_a_long_sum_is_noise(exact):
    fun, jac = bowl(np.array([1.0, 2.0]), 1e4, 1e4)
    result = zols.minimize(
        lambda x: fun(x) + 0.1 * abs(x[0] - 1),
        [0, 0],
        (lambda x: jac(x) + 0.1 * np.sign(x - 1) * [1, 0]) if exact else None,
    )
    assert result.success and result.fun - 1e4 < 1e-5


def test_a_constant_that_blinds_the_first_differences_does_not_make_f_flat():
    result = zols.minimize(lambda x: rosen(x) + 1e9, [0, 0], constraints=IDLE["linear"](2))
    assert result.success and rosen(result.x) < 1e-5 and result.nfev < 600


@with_each_row
@pytest.mark.parametrize("k", range(6))
@pytest.mark.each_value
def test_a_function_that_turns_nan_for_good(row, k):
    solve(list(hard.nan_for_good())[k], row)


@with_each_row
def test_a_gradient_with_a_missing_entry(row):
    centre = np.array([1.0, 2.0])
    fun, jac = lambda x: (x - centre) @ (x - centre), lambda x: 2 * (x - centre) * [1, 0]
    result = zols.minimize(fun, [0, 0], jac, constraints=IDLE[row](2))
    assert result.status == 2 and "from jac" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_a_repeated_column_and_an_idle_row(seed):
    rng = np.random.default_rng(seed)
    A = np.c_[np.ones(60), rng.normal(45, 12, 60), rng.normal(5e3, 1e3, 60)]
    b = A @ [10, 0.5, 0.01] + rng.normal(0, 2, 60)
    loss, row = (
        zols.losses.LeastSquares(np.c_[A, A[:, 1]], b),
        LinearConstraint(np.eye(4)[1], ub=1e3),
    )
    result = zols.minimize(loss, np.zeros(4), constraints=row)
    x = result.x[:3] + result.x[3] * np.eye(3)[1]
    assert result.success and np.abs(result.x).max() < 1e4
    np.testing.assert_allclose(x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=1e-6)


def test_a_variable_that_f_ignores_stays_where_it_was():
    rng = np.random.default_rng(0)
    loss = zols.losses.Logistic(
        np.c_[np.ones(60), rng.normal(45, 12, 60), np.zeros(60)], rng.random(60) < 0.5
    )
    result = zols.minimize(loss, np.zeros(3), constraints=LinearConstraint(np.eye(3), -100, 100))
    assert result.success and result.x[2] == 0


def test_a_start_of_zeros_that_is_the_answer_stays_exact():
    fun, jac = bowl(np.array([1, -2, 0.5]))
    ball = NonlinearConstraint(lambda x: x @ x, 0, 100)
    result = zols.minimize(fun, np.zeros(3), jac, zols.prox.L1(10), constraints=ball)
    assert result.success and not result.x.any() and result.optimality == 0


def unit_ball(v, step):
    return v / max(1, np.linalg.norm(v))


@pytest.mark.parametrize("prox", [zols.prox.L2Ball(1), unit_ball], ids=["built in", "own"])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_flat_or_concave_f_on_a_ball_keeps_its_step_finite(prox, dtype):
    d, x0 = np.array([1, 0.99, 0.5], dtype), np.full(3, 0.1, dtype)
    for fun, jac, least in (
        (lambda x: -d @ x**2, lambda x: -2 * d * x, -1),
        (lambda x: d @ x, lambda x: d, -np.linalg.norm(d)),
    ):
        result = zols.minimize(fun, x0, jac, prox)
        assert result.success and result.fun == pytest.approx(
            least, abs=300 * float(np.finfo(dtype).eps)
        )


@with_each_row
def test_a_start_at_a_minimum_of_zero_on_its_bounds(row):
    result = zols.minimize(lambda x: x @ x, [0, 0], bounds=[(0, None)], constraints=IDLE[row](2))
    assert result.success and not result.x.any() and result.nfev < 50


@with_each_row
def test_a_gradient_of_zero_does_not_meet_gtol(row):
    fun, _ = bowl(np.array([1.0, 2.0]))
    result = zols.minimize(fun, [3, 3], np.zeros_like, constraints=IDLE[row](2), gtol=1e-5)
    assert result.status == 2 and "from jac" in result.message


@pytest.mark.parametrize("tolerance", ["gtol", "xtol", "ftol"])
@pytest.mark.parametrize("row", ["no row", "linear"])
def test_each_tolerance_ends_a_slow_approach_sooner(tolerance, row):
    fun, jac = lambda x: np.sum((x - [1, 2]) ** 4) + 1, lambda x: 4 * (x - [1, 2]) ** 3
    given = {"fun": fun, "x0": [3, 3], "jac": jac, "constraints": IDLE[row](2)}
    loose, default = zols.minimize(**given, **{tolerance: 3e-2}), zols.minimize(**given)
    assert loose.success and default.fun - 1 < 1e-12 < loose.fun - 1 < 3e-2


def test_a_run_that_has_passed_ends_when_it_meets_gtol_too():
    d = np.array([1.0, 3.0])
    fun, jac = bowl(np.array([1.0, 2.0]), d)
    result = zols.minimize(fun, [0, 0], jac, method="zo-gd", maxcor=0, gtol=1e-13)
    assert result.success and result.optimality <= 1e-13 and "not met" not in result.message


def test_a_kink_meets_gtol_only_by_a_true_gradient():
    result = zols.minimize(lambda x: np.abs(x - [1, 2]).sum() + x @ x / 9, [0, 0], gtol=1e-6)
    assert result.status == 2 and "kink" in result.message


def test_a_face_that_is_too_large_for_a_basis():
    centre = 1 + np.random.default_rng(0).random(2000)
    fun, jac = bowl(centre)
    result = zols.minimize(fun, np.ones(2000), jac, zols.prox.Simplex(2000))
    assert result.success
    np.testing.assert_allclose(result.x, centre - centre.mean() + 1, atol=1e-7)


def test_a_fall_that_accelerates_is_cut_short():
    result = zols.minimize(lambda x: -(x[0] ** 2), [1.0], lambda x: -2 * x)
    assert result.status == 4 and -1e200 < result.fun < -1e10 and result.nit < 100


def test_an_endless_fall_that_is_never_feasible_is_infeasible():
    rows = NonlinearConstraint(lambda x: x[1] ** 2 + 1, -np.inf, 0)
    result = zols.minimize(lambda x: -np.exp(x[0]), [1.0, 1.0], constraints=rows)
    assert result.status == 5


@pytest.mark.parametrize("level", [1, 1e3, 1e6])
@pytest.mark.parametrize("rows", [(), {"type": "ineq", "fun": lambda p: 100 + p[1] - p[0]}])
def test_two_parameters_run_away_together_while_a_third_has_grown_and_stays(level, rows):
    def fun(p):
        return level + (p[0] - 3000) ** 2 + np.log(p[1] / p[2]) ** 2 + 1 / p[2]

    result = zols.minimize(fun, [2, 1, 1], bounds=[(1e-3, None)], constraints=rows)
    assert not result.success
