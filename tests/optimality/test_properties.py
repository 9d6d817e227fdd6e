"""What holds for every random convex problem, in any units."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import zols
from tests.helpers import Planted, Spy, every_method

problems = st.builds(
    Planted,
    seed=st.integers(0, 10**6),
    n=st.integers(1, 6),
    weight=st.sampled_from([0.0, 0.01, 1.0]),
    bounded=st.booleans(),
    condition=st.sampled_from([1.0, 4.0]),
)
powers = st.integers(-12, 12).map(lambda power: 10.0**power)


@every_method
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    p=problems,
    k=powers,
    unit=powers,
    constant=st.sampled_from([0.0, -1.0, 1e3]),
    distance=st.sampled_from([0.0, 1.0, 100.0]),
    exact=st.booleans(),
    maxiter=st.sampled_from([None, None, 3]),
)
def test_the_result_can_be_trusted(method, p, k, unit, constant, distance, exact, maxiter):
    fun = Spy(lambda x: k * (p.fun(x / unit) + constant))
    jac = Spy(lambda x: k / unit * p.jac(x / unit))
    x0 = unit * distance * np.cos(np.arange(p.x0.size))
    lower, upper = p.lower * unit, p.upper * unit
    bounds = np.column_stack([lower, upper])
    x0.flags.writeable = bounds.flags.writeable = False
    h = zols.prox.L1(p.weight * k / unit) if p.weight else None
    options = {"maxiter": maxiter}
    result = zols.minimize(
        fun, x0, jac if exact else None, h, method, bounds=bounds, options=options
    )

    x = result.x / unit
    x = np.where(result.x == lower, p.lower, np.where(result.x == upper, p.upper, x))
    assert result.success or (maxiter and result.status == 1)
    assert not result.success or p.residual(x) <= (1e-7 if exact else 1e-5)
    np.testing.assert_allclose(result.fun / k, p.total(x) + constant, rtol=1e-12, atol=1e-12)
    points = np.array([result.x, *fun.points, *jac.points])
    assert ((lower <= points) & (points <= upper)).all()
    assert options == {"maxiter": maxiter}
