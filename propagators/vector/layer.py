"""The vector layer: one spectral matrix, then any scalar method."""

import dataclasses
import enum
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from optisys import Field, Grid, Propagator, VectorField
from optisys.plugin import (
    ArgumentError,
    Layout,
    Light,
    Limit,
    Transfer,
    convert,
    is_varied,
    over_plane,
    real,
    span,
    suggest,
)

from ..algorithms.debye import Debye
from ..algorithms.paraxial import ray_entries
from ..free_space.formalisms import FORMALISMS, Formalism, along_slopes
from ..free_space.method import Method
from ..free_space.spectrum import Spectrum
from .plug_ins import completed_on_window, is_shift_invariant

_OUTPUTS = {"transverse": 2, "e": 3, "all": 6}
_NOTICEABLE_POLE_ERROR = 1e-4


class _Path(enum.Enum):
    """How a vector field goes through a step."""

    SCALAR = enum.auto()  # the field is no vector field
    SAME_PLANE = enum.auto()  # the components that it has, one by one
    FUSED = enum.auto()  # the matrix within the method's own spectrum
    MATRIX_FIRST = enum.auto()  # the matrix as a step of its own, then each component
    LENS = enum.auto()  # Ex and Ey, and the rest from the ray matrix
    COMPLETED = enum.auto()  # Ex and Ey, and the rest from Maxwell's equations on the window


@dataclass(frozen=True)
class _Choice:
    """A path, with the plans of the scalar method and of the matrix, if that is a step of its own."""

    path: _Path
    matrix: Formalism
    scalar: Transfer
    in_plane: Transfer | None


