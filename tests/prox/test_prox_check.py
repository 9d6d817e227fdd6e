"""`check` passes the operators that are right, and names what is wrong with the others."""

import itertools

import numpy as np
import pytest

from tests.helpers import soft, swept
from tests.prox.catalogue import CENTER, Q, ridge_prox, ridge_value
from tests.prox.reference import REAL_ONLY, each
from zols import prox
from zols.prox import Custom, check


@each()
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
@pytest.mark.parametrize("trials", swept([5, 15], 1))
def test_the_catalogue_has_the_properties_of_a_prox(name, h, shape, dtype, trials):
    if dtype == np.complex128 and name in REAL_ONLY:
        with pytest.raises(ValueError, match="complex x"):
            check(h, shape, dtype=dtype)
    else:
        check(h, shape, dtype=dtype, trials=trials)


@pytest.mark.parametrize("inner", [prox.L0(0.4), prox.SCAD(0.5), prox.Simplex()], ids=repr)
def test_nested_rules_have_them_too(inner):
    check(prox.Shift(prox.Orthogonal(inner, Q), 100 * CENTER), 6, trials=15)
    check(prox.Orthogonal(prox.Shift(inner, CENTER), Q), 6, trials=15)


def hard(v, step):
    return v * (v * v > 2 * step)


def in_place(v, step):
    v /= 1 + step
    return v


def with_state():
    calls = itertools.count()
    return lambda v, step: v / (1 + step * (1 + next(calls) % 3))


def failures(h, **options):
    with pytest.raises(AssertionError) as error:
        check(h, **options)
    return {line.split(":")[0].strip() for line in str(error.value).splitlines()[1:]}


@pytest.mark.parametrize(
    ("fault", "h"),
    [
        ("shape", lambda v, step: v[1:]),
        ("type", lambda v, step: None),
        ("type", lambda v, step: v + 0j),
        ("type", lambda v, step: (v, 0.0)),
        ("finite", lambda v, step: np.where(v == 0, np.nan, v)),
        ("input unchanged", in_place),
        ("step scaling", lambda v, step: soft(v, 1.0)),
        ("step scaling", lambda v, step: soft(v, 1 / step)),
        ("separable", Custom(prox.L2().prox, separable=True)),
        ("finite value", Custom(lambda v, step: np.maximum(v, 0), lambda x: np.all(x > 0))),
        ("optimal", Custom(soft, lambda x: 2 * np.abs(x).sum())),
        ("optimal", Custom(ridge_prox, lambda x: 0.8 * ridge_value(x))),
    ],
)
def test_one_fault_is_named_alone(fault, h):
    assert failures(h) == {fault}


def test_faults_that_break_several_properties():
    assert "firmly non-expansive" in failures(hard)
    assert "deterministic" in failures(with_state())
    assert "monotone" in failures(lambda v, step: -v, convex=False)
    # A clip and a rescaling land on the simplex, but not on its nearest point.
    rescale = Custom(lambda v, step: (y := np.maximum(v, 1e-9)) / y.sum(), prox.Simplex())
    assert {"optimal", "step scaling"} <= failures(rescale)


def test_a_non_convex_operator_passes_if_declared():
    check(hard, convex=False)
    check(Custom(hard, np.count_nonzero, convex=False))
    wrong_level = Custom(lambda v, step: hard(v, step / 2), np.count_nonzero, convex=False)
    assert failures(wrong_level) == {"optimal"}


def test_the_tolerance_admits_an_inexact_prox():
    def rough(v, step):
        return ridge_prox(v, step).astype(np.float32)

    assert "step scaling" in failures(rough, tol=1e-10)
    check(rough, tol=1e-5)


@pytest.mark.parametrize(
    "options", [{"shape": 0}, {"dtype": int}, {"trials": 0}, {"scale": 0}, {"tol": -1}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        check(ridge_prox, **options)
