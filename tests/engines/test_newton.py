"""Runs with ``hess`` or ``hessp``."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import zols
from tests.engines.test_default_method import Valley, gaps_and_bound
from tests.helpers import Planted, Spy, assert_solved, every_kind
from tests.optimality.planted import Disguised
from tests.prox.catalogue import CATALOGUE

with_pairs = pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs"])
FORMS = {
    "dense": lambda H: {"hess": H},
    "sparse": lambda H: {"hess": lambda x: sparse.csr_array(H(x))},
    "operator": lambda H: {"hess": lambda x: aslinearoperator(H(x))},
    "product": lambda H: {"hessp": lambda x, p: H(x) @ p},
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@with_pairs
@every_form
@every_kind
@pytest.mark.each_value
def test_a_quadratic_takes_a_few_gradients(method, form, kind):
    p = Planted(n=30, condition=300, **kind)
    result = p.solve(method, **form(hess := Spy(lambda x: p.A.T @ p.A)))
    assert_solved(result, p.solution, 1e-7)
    np.testing.assert_array_equal(result.x == 0, p.solution == 0)
    assert result.nit <= 10 and result.njev < p.solve(method).njev
    assert result.nhev == len(hess.points) > 0


@with_pairs
@pytest.mark.parametrize("hess", [optimize.BFGS(), optimize.SR1(), "2-point", "3-point"])
@pytest.mark.parametrize("bounds", [None, [(-2, 1.5)]])
@pytest.mark.each_value
def test_estimated_hessians(method, hess, bounds):
    result = zols.minimize(rosen, np.zeros(4), rosen_der, method=method, hess=hess, bounds=bounds)
    assert_solved(result, np.ones(4))
    assert result.nhev == 0


@every_form
@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize("x0", [[0.0, 3.0], [-1.2, 1.0], [2.0, -2.0, 2.0]])
@pytest.mark.each_value
def test_an_indefinite_hessian(form, jac, x0):
    result = zols.minimize(rosen, x0, jac, **form(rosen_hess))
    assert_solved(result, np.ones(len(x0)))
    assert result.nit < 50


WRONG = {
    "negated": lambda H: -H,
    "zero": np.zeros_like,
    "too large": lambda H: 1e6 * H,
    "too small": lambda H: 1e-6 * H,
    "diagonal": lambda H: np.diag(H.diagonal()),
    "reversed": lambda H: H[::-1, ::-1],
    "triangle": np.triu,
    "NaN": lambda H: np.nan * H,
}


@every_form
@pytest.mark.parametrize("wrong", WRONG.values(), ids=WRONG)
@pytest.mark.parametrize("weight", [0.0, 0.3])
@pytest.mark.sweep_where(wrong=np.triu, weight=0.3, form=FORMS["operator"])
@pytest.mark.sweep_where(wrong=np.triu, weight=0.3, form=FORMS["product"])
@pytest.mark.each_value
def test_a_wrong_hessian_costs_only_time(form, wrong, weight):
    p = Planted(n=8, condition=100, weight=weight)
    result = p.solve("zo-agd", **form(lambda x: wrong(p.A.T @ p.A)))
    assert_solved(result, p.solution)
    assert result.nit <= 2 * p.solve("zo-agd").nit + 5


@pytest.mark.parametrize("factor", [1.0, 1e8, -1.0])
def test_the_bound_holds_with_any_hessian(factor):
    p = Valley()
    gaps, bound, _ = gaps_and_bound(p, 100, hess=lambda x: factor * np.diag(p.curvatures[::-1]))
    assert (gaps <= bound).all()


@pytest.mark.parametrize(("name", "h", "shape"), CATALOGUE, ids=[row[0] for row in CATALOGUE])
def test_any_operator(name, h, shape):
    p = Disguised(h, shape, 0)
    hessian = p.k * p.Q / p.scale.ravel() / p.scale.reshape(-1, 1)
    result = zols.minimize(p.fun, p.x0, p.jac, p.prox, hess=lambda x: hessian)
    assert result.success and (p.gap(result.x) < 1e-6 or not h._convex)


def test_a_large_sparse_hessian():
    n = 20_000
    K = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr() * n
    solution = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    load = K @ solution + np.exp(solution) / n
    result = zols.minimize(
        lambda x: x @ (K @ x) / 2 + np.exp(x).sum() / n - load @ x,
        np.zeros(n),
        lambda x: K @ x + np.exp(x) / n - load,
        hess=lambda x: K + sparse.diags_array(np.exp(x) / n),
    )
    assert_solved(result, solution)
    assert result.nit < 12


@pytest.mark.parametrize("name", ["hess", "hessp"])
@pytest.mark.parametrize("error", [NotImplementedError, ValueError])
def test_a_hessian_that_refuses_from_the_start_is_left_out(name, error):
    def hess(*_):
        raise error("not for this model")

    with pytest.warns(optimize.OptimizeWarning, match=f"{name} is not used.*not for this model"):
        assert_solved(zols.minimize(rosen, [0, 0], rosen_der, **{name: hess}), [1, 1])


def test_other_errors_of_a_hessian_reach_the_caller():
    with pytest.raises(KeyError):
        zols.minimize(rosen, [0, 0], rosen_der, hess=lambda x: {}["H"])
    with pytest.raises(ValueError, match="hess must return a real matrix"):
        zols.minimize(rosen, [0, 0], rosen_der, hess=lambda x: np.eye(3))


@pytest.mark.parametrize("options", [{"method": "zo-gd"}, {"maxcor": 0}])
def test_a_first_order_method_says_that_it_takes_no_hessian(options):
    p = Planted()
    with pytest.warns(optimize.OptimizeWarning, match="hessp is not used"):
        assert_solved(zols.minimize(p.fun, p.x0, p.jac, hessp=pytest.fail, **options), p.solution)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("rows", [0, 1])
@pytest.mark.each_value
@pytest.mark.sweep_where(rows=1)
def test_a_sparse_hessian_with_an_empty_diagonal(seed, rows):
    """SuperLU crashes the interpreter on some structurally singular matrices."""
    n = 500
    first, second = np.random.default_rng(seed).integers(n, size=(2, n))
    B = sparse.csr_array((1.0 * (first != second), (first, second)), (n, n))
    B = B + B.T

    def jac(x):
        return x**3 + B @ x - 1

    result = zols.minimize(
        lambda x: np.sum(x**4) / 4 + x @ (B @ x) / 2 - x.sum(),
        np.zeros(n),
        jac,
        hess=lambda x: B + sparse.diags_array(3 * x * x),
        constraints=[optimize.LinearConstraint(np.ones(n), ub=10 * n)] * rows,
        maxiter=None if seed == 0 else 1,
    )
    assert result.fun < 0
    assert seed or (result.success and np.abs(jac(result.x)).max() < 1e-6)
