"""Bessel's J0 and J1 and Airy's Ai of real tensors, by SciPy, with derivatives of any order."""

from collections.abc import Callable
from typing import Any

import scipy.special
import torch
from torch import Tensor

_Rule = Callable[[Tensor], Tensor]


class _Special(torch.autograd.Function):
    """A function of NumPy arrays, whose derivative is a function of tensors."""

    generate_vmap_rule = False

    @staticmethod
    def forward(values: Tensor, function: Any, derivative: _Rule) -> Tensor:
        return values if values.is_meta else torch.as_tensor(function(values.detach().cpu().numpy())).to(values)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.derivative = inputs[2]
        ctx.save_for_backward(inputs[0])
        ctx.save_for_forward(inputs[0])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return gradients[0] * ctx.derivative(*ctx.saved_tensors), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return tangents[0] * ctx.derivative(*ctx.saved_tensors)

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _Special.apply(*inputs), axes[0]  # type: ignore[no-untyped-call]


def bessel(order: int, values: Tensor) -> Tensor:
    """Return J of a whole order."""
    function = {0: scipy.special.j0, 1: scipy.special.j1}.get(order, lambda x: scipy.special.jv(order, x))
    return _Special.apply(values, function, lambda x: (bessel(order - 1, x) - bessel(order + 1, x)) / 2)  # type: ignore[no-any-return, no-untyped-call]


def airy(values: Tensor, is_slope: bool = False) -> Tensor:
    """Return Ai, or its derivative."""
    rule = (lambda x: x * airy(x)) if is_slope else (lambda x: airy(x, True))
    return _Special.apply(values, lambda x: scipy.special.airy(x)[int(is_slope)], rule)  # type: ignore[no-any-return, no-untyped-call]
