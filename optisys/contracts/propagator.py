"""The contract for crossing from one plane to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.kinds import Kind
from optisys.arguments.signatures import fold_keys
from optisys.arguments.state import restore_state, trained_state
from optisys.contracts.factors import Symmetry
from optisys.contracts.imaging import RayBundle
from optisys.contracts.readings import Limit, Readings
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.numerics.tensors import span
from optisys.numerics.transforms import constant
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, brief, suggest_key


@dataclass(frozen=True)
class Transfer:
    """What a propagator decides about one step from its geometry alone, as `Propagator.plan_step` returns it.

    Attributes:
        method: the name of the algorithm that will run.
        error: its relative L2 error, if known.
        seconds: its estimated time for one field in s, if known.
        memory: the bytes that it needs for one field, if known.
        limits: the checks that each run makes on the entering light. A string is a warning that is always raised.
        details: anything that `run_step` needs. A plan serves many runs, so this must hold no tensor for which
            `is_varied` is true.

    Example:
        >>> wave = osy.Field(torch.ones(8, 8), osy.Grid(8, "5 um"), "500 nm")
        >>> method = osy.propagators.FastRS(tolerance=1e-4)
        >>> transfer = method.plan_step(wave.layout, osy.plugin.real(0.1), wave.grid)
        >>> transfer.method, transfer.error
        ('fast_rs', 0.0001)
    """

    method: str
    error: float | None = None
    seconds: float | None = None
    memory: float | None = None
    limits: tuple[Limit | str, ...] = ()
    details: Any = None

    def check(self, field: Light) -> None:
        """Measure the `limits` on a field and raise their warnings. Call it from a `forward` that plans for itself."""
        if self.limits:
            (readings := Readings()).take(self.limits, field)
            readings.report()


class Propagator(Component):
    """The base class of propagation methods.

    A subclass implements `forward` for a scalar field, and vector fields then work too. The annotated arguments of its
    `__init__` become its options in `propagate`, in `System.connect` and in a system file. The other methods are
    optional hooks.

    Example:
        >>> class Fog(osy.Propagator):  # passes 1/e of the power in each 10 mm
        ...     def forward(self, field, distance, to):
        ...         return osy.propagate(field, distance, to).scaled(torch.exp(-distance / 20e-3))
        >>> beam = osy.System("500 nm", osy.Grid(32, "0.25 mm")).add("laser", el.Gaussian("1 mm"))()["laser"]
        >>> print(f"{osy.propagate(beam, '10 mm', method=Fog()).power():.3f} W")
        0.368 W
    """

    _kind: ClassVar[Kind] = Kind(lambda method: make_propagator(method, {}), "a method", ("string", "object"))

    def forward(self, field: Field, distance: Tensor, to: Grid) -> Field:
        """Return the field on the grid `to`, a `distance` farther along z.

        `distance` is in m: a float64 tensor on the CPU that broadcasts over the batch. The medium is the field's,
        `field.index`.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement forward(field, distance, to)")

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        """Make every choice that the step needs, and refuse here what `forward` would refuse."""
        return Transfer(self.registered_name())

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        """Apply what `plan_step` chose, without measuring its limits. By default this calls `forward`."""
        return self(field, distance, to)

    def lens_matrix(self) -> Tensor | None:
        """Return the ray matrix [[A, B], [C, D]] in SI units if the step includes a lens, and `None` for free space."""
        return None

    @property
    def takes_carriers(self) -> bool:
        """Whether it accepts a grid whose axes have a `Band`. If not, it is given one that resolves the phase."""
        return False

    def as_element(self, distance: Any) -> tuple[Any, dict[str, Any]] | None:
        """Return an element and the arguments of an edge that replace this step in a system with no grids."""
        return None

    def paraxial_rays(self, distance: float) -> Tensor | None:
        """Return the ray matrix of the whole step if it is a paraxial integral, and `None` for exact free space."""
        return self.lens_matrix()

    def trace_rays(self, rays: Tensor, wavelength: float, index: float, back: bool = False) -> tuple[Tensor, Tensor]:
        """Trace rays through a step that no ray matrix describes, such as a thick lens.

        Such a step is given all the components of a vector field, on a grid whose carrier may be a spherical wave.

        Args:
            rays: [n, 4]: x and y in m, and n·sin θ along each.
            wavelength: in air, in m.
            index: the refractive index of the surrounding medium.
            back: whether to trace from the end of the step to its start.

        Returns:
            The traced rays, [n, 4], which are NaN where lost; and the greatest ratio of each ray's height to the
            radius of an aperture, [n].
        """
        raise NotImplementedError

    @property
    def _traces_rays(self) -> bool:
        """Whether it has a `trace_rays`."""
        return type(self).trace_rays is not Propagator.trace_rays

    @property
    def _weighs_rays(self) -> bool:
        """Whether `_carry_rays` gives their paths and transmissions too."""
        return False

    def _carry_rays(self, rays: RayBundle, wavelength: Tensor, index: Tensor) -> RayBundle:
        """Return rays behind a step that traces them."""
        starts = constant(torch.cat([rays.places, rays.directions], -1))
        ends = self.trace_rays(starts.reshape(-1, 4), span(wavelength)[0], span(index)[0])[0].view(starts.shape)
        return rays._replace(places=ends[..., :2], directions=ends[..., 2:])

    @property
    def _carries_vectors(self) -> bool:
        """Whether it takes a vector field whole, with no vector layer."""
        return self._traces_rays

    def _symmetry(self) -> Symmetry | None:
        """Return the `center` about which it is round, which free space lacks; or `None` if it has no `_on_rings`."""
        return None

    def _on_rings(self, step: Any, distance: Any) -> Any:
        """Return its `RingRoute` for a `RingStep`."""
        raise NotImplementedError

    @property
    def is_exact_for_plane_waves(self) -> bool:
        """Whether a traced step is exact for plane waves, and so prefers a carrier with no curvature."""
        return False

    def without_length(self, wavelength: float, index: float) -> "tuple[float, Propagator] | None":
        """Split this step into a shorter one followed by free space, if that is easier to sample.

        Returns:
            The distance of the free space in m, and the step before it; or `None`.
        """
        return None

    def _without_approach(self, wavelength: float, index: float) -> "tuple[float, Propagator] | None":
        """As `without_length`, but with the free space before the shorter step."""
        return None

    @property
    def commutes(self) -> bool:
        """Whether it may change places with free space, as a slab may."""
        return False

    @property
    def ends_in_free_space(self) -> bool:
        """Whether a longer distance is the same step followed by exact free space."""
        return self.takes_carriers and is_free_space(self) and self.paraxial_rays(1.0) is None

    def without_loss(self, field: Light, to: Grid) -> Light | None:
        """Return what a traced step would give if it conserved Σ|u|² of each component, or `None` if it does so."""
        return None

    def _from_pixels(self, opening: tuple[float, float], error: float) -> "Propagator | None":
        """Return the same step from 2 × 2 samples in each of some pixels to points of their pitch, if it has one."""
        return None

    def _between_points(self, source: Layout, distance: Tensor, to: Grid) -> "Iterator[tuple[Propagator, Grid]]":
        """Of such a step: yield the steps onto shifted windows, whose irradiances average to that over each cell."""
        raise NotImplementedError

    def behind_stop(self, field: Light) -> Light:
        """Return the light behind the method's own stop, with the transverse power that an infinite grid would get."""
        return field

    def obliquity(self, field: Light) -> Tensor | None:
        """Return the ratio of the flux to ∫|u|² dA behind the step, [...], for a scalar field; or `None` if it is 1."""
        return None

    def aliasing_for(self, source: Layout, distance: Tensor, to: Grid) -> Callable[[Light], Tensor] | None:
        """Return a function that takes the light `behind_stop`, and gives the fraction of its power aliased on `to`.

        Return `None` if no light can be aliased, or if that is not known. The default assumes free space.
        """
        return _exact().aliasing_for(source, distance, to) if is_free_space(self) else None

    def measure_error(self, field: Field, distance: Tensor, result: Field) -> float | None:
        """Return the relative L2 error of `result` against an independent calculation, by default of free space."""
        return _exact().measure_error(field, distance, result) if is_free_space(self) else None

    def registered_name(self) -> str:
        """Return the method's name in system files, or else that of its class."""
        return registry.name_of("propagators", type(self)) or type(self).__name__


