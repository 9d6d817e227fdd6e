"""PyTorch's tensors and gradients."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from zols._api.bridge.library import Backward, Forward, Library, entries
from zols._base.types import Array


class Torch(Library):
    """Each forward pass gets new leaves, so the caller's tensors and their grads stay untouched."""

    name = "torch"
    pitfalls = (
        "without detach, item, float, numpy, torch.tensor or no_grad; and call a Module with "
        "torch.func.functional_call(module, x, inputs)."
    )

    def __init__(self) -> None:
        self.torch = self.load()

    def owns(self, value: Any) -> bool:
        return isinstance(value, self.torch.Tensor)

    def read(self, value: Any) -> Array:
        if not isinstance(value, self.torch.Tensor):
            return super().read(value)
        if value.layout is not self.torch.strided:
            value = value.to_dense()
        if value.dtype is self.torch.bfloat16:
            # NumPy lacks this type.
            value = value.float()
        return value.numpy(force=True)

    def write(self, array: Array, like: Any) -> Any:
        tensor = self.torch.from_numpy(array)
        return tensor.to(like.device) if self.owns(like) and not like.is_cpu else tensor

    def working_type(self, dtype: np.dtype, owned: bool) -> np.dtype:
        if owned and dtype.kind in "biu":
            dtype = self.read(self.torch.zeros(0, device="cpu")).dtype
        return super().working_type(dtype, owned)

    def recorder(self, function: Callable[[list[Any]], Any], likes: list[Any]) -> Forward:
        torch = self.torch

        def forward(arrays: list[Array]) -> tuple[Array, Backward]:
            if not torch.is_grad_enabled() or torch.is_inference_mode_enabled():
                with torch.inference_mode(False), torch.enable_grad():
                    return forward(arrays)
            leaves = [
                self.write(*pair).requires_grad_() for pair in zip(arrays, likes, strict=True)
            ]
            values = self._joined(function(leaves))
            return self.read(values), lambda: self._backward(values, leaves)

        return forward

    def _joined(self, values: Any) -> Any:
        """Make one tensor of a list of values, some of which may be constants."""
        if self.owns(values):
            return values
        parts = entries(values)
        if (like := next(filter(self.owns, parts), None)) is None:
            return values
        tensors = [p if self.owns(p) else like.new_tensor(p) for p in parts]
        return self.torch.cat([tensor.reshape(-1) for tensor in tensors])

    def _backward(self, values: Any, leaves: list[Any]) -> Sequence[Array | None]:
        torch = self.torch
        if not (self.owns(values) and values.requires_grad):
            return [None] * len(leaves)
        if values.numel() > 1:
            with torch.inference_mode(False), torch.enable_grad():
                rows = self._jacobian(values.real.reshape(-1), leaves)
        else:
            seed = torch.ones_like(values) if values.is_complex() else None
            rows = torch.autograd.grad(values, leaves, seed, allow_unused=True)
        return [None if row is None else self.read(row) for row in rows]

    def _jacobian(self, values: Any, leaves: list[Any]) -> Sequence[Any]:
        """Differentiate by rows or, where those outnumber the variables, by columns."""
        torch = self.torch
        if len(values) > sum(leaf.numel() for leaf in leaves):
            try:
                return self._by_columns(values, leaves)
            except RuntimeError:
                # Some operation has no second derivative.
                pass
        seeds = torch.eye(len(values), dtype=values.dtype, device=values.device)
        return self._pull(values, leaves, seeds)

    def _by_columns(self, values: Any, leaves: list[Any]) -> Sequence[Any]:
        """A backward pass is linear in its seed, so its own derivative is the Jacobian."""
        torch = self.torch
        seed = torch.zeros_like(values, requires_grad=True)
        blocks: list[Any] = []
        for g in torch.autograd.grad(values, leaves, seed, create_graph=True, allow_unused=True):
            if g is None:
                blocks.append(None)
                continue
            flat = (torch.view_as_real(g.resolve_conj()) if g.is_complex() else g).reshape(-1)
            seeds = torch.eye(len(flat), dtype=flat.dtype, device=flat.device)
            (columns,) = self._pull(flat, [seed], seeds)
            if columns is None:
                raise RuntimeError("the backward pass was not recorded")
            block = columns.T
            blocks.append(block[:, ::2] + 1j * block[:, 1::2] if g.is_complex() else block)
        return blocks

    def _pull(self, values: Any, leaves: list[Any], seeds: Any) -> Sequence[Any]:
        """Make a backward pass for each seed: all at once, if each operation allows that."""
        grad, how = self.torch.autograd.grad, {"retain_graph": True, "allow_unused": True}
        try:
            return grad(values, leaves, seeds, is_grads_batched=True, **how)
        except RuntimeError:
            passes = [grad(values, leaves, seed, **how) for seed in seeds]
        stack = self.torch.stack
        return [None if rows[0] is None else stack(rows) for rows in zip(*passes, strict=True)]
