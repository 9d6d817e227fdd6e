"""PyTorch's tensors and gradients."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from zols._api.bridge import nests
from zols._api.bridge.library import BATCH, Backward, Forward, Library, entries, widened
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

    def matrix(self, value: Any) -> Any:
        stored = self.owns(value) and value.layout is not self.torch.strided
        if not (stored and value.ndim == 2 and not value.dense_dim()):
            return self.release(value)
        value = value.detach().to_sparse_coo().coalesce()
        numbers = self.read(value.values())
        return sparse.coo_array((widened(numbers), self.read(value.indices())), tuple(value.shape))

    def write(self, array: Array, like: Any) -> Any:
        tensor = self.torch.from_numpy(array)
        return tensor.to(like.device) if self.owns(like) and not like.is_cpu else tensor

    def working_type(self, dtype: np.dtype, owned: bool) -> np.dtype:
        if owned and dtype.kind in "biu":
            dtype = self.read(self.torch.zeros(0, device="cpu")).dtype
        return super().working_type(dtype, owned)

    def is_whole(self, value: Any) -> bool:
        return self.owns(value) and not (value.is_floating_point() or value.is_complex())

    def is_constant(self, value: Any, x0: Any) -> bool:
        # A module's parameters are floating, and its state_dict() carries this attribute.
        return value.dtype is self.torch.bool or self._from_module(x0)

    def _from_module(self, node: Any) -> bool:
        if hasattr(node, "_metadata") or isinstance(node, self.torch.nn.Parameter):
            return True
        return any(self._from_module(part) for _, part in nests.branches(node) or ())

    def repeated(self, value: Any, axes: tuple[int, ...], zero: bool = False) -> Any:
        spread = value.expand((*axes, *value.shape))
        return self.torch.zeros_like(spread) if zero else spread.clone()

    def recorder(self, function: Callable[[list[Any]], Any], likes: list[Any]) -> Forward:
        torch = self.torch

        def forward(arrays: list[Array]) -> tuple[Array, Backward]:
            if not torch.is_grad_enabled() or torch.is_inference_mode_enabled():
                with torch.inference_mode(False), torch.enable_grad():
                    return forward(arrays)
            leaves = [
                self.write(*pair).requires_grad_() for pair in zip(arrays, likes, strict=True)
            ]
            # The function may work in place, which a leaf of the graph does not allow.
            values = self._joined(function([leaf.clone() for leaf in leaves]))
            return self.read(values), lambda seed: self._backward(values, leaves, seed)

        return forward

    def _joined(self, values: Any) -> Any:
        """Make one tensor of a list of values, some of which may be constants."""
        if self.owns(values):
            return values
        parts = entries(values)
        if (like := next(filter(self.owns, parts), None)) is None:
            return values
        torch = self.torch
        types = [p.dtype for p in parts if self.owns(p) and not self.is_whole(p)] or [torch.float64]
        how = {"dtype": reduce(torch.promote_types, types), "device": like.device}
        return torch.cat([torch.as_tensor(p, **how).reshape(-1) for p in parts])

    def _backward(
        self, values: Any, leaves: list[Any], seed: Array | None
    ) -> Sequence[Array | None]:
        torch = self.torch
        if not (self.owns(values) and values.requires_grad):
            return [None] * len(leaves)
        if values.numel() > 1:
            with torch.inference_mode(False), torch.enable_grad():
                flat = values.real.reshape(-1)
                rows = (
                    self._rows(flat, leaves) if seed is None else self._columns(flat, leaves, seed)
                )
        else:
            one = torch.ones_like(values) if values.is_complex() else None
            rows = torch.autograd.grad(values, leaves, one, allow_unused=True)
        return [None if row is None else self.read(row) for row in rows]

    def _columns(self, values: Any, leaves: list[Any], seed: Array) -> Sequence[Any]:
        """A backward pass is linear in its seed, so its own derivative is the Jacobian."""
        torch, weights = self.torch, values.new_tensor(seed).requires_grad_()
        blocks: list[Any] = []
        for g in torch.autograd.grad(values, leaves, weights, create_graph=True, allow_unused=True):
            if g is None or not g.numel():
                blocks.append(None)
                continue
            flat = (torch.view_as_real(g.resolve_conj()) if g.is_complex() else g).reshape(-1)
            (columns,) = self._rows(flat, [weights])
            if columns is None:
                raise RuntimeError("the backward pass was not recorded")
            block = torch.cat([columns.T, flat[None]])
            blocks.append(block[:, ::2] + 1j * block[:, 1::2] if g.is_complex() else block)
        return blocks

    def _rows(self, values: Any, leaves: list[Any]) -> Sequence[Any]:
        """Make a backward pass for each value: in batches, if each operation allows that."""
        torch, how = self.torch, {"retain_graph": True, "allow_unused": True}
        index, batches = torch.arange(len(values), device=values.device), []
        for some in index.split(BATCH):
            seeds = (some[:, None] == index).to(values.dtype)
            try:
                batches.append(
                    torch.autograd.grad(values, leaves, seeds, is_grads_batched=True, **how)
                )
            except RuntimeError:
                for seed in seeds:
                    row = torch.autograd.grad(values, leaves, seed, **how)
                    batches.append([None if g is None else g.to_dense()[None] for g in row])
        return [None if rows[0] is None else torch.cat(rows) for rows in zip(*batches, strict=True)]
