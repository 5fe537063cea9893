"""The special functions that torch lacks: SciPy's values, with derivatives by hand."""

import math
from typing import Any

import scipy.special
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from optisys.numerics.arithmetic import phasor

_ASYMPTOTIC_FROM = 1e5


class _FresnelIntegral(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, limit: Tensor) -> Tensor:
        ctx.save_for_backward(limit)
        sine, cosine = scipy.special.fresnel(limit.detach().cpu().numpy())
        return torch.complex(torch.from_numpy(cosine), torch.from_numpy(sine)).to(limit.device)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        (limit,) = ctx.saved_tensors
        return (gradients[0].conj() * phasor(math.pi / 2 * limit**2)).real


class _HankelEnvelope(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, argument: Tensor) -> Tensor:
        value = _scaled_hankel(1, argument)
        ctx.save_for_backward(argument, value)
        return value

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        argument, value = ctx.saved_tensors
        slope = _scaled_hankel(0, argument) - value / argument - 1j * value
        return (gradients[0].conj() * slope).real  # type: ignore[no-any-return]


def fresnel_integral(limit: Tensor) -> Tensor:
    """Return the integral of exp(iπt²/2) from 0 to `limit`."""
    return limit.to(torch.complex128) if limit.is_meta else _FresnelIntegral.apply(limit)  # type: ignore[no-untyped-call]


def hankel_envelope(argument: Tensor) -> Tensor:
    """Return H₁⁽¹⁾(x) · exp(−ix), for x above zero."""
    if argument.is_meta:
        return argument.to(torch.complex128)
    series = 1 + 0.375j / argument + (15 / 128) / argument**2
    far = series * torch.sqrt(1 / (math.pi * argument)) * (-1 - 1j)
    return torch.where(argument > _ASYMPTOTIC_FROM, far, _HankelEnvelope.apply(argument.clamp(max=_ASYMPTOTIC_FROM)))  # type: ignore[no-untyped-call]


def _scaled_hankel(order: int, argument: Tensor) -> Tensor:
    return torch.from_numpy(scipy.special.hankel1e(order, argument.detach().cpu().numpy())).to(argument.device)