def is_free_space(method: Propagator) -> bool:
    """Whether a step holds no lens, thin or thick."""
    return method.lens_matrix() is None and not method._traces_rays


def _exact() -> Propagator:
    return make_propagator("auto", {})


def make_propagator(method: Any, options: dict[str, Any]) -> Propagator:
    """Return the propagator that a name and its options stand for. `{method: name, option: value}` holds both."""
    if isinstance(method, Propagator):
        if not options:
            return method
        changed = method._rebuilt(**options)
        changed._mark_optimised(vars(method).get("_optimised", ()))
        restore_state(changed, trained_state(method, changed_only=False))
        return changed
    if isinstance(method, dict) and "method" in method:
        options = fold_keys(method) | options
        method = options.pop("method")
    if isinstance(method, str):
        try:
            method = registry.find("propagators", method)
        except ArgumentError as error:
            raise ArgumentError(str(error), "method") from None
    if not (isinstance(method, type) and issubclass(method, Propagator)):
        raise ArgumentError(f"method: expected a name or a Propagator, but got {brief(method)}", "method")
    options = fold_keys(options, method._signature())
    for name in options.keys() - method._signature().keys():
        label = registry.name_of("propagators", method) or method.__name__
        hint = "Only 'auto' and 'fast_rs' take one." if name == "tolerance" else suggest_key(name, method._signature())
        raise ArgumentError(f"the method '{label}' has no option '{name}'. {hint}", name)
    return method(**options)
