"""Functions in PyTorch and JAX. Each test is skipped if its library is not installed."""

import numpy as np
import pytest
import scipy.optimize
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import zols
from tests.api.libraries import need
from tests.helpers import Planted, every_method, soft
from zols.prox import L1

C = np.array([3.0, -0.5, 1.5])


@pytest.fixture
def bowl(lib):
    centre = lib.array(C)
    return lambda x: ((x - centre) ** 2).sum() / 2


@every_method
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_planted_solution_in_a_dict(lib, method, dtype):
    problem = Planted(weight=0.3, bounded=True)
    A, b = lib.array(problem.A, dtype), lib.array(problem.b, dtype)

    def loss(p, power):
        return ((A @ p["w"] - b) ** power).sum() / 2 + (p["rest"][0] - 2) ** 2

    x0 = {"w": lib.array(problem.x0, dtype), "rest": (lib.array(0, dtype), lib.array(C, dtype))}
    seen = []
    result = zols.minimize(
        loss,
        x0,
        lib.name,
        {"w": problem.prox},
        method,
        args=(2,),
        bounds={"w": (lib.array(problem.lower), problem.upper)},
        callback=seen.append,
    )
    assert result.success, result.message
    for p in result.x, result.jac, seen[0]:
        assert type(p["rest"]) is tuple and p["rest"][0].shape == ()
        assert type(p["w"]) is type(x0["w"]) and p["w"].dtype == x0["w"].dtype
    assert_allclose(result.x["w"], problem.solution, atol=1e-6 if dtype is np.float64 else 5e-3)
    assert_array_equal(np.asarray(result.x["w"]) == 0, problem.solution == 0)
    assert_array_equal(result.x["rest"][1], C)
    assert isinstance(result.fun, float)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_gradients_point_the_same_way_in_both_libraries(lib, dtype):
    z = np.array([3 + 4j, 0.5j, -2j])
    centre = lib.array(z, dtype)
    result = zols.minimize(
        lambda x: ((x - centre) * (x - centre).conj()).sum() / 2, 0 * centre, lib.name, L1(1.0)
    )
    assert result.success and result.x.dtype == centre.dtype
    assert_allclose(result.x, [2.4 + 3.2j, 0, -1j], atol=1e-4)
    assert_allclose(result.jac, [-0.6 - 0.8j, -0.5j, 1j], atol=1e-4)


def test_mixed_types_and_plain_numbers(lib):
    x0 = [lib.array([1j], np.complex64), lib.array([1.0]), 0.0, np.zeros(1), lib.array([1], int)]
    result = zols.minimize(
        lambda p: (abs(p[0] - (2 - 1j)) ** 2 + sum((q - 3) ** 2 for q in p[1:])).sum(), x0, lib.name
    )
    assert result.success
    assert [q.dtype for q in result.x[:2]] == [q.dtype for q in x0[:2]]
    assert type(result.x[2]) is type(x0[0]) and type(result.x[3]) is np.ndarray
    assert_allclose(np.hstack([np.asarray(q) for q in result.x]), [2 - 1j, 3, 3, 3, 3], atol=1e-3)


@pytest.mark.parametrize("start", ["library", "numpy"])
def test_single_precision_succeeds_promptly(lib, start):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 10))
    y = 1.0 * (rng.random(300) < expit(A[:, 0] - A[:, 1]))
    exact = zols.minimize(zols.losses.Logistic(A, y), np.zeros(10), prox=L1(0.02))
    with lib.single():
        data, labels = lib.array(A, np.float32), lib.array(y, np.float32)

        def loss(w):
            z = data @ lib.cast(w, data.dtype)
            return (lib.xp.logaddexp(0 * z, z) - labels * z).mean()

        x0 = np.zeros(10) if start == "numpy" else lib.array(np.zeros(10), np.float32)
        result = zols.minimize(loss, x0, lib.name, L1(0.02))
    assert result.success and result.nfev + result.njev <= exact.nfev + exact.njev + 30
    assert type(result.x) is type(x0) and result.x.dtype == x0.dtype
    assert_allclose(result.x, exact.x, atol=2e-3)


