"""The routes that `auto` chooses among. Each says whether it serves a geometry, and at what cost.

| route | serves | is |
| --- | --- | --- |
| `rs`, `fast_rs` | a resolved kernel | the sum as a convolution, on the source's lattice or a coarser one |
| `direct`, `tiled sum` | a resolved kernel, or a source that looks small from the window | the sum, point by point |
| `band-limited` | anything | the convolution with the kernel of a band-limited sample |
| `band-limited core` | a window far wider than the light has spread | that near the source, and the sum beyond |
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..free_space.band_limited import band_limited_kernel, kernel_price, steepest_drift
from ..free_space.costs import BUILDING
from ..free_space.geometry import Geometry, nearest
from ..free_space.kernels import resolves_kernel
from ..free_space.lattice import Lattice, cheapest_lattice
from ..free_space.point_sum import PointSum, Tiling, cheapest_tiling, window_offsets
from ..linear.operators import Chain, Operator, Sum, X, Y
from ..linear.steps import Reframe
from ..linear.sweep import along

_CORE_MARGIN = 64  # samples
_LEAST_TRUSTED = 0.7
_WORTH_WAITING = 0.5  # seconds that a route may take for being right up to the Nyquist frequency

Core = tuple[range, range]
"""The samples of the window along x and y that a convolution serves."""


@dataclass(frozen=True)
class Route:
    """A way through one geometry: a convolution onto the window's `core`, a sum onto the rest, or both.

    Attributes:
        band_limited: whether the point kernel is unresolved, so that the samples' band matters.
        trusted: the fraction of the Nyquist frequency up to which the route is right.
    """

    name: str
    seconds: float
    memory: float
    lattice: Lattice | None = None
    tiling: Tiling | None = None
    core: Core | None = None
    band_limited: bool = False
    trusted: float = 1.0

    def operator(self, geometry: Geometry, tolerance: float) -> Operator:
        parts: list[Operator] = []
        if self.lattice is not None:
            inner = _onto_core(geometry, self.core)
            kernel = band_limited_kernel(inner, tolerance, self.lattice) if self.band_limited else None
            placing = [
                along(axis, Reframe(len(samples), count, samples.start))
                for axis, samples, count in zip((X, Y), self.core or (), geometry.window.samples, strict=False)
            ]
            parts.append(Chain(self.lattice.operator(inner, kernel), *placing))
        if self.tiling is not None:
            parts.append(PointSum(geometry, self.tiling, _reached(geometry, self.core) if self.band_limited else None))
        return parts[0] if len(parts) == 1 else Sum(*parts)


def cheapest_route(geometry: Geometry, tolerance: float, memory: float) -> Route:
    """Return the quickest route that fits in `memory` bytes; if none does, the smallest."""
    if resolves_kernel(geometry, tolerance):
        routes = [_convolution(geometry, tolerance), _point_sum(geometry, tolerance)]
    else:
        offers = [_band_limited(geometry, tolerance), _far_sum(geometry, tolerance), _core(geometry, tolerance)]
        routes = [route for route in offers if route is not None and route.trusted >= _LEAST_TRUSTED]
    fitting = [route for route in routes if route.memory <= memory]
    if not fitting:
        return min(routes, key=lambda route: route.memory)
    return min(fitting, key=lambda route: route.seconds if route.trusted == 1 else 3 * route.seconds + _WORTH_WAITING)


def _convolution(geometry: Geometry, tolerance: float) -> Route:
    lattice = cheapest_lattice(geometry, tolerance)
    return Route("rs" if lattice.is_native else "fast_rs", lattice.seconds, lattice.memory, lattice)


def _point_sum(geometry: Geometry, tolerance: float) -> Route:
    tiling = cheapest_tiling(geometry, tolerance)
    return Route("tiled sum" if tiling.phase else "direct", tiling.seconds, _sum_memory(geometry), tiling=tiling)


def _band_limited(geometry: Geometry, tolerance: float) -> Route:
    lattice = cheapest_lattice(geometry, tolerance, band_limited=True)
    seconds, memory = kernel_price(geometry, tolerance, lattice)
    seconds = lattice.seconds + BUILDING * seconds
    return Route("band-limited", seconds, lattice.memory + memory, lattice, band_limited=True)


def _far_sum(geometry: Geometry, tolerance: float) -> Route | None:
    """The sum, set to zero in the directions past the source's band."""
    z, wavelength = geometry.scalars
    path = math.hypot(z, *map(nearest, geometry.offsets()))
    if any(path < source.pitch * math.log(10 / tolerance) / 2 for _, source, _ in geometry.varying):
        return None
    # Only points near the edge of the band are in doubt, and those are at least this far away.
    steepest = min(wavelength / (2 * source.pitch) for _, source, _ in geometry.varying)
    trusted = _trusted(geometry, max(path, z / math.sqrt(1 - min(0.7 * steepest, 0.7) ** 2)))
    tiling = cheapest_tiling(geometry, tolerance)
    name = "tiled sum" if tiling.phase else "direct"
    return Route(name, tiling.seconds, _sum_memory(geometry), tiling=tiling, band_limited=True, trusted=trusted)


