"""Models with dynamics, in CasADi, each made for about a given number of variables.

The rocket, the chain, the particle, the catalyst and the gas oil take their equations and
constants from the COPS report of Dolan, Moré and Munson. Ordinary equations use the trapezoid rule.
"""

from itertools import pairwise

import numpy as np

from benchmarks.problems.symbolic import Model, ca


def _times(nodes: int) -> np.ndarray:
    return np.linspace(0, 1, nodes)


def oscillator(size: int) -> Model:
    """Bring van der Pol's oscillator to rest in a fixed time, with a bounded force."""
    model, nodes = Model(), size // 3
    p = model.variable(np.zeros(nodes), -0.25, first=0.0)
    q = model.variable(np.zeros(nodes), first=1.0)
    u, h = model.variable(np.zeros(nodes), -1, 1), 10 / (nodes - 1)
    model.follow(h, (p, (1 - q**2) * p - q + u), (q, p))
    return model.minimize(h * ca.sumsqr(ca.vertcat(p, q, u)))


def pendulum(size: int) -> Model:
    """Swing a pendulum up in 3 seconds with the least effort. Its motor is too weak to lift it."""
    model, nodes = Model(), size // 3
    angle = model.variable(np.pi * _times(nodes), first=0.0, last=np.pi)
    speed = model.variable(np.ones(nodes), first=0.0, last=0.0)
    torque, h = model.variable(np.zeros(nodes), -7, 7), 3 / (nodes - 1)
    model.follow(h, (angle, speed), (speed, torque - 9.81 * ca.sin(angle) - 0.1 * speed))
    return model.minimize(h * ca.sumsqr(torque))


def rocket(size: int) -> Model:
    """Send Goddard's rocket as high as it can go. The final time is free."""
    model, nodes = Model(), size // 4
    t = _times(nodes)
    height = model.variable(np.ones(nodes), 1, first=1.0)
    speed = model.variable(t * (1 - t), 0, first=0.0)
    mass = model.variable(1 - 0.4 * t, 0.6, 1, first=1.0, last=0.6)
    thrust, end = model.variable(np.full(nodes, 1.75), 0, 3.5), model.variable([1.0], 0)
    drag = 310 * speed**2 * ca.exp(-500 * (height - 1))
    gain = (thrust - drag) / mass - 1 / height**2
    model.follow(end / (nodes - 1), (height, speed), (speed, gain), (mass, -2 * thrust))
    return model.minimize(-height[-1])


def particle(size: int) -> Model:
    """Steer a particle of constant thrust to a height and a speed in the least time."""
    model, nodes = Model(), size // 5
    t, zeros = _times(nodes), np.zeros(nodes)
    x, y = model.variable(zeros, first=0.0), model.variable(5 * t, first=0.0, last=5.0)
    u = model.variable(45 * t, first=0.0, last=45.0)
    v = model.variable(zeros, first=0.0, last=0.0)
    angle, end = model.variable(zeros, -np.pi / 2, np.pi / 2), model.variable([1.0], 0)
    pushes = (u, 100 * ca.cos(angle)), (v, 100 * ca.sin(angle))
    model.follow(end / (nodes - 1), (x, u), (y, v), *pushes)
    return model.minimize(end)


def chain(size: int) -> Model:
    """Hang a chain of length 4 between heights 1 and 3."""
    model, nodes = Model(), size // 2
    t, h = _times(nodes), 1 / (nodes - 1)
    height = model.variable(8 * t * (t / 2 - 0.25) + 1, first=1.0, last=3.0)
    slope, weights = model.variable(8 * (t - 0.25)), h * np.r_[0.5, np.ones(nodes - 2), 0.5]
    model.follow(h, (height, slope))
    arc = weights * ca.sqrt(1 + slope**2)
    model.require(ca.sum1(arc), 4, 4)
    return model.minimize(ca.dot(height, arc))


def catalyst(size: int) -> Model:
    """Mix two catalysts along a reactor for the highest yield."""
    model, nodes = Model(), size // 3
    a = model.variable(np.ones(nodes), first=1.0)
    b, u = model.variable(np.zeros(nodes), first=0.0), model.variable(np.zeros(nodes), 0, 1)
    model.follow(1 / (nodes - 1), (a, u * (10 * b - a)), (b, u * (a - 10 * b) - (1 - u) * b))
    return model.minimize(a[-1] + b[-1] - 1)


