"""Conversions to and from other programs: Zemax beam files, and the fields and elements of TorchOptics.

TorchOptics orders its arrays [..., x, y], and optisys [..., y, x]. The other conventions agree.
"""

from pathlib import Path
from typing import Any

import torch

from optisys.arguments.quantities import to_array
from optisys.contracts.element import Element
from optisys.data.arrays import read_measured
from optisys.data.atomic import staged
from optisys.data.beam_files import beam_bytes, resolves_sphere
from optisys.data.measured import Measured
from optisys.fields.band import Band
from optisys.fields.field import Field, Light
from optisys.fields.grid import Axis, Grid
from optisys.fields.vector_field import VectorField
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import span, to_numpy
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.extras import require_extra

__all__ = ["TorchOpticsElement", "from_torchoptics", "read_zbf", "to_torchoptics", "torchoptics_grid", "write_zbf"]

_BEAM_ROLL_OFF, _BEAM_ERROR = 0.1, 1e-4  # in cycles for each sample; and that of interpolating between them


def read_zbf(path: Any) -> Field | VectorField:
    """Read a Zemax beam file.

    The grid, wavelength, index and power are the file's. Sample n/2 of each axis lies on the optical axis. If the
    samples do not resolve the file's reference sphere, the grid has it as the carrier of a `Band`. `propagate` uses
    that. To send such a beam through elements, give the file to a `FieldSource` in a system.

    Args:
        path: a binary `.zbf` file.

    Returns:
        A `Field`, or a `VectorField` if the beam is polarised.

    Example:
        >>> wave = osy.Field(torch.ones(32, 32), osy.Grid(32, "0.1 mm"), "633 nm")
        >>> osy.interop.write_zbf(wave, "wave.zbf")
        >>> beam = osy.interop.read_zbf("wave.zbf")
        >>> print(f"{beam.power() * 1e6:.2f} µW at {beam.wavelength * 1e9:.0f} nm")  # 1 W/m² × (3.2 mm)²
        10.24 µW at 633 nm
    """
    beam = read_measured(Path(path))
    if beam.kind != "beam" or beam.pitch is None:
        raise ArgumentError(f"'{path}' is not a .zbf file. Name a Zemax beam file")
    samples, grid = to_array(beam.values), _beam_grid(beam)
    field = Field(samples[0] if samples.ndim == 3 else samples, grid, beam.wavelength, beam.index)
    return VectorField.like(field, samples) if samples.ndim == 3 else field


