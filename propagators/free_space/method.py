"""The base of the built-in methods: choose for each geometry, build its operator once, and apply that."""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys import Field, Grid, Propagator, SamplingError
from optisys.numerics.costs import LONGEST_NAMED
from optisys.plugin import (
    Layout,
    Light,
    Limit,
    Transfer,
    cached,
    constant,
    format_si,
    free_memory,
    is_varied,
    recomputed,
)
from optisys.runtime.memory import ALWAYS_FITS

from ..linear.operators import Operator, Scale
from .aliasing import aliasing_behind_lens, aliasing_in_free_space
from .carrier_spectrum import CarrierSpectrum, RayMatrix, carrier_spectrum_route
from .chooser import cheapest_route
from .geometry import Geometry, geometries
from .lattice import ERROR_PARTS
from .padded import Mixer
from .resampled import PlainGrids
from .route import Route
from .same_plane import same_plane
from .source_factors import after_mixing
from .spectrum import Spectrum
from .verification import measure_error

Check = Limit | str
"""A limit whose `measure` takes a `Spectrum`; or a warning that holds whatever the light."""

_RECOMPUTE_FROM_SAMPLES = 2**18
_NAMED_MEMORY = 0.25  # of what is free: the most that a named method may take from a planned grid


@dataclass(frozen=True)
class Design:
    """What a method chose for one geometry.

    Attributes:
        error: the relative L2 error, if it is known.
        seconds, memory: for one field.
        route: the `Route`, unless the method builds its `operator` from the geometry alone.
        grids: those on which the method runs, if the source's is planned.
        warning: says that another route runs in place of the method.
    """

    name: str
    error: float | None
    seconds: float
    memory: float
    route: Any = None
    grids: PlainGrids | None = None
    warning: str | None = None

    nbytes = 0

    @classmethod
    def of(cls, route: Route, error: float | None, name: str | None = None) -> "Design":
        """Return the design that takes a route."""
        return cls(name or route.name, error, route.seconds, route.memory, route)


@dataclass(frozen=True)
class _Members:
    """The geometries of a batch of distances and wavelengths, each with its design; `None` is a step of no length."""

    shape: torch.Size
    geometries: list[Geometry]
    designs: list[Design | None]