def gas_oil(size: int) -> Model:
    """Fit three rates of cracking, together with the states, to eleven noisy samples."""
    model, nodes = Model(), size // 20 * 10 + 1
    t, seen = _times(nodes), slice(None, None, nodes // 10)
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, 11))
    data = np.array([1 / (1 + 13 * t), 1.9 * t * np.exp(-4 * t) / (0.25 + t)])[:, seen] + noise
    oil = model.variable(np.interp(t, t[seen], data[0]), first=1.0)
    gas = model.variable(np.interp(t, t[seen], data[1]), first=0.0)
    k = model.variable(np.zeros(3), 0)
    model.follow(t[1], (oil, -(k[0] + k[2]) * oil**2), (gas, k[0] * oil**2 - k[1] * gas))
    return model.minimize(ca.sumsqr(oil[seen] - data[0]) + ca.sumsqr(gas[seen] - data[1]))


def epidemic(size: int) -> Model:
    """Fit the rates of an epidemic among a million people to counts over 100 days."""
    model, nodes = Model(), size // 20 * 10 + 1
    days, seen = 100 * _times(nodes), slice(None, None, nodes // 10)
    cases = 1.5e5 / np.cosh((days[seen] - 50) / 16) ** 2
    cases *= 1 + 0.05 * np.random.default_rng(0).standard_normal(11)
    well = model.variable(1e6 - 8e3 * days, 0, first=1e6)
    ill = model.variable(np.interp(days, days[seen], cases), 0)
    rates = model.variable([0.3, 0.1], 0)
    new = rates[0] * well * ill / 1e6
    model.follow(days[1], (well, -new), (ill, new - rates[1] * ill))
    return model.minimize(ca.sumsqr((ill[seen] - cases) / np.sqrt(cases)))


def growth(size: int) -> Model:
    """Consume and invest over 50 years for the most discounted log utility, in dollars."""
    model, nodes = Model(), size // 2
    years = 50 * _times(nodes)
    capital = model.variable(np.full(nodes, 1e5), 1, first=1e5, last=2e5)
    spent = model.variable(np.full(nodes, 1e4), 1)
    model.follow(years[1], (capital, 900 * capital**0.33 - 0.05 * capital - spent))
    return model.minimize(-years[1] * ca.dot(np.exp(-0.03 * years), ca.log(spent)))


def heating(size: int) -> Model:
    """Control a semilinear elliptic equation on a square, under a cap on its state."""
    model, side = Model(), round((size / 2) ** 0.5)
    t, h = _times(side + 2)[1:-1], 1 / (side + 1)
    state = model.variable(np.zeros(side**2), upper=0.185)
    source = model.variable(np.full(side**2, 2.0), 1.5, 4.5)
    second = ca.sparsify(ca.DM(2 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)))
    laplacian = ca.kron(second, ca.DM.eye(side)) + ca.kron(ca.DM.eye(side), second)
    model.require(laplacian @ state + h**2 * (state**3 - state - source), 0, 0)
    wanted = 1 + 2 * np.add.outer(t * (t - 1), t * (t - 1)).ravel()
    return model.minimize(h**2 * (ca.sumsqr(state - wanted) + 1e-3 * ca.sumsqr(source)) / 2)


def train(size: int) -> Model:
    """Drive a train of 400 t over 10 km in the least time, with limited power, in SI units."""
    model, nodes = Model(), size // 3
    place = model.variable(1e4 * _times(nodes), first=0.0, last=1e4)
    speed = model.variable(np.full(nodes, 20.0), 0, 44, first=0.0, last=0.0)
    force, end = model.variable(np.zeros(nodes), -2.5e5, 3e5), model.variable([500.0], 1)
    gain = (force - 5e3 - 8 * speed**2) / 4e5
    model.follow(end / (nodes - 1), (place, speed), (speed, gain))
    model.require(force * speed / 5e6, upper=1)
    return model.minimize(end)


def furnace(size: int) -> Model:
    """Heat a slab from one face to 900 K throughout in an hour. Its conductivity varies."""
    model, side = Model(), round(size**0.5)
    rows = [model.variable(np.full(side - 1, 300.0), 300, 1100) for _ in range(side)]
    face = model.variable(np.full(side, 300.0), 300, 1100)
    rate = 1e-5 * (3600 / side) / (0.15 / side) ** 2
    for k, (before, now) in enumerate(pairwise([np.full(side - 1, 300.0), *rows])):
        whole = ca.vertcat(face[k], now, now[-1])
        flux = (1.2 - (whole[1:] + whole[:-1]) / 4000) * ca.diff(whole)
        model.require(now - before - rate * ca.diff(flux), 0, 0)
    return model.minimize((ca.sumsqr(rows[-1] - 900) + 0.01 * ca.sumsqr(face - 300)) / side)
