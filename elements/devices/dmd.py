"""A digital micromirror device."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from optisys import Grid, LengthPair
from optisys.contracts.factors import Factor
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Outline,
    over_plane,
    phasor,
    real,
    require_memory,
    span,
    split_pair,
)

from ..common.arguments import Box, CountPair, Exports, Fraction, Inclination, Positive, SizePair
from ..common.factored import FactoredElement
from ..common.factors import Tilt
from ..common.patterns import Pattern, drawn_counts, sites_on
from ..common.pixels import Pixels, onto_grid
from ..export.pictures import picture_writers

PRESETS: dict[str, dict[str, Any]] = {
    "dlp6500": {
        "pixel_pitch": (7.56e-6, 7.56e-6),
        "mirrors": (1920, 1080),
        "fill_factor": 0.92,
        "tilt": math.radians(12),
    }
}


class DMD(FactoredElement):
    """A digital micromirror device, modelled as a binary amplitude mask on the unfolded path.

    The mirrors are switched in blocks, called sites. A mirror transmits the amplitude 1 when it is on, and 1/√contrast
    when it is off, as are all mirrors outside the sites. The gaps between mirrors are opaque.

    With a `tilt`, the z axis follows the diagonal diffraction order (m, m). Each mirror then has a phase ramp of b − m
    cycles per pitch along x and y, where

        b = √2 · pitch · sin(tilt) · cos(incidence − tilt) / λ

    The slant of the device against the beam is not modelled.

    Args:
        pixel_pitch: the spacing of the mirrors in m, or (x, y).
        super_cell: the number of mirrors along each side of a site, or (x, y). With 1, each mirror is a site.
        sites: their number along each side, or (x, y). By default that of the pattern, or as many as the device holds.
        pattern: which sites are on: `all_on`, `all_off`, `center_off`, `checkerboard` (with its centre on), lines of 0
            and 1 with the top row first, an array [..., y, x] of amplitudes from 0 to 1, or a file.
        fill_factor: the fraction of the area that the mirrors cover. By default 1.
        contrast: the power from a mirror that is on, over that from one that is off. By default it is infinite.
        tilt: the angle of the mirrors about their diagonal, in rad.
        incidence: the angle of the incident light from the device's normal, in rad. By default twice the tilt.
        order: m. By default the integer nearest to b, which is the brightest order.
        mirrors: the number of mirrors of the whole device, (x, y). By default it is unbounded.
        preset: `dlp6500` supplies that device's `pixel_pitch`, `mirrors`, `fill_factor` and `tilt` as defaults.
        center: the middle (x, y) of the sites and of the device, in m.

    Example:
        >>> dmd = el.DMD("10 um", super_cell=10, sites=3, pattern="checkerboard")
        >>> system = osy.System("500 nm").add("wave", el.PlaneWave(irradiance=1.0)).add("dmd", dmd)
        >>> system = system.add("meter", el.Detector()).connect("wave", "dmd").connect("dmd", "meter")
        >>> print(f"{system().metrics['meter']['power'] * 1e9:.1f} nW")  # five sites of (100 µm)² are on
        50.0 nW
    """

    batched_arguments = ("pattern", "contrast", "tilt", "incidence")

    def __init__(
        self,
        pixel_pitch: SizePair = None,
        super_cell: CountPair = 1,
        sites: CountPair = None,
        pattern: Pattern = "all_on",
        fill_factor: Fraction = None,
        contrast: Positive = None,
        tilt: Inclination = None,
        incidence: Inclination = None,
        order: int | None = None,
        mirrors: CountPair = None,
        preset: Literal["dlp6500"] | None = None,
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        self.pixel_pitch, self.super_cell, self.sites, self.pattern = pixel_pitch, super_cell, sites, pattern
        self.fill_factor, self.contrast, self.tilt, self.incidence = fill_factor, contrast, tilt, incidence
        self.order, self.mirrors, self.preset, self.center = order, mirrors, preset, center
        if contrast is not None and span(contrast)[0] < 1:
            raise ArgumentError(
                "contrast: it is the ratio of the power when on to that when off, so 1 or more", "contrast"
            )
        self._setting("pixel_pitch")
        sites_on(pattern, self._sites, "pattern")
        if any(used > count for used, count in zip(self._used_mirrors, self._setting("mirrors") or (), strict=False)):
            raise ArgumentError(
                f"the sites take {self._used_mirrors} mirrors, more than the device has. Use fewer sites", "sites"
            )

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium

    def variable_bounds(self, argument: str) -> tuple[Tensor | None, Tensor | None] | None:
        return (real(0.0), real(1.0)) if argument == "pattern" else super().variable_bounds(argument)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        def states(*_: Any) -> Tensor:
            return sites_on(self.pattern, self._sites, "pattern")

        fill, pitch, cell = self._setting("fill_factor"), self._pitch, self.super_cell
        if fill is None and self.contrast is None and self._setting("tilt") is None:
            return (Pixels(states, (cell[0] * pitch[0], cell[1] * pitch[1]), self.center, self._sites),)
        counts = self._used_mirrors if self.contrast is None else self._setting("mirrors") or ()
        pixels = (states, pitch, self.center, counts, 1.0 if fill is None else fill**0.5)
        return (Micromirrors(*pixels, super_cell=cell, contrast=self.contrast, ramps=self._ramps),)

    def export_writers(self, grid: Grid) -> Exports:
        def is_on() -> Tensor:
            states = sites_on(self.pattern, self._sites, "pattern")
            if bool(((states > 0) & (states < 1)).any()):
                raise ArgumentError("a DMD's picture is on or off, but this pattern has grey values. Round them")
            return _mirror_states(states, self.super_cell, self._setting("mirrors") or self._used_mirrors) > 0

        return picture_writers(is_on)

    def _setting(self, name: str) -> Any:
        value = getattr(self, name)
        value = PRESETS.get(self.preset or "", {}).get(name) if value is None else value
        if name == "pixel_pitch" and value is None:
            raise ArgumentError("a DMD needs a pixel_pitch, or a preset")
        return value

    @property
    def _pitch(self) -> tuple[Any, Any]:
        return split_pair(self._setting("pixel_pitch"))

    @property
    def _sites(self) -> tuple[int, ...]:
        fitting = tuple(n // cell for n, cell in zip(self._setting("mirrors") or (), self.super_cell, strict=False))
        sites: tuple[int, ...] = self.sites or drawn_counts(self.pattern) or fitting
        if not sites:
            raise ArgumentError("a DMD needs its number of 'sites', or a drawn pattern")
        return sites

    @property
    def _used_mirrors(self) -> tuple[int, ...]:
        return tuple(sites * cell for sites, cell in zip(self._sites, self.super_cell, strict=True))

    def _ramps(self, wavelength: Tensor) -> tuple[Tensor, Tensor] | None:
        """Return the cycles of phase across a mirror's pitch, along x and y, that are left against the order."""
        if self._setting("tilt") is None:
            return None
        tilt = over_plane(self._setting("tilt"), wavelength.device)
        incidence = 2 * tilt if self.incidence is None else over_plane(self.incidence, wavelength.device)
        rate = math.sqrt(2) * tilt.sin() * (incidence - tilt).cos() / wavelength
        x, y = (rate * real(pitch, wavelength.device) for pitch in self._pitch)
        orders = [blaze.detach().round() if self.order is None else self.order for blaze in (x, y)]
        return x - orders[0], y - orders[1]


