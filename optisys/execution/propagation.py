"""One step through free space."""

from typing import Any, Literal

import torch
from torch import Tensor

from optisys.arguments.quantities import Length, Positive, brief, in_metres, real, span
from optisys.arguments.signatures import checked, fold_keys
from optisys.arguments.state import restore_state, trained_state
from optisys.contracts.propagator import Propagator
from optisys.contracts.trace import Crossing, current_place, current_trace, recording
from optisys.fields.field import Field, Light, broadcast_batch
from optisys.fields.grid import Grid, GridLike, require_even
from optisys.fields.vector_field import VectorField
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, suggest_key
from optisys.runtime.memory import require_memory

Components = Literal["all", "e"] | None


@checked
def propagate(
    field: Any,
    distance: Length,
    to: GridLike = None,
    method: Any = "auto",
    *,
    index: Positive = None,
    formalism: Any = None,
    components: Components = None,
    **options: Any,
) -> Any:
    """Return the light a `distance` further along z, with its absolute phase.

    Args:
        field: a `Field` or a `VectorField`.
        distance: in metres or with a unit; negative goes back. A list or tensor broadcasts over the batch.
        to: the window to land on; by default the field's grid.
        method: a registered name, or a `Propagator`.
        index: of the medium; by default the field's.
        formalism: for a vector field: a name, or a list of names to average. By default `pec_e`.
        components: for a vector field: `all`, the default, or `e`, which skips H.
        options: for the method. `auto` and `fast_rs` take `tolerance`, the relative L2 error (1e-6).
    """
    if not isinstance(field, Light):
        raise ArgumentError(f"propagate needs a Field, but got {brief(field)}. Use Field(data, grid, wavelength)")
    field = field if index is None else field.in_medium(index)
    return cross(field, distance, to or field.grid, make_propagator(method, options), formalism, components)


def make_propagator(method: Any, options: dict[str, Any]) -> Propagator:
    """Return the propagator that a name and its options stand for. `{method: name, option: value}` holds both."""
    if isinstance(method, Propagator):
        if not options:
            return method
        changed = method._rebuilt(**options)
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


def cross(
    field: Any, distance: Any, to: Grid, propagator: Propagator, formalism: Any = None, components: str | None = None
) -> Any:
    """Run a propagator, with the checks that hold for every method, and record the step if a trace is open."""
    distance = real(distance, "cpu")
    batch = broadcast_batch(field=field.batch_shape, distance=distance.shape)
    field._mixture.require_apart(distance.shape)
    is_step = moves(field, distance, to)
    if is_step:
        require_even(field.grid, "propagation")
    layered = propagator
    if isinstance(field, VectorField) or formalism is not None:
        layered = vector_layer(propagator, formalism, components)
    trace = current_trace()
    if trace is None:
        return _run(field, distance, to, layered, batch)
    estimate = propagator._estimate(field, distance, to)
    with recording(None):
        result = dark_like(field, to, batch) if trace.dry else _run(field, distance, to, layered, batch)
        error = None
        if trace.verify and is_step and propagator._is_free_space and formalism is None:
            error = registry.find("propagators", "auto")._measure_error(_scalars(field), distance, _scalars(result))
    trace.crossings.append(Crossing(current_place(), span(distance), field.grid, to, estimate, error))
    return result


def moves(field: Light, distance: Any, to: Grid) -> bool:
    """Whether a step takes the light to another plane or window."""
    return to != field.grid or bool(real(distance).any())


def vector_layer(propagator: Propagator, formalism: Any, components: str | None) -> Propagator:
    """Return the propagator that carries vector fields by a scalar one."""
    if isinstance(propagator, layer := registry.find("propagators", "vector")) and formalism is None:
        return propagator  # type: ignore[no-any-return]
    return layer(propagator, formalism, components or "all")  # type: ignore[no-any-return]


def dark_like(field: Light, grid: Grid, batch: tuple[int, ...] | None = None) -> Field:
    """Return a scalar field of zeros like `field`, on `grid`. It takes no memory."""
    zero = torch.zeros((), dtype=field.dtype, device=field.device)
    shape = (*(field.batch_shape if batch is None else batch), *grid.shape)
    return Field(zero.expand(shape), grid, in_metres(field.wavelength), field.index)


def _scalars(field: Any) -> Any:
    """Return a scalar field as it is; of a vector field, a blend of Ex and Ey, which travels as a scalar does."""
    if isinstance(field, VectorField):
        ex, ey = field._transverse.unbind(-3)
        return dark_like(field, field.grid).replace(ex + 0.7 * (1 + 1j) * ey)
    return field


def _run(field: Any, distance: Tensor, to: Grid, propagator: Propagator, batch: tuple[int, ...]) -> Any:
    size = torch.Size(batch).numel() * to.shape[0] * to.shape[1] * field.dtype.itemsize
    require_memory(size, field.device, f"a field on {to}")
    result = propagator(field, distance, to)
    if not isinstance(result, Light) or result.grid != to:
        raise ArgumentError(
            f"{type(propagator).__name__}.forward must return a Field on the window `to` ({to}), "
            f"but gave {brief(result)}"
        )
    return result
