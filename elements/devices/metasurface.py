"""A surface of cells that each delay the light."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from optisys import Grid, LengthPair
from optisys.contracts.factors import radial_values
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    brief,
    is_varied,
    phasor,
    ratio,
    real,
    span,
    split_pair,
)

from ..common.arguments import Box, Exports, SizePair
from ..common.coverage import Shape, shape_cover
from ..common.factors import Stop
from ..common.pixels import Pixels
from ..common.placement import box_around, box_within, moved
from ..export.pictures import picture_writers, strip_writers
from .phase_designs import Angles, Phase
from .wide_cells import WideCells

_ROUND_OFF = 1e-9


class Metasurface(WideCells):
    """A phase-only metasurface on a rectangular lattice, without dispersion. It is opaque outside its `size`.

    Each cell multiplies the light by exp(i·phase), and a sample takes the mean over the cells that it covers. With no
    grid, a lens of more than 1024² cells is evaluated tile by tile, and a `lens` recipe is never held as an array.

    Args:
        size: the side in metres, or (x, y). By default that of the phase's cells, or else of the grid.
        cell: the pitch of the cells. By default `size` over their number, or else the grid's pitch.
        phase: radians for each cell, [y, x]; one number; `{file: name}`; or a recipe: `{wgs: ...}`, `{lens: ...}`
            or `{diffractive: ...}`, with the keys of a lens's surface.
        shape: `square`, or `circle` for a round device of diameter `size`.
        center: (x, y). With neither `size` nor `cell`, the cells are the grid's samples, and it counts from there.
        profile: radians that are added to the phase, [radius]: at 0, 1, 2, ... cells from the centre, linear between.

    Example:
        A lens of 100 µm with f = 1 mm has a peak irradiance of P·A/(λf)², here in W/µm².

        >>> lens = el.Metasurface("100 um", cell="250 nm", phase={"lens": {"focal_length": "1 mm"}}, shape="circle")
        >>> system = osy.System("500 nm").add("light", el.FlatTop(shape="circle", size="100 um")).add("lens", lens)
        >>> system = system.add("focus", el.Detector("20 um")).connect("light", "lens")
        >>> result = system.connect("lens", "focus", "1 mm")()
        >>> round(float(result.metrics["focus"]["peak"]) * 1e-12, 3)
        0.031
    """

    def __init__(
        self,
        size: SizePair = None,
        cell: SizePair = None,
        phase: Phase = 0.0,
        shape: Shape = "square",
        center: LengthPair = 0.0,
        profile: Angles = None,
    ) -> None:
        super().__init__()
        if profile is not None and (profile.ndim != 1 or len(profile) < 2):
            raise ArgumentError(f"profile: expected a list of radians, [radius], but got {brief(profile)}", "profile")
        self.profile = profile
        self.size, self.cell, self.phase, self.shape, self.center = size, cell, phase, shape, center

    def cells(self, grid: Grid) -> Grid:
        counts = self._given_counts(grid)
        pitch = self._pitch(grid)
        if self.size is None and counts is not None:
            return Grid(counts, [span(step)[0] for step in pitch])
        sides = grid.size if self.size is None else split_pair(self.size)
        spans = [span(side)[1] / span(step)[0] for side, step in zip(sides, pitch, strict=True)]
        fitting = [
            math.ceil(exact - 1e-6) if count > 1 else 1 for exact, count in zip(spans, grid.samples, strict=True)
        ]
        if counts and any(
            abs(n - exact) >= 1 and n != fit for n, exact, fit in zip(counts, spans, fitting, strict=True)
        ):
            raise ArgumentError(
                f"phase: this size and cell make {fitting[1]} × {fitting[0]} cells as [y, x], but the array has "
                f"{counts[1]} × {counts[0]}. Change one, or leave out size or cell",
                "phase",
            )
        return Grid(counts or fitting, [span(step)[0] for step in pitch])

    def _factors(self, grid: Grid | None) -> tuple["CutCells"]:
        grid = self._grid_of(grid)
        pitch, middle, counts = self._pitch(grid), self._middle(grid), self.cells(grid).samples
        size = (pitch[0] * counts[0], pitch[1] * counts[1]) if self.size is None else self.size
        rim, values = Stop(middle, 0.0, self.shape, size), lambda _, wavelength: self._values(grid, wavelength)
        return (CutCells(values, pitch, middle, counts, rim=rim, has_own_pitch=self.cell is not None),)

    def _values(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the transmission of each cell, [..., y, x]."""
        return phasor(self._phase_on(grid, wavelength)) if self._given_values is None else self._given_values

    def _phase_on(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self._with_profile(super()._phase_on(grid, wavelength), grid)

    def _with_profile(self, phase: Tensor, grid: Grid) -> Tensor:
        if self.profile is None:
            return phase
        cells = self.cells(grid)
        return phase + radial_values(real(self.profile, phase.device), *cells.coordinates(phase.device), cells.pitch[0])

    def phase_for(self, angles: Tensor, wavelength: Tensor) -> Tensor:
        if self.profile is not None:
            raise ArgumentError("phase: wgs with 'through' sets the whole phase. Leave out the profile", "profile")
        return angles

    def _own_pitch(self) -> tuple[Any, Any]:
        has_array = isinstance(self._cell_array, Tensor) and self._cell_array.ndim > 1
        if (self.size is not None) + (self.cell is not None) + has_array < 2:
            raise ArgumentError(
                "with no grid, the cells need a pitch and a number. Give two of size, cell and an array of phases",
                "cell",
            )
        return self._pitch(Grid(2, 1.0))

    def export_writers(self, grid: Grid) -> Exports:
        def levels(phase: Tensor) -> Tensor:
            return torch.remainder((phase * 128 / math.pi).round(), 256)

        if (tiling := self._planned_tiling()) is None:
            return picture_writers(lambda: levels(self._phase_on(grid, real(1.0))))
        return strip_writers(lambda rows: levels(tiling.phase(slice(None), rows)), tiling.cells.shape)

    def opening(self) -> Box | None:
        if self.size is not None:
            return box_around(self.center, self.size)
        if self.cell is None or isinstance(self._cell_array, dict) or self._cell_array.ndim < 2:
            return None
        sides = zip(split_pair(self.cell), self._cell_array.shape[::-1], strict=False)
        return box_around(self.center, tuple(step * count for step, count in sides))

    def opening_on(self, grid: Grid) -> Box | None:
        if self.size is not None or self.cell is not None:
            return self.opening()
        return box_within(grid, self.cells(grid).samples, self._middle(grid))

    def _middle(self, grid: Grid) -> Any:
        if self.size is not None or self.cell is not None:
            return self.center
        return moved(grid.center, self.center)

    def _pitch(self, grid: Grid) -> tuple[Any, Any]:
        counts = self._given_counts(grid)
        if self.cell is None and self.size is not None:
            width, height = split_pair(self.size)
            fitting = (
                math.ceil(span(side)[1] / axis.pitch - 1e-6)
                for side, axis in zip((width, height), grid.axes, strict=True)
            )
            columns, rows = counts or (n if count > 1 else 1 for n, count in zip(fitting, grid.samples, strict=True))
            return width / columns, height / rows
        return grid.pitch if self.cell is None else split_pair(self.cell)


@dataclass(frozen=True, kw_only=True)
class CutCells(Pixels):
    """Pixels within a `rim`. Without a pitch of their own, they are as near to a given grid's samples as fits."""

    rim: Stop
    has_own_pitch: bool

    def step_pitch(self, grid: Grid) -> Any:
        are_samples = all(abs(span(step)[0] / own - 1) < 0.02 for step, own in zip(self.pitch, grid.pitch, strict=True))
        return None if are_samples and not self.has_own_pitch else self.pitch

    def placed(self, values: Tensor, grid: Grid) -> Tensor:
        values, size = super().placed(values, grid), split_pair(self.rim.size)
        sides = zip(size, self.size, strict=True)
        overhangs = any(span(side)[0] < span(whole)[0] * (1 - _ROUND_OFF) for side, whole in sides)
        is_cut = self.rim.shape == "circle" or overhangs
        if not (is_cut or (self.has_own_pitch and is_varied(size))):
            return values
        # A sample on the rim already holds the fraction of it that the cells cover, which the outline's replaces.
        outline = shape_cover(grid, self.rim.shape, size, self.center, 0.0, values.device)
        covered = shape_cover(grid, "square", self.size, self.center, 0.0, values.device)
        return values * torch.where(covered > 0, ratio(outline, covered).clamp(max=1 + _ROUND_OFF), float(not is_cut))

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        cells: Any = super().continuum(layout, wavelength)
        return Continuum(outlines=(*cells.outlines, self.rim.outline()))

    def support(self) -> Box:
        return self.rim.support()