class VectorLayer(Propagator):
    """Propagation of a vector field by any scalar method.

    A matrix acts on each plane wave to give all the components of E and Z·H, and the scalar method then propagates each
    component. The formalism chooses the matrix. With `pec_e`, Ez = −(kx·Ex + ky·Ey) / kz, which is singular for grazing
    waves. `propagate` and edges apply this layer to a vector field automatically.

    Args:
        method: the scalar method, as a name or a `Propagator`.
        formalism: a name, or a list of names to average. By default `pec_e`, which is then skipped at distance 0.
        components: `all`; `e`, which leaves out H; or `transverse`, which computes Ez and H only when they are read.

    Example:
        >>> laser = el.Gaussian("4 um", polarization="x")
        >>> beam = osy.System("500 nm", osy.Grid(64, "0.5 um")).add("laser", laser)()["laser"]
        >>> behind = osy.propagators.VectorLayer("asm")(beam, osy.plugin.real(20e-6), beam.grid)
        >>> x, y, z = behind.e.abs().square().sum((-2, -1))
        >>> print(f"{z / x:.1e}")  # ∫|Ez|² / ∫|Ex|² = 1 / (kw)²
        4.0e-04
    """

    def __init__(
        self, method: Any = "auto", formalism: Any = None, components: Literal["all", "e", "transverse"] = "all"
    ) -> None:
        super().__init__()
        listed = formalism if isinstance(formalism, list | tuple) else ["pec_e" if formalism is None else formalism]
        for name in listed or [formalism]:
            if str(name).lower() not in FORMALISMS:
                raise ArgumentError(f"unknown formalism '{name}'. {suggest(name, FORMALISMS)}", "formalism")
        self.scalar, self.is_named = convert(method, Propagator), formalism is not None
        self.matrix = Formalism(tuple(str(name).lower() for name in listed), _OUTPUTS[components])

    @classmethod
    def _converting(cls, to_flux: bool) -> "VectorLayer":
        """Return the layer whose matrix turns Ex and Ey into flux amplitudes, or back."""
        layer = cls(formalism="pec_e")
        layer.matrix = Formalism(("to flux" if to_flux else "from flux",), 2)
        return layer

    def forward(self, field: Any, distance: Tensor, to: Grid) -> Any:
        transfer = self.plan_step(field.layout, distance, to)
        transfer.check(field)
        return self.run_step(transfer, field, distance, to)

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        if self.is_named and not source.is_vector:
            raise ArgumentError("a formalism needs a vector field. Give the source a polarization, or use VectorField")
        path, scalar, in_plane = self._path(source, distance, to), self.scalar, None
        matrix = self.matrix if path in (_Path.FUSED, _Path.MATRIX_FIRST) else Formalism(self.matrix.names, 2)
        if path is _Path.FUSED:
            transfer: Transfer = scalar.plan_members(source, distance, to, partial(_seeds, matrix))
        else:
            transfer = scalar.plan_step(source, distance, to)
        if path not in (_Path.SCALAR, _Path.SAME_PLANE, _Path.FUSED) and not matrix.is_identity:
            in_plane = Method().plan_members(source, real(0.0), source.grid)
        poles = _pole_checks(source, matrix) if path not in (_Path.SCALAR, _Path.SAME_PLANE) else ()
        return dataclasses.replace(
            transfer, limits=(*poles, *transfer.limits), details=_Choice(path, matrix, transfer, in_plane)
        )

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        choice, scalar, outputs = transfer.details, self.scalar, self.matrix.outputs
        if choice.path is _Path.SCALAR:
            return scalar.run_step(choice.scalar, field, distance, to)
        carry = partial(_each, scalar, choice.scalar, field, distance, to)
        if choice.path is _Path.SAME_PLANE:
            is_lazy = outputs == 2 or (not field.is_complete and to == field.grid and outputs == 6)
            kept = (
                field.components()
                if is_lazy
                else _gather(field, VectorField.COMPONENTS[: 3 if field.h is None else outputs], "")
            )
            return field.with_components(carry(kept), to)
        data = _seeds(choice.matrix, field)
        if choice.path is _Path.FUSED:
            return field.with_components(scalar.carry(choice.scalar, data, field, distance, to, choice.matrix), to)
        if choice.in_plane is not None:
            data = Method().carry(choice.in_plane, data, field, real(0.0), field.grid, choice.matrix)
        if isinstance(scalar, Debye):
            return field.with_components(carry(scalar.bend(data, field.grid)[..., :outputs, :, :]), to)
        if choice.path is _Path.MATRIX_FIRST or outputs == 2:
            return field.with_components(carry(data), to)
        if choice.path is _Path.LENS:
            return field.with_components(
                _paraxial(carry, data, scalar.lens_matrix(), field, to)[..., :outputs, :, :], to
            )
        arrived = completed_on_window(field.with_components(carry(data), to), scalar.registered_name())
        return arrived if outputs == 6 else arrived.with_components(arrived.e)

    def lens_matrix(self) -> Tensor | None:
        return self.scalar.lens_matrix()  # type: ignore[no-any-return]

    def behind_stop(self, field: Light) -> Light:
        return self.scalar.behind_stop(field)  # type: ignore[no-any-return]

    def _path(self, source: Layout, distance: Tensor, to: Grid) -> _Path:
        """A step that holds a lens changes the waves' directions, so the matrix cannot go before it."""
        if not source.is_vector:
            return _Path.SCALAR
        if self.scalar.lens_matrix() is not None:
            return _Path.LENS
        is_built_in = isinstance(self.scalar, Method) and self.scalar.is_as_built_in
        if not (is_built_in or self.matrix.outputs == 2 or is_shift_invariant(self.scalar, source, distance, to)):
            return _Path.COMPLETED
        if not (self.is_named or any(span(distance)) or is_varied(distance)):
            return _Path.SAME_PLANE
        return _Path.FUSED if is_built_in and not self.matrix.is_identity else _Path.MATRIX_FIRST


