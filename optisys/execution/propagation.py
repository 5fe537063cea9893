"""One step through free space."""

from typing import Any

from optisys.arguments.indices import Index
from optisys.arguments.quantities import Length
from optisys.arguments.signatures import checked
from optisys.contracts.propagator import make_propagator
from optisys.contracts.step_plan import Components, plan_step_with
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
    """Propagate a field along z through a homogeneous medium.

    The default method evaluates the Rayleigh-Sommerfeld integral, with no paraxial approximation, to a relative L2
    error of 1e-6. The result includes the phase exp(ikz), and is differentiable in the field, the distance and the
    wavelength. A grid that is too coarse raises a `SamplingWarning`.

    Args:
        field: a `Field` or a `VectorField`.
        distance: in m or with a unit; a negative one propagates backward. A list or tensor broadcasts over the batch.
        to: the grid of the result, of any size, pitch and centre. By default it is the field's.
        method: the name of a method, such as `asm` or `fresnel`, or a `Propagator`.
        index: the refractive index of the medium, or a material's name. By default it is the field's.
        formalism: the vector diffraction theory for a vector field: a name, or a list of names to average. By default
            `pec_e`.
        components: for a vector field, `all` (the default), or `e`, which leaves out H.
        **options: the arguments of the method. `auto` and `fast_rs` take `tolerance`.

    Returns:
        A field of the same type on the grid `to`.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> far = osy.propagate(beam, "50 mm", to=osy.Grid(65, "25 um"))
        >>> print(f"{far.peak():.4f}, {far.power() / beam.power():.4f}")  # 1 / (1 + (λz / πw²)²), and no loss
        0.0389, 1.0000
    """
    if not isinstance(field, Light):
        raise ArgumentError(f"propagate needs a Field, but got {brief(field)}. Use Field(data, grid, wavelength)")
    field = field if index is None else field.in_medium(index)
    propagator, distance = make_propagator(method, options), real(distance, "cpu")
    field._mixture.require_apart(distance.shape)
    if field._is_too_coarse:
        warn(
            f"this field's samples, {field.grid}, are too coarse to resolve its phase, so the result is wrong. "
            "Take the field from a `plane` with no grid, or give `to` a finer grid in the step before"
        )
    stays = to is None and not any(span(distance))
    points = field.grid if stays else field.grid.plain()
    field = field if stays else without_sphere(field)
    crossing = plan_step_with(propagator, field.layout, distance, to or points, formalism, components)
    source, target, transfer = crossing.source, crossing.target, crossing.transfer
    require_memory(field_bytes(target), field.device, f"a field on {target.grid}")
    needed = operator_bytes(crossing, is_varied(distance, field.wavelength, field.index), members=1)
    require_memory(needed, field.device, f"'{transfer.method}' from {source.grid} onto {target.grid}")
    with full_precision(field.device):
        transfer.check(field)
        result = crossing.apply(propagator, field, distance)
    return result._changed(_is_too_coarse=field.grid.is_planned and to is None and not stays)
