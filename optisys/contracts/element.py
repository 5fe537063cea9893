"""The plug-in contract for what stands on a plane."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.quantities import brief, over_plane
from optisys.contracts.sampling import Box, Slope, check_slope
from optisys.contracts.trace import is_dry
from optisys.fields.field import Light, broadcast_batch
from optisys.fields.grid import Grid, require_even
from optisys.runtime.errors import ArgumentError

Exports = dict[str, Callable[[Path], None]]

METRIC_UNITS = {
    "power": "W",
    "peak": "W/m²",
    "centroid": "m",
    "width": "m",
    "site_powers": "W",
    "component_powers": "W",
    "stokes": "W",
    "image": "W",
    "coupled_power": "W",
}


@dataclass(frozen=True)
class Marks:
    """A lattice of discs to draw over a detector: x, [columns], and y, [rows], in metres, and which are `lit`."""

    x: Tensor
    y: Tensor
    radius: float
    lit: Tensor


class Element(Component):
    """A node of a system. Implement `forward`: a field in, a field out.

    The annotated arguments of `__init__` are its keys in a system file. An element with several ports lists them in
    `inputs` and `outputs`; its `forward` takes one field for each input, and returns a tuple.
    """

    inputs: ClassVar[tuple[str, ...]] = ("in",)
    outputs: ClassVar[tuple[str, ...]] = ("out",)

    _in_system_medium: ClassVar[bool] = False  # its input comes in the system's medium, whatever the edge's was
    _holds_free_space: ClassVar[bool] = False  # it propagates the light that it receives
    _reads_transverse: ClassVar[bool] = False  # of a vector field it reads Ex and Ey alone

    def forward(self, field: Any) -> Any:
        """Return the light that leaves the element. A source receives a dark field on its grid."""
        raise NotImplementedError(f"{type(self).__name__} must implement forward(field)")

    def opening(self) -> Box | None:
        """Return ((left, right), (bottom, top)) in metres, if the element blocks all light outside such a box."""
        return None

    def _opening_on(self, grid: Grid) -> Box | None:
        """Return the opening, for an element whose size may follow from its grid."""
        return self.opening()

    def _check_new_attribute(self, name: str) -> None:
        if name == "grid" and type(self).__module__.startswith("optisys."):
            raise ArgumentError("a grid belongs to the node. Give it in add, or load the system with a grid override")
        super()._check_new_attribute(name)

    def _prepare(self, grid: Grid, wavelength: Tensor, index: Any) -> None:
        """Finish whatever depends on the element's place in a system."""

    def _recipes(self, grid: Grid, wavelength: Tensor, index: Any) -> dict[str, Any]:
        """Return the arguments that `_prepare` worked out, as they were given, if they would work out the same."""
        return {}

    def _mode_count(self) -> int:
        """Return how many modes of its own a source has, which interfere with no other light."""
        return 0

    def _limits(self, argument: str) -> tuple[Tensor, Tensor] | None:
        """Return the bounds that an argument has as a variable, unless the user gives others."""
        return None

    def _exports(self, grid: Grid) -> Exports:
        """Return a writer of the element's own file for each suffix that it has; the usual one first."""
        return {}

    def _phase_map(self, grid: Grid) -> tuple[Tensor, Grid] | None:
        """Return the phase of a pixelated device, [..., y, x], and where its cells are, for reports."""
        return None


class Sensor(Element):
    """An element that measures the light and lets it pass. Light that misses it is no loss."""

    def forward(self, field: Any) -> Any:
        return field

    def measure(self, field: Any, source_power: Tensor) -> dict[str, Tensor]:
        """Return the metrics by name. Each keeps the field's batch axes, first."""
        raise NotImplementedError(f"{type(self).__name__} must implement measure(field, source_power)")

    def _smooth_metrics(self, metrics: dict[str, Tensor]) -> dict[str, Tensor]:
        """Return smooth stand-ins for the metrics that take a least or a greatest value, to follow their gradient."""
        return {}

    def _marks(self) -> Marks | None:
        """Return the sites to draw in a report."""
        return None


class ThinElement(Element):
    """An element that multiplies the field. Implement `transmission`."""

    _reads_transverse = True

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the complex transmission, which broadcasts to [..., y, x].

        `wavelength` is in vacuum and on the field's device: one number, or a batch of shape [..., 1, 1].
        `grid.coordinates(wavelength.device)` gives x and y.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement transmission(grid, wavelength)")

    def forward(self, field: Any) -> Any:
        return self._transmit(field, field.wavelength)

    def _slope(self, wavelength: Tensor) -> Slope | None:
        """Return the gradient of the element's phase as a function of x and y, if it is known."""
        return None

    def _transmit(self, field: Light, wavelength: Tensor) -> Light:
        require_even(field.grid, type(self).__name__)
        if not is_dry():
            field = field.times(self._checked_transmission(field, over_plane(wavelength, field.device)))
        if slope := self._slope(over_plane(wavelength.detach())):
            check_slope(slope, field, self.opening(), type(self).__name__)
        return field

    def _checked_transmission(self, field: Light, wavelength: Tensor) -> Tensor:
        values = self.transmission(field.grid, wavelength)
        values = values if isinstance(values, Tensor) else torch.as_tensor(values, dtype=torch.complex128)
        if any(size not in (1, full) for size, full in zip(values.shape[::-1], field.grid.samples, strict=False)):
            raise ArgumentError(
                f"{type(self).__name__}.transmission gave {brief(values)}, which does not broadcast to the grid's "
                f"{field.grid.shape}. Arrays are [..., y, x]"
            )
        broadcast_batch(field=field.batch_shape, transmission=values.shape[:-2])
        return values
