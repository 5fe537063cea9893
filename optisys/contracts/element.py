"""The contract for what stands on a plane."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.kinds import Kind
from optisys.arguments.signatures import fold_keys
from optisys.contracts.continuum import Acceptance, Continuum
from optisys.contracts.factors import Symmetry
from optisys.contracts.imaging import SourcePicture
from optisys.contracts.phase_sampling import (
    Slope,
    is_under_sampled,
    phase_limit,
    slope_of_phase,
    slope_of_transmission,
    steepest_fraction,
)
from optisys.contracts.readings import Limit, Readings
from optisys.contracts.steering import Steering
from optisys.fields.boxes import Box
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout, broadcast_batch
from optisys.numerics.tensors import over_plane, real
from optisys.runtime import registry
from optisys.runtime.cache import resident
from optisys.runtime.errors import ArgumentError, brief

Exports = dict[str, Callable[[Path], None]]


def _to_element(value: Any) -> "Element":
    if isinstance(value, dict) and "type" in (keys := fold_keys(value)):
        value = registry.find("elements", keys.pop("type"))(**keys)
    if not isinstance(value, Element):
        raise ArgumentError(f"expected an element, such as {{type: gaussian, waist: 5 um}}, but got {brief(value)}")
    return value


class Element(Component):
    """A node of a system. Implement `forward`: a field in, a field out. Every other hook is optional.

    The annotated arguments of `__init__` are its keys in a system file. An element with several ports lists them in
    `inputs` and `outputs`; its `forward` takes one field for each input, and returns a tuple.

    Attributes:
        in_system_medium: whether the input is first brought into the system's medium from that of the edge.
        reads_transverse: whether the element reads only Ex and Ey of a vector field, so that the rest is not computed.
        holds_free_space: whether the element uses the phase of its input, as to propagate it. Its grid must then
            resolve that phase, even if no edge leaves the node.
        needs_grid: if false, a node with no grid of its own takes the grid of a field that is fed into it.

    Example:
        >>> class Attenuator(osy.Element):
        ...     def forward(self, field):
        ...         return field.times(0.5)
        >>> float(Attenuator()(osy.Field(torch.ones(2, 2), osy.Grid(2, "0.5 m"), "1 um")).power())
        0.25
    """

    inputs: ClassVar[tuple[str, ...]] = ("in",)
    outputs: ClassVar[tuple[str, ...]] = ("out",)

    in_system_medium: ClassVar[bool] = False
    reads_transverse: ClassVar[bool] = False
    holds_free_space: ClassVar[bool] = False
    needs_grid: ClassVar[bool] = True

    _nests: ClassVar[bool] = False  # whether addresses lead into it
    _kind: ClassVar[Kind] = Kind(_to_element, "an element", ("object",))

    def forward(self, field: Any) -> Any:
        """Return the light that leaves the element. A source receives a field of zeros on its grid."""
        raise NotImplementedError(f"{type(self).__name__} must implement forward(field)")

    def opening(self) -> Box | None:
        """Return ((left, right), (bottom, top)) in metres, if the element blocks all light outside such a box."""
        return None

    def opening_on(self, grid: Grid) -> Box | None:
        """Return the box of `opening`, for an element whose size may depend on its grid."""
        return self.opening()

    def output_layout(self, layout: Layout) -> Layout:
        """Return the `Layout` of the output, if the element changes the grid, the medium or the type of field.

        If the answer is wrong, the first run notices, and plans the remaining steps again.
        """
        return layout

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        """Return the gradient of each phase that the grid must resolve, by the name that a warning gives it.

        A gradient is a function of x, [1, x], and y, [y, 1], on the CPU, that gives (d/dx, d/dy) in rad/m.
        """
        return {}

    def warnings_for(self, layout: Layout) -> Iterable[str]:
        """Return the warnings about a user's grid that hold for any input field. Each should name its remedy."""
        return ()

    def limits_for(self, light: Light) -> Iterable[Limit]:
        """Return the sampling checks of a user's grid for this input field. Each is measured on the output field.

        If the system's `max_loss` is above 1 %, each limit is raised in proportion.
        """
        return ()

    def medium_behind(self) -> Any:
        """Return the refractive index of the medium behind the element, if the element sets one."""
        return None

    def _index_before(self, wavelength: Tensor) -> Tensor | None:
        """Return the index of the medium in which light must arrive, if the element sets one."""
        return None

    def _finish(self) -> "Element | None":
        """Return what must act on a source's light once its outlines are drawn."""
        return None

    def _rewire(self, bench: Any, name: str, fed: set[str]) -> None:
        """Change the `Bench` about its node, if it acts on its edges too. `fed` names the nodes that get a field."""

    def _steering(self, name: str, variant: Callable[..., Any], sites: str, weights: Tensor | None) -> Steering | None:
        """Return how its `phase` can change the light at the node `sites`, if it is a device that can be rewritten."""
        return None

    def _is_imaged(self) -> bool:
        """Whether it may call for an imaging route: as a picture, or as a detector that follows the chief ray."""
        return False

    def _is_quicker_by_rays(self) -> bool:
        """Whether waves cross it so slowly that a fixed window near its focus should take the imaging route too."""
        return False

    def _picture(self, layout: Layout) -> SourcePicture | None:
        """Return the pixels of a source that consists of them."""
        return None

    def _symmetry(self, layout: Layout) -> Symmetry | None:
        """Return that of a built-in element whose `smooth` part acts on any points, and `None` for any other."""
        return None

    def continuum(self, layout: Layout) -> Continuum | None:
        """Return the `Continuum` from which the planner chooses the element's grid, or `None` if it needs a user's.

        `layout.grid` is the node's own grid, or `None`. By default the planner finds the bandwidth by running `forward`
        on uniform light, and gives it a grid that resolves the whole phase.
        """
        return Continuum(self.forward, is_local=False, is_probed=True) if self.inputs else None

    def assemble(self, grid: Any) -> Any:
        """Return the `Assembly` that the element consists of, if any. A system plans and runs that in its place.

        `grid` is the node's, or `None` if it has none.
        """
        return None

    def approach(self) -> Any:
        """For a tilted element, return the `Propagator` that traces rays from the node's plane to the tilted one."""
        return None

    def prepare_for(self, layout: Layout) -> None:
        """Compute or check whatever depends on the grid or the wavelength. It is called when the node is added."""

    def design_in(self, name: str, variant: Callable[[Mapping[str, Any]], Any]) -> bool:
        """Run any design that needs the whole system, such as a hologram's, and return whether one was run.

        It is called when a system has been loaded, and before each plan. `name` is the element's node, and
        `variant(overrides)` gives a copy of the system to experiment on, which shares its unchanged elements.
        """
        return False

    def design_arguments(self, layout: Layout) -> dict[str, Any]:
        """Return, for saving, the recipes that `prepare_for` replaced by arrays, if they would give the same again."""
        return {}

    def count_modes(self) -> int:
        """Return the number of mutually incoherent modes that a source emits, as [mode, 1, y, x]; 0 if coherent."""
        return 0

    def as_modes(self, layout: Layout, acceptance: Acceptance) -> "Element":
        """Return this source as a sum of modes, if those depend on the directions that the system accepts."""
        return self

    def some_modes(self, members: slice | Tensor) -> "Element":
        """Return a source with only some of its modes and their power, so that a sum over many can run in chunks."""
        return self

    def variable_bounds(self, argument: str) -> tuple[Tensor | None, Tensor | None] | None:
        """Return the least and the greatest value of an argument as a variable, each or `None`. A user may override."""
        known = self._signature().get(argument)
        bounds = known.kind.bounds if known and known.kind else None
        return (real(bounds[0]), real(bounds[1])) if bounds else None

    def _variable_scale(self, argument: str, layout: Layout) -> float | None:
        """Return a change of an argument that alters the light markedly, if its value does not tell that."""
        return None

    def variable_argument(self, argument: str, symmetry: str | None, layout: Layout) -> str:
        """Return the argument to optimise in place of this one. A substitute must have the `symmetry` built in."""
        return argument

    def export_writers(self, grid: Grid) -> Exports:
        """Return `{suffix: function that writes to a path}` for `optisys export`, with the default format first."""
        return {}

    def report_phase(self, grid: Grid) -> tuple[Tensor, Grid] | None:
        """Return the phase of a pixelated device in rad, [..., y, x], and the grid of its cells, for a report."""
        return None

    def report_section(self, layout: Layout, radius: float) -> dict[str, Any] | None:
        """Return the cross-section of a thick element for a report, with the rays of a beam of this radius in m.

        `surfaces`, `glasses` and `rays` are lines or polygons, each [n, (z, height)] in metres; `axis` names the
        height; and `figures` are rows of a name and a text.
        """
        return None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run the element by itself, with the check of its phase that a system would plan."""
        result = super().__call__(*args, **kwargs)
        if args and isinstance(args[0], Light) and isinstance(result, Light):
            check_phases(self, probe_phases(self, args[0].layout), args[0], result, readings := Readings())
            readings.report()
        return result

    def _check_new_attribute(self, name: str) -> None:
        if name == "grid" and type(self).__module__.startswith("optisys."):
            raise ArgumentError("a grid belongs to the node. Give it in add, or load the system with a grid override")
        super()._check_new_attribute(name)


class ThinElement(Element):
    """An element that multiplies the field by a complex transmission, u′ = t(x, y)·u. Implement `transmission`.

    Its phase is checked against a given grid, and a plan with no grids probes it to choose the samples.

    Example:
        >>> class SoftStop(osy.ThinElement):
        ...     def transmission(self, grid, wavelength):
        ...         x, y = grid.coordinates(wavelength.device)
        ...         return torch.exp(-(x**2 + y**2) / 1e-3**2)
        >>> beam = el.Gaussian("1 mm")(osy.Field(torch.zeros(64, 64), osy.Grid(64, "0.1 mm"), "633 nm"))
        >>> round(float(SoftStop()(beam).power()), 3)
        0.5
    """

    reads_transverse = True

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the complex transmission, which broadcasts to [..., y, x].

        `wavelength` is in air and on the field's device: one number, or a batch of shape [..., 1, 1].
        `grid.coordinates(wavelength.device)` gives x and y.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement transmission(grid, wavelength)")

    def smooth_phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor | None:
        """Return the part of the phase that is a smooth formula, in radians. `transmission` remains the whole."""
        return None

    def wavelength_for(self, layout: Layout) -> Tensor:
        """Return the wavelength to pass to `transmission` and `smooth_phase`. By default it is that in air."""
        return layout.wavelength

    def forward(self, field: Any) -> Any:
        field.grid.require_even(type(self).__name__)
        values = self._transmission_on(field.grid, field.layout)
        if any(size not in (1, full) for size, full in zip(values.shape[::-1], field.grid.samples, strict=False)):
            raise ArgumentError(
                f"{type(self).__name__}.transmission gave {brief(values)}, which does not broadcast to the grid's "
                f"{field.grid.shape}. Arrays are [..., y, x]"
            )
        broadcast_batch(field=field.batch_shape, transmission=values.shape[:-2])
        return field.times(values)

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        """Probe `transmission` between the samples, and `smooth_phase` if there is one."""
        if layout.device.type == "meta":
            return {}
        probed = slope_of_transmission(lambda grid: self._transmission_on(grid, layout), layout)
        wavelength, origin = self._wavelength_on_device(layout), real([[0.0]], layout.device)
        if (
            not is_overridden(self, "smooth_phase", ThinElement)
            or self.smooth_phase(origin, origin, wavelength) is None
        ):
            return {type(self).__name__: probed}
        smooth = slope_of_phase(partial(self.smooth_phase, wavelength=wavelength), layout)  # type: ignore[arg-type]

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            pairs = list(zip(smooth(x, y), probed(x, y), strict=True))
            try:
                along_x, along_y = (torch.maximum(first.abs(), second.to(first.device)) for first, second in pairs)
            except RuntimeError:  # the transmission is of fixed shape, and was probed on its own grid
                along_x, along_y = (
                    torch.maximum(first.abs(), second.amax().to(first.device)) for first, second in pairs
                )
            return along_x, along_y

        return {type(self).__name__: slope}

    def continuum(self, layout: Layout) -> Continuum | None:
        return Continuum(self.forward, is_local=not is_overridden(self, "forward", ThinElement), is_probed=True)

    def _wavelength_on_device(self, layout: Layout) -> Tensor:
        return resident(over_plane(self.wavelength_for(layout)), layout.device)

    def _transmission_on(self, grid: Grid, layout: Layout) -> Tensor:
        values = self.transmission(grid, self._wavelength_on_device(layout))
        return values if isinstance(values, Tensor) else torch.as_tensor(values, dtype=torch.complex128)


class InsertedPlane(Element):
    """A plane that the framework puts in: at the ends of an assembly, and where a field is fed."""

    reads_transverse = True

    def forward(self, field: Any) -> Any:
        return field

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum()


def is_overridden(component: object, method: str, base: type) -> bool:
    """Whether a component's class has a method of its own in place of a base's."""
    return getattr(type(component), method) is not getattr(base, method)


def is_described(element: Element, *methods: str) -> bool:
    """Whether its `continuum` or its factors are as recent as some methods, so that no subclass changed those alone."""
    owner = next(base for base in type(element).__mro__ if vars(base).keys() & {"continuum", "_factors"})
    return not any(hasattr(owner, name) and is_overridden(element, name, owner) for name in methods)


def continuum_of(element: Element, layout: Layout) -> Continuum | None:
    """Return an element's continuum; that of an unknown element, if a subclass or a hook has changed what it does."""
    if element._forward_hooks or element._forward_pre_hooks:
        return (
            Continuum(partial(torch.nn.Module.__call__, element), is_local=False, is_probed=True)
            if element.inputs
            else None
        )
    if is_described(element, "forward", "transmission"):
        return element.continuum(layout)
    return (ThinElement if isinstance(element, ThinElement) else Element).continuum(element, layout)


def probe_phases(element: Element, layout: Layout) -> dict[str, float]:
    """Return for each of an element's phases its steepest slope over the Nyquist slope, illuminated or not."""
    with torch.no_grad():
        slopes = element.slopes_for(layout) if layout.grid.even else {}
    return {name: steepest_fraction(slope, layout, element.opening()) for name, slope in slopes.items()}


def check_phases(
    element: Element, probed: Mapping[str, float], before: Light, after: Light, readings: Readings, *step: str
) -> None:
    """Measure how steep the `probed` phases are where they are illuminated, if any part of them is aliased."""
    if names := [name for name, fraction in probed.items() if is_under_sampled(fraction)]:
        is_in_place = isinstance(element, ThinElement) or not element.inputs
        slopes, within = element.slopes_for(before.layout), None if is_in_place else element.opening()
        limits = [phase_limit(name, slopes[name], before.grid, probed[name], within) for name in names]
        readings.take(limits, after if is_in_place and after.grid == before.grid else before, *step)
