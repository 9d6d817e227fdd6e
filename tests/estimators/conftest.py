"""Any warning that a test does not expect fails it."""

import warnings

import pytest

pytest.importorskip("sklearn")


@pytest.fixture(autouse=True)
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield
