"""Each loss in turn; and a warning from NumPy fails any of these tests."""

import warnings

import pytest

from tests.losses.cases import NAMES, draw
from zols.losses import _cluster


@pytest.fixture(params=NAMES)
def case(request):
    return draw(request.param)


@pytest.fixture(autouse=True)
def no_numerical_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def trips(monkeypatch):
    """The functions sent to the blocks, one for each round trip."""
    sent = []
    for name in ("total", "gather"):
        visit = getattr(_cluster.Cluster, name)
        monkeypatch.setattr(_cluster.Cluster, name, lambda s, f, v=visit: sent.append(f) or v(s, f))
    return sent
