"""Each of SciPy's forms of a Hessian gives the same matrix on the solver's vector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, SR1, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from zols._api.origin import move_origin
from zols._api.reading.call import read
from zols._base.budget import Budget
from zols._derivatives.curvature import Strategy
from zols._functions.hessian import HessianFunction
from zols.losses import LeastSquares

H = np.array([[4.0, 1, 0, 0], [1, 3, 0, 1], [0, 0, 2, 0], [0, 1, 0, 5]])


def evaluator(x0=(0, 0, 0, 0), **given):
    statement = read(np.sum, x0, None, None, "zo-agd", {}, **given).statement
    return HessianFunction(statement.smooth.hessian, statement.space, Budget())


@pytest.mark.parametrize("shape", [(4,), (2, 2)])
@pytest.mark.parametrize(
    "given",
    [
        {"hess": lambda x, s: s * H / 2},
        {"hess": lambda x, s: H.reshape(2 * x.shape).tolist()},
        {"hess": lambda x, s: sparse.coo_matrix(H)},
        {"hess": lambda x, s: LinearOperator((4, 4), H.dot), "hessp": pytest.fail},
        {"hess": H},
        {"hessp": lambda x, p, s: (s * H @ p.ravel() / 2).reshape(x.shape), "hess": "2-point"},
    ],
    ids=["dense", "axes", "sparse", "operator", "constant", "hessp"],
)
def test_stated_forms(given, shape):
    function = evaluator(np.zeros(shape), args=2.0, **given)
    assert_allclose(function.at(np.zeros(4)) @ np.eye(4), H)
    assert function.count == (1 if function.hessian.matrix else 4)


def test_a_product_takes_and_gives_a_dict():
    def hessp(x, p):
        return {"a": 2 * p["a"], "b": 3 * p["b"] + x["b"]}

    function = evaluator({"a": np.zeros(2), "b": 0.0}, hessp=hessp)
    assert_allclose(function.at(np.array([0, 0, 1.0])) @ np.ones(3), [2, 2, 4])


def test_a_strategy_learns_on_a_copy():
    strategy = SR1()
    source = Strategy(evaluator(hess=strategy).hessian.strategy, 4)
    for s in np.random.default_rng(0).standard_normal((6, 4)):
        source.update(s, H @ s)
    assert_allclose(source.at(None, None, None).matrix, H, atol=1e-8)
    assert strategy.B is None and not evaluator(hess=BFGS()).hessian.stated


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"hess": lambda x: np.ones(4)}, r"hess must return .*\(4, 4\)"),
        ({"hess": lambda x: None}, "hess must return numbers"),
        ({"hess": lambda x: 1j * H}, "real matrix"),
        ({"hessp": lambda x, p: H}, "hessp must have the size"),
    ],
)
def test_a_wrong_shape_is_named(given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        evaluator(**given).at(np.zeros(4)) @ np.ones(4)


def test_a_constraints_hessian_follows_a_moved_origin():
    A = np.random.default_rng(0).standard_normal((20, 3)) + 1e6
    c = NonlinearConstraint(lambda x: x @ H @ x / 2, 0, 1, H.dot, lambda x, v: v[0] * H)
    loss = LeastSquares(A, A[:, 0], intercept=True)
    given = read(loss, np.zeros(4), None, None, "zo-agd", {}, constraints=c).statement
    moved = move_origin(given).statement
    (c,) = moved.constraints
    matrix = HessianFunction(c.hessian, moved.space, Budget()).at(np.zeros(4), np.ones(1))
    assert_allclose(matrix, [c.jac(column) for column in np.eye(4)], rtol=1e-12)
