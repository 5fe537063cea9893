"""A surface relief in glass: a diffractive element as it is etched or printed."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import torch
from pydantic import Field as Bounds
from torch import Tensor

from optisys import Grid, Index, LengthPair, Wavelength, refractive_index
from optisys.arguments.quantities import ARRAY, to_array
from optisys.contracts.factors import Factor, Product, Symmetry
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Kind,
    Layout,
    Light,
    Outline,
    brief,
    constant,
    convert,
    fold_keys,
    format_si,
    over_plane,
    phasor,
    real,
    span,
    split_pair,
)

from ..common.arguments import Box, Exports, Size, SizePair
from ..common.factored import FactoredElement
from ..common.factors import round_stop
from ..common.pixels import Pixels
from ..common.placement import box_around, from_center
from ..export.gdsii import write_pixel_masks, write_ring_masks
from ..export.pictures import picture_writers
from ..lenses.diffractive import DiffractivePhase
from ..lenses.prescription import Diffractive

_TALLEST = 0.1  # metres; a bare number above it was meant in another unit
_SHOWN = 512  # cells across the picture of rings in a report
_length = Kind.quantity("length").listed()


def kinoform(diffractive: Diffractive, wavelength: Wavelength) -> None:
    """The keys of the relief that makes a lens's diffractive phase at one wavelength."""


def _to_heights(value: Any) -> Any:
    if isinstance(value, dict) and "file" not in fold_keys(value):
        return convert(fold_keys(value), kinoform)
    is_written = isinstance(value, list | tuple) and "'" in repr(value)  # some have a unit
    heights = real(_length.convert(value)) if is_written else to_array(value)
    if heights.is_complex() or not heights.ndim or max(map(abs, span(heights))) > _TALLEST:
        raise ArgumentError(
            f"expected an array of heights in m, but got {brief(value)}. Give a file its unit, as in "
            "{file: name, scale: 1.2 um}"
        )
    return heights


Heights = Annotated[Any, Kind(_to_heights, "heights: an array, a file, or a recipe", ARRAY.types, member_axes=2)]


