"""Small negative log-likelihoods in raw units, whose intervals are lopsided."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import exp, log
from scipy import special

from benchmarks.problems.arrays import Array


class Likelihood(NamedTuple):
    """A function, the point at which its data were drawn, and each entry's lower bound."""

    name: str
    nll: Callable[[Array], float]
    truth: Array
    lower: Array


def likelihoods(seed: int) -> Iterator[Likelihood]:
    """Draw the data of each."""
    rng, free = np.random.default_rng(seed), -np.inf

    def made(name: str, terms: Callable[..., Array], truth: list, lower: list) -> Likelihood:
        return Likelihood(name, lambda p: np.sum(terms(*p)), np.array(truth), np.array(lower))

    waits = rng.exponential(2.2e-6, 12)
    yield made("lifetime", lambda tau: log(tau) + waits / tau, [2.2e-6], [1e-12])
    prices = rng.normal(3e5, 4e4, 10)
    yield made(
        "prices", lambda m, s: log(s) + ((prices - m) / s) ** 2 / 2, [3e5, 4e4], [free, 1e-3]
    )
    claims = rng.gamma(2, 3e3, 20)
    yield made(
        "gamma claims",
        lambda k, s: special.gammaln(k) + k * log(s) - (k - 1) * log(claims) + claims / s,
        [2, 3e3],
        [1e-6, 1e-6],
    )
    hours = 2e4 * rng.weibull(1.7, 25)
    failed, hours = hours < 2.5e4, np.minimum(hours, 2.5e4)
    yield made(
        "censored Weibull",
        lambda k, s: (hours / s) ** k - failed * (log(k / s) + (k - 1) * log(hours / s)),
        [1.7, 2e4],
        [1e-6, 1e-6],
    )
    years = np.linspace(1980, 2020, 60)
    events = rng.random(60) < special.expit(0.1 * (years - 2000))
    yield made(
        "logit in years",
        lambda a, b: np.logaddexp(0, a + b * years) - events * (a + b * years),
        [-200, 0.1],
        [free, free],
    )
    floods = rng.gumbel(900, 250, 30)
    yield made(
        "Gumbel floods",
        lambda m, s: log(s) + (floods - m) / s + exp((m - floods) / s),
        [900, 250],
        [free, 1e-3],
    )
    energies = np.linspace(1e5, 1.5e5, 40)

    def expected(height: float, place: float, width: float, floor: float) -> Array:
        return height * exp(-(((energies - place) / width) ** 2) / 2) + floor

    counts = rng.poisson(expected(25, 1.25e5, 3e3, 6))
    yield made(
        "peak in counts",
        lambda *p: expected(*p) - counts * log(expected(*p)),
        [25, 1.25e5, 3e3, 6],
        [0, free, 1, 1e-9],
    )
    on, off = rng.poisson([9, 24])
    yield made(
        "signal over background",
        lambda s, b: s + 5 * b - on * log(s + b) - off * log(b),
        [3, 6],
        [0, 1e-9],
    )
