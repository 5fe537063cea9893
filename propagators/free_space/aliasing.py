"""How much of the light that reaches a window is too steep for its pitch, judged from the source's side."""

import math

import torch
from torch import Tensor

from optisys.arguments.quantities import span
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.arithmetic import squared_magnitude

from .geometry import INCLUSIVE, Geometry, Span, farthest, sines
from .spectrum import Spectrum

_FAINTEST = 1e-6  # of the power: a window that less can reach is dark


def aliased_in_free_space(components: Tensor, geometry: Geometry) -> float:
    """Of the plane waves that head for the window, return the share past its Nyquist frequency.

    `components` are the source's samples, [..., component, y, x].
    """
    z, wavelength = geometry.scalars
    x, y = geometry.offsets()
    reach = []
    for source, directions in zip(geometry.source.axes, (sines(x, y, z), sines(y, x, z)), strict=True):
        band = 0.5 / source.pitch
        heading = (directions[0] / wavelength, directions[1] / wavelength) if z else (-band, band)
        reach.append(_within(heading, band) if source.samples > 1 else (-math.inf, math.inf))
    limits = _nyquist(geometry.window)
    if all(farthest(item) <= limit * INCLUSIVE for item, limit in zip(reach, limits, strict=True)):
        return 0.0
    power, frequencies = Spectrum(components, geometry.source).rough().centred()
    return _share_past(power.sum(-3), frequencies, reach, limits)


def aliased_behind_lens(light: Light, to: Grid, focal_length: float) -> float:
    """Return that share between the focal planes of a lens, where each point of the source becomes a plane wave."""
    scale = abs(focal_length) * span(light._wavelength_in_medium)[0]
    limits = [
        limit * scale if count > 1 else math.inf for limit, count in zip(_nyquist(to), light.grid.samples, strict=True)
    ]
    power = squared_magnitude(light._components()).sum(-3)
    return _share_past(power, light.grid, [(-math.inf, math.inf)] * 2, limits)


def _nyquist(grid: Grid) -> list[float]:
    return [0.5 / axis.pitch if axis.samples > 1 else math.inf for axis in grid.axes]


def _within(values: Span, limit: float) -> Span:
    return max(values[0], -limit), min(values[1], limit)


def _share_past(power: Tensor, cells: Grid, reach: list[Span], limits: list[float]) -> float:
    """Return the share of the power within `reach` that is past either limit, in the worst member of the batch."""

    def total(ranges: list[Span]) -> Tensor:
        x, y = (
            (axis.borders().clamp(low, max(low, high)).diff() / axis.pitch).to(power)
            for axis, (low, high) in zip(cells.axes, ranges, strict=True)
        )
        return power @ x @ y

    reached, kept = total(reach), total(list(map(_within, reach, limits)))
    return float(torch.where(reached > _FAINTEST * power.sum((-2, -1)), 1 - kept / reached, 0).max())
