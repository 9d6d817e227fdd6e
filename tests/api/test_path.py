"""Regularization paths, against scikit-learn and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import lasso_path

import zols
from tests.helpers import METHODS, soft
from zols import losses, prox

A, B = load_diabetes(return_X_y=True)
CENTRED = losses.LeastSquares(A, B - B.mean())
C = np.array([4.0, -3.0, 0.5, 0.0])


def distance(x, c=C):
    return np.sum(np.abs(x - c) ** 2) / 2


def pull(x, c=C):
    return x - c


def shrunk(c, weights):
    return np.array([soft(c, weight) for weight in weights])


@pytest.mark.parametrize("method", ["zo-lbfgs", "zo-agd"])
def test_grid_and_solutions_match_scikit_learn(method):
    result = zols.path(CENTRED, np.zeros(10), method=method, n_weights=100)
    alphas, coefficients, _ = lasso_path(A, B - B.mean(), tol=1e-14, max_iter=100_000)
    assert result.success
    assert_allclose(result.weights, alphas, rtol=1e-9)
    assert_allclose(result.x, coefficients.T, atol=1e-3)
    assert np.array_equal(result.x[1:] == 0, coefficients.T[1:] == 0)
    assert not result.x[0].any()


def wide_lasso():
    rng = np.random.default_rng(1)
    features = rng.standard_normal((60, 150))
    return losses.LeastSquares(features, features[:, :5].sum(axis=1) + rng.normal(0, 0.3, 60))


@pytest.mark.parametrize(
    ("loss", "method"), [(CENTRED, "zo-lbfgs"), (CENTRED, "zo-agd"), (wide_lasso(), "zo-lbfgs")]
)
def test_needs_at_most_half_the_calls_of_cold_starts(loss, method):
    x0 = np.zeros(loss.x_shape)
    result = zols.path(loss, x0, method=method)
    cold = [zols.minimize(loss, x0, None, prox.L1(w), method) for w in result.weights]
    assert result.nfev + result.njev <= sum(run.nfev + run.njev for run in cold) / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [pull, None])
@pytest.mark.each_value
def test_any_objective_from_any_start(method, jac):
    result = zols.path(distance, np.full(4, 7.0), jac, method=method, n_weights=6, ratio=0.05)
    assert result.success
    assert_allclose(result.weights, np.geomspace(4, 0.2, 6), rtol=1e-6)
    assert_allclose(result.x, shrunk(C, result.weights), atol=1e-6)
    assert not result.x[0].any()
    penalties = result.weights * np.abs(result.x).sum(axis=1)
    assert_allclose(result.fun, [distance(x) for x in result.x] + penalties)


def test_counts_are_exact():
    calls = []
    result = zols.path(
        lambda x: calls.append("f") or distance(x),
        np.zeros(4),
        lambda x: calls.append("g") or pull(x),
    )
    assert (result.nfev, result.njev) == (calls.count("f"), calls.count("g"))


def test_an_intercept_is_fitted_before_the_grid_is_chosen():
    features, labels = load_breast_cancer(return_X_y=True)
    features = features / features.std(axis=0)
    loss = losses.Logistic(features, labels, intercept=True)
    result = zols.path(loss, np.zeros(31), n_weights=3, ratio=0.9)
    share = labels.mean()
    top = np.abs(features.T @ (labels - share)).max() / labels.size
    assert_allclose(result.weights[0], top, rtol=1e-6)
    assert_allclose(result.x[0, -1], np.log(share / (1 - share)), rtol=1e-6)
    assert not result.x[0, :-1].any()
    assert result.x[1, :-1].any()


@pytest.mark.parametrize(
    ("h", "top"),
    [
        (prox.L1([2.0, 0.0, 0.1, 1.0]), 5.0),
        (prox.ElasticNet(0.5, 3.0), 8.0),
        (prox.GroupL1(1.0, [[0, 1], [2, 3]]), 5.0),
        (prox.Nuclear(1.0, shape=(2, 2)), np.linalg.norm(C.reshape(2, 2), 2)),
        (prox.TV1D(1.0), np.abs(np.cumsum(C - C.mean())).max()),
        (prox.Shift(prox.L1(1.0), 1.0), 4.0),
        (prox.L1, 4.0),
        (lambda weight: prox.L1(2 * weight), 2.0),
        (lambda v, step: v - np.clip(v, -step, step), 4.0),
    ],
)
def test_top_weight_of_other_operators(h, top):
    result = zols.path(distance, np.zeros(4), pull, h, n_weights=3, ratio=0.5)
    assert result.success
    assert_allclose(result.weights[0], top, rtol=1e-6)


def test_given_weights_bounds_and_args():
    weights, c = [1.0, 0.0, 2.0, 2.0], np.array([3.0, -3.0])
    bounds = zip([0, 0], [2.5, 2.5], strict=True)
    result = zols.path(distance, [0, 0], pull, weights=weights, args=(c,), bounds=bounds)
    assert_allclose(result.x, np.clip(shrunk(c, weights), 0, 2.5), atol=1e-8)


def test_shape_and_type_are_kept():
    c = np.array([[3 + 4j, 0.5], [0, -2j]])
    result = zols.path(distance, np.zeros((2, 2), complex), pull, args=(c,), n_weights=4, ratio=0.2)
    assert_allclose(result.weights[[0, -1]], [5, 1])
    assert_allclose(result.x[-1], [[2.4 + 3.2j, 0], [0, -1j]], atol=1e-7)


def test_a_failure_is_reported_and_the_path_goes_on():
    result = zols.path(lambda x: -x.sum(), [0.0], lambda x: -np.ones(1), weights=[2, 0.5, 3])
    assert [run.status for run in result.results] == [0, 4, 0]
    assert (result.success, result.status) == (False, 4)
    assert "first at 0.5" in result.message


def test_progress_is_shown_only_on_request(capsys):
    zols.path(distance, np.zeros(4), pull, n_weights=5)
    assert capsys.readouterr().out == ""
    zols.path(distance, np.zeros(4), pull, n_weights=5, disp=True)
    shown = capsys.readouterr().out
    assert "nonzero" in shown
    assert shown.count("Converged") == 1


@pytest.mark.parametrize(
    ("given", "word"),
    [
        ({"weights": [1, -1]}, "weights"),
        ({"weights": []}, "weights"),
        ({"n_weights": 0}, "n_weights"),
        ({"ratio": 2}, "ratio"),
        ({"method": "newton"}, "method"),
        ({"prox": prox.Simplex()}, "is a set"),
        ({"prox": prox.L1Ball}, "give the weights"),
        ({"prox": prox.ElasticNet(0, 1)}, "give the weights"),
    ],
)
def test_bad_input_is_refused_before_any_work(given, word):
    with pytest.raises(ValueError, match=word):
        zols.path(lambda x: pytest.fail("evaluated"), np.zeros(4), pull, **given)
