"""One step through free space."""

from typing import Any

from optisys.arguments.indices import Index
from optisys.arguments.quantities import Length
from optisys.arguments.signatures import checked
from optisys.contracts.crossing import Components, plan_crossing
from optisys.contracts.propagator import make_propagator
from optisys.fields.carriers import without_sphere
from optisys.fields.field import Light
from optisys.fields.grid import GridLike
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import full_precision, is_varied
from optisys.planning.memory import field_bytes, operator_bytes
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.memory import require_memory
from optisys.runtime.places import warn


@checked
def propagate(
    field: Any,
    distance: Length,
    to: GridLike = None,
    method: Any = "auto",
    *,
    index: Index = None,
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
    propagator, distance = make_propagator(method, options), real(distance, "cpu")
    field._mixture.require_apart(distance.shape)
    if field._is_too_coarse:
        warn(
            f"this field's samples, {field.grid}, are too coarse to say what lies between them, so it is carried on "
            "wrongly. Take it from a `plane` with no grid, or give `to` a finer one in the step before"
        )
    stays = to is None and not any(span(distance))
    points = field.grid if stays else field.grid.plain()
    field = field if stays else without_sphere(field)
    crossing = plan_crossing(propagator, field.layout, distance, to or points, formalism, components)
    source, target, transfer = crossing.source, crossing.target, crossing.transfer
    require_memory(field_bytes(target), field.device, f"a field on {target.grid}")
    needed = operator_bytes(crossing, is_varied(distance, field.wavelength, field.index), members=1)
    require_memory(needed, field.device, f"'{transfer.method}' from {source.grid} onto {target.grid}")
    with full_precision(field.device):
        transfer.check(field)
        result = crossing.apply(propagator, field, distance)
    return result._changed(_is_too_coarse=field.grid.is_planned and to is None and not stays)