def _core(geometry: Geometry, tolerance: float) -> Route | None:
    """The band-limited convolution as far as the light drifts. Grazing light has no such end: the sum takes over."""
    drifts = steepest_drift(geometry)
    grazes = math.inf in drifts
    margins = [
        (2 * max(geometry.source.size) if grazes else drift) + _CORE_MARGIN * source.pitch
        for source, drift in zip(geometry.source.axes, drifts, strict=True)
    ]
    x, y = (
        range(*torch.searchsorted(offsets.flatten(), torch.tensor([-1, 1]).double() * (source.reach + margin)).tolist())
        for offsets, source, margin in zip(window_offsets(geometry), geometry.source.axes, margins, strict=True)
    )
    if (len(x), len(y)) == geometry.window.samples:
        return None
    tiling = cheapest_tiling(geometry, tolerance, 1.0 if grazes else 0.0) if grazes or not (x and y) else None
    trusted = _trusted(geometry, min(margins)) if grazes else 0.97
    seconds, memory = tiling.seconds if tiling else 0.0, _sum_memory(geometry)
    if not (x and y):
        whole = None if grazes else (range(geometry.window.samples[0]), range(geometry.window.samples[1]))
        return Route("band-limited core", seconds, memory, None, tiling, whole, True, trusted)
    inner = _band_limited(_onto_core(geometry, (x, y)), tolerance)
    seconds, memory = seconds + inner.seconds, memory + inner.memory
    return Route("band-limited core", seconds, memory, inner.lattice, tiling, (x, y), True, trusted)


def _trusted(geometry: Geometry, path: float) -> float:
    """Return the fraction of the band that a point at this distance gets right, if it gets all light or none.

    It sees the source over a range of frequencies, which a Fresnel zone widens further.
    """
    wavelength = geometry.scalars[1]
    fractions = [
        1 - 2 * source.pitch * (source.reach / (wavelength * path) + 1 / math.sqrt(wavelength * path))
        for _, source, _ in geometry.varying
    ]
    # A grid that holds all travelling waves sums them all rightly, whatever the direction.
    finest = min(2 - 2 * source.pitch / wavelength for _, source, _ in geometry.varying)
    return min(max(min(fractions), finest - 0.05 if finest >= 0.75 else 0), 0.99)


def _reached(geometry: Geometry, core: Core | None) -> Tensor:
    """Return the points of the window, [y, x], that lie outside the core and in a direction within the band."""
    z, wavelength = geometry.scalars
    x, y = window_offsets(geometry)
    path = torch.sqrt(x**2 + y**2 + z**2)
    x_pitch, y_pitch = geometry.source.pitch
    reached = (2 * x_pitch * x.abs() <= wavelength * path) & (2 * y_pitch * y.abs() <= wavelength * path)
    if core is not None:
        reached[core[1].start : core[1].stop, core[0].start : core[0].stop] = False
    return reached


def _onto_core(geometry: Geometry, core: Core | None) -> Geometry:
    if core is None:
        return geometry
    return geometry.onto(
        *(axis.part(part.start, part.stop) for axis, part in zip(geometry.window.axes, core, strict=True))
    )


def _sum_memory(geometry: Geometry) -> float:
    return 200.0 * math.prod(geometry.window.shape) + 100.0 * math.prod(geometry.source.shape)
