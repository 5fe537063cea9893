"""How much of the light on a window is above its Nyquist frequency, judged from the source's side."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import Layout, Light, constant, span

from .geometry import INCLUSIVE, Geometry, Span, farthest
from .spectrum import Spectrum

_FAINTEST = 1e-6  # of the power: a window that less can reach counts as having no light


def aliasing_in_free_space(geometry: Geometry) -> Callable[[Tensor], Tensor] | None:
    """Return the function that gives, of the plane waves that head for the window, the fraction that it aliases.

    It takes the source's samples, [..., component, y, x]. There is none if no such wave can be aliased.
    """
    z, wavelength = geometry.scalars
    reach = []
    for source, directions in zip(geometry.source.axes, geometry.directions(), strict=True):
        band = 0.5 / source.pitch
        heading = (directions[0] / wavelength, directions[1] / wavelength) if z else (-band, band)
        reach.append(_within(heading, band) if source.samples > 1 else (-math.inf, math.inf))
    limits = _nyquist(geometry.window)
    if all(farthest(item) <= limit * INCLUSIVE for item, limit in zip(reach, limits, strict=True)):
        return None
    return lambda samples: _fraction_past(*Spectrum(samples, geometry.source).rough().centred(), reach, limits)


def aliasing_behind_lens(source: Layout, to: Grid, matrix: Tensor) -> Callable[[Light], Tensor] | None:
    """Return that function for a ray matrix with D = 0, where each point of the source becomes a plane wave."""
    (_, b), (_, d) = constant(matrix)
    if d != 0:
        return None
    scale = abs(float(b)) * span(source.wavelength_in_medium)[0]
    pairs = zip(_nyquist(to), source.grid.samples, strict=True)
    limits, everywhere = (
        [limit * scale if count > 1 else math.inf for limit, count in pairs],
        [(-math.inf, math.inf)] * 2,
    )
    return lambda light: _fraction_past(light.transverse_irradiance(), light.grid, everywhere, limits)


def _nyquist(grid: Grid) -> list[float]:
    return [0.5 / axis.pitch if axis.samples > 1 else math.inf for axis in grid.axes]


def _within(values: Span, limit: float) -> Span:
    return max(values[0], -limit), min(values[1], limit)


def _fraction_past(power: Tensor, cells: Grid, reach: list[Span], limits: list[float]) -> Tensor:
    """Return the fraction of the power within `reach` that is past either limit."""

    def total(ranges: list[Span]) -> Tensor:
        x, y = (
            (axis.borders().clamp(low, max(low, high)).diff() / axis.pitch).to(power)
            for axis, (low, high) in zip(cells.axes, ranges, strict=True)
        )
        return power @ x @ y

    reached, kept = total(reach), total(list(map(_within, reach, limits)))
    return torch.where(reached > _FAINTEST * power.sum((-2, -1)), 1 - kept / reached, 0)
