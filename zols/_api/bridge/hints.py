"""Advice for a PyTorch or JAX function that was passed without naming its library."""

import sys
import traceback
from typing import Any

from zols._api.bridge import nests

# Each library, with the words by which its errors and its arrays' types name it.
_WORDS = {"torch": ("torch", "Tensor"), "jax": ("jax", "ArrayImpl")}


def advice(library: str) -> str:
    """Say how to have a library differentiate."""
    return (
        f"If fun is written in {library}, pass jac={library!r} (through SciPy, "
        f"options={{'autodiff': {library!r}}}): it then gets that library's arrays, and is "
        "differentiated by it."
    )


def library_of(x0: Any) -> str | None:
    """Name the library that x0's arrays belong to, if that is not NumPy."""
    if not any(name in sys.modules for name in _WORDS):
        return None
    kinds = {kind for _, leaf in nests.leaves(x0) for kind in type(leaf).__mro__}
    return next((n for n in _WORDS if any(k.__module__.startswith(n) for k in kinds)), None)


class Hinting:
    """Adds the advice as a note to an error that a NumPy x would cause in such a function."""

    def __init__(self, x0: Any) -> None:
        self._x0 = x0

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if not isinstance(error, AttributeError | RuntimeError | TypeError | ValueError):
            return
        if library := _involved(error) or library_of(self._x0):
            note = f"zols: {advice(library)}"
            if note not in getattr(error, "__notes__", ()):
                error.add_note(note)


def _involved(error: Exception) -> str | None:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames}
    for name, words in _WORDS.items():
        if (module := sys.modules.get(name)) is None:
            continue
        array = getattr(module, "Tensor" if name == "torch" else "Array", None)
        # An array of that library has the attribute that NumPy's was found to lack.
        lacking = type(getattr(error, "obj", None)).__module__ == "numpy"
        lacking = lacking and hasattr(array, getattr(error, "name", None) or "")
        if lacking or name in modules or any(word in str(error) for word in words):
            return name
    return None
