"""Small functions of tensors that keep their digits and their gradients where the plain forms lose them."""

import math

import torch
from torch import Tensor


def phasor(phase: Tensor) -> Tensor:
    """Return exp(i·phase) for a real phase, several times sooner than `torch.exp` does."""
    return torch.complex(torch.cos(phase), torch.sin(phase))


def path_phase(path: Tensor, wavelength: Tensor) -> Tensor:
    """Return k·path in radians. Whole waves are dropped first, since it reaches 1e9."""
    return 2 * math.pi * torch.fmod(path, wavelength) / wavelength


def squared_magnitude(data: Tensor) -> Tensor:
    """Return |data|², with a gradient that is right at zero too."""
    return torch.addcmul(data.real.square(), data.imag, data.imag)


def root(values: Tensor) -> Tensor:
    """Return the square root, with a slope of zero at zero."""
    return torch.where(values > 0, values, 1).sqrt() * (values > 0)


def ratio(part: Tensor, whole: Tensor) -> Tensor:
    """Return part / whole, and zero where the whole is zero."""
    return part / torch.where(whole == 0, 1, whole) * (whole != 0)
