"""Losses for labels."""

from collections.abc import Callable
from functools import partial

import numpy as np

from zols._base.types import Array, Shape
from zols.losses._base import Loss
from zols.losses._block import Rows
from zols.losses._checks import distinct, labels
from zols.losses._matrix import Implicit
from zols.losses._store import Store
from zols.losses._terms import ManyClasses, Terms, TwoClasses


class Classifier(Loss):
    """A loss whose y holds labels."""

    _check = staticmethod(labels)

    @property
    def classes(self) -> Array:
        """The labels in y, sorted."""
        return self._classes.copy()

    def _find_classes(self, rows: Store) -> Array:
        found, weighted = zip(*rows.gather(Rows.labels), strict=True)
        self._classes: Array = distinct(np.concatenate(found))
        counted = distinct(np.concatenate(weighted))
        if counted.size < 2:
            where = " with a positive sample_weight" * (self._classes.size > 1)
            raise ValueError(
                f"y has a single class{where}, {counted.tolist()[0]!r}: two are needed"
            )
        return self._classes


class Logistic(Classifier):
    """The mean of ``log(1 + exp(-s * (A @ w)))``, where s is 1 for ``classes[1]`` and else -1.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame, LinearOperator or Dask array
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    y : array_like
        The N labels, of two kinds: numbers, strings or Booleans.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples. The mean becomes a weighted mean.
    intercept : bool
        If True, x has one more entry, the last, which is added to ``A @ w``.
        Neither the ridge nor the prox touches it.
    offset : array_like, optional
        N known numbers that are added to ``A @ w``.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.
    classes : ndarray
        The two labels, sorted. A positive prediction stands for the second.

    Examples
    --------
    >>> import numpy as np, zols
    >>> loss = zols.losses.Logistic(np.ones((4, 1)), ["yes", "no", "yes", "yes"])
    >>> loss.classes.tolist()
    ['no', 'yes']
    >>> np.exp(zols.minimize(loss, [0.0]).x).round(6)  # the odds of 'yes'
    array([3.])
    """

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        classes = self._find_classes(rows)
        if classes.size > 2:
            raise ValueError(
                f"y has {classes.size} classes, but Logistic takes two: use Multinomial"
            )
        return partial(TwoClasses, classes=classes), ()


class Multinomial(Classifier):
    """The mean of ``logsumexp(z) - z[true class]`` over the rows z of ``A @ w``.

    x has a row for each feature and a column for each class. It may also be given flat, as SciPy
    requires; the prox sees the coefficients as a matrix either way.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame, LinearOperator or Dask array
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    y : array_like
        The N labels, of two or more kinds: numbers, strings or Booleans.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples. The mean becomes a weighted mean.
    intercept : bool
        If True, x has one more row, the last, which is added to each row of ``A @ w``.
        Neither the ridge nor the prox touches it.
    offset : array_like, optional
        Known numbers that are added to ``A @ w``: a row for each sample, a column for each class.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.
    classes : ndarray
        The labels, sorted: one for each column of x.

    Examples
    --------
    >>> import numpy as np, zols
    >>> loss = zols.losses.Multinomial(np.eye(3), ["b", "c", "a"], ridge=0.1)
    >>> x = zols.minimize(loss, np.zeros(loss.x_shape)).x
    >>> loss.classes[(np.eye(3) @ x).argmax(axis=1)].tolist()
    ['b', 'c', 'a']
    """

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        classes = self._find_classes(rows)
        # Taken for labels, real targets would need memory for the square of their number.
        many = classes.size > max(2, rows.shape[0] / 2)
        if many and classes.dtype.kind == "f" and (classes % 1).any():
            raise ValueError(
                f"y has {classes.size} different values in {rows.shape[0]} rows, so it holds no "
                "labels: for real targets use LeastSquares or Huber"
            )
        if not rows.remote:
            rows.gather(_require_matrix_products)
        return partial(ManyClasses, classes=classes), (classes.size,)


def _require_matrix_products(rows: Rows) -> None:
    if isinstance(rows.matrix, Implicit):
        rows.matrix.require_matrix_products()
