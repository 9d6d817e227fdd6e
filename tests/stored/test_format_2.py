"""What the second release pickled still loads and works. `write_format_2.py` wrote the file."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import zols
from tests.helpers import bowl, soft


@pytest.fixture(scope="module", params=["as stored", "stored again"])
def stored(request):
    loaded = pickle.loads(
        gzip.decompress((Path(__file__).parent / "format_2.pickle.gz").read_bytes())
    )
    return loaded if request.param == "as stored" else pickle.loads(pickle.dumps(loaded))


@pytest.mark.parametrize("k", range(7))
def test_sums_and_compositions(stored, k):
    v, (h, shown, point, value) = stored["v"], stored["operators"][k]
    assert repr(h) == shown
    assert_allclose(h.prox(v, 0.5), point, atol=1e-9)
    assert h(point) == pytest.approx(value)
    fun, jac = bowl(v, 2.0)
    result = zols.minimize(fun, v, jac, h)
    assert result.success
    assert_allclose(result.x, point, atol=1e-4)


def test_losses_that_had_been_fitted(stored):
    for loss, fit, gradient in stored["losses"]:
        assert loss(fit.x) == pytest.approx(fit.fun - fit.penalty, rel=1e-10)
        assert_allclose(loss.grad(fit.x / 2), gradient, rtol=1e-8, atol=1e-8)
        result = zols.minimize(loss, 0 * fit.x, prox=zols.prox.L1(0.05))
        assert result.success and result.fun == pytest.approx(fit.fun, rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*covariance")
@pytest.mark.parametrize("kind", ["function", "loss", "squares", "gram", "working set"])
def test_each_kind_of_hess_inv(stored, kind):
    result, columns = stored["inverses"][kind]
    assert_allclose(result.hess_inv.todense()[:, :3], columns, rtol=1e-8, atol=1e-12)
    assert_allclose(result.hess_inv.T @ np.eye(result.x.size)[0], columns[:, 0], 1e-8, 1e-12)
    assert result.history["fun"].size == result.nit


def test_multipliers(stored):
    limits, result = stored["constrained"]
    again = zols.minimize(rosen, np.zeros(3), rosen_der, bounds=[(0.1, 1)], constraints=limits)
    assert_allclose(again.x, result.x, atol=1e-6)
    assert_allclose(again.multipliers, result.multipliers, rtol=1e-4, atol=1e-6)
    assert_allclose(np.concatenate(again.v), np.concatenate(result.v), rtol=1e-4, atol=1e-6)


def test_results_resume(stored):
    (limits, whole), short = stored["constrained"], stored["cut short"]
    for earlier in whole, short:
        result = zols.minimize(
            rosen, earlier.x, rosen_der, bounds=[(0.1, 1)], constraints=limits, resume=earlier
        )
        assert result.success
        assert_allclose(result.x, whole.x, atol=1e-6)
    loss, h, earlier = stored["sum"]
    result = zols.minimize(loss, earlier.x, prox=h, resume=earlier)
    assert result.success and result.fun == pytest.approx(earlier.fun, rel=1e-7)


def test_a_result_with_a_sum(stored):
    loss, h, result = stored["sum"]
    assert loss(result.x) + h(result.x) == pytest.approx(result.fun)


def test_a_dict_of_parameters(stored):
    x = stored["nest"].x
    assert x["w"].shape == (2, 1) and x["more"][0].dtype == np.float32
    assert_allclose([*x["w"].ravel(), x["more"][1]], [1, 1, 2], atol=1e-3)
    assert stored["nest"].hess_inv.shape == (4, 4)


def test_paths(stored):
    path, nested = stored["path"], stored["nested path"]
    h = [zols.prox.L1(), zols.prox.NonNegative()]
    again = zols.path(stored["losses"][0][0], np.zeros(5), prox=h, weights=path.weights)
    assert_allclose(again.fun, path.fun, rtol=1e-9)
    assert_allclose(nested.x["w"], [soft(stored["v"], w) for w in nested.weights], atol=1e-6)
    for each in (path, nested):
        assert zols.plot(each, axes=Figure().subplots()).axes[0].lines


def test_functions(stored):
    now = zols.minimize, zols.zo_agd, zols.zo_gd, zols.zo_lbfgs, zols.path, zols.plot
    assert stored["functions"] == now
