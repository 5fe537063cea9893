"""Handing light from the radial basis to a Cartesian grid, in the plane of a pinhole."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.element import Element, InsertedPlane
from optisys.contracts.propagator import Propagator, Transfer
from optisys.fields.boxes import Box
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.polar.views import on_cartesian


class Outlet(InsertedPlane):
    """Ends the first part of a bench: its light is wanted within a window."""

    def __init__(self, window: Box) -> None:
        super().__init__()
        self.window = window

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum(window=self.window, is_shown=True, integrates=True)


class Inlet(Element):
    """Stands for the first part while the second is planned.

    Args:
        frequencies: along x and y in cycles/m, that bound the light.
        light: gives that of the `Outlet`, in a window that holds the points of some grid.
    """

    inputs = ()

    def __init__(self, frequencies: tuple[float, float], light: Callable[[Grid], Light]) -> None:
        super().__init__()
        self.frequencies, self._light = frequencies, light

    def forward(self, field: Field) -> Any:
        return field.replace(on_cartesian(self._light(field.grid), field.grid).components()[..., 0, :, :])

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum(self.forward, spread=lambda _: self.frequencies)


class Handover(Propagator):
    """Interpolates the light of an `Outlet` at the points of the second part."""

    @property
    def takes_carriers(self) -> bool:
        return True

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        return Transfer("change of basis", None, 0.0, 0.0)

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        return on_cartesian(field, to)

    def aliasing_for(self, source: Layout, distance: Tensor, to: Grid) -> None:
        return None

    def measure_error(self, field: Any, distance: Tensor, result: Any) -> None:
        return None
