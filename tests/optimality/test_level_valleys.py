"""Valleys that are level, or nearly so, beside the rounding of the terms that cancel in f."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.special import expit

import zols
from tests.helpers import with_and_without_jac

# Rounding decides each single run, and misleads about one in two hundred. The rest is a margin.
SEEDS, MISLED = 40, 2


def gram(seed, exact, tilt=0.0):
    """Give the arguments and minimum of a fit with dependent columns. A tilt makes it unbounded."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 11)
    A = rng.standard_normal((15, n // 2)) @ rng.standard_normal((n // 2, n))
    b = rng.standard_normal(15)
    H, c = A.T @ A, A.T @ b + tilt * rng.standard_normal(n)
    arguments = {
        "fun": lambda x: x @ H @ x - 2 * c @ x + b @ b,
        "x0": rng.standard_normal(n),
        "jac": (lambda x: 2 * (H @ x - c)) if exact else None,
    }
    return arguments, np.sum((A @ np.linalg.lstsq(A, b, rcond=1e-10)[0] - b) ** 2)


def is_solved(result, minimum):
    return result.success and result.fun == pytest.approx(minimum, rel=1e-8)


@with_and_without_jac
@pytest.mark.parametrize("row", [False, True])
def test_rounding_does_not_lead_along_a_level_valley(exact, row):
    misled = 0
    for seed in range(SEEDS):
        arguments, minimum = gram(seed, exact)
        rows = LinearConstraint(np.ones(arguments["x0"].size), ub=1) if row else ()
        misled += not is_solved(zols.minimize(**arguments, constraints=rows), minimum)
    assert misled <= MISLED


@with_and_without_jac
def test_a_start_on_the_floor_of_a_level_valley(exact):
    misled = 0
    for seed in range(SEEDS):
        arguments, minimum = gram(seed, exact)
        arguments["x0"] = zols.minimize(**arguments).x
        misled += not is_solved(zols.minimize(**arguments), minimum)
    assert misled <= MISLED


def dummy_trap(seed, digits, binary=False):
    """Give a design with an intercept and a dummy for every group; and counts, or labels."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, 4)).cumsum(axis=1) / 2 + rng.uniform(0, 4, 4)
    X *= 10 ** rng.uniform(-1, digits, 4)
    score = (X - X.mean(axis=0)) / X.std(axis=0) @ rng.standard_normal(4) / 2
    y = rng.random(200) < expit(score) if binary else rng.poisson(np.exp(1 + score / 2))
    return np.c_[X, np.ones(200), np.eye(3)[rng.integers(3, size=200)]], y


def poisson(A, y, cost=0.0, **options):
    """Fit beside an idle row, and tell whether the fitted counts have the moments of the data."""
    c = cost * np.eye(8)[5]
    with np.errstate(all="ignore"):
        result = zols.minimize(
            lambda x: np.sum(np.exp(A @ x) - y * (A @ x)) + c @ x,
            np.zeros(8),
            lambda x: A.T @ (np.exp(A @ x) - y) + c,
            constraints=LinearConstraint(np.arange(8) < 4, -1e4, 1e4),
            **options,
        )
        return result, A.T @ np.exp(A @ result.x) == pytest.approx(A.T @ y, rel=1e-3)


def test_a_gain_nearby_is_not_sought_far_along_a_level_valley():
    """These runs are first tested while the directions that bend have much left to give."""
    misled = 0
    for seed in range(SEEDS):
        result, fitted = poisson(*dummy_trap(seed, digits=1))
        # The shortest minimizer has entries of about 1.
        misled += not (result.success and fitted and np.abs(result.x).max() < 1e3)
    assert misled <= MISLED


@pytest.mark.parametrize(
    ("seed", "row"),
    [
        (8, LinearConstraint([0, 0, 0, 0, 0, 1, -1, 0], lb=0)),
        (9, LinearConstraint(np.arange(8) < 3, -1e6, 1e6)),
    ],
    ids=["beside a narrow valley", "at the start"],
)
def test_a_level_direction_is_tried_last(seed, row):
    A, y = dummy_trap(seed, digits=3, binary=True)
    result = zols.minimize(
        lambda x: np.sum(np.logaddexp(0, A @ x) - y * (A @ x)),
        np.zeros(8),
        lambda x: A.T @ (expit(A @ x) - y),
        constraints=row,
    )
    assert result.success and np.abs(result.x).max() < 1e6


def test_a_detour_up_an_exponential_excuses_no_error():
    """In a few of these runs, entering the barrier raises F by a hundred orders of magnitude."""
    bounds = [(None, None)] * 5 + [(-100, None)] + [(None, None)] * 2
    for seed in range(2 * SEEDS):
        result, fitted = poisson(*dummy_trap(seed, digits=3), cost=0.01, bounds=bounds, maxfun=500)
        assert fitted or not result.success


@with_and_without_jac
def test_no_success_where_rounding_swamps_the_slope_of_a_valley(exact):
    results = [zols.minimize(**gram(seed, exact, tilt=1.0)[0]) for seed in range(SEEDS)]
    assert sum(result.success for result in results) <= MISLED


@with_and_without_jac
@pytest.mark.parametrize("seed", range(6))
def test_costs_that_share_a_huge_part(seed, exact):
    """The row cancels the shared part. Bounds cut the probes, which then leave the row."""
    costs = 1e10 + np.random.default_rng(seed).permutation(5) / 5
    result = zols.minimize(
        lambda x: costs @ (x - 0.2),
        np.full(5, 0.2),
        (lambda x: costs) if exact else None,
        bounds=[(0, None)] * 5,
        constraints=LinearConstraint(np.ones(5), 1, 1),
    )
    assert result.success and result.x[costs.argmin()] > 0.95


@pytest.mark.parametrize("seed", range(10))
def test_a_row_that_cuts_a_straight_way_short(seed):
    """The same limits as rows, which no bound shows."""
    costs = 1e9 + np.random.default_rng(seed).permutation(5) / 5
    rows = [LinearConstraint(np.eye(5), 0), LinearConstraint(np.ones(5), 1, 1)]
    result = zols.minimize(lambda x: costs @ (x - 0.2), np.full(5, 0.2), constraints=rows)
    assert not result.success or result.x[costs.argmin()] > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_slight_slope_from_zero_in_a_wide_box(seed):
    """The box sets the size of x, and so its rounding. Within 1 of zero, that hides the fall."""
    own = np.random.default_rng(seed).permutation(6) / 6
    row, box = LinearConstraint(np.ones(6), 0, 0), [(-1e3, 1e3)] * 6
    result = zols.minimize(lambda x: (1e11 + own) @ x, np.zeros(6), bounds=box, constraints=row)
    assert not result.success or own @ result.x == pytest.approx(-1500, rel=0.1)
