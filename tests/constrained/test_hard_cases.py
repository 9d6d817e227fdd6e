"""Kinds of constrained problem that are hard for their scale, their shape or their degeneracy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize
from scipy.special import logsumexp

import zols
from tests.helpers import bowl
from zols.prox import L1, MCP, Composed, Shift, SortedL1, TotalVariation

with_and_without_jac = pytest.mark.parametrize("exact", [True, False], ids=["jac", "no jac"])


def run(exact, fun, x0, jac, **keywords):
    with np.errstate(all="ignore"):
        return zols.minimize(fun, x0, jac if exact else None, **keywords)


def total(n, value=1.0):
    return LinearConstraint(np.ones(n), value, value)


def marginals(rows, columns):
    ones = [np.ones((1, size)) for size in (columns.size, rows.size)]
    sums = sparse.kron(np.eye(rows.size), ones[0]), sparse.kron(ones[1], np.eye(columns.size))
    return LinearConstraint(sparse.vstack(sums), *[np.r_[rows, columns]] * 2)


@with_and_without_jac
@pytest.mark.parametrize("n", [2, 40])
def test_a_start_near_a_pole(exact, n):
    w = np.arange(1.0, n + 1)
    given = {"bounds": [(1e-12, None)], "constraints": total(n)}
    result = run(exact, lambda x: -w @ np.log(x), np.zeros(n), lambda x: -w / x, **given)
    assert result.success
    assert_allclose(result.x, w / w.sum(), rtol=1e-4)


@with_and_without_jac
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_one_variable_in_other_units(exact, unit):
    fun, jac = bowl(np.array([unit, 3.0]), np.array([2 / unit**2, 2]))
    result = run(exact, fun, [2 * unit, 0], jac, constraints=LinearConstraint([0, 1], ub=10))
    assert result.success
    assert_allclose(result.x, [unit, 3], rtol=1e-6)


@with_and_without_jac
def test_redundant_equalities_from_a_pole(exact):
    q = np.array([1.0, 4, 9, 16])
    given = {"bounds": [(1e-9, None)], "constraints": marginals(np.r_[5.0, 25], np.r_[10.0, 20])}
    fun, jac = (lambda x: np.sum(x * np.log(x / q) - x)), (lambda x: np.log(x / q))
    result = run(exact, fun, np.zeros(4), jac, **given)
    assert result.success and result.fun == pytest.approx(-30, abs=1e-9)


@with_and_without_jac
@pytest.mark.parametrize("lower", [1, -np.inf])
@pytest.mark.parametrize("axis", [[0, 0, 1.0], [0.6, 0, 0.8]], ids=["upright", "slanted"])
def test_unbounded_along_a_cylinder(exact, lower, axis):
    across = np.eye(3) - np.outer(axis, axis)
    slope = (lambda x: 2 * across @ x) if exact else "2-point"
    tube = NonlinearConstraint(lambda x: np.sum((across @ x) ** 2), lower, 1, slope)
    assert run(exact, np.sum, [1.0, 0.5, 0], np.ones_like, constraints=tube).status == 4


def test_a_distant_minimum_is_not_unbounded():
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 2e12, lambda x: 2 * x)
    result = zols.minimize(np.sum, [1e-6, 2e-6], np.ones_like, constraints=ball)
    assert result.success and result.fun == pytest.approx(-2e6, rel=1e-10)


@with_and_without_jac
def test_a_maximum_along_an_equality(exact):
    fun, jac = bowl(np.array([0.0, 2.0]), 2.0)
    parabola = {"type": "eq", "fun": lambda x: x[1] - x[0] ** 2}
    parabola["jac"] = (lambda x: [-2 * x[0], 1]) if exact else None
    result = run(exact, fun, [0.0, 1.0], jac, constraints=parabola)
    assert result.success and result.fun == pytest.approx(1.75)


@pytest.mark.parametrize("n", [3, 200])
def test_infeasible_by_a_little(n):
    rows = LinearConstraint(np.ones((2, n)), [1_000_001, -np.inf], [np.inf, 1_000_000])
    result = zols.minimize(*bowl(0.0)[:1], np.zeros(n), bowl(0.0)[1], constraints=rows)
    assert result.status == 5 and result.constr_violation == pytest.approx(0.5, rel=1e-3)


@with_and_without_jac
def test_the_way_to_feasibility_keeps_to_the_domain(exact):
    k = np.arange(1.0, 21)
    rows = LinearConstraint([np.ones(20), k], [1, 2], [1, 2])
    fun, jac = (lambda p: p @ np.log(p)), (lambda p: np.log(p) + 1)
    result = run(exact, fun, np.full(20, 0.05), jac, constraints=rows)
    assert result.success and result.fun == pytest.approx(-1.3862934, abs=1e-7)


def test_linearized_rows_that_contradict():
    def dynamics(z):
        (x, v, u), h = z[:-1].reshape(3, 11), z[-1] / 10
        moves = np.diff(x) - h * (v[1:] + v[:-1]) / 2, np.diff(v) - h * u[:-1]
        return np.r_[*moves, x[0], v[0], x[-1] - 1, v[-1]]

    bounds = [(None, None)] * 22 + [(-1, 1)] * 11 + [(0, None)]
    given = {"bounds": bounds, "constraints": {"type": "eq", "fun": dynamics}}
    result = zols.minimize(lambda z: z[-1], np.r_[np.zeros(33), 1], **given)
    assert result.success and result.fun == pytest.approx(2) and result.nfev < 3000


@with_and_without_jac
def test_a_kink_in_a_constraint(exact):
    fun, jac = bowl(np.array([2.0, 0.5]), 2.0)
    diamond = {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()}
    diamond["jac"] = (lambda x: -np.sign(x)) if exact else None
    result = run(exact, fun, [0.0, 0.0], jac, constraints=diamond)
    assert result.success or "L1Ball" in result.message
    assert result.fun == pytest.approx(1.25, rel=1e-4) and result.nfev < 1500


@pytest.mark.parametrize("seed", range(3))
def test_a_start_on_the_kinks_of_a_constraint(seed):
    factors, w0 = np.random.default_rng(seed).standard_normal((30, 12)), np.full(12, 1 / 12)
    given = {"fun": lambda w: np.sum((factors @ w) ** 2), "x0": w0}
    turnover = {"type": "ineq", "fun": lambda w: 0.2 - np.abs(w - w0).sum()}
    result = zols.minimize(**given, constraints=[total(12), turnover])
    ball = zols.prox.Shift(zols.prox.L1Ball(0.2), w0)
    advised = zols.minimize(**given, prox=ball, constraints=total(12))
    assert advised.success and (result.success or "L1Ball" in result.message)
    assert result.fun == pytest.approx(advised.fun, rel=1e-6 if result.success else 1e-2)
    assert result.constr_violation < 1e-6


@pytest.mark.parametrize("tiny", [1e-13, 1e-9])
def test_a_differenced_constraint_at_a_tiny_entry(tiny):
    fun, jac = bowl(np.array([3.0, 4.0]))
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = zols.minimize(fun, [tiny, 0.5], jac, constraints=disc)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


def test_a_minimum_of_zero_costs_as_much_as_any():
    rng = np.random.default_rng(0)
    A, w = rng.standard_normal((20, 8)), rng.dirichlet(np.ones(8)) * [1, 1, 1, 1, 1, 1, 0, 0]
    given = {"x0": np.full(8, 1 / 8), "bounds": [(0, 1)], "constraints": total(8, w.sum())}
    zero, one = (
        zols.minimize(lambda x, c=c: np.sum((A @ (x - w)) ** 2) + c, **given) for c in (0, 1)
    )
    assert zero.success and one.success and zero.nfev < 2 * one.nfev
    assert_allclose(zero.x, w, atol=1e-7)


@pytest.mark.parametrize(("side", "heat"), [(4, 0.02), (8, 0.05), (8, 0.01), (30, 0.02)])
def test_entropic_transport(side, heat):
    rng = np.random.default_rng(side)
    a, b = rng.dirichlet(np.full(side, 5), 2)
    cost, v = np.subtract.outer(*rng.random((2, side))) ** 2, np.zeros(side)
    for _ in range(1000):
        u = np.log(a) - logsumexp(v - cost / heat, axis=1)
        v = np.log(b) - logsumexp(u - cost.T / heat, axis=1)
    sinkhorn, c = np.exp(np.add.outer(u, v) - cost / heat).ravel(), cost.ravel()
    fun, jac = (lambda x: x @ (c + heat * np.log(x))), (lambda x: c + heat * (np.log(x) + 1))
    given = {"bounds": [(1e-30, None)], "constraints": marginals(a, b)}
    result = zols.minimize(fun, np.outer(a, b).ravel(), jac, **given)
    assert result.success and result.nit < 100
    assert result.fun == pytest.approx(fun(sinkhorn), abs=1e-9)


def test_a_concave_return_on_one_budget():
    c = np.linspace(1, 200, 10_000)
    given = {"bounds": [(0, None)], "constraints": total(c.size, 1e6)}
    fun, jac = (lambda x: -c @ np.sqrt(x)), (lambda x: -c / np.sqrt(x) / 2)
    result = run(True, fun, np.full(c.size, 100.0), jac, **given)
    assert result.success and result.nit < 40
    assert result.fun == pytest.approx(-np.sqrt(1e6 * c @ c), rel=1e-10)


@pytest.mark.parametrize("n", [20, 200])
def test_shape_constraints_in_mixed_units(n):
    rng = np.random.default_rng(0)
    seen = np.linspace(-1, 1, n) ** 2 + 0.1 * rng.standard_normal(n)
    bends = np.diff(np.eye(n), 2, axis=0)

    def fit(unit):
        fun, jac = bowl(seen * unit, unit**-2)
        return zols.minimize(fun, np.zeros(n), jac, constraints=LinearConstraint(bends / unit, 0))

    plain, mixed = fit(np.ones(n)), fit(10 ** rng.uniform(-3, 3, n))
    assert plain.success and mixed.success and mixed.nit <= plain.nit + 3
    assert mixed.fun == pytest.approx(plain.fun, rel=1e-9)


def disc(centre, square=1.0):
    return NonlinearConstraint(
        lambda x: (x - centre) @ (x - centre), -np.inf, square, lambda x: 2 * (x - centre)
    )


DEGENERATE = {
    "doubled": ([NonlinearConstraint(lambda x: x @ x, 1, 1)] * 2, [0.6, 0.8]),
    "more equalities than variables": (
        NonlinearConstraint(
            lambda x: [x @ x, x[0] * x[1], x.sum(), x[0] ** 3], *[[5, 2, 3, 1]] * 2
        ),
        [1, 2],
    ),
    "two discs that touch": ([disc(np.r_[0, 0]), disc(np.r_[2, 0])], [1, 0]),
    "a disc that is a point": (disc(np.r_[1, 1], 0.0), [1, 1]),
    "three half-planes that meet": (
        LinearConstraint([[1, 0], [0, 1], [-1, -1]], [1, 1, -2]),
        [1, 1],
    ),
    "a vanishing gradient": ({"type": "eq", "fun": lambda x: (x[0] - x[1]) ** 2}, [3.5, 3.5]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_constraints(name):
    (fun, jac), (constraints, expected) = bowl(np.array([3.0, 4.0])), DEGENERATE[name]
    result = zols.minimize(fun, [0.5, 1.5], jac, constraints=constraints)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-4)


@pytest.mark.parametrize(
    "tolerance",
    [{"tol": 1e-8}, {"tol": 1e-14}, {"ftol": 1e-6}, {"xtol": 1e-4}, {"tol": 1e-3}],
    ids=str,
)
def test_a_tolerance_costs_neither_success_nor_time(tolerance):
    s = np.random.default_rng(0).logistic(2, 0.5, 200)

    def nll(p):
        z = (s - p[0]) / np.exp(p[1])
        return np.sum(p[1] + 2 * np.logaddexp(0, z) - z)

    given = {"fun": nll, "x0": [0.0, 0.0], "constraints": LinearConstraint([1, 0], ub=1.5)}
    plain, result = zols.minimize(**given), zols.minimize(**given, **tolerance)
    assert plain.success and result.success and result.nfev <= plain.nfev + 15
    assert result.fun == pytest.approx(plain.fun, abs=1e-5)


@pytest.mark.parametrize("power", [2, 4])
def test_a_differenced_slope_that_vanishes_at_the_start(power):
    fun, jac = bowl(np.full(4, 3.0))
    limit = NonlinearConstraint(lambda x: np.sum(x**power), -np.inf, 4)
    result = zols.minimize(fun, np.zeros(4), jac, constraints=limit)
    assert result.success and result.nit < 20
    assert_allclose(result.x, 1, atol=1e-6)


@with_and_without_jac
def test_a_tiny_start_hides_no_saddle_of_the_violation(exact):
    # Two spheres meet in a circle at x[0] = 1/2. On their axis the violation has a saddle.
    centres = np.array([[0.0, 0, 0], [1, 0, 0]])
    jac = (lambda x: 2 * (x - centres)) if exact else "2-point"
    spheres = NonlinearConstraint(lambda x: ((x - centres) ** 2).sum(axis=1), 9, 9, jac)
    result = zols.minimize(
        lambda x: -x.sum(), [5, 1e-4, -1e-4], lambda x: -np.ones(3), constraints=spheres
    )
    assert result.success
    assert_allclose(result.x, [0.5, 4.375**0.5, 4.375**0.5], rtol=1e-6)


@with_and_without_jac
@pytest.mark.parametrize("scale", [1, 3])
def test_a_cubic_that_is_unbounded_off_the_feasible_set(exact, scale):
    # Hock and Schittkowski's 56: the largest box of a given girth, with sines for limits.
    A, limits = np.vstack([np.eye(3), [1, 2, 2]]), np.array([4.2, 4.2, 4.2, 7.2])
    slopes = (lambda x: np.hstack([A, -np.diag(limits * np.sin(2 * x[3:]))])) if exact else None
    rows = {"type": "eq", "fun": lambda x: A @ x[:3] - limits * np.sin(x[3:]) ** 2, "jac": slopes}
    x0 = np.r_[np.full(3, scale), np.arcsin(np.sqrt(A.sum(axis=1) / limits))]

    def jac(x):
        return -np.r_[x[1] * x[2], x[0] * x[2], x[0] * x[1], np.zeros(4)]

    result = run(exact, lambda x: -x[:3].prod(), x0, jac, constraints=rows)
    assert result.success and result.fun == pytest.approx(-3.456, rel=1e-8)


@pytest.mark.parametrize(
    ("kind", "row", "slope"),
    [
        ("eq", np.log, lambda u: 1 / u),
        ("eq", lambda u: np.sqrt(u) - 1, lambda u: 0.5 / np.sqrt(u)),
        ("ineq", lambda u: np.sqrt(u) - 1, lambda u: 0.5 / np.sqrt(u)),
        ("ineq", lambda u: 1 - 1 / u, lambda u: 1 / u**2),
    ],
    ids=["log", "root", "root at least", "reciprocal"],
)
def test_a_steep_slope_at_a_pole_excuses_no_violation(kind, row, slope):
    trace = 1e-14 if row is np.log else 1e-10
    limit = {"type": kind, "fun": lambda x: row(x[0] / trace)}
    limit["jac"] = lambda x: [slope(x[0] / trace) / trace, 0]
    fun, jac = (lambda x: 1 + x[0] + (x[1] - 2) ** 2), (lambda x: np.array([1, 2 * x[1] - 4]))
    result = run(True, fun, [1.0, 1.0], jac, bounds=[(0, None)], constraints=limit)
    assert result.success and result.constr_violation < 1e-9
    assert_allclose(result.x, [trace, 2], rtol=1e-6)


def product(kind):
    return {"type": kind, "fun": lambda x: x[0] * x[1] - 1, "jac": lambda x: x[::-1]}


@with_and_without_jac
@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("price", [0, 1e-28, 1e-24])
def test_a_factor_that_has_grown_excuses_no_violation(exact, kind, price):
    def succeeds(costs):
        limits = {"bounds": [(0, None)] * 2, "constraints": product(kind)}
        result = run(exact, costs.dot, [1, 2], lambda x: costs, **limits)
        assert result.constr_violation < 1e-8 or not result.success
        assert result.fun == pytest.approx(2 * costs[0] ** 0.5, abs=1e-8)
        return result.success

    # Without a price there is no minimizer, so the run may give up. With one, x crosses up to 14
    # decades, and about one price in 300 stalls on the way. Rounding decides which.
    successes = [succeeds(np.array([each, 1])) for each in {price, 1.1 * price}]
    assert any(successes) or not price


@with_and_without_jac
@pytest.mark.parametrize("unit", [1e6, 1e11])
@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.each_pair
def test_a_variable_in_no_row_whose_unit_nothing_shows(exact, unit, n):
    units, first_two = np.r_[np.ones(n - 1), unit], np.arange(n) < 2
    disc = NonlinearConstraint(lambda x: x[:2] @ x[:2], -np.inf, 0.5, lambda x: 2 * x * first_two)
    fun, jac = bowl(units, 2 / units**2)
    result = run(exact, fun, np.zeros(n), jac, constraints=disc)
    assert result.success
    assert_allclose(result.x / units, 1 - first_two / 2, rtol=1e-4)


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("curved", [False, True])
def test_units_twenty_orders_apart_in_one_row(start, curved):
    units = np.array([1e-10, 1, 1e10])
    ball = NonlinearConstraint(
        lambda x: np.sum((x / units + 1) ** 2), -np.inf, 6.75, lambda x: 2 * (x / units + 1) / units
    )
    fun, jac = bowl(3 * units, 2 / units**2)
    limit = ball if curved else LinearConstraint(1 / units, ub=1.5)
    result = zols.minimize(fun, start * units, jac, constraints=limit)
    assert result.success
    assert_allclose(result.x / units, 0.5, rtol=1e-6)


def nanoseconds_years_and_prices(seed, n):
    """Give these columns with one of ones, the same standardized, and targets."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.uniform(1.70e18, 1.73e18, n), rng.uniform(1990, 2024, n), rng.lognormal(12, 1, n)]
    y = X @ [1e-15, 0.3, 1e-5] + rng.standard_t(2, n)
    return np.c_[X, np.ones(n)], np.c_[(X - X.mean(axis=0)) / X.std(axis=0), np.ones(n)], y


