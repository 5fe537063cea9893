"""Fields and elements of TorchOptics. Its arrays are [..., x, y], and ours [..., y, x]; the conventions else agree."""

from typing import Any

from optisys.contracts.element import Element
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.vector_field import VectorField
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.extras import require_extra

__all__ = ["TorchOpticsElement", "from_torchoptics", "to_torchoptics", "torchoptics_grid"]


def torchoptics_grid(plane: Any) -> Grid:
    """Return the grid of a TorchOptics field or element."""
    return Grid(tuple(plane.shape), plane.spacing.tolist(), plane.offset.tolist())


def from_torchoptics(field: Any, polarized: bool = False) -> Field | VectorField:
    """Return a TorchOptics field as ours, with its gradients. With `polarized`, its axis −3 is (Ex, Ey, Ez)."""
    if type(field) is not require_extra("torchoptics").Field:
        raise ArgumentError(f"expected a torchoptics.Field, but got {brief(field)}")
    return (VectorField if polarized else Field)(field.data.mT, torchoptics_grid(field), field.wavelength)


def to_torchoptics(field: Light, z: Any = 0.0) -> Any:
    """Return a field as a TorchOptics one at `z`. That has no medium, so it gets the wavelength in ours."""
    field.grid.require_even("TorchOptics")
    wavelength = field.wavelength_in_medium
    if wavelength.numel() != 1:
        raise ArgumentError("a TorchOptics field has one wavelength. Convert each in turn")
    data = field.e if isinstance(field, VectorField) else field.data  # type: ignore[attr-defined]
    return require_extra("torchoptics").Field(data.mT, wavelength.reshape(()), z, field.grid.pitch, field.grid.center)


class TorchOpticsElement(Element):
    """A TorchOptics element as a node. Its parameters train with the system's, and its `z` is not used.

    Args:
        element: one that takes a field and gives a field. Put the node on `torchoptics_grid(element)`.
    """

    def __init__(self, element: Any) -> None:
        super().__init__()
        self.element = element

    def forward(self, field: Any) -> Any:
        grid = torchoptics_grid(self.element)
        pairs = zip((*grid.pitch, *grid.center), (*field.grid.pitch, *field.grid.center), strict=True)
        # TorchOptics may hold its geometry in single precision.
        if grid.shape != field.grid.shape or any(abs(a - b) > 1e-6 * max(abs(a), *grid.pitch) for a, b in pairs):
            raise ArgumentError(
                f"the element is on {grid}, but its node on {field.grid}. Use torchoptics_grid(element)"
            )
        theirs = to_torchoptics(field, self.element.z).copy(spacing=self.element.spacing, offset=self.element.offset)
        try:
            data = self.element(theirs).data.mT.to(field.dtype)
        except ValueError as error:
            raise ArgumentError(f"the element refused this light, and may need a polarization: {error}") from error
        return field.with_components(data[..., :2, :, :]) if isinstance(field, VectorField) else field.replace(data)
