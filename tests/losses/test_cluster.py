"""Losses on Dask arrays: on Dask's local scheduler, and on a real cluster of two processes."""

import gc
import os
import pickle
import signal
import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import zols
from tests.helpers import METHODS
from tests.losses.cases import NAMES, draw, somewhere
from zols.losses import LeastSquares
from zols.prox import L1

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
local_client = pytest.importorskip("benchmarks.cluster").local_client


@pytest.fixture(autouse=True)
def local_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def two_workers():
    with local_client(2, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(two_workers, local_scheduler):
    two_workers.wait_for_workers(2, timeout=120)
    with dask.config.set(scheduler=two_workers), two_workers.as_current():
        yield two_workers


def solve(loss, **options):
    return zols.minimize(loss, np.zeros(loss.x_shape), prox=L1(0.02), **options)


def assert_same_function(loss, expected):
    x = somewhere(expected)
    assert loss.x_shape == expected.x_shape
    assert_allclose(loss.grad(x), expected.grad(x), atol=1e-13)
    assert loss(x) == pytest.approx(expected(x), rel=1e-13)


def blocks_by_worker(client):
    return {
        worker: [key for key in keys if "zols-block" in str(key)]
        for worker, keys in client.has_what().items()
    }


SPLITS = {
    "even": lambda A: da.from_array(A, (40, -1)),
    "columns too": lambda A: da.from_array(A, (50, 4)),
    "an empty block and a single row": lambda A: da.from_array(A, ((70, 0, 1, 49), -1)),
    "many blocks": lambda A: da.from_array(A, (3, -1)),
    "sparse": lambda A: da.from_array(A, (50, -1)).map_blocks(sparse.csr_matrix),
    "unknown sizes": lambda A: da.from_array(A, (50, -1))[da.ones(120, chunks=50) > 0],
}


@pytest.mark.parametrize("split", SPLITS.values(), ids=SPLITS)
@pytest.mark.each_value
def test_any_split_gives_the_same_function(case, split):
    A, options = split(case.A), {"ridge": 0.1, "intercept": True}
    chunks, expected = str(A.chunks), case.loss(sample_weight=case.weights, **options)
    y, weights = da.from_array(case.y, 33), da.from_array(case.weights, 120)
    assert_same_function(case.loss(A, y, sample_weight=case.weights, **options), expected)
    assert_same_function(case.loss(A, case.y, sample_weight=weights, **options), expected)
    assert str(A.chunks) == chunks


def test_a_frame_whose_blocks_each_lack_some_class():
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    dd = pytest.importorskip("dask.dataframe")
    case = draw("Multinomial")
    table = pd.DataFrame(case.A, columns=list("abcdef")).assign(y=np.array(list("pqr"))[case.y])
    frame = dd.from_pandas(table.sort_values("y", ignore_index=True), npartitions=5)
    assert_same_function(case.loss(frame[list("abcdef")], frame["y"]), case.loss())


def test_blocks_that_each_lack_some_class():
    case = draw("Multinomial")
    order = np.argsort(case.y)
    y = da.from_array(np.array(list("pqr"), object)[case.y[order]], 20)
    loss = case.loss(da.from_array(case.A[order], (20, -1)), y)
    assert loss.classes.tolist() == list("pqr")
    assert_same_function(loss, case.loss())


@pytest.mark.parametrize(("method", "most"), [("zo-agd", 2.5), ("zo-gd", 1.6), ("zo-lbfgs", 1.8)])
@pytest.mark.parametrize("name", NAMES[1:])
@pytest.mark.each_value
def test_round_trips_per_iteration(name, trips, method, most):
    case = draw(name)
    # Correlated columns make a run long enough to outweigh its fixed costs.
    A = case.A.cumsum(axis=1)
    loss = case.loss(da.from_array(A, (60, -1)), ridge=0.01, intercept=True)
    trips.clear()
    result = solve(loss, method=method, tol=1e-9)
    assert result.success
    assert_allclose(result.x, solve(case.loss(A, ridge=0.01, intercept=True)).x, atol=1e-6)
    assert len(trips) <= most * result.nit
    # The first trip measures the columns.
    assert result.nfev == sum(trip.args[1] for trip in trips[1:])
    assert result.njev == sum(trip.args[2] for trip in trips[1:])


def test_the_data_is_read_once():
    reads, case = [], draw("Logistic")
    table = da.from_array(np.c_[case.A, case.y], (40, -1))
    table = table.map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0)))
    solve(case.loss(table[:, :-1], table[:, -1]), maxiter=3)
    assert len(reads) == 3


def test_the_budget_of_values_holds():
    case = draw("Logistic")
    result = solve(case.loss(da.from_array(case.A, (60, -1))), maxfun=6)
    assert result.status == 1 and 5 <= result.nfev <= 6


def test_overflow_on_a_worker_is_quiet():
    assert zols.losses.Poisson(da.ones((4, 1), chunks=2), np.ones(4))([1e4]) == np.inf


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="each of the 4 rows of A"):
        LeastSquares(da.ones((4, 2), chunks=2), da.ones(5))
    with pytest.raises(ValueError, match="one row per sample"):
        LeastSquares(da.ones(4), da.ones(4))
    with pytest.raises(TypeError, match="must be a Dask array or frame"):
        LeastSquares(dask.delayed(np.ones)((4, 2)), np.ones(4))
    with pytest.raises(ValueError, match="a block of 4 columns, but states that it has 2"):
        LeastSquares(da.ones((4, 2), chunks=2).map_blocks(lambda b: np.c_[b, b]), np.ones(4))


