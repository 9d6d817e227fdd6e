"""Bad data and arguments are refused with a message that says what is wrong."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import zols
from tests.losses.cases import draw
from zols.losses import Huber, LeastSquares, Logistic, Multinomial, Poisson

EYE = np.eye(3)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csc_array, aslinearoperator, np.ma.masked_invalid]
)
def test_a_matrix_that_is_not_finite(case, form, bad):
    case.A[7, 2] = bad
    with pytest.raises(ValueError, match="A contains NaN or infinity"):
        case.loss(form(case.A))


def test_huge_entries_are_finite():
    assert LeastSquares([[1e200]], [1.0])([2e-200]) == pytest.approx(0.5)


def test_missing_entries_in_pandas():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"a": pd.array([1, None, 2], "Int64"), "b": [1.0, 2.0, 3.0]})
    with pytest.raises(ValueError, match="A contains NaN"):
        LeastSquares(frame, [1, 2, 3])
    with pytest.raises(ValueError, match="A contains NaN"):
        LeastSquares(pd.DataFrame({"a": pd.arrays.SparseArray([1, np.nan, 2])}), [1, 2, 3])
    with pytest.raises(ValueError, match="b contains NaN"):
        LeastSquares(EYE, frame["a"])
    with pytest.raises(ValueError, match="missing labels"):
        Logistic(EYE, pd.Series(["a", pd.NA, "b"], dtype="string"))
    with pytest.raises(TypeError, match="A must be an array of real numbers"):
        LeastSquares(frame.assign(a=["x", "y", "z"]), [1, 2, 3])


def test_targets_that_do_not_fit(case):
    name = "b" if case.name in ("LeastSquares", "Huber") else "y"
    with pytest.raises(ValueError, match=rf"{name} must .* each of the 120 rows of A.*\(119,\)"):
        case.loss(y=case.y[1:])
    with pytest.raises(ValueError, match=r"but has shape \(120, 2\)"):
        case.loss(y=np.c_[case.y, case.y])
    with pytest.raises(ValueError, match=f"{name} contains NaN"):
        case.loss(y=np.r_[np.nan, case.y[1:]])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ridge": -1}, ValueError, "ridge must be non-negative"),
        ({"ridge": np.nan}, ValueError, "ridge must be finite"),
        ({"ridge": [1, 2]}, ValueError, "ridge must be one number"),
        ({"intercept": "no"}, TypeError, "intercept must be True or False"),
        ({"sample_weight": [1, 2]}, ValueError, "sample_weight must have one entry for each"),
        ({"sample_weight": -np.ones(120)}, ValueError, "sample_weight must be non-negative"),
        ({"sample_weight": np.zeros(120)}, ValueError, "positive, finite sum"),
        ({"sample_weight": np.full(120, 1e308)}, ValueError, "positive, finite sum"),
        ({"sample_weight": np.full(120, np.nan)}, ValueError, "sample_weight contains NaN"),
    ],
)
def test_bad_options(case, options, error, message):
    with pytest.raises(error, match=message):
        case.loss(**options)


@pytest.mark.parametrize(
    ("A", "error", "message"),
    [
        (np.ones(3), ValueError, r"A.reshape\(-1, 1\)"),
        (np.ones((3, 0)), ValueError, "A is empty"),
        (None, TypeError, "A must be an array of real numbers"),
        ([[1], [2, 3], [4]], TypeError, "A must be an array of real numbers"),
        ([["1"]] * 3, TypeError, "A must be an array of real numbers"),
        (1j * EYE, TypeError, "real numbers"),
        (sparse.csr_array(1j * EYE), TypeError, "real numbers"),
        (aslinearoperator(1j * EYE), TypeError, "real numbers"),
        (LinearOperator((3, 3), EYE.dot), TypeError, "A needs rmatvec"),
    ],
)
def test_what_is_no_matrix(A, error, message):
    with pytest.raises(error, match=message):
        LeastSquares(A, [1, 2, 3])


@pytest.mark.parametrize("wrong", [lambda A: 2 * A, np.abs, lambda A: A[::-1]])
def test_a_wrong_adjoint_is_named(case, wrong):
    A = LinearOperator(case.A.shape, case.A.dot, wrong(case.A).T.dot)
    with pytest.raises(ValueError, match="the rmatvec of A is not the adjoint of its matvec"):
        case.loss(A)


def test_a_wrong_adjoint_for_several_columns():
    case = draw("Multinomial")
    A = LinearOperator(case.A.shape, case.A.dot, case.A.T.dot, rmatmat=(2 * case.A.T).dot)
    with pytest.raises(ValueError, match=r"rmatmat\) is not the adjoint"):
        case.loss(A)


@pytest.mark.parametrize("loss", [Logistic, Multinomial])
def test_bad_labels(loss):
    with pytest.raises(ValueError, match="a single class, 'a'"):
        loss(EYE, ["a", "a", "a"])
    with pytest.raises(ValueError, match="a single class with a positive sample_weight, 1"):
        loss(EYE, [0, 1, 1], sample_weight=[0, 1, 1])
    with pytest.raises(ValueError, match="missing labels"):
        loss(EYE, ["a", None, "b"])
    with pytest.raises(TypeError, match="cannot be sorted"):
        loss(EYE, np.array(["a", 1, 1], object))


def test_what_each_loss_alone_refuses():
    with pytest.raises(ValueError, match="3 classes, but Logistic takes two: use Multinomial"):
        Logistic(EYE, [0, 1, 2])
    with pytest.raises(ValueError, match="holds no labels"):
        Multinomial(EYE, [0.1, 0.7, 1.3])
    with pytest.raises(ValueError, match="y must be non-negative, got -1"):
        Poisson(EYE, [0, -1, 2])
    with pytest.raises(ValueError, match="delta must be positive"):
        Huber(EYE, [0, 1, 2], delta=0)


@pytest.mark.parametrize(
    ("name", "intercept", "shape", "message"),
    [
        ("Logistic", True, 6, r"shape \(7,\).* 6 columns of A and a last one for the intercept"),
        ("Poisson", False, 7, r"shape \(6,\).*intercept=False"),
        ("Huber", False, (6, 1), r"has shape \(6, 1\), but must have shape \(6,\)"),
        ("Multinomial", True, (3, 7), r"must have shape \(7, 3\).* 3 classes; or \(21,\), flat"),
    ],
)
def test_an_x_of_the_wrong_shape(name, intercept, shape, message):
    loss = draw(name).loss(intercept=intercept)
    for call in (loss, loss.grad, lambda x: zols.minimize(loss, x)):
        with pytest.raises(ValueError, match=message):
            call(np.zeros(shape))


def test_arguments_of_the_solver_that_do_not_fit_a_loss():
    loss = draw("Logistic").loss(intercept=True)
    with pytest.raises(ValueError, match="x0 must be real"):
        zols.minimize(loss, np.zeros(7, complex))
    with pytest.raises(ValueError, match=r"shape \(6,\) without the intercept: weight has shape"):
        zols.minimize(loss, np.zeros(7), prox=zols.prox.L1(np.ones(7)))
    with pytest.raises(TypeError, match="prox must be an operator"):
        zols.minimize(loss, np.zeros(7), prox=0.1)