@pytest.mark.parametrize(
    "options", [{}, {"maxcor": 0}, {"method": "zo-gd"}, {"method": "zo-lbfgs"}]
)
def test_no_pass_is_wasted(lib, options):
    problem, forward, backward = Planted(weight=0.3), [], []
    A, b = lib.array(problem.A), lib.array(problem.b)
    watch = lib.watcher(forward.append, lambda: backward.append(1))
    result = zols.minimize(
        lambda x: ((A @ watch(x) - b) ** 2).sum() / 2, problem.x0, lib.name, L1(0.3), **options
    )
    assert result.success
    assert len(backward) == result.njev
    # The linesearch differentiates a point after it has valued one more.
    assert not any(
        np.array_equal(x, y) for i, x in enumerate(forward) for y in forward[i + 1 : i + 3]
    )


def test_through_scipy_and_with_ones_own_gradient(lib, bowl):
    options = {"autodiff": lib.name, "prox": L1(1.0)}
    centre = lib.array(C)
    for fun, jac in (
        (bowl, None),
        (bowl, lambda x: x - centre),
        (lambda x: (bowl(x), x - centre), True),
    ):
        result = scipy.optimize.minimize(
            fun, [0, 0, 0], jac=jac, method=zols.minimize, options=options
        )
        assert result.success and type(result.x) is np.ndarray
        assert_allclose(result.x, soft(C, 1), atol=1e-7)


def test_a_path_traces_the_closed_form_and_can_be_drawn(lib, bowl):
    x0 = {"w": lib.array(np.zeros(3)), "b": lib.array(0.0)}
    result = zols.path(
        lambda p: bowl(p["w"]) + (p["b"] - 7) ** 2, x0, lib.name, {"w": L1()}, n_weights=4
    )
    assert result.success and result.weights[0] == pytest.approx(3)
    assert type(result.x["w"]) is type(result.results[0].x["w"]) is type(x0["w"])
    assert_allclose(result.x["w"], [soft(C, weight) for weight in result.weights], atol=1e-6)
    lines = zols.plot(result, labels=[*"xyzb"], axes=Figure().subplots()).axes[0].lines
    assert_allclose(lines[-1].get_ydata(), 7)


def test_a_function_may_branch_on_x_and_return_a_constant_outside_its_domain(lib):
    def barrier(x):
        return (5 * x - lib.xp.log(x)).sum() if x.min() > 0 else np.inf

    result = zols.minimize(barrier, lib.array([3.0]), lib.name)
    assert result.success
    assert_allclose(result.x, [0.2], atol=1e-6)
    assert zols.minimize(barrier, lib.array([-1.0]), lib.name).status == 3


def test_a_change_in_what_the_function_closes_over_is_seen_by_the_next_call(lib):
    def fun(x):
        return ((x - centre) ** 2).sum()

    for centre in 1.0, 1 + 1e-9, lib.array(C[:1]), lib.array(C[1:2]):
        assert_allclose(zols.minimize(fun, [0.0], lib.name, gtol=1e-12).x, centre, rtol=1e-11)


@pytest.mark.parametrize("size", [2, 2000])
def test_data_compiled_into_a_jax_function_are_never_stale(size):
    jax = need("jax")
    for seed in 0, 1:
        centre = np.random.default_rng(seed).random(size, np.float32)
        fun = jax.jit(lambda x, centre=centre: ((x - centre) ** 2).sum())
        assert_allclose(zols.minimize(fun, 0 * centre, "jax").x, centre, atol=1e-4)


def test_mistakes_are_named(lib, bowl):
    x0 = lib.array(np.ones(3))
    for fun, error, words in [
        (lambda x: x**2, ValueError, "scalar, but returned 3 values"),
        (lambda x: (bowl(x), x), ValueError, "scalar, but returned 4 values"),
        (lambda x: None, TypeError, "real scalar"),
        (lambda x: bowl(x) * 1j, ValueError, "real scalar"),
        (lambda x: 1.0, ValueError, "off from the graph"),
        (lambda x: bowl(lib.detach(x)), ValueError, "off from the graph"),
        (lambda x: bowl(lib.detach(x)) if x[0] > 0 else 0.0, ValueError, "off from the graph"),
        (lambda x: bowl(x).item(), (TypeError, ValueError), "off from the graph"),
    ]:
        with pytest.raises(error, match=words):
            zols.minimize(fun, x0, lib.name)
    with pytest.raises(TypeError, match="float32"):
        zols.minimize(bowl, lib.array(C, np.float16), lib.name)
    with pytest.raises(ValueError, match="prox has the key 'v'"):
        zols.minimize(bowl, {"w": x0}, lib.name, {"v": L1()})