@dataclass(frozen=True, kw_only=True)
class Micromirrors(Pixels):
    """Pixels that switch in blocks. The `values` are the states of those; the other fields are as in `DMD`."""

    super_cell: tuple[int, int]
    contrast: Any
    ramps: Callable[[Tensor], tuple[Tensor, Tensor] | None]

    def step_pitch(self, grid: Grid) -> Any:
        return self.super_cell[0] * self.pitch[0], self.super_cell[1] * self.pitch[1]

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        values = self._amplitudes(self.values(grid, wavelength).to(wavelength.device), grid)
        return onto_grid(values, self.pitch, self.center, grid, self.fill, self.ramps(wavelength))

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self.placed(self._amplitudes(self.values(grid, wavelength).to(wavelength.device), grid) ** 2, grid)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        states, ramps = self.values(layout.grid, wavelength), self.ramps(wavelength)

        def mirrors(box: Box) -> Outline:
            window = Grid(2, [max(high - low, 1e-9) / 2 for low, high in box], [sum(ends) / 2 for ends in box])
            counts = self._counts_over(window, states)
            require_memory(64.0 * math.prod(counts), states.device, "these mirrors")
            values = self._amplitudes(states, window)
            if ramps is not None:  # each mirror's slope is one slope over all, less a step from mirror to mirror
                x, y = Grid(counts, 1.0).coordinates()
                values = values * phasor(-2 * math.pi * (ramps[0] * x + ramps[1] * y)).to(values.device)
            return Outline.pixels(values, self.pitch, self.center, self.fill)

        outlines = [mirrors(((0, 0), (0, 0))) if self.contrast is None else Outline.endless(mirrors)]
        if self.contrast is not None and self.counts:
            outlines.append(Outline.rectangle(self.size, self.center))
        if ramps is None:
            return Continuum(outlines=tuple(outlines))
        slopes = 2 * math.pi * ramps[0] / self.pitch[0], 2 * math.pi * ramps[1] / self.pitch[1]
        return dataclasses.replace(Tilt(self.center, slopes).continuum(layout, wavelength), outlines=tuple(outlines))

    def _counts_over(self, grid: Grid, states: Tensor) -> tuple[int, ...]:
        """Return how many mirrors matter, about the centre of the sites: with a contrast, all that the grid sees."""
        if self.contrast is None:
            return self.counts
        counts = []
        for number, (axis, most) in enumerate(zip(grid.axes, self.counts or (2**31,) * 2, strict=True)):
            used, middle = states.shape[-1 - number] * self.super_cell[number], span(split_pair(self.center)[number])[0]
            seen = (axis.size + 2 * abs(axis.center - middle)) / span(self.pitch[number])[0] + 2
            counts.append(used + 2 * max(math.floor((min(seen + 2, most) - used) / 2), 0))
        return tuple(counts)

    def _amplitudes(self, states: Tensor, grid: Grid) -> Tensor:
        """Return what each of those mirrors passes: its state, and what leaks from one that is off."""
        states = _mirror_states(states, self.super_cell, self._counts_over(grid, states))
        if self.contrast is None:
            return states
        return states + (1 - states) * over_plane(self.contrast, states.device).rsqrt()


def _mirror_states(states: Tensor, super_cell: tuple[int, int], counts: tuple[int, ...]) -> Tensor:
    """Return the state of each of `counts` mirrors, with the sites in their middle."""
    states = states.repeat_interleave(super_cell[0], -1).repeat_interleave(super_cell[1], -2)
    spare = [count - used for count, used in zip(counts, states.shape[::-1], strict=False)]
    return torch.nn.functional.pad(states, [part for n in spare for part in (n // 2, n - n // 2)])
