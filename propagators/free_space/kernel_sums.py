"""The routes that sum a kernel over the source's samples: by a convolution, point by point, or by both."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from optisys.numerics.costs import BUILDING

from ..linear.operators import Chain, Operator, Sum, X, Y
from ..linear.steps import PadOrCrop
from ..linear.sweep import along
from .band_limited import band_limited_kernel, kernel_price, steepest_drift
from .geometry import Geometry, nearest
from .lattice import Lattice, cheapest_lattice
from .padded import Mixer
from .point_sum import PointSum, TileChoice, cheapest_tiling, window_offsets
from .route import Route
from .source_factors import after_mixing

_CORE_MARGIN = 64  # samples

Core = tuple[range, range]
"""The samples of the window along x and y that a convolution serves."""


@dataclass(frozen=True)
class KernelSum(Route):
    """A convolution onto the window's `core`, a sum onto the rest, or both.

    Attributes:
        band_error: that of the kernel of a band-limited sample, if the point kernel is unresolved.
    """

    lattice: Lattice | None = None
    tiling: TileChoice | None = None
    core: Core | None = None
    band_error: float | None = None

    def operator(self, geometry: Geometry, mixer: Mixer | None) -> Operator:
        lattice, plain, error = self.lattice, geometry.plain(), self.band_error
        if mixer and lattice and not error and not geometry.source.is_planned and lattice.can_mix(geometry):
            return lattice.operator(geometry, mixer=mixer)
        parts: list[Operator] = []
        if lattice is not None:
            inner = _onto_core(plain, self.core)
            kernel = band_limited_kernel(inner, error, lattice) if error else None
            placing = [
                along(axis, PadOrCrop(len(samples), count, samples.start))
                for axis, samples, count in zip((X, Y), self.core or (), plain.window.samples, strict=False)
            ]
            parts.append(Chain(lattice.operator(inner, kernel), *placing))
        if self.tiling is not None:
            parts.append(PointSum(plain, self.tiling, _reached(plain, self.core) if error else None))
        return after_mixing(geometry, mixer, parts[0] if len(parts) == 1 else Sum(*parts))


def on_lattice(lattice: Lattice) -> KernelSum:
    """Return the convolution with the point kernel on a lattice."""
    return KernelSum("rs" if lattice.is_native else "fast_rs", lattice.seconds, lattice.memory, lattice)


def by_tiles(geometry: Geometry, tiling: TileChoice) -> KernelSum:
    """Return the sum, point by point of the window."""
    return KernelSum("tiled sum" if tiling.phase else "direct", tiling.seconds, _sum_memory(geometry), tiling=tiling)


def convolution(geometry: Geometry, tolerance: float, _: float) -> KernelSum:
    """Offer the sum as a convolution."""
    return on_lattice(cheapest_lattice(geometry, tolerance))


def point_sum(geometry: Geometry, tolerance: float, _: float) -> KernelSum:
    """Offer the sum, point by point."""
    return by_tiles(geometry, cheapest_tiling(geometry, tolerance))


def band_limited(geometry: Geometry, tolerance: float, _: float) -> KernelSum:
    """Offer the convolution with the kernel of a band-limited sample."""
    lattice = cheapest_lattice(geometry, tolerance, band_limited=True)
    seconds, memory = kernel_price(geometry, tolerance, lattice)
    seconds = lattice.seconds + BUILDING * seconds
    return KernelSum("band-limited", seconds, lattice.memory + memory, lattice, band_error=tolerance)


def far_sum(geometry: Geometry, tolerance: float, to_beat: float) -> KernelSum | None:
    """Offer the sum, set to zero in the directions past the source's band."""
    z, wavelength = geometry.scalars
    path = math.hypot(z, *map(nearest, geometry.offsets()))
    if any(path < source.pitch * math.log(10 / tolerance) / 2 for _, source, _ in geometry.varying):
        return None
    # Only points near the edge of the band are in doubt, and those are at least this far away.
    steepest = min(wavelength / (2 * source.pitch) for _, source, _ in geometry.varying)
    trusted = _trusted(geometry, max(path, z / math.sqrt(1 - min(0.7 * steepest, 0.7) ** 2)))
    return replace(point_sum(geometry, tolerance, to_beat), band_error=tolerance, trusted=trusted)


def band_limited_core(geometry: Geometry, tolerance: float, to_beat: float) -> KernelSum | None:
    """Offer the band-limited convolution as far as the light drifts, and the sum beyond that if some light grazes."""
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
        return KernelSum("band-limited core", seconds, memory, None, tiling, whole, tolerance, trusted=trusted)
    inner = band_limited(_onto_core(geometry, (x, y)), tolerance, to_beat)
    seconds, memory = seconds + inner.seconds, memory + inner.memory
    return KernelSum("band-limited core", seconds, memory, inner.lattice, tiling, (x, y), tolerance, trusted=trusted)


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