def test_absolute_deviations_on_nanoseconds_years_and_prices():
    raw, plain, y = nanoseconds_years_and_prices(0, 100)
    least = -linprog(-y, A_eq=plain.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    deviations = Composed(Shift(L1(), y), raw)
    result = zols.minimize(None, np.zeros(4), prox=deviations)
    assert result.success and result.fun == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("row", [[0, 1, 0, 0], [1e15, 1, 0, 0]], ids=["years", "both"])
def test_a_limit_on_a_logistic_fit_to_nanoseconds_years_and_prices(row):
    raw, plain, y = nanoseconds_years_and_prices(1, 300)
    labels, limit = y > np.median(y), 0.1 if row[0] == 0 else 0.7
    scaled = LinearConstraint(row / np.r_[raw[:, :3].std(axis=0), 1], ub=limit)
    peer = minimize(zols.losses.Logistic(plain, labels), np.zeros(4), constraints=scaled, tol=1e-14)
    least, loss = peer.fun, zols.losses.Logistic(raw, labels)
    result = zols.minimize(loss, np.zeros(4), constraints=LinearConstraint(row, ub=limit))
    assert result.success and result.fun == pytest.approx(least, rel=1e-7)


@with_and_without_jac
def test_a_flat_valley_leads_to_no_far_call(exact):
    reach = []

    def fun(x):
        reach.append(np.abs(x).max())
        return (np.exp(x[0] + x[1]) - 3) ** 2 + (x[2] - 2) ** 2

    def jac(x):
        e = np.exp(x[0] + x[1])
        return np.r_[np.full(2, 2 * (e - 3) * e), 2 * (x[2] - 2)]

    result = run(exact, fun, [0.1, 0.2, 0], jac, constraints=LinearConstraint([0, 0, 1], ub=1))
    assert result.success and result.fun == pytest.approx(1) and max(reach) < 10


# A term that is neither piecewise linear nor a cone leaves the problem to the first-order methods.
UNSTATED = SortedL1([1e-30, 1e-31])


def test_splitting_refuses_an_f_that_only_its_largest_slope_makes_seem_separable():
    elapsed = np.linspace(0, 86400, 30)
    A, b = np.column_stack([1.7e9 + elapsed, np.ones(30)]), 20 + elapsed / 100
    fun, jac = (lambda x: np.sum((A @ x - b) ** 2)), (lambda x: 2 * A.T @ (A @ x - b))
    idle = LinearConstraint([1, 0], ub=1e3)
    result = run(True, fun, [0, 0], jac, prox=[L1(1e-30), UNSTATED], constraints=idle)
    assert result.x[0] == pytest.approx(0.01, rel=1e-6)


def test_splitting_refuses_a_row_that_is_straight_only_along_its_own_steps():
    below = {"type": "ineq", "fun": lambda x: x[0] ** 2 - x[1], "jac": lambda x: [2 * x[0], -1]}
    fun, jac = (lambda x: x[0] ** 2 + (x[1] - 2) ** 2), (lambda x: 2 * (x - [0, 2]))
    result = run(True, fun, [0, 1], jac, prox=Shift(UNSTATED, [-5.0, -9.0]), constraints=below)
    assert result.success and result.fun == pytest.approx(1.75)


def test_rounds_look_back_to_the_start_of_the_run_for_a_plateau():
    t, seen = np.arange(10.0, 116, 15), np.array([13.5, 20.8, 10.8, 19, 19.2, 17.6, 28.4, 33.8])

    def misfit(p):
        return np.sum((p[0] * np.exp(-t / p[1]) - seen) ** 2)

    idle = LinearConstraint([1, 0], ub=1e5)
    result = run(False, misfit, [13.5, 50], None, prox=MCP(1e-12), constraints=idle)
    # A constant fits with 395, which is the plateau; a growth with 125.
    assert result.fun < 126 or not result.success


def test_splitting_bears_the_rounding_of_an_offset():
    image = np.random.default_rng(0).normal(0, 0.1, (128, 128)).clip(0)
    raw = image + 1e4
    fun, jac = (lambda x: np.sum((x + 1e4 - raw) ** 2) / 2), (lambda x: x + 1e4 - raw)
    result = run(True, fun, image, jac, prox=TotalVariation(0.1), options={"maxiter": 100})
    # It calls f only to examine a point, where rounds would at each step.
    assert result.nfev < result.nit / 2


def test_an_unbounded_run_from_a_feasible_start_returns_its_last_iterate():
    seen, slope, row = [], -np.ones(2), LinearConstraint([1, -1], 0, 0)
    result = run(True, slope.dot, [1, 1], lambda x: slope, constraints=row, callback=seen.append)
    assert result.status == 4 and np.array_equal(result.x, seen[-1])


def test_a_row_whose_terms_vanish_need_not_hold_to_its_rounding():
    c, row = np.array([1e3, 1]), {"type": "eq", "fun": lambda x: x[0] * (np.exp(x[1]) - 1)}
    row["jac"] = lambda x: [np.exp(x[1]) - 1, x[0] * np.exp(x[1])]
    fun, jac = (lambda x: np.sum((x - c) ** 2)), (lambda x: 2 * (x - c))
    options = {"maxcor": 0, "maxiter": 3000}
    result = run(True, fun, [0.02, 0.007], jac, constraints=row, options=options)
    assert result.success and result.fun == pytest.approx(1)
