"""Constraints and sums of penalties on nests, and on functions in PyTorch and JAX."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

import zols
from tests.helpers import soft
from zols._api.reading.call import read
from zols.prox import L1, L2, NonNegative, Shift, TotalVariation

W = np.array([3.0, 4.0])


def distance(p):
    return (((p["w"][0] - 3) ** 2 + (p["w"][1] - 4) ** 2) + (p["b"] - 2) ** 2) / 2


def circle(p, radius=1.0):
    return radius**2 - (p["w"] ** 2).sum()


CONSTRAINTS = {
    "dicts": [
        {"type": "ineq", "fun": circle, "args": (1.0,)},
        {"type": "eq", "fun": lambda p: p["b"] - 1},
    ],
    "list-valued": NonlinearConstraint(lambda p: [circle(p), p["b"], 0.0], 0, [np.inf, 1, 1]),
    "own-jac": [
        {"type": "ineq", "fun": circle, "jac": lambda p: {"w": -2 * p["w"], "b": 0.0}},
        NonlinearConstraint(lambda p: p["b"], 1, 1, jac=lambda p: [[0, 0, 1]]),
    ],
    "linear": [NonlinearConstraint(circle, 0, np.inf), LinearConstraint([[0, 0, 1]], ub=1)],
}
every_form = pytest.mark.parametrize("constraints", CONSTRAINTS.values(), ids=CONSTRAINTS)


def assert_on_the_circle(result, tolerance):
    assert result.success, result.message
    assert_allclose([*result.x["w"], result.x["b"]], [0.6, 0.8, 1], atol=tolerance)


@every_form
def test_a_dict_of_numpy_arrays(constraints):
    result = zols.minimize(distance, {"w": np.zeros(2), "b": 0.0}, constraints=constraints)
    assert_on_the_circle(result, 1e-5)


@every_form
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-5), (np.float32, 5e-3)])
def test_constraints_with_autodiff(lib, constraints, dtype, tolerance):
    x0 = {"w": lib.array([0, 0], dtype), "b": lib.array(0, dtype)}
    assert_on_the_circle(zols.minimize(distance, x0, lib.name, constraints=constraints), tolerance)


@pytest.mark.parametrize("rows", [2, 12], ids=["by-rows", "by-columns"])
def test_autodiff_gives_the_jacobian_of_a_mixed_nest(lib, rows):
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((rows, 4)), rng.standard_normal((rows, 2, 2)) @ [1, 1j]
    a, b = lib.array(A), lib.array(B, complex)
    x0 = {"m": rng.standard_normal((2, 2)), "unused": np.ones(1), "z": np.array([1 + 2j, -1j])}
    given = {"type": "eq", "fun": lambda p: a @ p["m"].reshape(-1) ** 2 + (b @ p["z"]).real}
    statement, bridge = read(None, x0, lib.name, None, "zo-agd", {}, constraints=given)
    jacobian = statement.constraints[0].jac(bridge.x0)
    expected = np.hstack([2 * A * x0["m"].ravel(), np.zeros((rows, 1)), B.conj().view(float)])
    assert_allclose(jacobian, expected, atol=1e-12)


def test_a_constraint_that_autodiff_cannot_follow_is_named(lib):
    cut = {"type": "eq", "fun": lambda x: lib.detach(x).sum() - 1}
    with pytest.raises(ValueError, match=r"constraints\[0\] is cut off"):
        zols.minimize(lambda x: (x**2).sum(), [1.0, 2.0], lib.name, constraints=[cut])


@pytest.mark.parametrize("prox", [{"w": [L1(1.0), L2(1.0)]}, [{"w": L1(1.0)}, {"w": L2(1.0)}]])
def test_sums_with_autodiff(lib, prox):
    result = zols.minimize(distance, {"w": lib.array([0, 0]), "b": 0.0}, lib.name, prox)
    shrunk = soft(W, 1)
    assert result.success
    assert_allclose(result.x["w"], shrunk * (1 - 1 / np.linalg.norm(shrunk)), atol=1e-5)


def test_total_variation_by_key_sees_the_image_in_its_shape():
    image = np.repeat([[0.0, 0.0, 4.0, 4.0]], 3, axis=0)
    result = zols.minimize(
        lambda p: (np.sum((p["image"] - image) ** 2) + (p["b"] - 2) ** 2) / 2,
        {"b": 0.0, "image": 0 * image},
        lambda p: {"image": p["image"] - image, "b": p["b"] - 2},
        {"image": TotalVariation(1.0), "b": L1(0.5)},
    )
    assert result.success
    assert_allclose(result.x["image"], np.clip(image, 0.5, 3.5), atol=1e-3)
    assert_allclose(result.x["b"], 1.5, atol=1e-3)


def test_no_function_with_autodiff(lib):
    x0 = {"w": lib.array([2.0, 0.0]), "b": lib.array(1.0)}
    plane = {"type": "eq", "fun": lambda p: p["w"][0] + 2 * p["w"][1] + p["b"] - 4}
    result = zols.minimize(None, x0, lib.name, L1(1.0), constraints=plane)
    assert result.success
    assert_allclose([*result.x["w"], result.x["b"]], [0, 2, 0], atol=1e-5)


@pytest.mark.parametrize("weights", [None, [2, 1]])
def test_a_path_with_a_sum_and_a_constraint(weights):
    result = zols.path(
        distance,
        {"w": np.zeros(2), "b": 0.0},
        prox={"w": [L1(0.25), NonNegative(), L1(0.75)]},
        constraints={"type": "eq", "fun": lambda p: p["b"] - 1},
        weights=weights,
        n_weights=3,
    )
    assert result.success and (weights or result.weights[0] == pytest.approx(4, rel=1e-3))
    assert_allclose(result.x["w"], [soft(W, weight) for weight in result.weights], atol=1e-4)
    assert_allclose(result.x["b"], 1, atol=1e-5)


def test_a_path_without_a_function():
    result = zols.path(None, [0.0], prox=[L1, lambda _: Shift(L1(2.0), 5.0)], weights=[3, 1])
    assert result.success
    assert_allclose(result.x, [[0], [5]], atol=1e-6)


def test_a_complex_constraint_with_autodiff(lib):
    on_circle = {"type": "eq", "fun": lambda z: (z.real**2 + z.imag**2) - 1}
    target = lib.array([3 + 4j, -2j], complex)
    result = zols.minimize(
        lambda z: (abs(z - target) ** 2).sum(), 0 * target + 1, lib.name, constraints=on_circle
    )
    assert result.success
    assert_allclose(result.x, [0.6 + 0.8j, -1j], atol=1e-5)


def test_a_jacobian_in_the_libraries_arrays_with_autodiff(lib):
    x0 = [lib.array([0.0]), lib.array([0.0])]
    for jac in (
        lambda p: [p[0] * 0 + 1, p[1] * 0 + 1],
        lambda p: [[1, 1]],
        lambda p: lib.array([1, 1]),
    ):
        line = {"type": "eq", "fun": lambda p: p[0] + p[1] - 3, "jac": jac}
        result = zols.minimize(lambda p: p[0] ** 2 + 2 * p[1] ** 2, x0, lib.name, constraints=line)
        assert_allclose(np.hstack(result.x), [2, 1], atol=1e-5)
