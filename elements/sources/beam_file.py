"""A beam from a Zemax beam file, which `field_source` takes as its values."""

import dataclasses
import functools
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array
from optisys.data.beam_files import sphere_on_samples, sphere_phase
from optisys.numerics.fourier_points import interpolated
from optisys.numerics.tapers import sinc_kernel
from optisys.plugin import ArgumentError, DataFile, Kind, Layout, convert, fold_keys, format_si, span, squared_magnitude

_SAME_WAVELENGTH = 1e-3  # as in air and in vacuum
_REACH, _KERNEL_ERROR = 24, 1e-6  # of the windowed sinc, in samples; it is exact up to 0.4 cycles for each sample


def _to_values(value: Any) -> Any:
    name = fold_keys(value).get("file") if isinstance(value, dict) else None
    if not str(getattr(name, "path", name)).lower().endswith(".zbf"):
        return convert(value, Array)
    if len(value) > 1:
        raise ArgumentError(
            "a beam file takes no key or scale, since it is scaled to the source's power. Give its name alone"
        )
    if not convert(beam_in(file := DataFile.read(name)).samples, Array).any():
        raise ArgumentError(f"the beam in '{file.path.name}' has no light. Save it again")
    return {"file": file}


Values = Annotated[Any, dataclasses.replace(Kind.of(Array), convert=_to_values)]


class Beam:
    """A beam file's light, as an envelope times the reference sphere. Places are in pitches from its origin.

    Attributes:
        stated: what the file says.
        samples: the envelope, [y, x] or [2, y, x], with a zero added at the end of an even axis to centre it.
    """

    def __init__(self, file: DataFile) -> None:
        self.stated: Any = file.measured()
        values = torch.from_numpy(self.stated.values * sphere_on_samples(self.stated).conj())
        self.samples = torch.nn.functional.pad(values, (0, 1 - values.shape[-1] % 2, 0, 1 - values.shape[-2] % 2))

    def phase(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the sphere's phase in rad."""
        return sphere_phase(self.stated, x * self.stated.pitch[0], y * self.stated.pitch[1])  # type: ignore[no-any-return]

    def envelope(self, x: Tensor, y: Tensor, component: int | None = None) -> Tensor:
        """Return the band-limited envelope, or that of one `component`, at x, [..., 1, x], and y, [..., y, 1]."""
        values = (self.samples if component is None else self.samples[component]).to(x.device)
        rows, columns = (torch.arange(count, device=x.device) - count // 2 for count in values.shape[-2:])
        left, right = (sinc_kernel(steps, _REACH, _KERNEL_ERROR) for steps in (y - rows, x - columns[:, None]))
        return torch.complex(left @ values.real @ right, left @ values.imag @ right)

    def turned_envelope(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the envelope at points, [..., y, x], that are no lattice."""
        return interpolated(self._on_half_steps().to(x.device), 2 * x, 2 * y, _KERNEL_ERROR)

    def _on_half_steps(self) -> Tensor:
        x, y = (_half_steps(2 * (count + 2 * _REACH) - 1) for count in self.samples.shape[::-1][:2])
        return self.envelope(x[None], y[:, None])

    @property
    def area(self) -> float:
        """∫|envelope|², in square pitches."""
        return float(self._powers[0][0].sum()) / 4

    def extent(self, error: float) -> list[tuple[float, float]]:
        """Return the ends along x and y outside which the envelope has this relative norm."""
        return [_ends(_half_steps(len(power)), power, error, 0.5) for power, _ in self._powers]

    def spread(self, error: float) -> list[float]:
        """Return the half bandwidths along x and y, in cycles for each pitch, likewise."""
        spectra = (spectrum for _, spectrum in self._powers)
        bands = (_ends(_half_steps(len(item)) * 4 / len(item), item, error, 2 / len(item)) for item in spectra)
        return [max(-low, high) for low, high in bands]

    @functools.cached_property
    def _powers(self) -> list[tuple[Tensor, Tensor]]:
        """For x and for y, the power at each half step, and at each frequency of those."""
        fine = self._on_half_steps()
        fine = fine.reshape(-1, *fine.shape[-2:])
        return [
            (
                squared_magnitude(lines).sum((0, 1)),
                torch.fft.fftshift(squared_magnitude(torch.fft.fft(lines)).sum((0, 1))),
            )
            for lines in (fine, fine.mT)
        ]


def _half_steps(count: int) -> Tensor:
    return (torch.arange(count, dtype=torch.float64) - count // 2) / 2


def _ends(places: Tensor, power: Tensor, error: float, step: float) -> tuple[float, float]:
    """Return the interval that leaves out a quarter of error² of the power on each side."""
    low, high = (int((part.cumsum(0) < error**2 / 4 * power.sum()).sum()) for part in (power, power.flip(0)))
    return float(places[low]) - step, float(places[-1 - high]) + step


@functools.lru_cache(maxsize=8)
def beam_in(file: DataFile) -> Beam:
    """Return what a beam file holds."""
    with torch.inference_mode(False):
        return Beam(file)


def require_wavelength(file: DataFile, layout: Layout) -> None:
    """Refuse a beam that was computed for another wavelength."""
    own = beam_in(file).stated.wavelength
    if any(abs(end / own - 1) > _SAME_WAVELENGTH for end in span(layout.wavelength)):
        raise ArgumentError(
            f"the beam in '{file.path.name}' has a wavelength of {format_si(own)}. Give the system that wavelength"
        )
