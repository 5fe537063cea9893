"""The special functions that torch lacks: SciPy's values, with derivatives by hand."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import scipy.special
import torch
from torch import Tensor

from optisys.plugin import phasor

_ASYMPTOTIC_FROM = 1e5


class _FromSciPy(torch.autograd.Function):
    """A complex function of a real argument, whose `slope` is written in torch and so has derivatives of its own."""

    @staticmethod
    def forward(argument: Tensor, values: Callable[[Any], Any], slope: Callable[[Tensor], Tensor]) -> Tensor:
        return torch.as_tensor(values(argument.detach().cpu().numpy())).to(argument.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(inputs[0])
        ctx.save_for_forward(inputs[0])
        ctx.slope = inputs[2]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return (gradients[0].conj() * ctx.slope(*ctx.saved_tensors)).real, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        return tangents[0] * ctx.slope(*ctx.saved_tensors)  # type: ignore[no-any-return]

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], *inputs: Any) -> tuple[Tensor, Any]:
        return _FromSciPy.apply(*inputs), axes[0]  # type: ignore[no-untyped-call]


def fresnel_integral(limit: Tensor) -> Tensor:
    """Return the integral of exp(iπt²/2) from 0 to `limit`."""
    if limit.is_meta:
        return limit.to(torch.complex128)
    return _FromSciPy.apply(limit, _fresnel_values, lambda t: phasor(math.pi / 2 * t**2))  # type: ignore[no-any-return, no-untyped-call]


def hankel_envelope(argument: Tensor) -> Tensor:
    """Return H₁⁽¹⁾(x) · exp(−ix), for x above zero."""
    if argument.is_meta:
        return argument.to(torch.complex128)
    series = 1 + 0.375j / argument + (15 / 128) / argument**2
    far = series * torch.sqrt(1 / (math.pi * argument)) * (-1 - 1j)
    return torch.where(argument > _ASYMPTOTIC_FROM, far, _scaled_hankel(1, argument.clamp(max=_ASYMPTOTIC_FROM)))


def _fresnel_values(limit: Any) -> Any:
    sine, cosine = scipy.special.fresnel(limit)
    return cosine + 1j * sine


def _scaled_hankel(order: int, argument: Tensor) -> Tensor:
    """Return Hₙ⁽¹⁾(x) · exp(−ix). Its slope follows from  Hₙ′ = Hₙ₋₁ − n·Hₙ / x."""

    def slope(x: Tensor) -> Tensor:
        return _scaled_hankel(order - 1, x) - (order / x + 1j) * _scaled_hankel(order, x)

    return _FromSciPy.apply(argument, partial(scipy.special.hankel1e, order), slope)  # type: ignore[no-any-return, no-untyped-call]
