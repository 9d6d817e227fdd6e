"""The phases and the moves between them, and the two kinds of linear algebra."""

from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq

import zols
from benchmarks.problems.fit import complex_step
from benchmarks.problems.hard import equal_risks
from benchmarks.problems.planted import planted
from tests.helpers import bowl
from zols._base import sparsity
from zols._base.entries import Entries
from zols._interior.method import InteriorMethod
from zols._interior.state import Phase

SQP, BARRIER, RESTORATION = Phase.SQP, Phase.BARRIER, Phase.RESTORATION


@pytest.fixture
def phases(monkeypatch):
    """Gives the phases that have been passed since the last call, in order."""
    seen, assess = [], InteriorMethod.assess

    def noting(self, state, previous):
        seen.append(state.phase)
        return assess(self, state, previous)

    def passed():
        order = [phase for phase, _ in groupby(seen)]
        seen.clear()
        return order

    monkeypatch.setattr(InteriorMethod, "assess", noting)
    return passed


def capped(n, cap=0.5):
    """Each entry is drawn towards its centre, and the sum of each pair is capped."""
    centre = np.linspace(-1, 2, n // 2).repeat(2)
    rows = LinearConstraint(sparse.kron(sparse.eye(n // 2), np.ones((1, 2))), ub=2 * cap)
    call = {"fun": lambda x: np.cosh(x - centre).sum(), "jac": lambda x: np.sinh(x - centre)}
    return call | {"x0": np.zeros(n), "constraints": rows}, np.minimum(centre, cap)


@pytest.mark.parametrize(("n", "expected"), [(12, [SQP]), (200, [BARRIER, SQP])])
def test_only_a_large_run_begins_with_the_barrier(phases, n, expected):
    call, solution = capped(n)
    result = zols.minimize(**call)
    assert result.success and phases() == expected
    assert_allclose(result.x, solution, atol=1e-7)


def test_multipliers_and_quadratic_programs_need_no_barrier(phases):
    call, _ = capped(200)
    first = zols.minimize(**call)
    phases()
    call, solution = capped(200, 0.51)
    result = zols.minimize(**call, resume=first)
    assert result.success and phases() == [SQP]
    assert_allclose(result.x, solution, atol=1e-7)
    result = zols.minimize(
        **call | {"fun": lambda x: (x - 1) @ (x - 1), "jac": lambda x: 2 * x - 2}
    )
    assert result.success and phases() == [SQP]
    assert_allclose(result.x, 0.51)


def test_restoration_concludes_that_nothing_is_feasible(phases):
    rows = LinearConstraint([[1, 1], [1, 1]], [-np.inf, 3], [1, np.inf])
    result = zols.minimize(lambda x: x @ x, [5.0, 0.0], lambda x: 2 * x, constraints=rows)
    assert result.status == 5 and phases() == [SQP, RESTORATION]
    assert_allclose(result.x.sum(), 2)


def test_restoration_hands_a_feasible_point_back(phases):
    """The circle has no tangent at the start."""
    circle = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}
    fun, jac = bowl([3.0, 4.0])
    result = zols.minimize(fun, [0.0, 0.0], jac, constraints=circle)
    assert result.success and phases() == [SQP, RESTORATION, SQP]
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


@pytest.mark.parametrize("h", [None, [zols.prox.L1(0.1), zols.prox.L2Ball(2.0)]])
@pytest.mark.parametrize("exact", [True, False])
def test_a_small_run_builds_no_sparse_matrix(monkeypatch, exact, h):
    def refuse(*args, **keywords):
        raise AssertionError("a sparse matrix was built")

    for name in ("csr", "csc", "coo", "dia"):
        for kind in ("array", "matrix"):
            monkeypatch.setattr(getattr(sparse, f"{name}_{kind}"), "__init__", refuse)
    fun, jac = bowl(np.arange(12.0))
    rows = [LinearConstraint(np.ones(12), 1, 1), {"type": "ineq", "fun": lambda x: 3 - x @ x}]
    result = zols.minimize(fun, np.zeros(12), jac if exact else None, h, constraints=rows)
    assert result.success and result.constr_violation < 1e-9


def test_differenced_rows_cost_a_large_run_no_more_steps():
    """The Hessian of f is dense, so BFGS has to finish the run."""
    rng, n = np.random.default_rng(0), 400
    A = rng.standard_normal((600, n)) / 20
    b, pattern = A @ rng.standard_normal(n), sparse.kron(sparse.eye(n // 2), np.ones((1, 2)), "csr")

    def run(jac):
        discs = NonlinearConstraint(
            lambda x: x[::2] ** 2 + x[1::2] ** 2,
            -np.inf,
            0.5,
            jac,
            finite_diff_jac_sparsity=pattern,
        )
        fun, slope = lambda x: np.log(np.cosh(A @ x - b)).sum(), lambda x: A.T @ np.tanh(A @ x - b)
        return zols.minimize(fun, np.zeros(n), slope, constraints=discs)

    exact, differenced = run(lambda x: pattern.multiply(2 * x)), run("2-point")
    assert exact.success and differenced.success and differenced.njev < 2.5 * exact.njev
    assert_allclose(differenced.x, exact.x, atol=1e-5)


@pytest.mark.parametrize(("stated", "row"), [(True, False), (True, True), (False, True)])
def test_a_hessian_that_would_fill_in_is_not_factored(monkeypatch, stated, row):
    rng, n, largest = np.random.default_rng(0), 6000, [0]
    places = np.arange(n).repeat(4), rng.integers(n, size=4 * n)
    A = sparse.csr_array((rng.standard_normal(4 * n), places), (n, n))
    H, solution = sparse.csr_array(A.T @ A + sparse.eye(n)), rng.standard_normal(n) / 2
    # The multiplier of the row is 1.
    c, splu = H @ solution + solution**3 + row, sparsity.splu

    def noting(matrix, *args, **keywords):
        largest.append(matrix.nnz)
        return splu(matrix, *args, **keywords)

    monkeypatch.setattr(sparsity, "splu", noting)
    result = zols.minimize(
        lambda x: x @ (H @ x) / 2 - c @ x + np.sum(x**4) / 4,
        np.zeros(n),
        lambda x: H @ x - c + x**3,
        hess=(lambda x: H + sparse.diags_array(3 * x**2)) if stated else None,
        constraints=[LinearConstraint(np.ones(n), solution.sum(), solution.sum())] * row,
    )
    assert result.success and max(largest) < H.nnz / 2
    assert_allclose(result.x, solution, atol=1e-5)


@pytest.mark.parametrize("case", list(equal_risks()), ids=lambda case: case.name)
def test_a_minimum_of_the_violation_is_not_the_last_word(case):
    with np.errstate(all="ignore"):
        result = zols.minimize(**case.arguments)
    assert result.success and result.constr_violation < 1e-9


@pytest.mark.parametrize("radius", [1e5, 1e6, 1e8])
@pytest.mark.parametrize("jac", [np.ones_like, None])
def test_a_wide_ball_is_no_endless_tube(jac, radius):
    ball = NonlinearConstraint(lambda x: x @ x / radius**2, 0, 2)
    result = zols.minimize(np.sum, [1e-6, 2e-6], jac, constraints=ball)
    assert result.success
    assert_allclose(result.x, -radius, rtol=1e-6)


def test_a_straight_row_without_jac_is_differenced_a_few_times():
    centre = np.linspace(1, 2, 200)
    row = {"type": "eq", "fun": lambda x: x.sum() - 100}
    fun, jac = lambda x: np.sum(np.exp(x) - centre * x), lambda x: np.exp(x) - centre
    result = zols.minimize(fun, np.zeros(200), jac, constraints=row)
    y = brentq(lambda y: np.log(centre + y).sum() - 100, 0, 1)
    assert result.success and result.constr_nfev[0] < 20 * 200
    assert_allclose(result.x, np.log(centre + y), atol=1e-7)


def test_an_error_in_the_users_algebra_reaches_the_user():
    def fun(x):
        if x[0] > 0.2:
            raise np.linalg.LinAlgError("mine")
        return (x[0] - 1) ** 2 + x[1] ** 2

    with pytest.raises(np.linalg.LinAlgError, match="mine"):
        zols.minimize(fun, [0.0, 0.0], constraints=LinearConstraint([1, 1], ub=5))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_blocks_of_entries_make_one_matrix(form):
    A, B = np.array([[1.0, 0, 2], [0, 3, 0]]), np.array([[4.0, 5]])
    whole = Entries.placed([(Entries.of(form(A)), 0, 0), (Entries.of(form(B)), 2, 1)], 3, 3)
    expected = [[1, 0, 2], [0, 3, 0], [0, 4, 5]]
    assert_allclose(whole.toarray(), expected)
    assert_allclose(whole.tocsr().toarray(), expected)


@pytest.mark.parametrize("n", [12, 31, 320])
def test_a_start_at_which_f_has_no_slope(n):
    centre = np.linspace(1, 2, n)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: 2 * x)
    fun, jac = bowl(centre)
    result = zols.minimize(fun, centre, jac, constraints=ball)
    assert result.success
    assert_allclose(result.x, centre / np.linalg.norm(centre), atol=1e-8)
    result = zols.minimize(None, np.zeros(n), constraints=[ball, LinearConstraint(centre, 1, 1)])
    assert result.success and result.x @ result.x <= 1 and result.x @ centre == pytest.approx(1)


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_the_hessian_of_a_row_does_not_stand_for_that_of_f(unit):
    centre, weights = unit * np.linspace(1, 2, 5), np.geomspace(1, 100, 5)

    def fun(x):
        return 1e3 + weights @ np.cosh((x - centre) / unit)

    def run(**stated):
        ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 9 * unit**2, lambda x: 2 * x, **stated)
        return zols.minimize(fun, np.full(5, unit / 2), constraints=ball)

    plain, result = run(), run(hess=lambda x, v: 2 * v[0] * np.eye(5))
    assert result.success and result.nfev < 1.1 * plain.nfev
    assert_allclose(result.x, plain.x, rtol=1e-6)


def test_no_step_ends_where_a_violated_row_has_no_tangent():
    root = NonlinearConstraint(lambda x: (x[0] / 1e-10) ** 0.5, 1, np.inf)
    root.jac = lambda x: complex_step(root.fun, x)
    fun, jac = lambda x: x[0] + (x[1] - 2) ** 2 + 1, lambda x: np.r_[1, 2 * x[1] - 4]
    with np.errstate(all="ignore"):
        result = zols.minimize(fun, [1, 1], jac, bounds=[(0, None)] * 2, constraints=root)
    assert result.success
    assert_allclose(result.x, [1e-10, 2], rtol=1e-4)


def test_a_wrong_active_set_does_not_throw_x_along_a_level_face():
    problem = planted(80155)
    result = zols.minimize(**problem.arguments)
    assert problem.verdict(result.x, result.status) == "solved"


@pytest.mark.parametrize("seed", [60458, 60993, 70393, 70578, 95648, 120983, 120003])
def test_rows_that_contradict_are_found_out(seed):
    """Two have a Jacobian whose differences are noise. Four seem to hold far out. One is large."""
    assert zols.minimize(**planted(seed).arguments, maxiter=1000).status == 5


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(120680, id="the first differences of the rows are far too long"),
        pytest.param(120782, id="they are far too short"),
        pytest.param(124942, id="their errors make redundant equalities seem independent"),
        pytest.param(141267, id="the same, with more of them"),
        pytest.param(121415, id="a row is steep at the distance of the largest variable"),
        pytest.param(201586, id="the last prox would buy a fall of F by a violation"),
        pytest.param(122019, id="far out on an endless way, no shift makes the Hessian convex"),
    ],
)
def test_errors_of_differences_and_of_rounding_decide_nothing(seed):
    problem = planted(seed)
    with np.errstate(all="ignore"):
        result = zols.minimize(**problem.arguments, maxiter=1000)
    assert problem.verdict(result.x, result.status) == "solved"


@pytest.mark.parametrize("volume", [1e3, 1e6, 1e9])
def test_a_row_that_is_flat_at_the_start_is_met_far_from_it(volume):
    """The box of least surface is a cube."""
    fun, jac = lambda x: x.sum() ** 2 - x @ x, lambda x: 2 * (x.sum() - x)
    row = {"type": "eq", "fun": lambda x: x.prod() - volume}
    result = zols.minimize(fun, np.zeros(3), jac, bounds=[(0, None)] * 3, constraints=row)
    assert result.success
    assert_allclose(result.x, volume ** (1 / 3), rtol=1e-6)


def test_an_ellipsoid_of_many_variables_is_soon_seen_to_miss_a_half_space():
    rng = np.random.default_rng(0)
    unit, (centre, slope, normal) = 10 ** rng.uniform(-2, 2, 40), rng.standard_normal((3, 40))
    ball = NonlinearConstraint(lambda x: np.sum((x / unit - centre) ** 2), -np.inf, 1)
    ball.jac = lambda x: 2 * (x / unit - centre) / unit
    half = LinearConstraint(normal / unit, normal @ centre + 1.05 * np.linalg.norm(normal))
    fun, jac = lambda x: slope @ (x / unit), lambda x: slope / unit
    assert zols.minimize(fun, np.zeros(40), jac, constraints=[ball, half], maxiter=2000).status == 5
