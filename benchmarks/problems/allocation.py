"""Models without dynamics, in CasADi: entropy, utility, portfolios, structures and shapes.

The cam takes its equations and constants from the COPS report of Dolan, Moré and Munson.
"""

import numpy as np
from scipy import sparse

from benchmarks.problems.symbolic import Model, ca, constant


def transport(size: int) -> Model:
    """Move one histogram to another, with an entropic penalty. One marginal is redundant."""
    model, side, rng = Model(), round(size**0.5), np.random.default_rng(0)
    places, masses = rng.random((2, side)), rng.uniform(0.5, 1.5, (2, side))
    masses /= masses.sum(axis=1, keepdims=True)
    plan, ones = model.variable(np.outer(*masses).ravel(), 1e-30), np.ones((1, side))
    sums = sparse.vstack([sparse.kron(np.eye(side), ones), sparse.kron(ones, np.eye(side))])
    model.require(constant(sums) @ plan, masses.ravel(), masses.ravel())
    cost = np.subtract.outer(*places).ravel() ** 2
    return model.minimize(ca.dot(plan, cost + 0.05 * ca.log(plan)))


def moments(size: int) -> Model:
    """Find the distribution of incomes with the most entropy, given three moments."""
    model, income = Model(), np.linspace(1e3, 3e5, size)
    p = model.variable(np.full(size, 1 / size), 1e-30)
    powers, wanted = np.vander(income, 3, increasing=True).T, [1, 6e4, 5.2e9]
    model.require(constant(powers / np.c_[wanted]) @ p, 1, 1)
    return model.minimize(ca.dot(p, ca.log(p)))


def network(size: int) -> Model:
    """Share links of 10 to 1,000 Mbit/s among flows, for the most log utility."""
    model, rng, links = Model(), np.random.default_rng(0), size // 4
    route = (rng.integers(links, size=(size, 1)) + rng.integers(12, size=(size, 4))) % links
    uses = sparse.csr_array((np.ones(route.size), (route.ravel(), np.arange(route.size) // 4)))
    rate = model.variable(np.ones(size), 1e-6)
    model.require(constant(uses) @ rate, upper=10 ** rng.uniform(1, 3, uses.shape[0]))
    return model.minimize(-ca.dot(rng.uniform(1, 5, size), ca.log(rate)))


def portfolio(size: int, lifted: bool = False) -> Model:
    """Trade variance against return, with caps and sectors. The Hessian is dense unless lifted."""
    model, rng = Model(), np.random.default_rng(0)
    exposure = 0.05 * rng.standard_normal((10, size)) + 0.15 * (np.arange(10) == 0)[:, None]
    own, sector = rng.uniform(0.1, 0.4, size), rng.integers(10, size=size)
    mean = 0.4 * exposure[0] + 0.02 * rng.standard_normal(size) + 0.004 * sector
    w = model.variable(np.full(size, 1 / size), 0, 20 / size)
    model.require(ca.sum1(w), 1, 1)
    model.require(constant(sector == np.c_[:10]) @ w, 0.05, 0.15)
    factors = constant(exposure) @ w
    if lifted:
        factors, given = model.variable(np.zeros(10)), factors
        model.require(factors - given, 0, 0)
    model.twin = None if lifted else lambda: portfolio(size, lifted=True)
    return model.minimize(2.5 * (ca.sumsqr(factors) + ca.sumsqr(own * w)) - ca.dot(mean, w))


def risk_limit(size: int) -> Model:
    """Invest ten million dollars for the most return, under a limit on the variance."""
    model, rng = Model(), np.random.default_rng(1)
    exposure = 0.05 * rng.standard_normal((5, size)) + 0.12 * (np.arange(5) == 0)[:, None]
    own, mean = rng.uniform(0.1, 0.4, size), 0.4 * exposure[0] + 0.02 * rng.standard_normal(size)
    held, factors = model.variable(np.full(size, 1e7 / size), 0), model.variable(np.zeros(5))
    model.require(ca.sum1(held) / 1e7, 1, 1)
    model.require((factors - constant(exposure) @ held) / 1e7, 0, 0)
    model.require((ca.sumsqr(factors) + ca.sumsqr(own * held)) / 8e5**2, upper=1)
    return model.minimize(-ca.dot(mean, held))


def cantilever(size: int) -> Model:
    """Find the lightest stepped beam under limits on stress and deflection, in cm and N."""
    model, steps = Model(), size // 2
    width = model.variable(np.full(steps, 5.0), 1, 100)
    height = model.variable(np.full(steps, 40.0), 5, 100)
    arm, load = np.linspace(500, 0, steps + 1), 5e4
    model.require(6 * load * arm[:-1] / (width * height**2) / 14e3, upper=1)
    model.require(height - 20 * width, upper=0)
    model.require(ca.sum1(-np.diff(arm**3) * 4 * load / 2e7 / (width * height**3)), upper=2.5)
    return model.minimize(500 / steps * ca.dot(width, height))


def cam(size: int) -> Model:
    """Shape a convex cam of limited curvature that opens its valve the most."""
    model, angle = Model(), 2 * np.pi / (5 * (size + 1))
    radius = model.variable(np.full(size, 1.5), 1, 2)
    r = ca.vertcat(1, 1, radius, 2, radius[-1])
    before, middle, after = r[:-2], r[1:-1], r[2:]
    model.require(2 * before * after * np.cos(angle) - middle * (before + after), upper=0)
    model.require(ca.diff(r[1:-1]), -1.5 * angle, 1.5 * angle)
    return model.minimize(-np.pi * ca.sum1(radius) / size)


def concave_fit(size: int) -> Model:
    """Fit a rising and concave curve of prices, in dollars, to floor areas."""
    model, rng = Model(), np.random.default_rng(0)
    area = 30 + np.cumsum(rng.uniform(0.5, 1.5, size)) * 270 / size
    price = 3e4 * np.sqrt(area) + 4e4 * rng.standard_normal(size)
    fitted = model.variable(np.zeros(size))
    slopes = ca.diff(fitted) / np.diff(area)
    model.require(ca.diff(slopes), upper=0)
    model.require(slopes[-1], 0)
    return model.minimize(ca.sumsqr(fitted - price) / size)


def hazard(size: int) -> Model:
    """Fit death rates that rise with age to Poisson counts, by maximum likelihood."""
    model, rng, age = Model(), np.random.default_rng(0), np.linspace(30, 95, size)
    exposed = 2e6 / size * np.exp(-(((age - 30) / 45) ** 3))
    deaths = rng.poisson(exposed * 3e-5 * np.exp(0.095 * age))
    rate = model.variable(np.full(size, deaths.sum() / exposed.sum()), 1e-9)
    model.require(ca.diff(rate), 0)
    return model.minimize(ca.dot(exposed, rate) - ca.dot(deaths.astype(float), ca.log(rate)))


def shortfall(size: int) -> Model:
    """Find the portfolio of 20 assets with the least expected shortfall, over scenarios."""
    model, rng, count = Model(), np.random.default_rng(0), size - 21
    mean = rng.uniform(0, 1e-3, 20)
    returns = mean + 0.01 * (rng.standard_t(4, (count, 20)) + rng.standard_t(4, (count, 1)))
    w, level = model.variable(np.full(20, 0.05), 0, 0.2), model.variable([0.0])
    beyond = model.variable(np.zeros(count), 0)
    model.require(beyond + level + constant(returns) @ w, 0)
    model.require(ca.vertcat(ca.sum1(w), ca.dot(mean, w) / mean.mean()), 1, [1, np.inf])
    return model.minimize(level + ca.sum1(beyond) / (0.05 * count))
