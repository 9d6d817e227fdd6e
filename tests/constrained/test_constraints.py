"""What a run with constraints promises: its forms, multipliers, endings and errors."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import zols
from tests.helpers import bowl, swept
from zols import prox

both_kinds_of_step = pytest.mark.parametrize("method", ["zo-agd", "zo-gd"])
# The point of the unit disc that is nearest to (3, 4), where the multiplier of x @ x is 2.
FUN, JAC = bowl(np.array([3.0, 4.0]))
NEAREST = [0.6, 0.8]


def square(x):
    return x @ x


def disc(**keywords):
    return NonlinearConstraint(square, -np.inf, 1, **{"jac": lambda x: 2 * x, **keywords})


def solve(constraints, x0=(0.0, 0.0), **keywords):
    return zols.minimize(FUN, x0, JAC, constraints=constraints, **keywords)


@both_kinds_of_step
@pytest.mark.parametrize(
    "constraints",
    [
        disc(),
        (disc(jac="2-point"),),
        disc(jac="3-point", finite_diff_rel_step=1e-5),
        disc(jac="cs"),
        disc(jac="2-point", finite_diff_jac_sparsity=np.ones((1, 2))),
        disc(jac=lambda x: sparse.csr_matrix(2 * x)),
        disc(jac=lambda x: aslinearoperator(2 * x[None])),
        {"type": "INEQ", "fun": lambda x, r: [r - x @ x], "jac": None, "args": [1.0]},
        {"type": "eq", "fun": lambda x: 1 - x @ x, "jac": lambda x: [[-2 * x[0], -2 * x[1]]]},
        NonlinearConstraint(lambda x: [x @ x, x[0]], [0.5, -5], [1, np.inf]),
        [disc(), disc(), LinearConstraint(np.zeros((0, 2))), LinearConstraint([0, 0], -1, 1)],
    ],
)
@pytest.mark.each_value
def test_every_form(constraints, method):
    result = solve(constraints, method=method)
    assert result.success and result.constr_violation < 1e-9
    assert_allclose(result.x, NEAREST, atol=1e-6)


@both_kinds_of_step
def test_multipliers_have_scipys_signs_and_order(method):
    fun, jac = bowl(np.array([3.0, -4.0, 5.0, -2.0, 7.0]))
    constraints = [
        NonlinearConstraint(lambda x: x[:2], [-1, 1], [1, 1]),
        {"type": "ineq", "fun": lambda x: 2 - x[2]},
        LinearConstraint([0, 0, 0, 2, 0], -1, 9),
    ]
    bounds = [(None, 6)]
    result = zols.minimize(
        fun, np.zeros(5), jac, None, method, bounds=bounds, constraints=constraints
    )
    for found, expected in zip(result.v, [[2, -5], [-3], [-0.75], [0, 0, 0, 0, 1]], strict=True):
        assert_allclose(found, expected, atol=1e-6)
    assert_allclose(result.multipliers, [5, 3, 0.75, 0, 0, 2], atol=1e-6)
    assert_allclose(np.concatenate(result.constr), [1, 1, 0, -1], atol=1e-8)


def test_the_multipliers_of_bounds_leave_out_the_operator():
    fun, jac = bowl(np.array([3.0, 0.5, 0.4]))
    loose = LinearConstraint(np.ones(3), -9, 9)
    result = zols.minimize(
        fun, np.zeros(3), jac, prox.Simplex(), bounds=[(0, 0.5)], constraints=loose
    )
    assert_allclose(result.x, [0.5, 0.3, 0.2])
    assert_allclose(result.v[-1], [2.3, 0, 0], atol=1e-8)


@both_kinds_of_step
@pytest.mark.parametrize("row", [1e-9, 1e9])
@pytest.mark.parametrize(("f_unit", "x_unit"), [(1, 1), (1e-12, 1e6), (1e12, 1e-6)])
@pytest.mark.each_value
def test_units_do_not_matter(row, f_unit, x_unit, method):
    constraints = [
        NonlinearConstraint(lambda x: row * square(x / x_unit), -np.inf, row),
        LinearConstraint([1 / row / x_unit, 0], 0.8 / row, np.inf),
    ]
    fun, jac = bowl(x_unit * np.array([3.0, 4.0]), f_unit / x_unit**2)
    result = zols.minimize(fun, [x_unit, x_unit], jac, method=method, constraints=constraints)
    assert result.success
    assert_allclose(result.x / x_unit, [0.8, 0.6], atol=1e-7)


@pytest.mark.parametrize("origin", [1e3, 1e6])
@pytest.mark.parametrize("exact", [True, False])
def test_origins_do_not_matter(origin, exact):
    fun, jac = bowl(origin + np.array([3.0, 4.0]), constant=1e6)
    slope = (lambda x: 2 * (x - origin)) if exact else "2-point"
    moved = NonlinearConstraint(lambda x: square(x - origin), -np.inf, 1, slope)
    result = zols.minimize(fun, [origin + 1, origin], jac, constraints=moved)
    assert result.success
    assert_allclose(result.x - origin, NEAREST, atol=1e-4)


@pytest.mark.parametrize("years", [1990.0, 1e6])
def test_a_narrow_valley_is_followed_to_its_end(years):
    t = years + np.arange(30)
    A, b = np.column_stack([np.ones(30), t, np.cos(t)]), 0.1 * (t - years) + np.cos(t)
    loss, cap = zols.losses.LeastSquares(A, b), LinearConstraint([0, 0, 1], -np.inf, 0.5)
    result = zols.minimize(loss, np.zeros(3), constraints=cap)
    rest = np.polyfit(t - years, b - 0.5 * np.cos(t), 1, full=True)[1][0]
    assert result.success and result.fun == pytest.approx(rest / 60, rel=1e-6)


def test_a_start_that_is_far_too_high_loosens_nothing():
    fun, jac = (lambda x: np.cosh(x).sum()), np.sinh
    result = zols.minimize(fun, [100.0, 0], jac, constraints=LinearConstraint([1, 1], 2, np.inf))
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)


@both_kinds_of_step
def test_a_start_at_the_solution(method):
    result = solve(disc(), NEAREST, method=method)
    assert result.success and (result.nit <= 2 or method == "zo-gd")
    assert_allclose(result.v[0], 2, rtol=1e-6)


@both_kinds_of_step
@pytest.mark.sweep_where(method="zo-gd")
def test_a_start_at_which_every_slope_vanishes(method):
    weights = np.array([3.0, 1.0, 2.0])
    sphere = NonlinearConstraint(square, 1, 1, lambda x: 2 * x)
    fun, jac = bowl(0.0, 2 * weights)
    result = zols.minimize(fun, np.zeros(3), jac, method=method, constraints=sphere)
    assert result.success and result.fun == pytest.approx(1)


def test_a_saddle_on_a_bound_is_left():
    result = zols.minimize(
        lambda x: x[0] - x[1] ** 2,
        [1.0, 0],
        lambda x: np.array([1, -2 * x[1]]),
        bounds=[(0, 2)],
        constraints=LinearConstraint([1, 1], -np.inf, 1.5),
    )
    assert result.success
    assert_allclose(result.x, [0, 1.5], atol=1e-9)


@both_kinds_of_step
@pytest.mark.parametrize(
    ("given", "least", "violation"),
    [
        ({"constraints": LinearConstraint([[1, 0], [1, 0]], [1, -9], [9, 0])}, 0.5, 0.5),
        ({"constraints": LinearConstraint([1, 1], 3, 3), "bounds": [(0, 1)]}, 1, 1),
        ({"constraints": LinearConstraint([1, 0], 3, 4), "prox": prox.Simplex()}, 1, 2),
        ({"constraints": LinearConstraint([1, 1], 3, 3), "bounds": [(1, 1)]}, 1, 1),
        ({"constraints": NonlinearConstraint(square, -2, -1)}, 0, 1),
        ({"constraints": [disc(), NonlinearConstraint(lambda x: square(x - [4, 0]), 0, 1)]}, 2, 3),
        ({"constraints": (), "prox": prox.L2Ball(), "bounds": [(2, 3), (-1, 1)]}, 2, 1),
    ],
)
@pytest.mark.each_value
def test_an_infeasible_problem_ends_soon_at_the_least_violation(given, least, violation, method):
    result = solve(**given, x0=[0.3, 0.2], method=method)
    assert result.status == 5 and not result.success and "feasible" in result.message
    assert result.x[0] == pytest.approx(least, abs=0.02)
    assert result.constr_violation == pytest.approx(violation, rel=0.03)
    assert result.nfev < (200 if method == "zo-agd" else 5000)


@both_kinds_of_step
def test_a_slight_contradiction_in_small_units_is_no_success(method):
    rows = LinearConstraint(1e-8 * np.ones((2, 2)), [1e-8, -np.inf], [np.inf, 0.9999e-8])
    assert solve(rows, method=method).status == 5


@both_kinds_of_step
def test_an_unbounded_problem(method):
    line = LinearConstraint([1, -1], 1, 1)
    result = zols.minimize(np.sum, [0.0, 0], np.ones_like, method=method, constraints=line)
    assert result.status == 4


@pytest.mark.parametrize("limits", [(0, 0), (0, np.inf), (1, 1), (1, np.inf)], ids=str)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.each_value
def test_separable_classes_have_no_minimizer(limits, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 10))
    loss = zols.losses.Logistic(X, X[:, :5].sum(1) > 0)
    row = LinearConstraint(np.arange(10) >= 8, *limits)
    assert zols.minimize(loss, rng.random(10), constraints=row, maxiter=1000).status == 4


def test_a_long_way_to_feasibility_is_no_divergence():
    fun, jac = bowl(0.0)
    result = zols.minimize(fun, [0.0], jac, constraints=LinearConstraint([1], 1e15))
    assert result.success and result.x == pytest.approx(1e15)


@pytest.mark.parametrize("violation", [1e-14, 1e-13, 1e-12, 1e-11])
def test_a_start_that_is_lower_by_a_slight_violation(violation):
    rng = np.random.default_rng(0)
    for _ in range(10):
        target, A = rng.standard_normal(10), rng.standard_normal((3, 10))
        nearest = target - np.linalg.pinv(A).sum(1)
        fun, jac = bowl(target)
        x0, rows = nearest + violation * (target - nearest), LinearConstraint(A, ub=A @ nearest)
        result = zols.minimize(fun, x0, jac, constraints=[rows, LinearConstraint(A, A @ nearest)])
        assert result.success
        assert_allclose(result.x, nearest, atol=1e-10)


@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_start_at_the_solution_keeps_its_exact_zeros(gtol):
    fun, jac = bowl(np.r_[np.linspace(3, 2, 7), -np.ones(23)])
    limits = {"bounds": [(0, 0.15)], "constraints": LinearConstraint(np.arange(30) < 10, ub=2)}
    for roundings in range(8):
        x0 = np.r_[[0.15] * 6, 0.1 - 1e-16 * roundings, np.zeros(23)]
        result = zols.minimize(fun, x0, jac, prox.Simplex(), gtol=gtol, **limits)
        assert result.success and np.flatnonzero(result.x).tolist() == list(range(7))


@both_kinds_of_step
def test_wrong_derivatives_are_no_success(method):
    result = solve(disc(jac=lambda x: x * [2, 1]), method=method)
    assert result.status == 2 and "constraint" in result.message
    result = zols.minimize(FUN, [0, 0], lambda x: JAC(x) + 1, method=method, constraints=disc())
    assert result.status == 2 and "does not match" in result.message


def test_values_that_are_not_finite():
    result = solve(NonlinearConstraint(lambda x: np.nan, 0, 1))
    assert result.status == 3 and "constraint" in result.message
    log = NonlinearConstraint(lambda x: np.log(1 - x @ x) if x @ x < 1 else np.nan, np.log(0.75), 9)
    assert_allclose(solve(log, [0.1, 0.1]).x, [0.3, 0.4], atol=1e-6)


@both_kinds_of_step
@pytest.mark.parametrize("budget", [{"maxiter": 0}, {"maxiter": 3}, {"maxfun": 3}, {"maxtime": 0}])
def test_budgets_cover_the_whole_run(budget, method):
    result = solve(disc(), [0.5, -0.5], method=method, **budget)
    assert result.status == 1 and result.fun == FUN(result.x)
    assert result.nit <= budget.get("maxiter", 3) and result.nfev <= budget.get("maxfun", 99)
    assert result.constr_violation <= 1e-6


@both_kinds_of_step
def test_counts_and_observers_cover_the_whole_run(method, capsys):
    calls, seen = {"fun": 0, "jac": 0, "c": 0}, []

    def counted(function, name):
        return lambda x: calls.update({name: calls[name] + 1}) or function(x)

    def run(**watching):
        limit = NonlinearConstraint(counted(square, "c"), 0, 1)
        fun, jac = counted(FUN, "fun"), counted(JAC, "jac")
        return zols.minimize(fun, [1, 0], jac, h, method, constraints=limit, **watching)

    h = [prox.L1(0.1), prox.L2(0.1)]
    result = run(
        callback=lambda intermediate_result: seen.append(intermediate_result),
        history=True,
        disp=True,
    )
    assert (result.nfev, result.njev, *result.constr_nfev) == tuple(calls.values())
    assert [each.nit for each in seen] == list(range(1, result.nit + 1))
    assert_allclose(result.history["fun"], [FUN(s.x) + h[0](s.x) + h[1](s.x) for s in seen])
    assert capsys.readouterr().out.count("Converged") == 1
    assert np.array_equal(run().x, result.x)


@both_kinds_of_step
def test_a_callback_can_end_the_run(method):
    def stop(x):
        raise StopIteration

    result = solve(disc(), method=method, callback=stop)
    assert (result.status, result.nit) == (99, 1)


def test_a_constraint_may_overwrite_its_argument_and_reuse_its_result():
    out = np.zeros(1)

    def careless(x):
        out[0], x[:] = x @ x, np.nan
        return out

    assert_allclose(solve(NonlinearConstraint(careless, 0, 1)).x, NEAREST, atol=1e-6)


def test_only_a_feasible_point_is_wanted():
    crossing = [NonlinearConstraint(square, 1, 1), LinearConstraint([1, 0], 0.6, 0.6)]
    result = zols.minimize(None, [2.0, 2.0], constraints=crossing)
    assert result.success and result.fun == 0
    assert_allclose(result.x, NEAREST)


@pytest.mark.parametrize("differenced", [False, True])
def test_a_sparse_jacobian_stays_sparse(differenced):
    n = 6000
    pattern = sparse.kron(sparse.identity(n // 2), np.ones((1, 2)), format="csr")
    discs = NonlinearConstraint(
        lambda x: pattern @ x**2,
        -np.inf,
        1,
        "2-point" if differenced else lambda x: pattern.multiply(2 * x),
        finite_diff_jac_sparsity=pattern,
    )
    fun, jac = bowl(np.tile([3.0, 4.0], n // 2))
    tracemalloc.start()
    result = zols.minimize(fun, np.ones(n), jac, constraints=discs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 400 * 8 * n and result.constr_nfev[0] < 500
    assert_allclose(result.x, np.tile(NEAREST, n // 2), atol=1e-6)


def never(x):
    raise AssertionError("the arguments are checked before any work")


@pytest.mark.parametrize(
    ("given", "kind", "words"),
    [
        ({"fun": square}, ValueError, r"'type' of constraints\[0\]"),
        ([disc(), {"type": "eq"}], ValueError, r"constraints\[1\] has no 'fun'"),
        ({"type": "eq", "fun": 1}, TypeError, "must be callable"),
        ({"type": "eq", "fun": lambda x: None}, TypeError, "must return real numbers"),
        (square, TypeError, "must be a dict"),
        (optimize.Bounds(0, 1), TypeError, "bounds="),
        (LinearConstraint(np.ones(3)), ValueError, "3 columns"),
        (LinearConstraint([1, np.nan]), ValueError, "finite"),
        (LinearConstraint(np.eye(2), [0, 2], 1), ValueError, "row 1 .* must not exceed"),
        (NonlinearConstraint(square, [0, 0], 1), ValueError, "lb .* 2 entries"),
        (disc(jac=lambda x: np.eye(2)), ValueError, r"shape \(1, 2\)"),
        (disc(jac="4-point"), ValueError, "jac of"),
        (
            disc(jac=lambda x: LinearOperator((1, 2), np.sum, lambda y: [1, -2] * y, dtype=float)),
            ValueError,
            "adjoint",
        ),
        (disc(keep_feasible=True), ValueError, "keep_feasible"),
    ],
)
def test_bad_constraints(given, kind, words):
    with pytest.raises(kind, match=words):
        zols.minimize(never, [0.0, 0.0], never, constraints=given)


@pytest.mark.parametrize(
    ("h", "words"),
    [
        ([prox.L0(), prox.MCP(1.0)], "not convex"),
        ([prox.L1().prox, prox.L2().prox], "without a value"),
        (prox.Composed(prox.L1(), np.eye(3)), "does not fit"),
        (prox.Composed(prox.L1([1, 2]), np.ones((3, 2))), "g acts on K @ x"),
        (prox.TotalVariation(1.0, (2, 2)), "does not fit"),
        ([prox.Simplex(), prox.Box(0, 0.4)], "no point in common"),
    ],
)
def test_bad_sums(h, words):
    with pytest.raises(ValueError, match=words):
        zols.minimize(never, [0.0, 0.0], never, h)


def test_a_hanging_chain():
    n, link = 20, 0.08

    def heights(z):
        return z[n:].sum()

    def links(z):
        return np.diff(np.r_[0, z[:n], 1]) ** 2 + np.diff(np.r_[0, z[n:], 0]) ** 2 - link**2

    t = np.linspace(0, 1, n + 2)[1:-1]
    given = {
        "fun": heights,
        "x0": np.r_[t, t * (t - 1)],
        "constraints": {"type": "eq", "fun": links},
    }
    expected = optimize.minimize(**given, method="SLSQP", tol=1e-12, options={"maxiter": 999})
    result = zols.minimize(**given)
    assert result.success and result.fun == pytest.approx(expected.fun, rel=1e-8)


@pytest.mark.parametrize("seed", swept(range(4), 2))
def test_each_variable_may_have_its_own_unit(seed):
    rng = np.random.default_rng(seed)
    A, b, C = rng.standard_normal((12, 8)), 3 * rng.standard_normal(12), rng.standard_normal((3, 8))

    def minimum(unit):
        ball = NonlinearConstraint(lambda z: square(z / unit), 0, 2, lambda z: 2 * z / unit**2)
        result = zols.minimize(
            lambda z: square(A @ (z / unit) - b) / 2,
            unit,
            lambda z: (A @ (z / unit) - b) @ A / unit,
            prox.L1(1 / unit),
            constraints=[ball, LinearConstraint(C / unit, 0.5, 1)],
        )
        assert result.success
        return result.fun

    assert minimum(10.0 ** rng.integers(-3, 4, 8)) == pytest.approx(minimum(np.ones(8)), rel=1e-8)


def test_a_minimum_that_can_rotate():
    def energy(z):
        return 1 / np.linalg.norm(z[:3] - z[3:])

    balls = NonlinearConstraint(lambda z: [square(z[:3]), square(z[3:])], -np.inf, 1)
    result = zols.minimize(energy, [0.3, 0.5, 0.8, 0.9, -0.1, 0.4], constraints=balls)
    assert result.success and result.nit < 30 and result.fun == pytest.approx(0.5, rel=1e-10)
