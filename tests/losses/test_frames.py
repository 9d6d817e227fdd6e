"""Frames: each row keeps its target whatever Dask does to their order, and gaps are refused."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from zols.losses import LeastSquares, Logistic, Multinomial
from zols.losses._interface import computed

pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
dd = pytest.importorskip("dask.dataframe")

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(400, 2)), columns=["a", "b"])
TABLE = TABLE.assign(t=TABLE.a + 2 * TABLE.b, w=RNG.random(400), k=RNG.permutation(400))
X = np.array([0.3, -0.7])


def assert_is_the_table(loss):
    residual = TABLE[["a", "b"]].to_numpy() @ X - TABLE.t
    assert loss(X) == pytest.approx(np.average(residual**2, weights=TABLE.w) / 2, rel=1e-12)


def from_columns(frame):
    return LeastSquares(frame[["a", "b"]], frame.t, sample_weight=frame.w)


REORDERED = {
    "merge": lambda F: F[["k", "a", "b"]].merge(dd.from_pandas(TABLE[["k", "t", "w"]], 3), on="k"),
    "shuffle": lambda F: F.shuffle("k"),
    "set_index": lambda F: F.assign(k=F.k % 7).set_index("k"),
    "sort_values": lambda F: F.assign(k=F.k % 7).sort_values("k"),
    "unseeded": lambda F: F.map_partitions(lambda part: part.sample(frac=1)),
    "empty partitions": lambda F: F.assign(k=F.k % 2).shuffle("k"),
}


@pytest.mark.parametrize("reorder", REORDERED.values(), ids=REORDERED)
def test_rows_keep_their_targets_and_weights(reorder):
    assert_is_the_table(from_columns(reorder(dd.from_pandas(TABLE, 4))))


def test_a_pickled_loss_on_a_shuffled_frame():
    loss = from_columns(dd.from_pandas(TABLE, 4).shuffle("k"))
    assert_is_the_table(pickle.loads(pickle.dumps(loss)))


def test_columns_of_parquet_files(tmp_path):
    dd.from_pandas(TABLE, 8).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    assert_is_the_table(from_columns(frame))
    weights = TABLE.w.to_numpy()
    assert_is_the_table(LeastSquares(frame[["a", "b"]].values, frame.t, sample_weight=weights))


def test_a_frame_is_read_once():
    reads = []
    frame = dd.from_pandas(TABLE, 4).map_partitions(lambda p: reads.append(1) or p, meta=TABLE[:0])
    assert_is_the_table(from_columns(frame))
    assert len(reads) == 4


def test_arrays_that_were_shuffled_apart():
    frame = dd.from_pandas(TABLE, 4).sort_values("k")
    with pytest.warns(UserWarning, match="not taken from one Dask frame"):
        LeastSquares(frame[["a", "b"]].values, frame.t.values)
    frame = frame.map_partitions(lambda p: p.sample(frac=1))
    with pytest.raises(ValueError, match="another order each time"):
        LeastSquares(frame[["a", "b"]], TABLE.t)


@pytest.mark.parametrize("lengths", [None, True])
def test_arrays_that_each_repeat_a_random_step(lengths):
    rng = np.random.default_rng(0)
    frame = dd.from_pandas(TABLE, 4).map_partitions(lambda p: p.iloc[rng.permutation(len(p))])
    with pytest.raises(ValueError, match="a random step"):
        LeastSquares(*(part.to_dask_array(lengths) for part in (frame[["a", "b"]], frame.t)))
    whole = frame.to_dask_array(lengths)
    assert_is_the_table(LeastSquares(whole[:, :2], whole[:, 2], sample_weight=whole[:, 3]))


@pytest.mark.parametrize("reorder", REORDERED.values(), ids=REORDERED)
def test_computed_keeps_rows_together(reorder):
    frame = reorder(dd.from_pandas(TABLE, 4))
    A, nothing, t = computed(frame[["a", "b"]], None, frame.t)
    assert nothing is None and len(t) == 400
    assert_allclose(A.a.to_numpy() + 2 * A.b.to_numpy(), t)


@pytest.mark.parametrize("place", ["b", "sample_weight", "offset"])
def test_a_shuffled_column_beside_a_matrix_in_memory(place):
    frame, given = dd.from_pandas(TABLE, 4).sort_values("k"), {"A": TABLE[["a", "b"]], "b": TABLE.t}
    with pytest.warns(UserWarning, match="not taken from one Dask frame") as caught:
        LeastSquares(**given | {place: frame.w})
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="another order each time"):
        LeastSquares(**given | {place: frame.map_partitions(lambda p: p.sample(frac=1)).w})


@pytest.mark.filterwarnings("error")
def test_columns_in_order_beside_a_matrix_in_memory_are_read_once():
    reads = []
    frame = dd.from_pandas(TABLE, 4).map_partitions(lambda p: reads.append(1) or p, meta=TABLE[:0])
    assert_is_the_table(LeastSquares(TABLE[["a", "b"]], frame.t, sample_weight=frame.w))
    assert len(reads) == 4


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray(lazy):
    data = pytest.importorskip("xarray").Dataset.from_dataframe(TABLE)
    data = data.chunk(index=150) if lazy else data
    loss = LeastSquares(data[["a", "b"]].to_dataarray().T, data.t, sample_weight=data.w)
    assert_is_the_table(loss)
    assert loss._store.remote == lazy
    with pytest.raises(TypeError, match="not a Dataset"):
        LeastSquares(data, data.t)


@pytest.mark.parametrize("wrap", [lambda table: table, lambda table: dd.from_pandas(table, 2)])
@pytest.mark.parametrize("kind", ["Float64", "Int64", "boolean", "float64[pyarrow]"])
@pytest.mark.parametrize(("gap", "name"), [("a", "A"), ("t", "b"), ("w", "sample_weight")])
@pytest.mark.each_value
def test_nullable_columns(wrap, kind, gap, name):
    table = pd.DataFrame({"a": [1, 0, 1, 1], "b": [0, 1, 1, 0], "t": [1, 0, 0, 1], "w": 1})
    table = table.astype({gap: kind})
    assert_allclose(from_columns(wrap(table)).grad([0, 0]), [-0.5, 0])
    table.loc[2, gap] = pd.NA
    with pytest.raises(ValueError, match=f"^{name} .*missing"):
        from_columns(wrap(table))


DAYS = pd.Series(pd.to_datetime(["2020-01-01", "2020-01-02", None]))
GAPS = [
    ["yes", "no", np.nan],
    (b"yes", b"no", np.nan),
    ["yes", "no", pd.NA],
    [True, False, pd.NA],
    pd.Series(["yes", "no", None], dtype="category"),
    DAYS,
    DAYS.to_numpy(),
    DAYS - DAYS[0],
    DAYS.dt.tz_localize("UTC"),
]


@pytest.mark.parametrize("y", GAPS)
def test_missing_labels(y):
    with pytest.raises(ValueError, match=r"^y .*missing"):
        Multinomial(np.eye(3), y)
    with pytest.raises(ValueError, match=r"^y .*missing"):
        Multinomial(dd.from_pandas(pd.DataFrame(np.eye(3)), 2), dd.from_pandas(pd.Series(y), 2))


@pytest.mark.parametrize("gap", [None, pd.NA, pd.NaT])
def test_missing_numbers_in_a_list(gap):
    with pytest.raises(ValueError, match=r"^A .*missing"):
        LeastSquares([[1.0], [gap]], [1, 2])


def test_a_label_may_be_spelled_nan():
    assert Logistic(np.eye(2), ["nan", "yes"]).classes.tolist() == ["nan", "yes"]
