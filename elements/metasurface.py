"""A surface of cells that each delay the light."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys.element import Exports, ThinElement
from optisys.errors import ArgumentError
from optisys.field import Light, phasor
from optisys.grid import Grid
from optisys.memory import require_memory
from optisys.quantities import LengthPair, SizePair, real, span, split_pair
from optisys.sampling import Box

from .coverage import Shape, shape_cover
from .phase_designs import Phase, Setting, work_out
from .pictures import picture_writers
from .pixels import onto_grid
from .placement import box_around


class PhaseCells(ThinElement):
    """The base of devices whose `phase`, [y, x], is an array of cells or a recipe for one."""

    phase: Any
    center: Any
    _design: tuple[Any, Setting, Tensor]
    _designed_on: Grid

    def cells(self, grid: Grid) -> Grid:
        """Return the centres of the cells, about the device's own centre."""
        raise NotImplementedError

    def forward(self, field: Light) -> Light:
        self._prepare(field.grid, field.wavelength, field.index)  # outside a system, this is the first chance
        return super().forward(field)  # type: ignore[no-any-return]

    def _middle(self, grid: Grid) -> Any:
        """Return where the device's centre is."""
        return self.center

    def _prepare(self, grid: Grid, wavelength: Tensor, index: Any) -> None:
        if hasattr(self, "_design") and isinstance(self.phase, Tensor) and not self.phase.requires_grad:
            recipe, _, phase = self._design
            if isinstance(recipe, Tensor) and grid != self._designed_on and torch.equal(phase, real(self.phase, "cpu")):
                self.phase = recipe  # one number fills whatever grid comes
        cells = self.cells(grid)
        if isinstance(self.phase, dict) or (self.phase.ndim == 0 and not self.phase.requires_grad):
            require_memory(80.0 * math.prod(cells.shape), torch.device("cpu"), f"a phase for cells of {cells}")
            recipe, setting = self.phase, self._setting(grid, wavelength, index)
            phase = work_out(recipe, setting) if isinstance(recipe, dict) else recipe.expand(cells.shape).clone()
            self._design, self._designed_on = (recipe, setting, phase.clone()), grid
            self.phase = phase

    def _recipes(self, grid: Grid, wavelength: Tensor, index: Any) -> dict[str, Any]:
        if not hasattr(self, "_design") or isinstance(self.phase, dict):
            return {}
        recipe, setting, phase = self._design
        holds = setting == self._setting(grid, wavelength, index) and torch.equal(phase, real(self.phase, "cpu"))
        return {"phase": recipe} if holds else {}

    def _phase_map(self, grid: Grid) -> tuple[Tensor, Grid]:
        return self._phase_on(grid, real(1.0)).detach(), self._placed_cells(grid)

    def _placed_cells(self, grid: Grid) -> Grid:
        cells = self.cells(grid)
        return Grid(cells.samples, cells.pitch, [span(middle)[0] for middle in split_pair(self._middle(grid))])

    def _phase_on(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the phase of each cell, [..., y, x], on the wavelength's device."""
        self._prepare(grid, wavelength, 1.0)
        phase, shape = real(self.phase, wavelength.device), self.cells(grid).shape
        return phase.reshape(shape) if phase.ndim == 1 else phase.expand(*phase.shape[:-2], *shape)

    def _setting(self, grid: Grid, wavelength: Tensor, index: Any) -> Setting:
        return Setting(self.cells(grid), grid.pitch, tuple(wavelength.flatten().tolist()), span(index)[0])

    def _given_counts(self, grid: Grid) -> tuple[int, int] | None:
        """Return the cells along x and y of a phase that is an array."""
        array = self._cell_array
        if isinstance(array, dict) or array.ndim == 0:
            return None
        if array.ndim > 1:
            return array.shape[-1], array.shape[-2]
        if 1 not in grid.samples:
            raise ArgumentError(f"phase: expected an array [y, x], but got one axis of {len(array)}", "phase")
        return (len(array), 1) if grid.samples[1] == 1 else (1, len(array))

    @property
    def _cell_array(self) -> Any:
        """What has a value for each cell."""
        return self.phase


class Metasurface(PhaseCells):
    """Cells that each add a phase, the same at every wavelength. It is opaque outside its `size`.

    Args:
        size: the side, or (x, y). By default that of the phase's cells, or else of the grid.
        cell: the pitch of the cells. By default `size` over their number, or else the grid's pitch.
        phase: radians for each cell, [y, x]; one number; `{file: name}`; or a recipe, `{wgs: ...}` or `{lens: ...}`.
        shape: `square`, or `circle` for a round device of diameter `size`.
        center: (x, y). With neither `size` nor `cell`, the cells are the grid's samples, and it counts from there.
    """

    def __init__(
        self,
        size: SizePair = None,
        cell: SizePair = None,
        phase: Phase = 0.0,
        shape: Shape = "square",
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        self.size, self.cell, self.phase, self.shape, self.center = size, cell, phase, shape, center

    def cells(self, grid: Grid) -> Grid:
        counts = self._given_counts(grid)
        pitch = self._pitch(grid)
        if self.size is None and counts is not None:
            return Grid(counts, [span(step)[0] for step in pitch])
        sides = grid.size if self.size is None else split_pair(self.size)
        ratios = [span(side)[1] / span(step)[0] for side, step in zip(sides, pitch, strict=True)]
        fitting = [
            math.ceil(ratio - 1e-6) if count > 1 else 1 for ratio, count in zip(ratios, grid.samples, strict=True)
        ]
        if counts and any(
            abs(n - ratio) >= 1 and n != fit for n, ratio, fit in zip(counts, ratios, fitting, strict=True)
        ):
            raise ArgumentError(
                f"phase: this size and cell make {fitting[1]} × {fitting[0]} cells as [y, x], but the array has "
                f"{counts[1]} × {counts[0]}. Change one, or leave out size or cell",
                "phase",
            )
        return Grid(counts or fitting, [span(step)[0] for step in pitch])

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self._placed(phasor(self._phase_on(grid, wavelength)), grid)

    def _exports(self, grid: Grid) -> Exports:
        return picture_writers(lambda: torch.remainder((self._phase_on(grid, real(1.0)) * 128 / math.pi).round(), 256))

    def _placed(self, values: Tensor, grid: Grid) -> Tensor:
        """Return the cells' values on a grid, within the device's outline."""
        values = onto_grid(values, self._pitch(grid), self._middle(grid), grid)
        whole = self.cells(grid).size
        size = whole if self.size is None else self.size
        overhangs = any(span(side)[0] < full * (1 - 1e-9) for side, full in zip(split_pair(size), whole, strict=True))
        if self.shape == "circle" or overhangs:
            return values * shape_cover(grid, self.shape, size, self._middle(grid), 0.0, values.device)
        return values

    def opening(self) -> Box | None:
        if self.size is not None:
            return box_around(self.center, self.size)
        if self.cell is None or isinstance(self._cell_array, dict) or self._cell_array.ndim < 2:
            return None
        sides = zip(split_pair(self.cell), self._cell_array.shape[::-1], strict=False)
        return box_around(self.center, tuple(step * count for step, count in sides))

    def _middle(self, grid: Grid) -> Any:
        if self.size is not None or self.cell is not None:
            return self.center
        return tuple(middle + shift for middle, shift in zip(grid.center, split_pair(self.center), strict=True))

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
