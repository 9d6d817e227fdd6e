"""The result's ``hess_inv`` for a linear model, which is exact or warns when it is used."""

from typing import cast

import numpy as np

from zols._base.inverse import Pairs
from zols._engines.engine import Engine
from zols._functions.objective import Point
from zols._linear.gram import Hessian
from zols._linear.standard_form import StandardForm, UsersView
from zols._linear.variables import Substituted, SubstitutedInverse
from zols.losses._interface import Products


def hessian_at(f: Substituted, point: Point) -> Hessian:
    """Give the exact Hessian of a loss in memory, by u."""
    return Hessian(cast(Products, f.f).hessian(f.original(point)), f.variables)


def inverse_hessian(
    form: StandardForm, view: UsersView | None, source: Hessian | Engine, measured: Pairs
) -> SubstitutedInverse:
    """Give it in the user's x, from what the last round knows of its own entries."""
    entries = view.entries if view else slice(None)
    partial = isinstance(entries, np.ndarray)
    if isinstance(source, Hessian):
        solve, pairs, partial = source.solve, 0, partial or source.is_singular()
    else:
        # It warns by itself of the directions that the engine has not measured.
        own = source.inverse_hessian(measured)
        solve, pairs = own.matvec, own.n_corrs
    inverse = SubstitutedInverse(solve, pairs, entries, 1 / form.curvature, form.user)
    inverse.partial = partial
    return inverse
