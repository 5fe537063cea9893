"""Free space, said once: as a sum of plane waves, and as a sum of spherical ones.

Each phase is in a form that does not cancel, and exp(ikz) is one separate factor.
"""

import math

import torch
from torch import Tensor

from optisys.plugin import phasor

from .geometry import INCLUSIVE, Geometry, Span, farthest, nearest
from .special import hankel_envelope


def axial_cosine(sine_squared: Tensor) -> Tensor:
    """Return √(1 − s²) as a complex tensor: positive imaginary for an evanescent wave.

    At s = 1 exactly the slope is infinite; it is taken as zero there.
    """
    if sine_squared.is_complex():
        return torch.sqrt(1 - sine_squared)
    excess = 1 - sine_squared
    root = torch.where(excess == 0, 1, excess.abs()).sqrt()
    return torch.complex(root * (excess > 0), root * (excess < 0))


def transfer_function(geometry: Geometry, sine_squared: Tensor) -> Tensor:
    """Return exp(ikz·√(1 − s²)) for plane waves with s² = (λfx)² + (λfy)². Evanescent ones decay either way."""
    phase = lag(geometry.wavenumber * geometry.depth, sine_squared, axial_cosine(sine_squared))
    decay = torch.exp(-phase.imag)
    wave = torch.complex(decay * torch.cos(phase.real), decay * torch.sin(phase.real))
    return geometry.directed(wave * geometry.axial_phasor)


def lag(axial_phase: Tensor, sine_squared: Tensor, cosine: Tensor) -> Tensor:
    """Return the phase kz·(cos θ − 1) of a plane wave, beyond that of the axial one."""
    return -axial_phase * sine_squared / (1 + cosine)


def point_kernel(geometry: Geometry, x: Tensor, y: Tensor) -> Tensor:
    """Return the light that one source sample of value 1 sends to the offsets x and y, which broadcast.

    This is the Rayleigh-Sommerfeld kernel times the sample's area. In a 1-D problem the sample is a line.
    """
    z, k = geometry.depth, geometry.wavenumber
    radius_squared = x**2 + y**2
    path_squared = radius_squared + z**2
    path = path_squared.sqrt()
    phase = (k * radius_squared) / (path + z) + geometry.axial_phasor.angle()
    if len(geometry.varying) == 1:
        return geometry.directed(0.5j * k * z * geometry.cell / path * hankel_envelope(k * path) * phasor(phase))
    # z/(2πR²) · (1/R − ik) · exp(ikR), in real arithmetic, which is twice as quick.
    scale = (z * geometry.cell / (2 * math.pi)) / path_squared
    cosine, sine, near = torch.cos(phase), torch.sin(phase), 1 / path
    real, imaginary = (near * cosine + k * sine) * scale, (near * sine - k * cosine) * scale
    return torch.complex(real, -imaginary if geometry.backward else imaginary)


def resolves_kernel(geometry: Geometry, tolerance: float) -> bool:
    """Whether the source's pitch samples the point kernel well at every offset to the window.

    The kernel's local frequency must stay within the Nyquist frequency, and its near-field peak, whose spectrum
    falls as exp(−2π·f·R), must be several samples wide.
    """
    z, wavelength = geometry.scalars
    shortest_path = math.hypot(*map(nearest, geometry.offsets()), z)
    return all(
        farthest(sines) * 2 * axis.pitch <= wavelength * INCLUSIVE
        and shortest_path >= axis.pitch * math.log(10 / tolerance) / 2
        for axis, sines in zip(geometry.source.axes, geometry.directions(), strict=True)
        if axis.samples > 1
    )


def near_field(distance: float, offsets: tuple[Span, Span], error: float) -> float:
    """Return the frequency at which the spectrum of the kernel's nearest peak, exp(−2π·f·R), falls to `error`."""
    return math.log(1 / error) / (2 * math.pi * math.hypot(distance, *map(nearest, offsets)))


def largest_phase(geometry: Geometry) -> float:
    """Return the largest phase of the point kernel beyond exp(ikz), in radians. It sets the round-off."""
    z, wavelength = geometry.scalars
    radius = math.hypot(*map(farthest, geometry.offsets()))
    return 2 * math.pi / wavelength * radius**2 / ((math.hypot(radius, z) + z) or 1.0)
