"""When a metasurface is evaluated in tiles, and what it then keeps in place of an array of cells."""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import Continuum, Layout, constant, is_varied, real, span, split_pair

from ..common.factors import Stop
from .phase_cells import PhaseCells
from .phase_designs import RecipeContext
from .tiles import MOST_WHOLE, WIDE, CellPhases, LensPhase, WideDevice


class WideCells(PhaseCells):
    """The base of devices that may have too many cells to hold. `prepare_for` decides whether they are tiled."""

    size: Any
    cell: Any
    shape: Any
    profile: Any

    _tiled_for: tuple[Tensor, Tensor] | None = None  # the wavelength and the index, if it is tiled
    _as_written: dict[str, Any] | None = None  # the recipe, before the light was written into it
    _fitted_carrier: tuple[Any, ...] | None = None  # the arguments of a lens, or none, as plain numbers for a pickle

    def prepare_for(self, layout: Layout) -> None:
        self._choose_tiles(layout)
        if self._tiled_for is None:
            super().prepare_for(layout)
            self._choose_tiles(layout)  # a recipe has now become an array, which may be tiled

    def continuum(self, layout: Layout) -> Continuum | None:
        self.prepare_for(layout)
        if self._tiled_for is None:
            return super().continuum(layout)
        tiling = self._tiling(layout.wavelength, layout.index)
        rim = Stop(self.center, 0.0, self.shape, tiling.cells.size if self.size is None else self.size)
        return tiling.continuum(self._carrier(layout), rim.outline())

    def variable_argument(self, argument: str, symmetry: str | None, layout: Layout) -> str:
        if argument not in ("phase", "pillars"):
            return super().variable_argument(argument, symmetry, layout)
        self._choose_tiles(layout)
        if self._tiled_for is None:
            return super().variable_argument(argument, symmetry, layout)
        if symmetry is None or self._cell_array is not self.phase:
            self._work_out(self._grid_of(None), layout.wavelength, layout.index)
            return super().variable_argument(argument, symmetry, layout)
        if self.profile is None:
            cells = self.cells_on(None)
            reach = (max if self.shape == "circle" else math.hypot)(*cells.size) / 2
            self.profile = torch.zeros(math.ceil(reach / cells.pitch[0]) + 2, dtype=torch.float64, device=layout.device)
        return "profile"

    def design_arguments(self, layout: Layout) -> dict[str, Any]:
        if self._as_written is None or not isinstance(self._cell_array, dict):
            return super().design_arguments(layout)
        is_single = layout.wavelength.numel() == 1 or self._as_written["lens"].get("wavelength") is not None
        return {"phase": self._as_written} if is_single and self._fixed(self._as_written, layout) == self.phase else {}

    def report_phase(self, grid: Grid) -> tuple[Tensor, Grid]:
        tiling = self._planned_tiling()
        return super().report_phase(grid) if tiling is None else tiling.middle()

    def _choose_tiles(self, layout: Layout) -> None:
        """Tile a wide device if it is a lens, or has one phase for all its cells, or is too large for whole passes."""
        if (is_wide := self._is_wide(layout.grid)) and isinstance(self._cell_array, dict):
            self._fix_recipe(layout)
        is_tiled = is_wide and (self._carrier(layout) is not None or not 1 < self._cell_array.numel() <= MOST_WHOLE)
        self._tiled_for = (constant(layout.wavelength), constant(real(layout.index))) if is_tiled else None

    def _is_wide(self, grid: Grid | None) -> bool:
        """Whether it has many cells, and each is known by itself."""
        if grid is not None or self._is_stand_in or (isinstance(self.phase, dict) and "lens" not in self.phase):
            return False
        is_single = isinstance(self.phase, dict) or self.phase.ndim < 3
        is_fixed = not is_varied(self.size, self.cell, self.center) and all(
            not real(part).ndim
            for pair in (self.size, self.cell, self.center)
            if pair is not None
            for part in split_pair(pair)
        )
        return is_single and is_fixed and math.prod(self.cells_on(None).shape) > WIDE

    def _fix_recipe(self, layout: Layout) -> None:
        """Write into a recipe the light that it is designed for, so that the device stays the same under any other."""
        if any(self.phase["lens"].get(key) is None for key in ("wavelength", "index")):
            self._as_written, self.phase = self.phase, self._fixed(self.phase, layout)

    def _fixed(self, recipe: dict[str, Any], layout: Layout) -> dict[str, Any]:
        keys, setting = recipe["lens"], self._setting(self._grid_of(None), layout.wavelength, layout.index)
        light = {"wavelength": setting.wavelength(keys.get("wavelength"), 1.0), "index": setting.medium}
        return {"lens": light | {key: value for key, value in keys.items() if value is not None}}

    def _planned_tiling(self) -> WideDevice | None:
        """Return the tiles in the light of the last plan, with no gradient to that light; or `None` if it has none."""
        return None if self._tiled_for is None else self._tiling(*self._tiled_for)

    def _tiling(self, wavelength: Tensor, index: Any) -> WideDevice:
        cells, lens = self._placed_cells(self._grid_of(None)), self._recipe_lens(wavelength, index)
        inputs = real(0.0 if lens else self.phase), real(() if self.profile is None else self.profile)
        return WideDevice(cells, CellPhases(lens, cells.center, cells.pitch[0]), inputs)

    def _recipe_lens(self, wavelength: Tensor, index: Any) -> LensPhase | None:
        if not isinstance(self.phase, dict):
            return None
        cells, _, wavelengths, medium = self._setting(grid := self._grid_of(None), wavelength, index)
        setting = RecipeContext(cells, (0.0, 0.0), wavelengths, medium)  # no grid samples the phase
        return setting.lens(**self.phase["lens"], center=self._placed_cells(grid).center)

    def _carrier(self, layout: Layout) -> LensPhase | None:
        """Return the recipe's lens; or else one that is fitted to the cells, and only once, since plans rest on it."""
        if isinstance(self._cell_array, dict):
            return self._recipe_lens(layout.wavelength, layout.index)
        if self._fitted_carrier is None:
            lens = self._tiling(layout.wavelength, layout.index).fitted_lens(span(layout.wavelength_in_medium)[0])
            self._fitted_carrier = dataclasses.astuple(lens) if lens else ()
        return LensPhase(*self._fitted_carrier) if self._fitted_carrier else None
