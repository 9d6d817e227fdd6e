"""Every operator, bare callables and other libraries' objects, with every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zols
from tests.helpers import (
    Planted,
    Spy,
    assert_solved,
    bowl,
    every_method,
    soft,
    swept,
    with_and_without_jac,
)
from tests.prox.catalogue import CATALOGUE

pytestmark = every_method
NON_CONVEX = {"L0", "MCP", "SCAD"}


@pytest.mark.parametrize("form", ["operator", "bare", "no-jac"])
@pytest.mark.parametrize(("name", "h", "shape"), CATALOGUE, ids=[row[0] for row in CATALOGUE])
@pytest.mark.each_pair
def test_catalogue(method, form, name, h, shape):
    p = Planted(7, int(np.prod(shape)), condition=3)
    p.b *= 3
    fun, jac = lambda x: p.fun(x.ravel()), lambda x: p.jac(x.ravel()).reshape(shape)
    x0, prox = np.zeros(shape), h.prox if form == "bare" else h
    result = zols.minimize(fun, x0, None if form == "no-jac" else jac, prox, method)
    x = result.x
    assert result.success and h(x) < np.inf
    assert result.fun == pytest.approx(fun(x) + (0 if form == "bare" else h(x)), rel=1e-13)
    if name in NON_CONVEX:
        assert fun(x) + h(x) < fun(x0)
        assert_allclose(h.prox(x - 1e-3 * jac(x), 1e-3), x, rtol=0, atol=1e-9)
    else:
        # With the step 1 / L, the proximal gradient map contracts by 8 / 9.
        reference = x0
        for _ in range(200):
            reference = h.prox(reference - jac(reference), 1.0)
        assert_allclose(x, reference, atol=1e-5)


@with_and_without_jac
def test_a_bare_callable(method, exact):
    p, prox = Planted(weight=0.3), Spy(lambda v, step: soft(v, 0.3 * step))
    result = p.solve(method, exact, prox=prox)
    assert_solved(result, p.solution)
    assert result.penalty is None and result.fun == p.fun(result.x)
    assert result.nprox == len(prox.points) and not result.x[1::2].any()


class Foreign:
    """An l1 penalty or a box in another library's style, with no value."""

    def __init__(self, p):
        self.p = p

    def prox(self, v, tau, /):
        assert 0 < tau < np.inf
        return np.clip(soft(v, self.p.weight * tau), self.p.lower, self.p.upper)


class InPlace(Foreign):
    def prox(self, v, tau, /):
        v[:] = super().prox(v, tau)
        return v


class Column(Foreign):
    def prox(self, v, tau, /):
        return super().prox(v, tau)[:, None]


class IgnoresItsWeight(Foreign):
    def __call__(self, x):
        return np.abs(x).sum()


class AddsBooleans(Foreign):
    def __call__(self, x):
        return 2.0 * np.all((self.p.lower < x) & (x < self.p.upper))


class RejectsItsProjection(Foreign):
    def __call__(self, x):
        return 0.0 if np.all((self.p.lower < x) & (x < self.p.upper)) else np.inf


class Membership(Foreign):
    def __call__(self, x):
        return np.all((self.p.lower <= x) & (x <= self.p.upper))


@pytest.mark.parametrize("style", [Foreign, InPlace, Column, IgnoresItsWeight, AddsBooleans])
def test_foreign_objects(method, style):
    p = Planted(weight=0.3, bounded=True)
    result = p.solve(method, prox=style(p), bounds=None)
    assert_solved(result, p.solution)
    assert (result.penalty is None) != callable(style(p))


@pytest.mark.parametrize("style", [Membership, RejectsItsProjection])
def test_a_foreign_set_adds_nothing_to_the_value(method, style):
    p = Planted(bounded=True)
    result = p.solve(method, prox=style(p), bounds=None)
    assert_solved(result, p.solution)
    assert result.penalty == 0 and result.fun == p.fun(result.x)


@pytest.mark.parametrize("h", [zols.prox.Simplex(), zols.prox.L1Ball(1), zols.prox.L2Ball(1)])
@pytest.mark.parametrize("k", [1e-12, 1.0, 1e12])
def test_a_linear_function_on_a_set(method, h, k):
    g = k * np.array([1.0, -2.0, 0.0])
    result = zols.minimize(lambda x: g @ x, [5.0, 5.0, 5.0], lambda x: g, h, method)
    assert_solved(result, -g / np.linalg.norm(g) if "L2" in repr(h) else [0, 1, 0])


@with_and_without_jac
@pytest.mark.parametrize(
    "h", [zols.prox.L2(0.1), zols.prox.L2Ball(1), zols.prox.TV1D(0.1), zols.prox.Simplex(9)]
)
@pytest.mark.each_value
def test_a_variable_that_f_ignores(method, exact, h):
    p = Planted(n=4, condition=2)
    p.A[:, 0] = 0
    result = p.solve(method, exact, x0=np.ones(4), prox=h)
    assert result.success and result.nit < 500
    assert_allclose(h.prox(result.x - p.jac(result.x)), result.x, atol=1e-6)


@with_and_without_jac
@pytest.mark.parametrize("x0", [0.0, 2.0])
def test_a_plateau_inside_a_set(method, exact, x0):
    fun, jac = lambda x: np.sum(np.maximum(1 - x, 0) ** 2), lambda x: -2 * np.maximum(1 - x, 0)
    result = zols.minimize(fun, [x0, x0], jac if exact else None, zols.prox.L2Ball(9), method)
    assert result.success and result.fun < 1e-12


class Bisection:
    """A projection onto the unit l1 ball, to a few digits only."""

    def __init__(self, halvings=16):
        self.halvings = halvings

    def prox(self, v, tau):
        low, high = 0.0, np.abs(v).max()
        for _ in range(self.halvings):
            middle = (low + high) / 2
            low, high = (middle, high) if np.abs(soft(v, middle)).sum() > 1 else (low, middle)
        return soft(v, middle)


@pytest.mark.parametrize("seed", swept([1, 0, *range(2, 8)], 1))
def test_an_inexact_prox_ends_soon(method, seed):
    p = Planted(seed, 8)
    result = p.solve(method, prox=Bisection(), maxiter=2000)
    assert result.status in (0, 2)
    assert_allclose(result.x, p.solve("zo-gd", prox=zols.prox.L1Ball(1)).x, atol=1e-2)


def test_an_iterative_prox_with_ten_digits_succeeds(method):
    for seed in range(30):
        assert Planted(seed, 8).solve(method, prox=Bisection(33)).success, seed


def sorting_projection(v, step):
    """The textbook projection onto the simplex, which fails once v dwarfs the total."""
    descending = np.sort(v)[::-1]
    shifts = (descending.cumsum() - 1) / np.arange(1, v.size + 1)
    return np.maximum(v - shifts[descending > shifts][-1], 0)


@pytest.mark.parametrize("x0", [[0, 0, 0], [1, 0, 0]])
@pytest.mark.parametrize("centre", [[5.0, 0, 0], [0.5, 0.7, -1]])
def test_a_foreign_prox_gets_points_of_a_sensible_size(method, x0, centre):
    fun, jac = bowl(np.array(centre))
    result = zols.minimize(fun, x0, jac, sorting_projection, method)
    assert_solved(result, [1, 0, 0] if centre[0] == 5 else [0.4, 0.6, 0])


def test_a_start_outside_the_set_where_f_is_lower(method):
    p, h = Planted(), zols.prox.L2Ball(0.5)
    result = p.solve(method, x0=p.solution, prox=h)
    assert result.success and np.linalg.norm(result.x) == pytest.approx(0.5)
