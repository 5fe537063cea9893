"""Turning a beam as a whole, so that it crosses the source's plane at a slant."""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor

from optisys import Field, Grid, VectorField
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    constant,
    over_plane,
    phasor,
    real,
    span,
    split_pair,
    squared_magnitude,
)

from ..common.placement import box_around, from_center

_ERROR = 1e-8  # of the sum of plane waves
_MOST_GROWTH = 0.7  # of a beam's width, as it spreads along the plane


def rotation_to(direction: Any) -> Tensor:
    """Return the matrix, [..., 3, 3], of the least turn that takes z to the direction with these angles (x, y)."""
    x, y = torch.broadcast_tensors(*(real(angle, "cpu").sin() for angle in split_pair(direction)))
    if span(x**2 + y**2)[1] >= 1:
        raise ArgumentError("direction: these two angles together point past 90°. Lower them", "direction")
    z = (1 - x**2 - y**2).sqrt()
    xy = -x * y / (1 + z)
    rows = (1 - x**2 / (1 + z), xy, x), (xy, 1 - y**2 / (1 + z), y), (-x, -y, z)
    return torch.stack([torch.stack(row, -1) for row in rows], -2)


def turned_beam(own: Continuum, layout: Layout, center: Any, direction: Any) -> Continuum:
    """Return a smooth beam that is turned about the origin, and then moved to a centre.

    Each of its plane waves is turned, with its polarisation, so the result is exact at any divergence.
    """
    assert own.extent and own.spread and own.smooth
    extent_of, spread_of, shine = own.extent, own.spread, own.smooth
    turn, longest = rotation_to(direction), span(layout.wavelength_in_medium)[1]
    most = constant(turn).abs().reshape(-1, 3, 3).amax(0).tolist()
    least_cosine, tangent = span(turn[..., 2, 2])[0], span(turn[..., 2, :2].norm(dim=-1) / turn[..., 2, 2])[1]

    def radius(error: float) -> float:
        """The beam is out of its waist where it meets the far side of the plane."""
        return max(high for _, high in extent_of(error)) / (1 - longest * max(spread_of(error)) * tangent)

    if longest * max(spread_of(_ERROR)) * tangent > _MOST_GROWTH:
        raise ArgumentError("direction: this beam diverges so much that some would run along its plane. Turn it less")

    def extent(error: float) -> Any:
        x, y = (2 * radius(error) * math.hypot(1, most[axis][2] / least_cosine) for axis in range(2))
        return box_around(center, (x, y))

    def spread(error: float) -> tuple[float, float]:
        across, up = spread_of(error)
        x, y = (row[0] * across + row[1] * up + row[2] * longest * max(across, up) ** 2 for row in most[:2])
        return x, y

    def smooth(blank: Field) -> Any:
        half, pitch = radius(_ERROR), 1 / (2 * max(spread_of(_ERROR)))
        grid = Grid(2 * math.ceil(half / pitch) + 1, pitch)
        beam = shine(Field.zeros(blank.layout.replace(grid=grid, batch_shape=(), dtype=torch.complex128)))
        samples = _on_slanted_plane(beam, turn.to(blank.device), *from_center(blank.grid, center, blank.device))
        samples = samples.expand(*samples.shape[:-2], *blank.grid.shape).to(blank.dtype)
        return VectorField.like(blank, samples) if isinstance(beam, VectorField) else blank.with_components(samples)

    slopes = [2 * math.pi * over_plane(turn[..., axis, 2] / layout.wavelength_in_medium) for axis in range(2)]
    return dataclasses.replace(
        own, smooth=smooth, slope=lambda x, y: (slopes[0], slopes[1]), extent=extent, spread=spread
    )


def _on_slanted_plane(beam: Any, turn: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """Return u, or Ex and Ey, [..., component, y, x], of a beam on a square grid once it is turned."""
    is_vector, (count, _), (pitch, _) = isinstance(beam, VectorField), beam.grid.samples, beam.grid.pitch
    samples = beam.e if is_vector else beam.components()
    amplitudes = torch.fft.fft2(torch.fft.ifftshift(samples, (-2, -1)), norm="forward").flatten(-2)
    line = torch.fft.fftfreq(count, pitch, dtype=torch.float64, device=beam.device)
    wavelength = real(beam.wavelength_in_medium, beam.device)[..., None]
    u, v = (part.flatten() * wavelength for part in torch.meshgrid(line, line, indexing="xy"))
    w = (1 - u**2 - v**2).clamp(min=1e-6).sqrt()
    along_x, along_y, along_z = (turn @ torch.stack([u, v, w], -2)).unbind(-2)
    amplitudes = amplitudes * ((along_z > 0) & (u**2 + v**2 < 1)).unsqueeze(-2)
    if is_vector:
        amplitudes = (turn[..., :2, :] + 0j) @ amplitudes
    else:  # |u|² is the flux through the plane
        powers = squared_magnitude(amplitudes)
        amplitudes = (
            amplitudes
            * (powers.sum(-1, True) / (powers * (w / along_z).unsqueeze(-2)).sum(-1, True)).nan_to_num(1.0).sqrt()
        )
    rate = 2 * math.pi / wavelength[..., None]
    rows, columns = phasor(rate * y * along_y.unsqueeze(-2)), phasor(rate * along_x.unsqueeze(-1) * x)
    summed: Tensor = (rows.unsqueeze(-3) * amplitudes.unsqueeze(-2)) @ columns.unsqueeze(-3)
    across, up = (
        over_plane(turn[..., 0, n], x.device) * x + over_plane(turn[..., 1, n], x.device) * y for n in range(2)
    )
    # The sum repeats beyond the beam's own grid.
    return summed * (torch.maximum(across.abs(), up.abs()) < count * pitch / 2).unsqueeze(-3)  # type: ignore[no-any-return]
