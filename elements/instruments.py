"""Detectors that model an instrument: a camera, a fibre, and a meter of image quality."""

import math
from typing import Annotated, Any

import scipy.constants
import torch
from pydantic import Field as Bounds
from pydantic import PlainValidator, WithJsonSchema
from torch import Tensor

from optisys.discs import disc_cover
from optisys.errors import ArgumentError, SamplingError
from optisys.field import Light, phasor, squared_magnitude
from optisys.grid import Axis, Grid, require_even
from optisys.modes import as_source, mode_overlap
from optisys.quantities import (
    CountPair,
    Duration,
    Length,
    LengthPair,
    SizePair,
    over_plane,
    real,
    span,
    split_pair,
    to_array,
)
from optisys.units import format_si

from .detector import Detector, ratio
from .sources import Gaussian
from .splitters import Share

_STREHL_WINDOWS = 8  # the plane's width over the σ of the Gaussian that tapers it
_MTF_POINTS = 33


class Camera(Detector):
    """A detector with pixels that integrate the light. It adds `image`, the power on each pixel in W, [y, x].

    The node's grid must resolve the light, and so be finer than the pixels wherever a spot is.
    With an `exposure` it adds `electrons` too, which have shot noise and read noise if a `seed` is given.

    Args:
        pixel_pitch: of the pixels.
        pixels: their number, or (x, y); by default as many as the grid holds.
        exposure: a time, such as `10 ms`.
        quantum_efficiency: electrons for each photon.
        read_noise: its standard deviation, in electrons.
        seed: turns the noise on, and picks it. Gradients are those of the picture without noise.
        center: (x, y); by default the grid's.
    """

    def __init__(
        self,
        pixel_pitch: SizePair,
        pixels: CountPair = None,
        exposure: Duration = None,
        quantum_efficiency: Share = 1.0,
        read_noise: Annotated[float, Bounds(ge=0)] = 0.0,
        seed: int | None = None,
        center: LengthPair = None,
    ) -> None:
        super().__init__()
        if (seed is not None and exposure is None) or (read_noise and seed is None):
            raise ArgumentError("noise needs an exposure and a seed. Give both")
        self.pixel_pitch, self.pixels, self.exposure, self.center = pixel_pitch, pixels, exposure, center
        self.quantum_efficiency, self.read_noise, self.seed = quantum_efficiency, read_noise, seed

    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        columns, rows = (part.to(field.device) for part in self._overlaps(field.grid))
        powers = rows @ field.irradiance().double() @ columns.mT
        metrics = super().measure(field, source_power) | {"image": field._mixture.total(powers, 2)}
        if self.exposure is not None:
            photon = scipy.constants.h * scipy.constants.c / over_plane(field.wavelength, field.device)
            gain = over_plane(real(self.exposure) * real(self.quantum_efficiency), field.device)
            metrics["electrons"] = self._with_noise(field._mixture.total(powers / photon, 2) * gain)
        return metrics

    def _with_noise(self, electrons: Tensor) -> Tensor:
        if self.seed is None or electrons.is_meta:
            return electrons
        generator, mean = torch.Generator().manual_seed(self.seed), electrons.detach().cpu().clamp(min=0)
        normal = torch.randn(2, *mean.shape, generator=generator, dtype=torch.float64)
        shots = torch.where(mean < 1e9, torch.poisson(mean.clamp(max=1e9), generator), mean + mean.sqrt() * normal[0])
        return (shots + self.read_noise * normal[1]).to(electrons.device) + (electrons - electrons.detach())

    def _overlaps(self, grid: Grid) -> list[Tensor]:
        """Return the width that each pixel shares with each sample, [pixel, sample], along x and y."""
        overlaps = []
        centers = split_pair(grid.center if self.center is None else self.center)
        for axis, pitch, count, middle in zip(
            grid.axes, split_pair(self.pixel_pitch), self.pixels or (0, 0), centers, strict=True
        ):
            count = count or max(math.floor(axis.size / span(pitch)[0] + 1e-6), 1)
            edges = Axis(count + 1, 1.0).coordinates() * real(pitch, "cpu") + real(middle, "cpu")
            if axis.samples == 1:
                overlaps.append(edges.diff()[:, None])
                continue
            borders, slack = axis.borders(), 1e-6 * axis.pitch
            if edges[0] < borders[0] - slack or edges[-1] > borders[-1] + slack:
                raise SamplingError(
                    f"the camera's pixels reach past its window of {format_si(axis.size)}. Widen the grid, or use fewer"
                )
            overlaps.append(torch.minimum(torch.maximum(edges[:, None], borders[:-1]), borders[1:]).diff(dim=0))
        return overlaps


def _to_mode(value: Any) -> Any:
    source = as_source(value)
    return value if isinstance(source, torch.nn.Module | Light) else to_array(value)


