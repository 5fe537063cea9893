"""A metasurface of real pillars, whose transmission comes from a table."""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys import Array, Grid, LengthPair
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Light,
    Limit,
    brief,
    constant,
    format_si,
    is_varied,
    over_plane,
    real,
    span,
    split_pair,
)

from ..common.arguments import Exports, SizePair
from ..common.coverage import Shape
from ..common.pixels import Pixels
from ..export.gdsii import Pillars, write_pillars
from ..optics.jones import apply_jones, as_jones, jones_limits
from .atom_files import TableDescription, read_atom_table
from .atom_tables import AtomTable, jones_pillars, pick_bins, pillar_choices
from .metasurface import Metasurface
from .phase_designs import Angles, Phase, Phases, phase_from_recipe
from .tiles import MOST_WHOLE, GivenPillars, PickedPillars, WideDevice, part_of

_EXPORTED_SIDE = 1024  # pillars along each tile of a wide device's layout


class PillarMetasurface(Metasurface):
    """A metasurface with one pillar in each cell. The pillars' sizes are the variables, and are what is exported.

    Each cell acts as an endless lattice of its own pillar would.

    Args:
        table: the file of meta-atoms, with its columns and conventions.
        cell: the pitch of the pillars, in metres; it must be the table's.
        size: the side, or (x, y). By default that of the pillars, or else of the grid.
        phase: picks for each cell the pillar with the nearest phase, at the system's wavelength or the recipe's.
        pillars: in place of `phase`: the sizes in metres as the table has them, [y, x]; width and height, [2, y, x].
        angles: by which the pillars of a Jones table are turned, in radians, [y, x].
        profile: radians that are added to `phase` before the pillars are picked, [radius], as for a metasurface.
        phases: in place of `phase`, for a table of widths and heights: `{x: ..., y: ...}` gives each linear
            polarisation a phase of its own, and `{left: ..., right: ...}` each circular one, which changes its hand.
            One of those two alone is a geometric phase. Each is an array or a recipe, as for `phase`.
        incidence: for a table over the angle of incidence: that of the light in air, in rad; or one for each cell,
            [..., y, x]. Pillars are picked at the table's least angle.

    Example:
        A table of two rows, and a pillar half way between them.

        >>> _ = open("table.csv", "w").write("d,t,phi\\n100,1.0,0\\n200,0.8,1\\n")
        >>> table = {"file": "table.csv", "time": "exp(-iwt)", "wavelength": "633 nm", "amplitude": "t"}
        >>> table |= {"diameter": {"column": "d", "unit": "nm"}, "phase": {"column": "phi", "unit": "rad"}}
        >>> plate = el.PillarMetasurface(table, cell="400 nm", pillars=torch.full((4, 4), 150e-9))
        >>> value = plate(osy.Field(torch.ones(4, 4), osy.Grid(4, "400 nm"), "633 nm")).data[0, 0]
        >>> print(f"{value.abs():.2f}, {value.angle():.2f} rad")
        0.90, 0.50 rad
    """

    batched_arguments = ("incidence",)
    phases = incidence = None  # for a device that was pickled without them

    def __init__(
        self,
        table: TableDescription,
        cell: SizePair,
        size: SizePair = None,
        phase: Phase = 0.0,
        pillars: Array = None,
        angles: Angles = None,
        shape: Shape = "square",
        center: LengthPair = 0.0,
        profile: Angles = None,
        phases: Phases = None,
        incidence: Angles = None,
    ) -> None:
        super().__init__(size, cell, phase, shape, center, profile)
        self.phase = phase  # the base has converted a copy, and an argument stays assignable only as it came
        self.phases, self.incidence = phases, incidence
        self.table, self.pillars, self.angles = table, pillars, angles
        try:
            read_atom_table(table)
        except ArgumentError as error:
            raise ArgumentError(f"table: {error}", "table") from None
        count = len(self._atoms.geometry)
        if (incidence is None) != (self._atoms.angles is None):
            raise ArgumentError(
                "incidence is the light's angle, for a table with the key 'incidence'. Give both or neither",
                "incidence",
            )
        is_plain = isinstance(phase, Tensor) and not phase.ndim and phase == 0 and profile is None
        if phases is not None and not (count == 2 and is_plain and pillars is None and angles is None):
            raise ArgumentError(
                "phases pick and turn the pillars of a table with widths and heights. Give no phase, profile, pillars "
                "or angles with them",
                "phases",
            )
        is_shaped = (
            count == 1 or phases if pillars is None else pillars.ndim == count + 1 and (count == 1 or len(pillars) == 2)
        )
        if not is_shaped:
            raise ArgumentError(
                f"pillars: expected the shape [{'2, ' * (count - 1)}y, x], or phases, but got {brief(pillars)}",
                "pillars",
            )
        if pillars is not None and not is_plain:
            raise ArgumentError(
                "phase only picks the pillars, and these are given. Change them, or set phase to 0", "phase"
            )
        if angles is not None and not self._is_jones:
            raise ArgumentError("angles: turning a pillar needs a Jones table, with 'xx' and 'yy'", "angles")
        widest = float(max(axis[-1] for axis in self._atoms.axes[:-1])) * (2 if "radius" in table else 1)
        if widest > min(span(step)[0] for step in split_pair(cell)) * (1 + 1e-9):
            raise ArgumentError(
                f"the table has pillars {format_si(widest)} wide, more than a cell. Check its unit", "table"
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "phase" and isinstance(value, Tensor) and (value.requires_grad or is_varied(value)):
            raise ArgumentError("phase only picks the pillars, and has no gradient. Train the pillars", "phase")
        super().__setattr__(name, value)
        if name in ("phase", "profile", "phases") and getattr(self, "pillars", None) is not None:
            self.pillars = None  # they are picked again on the next run

    def current_arguments(self) -> dict[str, Any]:
        return super().current_arguments() | (
            {} if self.pillars is None else {"phase": 0.0, "profile": None, "phases": None}
        )

    def forward(self, field: Light) -> Light:
        if not self._is_jones:
            return super().forward(field)
        self._work_out(field.grid, field.wavelength, field.index)
        placed = self._jones_pixels(field.grid).sampled(field.grid, over_plane(field.wavelength, field.device))
        return apply_jones(placed, field, type(self).__name__)

    def _values(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self._entries(grid, wavelength)[..., 0]

    def _matrices(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return each cell's Jones matrix, [..., 2, 2, y, x]."""
        matrix = self._entries(grid, wavelength).unflatten(-1, (2, 2))
        if self.angles is not None:
            angles = real(self.angles, wavelength.device)
            turn = torch.stack([angles.cos(), -angles.sin(), angles.sin(), angles.cos()], -1).unflatten(-1, (2, 2)) + 0j
            matrix = turn @ matrix @ turn.mT
        return matrix.movedim((-2, -1), (-4, -3))  # type: ignore[no-any-return]

    def limits_for(self, light: Light) -> Iterator[Limit]:
        if not self._is_jones:
            return super().limits_for(light)
        return jones_limits(type(self).__name__, light, self._jones_pixels(light.grid))

    def continuum(self, layout: Layout) -> Continuum | None:
        if not self._is_jones:
            return super().continuum(layout)
        self._work_out(grid := self._grid_of(layout.grid), layout.wavelength, layout.index)
        pixels: Any = self._jones_pixels(grid).continuum(layout, over_plane(layout.wavelength))
        return as_jones(pixels, type(self).__name__)

    def _jones_pixels(self, grid: Grid) -> Pixels:
        return dataclasses.replace(self._factors(grid)[0], values=lambda _, light: self._matrices(grid, light))

    @property
    def _atoms(self) -> AtomTable:
        return read_atom_table(self.table)

    @property
    def _is_jones(self) -> bool:
        return self._atoms.values.shape[-1] == 4

    @property
    def _cell_array(self) -> Any:
        wanted = [item for item in (self.phases or {}).values() if isinstance(item, Tensor) and item.ndim]
        return next(iter(wanted), self.phase) if self.pillars is None else self.pillars

    def _entries(self, grid: Grid, wavelength: Tensor) -> Tensor:
        if self._given_values is not None:
            return self._given_values[..., None] * real([1, 0, 0, 1] if self._is_jones else [1], wavelength.device)
        self._work_out(grid, wavelength, 1.0)
        sizes = real(self.pillars, wavelength.device)
        angle = None if self.incidence is None else real(self.incidence, wavelength.device)
        if angle is not None and angle.shape[-2:] not in ((), (1, 1), sizes.shape[-2:]):
            raise ArgumentError(
                f"incidence: expected one angle, a batch [..., 1, 1], or the pillars' shape, but got {brief(angle)}"
            )
        entries = self._atoms.transmission(list(sizes) if sizes.ndim == 3 else [sizes], wavelength, angle)
        return entries.expand(*entries.shape[:-3], *sizes.shape[-2:], -1)

    def _work_out(self, grid: Grid, wavelength: Tensor, index: Any) -> None:
        if self.pillars is not None:
            shape = self.cells(grid).shape
            if self.angles is not None and self.angles.shape not in ((), shape):
                raise ArgumentError(
                    f"angles: expected the pillars' shape {shape}, but got {brief(self.angles)}", "angles"
                )
            return
        if self.phases is not None:
            self._pick_for_phases(grid, wavelength, index)
            return
        recipe = self.phase
        if isinstance(recipe, Tensor) and recipe.ndim > 2:
            raise ArgumentError("phase: pillars cannot be batched. Give one array [y, x]", "phase")
        if isinstance(self.profile, Tensor) and (self.profile.requires_grad or is_varied(self.profile)):
            raise ArgumentError(
                "profile can be trained only on a lens of more than 1024² cells whose size and centre are fixed. "
                "Train the pillars",
                "profile",
            )
        design, profile = self._design_wavelength(grid, wavelength), self.profile
        super()._work_out(grid, wavelength, index)
        wanted = self._with_profile(real(self.phase, "cpu").reshape(self.cells(grid).shape), grid)
        self.pillars = pillar_choices(self._atoms, design)[pick_bins(wanted)]
        self._choice = (recipe, profile, tuple(self._setting(grid, wavelength, index)), self.pillars.clone())

    def _pick_for_phases(self, grid: Grid, wavelength: Tensor, index: Any) -> None:
        setting, wanted = self._setting(grid, wavelength, index), {}
        for state, phase in (self.phases or {}).items():
            phase = phase_from_recipe(phase, setting) if isinstance(phase, dict) else constant(real(phase, "cpu"))
            if phase.shape not in ((), setting.cells.shape):
                raise ArgumentError(f"phases: expected {setting.cells.shape} cells, but got {brief(phase)}", "phases")
            wanted[state] = phase.expand(setting.cells.shape)
        self.pillars, self.angles = jones_pillars(self._atoms, self._design_wavelength(grid, wavelength), wanted)

    def _design_wavelength(self, grid: Grid, wavelength: Tensor) -> float:
        recipes = [item for item in (self.phase, *(self.phases or {}).values()) if isinstance(item, dict)]
        chosen = next(iter(recipes[0].values())).get("wavelength") if recipes else None
        return self._setting(grid, wavelength, 1.0).wavelength(chosen)

    def _is_wide(self, grid: Grid | None) -> bool:
        is_known = isinstance(self.phase, dict) or self.pillars is not None  # other phases pick their pillars at once
        return is_known and not self._is_jones and self.incidence is None and super()._is_wide(grid)

    def _tiling(self, wavelength: Tensor, index: Any) -> WideDevice:
        grid, light = self._grid_of(None), over_plane(wavelength)
        if self.pillars is not None:
            return WideDevice(self._placed_cells(grid), GivenPillars(self._atoms), (real(self.pillars), light))
        wanted = super()._tiling(wavelength, index)
        rule = PickedPillars(wanted.rule, self._atoms, self._design_wavelength(grid, wavelength))
        return WideDevice(wanted.cells, rule, (*wanted.inputs, light))

    def design_arguments(self, layout: Layout) -> dict[str, Any]:
        if isinstance(self._cell_array, dict):
            return super().design_arguments(layout)
        if not hasattr(self, "_choice") or self.pillars is None:
            return {}
        recipe, profile, setting, pillars = self._choice
        is_same = self._still_holds(setting, pillars, self.pillars, layout)
        return {"phase": recipe, "profile": profile, "pillars": None} if is_same else {}

    def variable_bounds(self, argument: str) -> tuple[Tensor | None, Tensor | None] | None:
        if argument != "pillars":
            return super().variable_bounds(argument)
        low, high = (torch.stack([axis[end] for axis in self._atoms.axes[:-1]]).squeeze(0) for end in (0, -1))
        return over_plane(low), over_plane(high)

    def _phase_on(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """That of the first entry, at the table's middle wavelength."""
        wavelengths = self._atoms.axes[-1]
        return self._entries(grid, wavelengths[len(wavelengths) // 2])[..., 0].angle()

    def export_writers(self, grid: Grid) -> Exports:
        cells = self._placed_cells(grid)
        width, height = (span(side)[0] for side in split_pair(cells.size if self.size is None else self.size))
        tiling = self._planned_tiling() if self.pillars is None else None

        def tile(columns: slice, rows: slice) -> Pillars:
            part = part_of(cells, columns, rows)
            x, y = (places - middle for places, middle in zip(part.coordinates(), cells.center, strict=True))
            is_made = (x / width) ** 2 + (y / height) ** 2 <= (0.25 if self.shape == "circle" else 1)
            if tiling is not None:
                return Pillars(part, tiling.rule.sizes(*tiling.arguments(columns, rows)[:-1]), None, is_made)
            angles = None if self.angles is None else self.angles.expand(cells.shape)[rows, columns]
            return Pillars(part, self.pillars[..., rows, columns], angles, is_made)

        side = _EXPORTED_SIDE if math.prod(cells.shape) > MOST_WHOLE else max(cells.shape)
        x, y = ([slice(first, first + side) for first in range(0, count, side)] for count in cells.samples)
        tiles = [partial(tile, columns, rows) for rows in y for columns in x]
        return {"gds": lambda path: write_pillars(path, cells, self._atoms.geometry, tiles)}
