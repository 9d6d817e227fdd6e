"""A loss as an ordinary function: its value and gradient, on every kind of data."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import huber

import zols
from tests.losses.cases import Counted, central_differences, draw, somewhere
from zols.losses import Huber, LeastSquares, Logistic, Multinomial, Poisson


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ridge", [0.0, 0.3])
@pytest.mark.each_value
def test_value_and_gradient_follow_the_formula(case, ridge, weighted, intercept):
    weights = case.weights if weighted else None
    options = {"ridge": ridge, "sample_weight": weights, "intercept": intercept}
    loss = case.loss(**options)
    assert loss.x_shape == (6 + intercept, 3)[: 1 + (case.name == "Multinomial")]
    x = somewhere(loss)
    assert type(loss(x)) is float
    assert loss(x) == pytest.approx(case.formula(x, **options), rel=1e-13)
    expected = central_differences(lambda x: case.formula(x, **options), x)
    assert_allclose(loss.grad(x), expected, atol=1e-8)
    assert_array_equal(loss.grad(x.ravel().tolist()), loss.grad(x).ravel())


def test_values_match_scikit_learns_metrics(case):
    metrics = pytest.importorskip("sklearn.metrics")
    loss = case.loss(sample_weight=case.weights)
    x, y, weights = somewhere(loss), case.y, {"sample_weight": case.weights}
    z, value = case.A @ x, loss(x)
    if case.name == "Poisson":
        value -= loss(0 * x)
        at = [metrics.mean_poisson_deviance(y, np.exp(t * z), **weights) for t in (0, 1)]
        expected = (at[1] - at[0]) / 2
    elif case.name in ("Logistic", "Multinomial"):
        odds = np.exp(z if z.ndim == 2 else np.c_[0 * z, z])
        expected = metrics.log_loss(y, odds / odds.sum(axis=1, keepdims=True), **weights)
    else:
        value = value if case.name == "LeastSquares" else case.loss(delta=1e9, **weights)(x)
        expected = metrics.mean_squared_error(y, z, **weights) / 2
    assert value == pytest.approx(expected, rel=1e-12)


def frame(A, packed=(), dtype=float):
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(A, index=np.arange(len(A))[::-1]).astype(dtype)
    return table.astype({j: pd.SparseDtype(float, 0.0) for j in packed})


FORMS = {
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "float32": lambda A: A.astype(np.float32),
    "int8": lambda A: A.astype(np.int8),
    "object": lambda A: A.astype(object),
    "masked": np.ma.masked_invalid,
    "csr": sparse.csr_array,
    "csr_matrix": sparse.csr_matrix,
    "csc-int": lambda A: sparse.csc_array(A.astype(int)),
    "coo": sparse.coo_matrix,
    "lil": sparse.lil_array,
    "operator": aslinearoperator,
    "matvec": lambda A: LinearOperator(A.shape, A.dot, A.T.dot),
    "frame": frame,
    "nullable-frame": lambda A: frame(A, dtype="Int64"),
    "sparse-frame": lambda A: frame(A, range(A.shape[1])),
    "mixed-frame": lambda A: frame(A, [1, 2, 4]),
}


@pytest.mark.parametrize("features", [6, 40])
@pytest.mark.parametrize("name", ["Logistic", "Multinomial"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_matrix_gives_the_same(form, name, features):
    case = draw(name, features=features)
    case.A = np.round(2 * case.A)
    loss, plain = case.loss(FORMS[form](case.A), intercept=True), case.loss(intercept=True)
    x = somewhere(loss)
    assert loss(x) == pytest.approx(case.formula(x, intercept=True), rel=1e-13)
    assert_allclose(loss.grad(x), plain.grad(x), atol=1e-14)


def test_a_sparse_matrix_is_never_made_dense():
    # Dense, it would take 320 GB.
    size = 200_000
    loss = LeastSquares(sparse.identity(size), np.ones(size), intercept=True)
    assert_allclose(loss.grad(np.zeros(size + 1))[-2:], [-1 / size, -1])


def test_a_sparse_frame_stays_sparse():
    loss = LeastSquares(frame(np.eye(300), range(1, 300)), np.ones(300))
    assert len(pickle.dumps(loss)) < np.eye(300).nbytes / 20


@pytest.mark.parametrize(
    "pair", [(0, 1), (-1, 1), (2, 4), (0.5, 1.5), (False, True), ("ham", "spam"), (b"a", b"b")]
)
@pytest.mark.parametrize("dtype", [None, object])
def test_any_two_labels_will_do(pair, dtype):
    case = draw("Logistic")
    loss = case.loss(y=np.array(pair, dtype)[case.y])
    assert loss.classes.tolist() == list(pair)
    assert loss(somewhere(loss)) == case.loss()(somewhere(loss))


@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_labels_from_pandas_give_sorted_columns(dtype):
    pd, case = pytest.importorskip("pandas"), draw("Multinomial")
    loss = case.loss(y=pd.Series(np.array(["c", "a", "b"])[case.y], dtype=dtype))
    x = somewhere(loss)
    assert loss.classes.tolist() == ["a", "b", "c"]
    assert loss(x[:, [1, 2, 0]]) == pytest.approx(case.formula(x))


def test_a_column_of_targets_is_read_as_a_vector(case):
    loss = case.loss(y=case.y[:, None], sample_weight=case.weights[:, None])
    x = somewhere(loss)
    assert loss(x) == pytest.approx(case.formula(x, sample_weight=case.weights))


def test_huber_turns_linear_at_delta():
    b = np.array([-5.0, 0.1, 2.0])
    loss = Huber(np.eye(3), b, delta=0.25)
    assert loss(np.zeros(3)) == pytest.approx(huber(0.25, b).mean())
    assert_allclose(3 * loss.grad(np.zeros(3)), [0.25, -0.1, -0.25])


@pytest.mark.parametrize("margin", [30.0, 599.0, 601.0, 800.0, 1e20, 1e300])
def test_large_margins_are_exact(margin):
    tail = math.exp(-margin)
    A, weights = np.eye(2), [1.0, 3.0]
    two, many = (loss(A, [0, 1], sample_weight=weights) for loss in (Logistic, Multinomial))
    with np.errstate(all="raise"):
        for sign, value, slope in [(1, tail, tail), (-1, margin + tail, 1.0)]:
            x, slopes = sign * margin * np.array([-1.0, 1.0]), slope * np.array([0.25, -0.75])
            assert_allclose([two(x), many(np.c_[-x, x] / 2)], value, rtol=1e-12)
            assert_allclose(two.grad(x), slopes, rtol=1e-12)
            assert_allclose(many.grad(np.c_[-x, x] / 2), np.c_[-slopes, slopes], rtol=1e-12)


def test_two_huge_rivals_share_the_probability():
    loss, x = Multinomial(np.ones((3, 1)), [0, 1, 2]), np.array([[0.0, 1e4, 1e4]])
    assert loss(x) == pytest.approx(1e4 / 3 + math.log(2), rel=1e-14)
    assert_allclose(loss.grad(x), [[-1 / 3, 1 / 6, 1 / 6]])


def test_poisson_overflows_quietly_but_not_in_a_row_without_weight():
    A, y = [[1.0], [1e4]], [1, 2]
    assert Poisson(A, y)([1.0]) == math.inf
    loss = Poisson(A, y, sample_weight=[2, 0])
    assert_allclose([loss([1.0]), *loss.grad([1.0])], math.e - 1)


def test_value_and_gradient_share_a_product_and_nothing_stale(case):
    A = Counted(case.A)
    loss = case.loss(A)
    x = somewhere(loss)
    A.reset()
    loss(x)
    loss.grad(x)[...] = np.nan
    assert_allclose(loss.grad(x), case.loss().grad(x), atol=1e-14)
    assert (A.forward, A.backward) == (1, 1)
    x[0] += 1
    assert loss(x) == pytest.approx(case.formula(x))


def test_an_operator_may_reuse_its_buffer_and_overwrite_its_argument():
    buffer = np.empty(3)

    def double(v):
        np.multiply(v, 2, out=buffer)
        v[:] = 0
        return buffer

    loss = LeastSquares(LinearOperator((3, 3), double, double, dtype=float), [2.0, 4.0, 6.0])
    assert_allclose(zols.minimize(loss, np.zeros(3)).x, [1, 2, 3])


def test_the_callers_arrays_are_not_changed(case):
    expected = zols.minimize(case.loss(), np.zeros(case.loss().x_shape)).x
    # Unsorted indices and duplicates, which SciPy would tidy in place.
    half = sparse.csr_array(case.A[:, ::-1] / 2)
    parts = np.repeat(half.data, 2), np.repeat(5 - half.indices, 2), 2 * half.indptr
    untidy, ones, x0 = sparse.csr_array(parts, case.A.shape), np.ones(120), 0 * expected
    for array in (untidy.data, untidy.indices, untidy.indptr, case.A, case.y, ones, x0):
        array.flags.writeable = False
    for A in (untidy, case.A):
        assert_allclose(zols.minimize(case.loss(A, sample_weight=ones), x0).x, expected, atol=1e-7)
    assert untidy.nnz == 2 * half.nnz


def test_later_changes_to_the_targets_weights_and_classes_do_not_reach_the_loss(case):
    loss = case.loss(sample_weight=case.weights)
    x = somewhere(loss)
    expected = case.formula(x, sample_weight=case.weights)
    case.y[:], case.weights[:] = 1, 1
    assert loss(x) == pytest.approx(expected)
    if hasattr(loss, "classes"):
        loss.classes[:] = 9
        assert loss.classes[0] == 0


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_pickling(case, form):
    loss = case.loss(form(case.A), ridge=0.1, sample_weight=case.weights, intercept=True)
    x, fresh = somewhere(loss), pickle.dumps(loss)
    gradient = loss.grad(x)
    assert_array_equal(pickle.loads(fresh).grad(x), gradient)
    assert len(pickle.dumps(loss)) < len(fresh) + 500


def test_threads_can_share_a_loss(case):
    loss = case.loss(ridge=0.1, intercept=True)

    def work(seed):
        x = somewhere(loss, seed)
        calls = [(loss(t * x), *loss.grad(t * x).ravel()) for t in range(20)]
        return np.r_[np.ravel(calls), zols.minimize(loss, x).x.ravel()]

    alone, interval = [work(seed) for seed in range(4)], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert_array_equal(list(pool.map(work, range(4))), alone)
    finally:
        sys.setswitchinterval(interval)


def test_the_public_surface(case):
    loss = case.loss(ridge=0.5)
    extra = {"classes"} if case.name in ("Logistic", "Multinomial") else set()
    assert {name for name in dir(loss) if name[0] != "_"} == {"grad", "x_shape"} | extra
    assert repr(loss) == f"<{case.name} on 120 x 6 data, ridge=0.5, intercept=False>"


def test_a_loss_imports_no_optional_package():
    code = (
        "import sys, zols; zols.losses.Logistic([[1], [2]], [0, 1])([0]);"
        "sys.exit(bool({'dask', 'distributed', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=zols.__path__[0] + "/..")
