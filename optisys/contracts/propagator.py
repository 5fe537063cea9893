"""The contract for crossing from one plane to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.kinds import Kind
from optisys.arguments.signatures import fold_keys
from optisys.arguments.state import restore_state, trained_state
from optisys.contracts.readings import Limit, Readings
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, brief, suggest_key


@dataclass(frozen=True)
class Transfer:
    """What a propagator plans for one step, from the geometry alone.

    Attributes:
        method: the name of the operator that will run.
        error: its relative L2 error, if that is known.
        seconds: its cost for one field, if that is known.
        memory: the bytes that it needs for one field, if that is known.
        limits: what a run measures on the light that enters; or, as text, a warning that holds whatever the light.
        details: anything that `run_step` needs. It must hold no varied tensor, since a plan serves many runs.
    """

    method: str
    error: float | None = None
    seconds: float | None = None
    memory: float | None = None
    limits: tuple[Limit | str, ...] = ()
    details: Any = None

    def check(self, field: Light) -> None:
        """Measure the limits and warn at once, as a `forward` that plans for itself should."""
        if self.limits:
            (readings := Readings()).take(self.limits, field)
            readings.report()


class Propagator(Component):
    """A method for an edge. Implement `forward` for a scalar field; vector fields then work too.

    The annotated arguments of `__init__` are its options, in `propagate`, in `connect` and in a system file.
    """

    _kind: ClassVar[Kind] = Kind(lambda method: make_propagator(method, {}), "a method", ("string", "object"))

    def forward(self, field: Field, distance: Tensor, to: Grid) -> Field:
        """Return the field on the window `to`, a `distance` further along z.

        `distance` is in metres: a float64 tensor on the CPU that broadcasts over the batch. The medium is the
        field's, `field.index`.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement forward(field, distance, to)")

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        """Make every choice that the step needs, and refuse here what `forward` would refuse."""
        return Transfer(self.registered_name())

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        """Apply what `plan_step` chose, without measuring its limits. By default this calls `forward`."""
        return self(field, distance, to)

    def lens_matrix(self) -> Tensor | None:
        """Return the ray matrix [[A, B], [C, D]] in SI if the step holds a lens, and `None` for free space."""
        return None

    @property
    def takes_carriers(self) -> bool:
        """Whether it can start from a planned grid, whose axes have a `band`. If not, it gets a plain one."""
        return False

    def as_element(self, distance: Any) -> tuple[Any, dict[str, Any]] | None:
        """Return an element and the keys of an edge that stand for the step, in a system that chooses its grids."""
        return None

    def paraxial_rays(self, distance: float) -> Tensor | None:
        """Return the ray matrix of the whole step if it is a paraxial integral, and `None` for exact free space."""
        return self.lens_matrix()

    def trace_rays(self, rays: Tensor, wavelength: float, index: float, back: bool = False) -> tuple[Tensor, Tensor]:
        """Return the images of rays, for a step whose ray map is no matrix; and their heights over its apertures'.

        Rays are [n, 4]: x, y and n·sin θ along both. Lost ones are NaN. Such a step gets vector fields whole, and
        starts from a planned grid whose carrier may be a sphere.
        """
        raise NotImplementedError

    @property
    def is_traced(self) -> bool:
        """Whether it has a `trace_rays`."""
        return type(self).trace_rays is not Propagator.trace_rays

    @property
    def is_exact_for_plane_waves(self) -> bool:
        """Whether a traced step is better off with no curvature in its carrier, where that would cause an error."""
        return False

    def without_length(self, wavelength: float, index: float) -> "tuple[float, Propagator] | None":
        """Return a distance of free space and a step before it that together are this one, and are easier to sample."""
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
        """Return what a traced step would give if it kept Σ|u|² of each component, unless it does so anyway."""
        return None

    def behind_stop(self, field: Light) -> Light:
        """Return the light behind the method's own stop, with the transverse power that an endless window would get."""
        return field

    def obliquity(self, field: Light) -> Tensor | None:
        """Return the flux over ∫|u|² of the scalar light that the step makes of a field, [...], if that is not 1."""
        return None

    def aliasing_for(self, source: Layout, distance: Tensor, to: Grid) -> Callable[[Light], Tensor] | None:
        """Return the function that gives, from the light `behind_stop`, the fraction on `to` that its pitch aliases.

        Return `None` if no light can be aliased, or if that is not known. By default it is that of free space.
        """
        return _exact().aliasing_for(source, distance, to) if is_free_space(self) else None

    def measure_error(self, field: Field, distance: Tensor, result: Field) -> float | None:
        """Return the relative L2 error of a step against an independent truth; by default that of free space."""
        return _exact().measure_error(field, distance, result) if is_free_space(self) else None

    def registered_name(self) -> str:
        """Return the method's name in system files, or else that of its class."""
        return registry.name_of("propagators", type(self)) or type(self).__name__


def is_free_space(method: Propagator) -> bool:
    """Whether a step holds no lens, thin or thick."""
    return method.lens_matrix() is None and not method.is_traced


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
