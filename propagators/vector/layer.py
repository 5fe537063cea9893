"""The vector layer: one spectral matrix, then any scalar method."""

import math
from typing import Any, Literal

import torch
from torch import Tensor

from optisys.arguments.quantities import over_plane, real, span
from optisys.contracts.propagator import Propagator
from optisys.contracts.trace import warn
from optisys.execution.propagation import dark_like, make_propagator
from optisys.fields.field import Field, filter_spectrum
from optisys.fields.grid import Grid
from optisys.fields.vector_field import COMPONENTS, VectorField
from optisys.runtime.errors import ArgumentError, suggest

from ..algorithms.debye import Debye
from ..algorithms.paraxial import Paraxial
from ..free_space.formalisms import FORMALISMS, Formalism, along_slopes
from ..free_space.method import Method, geometries
from ..free_space.spectrum import Spectrum

_OUTPUTS = {"transverse": 2, "e": 3, "all": 6}
_NOTICEABLE_POLE_ERROR = 1e-4
_LEAST_COSINE = 0.05


class VectorLayer(Propagator):
    """Carries a vector field by a scalar method. `propagate` and edges put it above their method by themselves.

    Args:
        method: the scalar method.
        formalism: a name, or a list of names to average. By default `pec_e`, which is skipped at distance 0.
        components: `all`; `e`, which skips H; or `transverse`, which leaves all but Ex and Ey until they are used.
    """

    def __init__(
        self, method: Any = "auto", formalism: Any = None, components: Literal["all", "e", "transverse"] = "all"
    ) -> None:
        super().__init__()
        listed = formalism if isinstance(formalism, list | tuple) else ["pec_e" if formalism is None else formalism]
        for name in listed or [formalism]:
            if str(name).lower() not in FORMALISMS:
                raise ArgumentError(f"unknown formalism '{name}'. {suggest(name, FORMALISMS)}", "formalism")
        self.scalar, self.is_named = make_propagator(method, {}), formalism is not None
        self.matrix = Formalism(tuple(str(name).lower() for name in listed), _OUTPUTS[components])

    def forward(self, field: Any, distance: Tensor, to: Grid) -> Any:
        if not isinstance(field, VectorField):
            if self.is_named:
                raise ArgumentError(
                    "a formalism needs a vector field. Give the source a polarization, or use VectorField"
                )
            return self.scalar(field, distance, to)
        if not self.scalar._is_free_space:
            return field._from_components(self._through_lens(field, distance, to), to)
        if not (self.is_named or distance.any() or distance.requires_grad):
            return self._same_plane(field, distance, to)
        return field._from_components(self._carry(field, distance, to, self.matrix, self.scalar), to)

    def _same_plane(self, field: VectorField, distance: Tensor, to: Grid) -> VectorField:
        if self.matrix.outputs == 2 or (field._is_pending and to == field.grid and self.matrix.outputs == 6):
            kept = field._transverse
        else:
            kept = _gather(field, COMPONENTS[: 3 if field.h is None else self.matrix.outputs], "")
        return field._from_components(_each(self.scalar, kept, field, distance, to), to)

    def _through_lens(self, field: VectorField, distance: Tensor, to: Grid) -> Tensor:
        """A step that holds a lens changes the waves' directions, so the matrix cannot go before it."""
        transverse = field._transverse
        if self.is_named:
            transverse = self._carry(field, real(0.0), field.grid, Formalism(self.matrix.names, 2), Method())
        if isinstance(self.scalar, Debye):
            bent = self.scalar.bend(transverse, field.grid)[..., : self.matrix.outputs, :, :]
            return _each(self.scalar, bent, field, distance, to)
        if self.matrix.outputs == 2:
            return _each(self.scalar, transverse, field, distance, to)
        return self._paraxial(transverse, field, distance, to)[..., : self.matrix.outputs, :, :]

    def _paraxial(self, transverse: Tensor, field: VectorField, distance: Tensor, to: Grid) -> Tensor:
        """Return all six components behind a ray matrix, to first order in the slopes of the rays.

        A ray leaves with the slope (D·x − x′) / B, or C·x′ + D·slope′, so no derivative is taken on the window.
        """
        assert isinstance(self.scalar, Paraxial)
        _, b, c, d = self.scalar.ray_matrix(next(geometries(field, distance, to)[1]))

        def moments(parts: Tensor, grid: Grid) -> Tensor:
            positions = zip(grid.coordinates(field.device), field.grid.samples, strict=True)
            return along_slopes(parts, *(values * (count > 1) for values, count in positions))

        extra = moments(transverse, field.grid)
        if b == 0:
            slopes = filter_spectrum(transverse, field.grid, along_slopes)
            extra = c * extra + d * slopes * over_plane(field._wavelength_in_medium[..., None], field.device)
        both = torch.cat([transverse, extra.to(field.dtype)], -3)
        arrived, extra = _each(self.scalar, both, field, distance, to).split(2, -3)
        ez, hz = (-extra if b == 0 else (extra - d * moments(arrived, to)) / b).unbind(-3)
        ex, ey = arrived.unbind(-3)
        return torch.stack([ex, ey, ez, -ey, ex, hz], -3)

    def _carry(self, field: VectorField, distance: Tensor, to: Grid, matrix: Formalism, scalar: Propagator) -> Tensor:
        data = _gather(field, matrix.needs, " and ".join(matrix.names))
        if matrix.is_identity:
            return _each(scalar, data, field, distance, to)
        if matrix.has_pole:
            _warn_of_pole(data, field, matrix)
        if isinstance(scalar, Method) and type(scalar).forward is Method.forward:
            return scalar.carry(data, field, distance, to, matrix)
        return _each(scalar, Method().carry(data, field, real(0.0), field.grid, matrix), field, distance, to)

    @staticmethod
    def _refract(field: VectorField, index: Any) -> Tensor:
        """Return Ex and Ey behind an ideal coated surface, which keeps the flux of each plane wave.

        That flux is σz·|E|² of the s part, and |E|²/σz of the p part's transverse components.
        """
        wavelengths = [over_plane(field.wavelength / real(n, "cpu"), field.device) for n in (field.index, index)]

        def refract(spectrum: Tensor, fx: Tensor, fy: Tensor) -> Tensor:
            squared = fx**2 + fy**2
            before, after = ((1 - squared * wavelength**2).clamp(min=_LEAST_COSINE**2) for wavelength in wavelengths)
            s_factor = (before / after) ** 0.25
            ex, ey = spectrum.unbind(-3)
            radial = (fx * ex + fy * ey) * (1 / s_factor - s_factor) / torch.where(squared > 0, squared, 1)
            return torch.stack([s_factor * ex + fx * radial, s_factor * ey + fy * radial], -3)

        return filter_spectrum(field._transverse, field.grid, refract)


