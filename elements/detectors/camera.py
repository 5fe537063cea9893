"""A camera, whose pixels integrate the light."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import scipy.constants
import torch
from pydantic import Field as Bounds
from torch import Tensor

from optisys import Grid, LengthPair, SamplingError
from optisys.contracts.imaging import Raster
from optisys.contracts.readout import Readout
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Layout,
    Light,
    Limit,
    checks,
    constant,
    format_si,
    is_varied,
    over_plane,
    ratio,
    real,
    span,
    split_pair,
    sums_modes,
)

from ..common.arguments import CountPair, Duration, Fraction, Number, Positive, Seed, SizePair, SlantPair
from ..common.placement import box_around
from .colour_filters import Mosaic, Responses, behind_mosaic, require_known, responses_at
from .detector import Detector
from .windows import Window

_FAR_OFF = 5  # standard deviations of the read noise


class Camera(Detector):
    """A camera whose rectangular pixels integrate the irradiance.

    To the metrics of `Detector` it adds `image`, the power on each pixel in W, [..., y, x]. With an `exposure` it adds

        electrons = exposure · (Σ image · response · quantum_efficiency / (hc/λ) + dark_current),

    which a `seed` gives shot noise and read noise, and which end at the `full_well`. With a `gain` it also adds
    `counts` = electrons / gain + offset.

    In a system with all its grids, this node's grid must resolve the light, so it must be finer than the pixels
    wherever there is a small spot. In a 1-D problem `image` is over the height of a pixel, and `power` over that of the
    strip.

    Args:
        pixel_pitch: the side of a pixel in m, or (x, y).
        pixels: their number along each side, or (x, y). By default, as many as fit in the grid or the window.
        exposure: the time in s, or with a unit, such as `10 ms`.
        quantum_efficiency: the electrons per photon, from 0 to 1.
        read_noise: the standard deviation of the read noise, in electrons. A fit weighs frames by it too.
        seed: turns the noise on, and seeds it. With `fresh`, each call draws anew from torch's own generator, as
            training needs. Gradients are those of the image without noise.
        center: the middle (x, y) of the pixel array, in m. By default it is that of the grid or the window.
        subapertures: the number of equal blocks of pixels along each side, or (x, y), as in a Shack-Hartmann sensor.
            This adds `centroids`, [..., y, x, 2]: each block's centroid (x, y) in m from its own centre, or zero if it
            has no light. They are computed from `electrons` if there is an exposure.
        responses: for each colour filter's name, its response from 0 to 1, as rows of a wavelength and a value, or as
            `{file: name}` with the wavelengths in nm. With several and no mosaic, `electrons` is [..., filter, y, x].
        mosaic: the filters' pattern from the first pixel on, as rows of names, or four letters such as `RGGB`. With no
            `responses`, R, G and B are ideal filters.
        dark_current: in electrons for each pixel and second.
        full_well: the most electrons that a pixel holds.
        gain: the electrons for each count.
        offset: the counts of a pixel with no electrons.
        bits: of the converter. Counts then end at 2^bits − 1, and are whole numbers if there is noise.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm", power="1 W"))
        >>> system = system.add("camera", el.Camera(pixel_pitch="1 mm", pixels=3)).connect("laser", "camera")
        >>> image = system().metrics["camera"]["image"]
        >>> print(f"{image[1, 1]:.3f} W")  # erf(1/√2)²
        0.466 W
    """

    responses = mosaic = full_well = gain = bits = None  # for a camera that was pickled without them
    dark_current = offset = 0.0

    def __init__(
        self,
        pixel_pitch: SizePair,
        pixels: CountPair = None,
        exposure: Duration = None,
        quantum_efficiency: Fraction = 1.0,
        read_noise: Annotated[float, Bounds(ge=0)] = 0.0,
        seed: Seed | Literal["fresh"] | None = None,
        center: LengthPair = None,
        window: Window = None,
        subapertures: CountPair = None,
        tilt: SlantPair = None,
        responses: Responses = None,
        mosaic: Mosaic = None,
        dark_current: Number = 0.0,
        full_well: Positive = None,
        gain: Positive = None,
        offset: Number = 0.0,
        bits: Annotated[int, Bounds(ge=1, le=32)] | None = None,
    ) -> None:
        super().__init__(window, tilt)
        electronics = (seed, responses, mosaic, full_well, gain, read_noise or None, any(span(dark_current)) or None)
        if exposure is None and any(item is not None for item in electronics):
            raise ArgumentError("noise, filters and the other electronics need an exposure. Give one", "exposure")
        if gain is None and (bits is not None or any(span(offset))):
            raise ArgumentError("bits and an offset are those of counts, which need a gain. Give one", "gain")
        if span(dark_current)[0] < 0:
            raise ArgumentError("dark_current: expected zero or more electrons each second", "dark_current")
        require_known(responses, mosaic)
        self.pixel_pitch, self.pixels, self.exposure, self.center = pixel_pitch, pixels, exposure, center
        self.quantum_efficiency, self.read_noise, self.seed = quantum_efficiency, read_noise, seed
        self.subapertures, self.responses, self.mosaic = subapertures, responses, mosaic
        self.dark_current, self.full_well, self.gain, self.offset, self.bits = (
            dark_current,
            full_well,
            gain,
            offset,
            bits,
        )

    @property
    def batched_arguments(self) -> tuple[str, ...] | None:
        """Seeded noise is drawn for the whole batch at once, so chunks would repeat it."""
        return ("exposure", "quantum_efficiency") if self.seed is None else None

    def variable_bounds(self, argument: str) -> tuple[Tensor | None, Tensor | None] | None:
        return (real(0.0), None) if argument == "dark_current" else super().variable_bounds(argument)

    def _takes_pictures(self) -> bool:
        return type(self) is Camera and not is_varied(self.pixel_pitch)

    def _reads_one_spot(self) -> bool:
        return self._takes_pictures()

    def _readout(self) -> Readout | None:
        if self.exposure is None:
            return None
        if any(low != high for low, high in map(span, (self.gain or 1.0, self.offset, self.full_well or 0.0))):
            raise ArgumentError("a camera whose frames are fitted needs one gain, one offset and one full_well")
        gain, offset, well = (span(item)[0] for item in (self.gain or 1.0, self.offset, self.full_well or math.inf))
        ends = [(well + side * _FAR_OFF * self.read_noise) / gain + offset for side in (-1, 1)]
        top = 2**self.bits - 1 if self.bits else math.inf
        ideal = {key: None for key in ("seed", "full_well", "bits") if getattr(self, key) is not None}
        metric, limits = "counts" if self.gain else "electrons", (min(ends[0] - 0.5, top), min(1.5 * ends[1], top))
        return Readout(metric, gain, offset, self.read_noise, self.pixels, *limits, bool(self.bits), ideal)

    def _raster(self, layout: Layout) -> Raster:
        self.continuum(layout)
        window = self._window
        area = layout.grid or Grid(
            1, *(zip(*((high - low, (low + high) / 2) for low, high in window), strict=True) if window else (1.0,))
        )
        edges = self._borders(area)
        center = torch.stack([(part[0] + part[-1]) / 2 for part in edges])
        fixed = {"pixels": tuple(len(part) - 1 for part in edges), "center": tuple(constant(center).tolist())}
        pitch = [span(side)[0] for side in split_pair(self.pixel_pitch)]
        return Raster(Grid(fixed["pixels"], pitch, fixed["center"]), center, self._with_values(fixed))

    def continuum(self, layout: Layout) -> Continuum | None:
        if self.pixels is None and self.window is None and layout.grid is None:
            raise ArgumentError("with no grid, a camera needs its number of 'pixels', or a window", "pixels")
        window = self._window
        if self.pixels is None:
            return Continuum(window=window, is_shown=True, integrates=True)
        middle = [sum(ends) / 2 for ends in window] if window else layout.grid.center if layout.grid else (0.0, 0.0)
        sides = tuple(count * pitch for count, pitch in zip(self.pixels, split_pair(self.pixel_pitch), strict=True))
        pixels = box_around(middle if self.center is None else self.center, sides)
        return Continuum(window=window or pixels, extent=lambda _: pixels, is_shown=True, integrates=True)

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        columns, rows = (part.to(field.device) for part in self._overlaps(field.grid))
        powers = rows @ field.irradiance().double() @ columns.mT
        powers = powers.clamp(min=0) if field.grid.has_window else powers  # a drawn edge rings, within the tolerance
        metrics = super().measure(field, source_power) | {"image": field.total(powers, 2)}
        if self.exposure is not None:
            electrons = self._with_noise(self._mean_electrons(field, powers))
            metrics["electrons"] = (
                electrons if self.full_well is None else electrons.minimum(real(self.full_well, field.device))
            )
        if self.gain is not None:
            metrics["counts"] = self._counts(metrics["electrons"])
        if self.subapertures is not None:
            metrics["centroids"] = self._centroids(metrics.get("electrons", metrics["image"]))
        return metrics

    def limits_for(self, light: Light) -> Iterator[Limit]:
        """A sum over samples misses an integral up to the fraction s of a cell by the slope there times B₂(s)/2."""

        def along(irradiance: Tensor, number: int) -> Tensor:
            axis, lines = light.grid.axes[number], irradiance.transpose(-1, -1 - number)
            brightest = lines.amax(-1).argmax(-1)[..., None, None]
            line = lines.gather(-2, brightest.expand(*lines.shape[:-2], 1, axis.samples)).squeeze(-2)
            places = (self._borders(light.grid)[number] - axis.first).to(light.device) / axis.pitch + 0.5
            cell = places.floor().clamp(0, axis.samples - 1)
            index, part = cell.long(), places - cell
            steps = torch.nn.functional.pad(line.diff(), (1, 1))
            missed = torch.lerp(steps[..., index], steps[..., index + 1], part) * (part**2 - part + 1 / 6) / 2
            sums = line.cumsum(-1)[..., index] - line[..., index] * (1 - part)
            return ratio(missed.diff().norm(dim=-1), sums.diff().norm(dim=-1))

        def error(seen: Light) -> Tensor:
            irradiance = seen.total(seen.transverse_irradiance(), 2).double()
            return torch.stack([along(irradiance, number) for number in numbers]).sum(0)

        if light.grid.even and (numbers := [number for number in (0, 1) if light.grid.samples[number] > 2]):
            yield checks.integration_limit("pixels", light.grid, error)

    def _centroids(self, image: Tensor) -> Tensor:
        (rows, columns), (across, down) = image.shape[-2:], self.subapertures
        if columns % across or rows % down:
            raise ArgumentError(
                f"subapertures: {columns} × {rows} pixels do not divide into {across} × {down}. Change either number"
            )
        blocks = image.reshape(*image.shape[:-2], down, rows // down, across, columns // across).transpose(-3, -2)
        moments = [
            line @ Axis(line.shape[-1], 1.0).coordinates(image.device) * real(pitch, image.device)
            for line, pitch in zip((blocks.sum(-2), blocks.sum(-1)), split_pair(self.pixel_pitch), strict=True)
        ]
        return ratio(torch.stack(moments, -1), blocks.sum((-2, -1))[..., None])

    def _mean_electrons(self, field: Light, powers: Tensor) -> Tensor:
        """Return those of each pixel, from the power that it gets at each wavelength."""
        photons = powers * over_plane(field.wavelength / (scipy.constants.h * scipy.constants.c), field.device)
        exposure, efficiency = (over_plane(item, field.device) for item in (self.exposure, self.quantum_efficiency))
        responses = {"": 1.0} if not (self.responses or self.mosaic) else responses_at(self.responses, field.wavelength)
        dark = over_plane(self.dark_current, field.device)
        channels = {
            name: exposure * (efficiency * field.total(photons * over_plane(part, field.device), 2) + dark)
            for name, part in responses.items()
        }
        if self.mosaic:
            return behind_mosaic(channels, self.mosaic)
        return torch.stack(list(channels.values()), -3) if len(channels) > 1 else next(iter(channels.values()))

    def _with_noise(self, electrons: Tensor) -> Tensor:
        if self.seed is None or electrons.is_meta:
            return electrons
        generator = None if self.seed == "fresh" else torch.Generator().manual_seed(self.seed)
        mean = electrons.detach().cpu().clamp(min=0)
        normal = torch.randn(2, *mean.shape, generator=generator, dtype=torch.float64)
        shots = torch.where(mean < 1e9, torch.poisson(mean.clamp(max=1e9), generator), mean + mean.sqrt() * normal[0])
        return (shots + self.read_noise * normal[1]).to(electrons.device) + (electrons - electrons.detach())

    def _counts(self, electrons: Tensor) -> Tensor:
        counts = electrons / over_plane(self.gain, electrons.device) + over_plane(self.offset, electrons.device)
        if self.bits is None:
            return counts
        counts = counts.clamp(0, 2**self.bits - 1)
        return counts if self.seed is None else counts.detach().round() + (counts - counts.detach())

    def _borders(self, grid: Grid) -> list[Tensor]:
        """Return the borders of the pixels along x and y."""
        edges = []
        centers = (None, None) if self.center is None else split_pair(self.center)
        for axis, pitch, count, middle in zip(
            grid.axes, split_pair(self.pixel_pitch), self.pixels or (0, 0), centers, strict=True
        ):
            window = axis.band.window if axis.band else None
            size, own = (window[1] - window[0], sum(window) / 2) if window else (axis.size, axis.center)
            count = count or max(math.floor(size / span(pitch)[0] + 1e-6), 1)
            places = Axis(count + 1, 1.0).coordinates() * real(pitch, "cpu")
            edges.append(places + real(own if middle is None else middle, "cpu"))
        return edges

    def _overlaps(self, grid: Grid) -> list[Tensor]:
        """Return the width that each pixel shares with each sample, [pixel, sample], along x and y."""
        overlaps = []
        for axis, edges in zip(grid.axes, self._borders(grid), strict=True):
            if axis.band and axis.band.window:
                overlaps.append(axis.overlaps(edges[:-1], edges[1:]))
                continue
            if axis.samples == 1:
                overlaps.append(edges.diff()[:, None])
                continue
            borders, slack = axis.borders(), 1e-6 * axis.pitch
            if edges[0] < borders[0] - slack or edges[-1] > borders[-1] + slack:
                raise SamplingError(
                    f"the camera's pixels reach past its window of {format_si(axis.size)}. "
                    "Widen the grid, or use fewer pixels"
                )
            overlaps.append(torch.minimum(torch.maximum(edges[:, None], borders[:-1]), borders[1:]).diff(dim=0))
        return overlaps
