"""Small problems, made-up data files, and a cache that leaves the checkout alone."""

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from benchmarks.harness import cache
from benchmarks.problems.race import real_problems, synthetic_problems


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "cache")


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A folder with a sparse two-label file and a dense regression file, under known names."""
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(1)
    binary = (rng.random((80, 12)) < 0.2).astype(float)
    labels = np.where(binary @ rng.standard_normal(12) + rng.standard_normal(80) > 0, 4, 2)
    dump_svmlight_file(binary, labels, str(folder / "a1a"), zero_based=False)
    matrix = rng.standard_normal((40, 6))
    targets = matrix @ [1, -1, 0.5, 0, 0, 0.1] + 0.1 * rng.standard_normal(40)
    dump_svmlight_file(matrix, targets, str(folder / "abalone"), zero_based=False)
    return folder


@pytest.fixture(scope="session")
def problems(data):
    """Every kind of problem by name, in at most 12 variables."""
    return synthetic_problems(n=12) | {problem.name: problem for problem in real_problems(data)}