def _gather(field: VectorField, names: Any, label: str) -> Tensor:
    """Return the named components, [..., component, y, x]."""
    numbers = [COMPONENTS.index(name) for name in names]
    if numbers == [0, 1]:
        return field._transverse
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


def _each(scalar: Propagator, components: Tensor, field: VectorField, distance: Tensor, to: Grid) -> Tensor:
    """Carry components, [..., component, y, x], as a batch of scalar fields."""
    batch = torch.broadcast_shapes(components.shape[:-3], distance.shape)
    data = components.expand(*batch, *components.shape[-3:]).movedim(-3, 0)
    result: Field = scalar(dark_like(field, field.grid).replace(data), distance, to)
    return result.data.movedim(0, -3)


def _warn_of_pole(data: Tensor, field: VectorField, matrix: Formalism) -> None:
    """Warn if the field has grazing waves, where a sampled 1/σz is far from its integral."""
    shortest, longest = span(field._wavelength_in_medium)
    axes = [axis for axis in field.grid.axes if axis.samples > 1]
    if longest * math.hypot(*(0.5 / axis.pitch for axis in axes)) < 0.99:
        return
    step = longest / min(axis.size for axis in axes)
    ring = Spectrum(data, field.grid, has_components=True).share(
        lambda fx, fy: (torch.hypot(fx, fy) * longest > 1 - step) & (torch.hypot(fx, fy) * shortest < 1 + step)
    )
    if (error := math.sqrt(ring / step)) > _NOTICEABLE_POLE_ERROR:
        warn(
            f"the formalism {' and '.join(matrix.names)} has a pole at grazing waves, and this field has some: Ez and "
            f"H may be wrong by {min(error, 1):.1g}. 'quasi_stratton_chu', 'pmc_e' and 'pec_h' have no pole"
        )
