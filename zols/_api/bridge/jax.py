"""JAX's arrays and gradients."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from zols._api.bridge.jax_passes import PITFALLS, Compiled, Eager
from zols._api.bridge.library import Backward, Forward, Library, entries, widened
from zols._base.types import Array


class Jax(Library):
    """Compiles the two passes apart. A function that cannot be compiled runs as it is."""

    name = "jax"
    pitfalls = PITFALLS

    def __init__(self) -> None:
        self.jax = self.load()
        self._bfloat16 = self.jax.dtypes.bfloat16

    def owns(self, value: Any) -> bool:
        return isinstance(value, self.jax.Array)

    def read(self, value: Any) -> Array:
        array = super().read(value)
        # NumPy cannot compute in this type.
        return array.astype(np.float32) if array.dtype.type is self._bfloat16 else array

    def matrix(self, value: Any) -> Any:
        if not type(value).__module__.startswith("jax.experimental.sparse"):
            return self.release(value)
        value = value.to_bcoo() if hasattr(value, "to_bcoo") else value
        if not value.ndim == getattr(value, "n_sparse", None) == 2:
            return self.read(value.todense())
        numbers, places = self.read(value.data), self.read(value.indices)
        # Places outside the matrix are padding.
        inside = (places < value.shape).all(axis=1)
        return sparse.coo_array((widened(numbers[inside]), places[inside].T), value.shape)

    def write(self, array: Array, like: Any) -> Any:
        placed = self.owns(like) and like.committed
        return self.jax.device_put(array, like.sharding if placed else None)

    def working_type(self, dtype: np.dtype, owned: bool) -> np.dtype:
        # Unless the user has enabled 64 bits, this is single precision.
        return np.dtype(self.jax.dtypes.canonicalize_dtype(super().working_type(dtype, owned)))

    def is_whole(self, value: Any) -> bool:
        jnp = self.jax.numpy
        return self.owns(value) and not jnp.issubdtype(value.dtype, jnp.inexact)

    def is_constant(self, value: Any, x0: Any) -> bool:
        # What is left are masks, and the keys of random numbers.
        jnp = self.jax.numpy
        return not jnp.issubdtype(value.dtype, jnp.signedinteger)

    def repeated(self, value: Any, axes: tuple[int, ...], zero: bool = False) -> Any:
        jnp = self.jax.numpy
        if not axes:
            return jnp.zeros_like(value) if zero else value
        return jnp.broadcast_to(self.repeated(value, (), zero), (*axes, *value.shape))

    def recorder(self, function: Callable[[list[Any]], Any], likes: list[Any]) -> Forward:
        def record(leaves: list[Any]) -> tuple[Any, Any]:
            return self.jax.vjp(lambda x: self._joined(function(x)), leaves)

        return _Recorder(self, record, likes).forward

    def _joined(self, values: Any) -> Any:
        """Make one floating array of whatever a function returned."""
        jnp = self.jax.numpy
        parts = [jnp.ravel(jnp.asarray(part)) for part in entries(values)]
        with self.jax.numpy_dtype_promotion("standard"):
            joined = jnp.concatenate(parts)
        return joined if jnp.issubdtype(joined.dtype, jnp.inexact) else joined.astype(float)


class _Recorder:
    """Runs the compiled passes of one function, until one of them fails.

    `jax.grad` takes much that `jax.jit` does not: branches on x, sizes that come from data, rules
    in NumPy. Their errors are of every type. A function that is at fault raises again uncompiled.
    """

    def __init__(self, library: Jax, record: Callable[..., Any], likes: list[Any]) -> None:
        self.library, self._record, self._likes = library, record, likes
        self._placed = any(library.owns(like) and like.committed for like in likes)
        self._eager, self._compiles = Eager(library.jax, record), True
        self._compiled: Compiled | None = None

    def forward(self, arrays: list[Array]) -> tuple[Array, Backward]:
        """Give the values, and the way to differentiate them."""
        jax, read = self.library.jax, self.library.read
        if self._compiles and not jax.config.jax_disable_jit:
            try:
                self._compiled = self._compiled or Compiled(jax, self._record, arrays)
                leaves = self._written(arrays) if self._placed else arrays
                values, saved = self._compiled.forward(leaves)
                return read(values), partial(self._backward, arrays, saved)
            except Exception:
                self._compiles = False
        values, saved = self._eager.forward(self._written(arrays))
        return read(values), lambda seed: self._read(self._eager.backward(saved, seed))

    def _backward(self, arrays: list[Array], saved: Any, seed: Array | None) -> list[Array | None]:
        assert self._compiled is not None
        try:
            if seed is None:
                return self._read(self._compiled.rows(saved))
            return self._read(self._compiled.columns(saved, seed))
        except Exception:
            if seed is not None:
                # The tape then asks for rows, which may still compile.
                raise
            self._compiles = False
        return self._read(self._eager.backward(self._eager.forward(self._written(arrays))[1], seed))

    def _written(self, arrays: list[Array]) -> list[Any]:
        return [self.library.write(*pair) for pair in zip(arrays, self._likes, strict=True)]

    def _read(self, rows: Sequence[Any]) -> list[Array | None]:
        return [None if row is None else self.library.read(row) for row in rows]
