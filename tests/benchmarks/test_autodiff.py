"""The race against PyTorch's and JAX's own solvers."""

from benchmarks import autodiff
from tests.api.libraries import need


def test_both_solvers_reach_the_target_on_a_torch_function(capsys):
    need("torch")
    autodiff.main(["--quick", "--parts", "smooth"])
    table = capsys.readouterr().out
    assert table.count("float") == 4 and "inf" not in table


def test_jaxopts_passes_are_counted():
    jax, _ = need("jax"), need("jaxopt")
    model = autodiff.Model("squares", 40, 20, "float32", share=0.5)
    peer = autodiff.ProximalGradient(jax, model, 0.01, model.target())
    # With a fixed step, each iteration makes one pass each way.
    assert 0 < peer.iterations == peer.calls / 2
