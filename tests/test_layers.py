"""Imports run only downwards, and no package reads another's private attributes."""

import ast
import functools
import importlib.metadata
from pathlib import Path

import pytest

import zols

ROOT = Path(zols.__file__).parent
LAYERS = [
    "estimators",
    "_api",
    "_covariance",
    "_constrained",
    "_interior",
    "_linear",
    "_driver",
    "_optimality",
    "_engines",
    "losses",
    "_problem",
    "_derivatives",
    "_functions",
    "prox",
    "_base",
]
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}
every_layer = pytest.mark.parametrize("layer", LAYERS)


@functools.cache
def nodes(layer):
    kinds = ast.Import, ast.ImportFrom, ast.FunctionDef, ast.Name, ast.Attribute
    return [
        (file.name, node)
        for file in sorted((ROOT / layer).rglob("*.py"))
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, kinds)
    ]


def imported(node):
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def test_every_module_lies_in_a_layer():
    entries = {path.name for path in ROOT.iterdir()} - {"__pycache__"}
    assert entries == {*LAYERS, "__init__.py", "__main__.py", "py.typed"}


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_run_downwards(layer):
    allowed = [f"zols.{name}." for name in LAYERS[LAYERS.index(layer) :]]
    upwards = [
        (file, name)
        for file, node in nodes(layer)
        for name in imported(node)
        if name.partition(".")[0] == "zols" and not f"{name}.".startswith(tuple(allowed))
    ]
    assert not upwards


def test_the_estimators_use_the_public_interface_alone():
    names = {name for _, node in nodes("estimators") for name in imported(node)}
    # They share the losses' guard on the order of Dask's rows.
    names.discard("zols.losses._interface.computed")
    assert not {name for name in names if "._" in name and not name.startswith("zols.estimators.")}


@pytest.mark.parametrize("package", ["prox", "losses"])
@pytest.mark.parametrize(
    "layer", ["_constrained", "_interior", "_linear", "_optimality", "_engines"]
)
def test_the_solver_reaches_operators_and_losses_through_their_interfaces(layer, package):
    names = {name for _, node in nodes(layer) for name in imported(node)}
    reached = {name for name in names if name.startswith(f"zols.{package}.")}
    assert not {name for name in reached if not name.startswith(f"zols.{package}._interface.")}


@every_layer
def test_private_attributes_stay_in_their_package(layer):
    defined, read = set(NAMED_TUPLE), set()
    for file, node in nodes(layer):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-2:] != "__":
            if isinstance(node.value, ast.Name) and node.value.id == "self":
                defined.add(node.attr)
            else:
                read.add((file, node.attr))
    assert not {(file, name) for file, name in read if name not in defined}


def test_the_version():
    assert all(part.isdigit() for part in zols.__version__.split("."))
    installed = {dist.version for dist in importlib.metadata.distributions(name="zols")}
    assert installed <= {zols.__version__}
