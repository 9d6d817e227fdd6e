"""The rule that composes an operator with an orthogonal transform."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.types import Array, Shape
from zols._base.user import call_user
from zols.prox._base import Derived
from zols.prox._custom import as_operator
from zols.prox._numerics import norm
from zols.prox._rules import value_near
from zols.prox._shapes import as_shape, number_array, require_kind, seen_as


class Orthogonal(Derived):
    """The function ``operator(Q x)`` for an orthogonal or unitary Q: sparsity in a basis, say.

    On first use, Q is tested on one random point, and refused if it is not orthogonal.

    Parameters
    ----------
    operator : operator
        Anything that ``prox=`` takes. It acts on the coefficients ``Q x``.
    transform : array_like, sparse array, LinearOperator, or (callable, callable)
        A square matrix acts on the flattened x, and its coefficients take the shape of x. Of a
        pair ``(forward, inverse)``, the first receives x and returns an array of as many
        coefficients, and the second undoes it. A complex transform needs a complex x.
    shape : tuple of int, optional
        The shape in which to read a flat x.

    Examples
    --------
    >>> from functools import partial
    >>> from scipy.fft import dct, idct
    >>> from zols.prox import L1, Orthogonal
    >>> cosines = partial(dct, norm="ortho"), partial(idct, norm="ortho")
    >>> Orthogonal(L1(1.0), cosines).prox([2.0, 2.1, 1.9, 2.0], 1.0)
    array([1.5, 1.5, 1.5, 1.5])
    """

    def __init__(self, operator: Any, transform: Any, shape: Shape | None = None) -> None:
        super().__init__(as_operator(operator))
        self.transform, self.shape = _as_transform(transform), as_shape(shape)
        self._separable = False
        # For each shape and kind of x tested: the coefficients' shape, and the relative error.
        self._tested: dict[tuple[Shape, bool], tuple[Shape, float]] = {}

    def _forward(self, x: Array) -> Array:
        x, q = x.reshape(self.shape or x.shape), self.transform
        if isinstance(q, tuple):
            return np.array(call_user(q[0], x.copy()), ndmin=1)
        if hasattr(q, "rmatvec"):
            return np.array(call_user(q.matvec, x.flatten())).reshape(x.shape)
        return (q @ x.ravel()).reshape(x.shape)

    def _inverse(self, z: Array) -> Array:
        q = self.transform
        if isinstance(q, tuple):
            return np.array(call_user(q[1], z.copy()))
        if hasattr(q, "rmatvec"):
            return np.array(call_user(q.rmatvec, z.flatten()))
        return (q.T @ z.ravel().conj()).conj()

    def _test(self, shape: Shape, dtype: np.dtype) -> tuple[Shape, float]:
        key = shape, dtype.kind == "c"
        if key in self._tested:
            return self._tested[key]
        n = math.prod(seen_as(self.shape, shape))
        if not isinstance(self.transform, tuple) and self.transform.shape[1] != n:
            raise ValueError(f"transform has shape {self.transform.shape}, but x has {n} entries")
        rng = np.random.default_rng(0)
        x: Array = rng.standard_normal(shape)
        if dtype.kind == "c":
            x = x + 1j * rng.standard_normal(shape)
        z = self._forward(x)
        require_kind(z, dtype, "transform")
        back = self._inverse(z)
        require_kind(back, dtype, "transform")
        if z.size != n or back.size != n:
            raise ValueError(
                f"transform must keep the number of entries, but it maps {n} to {z.size}, and "
                f"its inverse maps those to {back.size}"
            )
        stretch, miss = norm(z) / norm(x), norm(back.ravel() - x.ravel()) / norm(x)
        # The margin admits a matrix that was stored in single precision.
        if not (abs(stretch - 1) < 1e-5 and miss < 1e-5):
            raise ValueError(
                f"transform is not orthogonal: it multiplies a length by {stretch:.6g}, and its "
                f"inverse misses by a relative {miss:.2g}. SciPy's transforms need norm='ortho'."
            )
        self._tested[key] = z.shape, miss
        return z.shape, miss

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        super()._validate(self._test(shape, dtype)[0], dtype)

    def _prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        y = self._inverse(self.operator._prox(self._forward(v), step))
        return y.astype(v.dtype, copy=False).reshape(v.shape)

    def _value(self, x: Array) -> float:
        error = max(self._test(x.shape, x.dtype)[1], float(np.finfo(x.dtype).eps))
        return value_near(self.operator, self._forward(x), x, error)


def _as_transform(transform: Any) -> Any:
    if isinstance(transform, tuple | list) and any(map(callable, transform)):
        if len(transform) != 2 or not all(map(callable, transform)):
            raise TypeError("transform must be a pair of callables (forward, inverse)")
        return tuple(transform)
    if not (hasattr(transform, "rmatvec") or sparse.issparse(transform)):
        if callable(transform):
            raise TypeError("transform needs its inverse too: pass (forward, inverse)")
        transform = number_array(transform, "transform")
    if len(transform.shape) != 2 or transform.shape[0] != transform.shape[1]:
        raise ValueError(f"transform must be square, not of shape {transform.shape}")
    return transform
