"""Free space in the radial basis. It keeps each azimuthal order, and multiplies that order's Hankel transform."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from optisys import VectorField
from optisys.contracts.rings import RingRoute, RingStep, SpectralRoute, per_component
from optisys.plugin import Light, over_plane, path_phase, phasor, real, span

from .formalisms import Formalism
from .kernels import lag

_LEAST_COSINE = 1e-3  # of the waves that a longer wavelength of the batch has past its roll-off


class VectorRingRoute(RingRoute):
    """A route through free space, at whose end polarised light may be observed."""

    @functools.cached_property
    def completion(self) -> "ExactRings | None":
        return ExactRings(self.step.completion) if self.step.completion else None

    def seconds(self, members: int, is_first: bool = False) -> float:
        more = self.completion.seconds(2 * members, is_first) if self.completion else 0.0
        return super().seconds(members, is_first) + more

    def arrived(self, field: Light, samples: Tensor) -> Light:
        """Return the light with these samples, [..., component, azimuth, radius], on the target."""
        light = field.with_components(samples, self.step.target)
        if isinstance(light, VectorField):
            light = light._changed(_holds_flux=self.step.ends_on_flux)
        return self.completion.completed(light) if self.completion else light


class _FreeSpace(VectorRingRoute, SpectralRoute):
    """What exact and paraxial steps share: the matrices that act on the plane waves of polarised light."""

    def _arrived(self, field: Light, values: Tensor) -> Light:
        return self.arrived(field, self.step.target.from_orders(values, self.orders))

    def _axial_phase(self, z: Tensor, wavelength: Tensor) -> Tensor:
        """Return kz, of which each of two lines takes half."""
        return path_phase(z, wavelength) * (self.step.source.dimensions / 2)

    def _converted(self, field: Light, spectrum: Tensor) -> Tensor:
        """Return the spectrum as flux amplitudes or as Ex and Ey, whichever is to arrive."""
        if not isinstance(field, VectorField) or field._holds_flux == self.step.ends_on_flux:
            return spectrum
        return self._mixed(Formalism(("from flux" if field._holds_flux else "to flux",), 2), field, spectrum)

    def _mixed(self, matrix: Formalism, field: Light, spectrum: Tensor) -> Tensor:
        """Return a spectrum behind a matrix. The plan has left room for the orders that this adds."""
        grid = self.spectrum
        # The Fourier transform of the order m is (−i)ᵐ times its Hankel transform.
        turns = torch.tensor([(-1j) ** order for order in self.orders], dtype=field.dtype, device=field.device)[:, None]
        waves = grid.from_orders(spectrum * turns, self.orders).unbind(-3)
        sines = self.sines(field).clamp(max=math.sqrt(1 - _LEAST_COSINE**2))
        x, y = (sines * part(real(grid.angles, field.device))[:, None] for part in (torch.cos, torch.sin))
        rows = [
            sum(
                wave * (entry.to(wave.dtype) if isinstance(entry, Tensor) else entry)
                for entry, wave in zip(row, waves, strict=True)
            )
            for row in matrix(x, y, 0.0)
        ]
        return grid.to_orders(torch.stack(torch.broadcast_tensors(*rows), -3)) * turns.conj()


class ExactRings(_FreeSpace):
    """The angular spectrum, with the transfer function exp(ikz·cos θ)."""

    name = "Hankel transforms"

    def apply(self, method: Any, field: Light, distance: Tensor) -> Light:
        z, wavelength = (over_plane(item, field.device) for item in (distance, field.wavelength_in_medium))
        squared = self.sines(field) ** 2
        phase = lag(2 * math.pi * z / wavelength, squared, (1 - squared).clamp(min=_LEAST_COSINE**2).sqrt())
        spectrum = self.to_spectrum(field) * per_component(phasor(phase + self._axial_phase(z, wavelength)), field)
        return self._arrived(field, self.from_spectrum(self._converted(field, spectrum)))

    def completed(self, field: Light) -> Light:
        """Return Ex and Ey with the Ez and Z·H that Maxwell's equations give them."""
        spectrum = self._mixed(Formalism(("pec_e",), 6), field, self.to_spectrum(field))
        rest = self.step.target.from_orders(self.from_spectrum(spectrum[..., 2:, :, :]), self.orders)
        return field.with_components(torch.cat([field.components().expand(*rest.shape[:-3], -1, -1, -1), rest], -3))


class ParaxialRings(_FreeSpace):
    """The Collins integral, as a chirp, free space of the length B/M, a magnification M, and a chirp.

    Any M will do (Sziklas and Siegman, 1975). The first chirp has the curvature (M − A)/B, and the plan chooses the M
    for which that follows the light's own. M is a constant, so the transforms serve any wavelength and any ray matrix.
    """

    name = "paraxial Hankel transforms"

    def __init__(self, step: RingStep) -> None:
        super().__init__(step)
        self.places = step.target.radii / abs(step.magnification)

    def apply(self, method: Any, field: Light, distance: Tensor) -> Light:
        device, scale = field.device, self.step.magnification
        a, b, c, d = (over_plane(entry, device) for entry in method._entries(distance))
        z, wavelength = (over_plane(item, device) for item in (distance, field.wavelength_in_medium))
        before, behind = (None, c / a) if self.step.curvature is None else ((scale - a) / b, (d - 1 / scale) / b)
        phase = self._axial_phase(z, wavelength) - math.pi * b / (scale * wavelength) * self.sines(field) ** 2
        spectrum = self.to_spectrum(field, None if before is None else before / wavelength)
        values = self.from_spectrum(self._converted(field, spectrum * per_component(phasor(phase), field)))
        if scale < 0 and self.orders != range(1):  # the image is turned by half a turn
            values = values * torch.tensor([(-1) ** abs(order) for order in self.orders], device=device)[:, None]
        if scale == 1 and before is None and method.lens_matrix() is None:
            return self._arrived(field, values)
        # Each axis that has passed a focus has lost a quarter wave, or going backward has gained it.
        gouy = 1 if scale > 0 else -1j if before is None or span(b)[0] > 0 else 1j
        chirp = phasor(math.pi * behind / wavelength * self.step.target.ring_radii(device) ** 2)
        chirp = chirp * (gouy / math.sqrt(abs(scale))) ** self.step.source.dimensions
        return self._arrived(field, values * per_component(chirp, field))