Mode = Annotated[
    Any,
    PlainValidator(_to_mode),
    WithJsonSchema({"description": "a source, or a complex array", "type": ["object", "array"]}),
]


class Fiber(Detector):
    """A single-mode fibre, or any one mode. The mode is taken over the grid, so the grid must hold it.

    It adds `coupling`, the share of the arriving power that is in the mode; `coupled_power` in W; and `efficiency`,
    that over the power of the sources.

    Args:
        waist: of a Gaussian mode: half the mode-field diameter.
        mode: in place of `waist`: a source such as `{type: hermite_gauss, waist: 5 um, m: 1}`, or a complex array.
        center: of the Gaussian mode, (x, y).
    """

    def __init__(self, waist: SizePair = None, mode: Mode = None, center: LengthPair = 0.0) -> None:
        super().__init__()
        if (waist is None) == (mode is None):
            raise ArgumentError("a fibre needs either a waist or a mode. Give one of them")
        self.waist, self.mode, self.center = waist, mode, center

    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        mode = Gaussian(self.waist, center=self.center) if self.mode is None else self.mode
        metrics = super().measure(field, source_power)
        coupled = field._mixture.total(mode_overlap(field, mode) * field.power())
        coupling, efficiency = ratio(coupled, metrics["power"]), ratio(coupled, source_power)
        return metrics | {"coupling": coupling, "coupled_power": coupled, "efficiency": efficiency}


class PSFMeter(Detector):
    """A detector for a focus. Its window should be thirty or more spot widths across, with a sample on the peak.

    It adds `strehl`, the peak over that of the same pupil with a flat phase; `encircled`, the share of the window's
    power within each of `radii` of the centroid; and `mtf`, [(x, y), frequency], at `mtf_frequencies` in cycles/m.

    Args:
        radii: for `encircled`, which is absent without them.
        periods: of the patterns at which the MTF is wanted. By default 33 frequencies up to the grid's Nyquist.
    """

    def __init__(self, radii: Length = None, periods: Length = None) -> None:
        super().__init__()
        if any(lengths is not None and span(lengths)[0] <= 0 for lengths in (radii, periods)):
            raise ArgumentError("radii and periods must be above zero")
        self.radii, self.periods = radii, periods

    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        require_even(field.grid, "a PSF meter")
        metrics, irradiance = super().measure(field, source_power), field._total_irradiance().double()
        frequencies = torch.linspace(0, 0.5 / max(field.grid.pitch), _MTF_POINTS, dtype=torch.float64)
        frequencies = (frequencies if self.periods is None else 1 / real(self.periods).flatten()).to(field.device)
        transfers = [ratio(line, line.sum(-1, keepdim=True)) + 0j for line in (irradiance.sum(-2), irradiance.sum(-1))]
        waves = [
            phasor(2 * math.pi * torch.outer(part.flatten(), frequencies))
            for part in field.grid.coordinates(field.device)
        ]
        metrics["mtf"] = torch.stack([(line @ wave).abs() for line, wave in zip(transfers, waves, strict=True)], -2)
        metrics |= {"mtf_frequencies": frequencies, "strehl": _strehl(field)}
        if self.radii is not None:
            middles = metrics["centroid"][..., None, None].unbind(-3)
            x, y = (part - middle for part, middle in zip(field.grid.coordinates(field.device), middles, strict=True))
            covers = (
                disc_cover(x, y, *field.grid.pitch, radius) for radius in real(self.radii, field.device).flatten()
            )
            within = torch.stack([(irradiance * cover).sum((-2, -1)) for cover in covers], -1)
            metrics["encircled"] = ratio(within, irradiance.sum((-2, -1))[..., None])
        return metrics


def _strehl(field: Any) -> Tensor:
    """Return the peak over (Σ|spectrum|)², the peak if all its plane waves were in phase.

    The window's edge would ring in the spectrum, so a Gaussian tapers the plane; two widths extrapolate to none.
    """
    samples = field._components()
    irradiance = field._mixture.total(squared_magnitude(samples).sum(-3), 2)
    peak, place = irradiance.flatten(-2).max(-1)
    rows, columns = field.grid.shape
    x = (torch.arange(columns, device=field.device) - (place % columns)[..., None, None]) / columns
    y = (torch.arange(rows, device=field.device)[:, None] - (place // columns)[..., None, None]) / rows
    taper = torch.exp(-(_STREHL_WINDOWS**2) / 2 * (x.double() ** 2 + y.double() ** 2)).unsqueeze(-3)
    wide, narrow = (
        field._mixture.total(torch.fft.fft2(samples * weights, norm="forward").abs().sum((-2, -1)).square().sum(-1))
        for weights in (taper, taper**2)
    )
    return ratio(peak * narrow, wide**2)
