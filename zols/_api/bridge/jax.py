"""JAX's arrays and gradients."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from zols._api.bridge.library import Backward, Forward, Library, entries
from zols._base.types import Array

# Enough for a function and a few constraints, fitted again and again as in a cross-validation.
_PROGRAMS_KEPT = 16
# A program with more data compiled in is not kept: it would hold on to their memory.
_LONGEST_CONSTANT = 1000


class Jax(Library):
    """Compiles the two passes apart. A function that branches on x runs uncompiled."""

    name = "jax"
    pitfalls = "with jax.numpy in place of numpy, and without float, item or stop_gradient."

    def __init__(self) -> None:
        self.jax = self.load()
        self._bfloat16 = self.jax.dtypes.bfloat16

    def owns(self, value: Any) -> bool:
        return isinstance(value, self.jax.Array)

    def read(self, value: Any) -> Array:
        array = super().read(value)
        # NumPy cannot compute in this type.
        return array.astype(np.float32) if array.dtype.type is self._bfloat16 else array

    def write(self, array: Array, like: Any) -> Any:
        placed = self.owns(like) and like.committed
        return self.jax.device_put(array, like.sharding if placed else None)

    def working_type(self, dtype: np.dtype, owned: bool) -> np.dtype:
        # Unless the user has enabled 64 bits, this is single precision.
        return np.dtype(self.jax.dtypes.canonicalize_dtype(super().working_type(dtype, owned)))

    def recorder(self, function: Callable[[list[Any]], Any], likes: list[Any]) -> Forward:
        jax, passes = self.jax, None
        placed = any(self.owns(like) and like.committed for like in likes)

        def record(leaves: list[Any]) -> tuple[Any, Any]:
            return jax.vjp(lambda x: self._joined(function(x)), leaves)

        def forward(arrays: list[Array]) -> tuple[Array, Backward]:
            nonlocal passes
            if passes is None:
                passes = self._passes(record, arrays)
            if placed or not isinstance(passes, _Compiled):
                arrays = [self.write(*pair) for pair in zip(arrays, likes, strict=True)]
            (values, saved), backward = passes.forward(arrays), passes.backward
            return self.read(values), lambda: self._read_rows(backward(saved))

        return forward

    def _passes(self, record: Callable[..., Any], arrays: list[Array]) -> "_Eager | _Compiled":
        errors = self.jax.errors
        try:
            return _Compiled(self.jax, record, arrays)
        except (errors.JAXTypeError, errors.JAXIndexError):
            # The function needs the values of x. If it is at fault, it will raise again.
            return _Eager(self.jax, record)

    def _joined(self, values: Any) -> Any:
        """Make one floating array of whatever a function returned."""
        jnp = self.jax.numpy
        joined = jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in entries(values)])
        return joined if jnp.issubdtype(joined.dtype, jnp.inexact) else joined.astype(float)

    def _read_rows(self, rows: Sequence[Any]) -> list[Array | None]:
        return [None if row is None else self.read(row) for row in rows]


class _Eager:
    """The passes as JAX runs them, one operation at a time."""

    def __init__(self, jax: Any, record: Callable[..., Any]) -> None:
        self.jax, self._record, self._connected = jax, record, False

    def forward(self, leaves: list[Any]) -> tuple[Any, Any]:
        try:
            values, pullback = self._record(leaves)
        except self.jax.errors.JAXTypeError as error:
            error.add_note(f"zols: this cuts x off from the graph. Compute {Jax.pitfalls}")
            raise
        return values, (pullback, values, leaves)

    def backward(self, saved: Any) -> Sequence[Any]:
        pullback, values, leaves = saved
        self._connected = self._connected or _connected(self.jax, pullback, values)
        return (
            _rows(self.jax, pullback, values, leaves) if self._connected else [None] * len(leaves)
        )


class _Compiled:
    """The passes as two programs, from one trace of the function.

    The data that the function closes over become arguments, since compiling them in would take
    time and memory. The forward pass saves for the backward pass only what depends on x: to
    return the rest would copy the data at each call.
    """

    def __init__(self, jax: Any, record: Callable[..., Any], arrays: list[Array]) -> None:
        traced, shapes = jax.make_jaxpr(record, return_shape=True)(arrays)
        program, evaluate = traced.jaxpr, jax.core.eval_jaxpr
        structure = jax.tree_util.tree_structure(shapes[1])
        varies, fixed_steps = _dependence(program)
        # The outputs are the values, and then what the pullback holds.
        saves = [varies(output) for output in program.outvars[1:]]
        stand_ins = [program.invars[0] if varies(v) else v for v in program.outvars]
        fixed_part = program.replace(eqns=fixed_steps, outvars=stand_ins)

        def forward(data: list[Any], leaves: list[Any]) -> tuple[Any, list[Any]]:
            values, *held = evaluate(program, data, *leaves)
            return values, list(compress(held, saves))

        def backward(data: list[Any], saved: list[Any]) -> Sequence[Any]:
            fixed, rest = evaluate(fixed_part, data, *arrays)[1:], iter(saved)
            held = [next(rest) if save else a for a, save in zip(fixed, saves, strict=True)]
            pullback = structure.unflatten(held)
            if not _connected(jax, pullback, shapes[0]):
                return [None] * len(arrays)
            return _rows(jax, pullback, shapes[0], arrays)

        data = [jax.numpy.asarray(constant) for constant in traced.consts]
        self.forward = partial(_Program(jax, forward), data)
        self.backward = partial(_Program(jax, backward), data)


class _Program:
    """Compiles a function at its first call, unless an earlier run compiled the same program.

    JAX's own cache goes by the function's identity, and so would miss a change in what the
    function closes over. This one goes by the text of the program.
    """

    _compiled: ClassVar[dict[Any, Any]] = {}

    def __init__(self, jax: Any, function: Callable[..., Any]) -> None:
        self.jax, self._function = jax, function
        self._run: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._run is None:
            self._run = self._compile(arguments)
        return self._run(*arguments)

    def _compile(self, arguments: tuple) -> Any:
        lowered = self.jax.jit(self._function, keep_unused=True).lower(*arguments)
        text = lowered.compiler_ir().operation.get_asm(large_elements_limit=_LONGEST_CONSTANT)
        if "elided" in text or "callback" in text:
            # The text leaves out some of the data, or the Python code that the program calls.
            return lowered.compile()
        places = [getattr(a, "sharding", None) for a in self.jax.tree_util.tree_leaves(arguments)]
        key = text, lowered.in_tree, lowered.out_tree, *places
        program = self._compiled.pop(key, None) or lowered.compile()
        self._compiled[key] = program
        for oldest in list(self._compiled)[:-_PROGRAMS_KEPT]:
            self._compiled.pop(oldest, None)
        return program


def _dependence(program: Any) -> tuple[Callable[[Any], bool], list[Any]]:
    """Give a test of whether a variable depends on the inputs, and the steps that do not."""
    variable, reached, fixed_steps = import_module("jax.extend.core").Var, set(program.invars), []

    def varies(atom: Any) -> bool:
        return isinstance(atom, variable) and atom in reached

    for step in program.eqns:
        if step.effects or any(map(varies, step.invars)):
            reached.update(step.outvars)
        else:
            fixed_steps.append(step)
    return varies, fixed_steps


def _connected(jax: Any, pullback: Any, values: Any) -> bool:
    """Tell whether any derivative leads back to x. JAX answers with zeros where none does."""
    program = jax.make_jaxpr(lambda seed: pullback(seed))(values).jaxpr
    return any(map(_dependence(program)[0], program.outvars))


def _rows(jax: Any, pullback: Any, values: Any, leaves: list[Any]) -> list[Any]:
    """Differentiate by rows or, where those outnumber the variables, by columns."""
    jnp, count = jax.numpy, values.shape[0]

    def row(seed: Any) -> list[Any]:
        # JAX's gradient in a complex x is the conjugate of the direction of steepest ascent.
        return [jnp.conj(g) for g in pullback(seed.astype(values.dtype))[0]]

    seed = jnp.ones(count, jnp.finfo(values.dtype).dtype)
    if count == 1:
        return row(seed)
    if count > sum(leaf.size for leaf in leaves):
        # A backward pass is linear in its seed, so its own derivative is the Jacobian.
        def parts(seed: Any) -> list[Any]:
            return [(g.real, g.imag) if jnp.iscomplexobj(g) else (g,) for g in row(seed)]

        blocks = [p[0] + 1j * p[1] if p[1:] else p[0] for p in jax.jacrev(parts)(seed)]
        return [jnp.moveaxis(block, -1, 0) for block in blocks]
    return jax.vmap(row)(jnp.diag(seed))
