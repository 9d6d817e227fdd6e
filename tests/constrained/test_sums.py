"""How a sum is written decides neither its answer nor its verdict."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

import zols
from benchmarks.problems.sums import CASES, HELD_OUT
from tests.helpers import Spy, bowl
from zols.prox import L1, Box, Composed, Nuclear, PSDCone, Shift, Symmetric, TotalVariation
from zols.prox._custom import as_operator

cp = pytest.importorskip("cvxpy")
SMALL = {make: sizes[1] for make, sizes in (CASES | HELD_OUT).items()}


def restated(form, factor, unit):
    """Give the same problem with F, and the rows of a linear constraint, in other units."""
    fun, jac, terms = form["fun"], form.get("jac"), form.get("prox", [])
    terms = [as_operator(h)._reweighted(factor) for h in np.ravel(np.array(terms, object))]
    scaled = fun and {"fun": lambda x: factor * fun(x), "jac": lambda x: factor * jac(x)}
    if isinstance(limit := form.get("constraints"), LinearConstraint):
        form = form | {
            "constraints": LinearConstraint(unit * limit.A, unit * limit.lb, unit * limit.ub)
        }
    return form | (scaled or {}) | {"prox": terms or None}


@pytest.mark.parametrize("make", SMALL, ids=lambda make: make.__name__)
def test_every_form_in_any_units_gives_one_answer(make):
    rng = np.random.default_rng(1)
    case = make(rng, SMALL[make])
    minimum = case.model().solve("CLARABEL")
    for name, form in case.forms.items():
        factor, unit = 10.0 ** rng.uniform(-6, 6, 2)
        result = zols.minimize(**restated(form, factor, unit))
        assert result.success, (name, factor, unit, result.message)
        assert result.fun / factor == pytest.approx(minimum, rel=2e-6), (name, factor, unit)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_term_may_be_rescaled_inside_its_map(unit):
    rng = np.random.default_rng(0)
    M, X, n = rng.standard_normal((4, 4)), cp.Variable((4, 4)), 16
    outliers = Composed(Shift(L1(0.5 / unit), unit * M.ravel()), unit * np.eye(n))
    result = zols.minimize(None, np.zeros((4, 4)), prox=[outliers, Nuclear()])
    minimum = cp.Problem(cp.Minimize(cp.normNuc(X) + cp.sum(cp.abs(X - M)) / 2)).solve("CLARABEL")
    assert result.success and result.fun == pytest.approx(minimum, rel=1e-6)


def test_the_order_decides_what_is_exact_and_not_the_cost():
    case = next(iter(CASES))(np.random.default_rng(0), 20)
    low_rank, few_outliers = (zols.minimize(**form) for form in case.forms.values())
    M = case.forms["rank + outliers"]["prox"][1].center
    assert low_rank.success and np.linalg.matrix_rank(low_rank.x) < 10
    assert few_outliers.success and np.count_nonzero(few_outliers.x - M) < 100
    assert (
        max(low_rank.nprox, few_outliers.nprox) < 2 * min(low_rank.nprox, few_outliers.nprox) < 400
    )


@pytest.mark.parametrize("form", ["linear", "dict"])
@pytest.mark.parametrize("options", [{}, {"maxcor": 0}])
def test_a_start_that_is_nearly_zero(form, options):
    C, Y = np.array([[10.0, 20], [30, 50]]), np.array([[3.0, 1], [2, 5]])
    total = {"type": "eq", "fun": lambda X: X.sum() - 111, "jac": lambda X: np.ones(4)}
    limit = total if form == "dict" else LinearConstraint(np.ones(4), 111, 111)
    fun, jac = bowl(C + Y)
    result = zols.minimize(fun, 0 * C, jac, Shift(Nuclear(), C), constraints=limit, **options)
    assert result.success and result.fun == pytest.approx(15.130065, abs=1e-6)


@pytest.mark.parametrize("form", ["linear", "bounds", "dict"])
@pytest.mark.parametrize("power", [0, -2], ids=["plain", "weighted"])
@pytest.mark.parametrize("start", [0, 1])
def test_the_nearest_correlation_in_the_units_of_a_covariance(form, power, start):
    R, d = np.array([[1, 0.9, 0.7], [0.9, 1, -0.9], [0.7, -0.9, 1]]), np.array([1, 30, 1000.0])
    units, diagonal, U = np.outer(d, d), np.eye(3, dtype=bool), cp.Variable((3, 3), PSD=True)
    S, weights = R * units, units**power / (units ** (power + 2))[0, 2]
    misfit = cp.sum_squares(cp.multiply(np.sqrt(weights) * units, U - R)) / 2
    cp.Problem(cp.Minimize(misfit), [cp.diag(U) == 1]).solve("CLARABEL")
    sides = (np.where(diagonal, S, side).ravel() for side in (-np.inf, np.inf))
    given = {
        "linear": {"constraints": LinearConstraint(np.eye(9)[diagonal.ravel()], d * d, d * d)},
        "bounds": {"bounds": np.column_stack(list(sides))},
        "dict": {"constraints": {"type": "eq", "fun": lambda X: X.diagonal() - d * d}},
    }
    fun, jac = bowl(S, weights)
    result = zols.minimize(fun, start * S, jac, PSDCone(), **given[form])
    assert result.success and result.fun == pytest.approx(misfit.value, rel=1e-6)


@pytest.mark.parametrize("bounds", [None, [(-0.1, None)]])
def test_the_graphical_lasso(bounds):
    rng = np.random.default_rng(0)
    S = np.cov(
        rng.standard_normal((24, 8)) @ (np.eye(8) + 0.4 * rng.standard_normal((8, 8))), rowvar=False
    )
    weights, X = 0.1 * (1 - np.eye(8)), cp.Variable((8, 8), symmetric=True)

    def fun(X):
        values = np.linalg.eigvalsh(X)
        return np.sum(S * X) - np.log(values).sum() if values[0] > 0 else np.inf

    h = Symmetric(L1(weights))
    result = zols.minimize(fun, np.eye(8), lambda X: S - np.linalg.inv(X), h, bounds=bounds)
    total = cp.trace(S @ X) - cp.log_det(X) + cp.sum(cp.multiply(weights, cp.abs(X)))
    minimum = cp.Problem(cp.Minimize(total), [X >= -0.1] if bounds else []).solve("CLARABEL")
    assert result.success and result.fun == pytest.approx(minimum, abs=1e-6)
    assert np.array_equal(result.x, result.x.T) and not result.x.all()


def test_symmetric_refuses_an_operator_that_is_not():
    with pytest.raises(ValueError, match="transpose"):
        Symmetric(L1([[1.0, 2], [0, 1]])).prox(np.eye(2))
    with pytest.raises(ValueError, match="no sum"):
        Symmetric([L1(), Nuclear()])


def test_an_f_that_only_starts_as_a_parabola():
    seen = np.random.default_rng(0).uniform(1, 9, (4, 4))
    fun = lambda X: np.sum((X - seen) ** 2 + np.fmax(X - 3, 0) ** 3) / 2  # noqa: E731
    jac, X = lambda X: X - seen + 1.5 * np.fmax(X - 3, 0) ** 2, cp.Variable((4, 4))
    result = zols.minimize(fun, 0 * seen, jac, [Nuclear(), L1(0.1)])
    smooth = cp.sum_squares(X - seen) + cp.sum(cp.power(cp.pos(X - 3), 3))
    minimum = cp.Problem(cp.Minimize(smooth / 2 + cp.normNuc(X) + cp.sum(cp.abs(X)) / 10)).solve(
        "CLARABEL"
    )
    assert result.success and result.fun == pytest.approx(minimum, rel=1e-6)


def test_sets_that_do_not_meet():
    result = zols.minimize(None, np.eye(2), prox=[PSDCone(), Box(-2, -1)])
    assert result.status == 5


def test_watching_a_split_run_changes_nothing_and_shows_its_values():
    seen = np.random.default_rng(0).standard_normal((5, 5))
    (fun, jac), h, points = bowl(seen), [Nuclear(0.5), TotalVariation(0.2)], Spy(lambda x: None)
    plain = zols.minimize(fun, 0 * seen, jac, h, maxiter=30)
    watched = zols.minimize(fun, 0 * seen, jac, h, maxiter=30, history=True, callback=points)
    assert (plain.fun, plain.nfev, plain.status) == (watched.fun, watched.nfev, 1)
    assert_allclose(watched.history["fun"], [fun(x) + h[0](x) + h[1](x) for x in points.points])
    assert plain.fun <= watched.history["fun"][-1] * (1 + 1e-12)


def test_a_large_image_meets_the_dual_bound():
    seen, weight = np.random.default_rng(0).standard_normal((120, 110)), 0.1
    fun, jac = bowl(seen)
    result = zols.minimize(fun, seen, jac, TotalVariation(weight))
    down, across = result.warm_start["multipliers"].reshape(2, *seen.shape)
    pull = np.diff(down[:-1], axis=0, prepend=0, append=0) + np.diff(
        across[:, :-1], prepend=0, append=0
    )
    assert result.success and np.hypot(down, across).max() <= weight * (1 + 1e-12)
    assert result.fun == pytest.approx(-np.sum(pull * (seen + pull / 2)), rel=1e-6)
