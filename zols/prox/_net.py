"""Operators that are an elastic net within a box, stated by their weights and limits."""

from typing import Any

import numpy as np

from zols._base.types import Array
from zols.prox._base import Clipped
from zols.prox._norms import L1, ElasticNet
from zols.prox._sets import Box, NonNegative


def add_to_net(h: Any, table: Array) -> bool:
    """Add h to the rows l1, l2, lower and upper, if it is of a kind that fits there.

    A subclass may be of none.
    """
    kind = type(h)
    if kind is L1:
        table[0] += h.weight
    elif kind is ElasticNet:
        table[0] += h.l1
        table[1] += h.l2
    elif kind in (Box, NonNegative, Clipped):
        np.maximum(table[2], h.lower, out=table[2])
        np.minimum(table[3], h.upper, out=table[3])
        return kind is not Clipped or add_to_net(h.operator, table)
    return h is None or kind in (L1, ElasticNet)
