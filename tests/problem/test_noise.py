"""The measured noise is that of f, and not its shape."""

import numpy as np
import pytest

from zols._base.budget import Budget
from zols._derivatives.noise import measure_noise
from zols._functions.objective import Objective, Point
from zols._functions.space import Space


class Given(Objective):
    def __init__(self, fun, x):
        super().__init__(Space(np.array(x, float)), Budget())
        self.fun = fun

    def _evaluate(self, point):
        point.f = float(self.fun(point.x))


def noise_of(fun, x):
    f = Given(fun, x)
    measure_noise(f, Point(x))
    return f.measured_noise


@pytest.mark.parametrize("power", [6, 10])
def test_a_steep_polynomial_near_its_root_is_not_noise(power):
    x = np.array([1 + 3e-13])
    assert noise_of(lambda x: (x[0] - 1) ** power, x) < 1e-4 * 3e-13**power


@pytest.mark.parametrize("spread", [1e-12, 1e-6])
def test_random_errors_are_measured(spread):
    rng = np.random.default_rng(0)
    measured = noise_of(lambda x: x @ x + spread * rng.standard_normal(), np.ones(3))
    assert spread / 2 < measured < 10 * spread