class Method(Propagator):
    """A method whose step is a linear operator that depends on the geometry alone.

    A subclass gives `operator`, or a `design` with a route, and may give `checks`. Batches, caching and gradients are
    handled here.
    """

    def operator(self, geometry: Geometry, route: Any, mixer: Mixer | None) -> Operator:
        """Return the map from the source's samples to the window's, after the spectral matrix `mixer` if any."""
        return route.operator(geometry, mixer)  # type: ignore[no-any-return]

    def design(self, geometry: Geometry) -> Design:
        """Make the step's choices, and price it. By default it is priced as FFTs of a source that is padded twofold."""
        (source_y, source_x), (window_y, window_x) = geometry.source.shape, geometry.window.shape
        samples = 10 * source_x * source_y + 2 * (window_x + window_y) * max(source_x, source_y) + window_x * window_y
        return Design(
            self.registered_name(), None, (geometry.costs.fft + geometry.costs.transpose) * samples, 16.0 * samples
        )

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        """Refuse a geometry that the method cannot serve, and yield what shows that it serves one badly."""
        yield from ()

    def suitable_grids(self, geometry: Geometry) -> PlainGrids | None:
        """Return the grids on which to run from a planned source, or `None` if any route to the integral will do."""
        return None

    def within(self, error: float) -> "Method":
        """Return this method with a tolerance of at most `error`, if it takes one."""
        return self

    def paraxial_matrix(self, geometry: Geometry) -> RayMatrix | None:
        """Return A, B, C and D if the method stands for a paraxial integral, and `None` for exact free space."""
        return None

    @property
    def takes_carriers(self) -> bool:
        return self.is_as_built_in

    def forward(self, field: Field, distance: Tensor, to: Grid) -> Field:
        transfer = self.plan_members(field.layout, distance, to)
        transfer.check(field)
        return field.replace(self.carry(transfer, field.data, field, distance, to), grid=to)

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        # A subclass's own forward may carry other light elsewhere, and plans and checks for itself.
        return (
            self.plan_members(source, distance, to) if self.is_as_built_in else super().plan_step(source, distance, to)
        )

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        if not self.is_as_built_in:
            return self(field, distance, to)
        return field.replace(self.carry(transfer, field.data, field, distance, to), grid=to)

    @property
    def is_as_built_in(self) -> bool:
        """Whether no subclass has put a `forward` of its own around the operator."""
        return type(self).forward is Method.forward

    def plan_members(
        self, source: Layout, distance: Tensor, to: Grid, samples: Callable[[Any], Tensor] | None = None
    ) -> Transfer:
        """Plan each distance and wavelength. `samples` picks what the checks look at; by default the components."""
        shape, found = geometries(source, distance, to)
        members = _Members(shape, [geometry.fixed() for geometry in found], [])
        limits: list[Check] = []
        for number, geometry in enumerate(members.geometries):
            choose = partial(_planned_design, self) if geometry.source.is_planned else self.design
            members.designs.append(design := None if self._is_trivial(geometry) else choose(geometry))
            limits += [design.warning] if design and design.warning else []
            for check in self.checks(geometry, design) if design and not geometry.source.is_planned else ():
                if isinstance(check, Limit):
                    check = dataclasses.replace(check, measure=partial(_measure, check.measure, samples, shape, number))
                limits.append(check)
        resampling = Design("same plane" if to == source.grid else "resampling", 0.0, 0.0, 0.0)
        designs = [design or resampling for design in members.designs]
        errors = [design.error for design in designs if design.error is not None]
        return Transfer(
            ", ".join(dict.fromkeys(design.name for design in designs)),
            max(errors) if len(errors) == len(designs) else None,
            sum(design.seconds for design in designs) / len(designs),
            max(design.memory for design in designs),
            tuple(limits),
            members,
        )

    def carry(
        self, transfer: Transfer, data: Tensor, light: Light, distance: Tensor, to: Grid, mixer: Mixer | None = None
    ) -> Tensor:
        """Propagate samples on the grid of `light`: [..., y, x], or [..., component, y, x] through a `mixer`."""
        members: _Members = transfer.details
        plane_axes, shape = 2 if mixer is None else 3, members.shape
        is_trained = is_varied(distance, light.wavelength, light.index, self.current_arguments())
        live = geometries(light.layout, distance, to)[1] if is_trained else members.geometries
        steps = [
            partial(self._step, geometry, design, mixer, is_trained)
            for geometry, design in zip(live, members.designs, strict=True)
        ]
        batch = np.broadcast_shapes(data.shape[:-plane_axes], shape)
        data = data if batch == data.shape[:-plane_axes] else data.expand(*batch, *data.shape[-plane_axes:])
        varied = [len(batch) - len(shape) + axis for axis, size in enumerate(shape) if size > 1]
        result: Tensor
        if varied:
            front = list(range(len(varied)))
            items = data.movedim(varied, front).flatten(0, front[-1]).unbind()
            results = [step(item) for step, item in zip(steps, items, strict=True)]
            result = torch.stack(results).unflatten(0, [batch[axis] for axis in varied]).movedim(front, varied)
        else:
            result = steps[0](data)
        return (result if result.shape[-2:] == to.shape else result.expand(*result.shape[:-2], *to.shape)).contiguous()

    def aliasing_for(self, source: Layout, distance: Tensor, to: Grid) -> Callable[[Light], Tensor] | None:
        if (matrix := self.lens_matrix()) is not None:
            return aliasing_behind_lens(source, to, matrix)
        shape, found = geometries(source, distance, to)
        measures = {
            number: measure for number, item in enumerate(found) if (measure := aliasing_in_free_space(item.fixed()))
        }

        def worst(light: Light) -> Tensor:
            parts = [measure(_member(light.components(), shape, number)).amax() for number, measure in measures.items()]
            return torch.stack(parts)

        return worst if measures else None

    def measure_error(self, field: Field, distance: Tensor, result: Field) -> float | None:
        return (
            measure_error(field, distance, result) if self.lens_matrix() is None and not field.grid.is_planned else None
        )

    def _is_trivial(self, geometry: Geometry) -> bool:
        """Whether there is no diffraction, so that every method of free space gives the same."""
        if geometry.source.is_planned and geometry.window != geometry.source:
            return False
        return (geometry.scalars[0] == 0 or not geometry.varying) and self.lens_matrix() is None

    def _step(
        self, geometry: Geometry, design: Design | None, mixer: Mixer | None, is_trained: bool, data: Tensor
    ) -> Tensor:
        stays = design is None and geometry.window == geometry.source and geometry.varying
        if stays and mixer is None and not is_varied(geometry.distance):
            return data
        if not is_trained:
            return _fixed_operator(type(self), self.current_arguments(), geometry, design, mixer)(data)
        if math.prod(geometry.source.shape) < _RECOMPUTE_FROM_SAMPLES:
            return _operator(self, geometry, design, mixer)(data)
        method = copy.copy(self)  # the backward pass may come after its values are set again
        return recomputed(lambda samples: _operator(method, geometry, design, mixer)(samples), data)


