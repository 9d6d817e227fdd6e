"""Everyday curve fits in raw units, as a user of ``curve_fit`` would write them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import exp

from benchmarks.problems.arrays import Array

_INF = np.inf


class Curve(NamedTuple):
    """A model, data that were drawn from it at ``truth``, a start, and further keywords."""

    name: str
    model: Callable[..., Array]
    t: Array
    y: Array
    truth: Array
    p0: Array
    keywords: dict[str, Any]


def line(t: Array, offset: float, slope: float) -> Array:
    return offset + slope * t


def peak(t: Array, height: float, place: float, width: float, floor: float) -> Array:
    return height * exp(-(((t - place) / width) ** 2) / 2) + floor


def decay(t: Array, height: float, lifetime: float, floor: float) -> Array:
    return height * exp(-t / lifetime) + floor


def decay_in_float32(t: Array, height: float, lifetime: float, floor: float) -> Array:
    return decay(t.astype(np.float32), *np.array([height, lifetime, floor], np.float32))


def decay_widened(t: Array, height: float, lifetime: float, floor: float) -> Array:
    return decay_in_float32(t, height, lifetime, floor).astype(float)


def growth(t: Array, limit: float, rate: float, midpoint: float) -> Array:
    return limit / (1 + exp(-rate * (t - midpoint)))


def dose_response(t: Array, low: float, high: float, half: float, slope: float) -> Array:
    return low + (high - low) / (1 + (half / t) ** slope)


def arrhenius(t: Array, factor: float, energy: float) -> Array:
    return factor * exp(-energy / (8.314 * t))


def power_law(t: Array, factor: float, power: float) -> Array:
    return factor * t**power


def ringing(t: Array, height: float, lifetime: float, frequency: float, phase: float) -> Array:
    return height * exp(-t / lifetime) * np.sin(2 * np.pi * frequency * t + phase)


def two_decays(t: Array, a: float, fast: float, b: float, slow: float) -> Array:
    return a * exp(-t / fast) + b * exp(-t / slow)


def resonance(t: Array, height: float, place: float, width: float) -> Array:
    return height / (1 + ((t - place) / width) ** 2)


def cubic(t: Array, *coefficients: float) -> Array:
    return np.polynomial.polynomial.polyval(t, coefficients)


def diode(t: Array, leak: float, ideality: float) -> Array:
    return leak * np.expm1(t / (0.02585 * ideality))


def spectrum(t: Array, floor: float, *peaks: float) -> Array:
    return sum((peak(t, a, b, c, 0.0) for a, b, c in np.reshape(peaks, (-1, 3))), np.array(floor))


def curves(seed: int) -> Iterator[Curve]:
    """Draw each fit. Unless it has a start of its own, that is off by a fifth or so."""
    rng = np.random.default_rng(seed)

    def drawn(
        name: str, model: Any, t: Array, truth: Any, noise: float, off: Any = None, **given: Any
    ) -> Curve:
        truth, p0 = np.array(truth, float), given.pop("p0", None)
        y = model(t, *truth) + rng.normal(0, noise, t.size)
        if "loss" in given:
            y[::10] += 20 * noise
        if p0 is None:
            p0 = truth + rng.uniform(-1, 1, truth.size) * (0.3 * truth if off is None else off)
        return Curve(name, model, t, y, truth, np.array(p0, float), given)

    space, seconds = np.linspace, 1.7e9 + np.linspace(0, 10_800, 50)
    clock, positive = (-1.7e9, 1.00002), {"bounds": (0, _INF)}
    yield drawn("line against Unix seconds", line, seconds, clock, 0.5, p0=[1, 1])
    yield drawn("the same, over a minute", line, 1.7e9 + space(0, 60), clock, 0.5, p0=[0, 0])
    for loss in "huber", "soft_l1":
        yield drawn(f"the same, {loss}", line, seconds, clock, 0.5, p0=[0, 0], loss=loss)
    tiny, off = (1e-17, 5e-7, 2e-8, 1e-18), [3e-18, 1e-8, 5e-9, 1e-18]
    yield drawn("peak of 1e-17 at 5e-7", peak, space(4e-7, 6e-7, 90), tiny, 3e-19, off)
    event, off = (40, 1.7e9 + 300, 50, 5), [10, 30, 15, 5]
    yield drawn("peak at a Unix time", peak, 1.7e9 + space(0, 600, 90), event, 1, off)
    yield drawn("decay in nanoseconds", decay, space(0, 5e-8, 80), (3e4, 8e-9, 200), 100)
    t, plain = space(0, 10, 60), (5, 2.5, 1)
    yield drawn("decay in float32", decay_in_float32, t, plain, 0.05)
    yield drawn("the same, returned as float64", decay_widened, t, plain, 0.05)
    yield drawn("decay from a height of 0", decay, t, plain, 0.05, p0=[0, 1, 0])
    yield drawn(
        "decay from its bounds", decay, t * 1e-6, (5e3, 2.5e-6, 90), 50, p0=[0, 1e-6, 0], **positive
    )
    yield drawn("decay to a floor on its bound", decay, t, (5, 2.5, 0), 0.2, **positive)
    yield drawn("decay from ones", decay, t * 30, (800, 70, 50), 10, p0=[1, 1, 1])
    yield drawn("decay, cauchy", decay, t, plain, 0.05, loss="cauchy", f_scale=0.1)
    years = space(1950, 2020, 40)
    yield drawn("growth over years", growth, years, (1e7, 0.12, 1990), 1e5, [5e6, 0.06, 15])
    yield drawn("cubic in years", cubic, years, (-7.9e5, 1.2e3, -0.6, 1e-4), 1, p0=[1] * 4)
    doses = np.geomspace(1e-10, 1e-5, 24)
    yield drawn("molar doses", dose_response, doses, (5, 95, 3e-8, 1.2), 2, **positive)
    yield drawn("Arrhenius", arrhenius, space(500, 600, 15), (1e13, 1.5e5), 0.01, [5e12, 1e4])
    yield drawn("power law", power_law, np.geomspace(1e3, 1e6, 30), (2e-3, 1.4), 1e3, p0=[1, 1])
    ring, off = (2e-3, 4e-6, 1e6, 0.5), [1e-3, 2e-6, 3e4, 0.5]
    yield drawn("ringing at 1 MHz", ringing, space(0, 1e-5, 200), ring, 5e-5, off)
    yield drawn("two decays", two_decays, space(0, 40, 150), (900, 1.5, 300, 12), 5, **positive)
    cavity, off = (0.8, 9.19e9, 2e3), [0.3, 1e3, 1e3]
    yield drawn("resonance at 9 GHz", resonance, 9.19e9 + space(-2e4, 2e4, 120), cavity, 0.01, off)
    yield drawn("diode", diode, space(0.3, 0.7, 30), (1e-12, 1.3), 1e-5, [5e-13, 0.1])
    lines = np.c_[rng.uniform(2e3, 9e3, 7), space(420, 680, 7), rng.uniform(3, 7, 7)].ravel()
    off = np.r_[100, np.tile([1e3, 3, 1.5], 7)]
    yield drawn("spectrum of 22 parameters", spectrum, space(400, 700, 600), [300, *lines], 60, off)
