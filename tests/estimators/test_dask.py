"""Lazy inputs keep their rows together, or are refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold

from tests.estimators.cases import NAMES, OFFSET, REAL, TWO, WEIGHTS, Z, assert_same_fit
from zols.estimators import Classifier, Regressor, RegressorCV

pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
dd = pytest.importorskip("dask.dataframe")

TABLE = pd.DataFrame(Z, columns=NAMES)
TABLE = TABLE.assign(y=REAL, sample_weight=WEIGHTS, offset=OFFSET, groups=np.arange(150) % 7)


def restless(table=TABLE):
    """Give a frame whose rows come in a new order each time."""
    rng = np.random.default_rng(0)
    return dd.from_pandas(table, 2).map_partitions(lambda p: p.iloc[rng.permutation(len(p))])


def columns(frame):
    return frame[NAMES], frame.y, frame.sample_weight, frame.offset, frame.groups


def slices(frame):
    whole = frame.to_dask_array()
    return whole[:, :5], *(whole[:, k] for k in range(5, 9))


def arrays(frame):
    return [part.to_dask_array() for part in columns(frame.persist())]


def searcher():
    return RegressorCV(alphas=[0.1], cv=GroupKFold(2))


@pytest.mark.parametrize("take", [columns, slices, arrays])
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.each_value
def test_all_inputs_keep_their_rows(take, shuffle):
    given = take(restless().shuffle("groups") if shuffle else restless())
    model, expected = searcher().fit(*given), searcher().fit(*columns(TABLE))
    assert_same_fit(model, expected)
    assert_allclose(model.scores_, expected.scores_)
    assert_same_fit(Regressor(alpha=0.1).fit(*given[:4]), expected)
    assert model.score(*given[:4]) == pytest.approx(expected.score(*columns(TABLE)[:4]))


@pytest.mark.parametrize("kind", [object, "category"])
def test_labels_keep_their_rows(kind):
    frame = restless(TABLE.assign(y=TWO).astype({"y": kind}))
    model, expected = Classifier().fit(frame[NAMES], frame.y), Classifier().fit(Z, TWO)
    assert_same_fit(model, expected)
    assert model.score(frame[NAMES], frame.y) == expected.score(Z, TWO)


@pytest.mark.parametrize("place", ["X", "y", "sample_weight", "offset", "groups"])
def test_one_array_in_an_order_of_its_own_is_refused(place):
    given = {"X": Z, "y": REAL, "groups": TABLE.groups}
    lazy = restless()[NAMES if place == "X" else place].to_dask_array()
    with pytest.raises(ValueError, match="another order each time"):
        searcher().fit(**given | {place: lazy})


def test_arrays_of_a_shuffled_frame_are_refused():
    frame, fitted = restless().shuffle("groups"), Regressor().fit(Z, REAL)
    X, y = frame[NAMES].to_dask_array(), frame.y.to_dask_array()
    for call in Regressor().fit, fitted.score, lambda X, y: fitted.predict(X):
        with pytest.raises(ValueError, match=r"a shuffle .* frame\.persist\(\)"):
            call(X, y)


def test_one_weight_for_all_has_no_order():
    X, y, *_ = slices(restless().shuffle("groups"))
    assert_same_fit(Regressor(alpha=0.1).fit(X, y, 2.0), Regressor(alpha=0.1).fit(Z, REAL))
