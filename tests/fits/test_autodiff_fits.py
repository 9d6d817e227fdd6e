"""Residuals and models that PyTorch or JAX differentiates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import zols
from tests.api.libraries import Jax, Torch

T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.sin(37 * T)


@pytest.mark.parametrize("library", [Torch, Jax])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_both_functions_agree_with_scipy(library, precision):
    lib = library()
    popt, pcov = optimize.curve_fit(lambda t, a, k, c: a * np.exp(-k * t) + c, T, Y, sigma=1 + T)

    def model(t, a, k, c):
        return a * lib.xp.exp(-k * t) + c

    with getattr(lib, precision)():
        found = zols.curve_fit(model, T, Y, sigma=1 + T, jac=lib.name, bounds=(0, 9))
        t, y = lib.array(T), lib.array(Y)
        total = {"type": "ineq", "fun": lambda p: 9 - p.sum()}

        def residuals(p):
            return (model(t, *p) - y) / (1 + t)

        result = zols.least_squares(residuals, lib.array([1, 1, 1]), lib.name, constraints=total)
    assert result.success and isinstance(result.x, np.ndarray)
    for ours, theirs in zip((*found, result.x), (popt, pcov, popt), strict=True):
        assert_allclose(ours, theirs, rtol=1e-3)


@pytest.mark.parametrize("library", [Torch, Jax])
@pytest.mark.parametrize("summed", [False, True])
def test_intervals_of_a_mean(library, summed):
    lib = library()
    with lib.double():
        y = lib.array(Y)

        def fun(p):
            return ((p[0] - y) ** 2).sum() / 2 if summed else p[0] - y

        found = zols.intervals(fun, lib.array([Y.mean()]), lib.name, of=lambda p: 2 * p)
    half = stats.norm.ppf(0.975) if summed else stats.t.ppf(0.975, Y.size - 1) * Y.std(ddof=1)
    expected = Y.mean() + half / Y.size**0.5 * np.array([-1, 1])
    assert_allclose([*found.lower, *found.upper], 2 * expected, rtol=1e-4)
