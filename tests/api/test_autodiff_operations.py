"""What PyTorch and JAX differentiate, zols does: unusual operations, and unusual nests."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import NonlinearConstraint, OptimizeWarning

import zols
from tests.api.libraries import need
from tests.helpers import soft
from zols._api.reading.call import read
from zols.prox import L1

C = np.array([3.0, -0.5, 1.5])


@pytest.fixture
def jax():
    module = need("jax")
    with module.enable_x64(True):
        yield module


def opaque_square(lib, kind, passes):
    """Give x², with a backward pass that the library cannot differentiate again."""
    if lib.name == "torch":
        torch = lib.xp

        def slope(context, g):
            passes.append(1)
            (x,) = context.saved_tensors
            if kind == "numpy":
                return torch.from_numpy(2 * x.detach().numpy() * g.detach().numpy())
            return 2 * x * (g.detach() if kind == "detached" else g)

        class Square(torch.autograd.Function):
            @staticmethod
            def forward(context, x):
                context.save_for_backward(x)
                return x * x

            once = torch.autograd.function.once_differentiable
            backward = staticmethod(once(slope) if kind == "special" else slope)

        return Square.apply
    jax = lib.jax

    def back(x, g):
        passes.append(1)
        if kind == "numpy":
            return (2 * np.asarray(x) * np.asarray(g),)
        if kind == "detached":
            return (2 * x * jax.lax.stop_gradient(g),)
        twice = jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] + g), (0, 0 * g))
        return (x * twice[1],)

    square = jax.custom_vjp(lambda x: x * x)
    square.defvjp(lambda x: (x * x, x), back)
    return square


every_rule = pytest.mark.parametrize("kind", ["special", "numpy", "detached"])


@every_rule
@pytest.mark.parametrize("rows", [1, 2, 7])
def test_a_rule_without_a_second_derivative_keeps_its_term(lib, kind, rows):
    A, B = np.random.default_rng(0).standard_normal((2, rows, 3))
    square, a, b = opaque_square(lib, kind, []), lib.array(A), lib.array(B)
    given = {"type": "eq", "fun": lambda x: square(a @ x) + b @ x}
    (c,) = read(None, C, lib.name, None, "zo-agd", {}, constraints=given).statement.constraints
    # At 0 the term has no slope, so nothing is lost there.
    for x in 0 * C, C, 2 * C:
        assert_allclose(c.jac(x), 2 * (A @ x)[:, None] * A + B, atol=1e-12)


@every_rule
def test_many_rows_of_such_a_rule_take_few_passes(lib, kind):
    angles, passes = np.linspace(0, 2 * np.pi, 1000, endpoint=False), []
    a = lib.array(np.column_stack([np.cos(angles), np.sin(angles)]))
    square, centre = opaque_square(lib, kind, passes), lib.array([3.0, 0.0])
    given = NonlinearConstraint(lambda x: square(a @ x) + a @ x, -np.inf, 2)
    result = zols.minimize(lambda x: ((x - centre) ** 2).sum(), [0, 0], lib.name, constraints=given)
    assert result.success and len(passes) < 10
    assert_allclose(result.x, [1, 0], atol=5e-3)


def test_more_rows_than_a_batch(lib):
    n = 300
    given = {"type": "eq", "fun": lambda x: x[1:] ** 2}
    x = np.linspace(1, 2, n)
    (c,) = read(None, x, lib.name, None, "zo-agd", {}, constraints=given).statement.constraints
    assert_allclose(c.jac(x), np.diag(2 * x)[1:])


def test_a_constant_after_an_integer_in_a_list(lib):
    given = NonlinearConstraint(lambda x: [lib.array(1, int), 0.5, 0.1, x[0]], 0, 1)
    (c,) = read(None, C, lib.name, None, "zo-agd", {}, constraints=given).statement.constraints
    assert_array_equal(c.fun(C), [1, 0.5, 0.1, 3])


@pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("use", ["not at all", "as an index", "cast", "as a mask"])
def test_integers_that_are_data_pass_through(lib, use):
    data = lib.array([1, 1, 1], bool) if use == "as a mask" else lib.array([2, 0, 1], int)
    centre = lib.array(C)

    def fun(p):
        r = p["w"] - centre
        if use == "as a mask":
            r = r * p["data"]
        elif use != "not at all":
            r = r[lib.cast(p["data"], data.dtype) if use == "cast" else p["data"]]
        return (r**2).sum() / 2

    x0 = {"data": data, "w": 0 * centre}
    result = zols.minimize(fun, x0, lib.name, L1(1.0))
    assert result.success and result.x["data"].dtype == data.dtype and not result.jac["data"].any()
    assert_array_equal(result.x["data"], data)
    assert_allclose(result.x["w"], soft(C, 1), atol=1e-8)
    path = zols.path(fun, x0, lib.name, weights=[2, 1])
    assert_array_equal(path.x["data"], [np.asarray(data)] * 2)


def test_integers_that_start_a_variable_take_the_precision_of_the_rest(lib):
    def fun(p):
        return ((p["w"] - 0.1) ** 2).sum() + (p["b"] - 0.1) ** 2

    x0 = {"w": lib.array([0.0]), "b": lib.array(0, int)}
    with pytest.warns(OptimizeWarning, match=r"integers in x0\['b'\] are fitted"):
        result = zols.minimize(fun, x0, lib.name)
    assert result.x["b"].dtype == x0["w"].dtype and abs(result.x["b"] - 0.1) < 1e-10
    with pytest.raises(ValueError, match=r"prox\['b'\] would act on"):
        zols.minimize(fun, x0 | {"b": lib.array(0, bool)}, lib.name, {"b": L1()})


def test_the_integer_buffers_of_a_state_dict():
    torch = need("torch")

    class Scaled(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.w = torch.nn.Parameter(torch.zeros(3, dtype=torch.float64))
            self.register_buffer("scale", torch.tensor(4))
            self.register_buffer("calls", torch.tensor(0))

        def forward(self):
            self.calls += 1
            return ((self.scale * self.w - torch.tensor(C)) ** 2).sum()

    model = Scaled()
    for x0 in model.state_dict(), dict(model.named_parameters()) | dict(model.named_buffers()):
        result = zols.minimize(lambda p: torch.func.functional_call(model, p, ()), x0, "torch")
        assert result.success and result.x["scale"] == 4 and model.calls == result.x["calls"] == 0
        assert_allclose(result.x["w"], C / 4, atol=1e-10)
    model.load_state_dict(result.x)


def test_a_torch_function_may_work_in_place():
    centre = need("torch").tensor(C)
    assert_allclose(zols.minimize(lambda x: (x.sub_(centre) ** 2).sum(), 0 * C, "torch").x, C)


@pytest.mark.parametrize(
    "kind", ["size", "unique", "disable_jit", "Ref", "forward", "strict", "key", "while"]
)
def test_what_jax_grad_takes(jax, kind):
    jnp = jax.numpy
    labels, centre, x0 = jnp.array([0, 2, 1, 2]), jnp.asarray(C), {"w": jnp.zeros(3)}
    if kind == "Ref":
        if not hasattr(jax, "new_ref"):
            pytest.skip("this JAX has no Ref")
        held = jax.new_ref(centre)
    if kind == "key":
        x0["key"] = jax.random.key(0)
    square = jax.custom_vjp(lambda r: np.asarray(r) ** 2)
    square.defvjp(lambda r: (np.asarray(r) ** 2, r), lambda r, g: (2 * r * g,))

    def fun(p):
        r = p["w"] - (held[...] if kind == "Ref" else centre)
        if kind == "size":
            r = r * jnp.ones(labels.max() + 1)
        if kind == "unique":
            r = r[jnp.unique(labels)]
        if kind == "key":
            r = r * (1 + jax.random.uniform(p["key"]))
        while kind == "while" and jnp.abs(r).max() > 1e9:
            r = r / 2
        return (square(r) if kind == "forward" else r**2).sum()

    promotion = "strict" if kind == "strict" else "standard"
    with jax.disable_jit(kind == "disable_jit"), jax.numpy_dtype_promotion(promotion):
        result = zols.minimize(fun, x0, "jax")
    assert result.success
    assert_allclose(result.x["w"], C, atol=1e-7)


def test_a_jax_function_that_is_at_fault_raises_its_own_error(jax):
    with pytest.raises(ZeroDivisionError):
        zols.minimize(lambda x: x.sum() + 1 // 0, C, "jax")


@dataclasses.dataclass
class Layer:
    w: object
    b: object
    name: str = dataclasses.field(default="first", metadata={"static": True})


class Pair:
    def __init__(self, *parts):
        self.parts = parts


@pytest.fixture(scope="module")
def registered():
    trees = need("jax").tree_util
    trees.register_dataclass(Layer)
    trees.register_pytree_node(Pair, lambda p: (p.parts, None), lambda _, parts: Pair(*parts))


def test_registered_pytrees(jax, registered):
    def fun(p):
        layer, rest = p.parts
        return (((layer.w - C) ** 2).sum() + (layer.b - 5) ** 2 + (rest["c"] - 1) ** 2) / 2

    x0 = Pair(Layer(jax.numpy.zeros(3), 0.0, "mine"), {"c": jax.numpy.zeros(())})
    given = {"bounds": {0: {"b": (None, 4)}}, "options": {"prox": {0: {"w": L1(1.0)}}}}
    given["options"]["autodiff"] = "jax"
    for result in (
        zols.minimize(fun, x0, **given),
        zols.minimize(fun, x0, jax.grad(fun), **given),
        scipy.optimize.minimize(fun, x0, method=zols.minimize, **given),
    ):
        layer, rest = result.x.parts
        assert result.success and layer.name == "mine" and type(result.jac.parts[0]) is Layer
        assert_allclose([*layer.w, layer.b, rest["c"]], [*soft(C, 1), 4, 1], atol=1e-7)
    with pytest.raises(TypeError, match="jac='jax'"):
        zols.minimize(fun, x0)