def test_without_the_word_an_array_is_read_as_numpys(lib):
    result = zols.minimize(lambda x: np.sum((x - C) ** 2), lib.array(np.zeros(3)))
    assert result.success and type(result.x) is np.ndarray
    failed = zols.minimize(lambda x: np.sum((x - C) ** 4), lib.array(np.zeros(3)), maxiter=1)
    assert f"jac={lib.name!r}" in failed.message


def test_a_torch_function_without_the_word_gets_the_hint():
    torch = need("torch")
    layer, ones = torch.nn.Linear(2, 1), torch.ones(2)
    for fun, x0 in [
        (lambda x: torch.sum(x**2), np.ones(2)),
        (lambda x: x.pow(2).sum(), np.ones(2)),
        (lambda x: layer(x).sum(), ones),
        (lambda x: (x**2).sum(), layer.bias),
        (lambda x: (layer.bias * x[0]).sum(), [1.0]),
        (lambda p: p["bias"].sum(), dict(layer.named_parameters())),
    ]:
        for solve in zols.minimize, zols.path:
            with pytest.raises(Exception, match="jac='torch'"):
                solve(fun, x0)
    with pytest.raises(TypeError, match="autodiff"):
        scipy.optimize.minimize(torch.sum, [1.0], jac="torch", method=zols.minimize)
    with pytest.raises(TypeError) as caught:
        zols.minimize(lambda x: len(x[0]), [1.0])
    assert not hasattr(caught.value, "__notes__")


@pytest.mark.parametrize("mode", ["enable_grad", "no_grad", "inference_mode"])
def test_a_module_is_fitted_and_left_as_it_was(mode):
    torch = need("torch")
    torch.manual_seed(0)
    model, X = torch.nn.Linear(3, 1).double(), torch.randn(20, 3, dtype=torch.float64)
    y = X @ torch.tensor(C) + 2
    model.bias.grad = torch.tensor([7.0], dtype=torch.float64)
    before = model.weight.detach().clone()

    def loss(p):
        return ((torch.func.functional_call(model, p, X)[:, 0] - y) ** 2).mean()

    with getattr(torch, mode)():
        result = zols.minimize(loss, dict(model.named_parameters()), "torch")
    assert result.success and not result.x["weight"].requires_grad
    assert torch.equal(model.weight, before) and model.weight.grad is None
    assert model.bias.grad.item() == 7
    model.load_state_dict(result.x)
    assert_allclose(model(X).detach()[:, 0], y, atol=1e-6)


def test_a_module_that_is_misused_is_explained():
    torch = need("torch")
    model = torch.nn.Linear(2, 1)
    for x0 in model, model.named_parameters():
        with pytest.raises(TypeError, match="named_parameters"):
            zols.minimize(torch.sum, x0, "torch")
    with pytest.raises(ValueError, match="functional_call"):
        zols.minimize(lambda p: model(torch.ones(2)).sum(), dict(model.named_parameters()), "torch")


def test_a_torch_function_may_reuse_a_work_array():
    torch = need("torch")
    work, centre = torch.zeros(3, dtype=torch.float64), torch.tensor(C)

    def fun(x):
        return ((x * work.fill_(2) - centre) ** 2).sum()

    assert_allclose(zols.minimize(fun, np.zeros(3), "torch", method="zo-gd").x, C / 2, atol=1e-6)


def test_a_sparse_gradient():
    torch = need("torch")

    def loss(table):
        return (
            (torch.nn.functional.embedding(torch.tensor([1]), table, sparse=True) - 2) ** 2
        ).sum()

    assert_allclose(zols.minimize(loss, torch.zeros(2, 1), "torch").x, [[0], [2]], atol=1e-4)


def test_jax_compiles_once_whatever_the_args_and_keeps_the_device():
    jax = need("jax")
    traces = []

    def fun(x, kind, centre):
        traces.append(kind)
        return jax.jit(lambda x: jax.numpy.cosh(x - centre).sum())(x)

    x0 = jax.device_put(jax.numpy.zeros(3), jax.devices()[-1])
    result = zols.minimize(fun, x0, "jax", args=("text", C))
    assert result.success and traces == ["text"]
    assert result.x.committed and result.x.devices() == x0.devices()
    assert_allclose(result.x, C, atol=2e-3)
