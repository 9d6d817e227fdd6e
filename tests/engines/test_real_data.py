"""Agreement with unrelated solvers on the data that scikit-learn ships."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear, nnls
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import Lasso, LogisticRegression

import zols
from tests.helpers import every_method


def least_squares(A, b):
    def both(x):
        r = A @ x - b
        return r @ r / (2 * len(b)), r @ A / len(b)

    return both


@pytest.fixture(scope="module")
def diabetes():
    A, b = load_diabetes(return_X_y=True)
    return A, b - b.mean()


def assert_agrees(result, expected):
    assert result.success
    assert_allclose(result.x, expected, rtol=0, atol=1e-6 * np.abs(expected).max())
    assert_array_equal(result.x == 0, expected == 0)


@every_method
@pytest.mark.parametrize("weight", [0.1, 1.0])
def test_lasso(method, diabetes, weight):
    expected = Lasso(weight, fit_intercept=False, tol=1e-14).fit(*diabetes).coef_
    h = zols.prox.L1(weight)
    assert_agrees(zols.minimize(least_squares(*diabetes), np.zeros(10), True, h, method), expected)


@every_method
def test_nnls(method, diabetes):
    h = zols.prox.NonNegative()
    result = zols.minimize(least_squares(*diabetes), np.zeros(10), True, h, method)
    assert_agrees(result, nnls(*diabetes)[0])


@every_method
def test_bounded_least_squares(method, diabetes):
    fun, bounds = least_squares(*diabetes), (-100, 300)
    result = zols.minimize(fun, np.zeros(10), True, method=method, bounds=[bounds])
    assert_agrees(result, lsq_linear(*diabetes, bounds, method="bvls").x)


@pytest.mark.parametrize(
    ("method", "raw"),
    [("zo-agd", False), ("zo-gd", False), ("zo-lbfgs", False), ("zo-lbfgs", True)],
)
@pytest.mark.filterwarnings("ignore:'C' was deprecated")
def test_logistic_regression(method, raw):
    A, labels = load_breast_cancer(return_X_y=True)
    A = A if raw else (A - A.mean(0)) / A.std(0)
    model = LogisticRegression(C=0.05, fit_intercept=False, solver="newton-cholesky", tol=1e-13)
    signed = A * (2 * labels - 1)[:, None]

    def both(x):
        margins = signed @ x
        return np.logaddexp(0, -margins).sum() + 10 * x @ x, 20 * x - expit(-margins) @ signed

    result = zols.minimize(both, np.zeros(30), True, method=method)
    assert result.success
    assert_allclose(result.x, model.fit(A, labels).coef_[0], atol=1e-5)
