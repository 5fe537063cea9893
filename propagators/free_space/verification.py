"""Measuring the error of a step against an independent sum, at a few seeded points of its window."""

import dataclasses
import math

import torch
from torch import Tensor

from optisys import Field
from optisys.plugin import Axis, real, squared_magnitude

from .band_limited import quadrature_rules
from .geometry import Geometry, farthest, geometries
from .kernels import point_kernel, resolves_kernel, transfer_function
from .point_sum import PointSum, term_by_term

_POINTS = 5  # along each axis
_MOST_WAVES = 5e7
_REFERENCE_TOLERANCE = 1e-11


@torch.no_grad()
def measure_error(field: Field, distance: Tensor, result: Field) -> float | None:
    """Return the relative L2 error of `result`, estimated from seeded points; the worst of a batch.

    The truth is summed term by term, with no FFT, lattice or plan: over the samples where they resolve the kernel,
    and over plane waves elsewhere. Gives `None` where that would take hours.
    """
    shape, steps = geometries(field.layout, distance, result.grid)
    by_member = torch.arange(shape.numel()).view(shape).expand(result.batch_shape).flatten().tolist()
    sources = field.data.expand(*result.batch_shape, *field.grid.shape).reshape(-1, *field.grid.shape)
    members = zip(map(steps.__getitem__, by_member), sources, result.data.reshape(-1, *result.grid.shape), strict=True)
    errors = [
        _error(geometry, source, found[: geometry.window.shape[0], : geometry.window.shape[1]])
        for geometry, source, found in members
    ]
    return None if None in errors else max(errors)  # type: ignore[type-var]


def _error(geometry: Geometry, source: Tensor, found: Tensor) -> float | None:
    generator = torch.Generator().manual_seed(0)
    irradiance = squared_magnitude(found).cpu().double()
    (columns, x_weights), (rows, y_weights) = (_draw(irradiance.sum(axis), generator) for axis in (0, 1))
    x, y = (
        Axis.through(axis.coordinates()[picked]) if axis.samples > 1 else axis
        for axis, picked in zip(geometry.window.axes, (columns, rows), strict=True)
    )
    probe = dataclasses.replace(geometry.onto(x, y), dtype=torch.complex128)
    source = source.to(torch.complex128)
    is_resolved = geometry.scalars[0] > 0 and geometry.varying and resolves_kernel(geometry, 1e-6)
    truth = PointSum(probe, term_by_term(probe))(source) if is_resolved else _plane_wave_sum(probe, source)
    if truth is None:
        return None
    missed = (
        y_weights
        @ squared_magnitude(found[rows.to(found.device)][:, columns.to(found.device)] - truth).cpu()
        @ x_weights
    )
    level = max(float(irradiance.sum()), _scrambled_level(geometry, source))
    return math.sqrt(float(missed) / level) if level else 0.0


def _draw(power: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Return some samples, and the weights that make a sum over them fair.

    They are drawn half by their power and half evenly. The two ends are always among them, as replicas enter there.
    """
    chance = power + (float(power.mean()) or 1.0)
    chance = chance / chance.sum()
    quantiles = (torch.arange(_POINTS) + torch.rand(_POINTS, generator=generator, dtype=torch.float64)) / _POINTS
    drawn = torch.searchsorted(chance.cumsum(0), quantiles).clamp(max=len(power) - 1)
    weights = torch.bincount(drawn, minlength=len(power)) / (_POINTS * chance)
    weights[0] = weights[-1] = 1
    picked = weights.nonzero()[:, 0]
    return picked, weights[picked]


def _plane_wave_sum(geometry: Geometry, source: Tensor) -> Tensor | None:
    extents = tuple(
        farthest(span) + pitch for span, pitch in zip(geometry.offsets(), geometry.source.pitch, strict=True)
    )
    if math.prod(extent / pitch for extent, pitch in zip(extents, geometry.source.pitch, strict=True)) > _MOST_WAVES:
        return None
    rules = quadrature_rules(geometry, _REFERENCE_TOLERANCE, (extents[0], extents[1]))
    (fx, x_weights), (fy, y_weights) = ((part.to(source.device) for part in rule) for rule in rules)
    if len(fx) * len(fy) > _MOST_WAVES:
        return None
    forward = geometry.unsigned
    source = geometry.directed(source)
    (source_x, source_y), (window_x, window_y) = (
        [axis.coordinates(source.device) for axis in grid.axes] for grid in (geometry.source, geometry.window)
    )
    transfer = torch.cat(
        [transfer_function(forward, geometry.wavelength**2 * (some[:, None] ** 2 + fx**2)) for some in fy.split(256)]
    )

    def waves(frequencies: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        return (weights[:, None] * torch.cos(2 * math.pi * frequencies[:, None] * offsets)).to(torch.complex128)

    columns = [source @ waves(fx, x_weights, x - source_x).mT for x in window_x]
    rows = [transfer.mT @ waves(fy, y_weights, y - source_y) for y in window_y]
    return geometry.directed(
        torch.stack([torch.stack([(row.mT * column).sum() for column in columns]) for row in rows])
    )


def _scrambled_level(geometry: Geometry, source: Tensor) -> float:
    """Return Σ|u|² over the window if the source's phases were random: the level that a dark window is held to."""
    power = float(squared_magnitude(source).sum())
    most = power * math.prod(old.pitch / new.pitch for _, old, new in geometry.varying)
    if geometry.scalars[0] == 0 or not geometry.varying:
        return 0.0
    x, y = (
        real(window.coordinates()[:: max(window.samples // 64, 1)] - origin.center)
        for origin, window in zip(geometry.source.axes, geometry.window.axes, strict=True)
    )
    spread = float(squared_magnitude(point_kernel(geometry, x[None, :], y[:, None])).mean())
    evenly = most * math.prod(min(new.size / old.size, 1) for _, old, new in geometry.varying)
    return min(power * spread * math.prod(geometry.window.shape), evenly)
