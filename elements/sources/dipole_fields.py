"""The light of electric dipoles: in a uniform medium, and behind a flat interface.

A dipole has a unit moment p, [..., 3]. In a uniform medium it then radiates 1 W, and its far field is
√(3/8π) · (p − n·(n·p)) · exp(ikR) / R, for the direction n. See Novotny and Hecht, Principles of Nano-Optics.
"""

import math

import numpy as np
import torch
from torch import Tensor

from optisys.plugin import path_phase, phasor, real

_AMPLITUDE = math.sqrt(3 / (8 * math.pi))
_NODES = 96

Triple = tuple[Tensor, Tensor, Tensor]


def in_free_space(moment: Triple, offset: Triple, wavelength: Tensor) -> Tensor:
    """Return Ex and Ey in √W/m, [..., 2, y, x], at some offset from a dipole, with the near field."""
    (x, y, z), distance = offset, (offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2).sqrt()
    inverse = wavelength / (2 * math.pi * distance)
    near, along = inverse * (inverse - 1j), (moment[0] * x + moment[1] * y + moment[2] * z) / distance**2
    phase = path_phase(z, wavelength) + 2 * math.pi / wavelength * (x**2 + y**2) / (distance + z)
    wave = _AMPLITUDE * phasor(phase) / distance
    return torch.stack(
        [wave * (own * (1 - near) - at * along * (1 - 3 * near)) for own, at in zip(moment, (x, y), strict=False)], -3
    )


def behind_interface(
    moment: Triple, place: Triple, sines: tuple[Tensor, Tensor], wavelength: Tensor, sample: Tensor, beyond: Tensor
) -> Tensor:
    """Return Ex and Ey, [..., 2, y, x], of the far field behind an interface, once each ray is turned along z.

    Their squares are the power per area of n·sin θ. Rays past the critical angle come from the evanescent field.

    Args:
        place: the dipole's x and y, and its height above the interface.
        sines: n·sin θ of the rays along x and y.
        wavelength: in air.
        sample, beyond: the index about the dipole, and that behind the interface.
    """
    (u, v), (x, y, height) = sines, place
    squared = u**2 + v**2
    near, far = _axial(sample**2 - squared), (beyond**2 - squared).clamp(min=1e-6).sqrt()  # n·cos θ
    s_part, p_part = 2 / (near + far), 2 / (beyond / sample * near + sample / beyond * far)
    radial = (p_part * near / sample - s_part) / torch.where(squared > 0, squared, 1) * (moment[0] * u + moment[1] * v)
    radial = radial - p_part / sample * moment[2]
    wave = _AMPLITUDE * (far / sample).sqrt() * torch.exp(2j * math.pi / wavelength * (near * height - u * x - v * y))
    return torch.stack([wave * (s_part * moment[0] + radial * u), wave * (s_part * moment[1] + radial * v)], -3)


def power_near_interface(
    axial_part: Tensor, height: Tensor, wavelength: Tensor, sample: Tensor, beyond: Tensor
) -> Tensor:
    """Return the power in all directions, [...], of a dipole with |pz|² as its `axial_part`, on the CPU.

    This is Sommerfeld's integral of the reflected field at the dipole. Its path in cos θ runs straight from 1 to the
    imaginary axis, clear of the branch points.
    """
    nodes, weights = (real(part) / 2 for part in np.polynomial.legendre.leggauss(_NODES))
    steps, weights = (nodes + 0.5) ** 3, 3 * (nodes + 0.5) ** 2 * weights  # a far dipole's integrand decays at once
    contrast, rate = ((beyond / sample) ** 2)[..., None], (4 * math.pi * sample * height / wavelength)[..., None]
    way = 1 - 1j * (1 + contrast.sqrt())
    cosine = 1 - steps * way
    other = torch.sqrt(contrast - 1 + cosine**2)
    r_s, r_p = (cosine - other) / (cosine + other), (contrast * cosine - other) / (contrast * cosine + other)
    transverse, axial = 0.75 * (r_s - cosine**2 * r_p), 1.5 * (1 - cosine**2) * r_p
    mixed = transverse + (axial - transverse) * axial_part[..., None]
    return 1 + (mixed * torch.exp(1j * rate * cosine) * way * weights).sum(-1).real


def _axial(squared: Tensor) -> Tensor:
    """Return the root that travels or decays toward +z."""
    size = squared.abs().clamp(min=1e-24).sqrt()
    return torch.complex(size * (squared > 0), size * (squared <= 0))
