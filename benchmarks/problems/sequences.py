"""Sequences of small problems whose data move a little, so that each can start from the last."""

import numpy as np
from scipy import special

from benchmarks.problems.everyday import (
    Call,
    daily_returns,
    decay_fit,
    least_variance_of,
    logistic_fit,
    quadratic_program,
    sharpe_of,
)

_WINDOW = 250


def backtest(rng: np.random.Generator, count: int) -> list[Call]:
    returns = daily_returns(rng, _WINDOW + count, 12)
    return [least_variance_of(np.cov(returns[k : k + _WINDOW].T)) for k in range(count)]


def rolling_likelihood(rng: np.random.Generator, count: int) -> list[Call]:
    # The location and the scale of Student's distribution, with four degrees of freedom.
    series = 0.3 + 1.5 * rng.standard_t(4, _WINDOW + count)

    def window(k: int) -> Call:
        d = series[k : k + _WINDOW]

        def jac(p: np.ndarray) -> np.ndarray:
            z = (d - p[0]) / p[1]
            pull = 5 * z / (4 + z * z)
            return np.array([-pull.sum(), d.size - pull @ z]) / p[1]

        return Call(
            lambda p: d.size * np.log(p[1]) + 2.5 * np.log1p(((d - p[0]) / p[1]) ** 2 / 4).sum(),
            jac,
            [0.0, 1.0],
            [(None, None), (1e-6, None)],
        )

    return [window(k) for k in range(count)]


def rolling_sharpe(rng: np.random.Generator, count: int) -> list[Call]:
    returns = daily_returns(rng, _WINDOW + count, 10)
    windows = (returns[k : k + _WINDOW] for k in range(count))
    return [sharpe_of(each.mean(axis=0), np.cov(each.T)) for each in windows]


def predictive_control(rng: np.random.Generator, count: int) -> list[Call]:
    # A cart follows a moving target, with limits on its force and its speed over 30 steps.
    n, dt, phase = 30, 0.1, rng.uniform(0, 6)
    speeds = dt * np.tri(n)
    places, times = dt * np.tri(n) @ speeds, dt * np.arange(1, n + 1)
    H = 2 * (places.T @ places + 0.1 * speeds.T @ speeds + 0.05 * np.eye(n))

    def step(now: float) -> Call:
        place, speed = 0.8 * np.sin(0.5 * now + phase - 0.4), 0.4 * np.cos(0.5 * now + phase - 0.4)
        error = place + speed * times - 1.5 * np.sin(0.5 * (now + times) + phase)
        g = 2 * (places.T @ error + 0.1 * speed * speeds.sum(axis=0))
        limits = np.r_[speeds, -speeds], np.repeat([0.7 - speed, 0.7 + speed], n)
        return quadratic_program(H, g, *limits, np.zeros(n), [(-1, 1)] * n)

    return [step(dt * k) for k in range(count)]


def rolling_decay(rng: np.random.Generator, count: int) -> list[Call]:
    t, rates = np.linspace(0, 4, 50), 1.3 + np.cumsum(rng.normal(0, 0.01, count))
    curves = 2.5 * np.exp(-rates[:, None] * t) + 0.5 + rng.normal(0, 0.05, (count, t.size))
    return [decay_fit(t, y, [(0, None)] * 3) for y in curves]


def rolling_logistic(rng: np.random.Generator, count: int) -> list[Call]:
    A = np.c_[np.ones(_WINDOW + count), rng.standard_normal((_WINDOW + count, 5))]
    y = 1.0 * (rng.random(len(A)) < special.expit(A @ rng.normal(size=6)))
    return [logistic_fit(A[k : k + _WINDOW], y[k : k + _WINDOW]) for k in range(count)]


# Every third one took no part in tuning.
_MAKERS = (
    *(backtest, rolling_likelihood, rolling_sharpe),
    *(predictive_control, rolling_decay, rolling_logistic),
)
SET_ASIDE = tuple(maker.__name__ for maker in _MAKERS[2::3])


def sequences(count: int, seed: int = 0) -> dict[str, list[Call]]:
    """Draw the data of each sequence. Only the first call's ``x0`` is meant to be used."""
    return {maker.__name__: maker(np.random.default_rng(seed), count) for maker in _MAKERS}
