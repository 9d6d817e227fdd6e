"""Losses of linear models: ``zols.minimize(loss, x0, prox=h)`` needs no ``jac``."""

from zols.losses._classification import Logistic, Multinomial
from zols.losses._regression import Huber, LeastSquares, Poisson
from zols.losses._survival import Cox
from zols.losses._tweedie import Tweedie

__all__ = ["Cox", "Huber", "LeastSquares", "Logistic", "Multinomial", "Poisson", "Tweedie"]
