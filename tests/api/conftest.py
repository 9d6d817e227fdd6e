import pytest

from tests.api.libraries import Jax, Torch


@pytest.fixture(params=[Torch, Jax], ids=["torch", "jax"])
def lib(request):
    library = request.param()
    with library.double():
        yield library