def _beam_grid(beam: Measured) -> Grid:
    assert beam.pitch and beam.wavelength
    axes, is_round = [], beam.curvatures[0] == beam.curvatures[1]
    for count, pitch, curvature in zip(beam.values.shape[::-1], beam.pitch, beam.curvatures, strict=False):
        center, directions = ((count - 1) / 2 - count // 2) * pitch, beam.wavelength / pitch
        rate = curvature * (1 if is_round else beam.index)
        widths = (1 - _BEAM_ROLL_OFF) / 2 * directions, _BEAM_ROLL_OFF * directions
        margin = taper_space_bandwidth(_BEAM_ERROR) / _BEAM_ROLL_OFF * pitch
        band = Band(rate * center, rate, *widths, margin, _BEAM_ERROR, sphere=beam.index if is_round else None)
        axes.append(Axis(count, pitch, center, band=None if resolves_sphere(beam) else band))
    return Grid.along(*axes)


def _is_of_beam_file(axis: Axis, band: Band) -> bool:
    return band.margin == taper_space_bandwidth(_BEAM_ERROR) / _BEAM_ROLL_OFF * axis.pitch and band.error == _BEAM_ERROR


def write_zbf(field: Light, path: Any) -> None:
    """Write a field as a Zemax beam file.

    Zemax needs a power of two of samples, at least 32, so the field is padded by zeros. Its sample n/2 becomes the
    origin. The phase is written relative to a plane, so the pitch must resolve it; a field from `read_zbf` keeps
    its reference sphere.

    Args:
        field: one field, with no batch, on an evenly spaced grid that you gave. Of a vector field, Ex and Ey are
            written.
        path: the `.zbf` file to write.

    Example:
        >>> wave = osy.Field(torch.ones(40, 40), osy.Grid(40, "0.1 mm"), "633 nm")
        >>> osy.interop.write_zbf(wave, "wave.zbf")
        >>> beam = osy.interop.read_zbf("wave.zbf")
        >>> print(beam.grid.samples, f"{beam.power() * 1e6:.2f} µW")  # 1 W/m² × (4 mm)²
        (64, 64) 16.00 µW
    """
    field.grid.require_even("a beam file")
    is_planned = any(axis.band and not _is_of_beam_file(axis, axis.band) for axis in field.grid.axes)
    if field.batch_shape.numel() != 1 or is_planned or field._is_too_coarse:
        raise ArgumentError(
            "a beam file holds one field whose samples resolve its phase. Give its detector such a grid"
        )
    samples = field.components().detach().reshape(-1, *field.grid.shape)
    counts = [max(32, 1 << (count - 1).bit_length()) for count in field.grid.samples]
    pads = [
        (new // 2 - old // 2, new // 2 - (old + 1) // 2) for old, new in zip(field.grid.samples, counts, strict=True)
    ]
    values = to_numpy(torch.nn.functional.pad(samples, (*pads[0], *pads[1])).squeeze(0))
    wavelength, index = span(field.wavelength)[0], span(field.index)[0]
    x, y = (axis.band.curvature / (1 if axis.band.sphere else index) if axis.band else 0.0 for axis in field.grid.axes)
    beam = Measured(values, field.grid.pitch, None, "beam", wavelength, index, curvatures=(x, y))
    with staged(Path(path).parent) as stage:
        (stage / Path(path).name).write_bytes(beam_bytes(beam, (field.grid.size[0] / 6, field.grid.size[1] / 6)))


def torchoptics_grid(plane: Any) -> Grid:
    """Return the `Grid` with the shape, spacing and offset of a TorchOptics field or element.

    Example:
        >>> import torchoptics
        >>> lens = torchoptics.elements.Lens((64, 32), focal_length=0.1, spacing=10e-6)
        >>> print(osy.interop.torchoptics_grid(lens))
        64 × 32 of 10 µm
    """
    return Grid(tuple(plane.shape), plane.spacing.tolist(), plane.offset.tolist())


def from_torchoptics(field: Any, polarized: bool = False) -> Field | VectorField:
    """Convert a TorchOptics field to an optisys one, keeping its gradients.

    The data are transposed from [..., x, y] to [..., y, x]. The position `z` is dropped, and the index is 1.

    Args:
        field: a `torchoptics.Field`.
        polarized: whether its axis −3 is (Ex, Ey, Ez). If so, the result is a `VectorField`.

    Example:
        >>> import torchoptics
        >>> theirs = torchoptics.Field(torch.ones(4, 2), wavelength=500e-9, spacing=1e-3)
        >>> ours = osy.interop.from_torchoptics(theirs)
        >>> print(tuple(ours.data.shape), f"{ours.power() * 1e6:.1f} µW")  # 1 W/m² × 8 mm²
        (2, 4) 8.0 µW
    """
    if type(field) is not require_extra("torchoptics").Field:
        raise ArgumentError(f"expected a torchoptics.Field, but got {brief(field)}")
    return (VectorField if polarized else Field)(field.data.mT, torchoptics_grid(field), field.wavelength)


def to_torchoptics(field: Light, z: Any = 0.0) -> Any:
    """Convert a field to a `torchoptics.Field`, keeping its gradients.

    The data are transposed to [..., x, y]. TorchOptics has no refractive index, so it is given the wavelength in the
    medium. Of a vector field it is given E, as [..., 3, x, y].

    Args:
        field: a field of one wavelength, on an evenly spaced grid.
        z: the position of its plane along the axis, in m.

    Example:
        >>> ours = osy.Field(torch.ones(2, 4), osy.Grid((4, 2), "1 mm"), "600 nm", index=1.5)
        >>> theirs = osy.interop.to_torchoptics(ours)
        >>> print(tuple(theirs.data.shape), f"{theirs.wavelength * 1e9:.0f} nm")  # λ / n
        (4, 2) 400 nm
    """
    field.grid.require_even("TorchOptics")
    wavelength = field.wavelength_in_medium
    if wavelength.numel() != 1:
        raise ArgumentError("a TorchOptics field has one wavelength. Convert each in turn")
    data = field.e if isinstance(field, VectorField) else field.data  # type: ignore[attr-defined]
    return require_extra("torchoptics").Field(data.mT, wavelength.reshape(()), z, field.grid.pitch, field.grid.center)


class TorchOpticsElement(Element):
    """A TorchOptics element, wrapped for use as a node of a system.

    Its parameters are trained with the system's. Its `z` is ignored, since the edges set the distances. The node's grid
    must be `torchoptics_grid(element)`.

    Args:
        element: a TorchOptics element that takes a field and returns a field.

    Example:
        >>> import torchoptics
        >>> theirs = torchoptics.elements.AmplitudeModulator(torch.full((4, 4), 0.5), spacing=1e-3)
        >>> wave = osy.Field(torch.ones(4, 4), osy.interop.torchoptics_grid(theirs), "500 nm")
        >>> print(f"{osy.interop.TorchOpticsElement(theirs)(wave).power() / wave.power():.2f}")  # |t|²
        0.25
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
