"""What metasurfaces and SLMs share: cells with a phase each."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from optisys import Grid
from optisys.contracts.factors import Symmetry
from optisys.plugin import (
    ArgumentError,
    Layout,
    Light,
    constant,
    is_varied,
    real,
    require_memory,
    span,
    split_pair,
)

from ..common.factored import FactoredElement
from .phase_designs import RecipeContext, keys_through, phase_from_recipe
from .picture_design import checked_picture
from .system_design import design_through, picture_through


class PhaseCells(FactoredElement):
    """The base of devices whose `phase`, [y, x], is an array of cells or a recipe for one."""

    batched_arguments: ClassVar[tuple[str, ...]] = ("phase",)

    phase: Any
    center: Any
    _design: tuple[Any, tuple[Any, ...], Tensor]
    _designed_on: Grid
    _is_stand_in = False
    _given_values: Tensor | None = None
    _site_weights: Tensor | None = None  # those of the last design through a system

    def cells(self, grid: Grid) -> Grid:
        """Return the centres of the cells, about the device's own centre."""
        raise NotImplementedError

    def forward(self, field: Light) -> Light:
        self._work_out(field.grid, field.wavelength, field.index)  # outside a system, this is the first chance
        return super().forward(field)  # type: ignore[no-any-return]

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        self._work_out(grid, wavelength, 1.0)  # the factors count the cells
        return super().transmission(grid, wavelength)

    def _middle(self, grid: Grid) -> Any:
        """Return where the device's centre is."""
        return self.center

    def prepare_for(self, layout: Layout) -> None:
        if self.is_undesigned:
            self.cells_on(layout.grid)
        else:
            self._work_out(self._grid_of(layout.grid), layout.wavelength, layout.index)

    @property
    def is_undesigned(self) -> bool:
        """Whether its phase is still a recipe that needs the whole system."""
        return keys_through(self.phase) is not None

    def design_in(self, name: str, variant: Callable[[Mapping[str, Any]], Any]) -> bool:
        if (keys := keys_through(self.phase)) is None:
            return False
        make_trial = partial(variant, keys.pop("overrides") or {})
        trial, picture = make_trial(), keys.pop("picture")
        if picture is None:
            self.phase, self._site_weights = design_through(make_trial, name, **keys), keys["weights"]
        else:
            self.phase = picture_through(trial, name, checked_picture(picture), **keys)
        self._work_out(self._grid_of(trial.graph.nodes[name]["grid"]), real(trial.wavelength), 1.0)  # picks any pillars
        return True

    def variable_argument(self, argument: str, symmetry: str | None, layout: Layout) -> str:
        if symmetry and not math.isclose(*self.cells_on(layout.grid).pitch, rel_tol=1e-6):
            raise ArgumentError("a radial symmetry needs square cells. Leave it out, or make them square")
        return argument

    def _symmetry(self, layout: Layout) -> Symmetry:
        """Values that a design has put in need their derivative, and no survey sees them."""
        return super()._symmetry(layout) if self._given_values is None else Symmetry()

    def cells_on(self, grid: Grid | None) -> Grid:
        """Return the centres of the cells on a node with this grid, or with none."""
        return self.cells(self._grid_of(grid))

    def with_phase(self, phase: Any, grid: Grid | None) -> Self:
        """Return a copy that has another phase, for the trial runs of a design."""
        twin = copy.copy(self)
        vars(twin)["_is_stand_in"] = True
        twin.phase = real(phase).expand(self.cells_on(grid).shape)
        return twin

    def with_values(self, values: Tensor, grid: Grid | None) -> Self:
        """Return a copy whose cells are uniform, and have these complex transmissions, [y, x]."""
        twin = self.with_phase(torch.zeros((), device=values.device), grid)
        vars(twin)["_given_values"] = values
        return twin

    def phase_for(self, angles: Tensor, wavelength: Tensor) -> Tensor:
        """Return the `phase` with which the cells delay light of this wavelength by these angles."""
        return angles

    def _own_pitch(self) -> tuple[Any, Any]:
        """Return the pitch of the cells with no grid to take it from, or refuse."""
        raise NotImplementedError

    def _grid_of(self, grid: Grid | None) -> Grid:
        """Return the node's grid; if it has none, one whose samples are cells."""
        return grid or Grid(2, [span(step)[0] for step in self._own_pitch()])

    def design_arguments(self, layout: Layout) -> dict[str, Any]:
        if not hasattr(self, "_design") or isinstance(self.phase, dict):
            return {}
        recipe, setting, phase = self._design
        return {"phase": recipe} if self._still_holds(setting, phase, self.phase, layout) else {}

    def _work_out(self, grid: Grid, wavelength: Tensor, index: Any) -> None:
        """Turn a recipe, or one number for all cells, into the array of the cells."""
        if self.is_undesigned:
            raise ArgumentError("phase: wgs with 'through' needs a whole system. Add the device to one, and run that")
        is_fixed = isinstance(self.phase, Tensor) and not (self.phase.requires_grad or is_varied(self.phase))
        if hasattr(self, "_design") and is_fixed:
            recipe, _, phase = self._design
            if isinstance(recipe, Tensor) and grid != self._designed_on and torch.equal(phase, real(self.phase, "cpu")):
                self.phase = recipe  # one number fills whatever grid comes
        cells = self.cells(grid)
        if isinstance(self.phase, dict) or (self.phase.ndim == 0 and is_fixed):
            require_memory(80.0 * math.prod(cells.shape), torch.device("cpu"), f"a phase for cells of {cells}")
            recipe, setting = self.phase, self._setting(grid, wavelength, index)
            phase = (
                phase_from_recipe(recipe, setting) if isinstance(recipe, dict) else recipe.expand(cells.shape).clone()
            )
            self._design, self._designed_on = (recipe, tuple(setting), constant(phase.clone()).cpu()), grid
            self.phase = constant(phase)

    def _still_holds(self, setting: tuple[Any, ...], designed: Tensor, now: Any, layout: Layout) -> bool:
        """Whether a design would come out as the array that the device has now."""
        is_same_place = setting == self._setting(self._grid_of(layout.grid), layout.wavelength, layout.index)
        return is_same_place and torch.equal(designed, constant(real(now, "cpu")))

    def report_phase(self, grid: Grid) -> tuple[Tensor, Grid]:
        return self._phase_on(grid, real(1.0)).detach(), self._placed_cells(grid)

    def _placed_cells(self, grid: Grid) -> Grid:
        cells = self.cells(grid)
        return Grid(cells.samples, cells.pitch, [span(middle)[0] for middle in split_pair(self._middle(grid))])

    def _phase_on(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the phase of each cell, [..., y, x], on the wavelength's device."""
        self._work_out(grid, wavelength, 1.0)
        phase, shape = real(self.phase, wavelength.device), self.cells(grid).shape
        return phase.reshape(shape) if phase.ndim == 1 else phase.expand(*phase.shape[:-2], *shape)

    def _setting(self, grid: Grid, wavelength: Tensor, index: Any) -> RecipeContext:
        return RecipeContext(
            self.cells(grid), grid.pitch, tuple(map(float, constant(wavelength).flatten())), span(index)[0]
        )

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