def test_blocks_of_the_package_sparse():
    case, COO = draw("Logistic"), pytest.importorskip("sparse").COO
    assert_same_function(case.loss(da.from_array(case.A, (50, 4)).map_blocks(COO)), case.loss())


@pytest.mark.parametrize(
    ("name", "method"), list(zip(["Logistic", "Poisson", "Multinomial"], METHODS, strict=True))
)
def test_a_cluster_gives_the_answer_in_memory(client, name, method):
    case = draw(name)
    options = {"ridge": 0.3, "sample_weight": case.weights, "intercept": True}
    loss = case.loss(da.from_array(case.A, (60, -1)), da.from_array(case.y, 60), **options)
    result = solve(loss, method=method, tol=1e-7)
    assert result.success and sum(map(len, blocks_by_worker(client).values())) >= 2
    assert_allclose(result.x, solve(case.loss(**options)).x, atol=1e-5)


def test_bad_data_on_a_worker_is_reported(client):
    A = da.from_array(np.r_[np.ones((3, 2)), [[1, np.nan]]], 2)
    with pytest.raises(ValueError, match="A contains NaN"):
        LeastSquares(A, np.ones(4))


def test_only_small_things_travel(client, trips):
    A = da.random.default_rng(0).standard_normal((80_000, 20), chunks=(20_000, -1))
    loss = zols.losses.Huber(A, A[:, 0])
    loss(np.ones(20))
    # Dask judges by these sizes whether to move a block.
    sizes = [size for key, size in client.nbytes(summary=False).items() if "zols-block" in key]
    assert sum(size > A.nbytes / 4 for size in sizes) == 4
    with distributed.get_task_stream(client) as stream:
        solve(loss, maxiter=3)
    results = [task["nbytes"] for task in stream.data if "zols-sum" in str(task["key"])]
    assert len(results) >= 8 and max(results) < 1000
    assert max(len(pickle.dumps(trip)) for trip in trips) < 1000


def test_a_pickled_loss_outlives_the_original_and_blocks_are_freed(client):
    case = draw("Logistic")
    loss = case.loss(da.from_array(case.A, (60, -1)))
    saved = pickle.dumps(loss)
    del loss
    gc.collect()
    deadline = time.monotonic() + 60
    while any(blocks_by_worker(client).values()):
        assert time.monotonic() < deadline, "the blocks were not released"
        time.sleep(0.05)
    assert_same_function(pickle.loads(saved), case.loss())


def test_a_loss_stays_with_the_scheduler_that_made_it(client):
    case = draw("Logistic")
    loss = case.loss(da.from_array(case.A, (60, -1)))
    with dask.config.set(scheduler="synchronous"):
        assert_same_function(loss, case.loss())


def test_a_killed_worker_does_not_change_the_answer(client):
    case = draw("Logistic")
    loss = case.loss(da.from_array(case.A, (30, -1)), ridge=0.1, intercept=True)
    expected, killed = solve(loss, tol=1e-4), []

    def kill(intermediate_result):
        if intermediate_result.nit == 3:
            places = blocks_by_worker(client)
            victim = max(places, key=lambda worker: len(places[worker]))
            assert places[victim]
            # This is a process of the cluster that the fixture started.
            os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGTERM)
            killed.append(victim)

    result = solve(loss, tol=1e-4, callback=kill)
    assert killed[0] not in client.has_what()
    assert result.success and result.nit == expected.nit > 3
    assert_array_equal(result.x, expected.x)


def test_a_frame_that_the_workers_shuffle(client):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    dd, case = pytest.importorskip("dask.dataframe"), draw("Huber")
    table = pd.DataFrame(case.A, columns=list("abcdef")).assign(y=case.y, k=np.arange(120) % 7)
    frame = dd.from_pandas(table, npartitions=4).shuffle("k")
    assert_same_function(case.loss(frame[list("abcdef")], frame["y"]), case.loss())
    # Whether the order is seen to change is a matter of chance.
    with pytest.raises((ValueError, UserWarning), match="not taken"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        case.loss(frame[list("abcdef")].values, frame["y"].values)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_rechunk_between_workers_is_no_shuffle(client):
    case = draw("Huber")
    A = da.from_array(case.A, (-1, 2)).rechunk((40, -1), method="p2p")
    assert_same_function(case.loss(A), case.loss())


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
def test_raw_and_wide_data_on_a_cluster(client, name):
    case = draw(name, features=300)
    loss = case.loss(da.from_array(case.A + 1e6 * (np.arange(300) < 3), (60, -1)), intercept=True)
    # The shifted blocks are made on the loss's own scheduler, whichever is the default by then.
    with dask.config.set(scheduler="synchronous"):
        result = solve(loss)
    assert result.success
    assert_allclose(result.x[:-1], solve(case.loss(intercept=True)).x[:-1], atol=1e-6)
