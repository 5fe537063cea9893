"""Linear maps whose adjoint is their backward pass."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from optisys.numerics.allocation import keep_small_blocks
from optisys.numerics.tensors import leaves
from optisys.numerics.transforms import full_precision, is_transformed, is_varied, is_wrapped


class LinearOperator(ABC):
    """The base class of linear maps A of complex arrays, [..., y, x], whose backward pass is the adjoint Aᴴ.

    Implement `forward` and `adjoint`, and apply the operator by calling it. Both methods receive plain tensors with any
    leading axes, and may use `out=` and change their own arrays in place. The call supports gradients of any order,
    forward mode and `vmap`, and stores no field for the backward pass. If a tensor that the operator holds needs a
    gradient itself, as a trained distance does, the call uses `traced`.

    Example:
        >>> class Shift(osy.plugin.LinearOperator):
        ...     def forward(self, data):
        ...         return data.roll(1, -1)
        ...     def adjoint(self, data):
        ...         return data.roll(-1, -1)
        >>> u = torch.ones(1, 3, dtype=torch.complex128, requires_grad=True)
        >>> torch.autograd.grad(Shift()(u)[0, 0].real, u)[0].real.tolist()  # the first output is the last input
        [[0.0, 0.0, 1.0]]
    """

    @abstractmethod
    def forward(self, data: Tensor) -> Tensor:
        """Return A·data, leaving `data` as it is."""

    @abstractmethod
    def adjoint(self, data: Tensor) -> Tensor:
        """Return Aᴴ·data, leaving `data` as it is."""

    def traced(self, data: Tensor) -> Tensor:
        """Return A·data by operations that autograd can follow. By default `forward` is taken to be such."""
        return self.forward(data)

    @functools.cached_property
    def nbytes(self) -> int:
        """The bytes of the tensors that it holds."""
        return sum({id(tensor): tensor.nbytes for tensor in _tensors_in(self)}.values())

    @functools.cached_property
    def _is_traced(self) -> bool:
        return any(is_wrapped(tensor) or is_varied(tensor) for tensor in _tensors_in(self))

    def __call__(self, data: Tensor) -> Tensor:
        if self._is_traced:
            return self.traced(data.resolve_conj())
        if is_transformed() or is_varied(data):
            return _Linear.apply(data, self, False)  # type: ignore[no-any-return, no-untyped-call]
        with torch.no_grad():  # as within `apply`; or else a first `recomputed` spends seconds on torch's imports
            return _Linear.forward(data, self, False)


def _tensors_in(value: Any) -> Iterator[Tensor]:
    for item in leaves(vars(value)):
        if isinstance(item, Tensor):
            yield item
        elif hasattr(item, "__dict__") and not inspect.isroutine(item) and not isinstance(item, type):
            yield from _tensors_in(item)


class _Linear(torch.autograd.Function):
    """Runs an operator outside autograd."""

    @staticmethod
    def forward(data: Tensor, operator: LinearOperator, adjoint: bool) -> Tensor:
        keep_small_blocks()
        with full_precision(data.device):
            result = (operator.adjoint if adjoint else operator.forward)(data.resolve_conj())
        # A device always copies, so that its work does not depend on the batch's shape.
        return (result.contiguous() if result.is_cpu else result.clone(memory_format=torch.contiguous_format)).detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.operator, ctx.adjoint = inputs

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Linear.apply(gradients[0], ctx.operator, not ctx.adjoint), None, None  # type: ignore[no-untyped-call]

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        return _Linear.apply(tangents[0], ctx.operator, ctx.adjoint)  # type: ignore[no-any-return, no-untyped-call]

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], data: Tensor, *others: Any) -> tuple[Tensor, int]:
        return _Linear.apply(data.movedim(axes[0], 0), *others), 0  # type: ignore[no-untyped-call]
