"""The choice among the routes through exact free space, from given and from planned grids.

| route | serves | is |
| --- | --- | --- |
| `carried spectrum` | a planned band | the transfer function on few samples, with tilt and curvature in closed form |
| `rs`, `fast_rs` | a sum | a convolution, on the source's lattice or a coarser one |
| `direct`, `tiled sum` | a sum, or a given source that looks small from the window | the sum, point by point |
| `spherical sum` | a planned sum to or from a small plane | matrix products, tiles or non-uniform FFTs |
| `band-limited` | any given grid, or a plain planned one | the convolution with the kernel of a band-limited sample |
| `band-limited core` | a window far wider than the light has spread | that near the source, and the sum beyond |
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from optisys import SamplingError
from optisys.numerics.costs import QUICK_SUM, SLOW_SPECTRUM, WORTH_WAITING
from optisys.plugin import cached, free_memory

from ..linear.operators import Chain, Operator, X, Y
from ..linear.steps import Multiply
from ..linear.sweep import along
from .carrier_spectrum import carrier_spectrum_route
from .geometry import Geometry
from .kernel_sums import band_limited, band_limited_core, convolution, far_sum, point_sum
from .kernels import resolves_kernel
from .padded import Mixer
from .route import Route
from .spherical import cone_sum, interpolated_sum

# Each takes a geometry, a tolerance and the seconds of the best offer so far, and gives a route or nothing.
_FROM_PLANNED = (convolution, interpolated_sum, cone_sum, point_sum)
_FROM_RESOLVED = (convolution, point_sum)
_FROM_UNRESOLVED = (band_limited, far_sum, band_limited_core)

_LEAST_TRUSTED = 0.7
_FAR_PITCHES = 100  # beyond which the kernel has no near field


@cached
def cheapest_route(geometry: Geometry, tolerance: float) -> Route:
    """Return the quickest route that fits in memory; if none does, the smallest.

    From a planned grid only the time counts, since a plan that does not fit chooses other grids.
    """
    band = geometry.source.axes[0].band
    routes: list[Route] = []
    offers: Sequence[Callable[[Geometry, float, float], Route | None]] = _FROM_PLANNED
    if band is None:
        offers = _FROM_RESOLVED if resolves_kernel(geometry, tolerance) else _FROM_UNRESOLVED
    elif not band.is_quadrature:
        routes += filter(None, [carrier_spectrum_route(geometry, None)])
        offers = offers if all(route.seconds > SLOW_SPECTRUM for route in routes) and _holds_kernel(geometry) else ()
    for offer in offers:
        if (to_beat := min(map(_rank, routes), default=math.inf)) < QUICK_SUM and band:
            break  # a plan prices many grids
        route = offer(geometry, tolerance, to_beat)
        routes += [route] if route and route.trusted >= _LEAST_TRUSTED else []
    if not routes and _is_plain(geometry):
        inner = band_limited(geometry.plain(), tolerance, math.inf)
        routes.append(_Tapered(inner.name, inner.seconds, inner.memory, inner))
    if not routes:
        raise SamplingError(
            f"the light on {geometry.source} has grazing waves that its grid cannot carry. Put an aperture before it"
        )
    memory = math.inf if band else free_memory(geometry.device)
    fitting = [route for route in routes if route.memory <= memory]
    return min(fitting, key=_rank) if fitting else min(routes, key=lambda route: route.memory)


@dataclass(frozen=True)
class _Tapered(Route):
    """A route for given grids, from a planned one with grazing waves."""

    inner: Route

    def operator(self, geometry: Geometry, mixer: Mixer | None) -> Operator:
        x, y = (Multiply(geometry.cast(axis.taper(geometry.device) + 0j)) for axis in geometry.source.axes)
        return Chain(along(X, x), along(Y, y), self.inner.operator(geometry.plain(), mixer))


def _is_plain(geometry: Geometry) -> bool:
    """Whether a planned grid's samples resolve its light with no carrier."""
    vacuum = geometry.scalars[1] * float(geometry.index)
    return all(
        axis.band and not axis.band.curvature and 2 * axis.pitch * (abs(axis.band.tilt) + axis.band.half_width) < vacuum
        for axis in geometry.source.axes
    )


def _rank(route: Route) -> float:
    return route.seconds if route.trusted == 1 else 3 * route.seconds + WORTH_WAITING


def _holds_kernel(geometry: Geometry) -> bool:
    """Whether every ray to the window lies within the source's band, so that a sum over its samples is the integral."""
    z, index = geometry.scalars[0], float(geometry.index)
    return z > _FAR_PITCHES * max(geometry.source.pitch) and all(
        axis.band
        and not axis.band.curvature
        and max(abs(index * sine - axis.band.tilt) for sine in directions) < axis.band.half_width
        for axis, directions in zip(geometry.source.axes, geometry.directions(), strict=True)
    )
