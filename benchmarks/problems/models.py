"""Everyday statistical models in their natural units, where first-order steps barely move."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds
from scipy.signal import lfilter

from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit, complex_step
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import classifications


def weibull(rng: np.random.Generator) -> Fit:
    """Fit the scale and the shape of a Weibull law to 200 lifetimes near 40,000."""
    lifetimes = 4e4 * rng.weibull(2.5, 200)

    def loss(x: Array) -> Any:
        scale, shape = x
        logs = np.log(lifetimes / scale)
        return np.sum(np.exp(shape * logs) - (shape - 1) * logs - np.log(shape / scale))

    return _analytic("weibull", loss, [3e4, 1.0], Bounds(1e-6, np.inf))


def gaussian_process(rng: np.random.Generator) -> Fit:
    """Fit the kernel of scikit-learn's Gaussian process to 25 points, with two idle features."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points = rng.uniform(0, 5, (25, 3))
    values = np.sin(points[:, 0]) + 0.1 * rng.standard_normal(25)
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(3)) + kernels.WhiteKernel()
    process = GaussianProcessRegressor(kernel, optimizer=None).fit(points, values)
    return Fit(
        "gaussian-process",
        lambda theta: -process.log_marginal_likelihood(theta),
        kernel.theta,
        lambda theta: -process.log_marginal_likelihood(theta, eval_gradient=True)[1],
        Bounds(*kernel.bounds.T),
    )


def garch(rng: np.random.Generator) -> Fit:
    """Fit GARCH(1, 1) to 1,500 daily returns, given as fractions."""
    squares, variance = rng.standard_normal(1500) ** 2, 1e-4
    for day in range(squares.size):
        squares[day] *= variance
        variance = 2e-6 + 0.08 * squares[day] + 0.9 * variance

    def loss(x: Array) -> Any:
        level, reaction, memory = x
        shocks = np.r_[squares.mean(), level + reaction * squares[:-1]]
        variances = lfilter([1.0], [1.0, -memory], shocks)
        return np.sum(np.log(variances) + squares / variances) / 2

    bounds = Bounds([1e-12, 0.0, 0.0], [np.inf, 1.0, 1.0])
    return _analytic("garch", loss, [0.1 * squares.mean(), 0.1, 0.8], bounds)


def lotka_volterra(rng: np.random.Generator) -> Fit:
    """Fit four rates to noisy counts of prey and predators, through ``solve_ivp``, with no jac."""
    times = np.linspace(0, 15, 30)

    def populations(rates: Array) -> Array:
        def change(t: float, y: Array) -> list[float]:
            return [y[0] * (rates[0] - rates[1] * y[1]), y[1] * (rates[3] * y[0] - rates[2])]

        solution = solve_ivp(change, times[[0, -1]], [30, 4], "DOP853", times, rtol=1e-8, atol=1e-8)
        return solution.y if solution.success else np.full((2, times.size), np.inf)

    counts = populations(np.array([0.55, 0.028, 0.8, 0.024])) + rng.standard_normal((2, times.size))
    return Fit(
        "lotka-volterra",
        lambda rates: float(np.square(populations(rates) - counts).sum()),
        np.array([0.5, 0.025, 0.9, 0.03]),
        bounds=Bounds(1e-3, 5.0),
    )


def breast_cancer() -> Problem:
    """Return l1 logistic regression on scikit-learn's breast cancer data, unscaled."""
    from sklearn.datasets import load_breast_cancer

    return classifications("sklearn-cancer", *load_breast_cancer(return_X_y=True))[1]


def model_problems(seed: int = 0) -> list[Fit]:
    """Draw the data of the four models that are not convex."""
    models = weibull, gaussian_process, garch, lotka_volterra
    return [model(np.random.default_rng(seed)) for model in models]


def _analytic(name: str, loss: Callable[[Array], Any], x0: list[float], bounds: Bounds) -> Fit:
    return Fit(name, loss, np.array(x0), partial(complex_step, loss), bounds)
