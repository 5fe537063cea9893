"""The Rayleigh-Sommerfeld and Collins integrals in the radial basis, each as one kind of Hankel transform.

The integral from a wide plane to a small one, as to a focus or from a pinhole, is nearly a Fourier transform. It then
needs no spectrum, whose nodes would have to resolve the whole cone's curvature.
"""

import functools
import math
from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.rings import RingStep, hankel, per_component, transform_size
from optisys.numerics.bessel import Values
from optisys.numerics.hankel import Hankel
from optisys.numerics.remainder import MOST_PHASE, Remainder
from optisys.plugin import Light, constant, over_plane, path_phase, phasor, real, span

from .radial import VectorRingRoute

_ERRORS = 3  # that the remainder may have, in a step's


class _Sum(VectorRingRoute):
    """A kernel that is a factor on each plane, times exp(∓i·2π·a·X(b)·cos θ), times a `Remainder`.

    The radius a lies on the smaller plane, and b on the wider.
    """

    def __init__(self, step: RingStep, method: Any, distance: Any) -> None:
        super().__init__(step)
        self.is_spreading = step.source.radius <= step.target.radius
        self.small, self.wide = (step.source, step.target) if self.is_spreading else (step.target, step.source)
        lengths = self._lengths(method, constant(real(distance, "cpu")), step.layout.wavelength_in_medium)
        self.length, self.wavelength = (sum(span(constant(item))) / 2 for item in (lengths[0], lengths[-1]))
        values = functools.partial(self._remainder, *map(constant, lengths))
        more = math.ceil(6 * self.wide.radius / abs(self.length))
        self.remainder = Remainder(values, step.source.orders, _ERRORS * step.error, step.is_trained, more)
        self.orders, self.terms = self.remainder.orders, self.remainder.terms
        self.is_served = self.remainder.phase < MOST_PHASE

    @abstractmethod
    def _lengths(self, method: Any, distance: Tensor, wavelength: Tensor) -> tuple[Tensor, ...]:
        """Return what the kernel depends on, each [...]: first its length, and last the wavelength."""

    @abstractmethod
    def _frequencies(self, b: Any) -> Any:
        """Return X in cycles/m, for the middle of the batch."""

    @abstractmethod
    def _factors(self, lengths: tuple[Tensor, ...], device: torch.device) -> tuple[Tensor, Tensor]:
        """Return those on the source and on the target, [..., 1, radius]."""

    @abstractmethod
    def _remainder(self, *arguments: Tensor) -> tuple[Tensor, Tensor]:
        """Return its amplitude and its phase, from the lengths and a lattice."""

    def apply(self, method: Any, field: Light, distance: Tensor) -> Light:
        step, lengths = self.step, self._lengths(method, distance, field.wavelength_in_medium)
        before, behind = (per_component(item, field) for item in self._factors(lengths, field.device))
        values = self.weighted(field) * before
        weights = self.remainder.weights(
            functools.partial(self._remainder, *lengths),
            self.wide.ring_radii() / self.wide.radius,
            -1 if self.length > 0 else 1,
            values,
        ).unsqueeze(-5)
        polynomials = self._tables.get("polynomials", self._polynomials, field.device, values.real.dtype)[:, None, None]
        terms = self.remainder.dealt(values).unsqueeze(-4)
        if self.is_spreading:
            sums = (self._transform(terms * polynomials) * weights).sum(-4)
        else:
            sums = (self._transform(terms * weights) * polynomials).sum(-4)
        return self.arrived(field, step.target.from_orders(self.remainder.collected(sums) * behind, step.source.orders))

    def _polynomials(self) -> Values:
        return self.remainder.polynomials(self.small.ring_radii() / self.small.radius).numpy()

    @property
    def _points(self) -> tuple[Values, Values]:
        small, wide = self.small.radii, self._frequencies(self.wide.radii)
        return (small, wide) if self.is_spreading else (wide, small)

    @property
    def _sizes(self) -> tuple[float, float]:
        return 0.0, transform_size(*self._points)

    @functools.cached_property
    def _transform(self) -> Hankel:
        return hankel(*self._points, self.orders, self.step)


class KernelRings(_Sum):
    """The kernel z/(2πR²)·(1/R − ik)·exp(ikR). With L² = z² + b², its path R is nearly L − a·b·cos θ/L + a²/2z."""

    name = "Rayleigh-Sommerfeld, by Hankel transforms"

    def _lengths(self, method: Any, distance: Tensor, wavelength: Tensor) -> tuple[Tensor, ...]:
        return distance, wavelength

    def _frequencies(self, b: Any) -> Any:
        return b / (self.wavelength * (self.length**2 + b**2) ** 0.5)

    def _factors(self, lengths: tuple[Tensor, ...], device: torch.device) -> tuple[Tensor, Tensor]:
        (z, wavelength), sense = (over_plane(item, device) for item in lengths), math.copysign(1, self.length)
        a, b, rate = self.small.ring_radii(device), self.wide.ring_radii(device), sense * math.tau / wavelength
        slant = (z**2 + b**2).sqrt()
        size = sense * z / (math.tau * slant**2) * torch.complex(1 / slant + 0 * rate, -rate + 0 * slant)
        wide = size * phasor(rate * b**2 / (slant + sense * z) + path_phase(z, wavelength))
        small = phasor(math.pi * a**2 / (wavelength * z))
        return (small, wide) if self.is_spreading else (wide, small)

    def _remainder(self, *arguments: Tensor) -> tuple[Tensor, Tensor]:
        *lengths, b, a, cosines = arguments
        (z, wavelength), sense = (item[..., None, None, None] for item in lengths), math.copysign(1, self.length)
        a, b = a * self.small.radius, b * self.wide.radius
        slant, extra = (z**2 + b**2).sqrt(), a * (a - 2 * b * cosines)
        path, wavenumber = (slant**2 + extra).sqrt(), sense * math.tau / wavelength
        phase = wavenumber * (extra / (path + slant) - a**2 / (2 * sense * z))
        phase = phase + sense * math.tau * a * self._frequencies(b) * cosines
        return (slant / path) ** 2 * (1 / path - 1j * wavenumber) / (1 / slant - 1j * wavenumber), phase


class CollinsRings(_Sum):
    """The kernel exp(ik·(A·r′² − 2·r·r′·cos θ + D·r²)/2B)/(iλB). Its remainder is 1 unless λ·B differs in a batch."""

    name = "paraxial Hankel transform"

    def _lengths(self, method: Any, distance: Tensor, wavelength: Tensor) -> tuple[Tensor, ...]:
        a, b, _, d = method._entries(distance)
        return b, a, d, distance, wavelength

    def _frequencies(self, b: Any) -> Any:
        return b / (self.wavelength * abs(self.length))

    def _factors(self, lengths: tuple[Tensor, ...], device: torch.device) -> tuple[Tensor, Tensor]:
        b, a, d, z, wavelength = (over_plane(item, device) for item in lengths)
        before, behind = (
            math.pi / (wavelength * b) * grid.ring_radii(device) ** 2 for grid in (self.step.source, self.step.target)
        )
        return phasor(a * before), phasor(d * behind + (path_phase(z, wavelength) - math.pi / 2)) / (wavelength * b)

    def _remainder(self, *arguments: Tensor) -> tuple[Tensor, Tensor]:
        length, *_, wavelength, b, a, cosines = arguments
        rate = 1 / (self.length * self.wavelength) - 1 / (length * wavelength)[..., None, None, None]
        return real(1.0), math.tau * self.small.radius * self.wide.radius * rate * a * b * cosines
