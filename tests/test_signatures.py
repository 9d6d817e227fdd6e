"""The reference gives every public name, with the signature that the code has."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parent.parent / "docs" / "reference.md"
MODULES = ("zols", "zols.prox", "zols.losses", "zols.estimators")


def documented(module):
    """Read the block under a module's heading. An indented line continues the one before."""
    pattern = rf"^### `{re.escape(module)}`\n.*?^```text\n(.*?)^```"
    block = re.search(pattern, REFERENCE.read_text("utf-8"), re.DOTALL | re.MULTILINE)[1]
    return sorted(re.sub(r"\n +", " ", block).splitlines())


def written(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return name + re.sub(r"<class '(\w+)'>", r"\1", str(bare))


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_has_every_signature(module):
    package = importlib.import_module(module)
    public = {name: getattr(package, name) for name in package.__all__}
    actual = [written(name, each) for name, each in public.items() if not inspect.ismodule(each)]
    assert documented(module) == sorted(actual)
