"""The forward and backward passes of a JAX function, compiled or not."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from zols._api.bridge.library import BATCH
from zols._base.types import Array

PITFALLS = "with jax.numpy in place of numpy, and without float, item or stop_gradient."
# Enough for a function and a few constraints, fitted again and again as in a cross-validation.
_PROGRAMS_KEPT = 16
# A program with more data compiled in is not kept: it would hold on to their memory.
_LONGEST_CONSTANT = 1000


class Eager:
    """The passes as JAX runs them, one operation at a time."""

    def __init__(self, jax: Any, record: Callable[..., Any]) -> None:
        self.jax, self._record, self._connected = jax, record, False

    def forward(self, leaves: list[Any]) -> tuple[Any, Any]:
        try:
            values, pullback = self._record(leaves)
        except self.jax.errors.JAXTypeError as error:
            error.add_note(f"zols: this cuts x off from the graph. Compute {PITFALLS}")
            raise
        return values, (pullback, values, leaves)

    def backward(self, saved: Any, seed: Array | None) -> Sequence[Any]:
        jax, (pullback, values, leaves) = self.jax, saved
        try:
            self._connected = self._connected or _connected(jax, pullback, values)
        except Exception:
            # A rule that needs the values of its arguments has been reached, and so has x.
            self._connected = True
        if not self._connected:
            return [None] * len(leaves)
        if seed is not None:
            return _columns(jax, pullback, values, seed)
        try:
            return _rows(jax, pullback, values)
        except Exception:
            # Such a rule cannot take a batch of seeds either.
            count = values.shape[0]
            rows = [_row(jax, pullback, values, np.eye(1, count, i)[0]) for i in range(count)]
            return [np.stack(blocks) for blocks in zip(*rows, strict=True)]


class Compiled:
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

        def backward(data: list[Any], saved: list[Any], *seed: Any) -> Sequence[Any]:
            fixed, rest = evaluate(fixed_part, data, *arrays)[1:], iter(saved)
            held = [next(rest) if save else a for a, save in zip(fixed, saves, strict=True)]
            pullback = structure.unflatten(held)
            if not _connected(jax, pullback, shapes[0]):
                return [None] * len(arrays)
            if seed:
                return _columns(jax, pullback, shapes[0], *seed)
            return _rows(jax, pullback, shapes[0])

        data = [jax.numpy.asarray(constant) for constant in traced.consts]
        self.forward = partial(_Program(jax, forward), data)
        self.rows = partial(_Program(jax, backward), data)
        self.columns = partial(_Program(jax, backward), data)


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


def _row(jax: Any, pullback: Any, values: Any, seed: Any) -> list[Any]:
    # JAX's gradient in a complex x is the conjugate of the direction of steepest ascent.
    return [jax.numpy.conj(g) for g in pullback(jax.numpy.asarray(seed).astype(values.dtype))[0]]


def _rows(jax: Any, pullback: Any, values: Any) -> list[Any]:
    """Make a backward pass for each value."""
    row, count = partial(_row, jax, pullback, values), values.shape[0]
    if count == 1:
        return row(jax.numpy.ones(1))
    index = jax.numpy.arange(count)
    return jax.lax.map(lambda i: row(index == i), index, batch_size=min(BATCH, count))


def _columns(jax: Any, pullback: Any, values: Any, seed: Any) -> list[Any]:
    """A backward pass is linear in its seed, so its own derivative is the Jacobian."""
    jnp = jax.numpy

    def parts(seed: Any) -> tuple[list[Any], list[Any]]:
        row = _row(jax, pullback, values, seed)
        return [(g.real, g.imag) if jnp.iscomplexobj(g) else (g,) for g in row], row

    slopes, row = jax.jacrev(parts, has_aux=True)(jnp.asarray(seed, jnp.finfo(values.dtype).dtype))
    blocks = [jax.lax.complex(*p) if p[1:] else p[0] for p in slopes]
    return [
        jnp.concatenate([jnp.moveaxis(block, -1, 0).astype(g.dtype), g[None]])
        for block, g in zip(blocks, row, strict=True)
    ]