def _paraxial(
    carry: Callable[[Tensor], Tensor], transverse: Tensor, matrix: Tensor, field: VectorField, to: Grid
) -> Tensor:
    """Return all six components behind a ray matrix, to first order in the slopes of the rays.

    A ray leaves with the slope (D·x − x′) / B, or C·x′ + D·slope′, so no derivative is taken on the window.
    """
    _, b, c, d = ray_entries(matrix, field.grid, span(field.wavelength_in_medium)[1])

    def moments(parts: Tensor, grid: Grid) -> Tensor:
        positions = zip(grid.coordinates(field.device), field.grid.samples, strict=True)
        return along_slopes(parts, *(values * (count > 1) for values, count in positions))

    extra = moments(transverse, field.grid)
    if b == 0:
        slopes = field.grid.filter_spectrum(transverse, along_slopes)
        extra = c * extra + d * slopes * over_plane(field.wavelength_in_medium[..., None], field.device)
    both = torch.cat([transverse, extra.to(field.dtype)], -3)
    arrived, extra = carry(both).split(2, -3)
    ez, hz = (-extra if b == 0 else (extra - d * moments(arrived, to)) / b).unbind(-3)
    ex, ey = arrived.unbind(-3)
    return torch.stack([ex, ey, ez, -ey, ex, hz], -3)


def _gather(field: VectorField, names: Any, label: str) -> Tensor:
    """Return the named components, [..., component, y, x]."""
    numbers = [VectorField.COMPONENTS.index(name) for name in names]
    if numbers == [0, 1]:
        return field.components()
    if max(numbers) < 3:
        return field.e
    if field.h is None:
        missing = ", ".join(name for name in names if name.startswith("H"))
        raise ArgumentError(
            f"the formalism {label} needs {missing}, but the field has no H. "
            "Give it an h, or use 'pec_e', 'pmc_e' or 'stratton_chu', which need E alone"
        )
    components = (*field.e.unbind(-3), *field.h.unbind(-3))
    return torch.stack([components[number] for number in numbers], -3)


def _seeds(matrix: Formalism, field: VectorField) -> Tensor:
    """Return the components that a formalism reads."""
    return _gather(field, matrix.needs, " and ".join(matrix.names))


def _each(
    scalar: Propagator, transfer: Transfer, field: VectorField, distance: Tensor, to: Grid, components: Tensor
) -> Tensor:
    """Carry components, [..., component, y, x], as a batch of scalar fields."""
    batch = np.broadcast_shapes(components.shape[:-3], distance.shape)
    data = components.expand(*batch, *components.shape[-3:]).movedim(-3, 0)
    result: Field = scalar.run_step(transfer, Field.zeros(field.layout).replace(data), distance, to)
    return result.data.movedim(0, -3)


def _pole_checks(source: Layout, matrix: Formalism) -> Iterator[Limit]:
    """Yield the limit on grazing waves, where a sampled 1/σz is far from its integral, if the grid holds any."""
    shortest, longest = span(source.wavelength_in_medium)
    axes = [axis for axis in source.grid.axes if axis.samples > 1]
    if source.grid.is_planned:  # its plan has compared Ez with a finer one
        return
    if not matrix.has_pole or longest * math.hypot(*(0.5 / axis.pitch for axis in axes)) < 0.99:
        return
    step = longest / min(axis.size for axis in axes)

    def is_grazing(fx: Tensor, fy: Tensor) -> Tensor:
        return (torch.hypot(fx, fy) * longest > 1 - step) & (torch.hypot(fx, fy) * shortest < 1 + step)

    yield Limit(
        "error at the pole",
        lambda field: (Spectrum(_seeds(matrix, field), field.grid).fraction(is_grazing) / step).sqrt(),
        _NOTICEABLE_POLE_ERROR,
        lambda error: (
            f"the formalism {' and '.join(matrix.names)} has a pole at grazing waves, and this field has some: Ez and "
            f"H may be wrong by {min(error, 1):.1g}. Leave the grids out. Or use a formalism with no pole: 'pmc_e' "
            "if you gave the field its Ez, and 'quasi_stratton_chu' or 'pec_h' if you gave it its H"
        ),
    )
