"""The continuous integral from a planned grid: by quadrature, or by way of the spectrum."""

import dataclasses

from optisys import SamplingError
from optisys.plugin import cached, real

from ..linear.operators import Chain, Operator, Scale
from .carried import Carried, RayMatrix, carried_route
from .geometry import Geometry, sines
from .padded import Mixer
from .quadrature import Quadrature, cheapest_quadrature

_SLOW_SECONDS = 2.0
_FAR_PITCHES = 100  # beyond which the kernel has no near field


@cached
def planned_route(geometry: Geometry, matrix: RayMatrix | None) -> Carried | Quadrature:
    """Return the route that a planned source's bands ask for: exact, or paraxial by a ray `matrix`."""
    band = geometry.source.axes[0].band
    assert band is not None
    route = cheapest_quadrature(geometry.plain(), band.error) if band.is_quadrature else carried_route(geometry, matrix)
    is_slow = matrix is None and not band.is_quadrature and (route is None or route.seconds > _SLOW_SECONDS)
    if is_slow and _holds_kernel(geometry):
        routes = cheapest_quadrature(geometry.plain(), band.error), route
        route = min(filter(None, routes), key=lambda item: item.seconds)
    if route is None:
        raise SamplingError(
            f"the light on {geometry.source} has grazing waves that its grid cannot carry. Put an aperture before it"
        )
    return route


def _holds_kernel(geometry: Geometry) -> bool:
    """Whether every ray to the window lies within the source's band, so that a sum over its samples is the integral."""
    (z, _), (x, y), index = geometry.scalars, geometry.offsets(), float(geometry.index)
    return z > _FAR_PITCHES * max(geometry.source.pitch) and all(
        axis.band
        and not axis.band.curvature
        and max(abs(index * sine - axis.band.tilt) for sine in directions) < axis.band.half_width
        for axis, directions in zip(geometry.source.axes, (sines(x, y, z), sines(y, x, z)), strict=True)
    )


def mixed_in_place(geometry: Geometry, mixer: Mixer) -> Operator:
    """Return the spectral matrix of a vector field as a step of its own, on the source's planned grid."""
    here = dataclasses.replace(geometry, window=geometry.source, distance=real(0.0))
    route = carried_route(here.fixed(), None)
    assert route is not None
    return route.operator(here, None, mixer)


def after_taper(geometry: Geometry, step: Operator) -> Operator:
    """Return a sum over the source's samples, with the light faded out first where its window cuts it."""
    if not any(axis.band and any(axis.band.tapers) for axis in geometry.source.axes):
        return step
    return Chain(Scale(geometry.cast(geometry.source.taper(geometry.device))), step)
