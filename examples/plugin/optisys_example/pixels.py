"""A device with pixels. It runs on a given grid and with none, and its pixels can be optimised."""

import math
from collections.abc import Iterator

from torch import Tensor

import optisys as osy
from optisys import plugin


class PistonMirrors(osy.ThinElement):
    """Square micromirrors that move along the axis. One of height h multiplies the light by exp(−2ikh).

    Args:
        heights: of the mirrors in m, [y, x], toward the arriving light.
        pitch: their spacing.
        fill: the fraction of the pitch that a mirror's side covers. The gaps and the surroundings are dark.
    """

    def __init__(self, heights: osy.Array, pitch: osy.Length, fill: float = 1.0) -> None:
        super().__init__()
        self.heights, self.pitch, self.fill = heights, pitch, fill

    def continuum(self, layout: plugin.Layout) -> plugin.Continuum:
        """With no grids, the pixels are an outline, and optisys takes their exact spectrum."""
        values = self._reflections(plugin.over_plane(layout.wavelength, layout.device))
        return plugin.Continuum(outlines=(plugin.Outline.pixels(values, self.pitch, fill=self.fill),))

    def transmission(self, grid: osy.Grid, wavelength: Tensor) -> Tensor:
        """On a given grid, each sample takes the mean over its cell."""
        values = self._reflections(wavelength)
        x, y = (self._covers(*pair).to(values) for pair in zip(grid.axes, values.shape[::-1], strict=False))
        return y @ values @ x.T

    def limits_for(self, light: plugin.Light) -> Iterator[plugin.Limit]:
        """Warn if a given grid has too few samples in each mirror."""
        return plugin.checks.pixel_limits("PistonMirrors", light, self.pitch)

    def _reflections(self, wavelength: Tensor) -> Tensor:
        return plugin.phasor(-4 * math.pi * self.heights.to(wavelength.device) / wavelength)

    def _covers(self, axis: plugin.Axis, count: int) -> Tensor:
        """Return the fraction of each sample's cell that each mirror covers, [sample, mirror]."""
        pitch = plugin.real(self.pitch, "cpu")
        offsets = axis.coordinates()[:, None] - plugin.Axis(count, 1.0).coordinates() * pitch
        half = self.fill * pitch / 2
        return (
            (offsets + axis.pitch / 2).clamp(-half, half) - (offsets - axis.pitch / 2).clamp(-half, half)
        ) / axis.pitch
