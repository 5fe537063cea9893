"""An array of small lenses."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys import Grid, Length, LengthPair
from optisys.contracts.factors import Factor, Symmetry
from optisys.plugin import ArgumentError, Axis, Continuum, Layout, Outline, over_plane, phasor, real, span, split_pair

from ..common.arguments import CountPair, SizePair, Slope
from ..common.factored import FactoredElement
from ..common.factors import Stop
from .lenses import lens_phase, require_power

_CREASES = 0.08  # cycles per lenslet, at an error of 1


class LensletArray(FactoredElement):
    """A rectangular array of thin lenses with no gaps, as in a Shack-Hartmann sensor.

    Each lenslet has the paraxial transmission exp(−ik·r² / 2f), where r is the distance from its own centre and k is
    the wavenumber in the medium. The plane is opaque outside the array.

    Args:
        pitch: the side of a lenslet in m, or (x, y).
        focal_length: f in m. A negative one diverges.
        count: the number of lenslets along each side, or (x, y).
        center: the middle (x, y) of the array, in m.

    Example:
        >>> system = osy.System("500 nm").add("wave", el.PlaneWave(irradiance=1.0))
        >>> system = system.add("array", el.LensletArray("0.2 mm", "10 mm", count=3)).connect("wave", "array")
        >>> system = system.add("spot", el.Detector(window="20 um")).connect("array", "spot", "10 mm")
        >>> print(f"{system().metrics['spot']['peak']:.0f} W/m²")  # (pitch² / λf)²
        64 W/m²
    """

    in_system_medium = True
    batched_arguments = ("focal_length",)

    def __init__(self, pitch: SizePair, focal_length: Length, count: CountPair, center: LengthPair = 0.0) -> None:
        super().__init__()
        require_power(focal_length)
        if any(real(value).ndim for pair in (pitch, center) for value in split_pair(pair)):
            raise ArgumentError("the pitch and centre of lenslets cannot be batched. Give one value for each")
        self.pitch, self.focal_length, self.count, self.center = pitch, focal_length, count, center

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        size = tuple(pitch * count for pitch, count in zip(split_pair(self.pitch), self.count, strict=True))
        return Lenslets(self.center, self.pitch, self.focal_length, self.count), Stop(self.center, 0.0, "square", size)


@dataclass(frozen=True)
class Lenslets(Factor):
    """The phase of `LensletArray`, with its arguments."""

    center: Any
    pitch: Any
    focal_length: Any
    count: tuple[int, int]

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x, y = (
            self._wave(number, wavelength, places) if grid.samples[number] > 1 else places.new_ones(())
            for number, places in enumerate(grid.coordinates(wavelength.device))
        )
        return x * y

    def slope(self, wavelength: Tensor) -> Slope:
        return lambda *_: self._rim_slopes(wavelength)

    def symmetry(self) -> Symmetry:
        return Symmetry(is_separable=True)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        steepest = [span(slope.abs())[1] / (2 * math.pi) for slope in self._rim_slopes(wavelength)]

        def profile(number: int, places: Tensor) -> Tensor:
            return self._wave(number, wavelength, places[None, :]).squeeze(-2)

        def spread(error: float) -> tuple[float, float]:
            """Where another edge crosses a crease, the error falls as the square of the band."""
            x, y = (_CREASES / math.sqrt(error) / span(pitch)[0] for pitch in split_pair(self.pitch))
            return steepest[0] + x, steepest[1] + y

        breaks = [
            Axis(count + 1, 1.0).coordinates() * real(pitch, "cpu") + real(middle, "cpu")
            for count, pitch, middle in zip(self.count, split_pair(self.pitch), split_pair(self.center), strict=True)
        ]
        lenses = Outline.creases([partial(profile, 0), partial(profile, 1)], breaks, max(steepest))
        return Continuum(outlines=(lenses,), spread=spread)

    def _rim_slopes(self, wavelength: Tensor) -> tuple[Tensor, Tensor]:
        """Return the slopes on the rim of each lenslet, where they are steepest, in rad/m."""
        rate = math.pi / wavelength / over_plane(self.focal_length, "cpu")
        x, y = (rate * real(pitch, "cpu") for pitch in split_pair(self.pitch))
        return x, y

    def _wave(self, number: int, wavelength: Tensor, places: Tensor) -> Tensor:
        """Return the lenslets' factor along x or along y."""
        pitch, middle = (real(split_pair(pair)[number], places.device) for pair in (self.pitch, self.center))
        steps = (places - middle) / pitch + (self.count[number] - 1) / 2
        offsets = (steps - torch.round(steps.detach())) * pitch
        return phasor(lens_phase(offsets**2, over_plane(self.focal_length, places.device), wavelength, "parabolic"))
