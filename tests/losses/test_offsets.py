"""An offset is a column whose coefficient is held at one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zols
from tests.losses.cases import draw, somewhere
from tests.losses.test_working_sets import assert_is_stationary, fit, on_dask, wide
from zols.losses import Poisson
from zols.prox import L1


def offsets(case):
    shape = (len(case.y), 3) if case.name == "Multinomial" else len(case.y)
    return np.random.default_rng(2).normal(0.3, 0.5, shape)


@pytest.mark.parametrize("form", [np.asarray, on_dask])
def test_values_and_gradients(case, form):
    offset, options = offsets(case), {"sample_weight": case.weights, "intercept": True}
    loss = pickle.loads(pickle.dumps(case.loss(form(case.A), offset=offset, **options)))
    x, extended = somewhere(loss), case.loss(np.c_[offset, case.A], **options)
    held = np.eye(3) if offset.ndim == 2 else np.ones(1)
    whole = np.concatenate([held, x])
    assert loss(x) == pytest.approx(extended(whole), rel=1e-13)
    assert_allclose(loss.grad(x), extended.grad(whole)[len(held) :], atol=1e-13)


def test_offsets_on_dask_in_other_chunks(case):
    da, offset = pytest.importorskip("dask.array"), offsets(case)
    expected = case.loss(offset=offset)
    x = somewhere(expected)
    for A in (case.A, on_dask(case.A), on_dask(case.A)[da.ones(120, chunks=40) > 0]):
        loss = case.loss(A, offset=da.from_array(offset, (50, 2)[: offset.ndim]))
        assert_allclose(loss.grad(x), expected.grad(x), atol=1e-13)


def test_working_sets_and_paths(case):
    case = wide(case.name)
    loss = case.loss(offset=offsets(case), intercept=True)
    path = zols.path(loss, np.zeros(loss.x_shape), n_weights=3, ratio=0.4)
    assert path.success and not path.x[0][:-1].any() and path.x[1][:-1].any()
    assert_is_stationary(loss, L1(path.weights[-1]), path.results[-1], tolerance=1e-6)


@pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs"])
def test_exposure_matches_statsmodels(method):
    sm, rng = pytest.importorskip("statsmodels.api"), np.random.default_rng(0)
    A, exposure = rng.normal([2000, 0], [5, 1], (200, 2)), rng.uniform(1e3, 1e6, 200)
    y = rng.poisson(exposure * np.exp(0.05 * (A[:, 0] - 2000) - 0.3 * A[:, 1] - 11))
    expected = sm.GLM(y, np.c_[A, np.ones(200)], sm.families.Poisson(), exposure=exposure).fit()
    result = fit(Poisson(A, y, intercept=True, offset=np.log(exposure)), method=method)
    assert_allclose(result.x, expected.params, rtol=1e-5)


def test_the_offset_is_copied_and_checked(case):
    offset = offsets(case)
    loss, expected = case.loss(offset=offset), case.loss(offset=offset.copy())
    offset[0] = -np.inf
    assert loss(x := somewhere(loss)) == expected(x)
    with pytest.raises(ValueError, match="offset contains NaN or infinity"):
        case.loss(offset=offset)
    with pytest.raises(ValueError, match="offset must have one entry for each of the 120 rows"):
        case.loss(offset=offset[1:])
    with pytest.raises(ValueError, match=r"offset must have .*column.*, but has 2"):
        case.loss(offset=np.ones((120, 2)))


def test_one_offset_for_all_classes_would_do_nothing():
    with pytest.raises(ValueError, match="a column for each of the 3 classes, but has 1"):
        draw("Multinomial").loss(offset=np.ones(120))
