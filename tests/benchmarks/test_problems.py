"""The problems' derivatives, constants and reference solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from benchmarks.harness import cache
from benchmarks.paper import FIGURES, paper_problems
from benchmarks.peers import reference
from benchmarks.peers.reference import minimizer, minimum
from benchmarks.problems.objectives import MaxCut
from benchmarks.problems.race import (
    RACED,
    classifications,
    missing_data,
    race_problems,
    regressions,
    synthetic_problems,
)

FITS = ["a1a/ridge", "a1a/l1", "abalone/lasso", "abalone/ball", "abalone/nnls"]
every_problem = pytest.mark.parametrize("name", [*synthetic_problems(n=4), *FITS])


def differences(function, x, width=1e-6):
    rows = [function(x + move) - function(x - move) for move in width * np.eye(x.size)]
    return np.array(rows) / (2 * width)


def assert_derivatives(smooth, x):
    assert_allclose(differences(smooth.fun, x), smooth.jac(x), rtol=1e-6, atol=1e-7)
    assert_allclose(differences(smooth.jac, x), smooth.hess(x), rtol=1e-6, atol=1e-7)


@every_problem
def test_gradient_and_hessian_match_differences(problems, name):
    problem = problems[name]
    assert_derivatives(problem.smooth, np.cos(np.arange(problem.x0.size)))


def test_maxcut_derivatives_where_several_eigenvalues_count(problems):
    smoother = MaxCut(problems["maxcut-0.1"].smooth.cost, eta=0.1, smoothing=0.3)
    assert_derivatives(smoother, np.zeros(6))


@every_problem
def test_lipschitz_constant_bounds_the_curvature(problems, name):
    problem = problems[name]
    bound, solution = problem.smooth.lipschitz(problem.x0), minimizer(problem)
    for x in np.linspace(problem.x0, solution, 5):
        assert np.linalg.norm(problem.smooth.hess(x), 2) <= bound * (1 + 1e-12)


@every_problem
def test_reference_solution_is_feasible_and_stationary(problems, name):
    problem = problems[name]
    step = 1 / problem.smooth.lipschitz(problem.x0)

    def residual(x):
        return np.linalg.norm(x - problem.proximal(x - step * problem.jac(x), step))

    solution = minimizer(problem)
    assert minimum(problem) == problem.total(solution) < problem.total(problem.x0) < np.inf
    assert residual(solution) <= 1e-4 * residual(problem.x0)


def test_reference_solutions_survive_a_column_of_ten_million():
    cvxpy = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(0)
    unit, scales = rng.random((60, 4)), np.array([1e7, 1e3, 1, 1])
    targets = unit @ [1, -2, 3, -1] + 0.3 * rng.standard_normal(60)
    signs = np.where(targets > np.median(targets), 1.0, -1.0)
    # CVXPY gets the same problems in well-scaled variables.
    z = cvxpy.Variable(4)
    x, squares = cvxpy.multiply(1 / scales, z), cvxpy.sum_squares(unit @ z - targets)
    loss = cvxpy.sum(cvxpy.logistic(-cvxpy.multiply(signs, unit @ z))) / 60
    ridge, l1 = classifications("raw", unit * scales, signs)
    lasso, ball, nnls = regressions("raw", unit * scales, targets)
    for problem, objective, constraints in [
        (ridge, loss + cvxpy.sum_squares(x) / 120, []),
        (l1, loss + cvxpy.norm1(x) / 60, []),
        (lasso, squares + cvxpy.norm1(cvxpy.multiply(lasso.prox.weight / scales, z)), []),
        (ball, squares, [cvxpy.norm1(x) <= 1]),
        (nnls, squares, [z >= 0]),
    ]:
        expected = cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve(solver="CLARABEL")
        assert minimum(problem) == pytest.approx(expected, rel=1e-7)


def test_only_the_added_cubic_is_not_convex(problems):
    assert np.linalg.eigvalsh(problems["cubic-5"].smooth.hessian)[0] > 0
    problem = problems["cubic-indefinite"]
    lowest = np.linalg.eigvalsh(problem.smooth.hessian)[0]
    # A stationary point that passes this test is the global minimizer.
    assert 0 < -lowest <= problem.smooth.weight / 2 * np.linalg.norm(minimizer(problem))


def test_minimum_is_cached_for_each_problem(monkeypatch):
    first, second = (synthetic_problems(seed, n=6)["lasso"] for seed in (0, 1))
    values = minimum(first), minimum(second)
    assert values[0] != values[1]
    assert len(list(cache.FOLDER.iterdir())) == 2
    monkeypatch.setattr(reference, "minimizer", None)
    assert (minimum(first), minimum(second)) == values


def test_race_takes_the_files_that_are_there(data):
    assert [problem.name for problem in race_problems(None)] == list(RACED)
    assert [problem.name for problem in race_problems(data)] == [*RACED, *FITS]
    assert len(missing_data(None)) == len(missing_data(data)) + 2 == 9


def test_fits_keep_their_data(problems):
    logistic, nnls = problems["a1a/l1"], problems["abalone/nnls"]
    assert (logistic.kind, nnls.kind) == ("l1", "nnls")
    assert sparse.issparse(logistic.matrix)
    assert isinstance(nnls.matrix, np.ndarray)
    assert set(logistic.targets) == {-1, 1}
    assert not nnls.x0.any()


def test_paper_starts_at_random_feasible_points(data):
    found = paper_problems(data)
    assert len(found) == 13 + 4
    assert {problem.name for problem in found} <= {n for names in FIGURES.values() for n in names}
    assert all(problem.x0.any() and np.isfinite(problem.total(problem.x0)) for problem in found)