def _operator(method: Method, geometry: Geometry, design: Design | None, mixer: Mixer | None) -> Operator:
    if geometry.source.is_planned:
        return _planned_operator(method, geometry, design or _planned_design(method, geometry.fixed()), mixer)
    if design is not None:
        return method.operator(geometry, design.route, mixer)
    delay = Scale(geometry.cast(geometry.directed(geometry.axial_phasor)))
    return after_mixing(geometry, mixer, same_plane(geometry) if geometry.varying else delay)


def _planned_design(method: Method, geometry: Geometry) -> Design:
    band, matrix = geometry.source.axes[0].band, method.paraxial_matrix(geometry)
    if band is None or not method.takes_carriers:
        raise SamplingError(
            f"'{method.registered_name()}' cannot start from a grid that a plan chose. Use method 'auto'"
        )
    if matrix is not None and band.is_quadrature:  # a paraxial method's own operator is that sum
        plain = Method.design(method, geometry)
        return Design(f"{plain.name} sum", band.error, plain.seconds, plain.memory)
    if matrix is not None:
        return _paraxial_design(geometry, tuple(map(constant, matrix)), band.error)  # type: ignore[arg-type]
    grids = method.suitable_grids(geometry) if geometry.scalars[0] else None
    if (named := grids and _named_design(method, geometry, grids, band.error)) and not named.warning:
        return named
    design = Design.of(cheapest_route(geometry, ERROR_PARTS * band.error), band.error)
    return dataclasses.replace(design, warning=named.warning) if named else design


@cached
def _paraxial_design(geometry: Geometry, matrix: RayMatrix, error: float) -> Design:
    route = carrier_spectrum_route(geometry, matrix)
    assert route is not None  # no paraxial wave grazes
    return Design.of(route, error)


def _named_design(method: Method, geometry: Geometry, grids: PlainGrids, error: float) -> Design:
    """Return the design of a method's own algorithm from a planned grid, with a warning if it does not fit."""
    design, warning = method.within(error).design(grids.of(geometry)), None
    seconds, memory = design.seconds, design.memory
    if grids.resampling:
        seconds, memory = seconds + grids.resampling.seconds, memory + grids.resampling.memory
    if seconds > LONGEST_NAMED or memory > max(ALWAYS_FITS, _NAMED_MEMORY * free_memory(geometry.device)):
        need = f"a grid of {grids.source}, about {seconds:.2g} s and {format_si(memory, 'B', 2)}"
        need = "a grid with no end, as some waves graze" if grids.is_endless else need
        warning = (
            f"{design.name} did not run: this light would need {need}. The route of 'auto' ran in its place. "
            "Use method 'auto', or give both nodes a grid"
        )
    return Design(design.name, error, seconds, memory, design.route, grids, warning)


def _planned_operator(method: Method, geometry: Geometry, design: Design, mixer: Mixer | None) -> Operator:
    if (grids := design.grids) is not None:
        return grids.around(method.operator(grids.of(geometry), design.route, None), geometry, mixer)
    if isinstance(design.route, CarrierSpectrum):
        return design.route.operator(geometry, mixer, method.paraxial_matrix(geometry))
    if design.route is None:
        return after_mixing(geometry, mixer, method.operator(geometry.plain(), None, None))
    return Method.operator(method, geometry, design.route, mixer)


@cached
def _fixed_operator(kind: type[Method], arguments: dict[str, Any], *step: Any) -> Operator:
    return _operator(kind(**arguments), *step)


def _measure(
    measure: Callable[[Spectrum], Tensor], samples: Any, shape: torch.Size, number: int, light: Light
) -> Tensor:
    return measure(Spectrum(_member(samples(light) if samples else light.components(), shape, number), light.grid))


def _member(samples: Tensor, shape: torch.Size, number: int) -> Tensor:
    """Return the samples, [..., component, y, x], that one member of a batch of geometries carries."""
    for axis, (place, size) in enumerate(zip(np.unravel_index(number, shape), shape, strict=True), -len(shape) - 3):
        if size > 1 and samples.ndim >= -axis and samples.shape[axis] > 1:
            samples = samples.narrow(axis, int(place), 1)
    return samples
