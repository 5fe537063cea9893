"""One step by any propagator, scalar or vector: planning it, and applying that plan."""

from dataclasses import dataclass
from typing import Any, Literal

from optisys.contracts.propagator import Propagator, Transfer
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout, broadcast_batch
from optisys.numerics.tensors import map_tensors, real, span
from optisys.numerics.transforms import constant, is_mapped, outside_transforms
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, brief

Components = Literal["all", "e"] | None


@dataclass(frozen=True)
class StepPlan:
    """The plan of one step.

    Attributes:
        source, target: the light at its two ends.
        moves: whether it takes the light to another plane or window.
        formalism, components: those of the vector layer; `components` is `None` if there is no such layer.
    """

    source: Layout
    target: Layout
    distance: tuple[float, float]
    moves: bool
    transfer: Transfer
    formalism: Any
    components: str | None

    def apply(self, propagator: Propagator, field: Light, distance: Any) -> Any:
        """Return the light at the step's end."""
        method = propagator if self.components is None else vector_layer(propagator, self.formalism, self.components)
        result = method.run_step(self.transfer, field, real(distance, "cpu"), self.target.grid)
        if not isinstance(result, Light) or result.grid != self.target.grid:
            raise ArgumentError(
                f"{type(method).__name__}.forward must return a Field on the window `to` ({self.target.grid}), "
                f"but gave {brief(result)}"
            )
        return result

    def measure_error(self, propagator: Propagator, field: Light, distance: Any, result: Light) -> float | None:
        """Return the error of what `apply` gave against an independent truth, where there is one."""
        if not self.moves or self.formalism is not None:
            return None
        return propagator.measure_error(_as_scalar(field), real(distance, "cpu"), _as_scalar(result))


def plan_step_with(
    propagator: Propagator,
    source: Layout,
    distance: Any,
    to: Grid,
    formalism: Any = None,
    components: str | None = None,
) -> StepPlan:
    """Plan a step, with the refusals that hold for every method."""
    if any(map(is_mapped, (distance, source.wavelength, source.index, *propagator.current_arguments().values()))):
        raise ArgumentError(
            "vmap cannot map over a distance, a wavelength, an index or a method's option, since each value needs a "
            "plan of its own. Give distances and wavelengths as a batch, or use a loop"
        )
    distance = real(distance, "cpu")
    batch = broadcast_batch(field=source.batch_shape, distance=distance.shape)
    reach = span(distance)
    if moves := to != source.grid or any(reach):
        source.grid.require_even("propagation")
    components = (components or "all") if source.is_vector or formalism is not None else None
    components = None if propagator._carries_vectors else components
    method = propagator if components is None else vector_layer(propagator, formalism, components)
    transfer = method.plan_step(source, distance, to)
    source = fixed(source)
    return StepPlan(source, source.replace(grid=to, batch_shape=batch), reach, moves, transfer, formalism, components)


def fixed(layout: Layout) -> Layout:
    """Return a layout that a plan can keep: it holds no gradient, and does not follow its tensors' later changes."""
    with outside_transforms():
        wavelength, index = map_tensors(lambda part: constant(part).cpu().clone(), (layout.wavelength, layout.index))
    return layout.replace(wavelength=wavelength, index=index)


def vector_layer(propagator: Propagator, formalism: Any, components: str | None) -> Propagator:
    """Return the propagator that carries vector fields by a scalar one."""
    if isinstance(propagator, layer := registry.find("propagators", "vector")) and formalism is None:
        return propagator  # type: ignore[no-any-return]
    return layer(propagator, formalism, components or "all")  # type: ignore[no-any-return]


def _as_scalar(field: Light) -> Field:
    """Return a scalar field as it is; of a vector field, a blend of Ex and Ey, which travels as a scalar does."""
    if isinstance(field, Field):
        return field
    ex, ey = field.components().unbind(-3)
    return Field.zeros(field.layout).replace(ex + 0.7 * (1 + 1j) * ey)
