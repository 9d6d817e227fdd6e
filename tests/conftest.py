"""Settings for the whole suite, and the split of large products into a cover and a sweep.

``pytest`` runs the cover, ``pytest -m sweep`` the other cases, and ``pytest -m ""`` both.
"""

import gc
import os
from collections import defaultdict

import pytest

from tests.covering import as_cases, cover

# On arrays this small, further threads only spin. This must come before NumPy is imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

STRENGTHS = {"each_value": 1, "each_pair": 2}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    products = defaultdict(list)
    for item in items:
        for mark in item.iter_markers("sweep_where"):
            if all(item.callspec.params[name] == value for name, value in mark.kwargs.items()):
                item.add_marker("sweep")
        marks = [mark.name for mark in item.iter_markers()]
        strength = next((STRENGTHS[name] for name in marks if name in STRENGTHS), None)
        if strength and hasattr(item, "callspec") and "sweep" not in marks:
            products[item.parent, item.originalname, strength].append(item)
    for (*_, strength), product in products.items():
        cases, favoured = as_cases(product)
        chosen = cover(cases, strength, favoured)
        for position, item in enumerate(product):
            if position not in chosen:
                item.add_marker("sweep")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from searching the imported libraries again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
