"""Parameters in dicts, with NumPy alone."""

import pickle
import sys
from collections import OrderedDict, defaultdict, namedtuple
from types import MappingProxyType

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

import zols
from tests.helpers import every_method, soft
from zols.prox import L1, L2Ball, NonNegative, Nuclear

TARGET = {
    "w": np.array([[3.0, -0.5], [0.2, -2.0], [1.0, 4.0]]),
    "v": np.array([2.0, -3.0]),
    "b": 1.5,
}
START = {"w": np.zeros((3, 2)), "v": np.zeros(2), "b": 0.0}


def fun(p, scale=1.0):
    return scale * sum(np.sum((p[key] - TARGET[key]) ** 2) for key in TARGET) / 2


def jac(p, scale=1.0):
    return {key: scale * (p[key] - TARGET[key]) for key in reversed(TARGET)}


def assert_nest(result, **changed):
    assert result.success, result.message
    assert list(result.x) == list(result.jac) == list(TARGET)
    for key, value in (TARGET | changed).items():
        assert np.shape(result.x[key]) == np.shape(START[key])
        assert_allclose(result.x[key], value, atol=1e-5)


@every_method
@pytest.mark.parametrize(
    "given",
    [
        {"fun": fun, "jac": jac},
        {"fun": lambda p, scale: (fun(p, scale), jac(p, scale)), "jac": True},
        {"fun": fun},
        {"fun": fun, "jac": "cs"},
    ],
    ids=["jac", "pair", "differences", "cs"],
)
@pytest.mark.each_value
def test_prox_and_bounds_by_key(method, given):
    result = zols.minimize(
        x0=START, prox={"w": L1(2.0)}, bounds={"v": (None, 1)}, args=2.0, method=method, **given
    )
    assert_nest(result, w=soft(TARGET["w"], 1), v=[1, -3])
    assert result.x["w"][0, 1] == 0 and isinstance(result.x["b"], float)
    assert_allclose(result.jac["v"], [-2, 0], atol=1e-4)
    assert not START["w"].any()


def test_an_operator_sees_its_array_in_shape_and_a_lone_one_sees_everything():
    u, s, vt = np.linalg.svd(TARGET["w"], full_matrices=False)
    assert_nest(zols.minimize(fun, START, jac, {"w": Nuclear(1.0)}), w=u * (s - 1) @ vt)
    shrunk = {key: value / np.sqrt(2 * fun(START)) for key, value in TARGET.items()}
    assert_nest(zols.minimize(fun, START, jac, L2Ball(1.0)), **shrunk)


@pytest.mark.parametrize(
    ("bounds", "solution"),
    [
        ((0, None), [2, 0]),
        ([(0, 1)], [1, 0]),
        ([(0, 1), (-2, 5)], [1, -2]),
        ((np.array([0, -2]), np.array([1, 5])), [1, -2]),
        (([0, -2], None), [2, -2]),
        (Bounds([0, -2], [1, 5]), [1, -2]),
        (None, [2, -3]),
    ],
)
def test_each_form_of_a_keys_bounds(bounds, solution):
    assert_nest(zols.minimize(fun, START, jac, bounds={"v": bounds}), v=solution)


def test_containers_of_every_kind_come_back_and_keys_reach_into_them():
    Layer = namedtuple("Layer", "weight bias")
    x0 = OrderedDict(
        layers=[Layer(np.zeros(2), None), Layer([0, 0], np.zeros(0))],
        more=MappingProxyType({"a": (np.zeros(1), 0), "b": defaultdict(list, c=0.0)}),
    )

    def entries(p):
        layers, more = p["layers"], p["more"]
        return np.hstack([layers[0].weight, layers[1].weight, *more["a"], more["b"]["c"]])

    result = zols.minimize(
        lambda p: np.sum((entries(p) - 3) ** 2) / 2,
        x0,
        prox={"layers": {1: L1(1.0)}, "more": {"a": L2Ball(np.sqrt(0.5))}},
        bounds={"layers": {0: (4, 5)}},
    )
    x = result.x
    assert_allclose(entries(x), [4, 4, 2, 2, 0.5, 0.5, 3], atol=1e-5)
    assert type(x) is OrderedDict and type(x["more"]) is MappingProxyType
    assert x["more"]["b"].default_factory is list and type(x["more"]["a"]) is tuple
    assert x["layers"][0].bias is None and x["layers"][1].bias.shape == (0,)


@pytest.mark.parametrize("prox", [L1(1.0), {"z": L1(1.0), "r": L1(1.0)}])
def test_real_and_complex_arrays_together(prox):
    z, r = np.array([[3 + 4j, 0.5j]]), np.array([2.0, -3.0])
    result = zols.minimize(
        lambda p: (np.sum(np.abs(p["z"] - z) ** 2) + np.sum((p["r"] - r) ** 2)) / 2,
        {"r": np.zeros(2), "z": np.zeros((1, 2), complex)},
        lambda p: {"z": p["z"] - z, "r": p["r"] - r},
        prox,
        bounds={"r": (-1, None)},
    )
    assert result.success and result.x["r"].dtype == float
    assert_allclose(result.x["z"], [[2.4 + 3.2j, 0]], atol=1e-6)
    assert_allclose(result.x["r"], [1, -1], atol=1e-6)
    assert result.penalty == pytest.approx(6)


def test_each_array_keeps_its_type():
    x0 = START | {"w": np.zeros((3, 2), np.float32), "v": np.zeros(2, int)}
    result = zols.minimize(fun, x0, jac)
    assert_nest(result)
    assert (result.x["w"].dtype, result.x["v"].dtype) == (np.float32, float)


def test_callbacks_get_the_nest():
    seen, results = [], []
    last = zols.minimize(fun, START, jac, callback=seen.append)
    zols.minimize(
        fun, START, jac, callback=lambda intermediate_result: results.append(intermediate_result)
    )
    assert len(seen) == len(results) == last.nit
    assert_array_equal(seen[0]["w"], results[0].x["w"])
    assert results[0].fun == pytest.approx(fun(seen[0]))


def test_through_scipy_with_workers_and_pickled():
    result = scipy.optimize.minimize(
        lambda p: (fun(p), jac(p)), START, jac=True, method=zols.minimize
    )
    assert_nest(pickle.loads(pickle.dumps(result)))

    def pickling_map(task, points):
        return map(pickle.loads(pickle.dumps(task)), points)

    assert_nest(zols.minimize(fun, START, workers=pickling_map))


def test_a_path_by_key_leaves_a_set_as_it_is():
    result = zols.path(fun, START, jac, {"w": L1(), "v": NonNegative()}, n_weights=3, ratio=0.25)
    assert result.success
    assert_allclose(result.weights, [4, 2, 1])
    assert_allclose(result.x["w"], [soft(TARGET["w"], w) for w in (4, 2, 1)], atol=1e-6)
    assert_allclose(result.x["v"], [[2, 0]] * 3, atol=1e-6)
    assert_array_equal(result.results[1].x["b"], result.x["b"][1])
    made = zols.path(fun, START, jac, lambda weight: {"v": L1(weight)}, weights=[1])
    assert_nest(made.results[0], v=[1, -2])


COMPLEX = START | {"w": np.zeros((3, 2), complex)}
MISTAKES = [
    ({"prox": {"W": L1()}}, ValueError, r"prox has the key 'W', which x0 lacks.*'w'"),
    ({"prox": [{"w": L1()}, {"c": L1()}]}, ValueError, "prox has the key 'c'"),
    ({"bounds": {"c": (0, 1)}}, ValueError, "bounds has the key 'c'"),
    ({"prox": {"w": {"a": L1()}}}, TypeError, r"prox\['w'\] is a dict, but x0\['w'\] is one array"),
    ({"prox": {"w": L1([1, 2, 3])}}, ValueError, r"prox\['w'\]: .*shape"),
    ({"prox": {"w": 0.1}}, TypeError, r"prox\['w'\]"),
    ({"bounds": {"w": (np.zeros(5), 1)}}, ValueError, r"bounds\['w'\]: .*\(5,\)"),
    ({"bounds": {"b": (1, 0)}}, ValueError, r"bounds\['b'\]: .*holds no point"),
    ({"x0": np.zeros(2), "prox": {"w": L1()}}, TypeError, "prox is a dict, but x0 is one array"),
    ({"x0": np.zeros(2), "bounds": {"w": (0, 1)}}, TypeError, "bounds is a dict"),
    ({"x0": {}}, ValueError, "x0 is empty"),
    ({"x0": START | {"b": "one"}}, TypeError, r"x0\['b'\]"),
    ({"x0": START | {"b": np.nan}}, ValueError, r"x0\['b'\] contains NaN"),
    ({"x0": COMPLEX, "bounds": {"w": (0, 1)}}, ValueError, "complex"),
    ({"x0": COMPLEX, "bounds": [(0, 1)]}, ValueError, "complex"),
    ({"x0": COMPLEX, "prox": L2Ball()}, ValueError, "by key"),
    ({"jac": lambda p: {"w": p["w"]}}, ValueError, r"nothing for x0\['v'\]"),
    ({"jac": lambda p: p | {"w": p["w"].T}}, ValueError, r"shape \(3, 2\) for x0\['w'\]"),
    ({"jac": lambda p: p | {"b": 1j}}, TypeError, r"x0\['b'\]"),
    ({"fun": zols.losses.LeastSquares(np.eye(9), np.ones(9))}, TypeError, "one array"),
    ({"autodiff": "tensorflow"}, ValueError, "autodiff must be one of"),
    ({"jac": "jax", "autodiff": "torch"}, ValueError, "contradicts"),
]


@pytest.mark.parametrize(("given", "error", "words"), MISTAKES)
def test_mistakes_are_named(given, error, words):
    with pytest.raises(error, match=words):
        zols.minimize(**{"fun": fun, "x0": START, "jac": jac} | given)


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_a_missing_library(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        zols.minimize(fun, START, library)