class HeightMap(FactoredElement):
    """A thin relief of uniform pixels or rings, in a material with its own dispersion. It is opaque outside them.

        t = exp(ik·(n − n₀)·h)

    k is the wavenumber in air, n the material's index, and n₀ that of the medium. The phase is not wrapped, so a relief
    that is one wave deep at one wavelength sends some light of any other into further orders.

    Args:
        heights: h in m, [..., y, x]; or [ring], for concentric rings from the centre outward. The recipe
            `{diffractive, wavelength}` takes the `diffractive` keys of a lens's surface, and gives the relief of that
            phase within the `diameter`, one wave deep at that wavelength.
        pitch: the side of a pixel in m, or (x, y); or the width of a ring.
        material: the relief's refractive index, or a material's name.
        levels: rounds the heights to this many equal steps, from the lowest to the highest. Gradients pass straight
            through the rounding.
        depth: fixes those steps from zero to this height, in m, and cuts off heights outside them.
        diameter: adds a circular stop, in m.
        center: the position (x, y) of its middle, in m.

    Example:
        A ramp of one wave in four steps sends sinc²(1/4) of the light into its first order.

        >>> steps = el.HeightMap(250e-9 * (torch.arange(64) % 4).expand(64, 64), pitch="5 um", material=1.5)
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("60 um")).add("steps", steps)
        >>> system = system.add("order", el.Detector({"size": "1 mm", "center": ("1.25 mm", 0)}))
        >>> result = system.connect("laser", "steps").connect("steps", "order", "50 mm")()
        >>> print(f"{result.metrics['order']['power']:.2f} W")
        0.81 W
    """

    in_system_medium = True
    batched_arguments = ("heights",)

    def __init__(
        self,
        heights: Heights,
        pitch: SizePair,
        material: Index,
        levels: Annotated[int, Bounds(ge=2, le=2**16)] | None = None,
        depth: Size = None,
        diameter: Size = None,
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        if isinstance(heights, dict) and (diameter is None or depth is not None):
            raise ArgumentError("a recipe for the heights needs a diameter, and sets the depth itself", "heights")
        self.heights, self.pitch, self.material, self.levels = heights, pitch, material, levels
        self.depth, self.diameter, self.center = depth, diameter, center
        if self._has_rings and len({span(step) for step in split_pair(pitch)}) > 1:
            raise ArgumentError("pitch: rings have one width. Give one value", "pitch")

    def forward(self, field: Light) -> Any:
        return FactoredElement.forward(self._with_values({"_medium": field.index}), field)

    def prepare_for(self, layout: Layout) -> None:
        refractive_index(self.material, layout.wavelength)
        if isinstance(self.heights, dict):
            self._medium_of_design = span(layout.index)[0]
            self._steps()

    def variable_bounds(self, argument: str) -> tuple[Tensor | None, Tensor | None] | None:
        is_bounded = argument == "heights" and self.depth is not None
        return (real(0.0), real(span(self.depth)[0])) if is_bounded else super().variable_bounds(argument)

    def _variable_scale(self, argument: str, layout: Layout) -> float | None:
        return span(layout.wavelength)[0] / 10 if argument == "heights" else None

    def report_phase(self, grid: Grid) -> tuple[Tensor, Grid]:
        """That at the design wavelength, or as if the relief were one wave deep."""
        heights, middle = constant(self._steps()[0]), [span(part)[0] for part in split_pair(self.center)]
        phase = math.tau * heights / (span(heights)[1] - span(heights)[0] or 1.0) * (1 - 1 / (self.levels or math.inf))
        pitch = [span(step)[0] for step in split_pair(self.pitch)]
        if not self._has_rings:
            return phase, Grid(phase.shape[:-3:-1], pitch, middle)
        x, y = (cells := Grid(_SHOWN, 2 * len(phase) * pitch[0] / _SHOWN)).coordinates(phase.device)
        rings = (torch.hypot(x, y) / pitch[0]).long().clamp(max=len(phase))
        return torch.nn.functional.pad(phase, (0, 1))[rings], Grid(_SHOWN, cells.pitch, middle)

    def export_writers(self, grid: Grid) -> Exports:
        def masks(path: Path) -> None:
            numbers = self._steps()[1]
            if numbers is None or self.levels is None or numbers.ndim > 2:
                raise ArgumentError(
                    "lithography masks need one relief with levels. Give the height map those", "levels"
                )
            pitch, middle = ([span(part)[0] for part in split_pair(pair)] for pair in (self.pitch, self.center))
            etched, count = self.levels - 1 - numbers.cpu(), math.ceil(math.log2(self.levels))
            if self._has_rings:
                write_ring_masks(path, etched, count, pitch[0], middle)
            else:
                write_pixel_masks(path, etched, count, Grid(etched.shape[::-1], pitch, middle))

        def greys() -> Tensor:
            heights = constant(self._steps()[0])
            low, high = (0.0, span(self.depth)[0]) if self.depth is not None else span(heights)
            return ((heights - low) / (high - low or 1.0) * 65535).round()

        pictures = {} if self._has_rings else {"png": picture_writers(greys, is_deep=True)["png"]}
        return pictures | {"gds": masks} if self.levels is None and pictures else {"gds": masks} | pictures

    _medium: Any = 1.0
    _medium_of_design = 1.0

    @property
    def _has_rings(self) -> bool:
        return "period" not in self.heights["diffractive"] if isinstance(self.heights, dict) else self.heights.ndim == 1

    def _product(self, layout: Layout) -> Product:
        return FactoredElement._product(self._with_values({"_medium": layout.index}), layout)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        rim = round_stop(self.diameter, self.center)
        counts = self._counts() if isinstance(self.heights, dict) else self.heights.shape[::-1]
        if self._has_rings:
            return Rings(self._values, split_pair(self.pitch)[0], self.center, counts[0]), *rim
        return Pixels(lambda _, wavelength: self._values(wavelength), self.pitch, self.center, counts), *rim

    def _values(self, wavelength: Tensor) -> Tensor:
        """Return the transmission, [..., y, x]; of rings, [..., 1, ring]."""
        index = (
            refractive_index(self.material, wavelength) if isinstance(self.material, str) else over_plane(self.material)
        )
        contrast = index.to(wavelength.device) - over_plane(self._medium, wavelength.device)
        return phasor(math.tau * contrast / wavelength * torch.atleast_2d(self._steps()[0]).to(wavelength.device))

    def _counts(self) -> tuple[int, ...]:
        x, y = (span(self.diameter)[1] / span(step)[0] for step in split_pair(self.pitch))
        return (math.ceil(x / 2 - 1e-9),) if self._has_rings else (math.ceil(x - 1e-9), math.ceil(y - 1e-9))

    def _steps(self) -> tuple[Tensor, Tensor | None]:
        """Return the heights as they are made, and the number of each one's level, if it has levels."""
        if isinstance(self.heights, dict):
            return self._kinoform()
        heights = real(self.heights)
        low, high = constant(heights).flatten(-min(heights.ndim, 2)).aminmax(dim=-1)
        low, high = (
            over_plane(item, heights.device) for item in ((low, high) if self.depth is None else (0, self.depth))
        )
        heights = heights if self.depth is None else heights.clamp(low, high)
        if self.levels is None:
            return heights, None
        step = (high - low) / (self.levels - 1)
        numbers = constant((heights - low) / step).nan_to_num(0.0).round()
        return low + numbers * step + (heights - heights.detach()), numbers.long()

    def _kinoform(self) -> tuple[Tensor, Tensor | None]:
        """The phase is taken at the middle of each pixel or ring."""
        wavelength, pitch = real(self.heights["wavelength"], "cpu"), [span(step)[0] for step in split_pair(self.pitch)]
        if self._has_rings:
            radii = Axis(count := self._counts()[0], pitch[0], count * pitch[0] / 2).coordinates()
            places = torch.stack([radii, 0 * radii], -1)
        else:
            places = torch.stack(torch.broadcast_tensors(*Grid(self._counts(), pitch).coordinates()), -1)
        phase = DiffractivePhase.of(self.heights, wavelength)
        assert phase is not None
        path, sines = phase.path(places)
        period = span(wavelength)[0] / (
            span(sines[places.norm(dim=-1) <= span(self.diameter)[1] / 2].abs())[1] or 1e-30
        )
        if period < 2 * max(pitch):
            raise ArgumentError(
                f"pitch: the finest zone is {format_si(period, digits=3)} wide, and needs two steps or more. Use a "
                f"pitch of at most {format_si(period / (self.levels or 8), digits=2)}",
                "pitch",
            )
        cycles, wave = (
            path[..., 0] / wavelength % 1,
            wavelength / (refractive_index(self.material, wavelength) - self._medium_of_design),
        )
        if self.levels is None:
            return cycles * wave, None
        numbers = (constant(cycles) * self.levels).floor().clamp(max=self.levels - 1)
        return (numbers / self.levels + (cycles - cycles.detach())) * wave, numbers.long()


@dataclass(frozen=True)
class Rings(Factor):
    """Uniform rings of one `width` in m, with an opaque plane outside them. `values` gives [..., 1, ring]."""

    values: Any
    width: Any
    center: Any
    count: int

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self._means(self.values(wavelength), grid)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self._means(torch.ones(1, self.count, dtype=torch.float64, device=wavelength.device), grid)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        diameters = 2 * real(self.width, "cpu") * torch.arange(1, self.count + 1)
        values = torch.nn.functional.pad(self.values(wavelength)[..., 0, :], (0, 1))
        return Continuum(outlines=(Outline.ellipses(torch.stack([diameters, diameters], -1), values, self.center),))

    def support(self) -> Box:
        return box_around(self.center, (2 * self.count * self.width,) * 2)

    def has_edges(self) -> bool:
        return True

    def finest_detail(self, grid: Grid) -> float:
        return span(self.width)[0]

    def symmetry(self) -> Symmetry:
        return Symmetry(self.center)

    def _means(self, values: Tensor, grid: Grid) -> Tensor:
        """Return the mean along the radius over one sample's width, from the running sum of the rings."""
        width, values = real(self.width, values.device), torch.nn.functional.pad(values[..., 0, :], (0, 1))
        radii, half = torch.hypot(*from_center(grid, self.center, values.device)) / width, max(grid.pitch) / (2 * width)
        ends, running = torch.stack([(radii - half).clamp(min=0), radii + half]), values.cumsum(-1) - values
        rings = ends.detach().long().clamp(max=self.count)
        sums = running[..., rings] + values[..., rings] * (ends - rings)
        return sums.diff(dim=-3)[..., 0, :, :] / ends.diff(dim=0)[0]
