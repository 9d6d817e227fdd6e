"""The information and the dispersion of each loss give statsmodels' covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from tests.losses.cases import draw, somewhere
from tests.losses.test_cox import survival
from tests.losses.test_tweedie import amounts
from tests.losses.test_working_sets import on_dask
from zols import losses
from zols.losses._interface import as_model

sm = pytest.importorskip("statsmodels.api")
ORIGINS, OFFSET = np.array([0, 2000, 0, 1e7, 3, 0]), np.linspace(-0.5, 0.5, 120)


def covariance(loss, x):
    hessian, basis, weight, dispersion, *_ = as_model(loss).information(x)
    return dispersion(x.size) / weight * (basis @ np.linalg.inv(hessian) @ basis.T)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, on_dask])
@pytest.mark.parametrize("name", ["LeastSquares", "Poisson", "Logistic", "Tweedie"])
def test_generalized_linear_models_on_raw_columns(name, form):
    case, families = draw(name.replace("Tweedie", "Poisson")), sm.families
    y, family = {
        "LeastSquares": (case.y, families.Gaussian()),
        "Poisson": (case.y, families.Poisson()),
        "Logistic": (case.y, families.Binomial()),
        "Tweedie": (amounts(1.5), families.Tweedie(var_power=1.5)),
    }[name]
    extended = np.c_[case.A, np.ones(120)]
    fit = sm.GLM(y, extended, family, OFFSET, freq_weights=case.weights).fit(tol=1e-13)
    options = {"sample_weight": case.weights, "offset": OFFSET, "intercept": True}
    loss = getattr(losses, name)(form(case.A + ORIGINS), y, **options)
    move = np.eye(7)
    move[-1, :-1] = -ORIGINS
    assert_allclose(covariance(loss, move @ fit.params), move @ fit.cov_params() @ move.T, 1e-5)


def test_huber():
    case = draw("Huber")
    fit = sm.RLM(case.y, case.A).fit(tol=1e-13, maxiter=500)
    assert_allclose(covariance(case.loss(delta=1.345 * fit.scale), fit.params), fit.bcov_scaled)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_cox(form):
    case = draw("Huber")
    time, event = survival(case.y)
    fit = sm.PHReg(time, case.A, event, ties="efron").fit()
    assert_allclose(covariance(losses.Cox(form(case.A), time, event), fit.params), fit.cov_params())


def test_several_classes_and_a_ridge():
    case = draw("Multinomial")
    loss = case.loss(ridge=0.3, sample_weight=case.weights, intercept=True)
    x = somewhere(loss).ravel()
    expected = [(loss.grad(x + move) - loss.grad(x - move)) / 2e-6 for move in 1e-6 * np.eye(21)]
    assert_allclose(as_model(loss).information(x).hessian, expected, atol=1e-8)
