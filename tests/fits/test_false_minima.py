"""Points at which Gauss and Newton's steps end, though they are no minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zols
from benchmarks.problems.fit import complex_step

T = np.linspace(0, 10, 50)
NOISE = np.random.default_rng(0).normal(0, 0.02, T.size)


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def jac_of(residuals, exact):
    return (lambda p: complex_step(residuals, p)) if exact else "2-point"


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        pytest.param(decay, 5 - 0.1 * T - 0.003 * T**2 + NOISE, id="a decay on concave data"),
        pytest.param(decay, 5 - 0.1 * T, id="a decay on a line"),
        pytest.param(
            lambda t, a, b, c: a * (t + 1) ** b + c,
            np.log(T + 1) - 0.02 * T + NOISE,
            id="a power that turns into a logarithm",
        ),
    ],
)
def test_terms_that_cancel_on_their_way_to_infinity(model, y, exact):
    def residuals(p):
        return model(T, *p) - y

    result = zols.least_squares(residuals, [1, 1, 1], jac_of(residuals, exact))
    assert not result.success and "has run so far" in result.message


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("lower", [-np.inf, 0])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_saddle_where_every_column_vanishes(lower, exact):
    def residuals(p):
        return p[0] * -np.expm1(-p[1] * T) + 3 * np.expm1(-0.5 * T)

    result = zols.least_squares(residuals, [0, 0], jac_of(residuals, exact), (lower, np.inf))
    assert result.success
    assert_allclose(result.x, [3, 0.5])


def test_a_frequency_leaves_its_maximum_at_zero():
    def residuals(p):
        return p[0] * np.cos(p[1] * T) - np.cos(0.3 * T)

    result = zols.least_squares(residuals, [1, 0], jac_of(residuals, True))
    assert result.cost < (1 - 1e-3) * T.size * np.var(np.cos(0.3 * T)) / 2


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_gtol_of_minpack_is_free_of_units(unit):
    y = unit * decay(T, 3, 0.5, 1)
    popt, _ = zols.curve_fit(decay, T, y, [unit, 1, unit], gtol=1e-5)
    assert_allclose(popt, [3 * unit, 0.5, unit], rtol=1e-6)


@pytest.mark.parametrize("given", [{"epsfcn": 1e-4}, {"diff_step": 1e-2}, {"kwargs": {}}])
def test_long_steps_of_differences_give_way_where_there_is_no_noise(given):
    y = decay(T, 3, 0.5, 1) + NOISE
    popt, _ = zols.curve_fit(decay, T, y, np.ones((3, 1)), **given)
    J = complex_step(lambda p: decay(T, *p), popt)
    assert_allclose(np.linalg.lstsq(J, decay(T, *popt) - y, rcond=None)[0], 0, atol=1e-6)


def test_workers_may_fill_one_array_again_and_again():
    out = np.empty(T.size)

    def residuals(p):
        return np.subtract(decay(T, *p), decay(T, 3, 0.5, 1) + NOISE, out=out)

    serial, mapped = (zols.least_squares(residuals, [1, 1, 1], workers=w) for w in (None, map))
    assert mapped.nfev == serial.nfev and (mapped.x == serial.x).all()


def test_data_that_never_saturate_get_advice_that_suits_a_fit():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        zols.curve_fit(lambda t, v, k: v * t / (k + t), T, T + 0.01 * T**2, bounds=(0, np.inf))
    assert "sign of fun" not in str(caught.value)
