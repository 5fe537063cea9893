"""Light from and for other programs: Zemax's beam files, and the fields and elements of TorchOptics.

TorchOptics' arrays are [..., x, y], and ours [..., y, x]; the conventions else agree.
"""

from pathlib import Path
from typing import Any

import torch

from optisys.arguments.quantities import to_array
from optisys.contracts.element import Element
from optisys.data.arrays import read_measured
from optisys.data.atomic import staged
from optisys.data.beam_files import beam_bytes
from optisys.data.measured import Measured
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.vector_field import VectorField
from optisys.numerics.tensors import span, to_numpy
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.extras import require_extra

__all__ = ["TorchOpticsElement", "from_torchoptics", "read_zbf", "to_torchoptics", "torchoptics_grid", "write_zbf"]


def read_zbf(path: Any) -> Field | VectorField:
    """Return the beam in a Zemax beam file, with its grid, wavelength and power; as a vector field if polarised."""
    beam = read_measured(Path(path))
    if beam.kind != "beam" or beam.pitch is None:
        raise ArgumentError(f"'{path}' is no .zbf file. Name a Zemax beam file")
    samples, counts = to_array(beam.values), beam.values.shape[::-1][:2]
    center = [((count - 1) / 2 - count // 2) * pitch for count, pitch in zip(counts, beam.pitch, strict=True)]
    field = Field(
        samples[0] if samples.ndim == 3 else samples, Grid(counts, beam.pitch, center), beam.wavelength, beam.index
    )
    return VectorField.like(field, samples) if samples.ndim == 3 else field


def write_zbf(field: Light, path: Any) -> None:
    """Write one field as a Zemax beam file, with Ex and Ey of a vector field.

    Zemax needs a power of two of samples, from 32 on, so zeros are added about the field. Its sample n/2 becomes the
    origin. Its phase is relative to a plane, and so its pitch must resolve that.
    """
    field.grid.require_even("a beam file")
    if field.batch_shape.numel() != 1 or field.grid.is_planned or field._is_too_coarse:
        raise ArgumentError(
            "a beam file holds one field whose samples resolve its phase. Give its detector such a grid"
        )
    samples = field.components().detach().reshape(-1, *field.grid.shape)
    counts = [max(32, 1 << (count - 1).bit_length()) for count in field.grid.samples]
    pads = [
        (new // 2 - old // 2, new // 2 - (old + 1) // 2) for old, new in zip(field.grid.samples, counts, strict=True)
    ]
    values = to_numpy(torch.nn.functional.pad(samples, (*pads[0], *pads[1])).squeeze(0))
    beam = Measured(values, field.grid.pitch, None, "beam", span(field.wavelength)[0], span(field.index)[0])
    with staged(Path(path).parent) as stage:
        (stage / Path(path).name).write_bytes(beam_bytes(beam, (field.grid.size[0] / 6, field.grid.size[1] / 6)))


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
