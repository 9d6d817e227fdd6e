"""The covariance of a smooth likelihood: right on raw data, cheap, and frank where it is none."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, OptimizeWarning, rosen
from scipy.sparse.linalg import aslinearoperator

import zols
from tests.api.conftest import lib  # noqa: F401
from tests.covariance.models import Logit, assert_same
from tests.helpers import C, Spy, bowl, quiet, with_and_without_jac

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
COLUMNS = {
    "standard": {},
    "units": {"units": (1e-9, 1, 1e9)},
    "years": {"units": (10, 1e4, 0.01), "origins": (2000, 3e5, 0)},
    "nanoseconds": {"units": (1e15, 1, 1), "origins": (1.7e18, 0, 50)},
    "one hour": {"units": (1e3, 1, 1), "origins": (1.7e9, 0, 0)},
}


@with_and_without_jac
@pytest.mark.parametrize("columns", COLUMNS.values(), ids=COLUMNS)
def test_raw_columns(columns, exact):
    m = Logit(**columns)
    found = zols.covariance(quiet(m.fun), m.x, m.jac if exact else None)
    assert_same(found, m.covariance, 1e-5 if exact else 1e-3)


@pytest.mark.parametrize("form", ["jac", "pair"])
def test_it_takes_about_two_gradients_for_each_variable(form):
    m = Logit(np.geomspace(1e-3, 1e3, 19), np.zeros(19), rows=2000)
    spy = Spy(m.jac if form == "jac" else lambda x: (m.fun(x), m.jac(x)))
    found = zols.covariance(m.fun, m.x, spy) if form == "jac" else zols.covariance(spy, m.x, True)
    assert_same(found, m.covariance)
    assert len(spy.points) <= (2 * 20 + 3 if form == "jac" else 2.5 * 20)


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs"])
def test_schemes(jac):
    m = Logit(**COLUMNS["years"])
    assert_same(zols.covariance(m.fun, m.x, jac), m.covariance, 1e-5 if jac == "cs" else 1e-3)


@pytest.mark.parametrize("form", ["dense", "sparse", "operator", "hessp", "strategy", "scheme"])
def test_forms_of_hess(form):
    m, jac = Logit(**COLUMNS["years"]), Spy(lambda x, a: a * m.jac(x))
    given = {
        "dense": {"hess": lambda x, a: a * m.hess(x)},
        "sparse": {"hess": lambda x, a: sparse.csr_matrix(a * m.hess(x))},
        "operator": {"hess": lambda x, a: aslinearoperator(a * m.hess(x))},
        "hessp": {"hessp": lambda x, p, a: a * m.hess(x) @ p},
        "strategy": {"hess": BFGS()},
        "scheme": {"hess": "2-point"},
    }[form]
    found = zols.covariance(lambda x, a: a * m.fun(x), m.x, jac, args=4.0, **given)
    assert_same(found, m.covariance / 4)
    assert len(jac.points) == 1 or form in ("strategy", "scheme")


@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-5), (np.float32, 2e-2)])
def test_autodiff_on_a_dict(lib, dtype, tolerance):  # noqa: F811
    m = Logit()
    A, y = lib.array(m.A[:, :-1], dtype), lib.array(m.y, dtype)

    def fun(p):
        z = A @ p["w"] + p["b"]
        return (lib.xp.logaddexp(0 * z, z) - y * z).sum()

    x = {"w": lib.array(m.x[:-1], dtype), "b": lib.array(m.x[-1], dtype)}
    assert_same(zols.covariance(fun, x, lib.name), m.covariance, tolerance)


@with_and_without_jac
@pytest.mark.parametrize("centre", [0.0, 1e-17, 1e-3, 1e9])
@pytest.mark.parametrize("spread", [0.1, 10.0, 1e6])
@pytest.mark.parametrize("constant", [0.0, 1e4])
@pytest.mark.each_pair
def test_neither_origins_nor_units_matter(exact, centre, spread, constant):
    def fun(x):
        return constant + 50 * np.log1p(((x[0] - centre) / spread) ** 2) + np.cosh(x[1]) - 1

    def jac(x):
        t = (x[0] - centre) / spread
        return [100 * t / (1 + t * t) / spread, np.sinh(x[1])]

    found = zols.covariance(quiet(fun), [centre, 0.0], jac if exact else None)
    assert_same(found, np.diag([spread**2 / 100, 1]), 1e-5 if exact else 1e-3)


@with_and_without_jac
@pytest.mark.parametrize("size", [1e-20, 1e-3, 1e12])
def test_any_multiple_of_fun(exact, size):
    m = Logit(**COLUMNS["years"])
    jac = (lambda x: size * m.jac(x)) if exact else None
    assert_same(size * zols.covariance(lambda x: size * m.fun(x), m.x, jac), m.covariance, 1e-4)


def test_a_shaped_x_is_flattened_and_left_as_it_was():
    x, curvature = np.ones((2, 3)), np.arange(1.0, 7).reshape(2, 3)
    assert_same(zols.covariance(bowl(1.0, curvature)[0], x), np.diag(1 / curvature.ravel()))
    assert (x == 1).all()


@pytest.mark.parametrize("form", ["values", "jac", "hess"])
@pytest.mark.parametrize("columns", ["standard", "years"])
@pytest.mark.parametrize("mix", [[0, 0, 0, 0], [0, 1, 0, 0], [0, 0.3, 0.7, 0], [0, 1, 0, 5]])
@pytest.mark.each_value
def test_a_redundant_column_is_named_and_the_rest_are_right(form, columns, mix):
    m = Logit(**COLUMNS[columns])
    mix = np.array(mix) / m.A.max(axis=0)
    m.A = np.column_stack([m.A, m.A @ mix])
    x, lost = np.append(m.x - 0.1 * mix, 0.1), np.append(mix != 0, True)
    names = ", ".join(rf"x\[{i}\]" for i in np.flatnonzero(lost))
    given = {"values": {}, "jac": {"jac": m.jac}, "hess": {"jac": m.jac, "hess": m.hess}}[form]
    with pytest.warns(OptimizeWarning, match=f"do not identify {names}:"):
        found = zols.covariance(quiet(m.fun), x, **given)
    assert np.isposinf(found.diagonal()[lost]).all() and np.isnan(found[0, lost]).all()
    kept = np.ix_(*[np.flatnonzero(~lost)] * 2)
    assert_same(found[kept], m.covariance[kept], 1e-3)


@with_and_without_jac
@pytest.mark.parametrize("miss", [0.0, 1e-12, 1e-7, -1e-7, 1e-4, -1e-4])
def test_a_product_of_two_parameters(exact, miss):
    """Off the floor of this curved valley, the Hessian is regular or indefinite."""

    def fun(p):
        return 50 + 100 * (p["a"] * p["b"] - 6) ** 2 + (p["c"][0, 0] - 1) ** 2

    def jac(p):
        pull = 200 * (p["a"] * p["b"] - 6)
        return {"a": pull * p["b"], "b": pull * p["a"], "c": 2 * (p["c"] - 1)}

    with pytest.warns(OptimizeWarning, match=r"identify x\['a'\], x\['b'\]:"):
        x = {"a": 2.0 + miss, "b": 3.0, "c": np.ones((1, 1))}
        found = zols.covariance(fun, x, jac if exact else None)
    assert_allclose(found.diagonal(), [np.inf, np.inf, 0.5], rtol=1e-4)


@pytest.mark.parametrize("form", ["values", "jac", "hess"])
def test_a_column_that_separates_the_classes(form):
    m = Logit()
    m.A = np.column_stack([m.A, (m.y == 1) & (np.arange(m.y.size) < 20)])
    x = zols.minimize(m.fun, np.zeros(5), m.jac, gtol=1e-6).x
    given = {"values": {}, "jac": {"jac": m.jac}, "hess": {"jac": m.jac, "hess": m.hess}}[form]
    with pytest.warns(OptimizeWarning, match=r"identify x\[4\]:"):
        found = zols.covariance(quiet(m.fun), x, **given)
    assert_same(found[:4, :4], np.linalg.inv(m.hess(x)[:4, :4]), 1e-3)


@with_and_without_jac
@pytest.mark.parametrize(
    ("fun", "jac", "x", "words"),
    [
        (*bowl(C), [0, 0], "still falls, over 2.2 standard"),
        (lambda x: x[0] * x[1], lambda x: x[::-1], [0, 0], r"down along x\[0\], x\[1\],"),
        (lambda x: x[0] ** 2 - x[1] ** 2, lambda x: x * [2, -2], [0, 0], r"down along x\[1\],"),
        (lambda x: -x @ x, lambda x: -2 * x, [0, 0], "curves down"),
        (lambda x: x[0] ** 2 + x[1], lambda x: [2 * x[0], 1], [0, 0], "still falls"),
    ],
    ids=["slope", "twisted", "saddle", "maximum", "plane"],
)
def test_a_point_that_is_no_minimum(exact, fun, jac, x, words):
    with pytest.warns(OptimizeWarning) as caught:
        found = zols.covariance(fun, x, jac if exact else None)
    assert re.search(f"not a minimum: .*{words}", str(caught[0].message))
    assert caught[0].filename == __file__ and ("down" in words) <= np.isnan(found[1, 1])


def test_a_wrong_jac_is_named():
    m = Logit()
    with pytest.warns(OptimizeWarning, match=r"jac does not match fun along x\[1\],"):
        zols.covariance(m.fun, m.x, lambda x: m.jac(x) * [1, 2, 1, 1])


@pytest.mark.parametrize("digits", [6, 9])
def test_rounded_values(digits):
    m = Logit()
    assert_same(zols.covariance(lambda x: np.round(m.fun(x), digits), m.x), m.covariance, 5e-3)


@with_and_without_jac
def test_a_kink_gives_no_small_error_in_silence(exact):
    fun, jac = lambda x: 3 + abs(x[0]) + x[1] ** 2, lambda x: [np.sign(x[0]), 2 * x[1]]
    with pytest.warns(OptimizeWarning, match=r"x\[0\]"):
        zols.covariance(fun, [0.0, 0.0], jac if exact else None)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fun": None}, "fun must be callable"),
        ({"x": [np.nan, 1]}, "^x contains NaN"),
        ({"x": [1j, 1]}, "x must be real"),
        ({"x": zols.minimize(rosen, [1, 1], maxiter=0)}, "result.x"),
        ({"jac": zols.prox.L1()}, "prox="),
        ({"bounds": [(0, 2), (2, 3)]}, r"x\[1\] must lie within the bounds"),
        ({"fun": lambda x: np.inf}, "fun must be finite"),
        ({"jac": lambda x: x * np.nan}, "gradient must be finite"),
        ({"hess": lambda x: np.full((2, 2), np.nan)}, "hess must be finite"),
        ({"constraints": {"type": "eq", "fun": lambda x: np.nan}}, r"constraints\[0\]"),
    ],
)
def test_refused(given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        zols.covariance(**{"fun": rosen, "x": [1.0, 1.0]} | given)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e6, 1e12])
def test_the_warning_for_a_sum_of_squares_ignores_the_units_of_its_data(unit):
    t = np.linspace(0, 3, 30)
    y = unit * (2 * np.exp(-t) + 0.05 * np.random.default_rng(0).standard_normal(30))

    def fun(p):
        return np.sum((p[0] * np.exp(-p[1] * t) - y) ** 2)

    x = zols.minimize(fun, [unit, 1.0]).x
    assert_allclose(zols.covariance(fun, x * (1 + 1e-6)), zols.covariance(fun, x), rtol=1e-3)
    with pytest.warns(OptimizeWarning, match="not a minimum"):
        zols.covariance(fun, 1.1 * x)


def test_too_many_variables_are_refused_before_any_call():
    def never(*args):
        raise AssertionError

    x = np.ones(100_000)
    for function in zols.covariance, zols.intervals:
        with pytest.raises(ValueError, match=r"x has 100,000 entries.*20,000"):
            function(never, x, never)
    with pytest.raises(ValueError, match="p0 has 100,000 entries"):
        zols.curve_fit(never, [1.0], [1.0], x)


def test_a_large_likelihood_hides_no_distance_from_its_minimum():
    counts = np.array([4e8, 9e8])
    with pytest.warns(OptimizeWarning, match="over 9.9 standard errors"):
        zols.covariance(lambda m: np.sum(m - counts * np.log(m)), counts + 7 * counts**0.5)
