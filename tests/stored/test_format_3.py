"""What the third release pickled still loads and works. `write_format_3.py` wrote the file."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zols


@pytest.fixture(scope="module", params=["as stored", "stored again"])
def stored(request):
    pytest.importorskip("sklearn")
    loaded = pickle.loads(
        gzip.decompress((Path(__file__).parent / "format_3.pickle.gz").read_bytes())
    )
    return loaded if request.param == "as stored" else pickle.loads(pickle.dumps(loaded))


def test_operators(stored):
    for h, shown, point in stored["operators"]:
        assert repr(h) == shown
        assert_allclose(h.prox(stored["data"][2], 0.5), point, atol=1e-13)


def test_losses(stored):
    for loss, fit in stored["losses"]:
        result = zols.minimize(loss, 0 * fit.x, prox=zols.prox.L1(0.05))
        assert result.success and result.fun == pytest.approx(fit.fun, rel=1e-9)


def test_estimators(stored):
    A, b, _ = stored["data"]
    for estimator, predicted in stored["estimators"]:
        assert_allclose(estimator.predict(A), predicted, rtol=1e-12)
        coefficients = estimator.coef_.copy()
        estimator.fit(A, b > 0 if predicted.dtype == bool else b)
        assert_allclose(estimator.coef_, coefficients, atol=1e-6)


@pytest.mark.parametrize("route", ["engine", "interior", "rounds", "splitting", "loss"])
def test_results_resume(stored, route):
    call, short, minimum = stored["unfinished"][route]
    result = zols.minimize(**call | {"x0": np.array(short.x)}, resume=short)
    assert short.status == 1 and result.success
    assert result.fun == pytest.approx(minimum, rel=1e-6, abs=1e-12)
