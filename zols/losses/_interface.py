"""What the solver may ask of a loss.

Losses keep their own methods private, so that none becomes part of the public API. The other
packages reach them through `Model` alone.
"""

import copy
from typing import Any

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.user import quietly
from zols._functions.objective import Objective
from zols._functions.space import Space
from zols.losses._base import Loss
from zols.losses._design import CHEAP_PRODUCT, Centring, Design
from zols.losses._information import Information, information
from zols.losses._memory import Products
from zols.losses._partitions import computed
from zols.prox._interface import Term

__all__ = [
    "CHEAP_PRODUCT",
    "Centring",
    "Design",
    "Information",
    "Model",
    "Products",
    "as_model",
    "computed",
]


class Model:
    """An f that the library knows, and so can evaluate more cheaply than through calls."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss

    def objective(self, space: Space, budget: Budget) -> Objective:
        """Check that x fits, and give the evaluator for one run."""
        return self.loss._objective(space, budget)

    def penalty(self, prox: Any, space: Space) -> Any:
        """Give h on the whole of x, from the user's h on the entries that it may touch."""
        return self.loss._penalty(prox, space)

    def merged(self, prox: Any, space: Space) -> Any:
        """Give a sum as one operator, if it has an exact prox, as a penalty with a box has."""
        if (h := Term(prox)).whole or not h.convex:
            return h.operator
        features, _, classes = self.design().layout
        shape = features, *classes
        Term(self.penalty(h.operator, space)).validate(space.shape or (1,), space.dtype)
        exact, others = quietly(lambda: h.split(shape, space.dtype, None))
        return h.operator if others or exact is None else exact

    def design(self) -> Design:
        """Give the data by columns."""
        return self.loss._design()

    def information(self, x: Array) -> Information:
        """Give what the covariance of a fit needs, at a flat x, in one visit to the data."""
        return information(self.design(), x, self.loss._dispersion, self.loss._bent)

    def on(self, design: Design) -> Loss:
        """Give the same loss on columns that have been shifted."""
        loss = copy.copy(self.loss)
        loss._store, loss._known = design.store, design
        return loss


def as_model(fun: Any) -> Model | None:
    """Give the solver's view of a loss, or None for any other function."""
    return Model(fun) if isinstance(fun, Loss) else None
