"""What the first release pickled still loads and works. `write_format_1.py` wrote the file."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import zols
from tests.helpers import bowl, guessed_hess_inv


@pytest.fixture(scope="module", params=["as stored", "stored again"])
def stored(request):
    loaded = pickle.loads(
        gzip.decompress((Path(__file__).parent / "format_1.pickle.gz").read_bytes())
    )
    return loaded if request.param == "as stored" else pickle.loads(pickle.dumps(loaded))


def test_operators(stored):
    v = stored["v"]
    fun, jac = bowl(v, 2.0)
    for h, shown, point, value in stored["operators"]:
        assert repr(h) == shown
        assert_allclose(h.prox(v, 0.5), point, atol=1e-13)
        assert h(point) == pytest.approx(value)
        result = zols.minimize(fun, v, jac, h)
        assert result.success
        assert_allclose(result.x, point, atol=1e-7)


def test_losses(stored):
    for loss, x, value, gradient, minimum in stored["losses"]:
        assert loss(x) == pytest.approx(value, rel=1e-13)
        assert_allclose(loss.grad(x), gradient, atol=1e-13)
        result = zols.minimize(loss, 0 * x, prox=zols.prox.L1(0.05))
        assert result.success and result.fun == pytest.approx(minimum, rel=1e-10)


@guessed_hess_inv
def test_a_result(stored):
    result, dense = stored["result"]
    assert_allclose(result.hess_inv.todense(), dense, atol=1e-12)
    assert_allclose(result.hess_inv @ np.ones(5), dense.sum(axis=1), atol=1e-12)
    axes = Figure().subplots(1, 3)
    zols.plot(result, axes=axes)
    assert_allclose(axes[2].lines[0].get_ydata(), result.history["step"])


def test_a_checkpoint_resumes(stored):
    saved, loss = stored["checkpoint"], stored["losses"][0][0]
    for how in {"step0": saved["step"]}, {"resume": saved}:
        resumed = zols.minimize(loss, saved["x"], **how)
        assert resumed.success
        assert_allclose(resumed.x, stored["result"][0].x, atol=1e-7)


def test_a_path(stored):
    path = stored["path"]
    again = zols.path(stored["losses"][0][0], np.zeros(5), weights=path.weights)
    assert_allclose(again.x, path.x, atol=1e-7)
    assert zols.plot(path, axes=Figure().subplots()).axes[0].lines


def test_functions(stored):
    now = zols.minimize, zols.zo_agd, zols.zo_gd, zols.zo_lbfgs, zols.path, zols.plot
    assert stored["functions"] == now
