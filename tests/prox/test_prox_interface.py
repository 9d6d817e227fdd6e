"""What all operators share: types, shapes, copies, pickling, repr and the checks on arguments."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.prox.catalogue import CATALOGUE, CENTER, Q, ridge_prox, ridge_value
from tests.prox.reference import OPERATORS, REAL_ONLY, draw, each
from zols import prox
from zols.prox._custom import as_operator


@each()
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision(name, h, shape, dtype):
    v = 2 * draw(np.random.default_rng(0), shape, dtype)
    if dtype == np.complex64 and name in REAL_ONLY:
        with pytest.raises(ValueError, match="complex x"):
            h.prox(v)
        return
    y, exact = h.prox(v, 0.7), h.prox(v.astype(np.result_type(v, np.float64)), 0.7)
    assert y.dtype == dtype
    assert_allclose(y, exact, atol=5e-6)
    assert h(y) == pytest.approx(h(exact), rel=1e-5)


@each()
def test_lists_of_integers(name, h, shape):
    v = np.resize([3, -1, 0, 2], shape)
    assert_array_equal(h.prox(v.tolist(), 1), h.prox(v.astype(float), 1.0), strict=True)


@each([name for name, _, shape in CATALOGUE if len(shape) > 1])
def test_a_matrix_may_be_flat_or_in_column_order(name, h, shape):
    v = 2 * draw(np.random.default_rng(1), shape)
    y = h.prox(v)
    assert_allclose(h.prox(np.asfortranarray(v)), y, atol=1e-14)
    assert_array_equal(h.prox(v.ravel()), y.ravel())
    assert h(y.ravel()) == h(y)
    with pytest.raises(ValueError, match="does not fit"):
        h.prox(np.ones(v.size + 1))


def test_a_matrix_center_fits_a_flat_x():
    h = prox.Shift(prox.Nuclear(2.0, shape=(2, 2)), [[1, 2], [3, 4]])
    assert_allclose(h.prox([3, 4, 5, 6]), [2, 3, 4, 5])


@each()
def test_the_input_is_neither_changed_nor_returned(name, h, shape):
    outside = 3 * draw(np.random.default_rng(2), shape)
    for v in (outside, h.prox(outside), np.zeros(shape)):
        v.flags.writeable = False
        y = h.prox(v)
        assert y.flags.writeable and not np.shares_memory(y, v)
        assert type(h(v)) is float


@pytest.mark.parametrize(
    "make",
    [
        prox.L1,
        prox.SortedL1,
        prox.Box,
        lambda a: prox.HalfSpace(a, 1),
        lambda a: prox.Shift(prox.L1(), a),
        lambda a: prox.GroupL1(1.0, [a]),
        lambda a: prox.Blocks([(a, prox.L1([1, 2]))]),
    ],
)
def test_an_operator_keeps_its_own_copy_of_an_argument(make):
    argument, v = np.array([1, 0]), [5.0, -3.0]
    h = make(argument)
    before = h.prox(v)
    argument[:] = 0, 1
    assert_array_equal(h.prox(v), before)


@each()
def test_pickling(name, h, shape):
    v = 2 * draw(np.random.default_rng(3), shape)
    twin = pickle.loads(pickle.dumps(h))
    assert_array_equal(twin.prox(v), h.prox(v))
    assert repr(twin) == repr(h)


@each([name for name in OPERATORS if name.split("-")[0] not in ("Affine", "Orthogonal", "Custom")])
def test_the_repr_of_a_small_operator_rebuilds_it(name, h, shape):
    v = 2 * draw(np.random.default_rng(4), shape)
    assert_array_equal(eval(repr(h), {**vars(prox), "inf": np.inf}).prox(v), h.prox(v))


@pytest.mark.parametrize(
    ("h", "text"),
    [
        (prox.L1(0.5), "L1(weight=0.5)"),
        (prox.L1(np.ones(1000)), "L1(weight=<array of shape (1000,)>)"),
        (prox.NonNegative(), "NonNegative()"),
        (prox.Nuclear(2), "Nuclear(weight=2.0)"),
        (prox.GroupL1(1, [[i] for i in range(9)]), "GroupL1(weight=1.0, groups=<list of 9>)"),
        (prox.Custom(ridge_prox, convex=False), "Custom(ridge_prox, convex=False)"),
        (
            prox.Orthogonal(prox.L2(2), Q),
            "Orthogonal(operator=L2(weight=2.0), transform=<array of shape (6, 6)>)",
        ),
    ],
)
def test_repr(h, text):
    assert repr(h) == text
    assert repr(pickle.loads(pickle.dumps(h))) == text


@pytest.mark.parametrize(
    ("error", "message", "call"),
    [
        (ValueError, "weight must be non-negative", lambda: prox.L1([1, -1])),
        (ValueError, "weight must be finite", lambda: prox.L1(np.nan)),
        (ValueError, "l2 must be finite", lambda: prox.ElasticNet(1, np.inf)),
        (ValueError, "quantile must be between", lambda: prox.Pinball(1, 90)),
        (TypeError, "weight must be a real", lambda: prox.L1(1j)),
        (TypeError, "weight must be a real", lambda: prox.L0(None)),
        (TypeError, "weight must be a real", lambda: prox.L1("heavy")),
        (ValueError, "weight must be one number", lambda: prox.L2([1, 2])),
        (ValueError, "radius must be non-negative", lambda: prox.L2Ball(-1)),
        (ValueError, "total must be positive", lambda: prox.Simplex(0)),
        (ValueError, "gamma must be positive", lambda: prox.MCP(1, 0)),
        (ValueError, "gamma must be greater than 1", lambda: prox.SCAD(1, 1)),
        (ValueError, "non-increasing", lambda: prox.SortedL1([1, 2])),
        (ValueError, "must be a vector", lambda: prox.SortedL1(1)),
        (ValueError, "box is empty", lambda: prox.Box(1, 0)),
        (ValueError, "box is empty", lambda: prox.Box(np.inf)),
        (ValueError, "matching shapes", lambda: prox.Box([0, 0], [1, 1, 1])),
        (ValueError, "lower must be free of NaN", lambda: prox.Box(np.nan)),
        (ValueError, "a must not be zero", lambda: prox.HalfSpace([0, 0], 1)),
        (ValueError, "b must be one number", lambda: prox.HalfSpace([1, 0], [1, 1])),
        (ValueError, "set is empty", lambda: prox.Affine([[1, 1], [2, 2]], [1, 3])),
        (ValueError, "set is empty", lambda: prox.Affine([[1, 1], [0, 0]], [1, 1e-30])),
        (ValueError, "A has 1 rows", lambda: prox.Affine([1, 1], [1, 3])),
        (ValueError, "A must be finite", lambda: prox.Affine([1, np.inf], 1)),
        (ValueError, "index 1 occurs twice", lambda: prox.GroupL1(1, [[0, 1], [1, 2]])),
        (ValueError, "empty group", lambda: prox.GroupL1(1, [[0], []])),
        (ValueError, "non-negative integer", lambda: prox.GroupL1(1, [[-1]])),
        (ValueError, "non-negative integer", lambda: prox.GroupL1(1, [[0.5]])),
        (TypeError, "list of lists", lambda: prox.GroupL1(1, [0, 0, 1])),
        (TypeError, "list of lists", lambda: prox.GroupL1(1, None)),
        (ValueError, "rows, columns", lambda: prox.Nuclear(1, (2, 2, 2))),
        (ValueError, "positive sizes", lambda: prox.PSDCone((0, 0))),
        (TypeError, "tuple of integers", lambda: prox.PSDCone((2.0, 2.0))),
        (TypeError, "pairs", lambda: prox.Blocks([prox.L1()])),
        (TypeError, "pairs", lambda: prox.Blocks([(prox.L1(), 0)])),
        (TypeError, "not a class", lambda: prox.Shift(prox.L1, 0)),
        (TypeError, "center must be a number", lambda: prox.Shift(prox.L1(), None)),
        (TypeError, "its inverse too", lambda: prox.Orthogonal(prox.L1(), np.flip)),
        (TypeError, "pair of callables", lambda: prox.Orthogonal(prox.L1(), (np.flip, 1))),
        (ValueError, "must be square", lambda: prox.Orthogonal(prox.L1(), Q[:2])),
        (TypeError, "prox must be an operator", lambda: prox.Custom(0.1)),
        (TypeError, "value must be a callable", lambda: prox.Custom(ridge_prox, 0.1)),
        (ValueError, "step must be positive", lambda: prox.L1().prox([1], 0)),
        (ValueError, "step must be finite", lambda: prox.L1().prox([1], np.nan)),
        (ValueError, "v must not be empty", lambda: prox.L1().prox([])),
        (TypeError, "array of numbers", lambda: prox.L1()(["a"])),
        (TypeError, "has no value", lambda: prox.Custom(ridge_prox)([1])),
    ],
)
def test_bad_arguments(error, message, call):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("h", "shape", "message"),
    [
        (prox.L1([1, 2]), 3, "weight has shape"),
        (prox.L1(np.ones((3, 1))), 3, "weight has shape"),
        (prox.ElasticNet(1, [1, 2]), 3, "l2 has shape"),
        (prox.MCP([1, 2]), 3, "weight has shape"),
        (prox.Box(0, [1, 2]), 3, "upper has shape"),
        (prox.SortedL1([2, 1]), 3, "weights has 2 entries"),
        (prox.GroupL1(1, [[0, 3]]), 3, "holds index 3"),
        (prox.GroupL1(1, 1), 3, "not an axis"),
        (prox.GroupL1([1, 2], [[0, 1]]), 3, "there are 1 groups"),
        (prox.SparseGroupL1([1, 2], 1, 0), 3, "l1 has shape"),
        (prox.TV1D(), (2, 2), "needs a vector"),
        (prox.Nuclear(), 4, "needs a matrix"),
        (prox.PSDCone(), (2, 3), "square"),
        (prox.HalfSpace(np.ones((3, 2)), 1), (2, 3), "a has shape"),
        (prox.Affine([1, 1], 1), 3, "A has 2 columns"),
        (prox.Shift(prox.L1(), [1, 2]), 3, "center has shape"),
        (prox.Blocks([(3, prox.L1())]), 3, "does not fit"),
        (prox.Blocks([(np.s_[3:], prox.L1())]), 3, "selects nothing"),
        (prox.Blocks([(np.s_[:2], prox.L1()), (1, prox.L1())]), 3, "overlap"),
        (prox.Blocks([([0, -3], prox.L1())]), 3, "repeat"),
        (prox.Blocks([(np.s_[:2], prox.L1([1, 2, 3]))]), 3, "weight has shape"),
        (prox.Orthogonal(prox.L1(), Q), 3, "x has 3 entries"),
        (prox.Orthogonal(prox.L1(), 2 * Q), 6, "not orthogonal"),
        (prox.Orthogonal(prox.L1(), (np.flip, np.negative)), 6, "not orthogonal"),
        (prox.Orthogonal(prox.L1(), (np.diff, np.cumsum)), 6, "number of entries"),
    ],
)
def test_an_x_that_does_not_fit(h, shape, message):
    for call in (h, h.prox):
        with pytest.raises(ValueError, match=message):
            call(np.ones(shape))


def test_a_users_function_may_overwrite_its_argument_and_reuse_a_buffer():
    buffer = np.empty(6)

    def untidy(v, step):
        v /= 1 + step
        buffer[:] = v
        return buffer

    h, v = prox.Custom(untidy), CENTER.copy()
    first, second = h.prox(v, 1.0), h.prox(v, 3.0)
    assert_array_equal([v, first, second], [CENTER, CENTER / 2, CENTER / 4])


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda v, step: None, TypeError, "must return an array"),
        (lambda v, step: v * 1j, TypeError, "must return an array"),
        (lambda v, step: v[1:], ValueError, "must return the shape"),
        (lambda v, step: v.T, ValueError, "must return the shape"),
        (lambda v, step: (v, 0.0), TypeError, "must return an array"),
    ],
)
def test_a_users_function_returns_the_wrong_thing(function, error, message):
    with pytest.raises(error, match=message):
        prox.Custom(function).prox(np.ones((2, 3)))


class ForeignSet:
    """Its step is positional, its result is flat, and its value means membership."""

    def prox(self, v, tau, /):
        return np.maximum(v, 0).ravel()

    def __call__(self, x):
        return np.all(x >= 0)


def test_a_foreign_object():
    h = as_operator(ForeignSet())
    assert_array_equal(h.prox([[1, -1], [-2, 2]]), [[1, 0], [0, 2]])
    assert (h([1, 0]), h([1, -1])) == (0, np.inf)
    mixed = prox.Blocks([(0, ForeignSet()), (1, prox.Custom(ridge_prox, ridge_value))])
    assert (mixed([1, 4]), mixed([-1, 4])) == (8, np.inf)
    assert mixed._valued and not mixed._trusted
    assert not prox.Shift(ridge_prox, 1)._valued
