"""Cox's model of proportional hazards."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from zols._base.types import Array, Shape
from zols.losses._base import Loss
from zols.losses._block import Block
from zols.losses._checks import column, labels, non_negative, targets
from zols.losses._design import FAR
from zols.losses._matrix import Matrix
from zols.losses._partitions import computed, is_dask, unlabelled
from zols.losses._shifted import shifted
from zols.losses._store import Store
from zols.losses._terms import Terms

# While every event's risk set has this share of the largest hazard, no quotient can overflow.
_LEAST_RISK = 1e-140


class Cox(Loss):
    """The negative log partial likelihood of Cox's model, divided by N.

    A row's hazard is ``exp(A @ w)`` times a baseline that is left open. Events at one time are
    treated as Efron does. A row that is censored at that time is still at risk then.

    Parameters
    ----------
    A : array_like, sparse array, DataFrame or LinearOperator
        One row for each of N samples, and one column for each feature. It may be kept without
        a copy, so do not change it afterwards.
    time : array_like
        For each row, the time to its event or to its censoring. Only their order matters.
    event : array_like
        True or 1 where the event was seen, and False or 0 where the row was censored.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``.
    sample_weight : array_like, optional
        Non-negative weights of the samples, whose total replaces N. In Efron's correction, tied
        events share their mean weight.
    intercept : bool
        It must be False: the baseline absorbs any constant.
    offset : array_like, optional
        N known numbers that are added to ``A @ w``.

    Attributes
    ----------
    x_shape : tuple of int
        The shape of x.

    Examples
    --------
    >>> import numpy as np, zols
    >>> loss = zols.losses.Cox([[1], [0], [1]], time=[2, 5, 8], event=[True, True, False])
    >>> np.exp(zols.minimize(loss, [0.0]).x).round(4)  # the hazard ratio
    array([0.7071])
    """

    _name = "time"

    def __init__(
        self,
        A: Any,
        time: ArrayLike,
        event: ArrayLike,
        *,
        ridge: float = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        offset: ArrayLike | None = None,
    ) -> None:
        if intercept:
            raise ValueError("intercept must be False for Cox: the baseline hazard absorbs it")
        if is_dask(unlabelled(A)):
            raise TypeError(
                "Cox cannot take a Dask array or frame for A: each event is compared with all "
                "later rows, so the loss is no sum over blocks. Bring the data into memory."
            )
        A, time, event, sample_weight, offset = computed(A, time, event, sample_weight, offset)
        self._event = _events(event)
        super().__init__(A, time, ridge=ridge, sample_weight=sample_weight, offset=offset)
        with np.errstate(all="ignore"):
            self._store = self._store.map(_near_zero)

    @staticmethod
    def _check(value: Any, name: str) -> Array:
        dated = np.asarray(value).dtype.kind in "mM"
        return labels(value, name).astype(np.int64) if dated else non_negative(value, name)

    def _terms(self, rows: Store) -> tuple[Callable[..., Terms], Shape]:
        return partial(RiskSets, event=column(self._event, rows.shape[0], "event")), ()


def _events(value: Any) -> Array:
    event = targets(value, "event")
    if (others := event[(event != 0) & (event != 1)]).size:
        raise ValueError(
            f"event must be 1 or True for an event, and 0 or False if censored; got {others[0]:g}"
        )
    return event == 1


def _near_zero(block: Block) -> Block:
    """Move the columns that lie far from zero to it, which the loss does not notice."""
    matrix, rows = block.matrix, block.matrix.shape[0]
    if not matrix.explicit:
        return block
    mean = matrix.backward(np.ones(rows)) / rows
    far = np.flatnonzero(mean**2 > FAR**2 * (matrix.squares(None) / rows - mean**2))
    # Less one of its own entries, a constant column is exactly zero.
    first_row = matrix.backward(np.eye(1, rows)[0]) if far.size else mean
    return block.with_matrix(shifted(matrix, far, first_row[far]))


class _Risks(NamedTuple):
    """The rows' predictions less the largest, their hazards, and each event's total risk.

    If some risk is too small to be held, ``hazards`` is None and ``risks`` holds logarithms.
    """

    z: Array
    hazards: Array | None
    risks: Array


class RiskSets(Terms):
    """Each event's ``log(risk) - z``, where the risk is the sum of ``exp(z)`` over rows at risk.

    The rows are taken from the last time to the first, with a time's events after its censored
    rows. So a risk set is a first stretch of them. For the k-th of d tied events, Efron's risk
    mixes the sum up to their end with k / d of the sum up to their start.
    """

    IGNORES_LEVEL = tame = True

    def __init__(self, time: Array, weights: Array | None, event: Array) -> None:
        super().__init__(time, weights)
        mass = np.ones(time.size) if weights is None else weights
        if not (event := event & (mass > 0)).any():
            where = " with a positive sample_weight" * (weights is not None)
            raise ValueError(f"event has no events{where}: every row is censored")
        # The other rows are in no risk set.
        kept = np.flatnonzero((mass > 0) & (time >= time[event].min()))
        self.order = kept[np.lexsort((event[kept], -time[kept]))]
        self.mass = mass[self.order]
        self.events = np.flatnonzero(event[self.order])
        times = time[self.order[self.events]]
        new = np.r_[True, times[1:] != times[:-1]]
        tie, starts = new.cumsum() - 1, self.events[new]
        sizes = np.bincount(tie)[tie]
        self.counts = np.bincount(tie, self.mass[self.events])[tie] / sizes
        self.seen = np.where(event[self.order], self.mass, 0.0)
        # The last rows of the two sums, and the share of the shorter. Without ties it has none.
        self.ends = starts[tie] + sizes - 1, np.maximum(starts[tie] - 1, 0)
        mixed = (self.events - starts[tie]) / sizes
        self.shares = 1 - mixed, mixed * (starts[tie] > 0)
        places = np.tile(np.arange(tie.size), 2), np.concatenate(self.ends)
        self.mixing = sparse.csr_array((np.concatenate(self.shares), places), (tie.size, kept.size))
        self.mixing.eliminate_zeros()
        self.unmixing = self.mixing.T.tocsr()

    def share(self, z: Array) -> _Risks:
        z = z.take(self.order)
        z -= z.max()
        hazards = np.exp(z)
        if self.weights is not None:
            hazards *= self.mass
        risks = self.mixing @ hazards.cumsum()
        if not risks.min() < _LEAST_RISK:
            return _Risks(z, hazards, risks)
        sums = np.logaddexp.accumulate(z + np.log(self.mass))
        both = [
            np.log(share) + sums[end] for share, end in zip(self.shares, self.ends, strict=True)
        ]
        return _Risks(z, None, np.logaddexp(*both))

    def value(self, z: Array, shared: _Risks) -> float:
        logs = shared.risks if shared.hazards is None else np.log(shared.risks)
        return float(self.counts.dot(logs) - self.seen.dot(shared.z))

    def slopes(self, shared: _Risks) -> Array:
        return self._in_place(self._expected(shared) - self.seen)

    def hessian(self, shared: _Risks, matrix: Matrix, intercept: bool) -> Array:
        columns = matrix.shape[1]
        if shared.hazards is None:
            return np.full((columns, columns), np.nan)
        # The mean of each column in each risk set.
        sums = matrix.dense()[self.order] * shared.hazards[:, None]
        means = self.mixing @ sums.cumsum(axis=0, out=sums)
        means *= (np.sqrt(self.counts) / shared.risks)[:, None]
        return matrix.gram(self._in_place(self._expected(shared))) - means.T @ means

    def stiffness(self) -> float:
        return float(self.counts.sum())

    def _expected(self, shared: _Risks) -> Array:
        """Give the number of events that the model expects of each row."""
        if shared.hazards is not None:
            rates = self.unmixing @ (self.counts / shared.risks)
            return shared.hazards * rates[::-1].cumsum()[::-1]
        rates = np.full(self.order.size, -np.inf)
        for share, end in zip(self.shares, self.ends, strict=True):
            np.logaddexp.at(rates, end, np.log(share * self.counts) - shared.risks)
        return self.mass * np.exp(shared.z + np.logaddexp.accumulate(rates[::-1])[::-1])

    def _in_place(self, values: Array) -> Array:
        """Put the values of the sorted rows in the order of A."""
        placed = np.zeros(self.y.size)
        placed[self.order] = values
        return placed
