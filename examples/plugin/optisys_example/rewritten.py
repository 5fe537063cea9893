"""The thin lens and the site array, written again from outside. They give the same light and the same warnings."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import torch
from torch import Tensor

import optisys as osy
from optisys import elements as el
from optisys import plugin
from optisys.plugin import over_plane, real, span, split_pair

Size = Annotated[Any, plugin.Kind.quantity("length", positive=True)]


class Lens(osy.ThinElement):
    """A thin lens that focuses a plane wave perfectly.

    Args:
        focal_length: in the system's medium; negative diverges.
        diameter: of a round stop; by default none.
        center: (x, y).
    """

    in_system_medium = True
    batched_arguments = ("focal_length", "diameter", "center")

    def __init__(self, focal_length: osy.Length, diameter: Size = None, center: osy.LengthPair = 0.0) -> None:
        super().__init__()
        self.focal_length, self.diameter, self.center = focal_length, diameter, center

    def wavelength_for(self, layout: plugin.Layout) -> Tensor:
        return layout.wavelength_in_medium

    def smooth_phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor:
        x, y = self._from_center(x, y)
        f = over_plane(self.focal_length, x.device)
        return -2 * math.pi / wavelength * (x**2 + y**2) / (f + f.sign() * torch.sqrt(f**2 + x**2 + y**2))

    def transmission(self, grid: osy.Grid, wavelength: Tensor) -> Tensor:
        x, y = grid.coordinates(wavelength.device)
        wave = plugin.phasor(self.smooth_phase(x, y, wavelength))
        if self.diameter is None:
            return wave
        radius = over_plane(self.diameter, x.device) / 2
        return wave * plugin.disc_cover(*self._from_center(x, y), (grid.pitch[0], 0), (0, grid.pitch[1]), radius)

    def limits_for(self, light: plugin.Light) -> Iterator[plugin.Limit]:
        def cover() -> Tensor:
            return self.transmission(light.grid, over_plane(light.wavelength_in_medium, light.device)).abs()

        if self.diameter is not None:
            yield plugin.checks.edge_limit("Lens", light, cover, span(self.diameter)[0])

    def opening(self) -> Any:
        if self.diameter is None:
            return None
        radius = span(self.diameter)[1] / 2
        return tuple((span(middle)[0] - radius, span(middle)[1] + radius) for middle in split_pair(self.center))

    def _from_center(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x_center, y_center = (over_plane(middle, x.device) for middle in split_pair(self.center))
        return x - x_center, y - y_center


class Sites(el.Detector):
    """A detector that adds `site_powers`, `uniformity`, `crosstalk_db` and `efficiency` for a square lattice of discs.

    Args:
        pitch: of the sites.
        radius: of each disc.
        lit: 1 for each site that should be bright and 0 for the others, [y, x].
    """

    def __init__(self, pitch: Size, radius: Size, lit: osy.Array) -> None:
        super().__init__()
        self.pitch, self.radius, self.lit = pitch, radius, lit

    def measure(self, field: plugin.Light, source_power: Tensor) -> dict[str, Tensor]:
        grid, radius = field.grid, span(self.radius)[0]
        if max(grid.pitch) > 2 * radius:
            remedy = plugin.checks.finer_grid(grid, 5 * max(grid.pitch) / radius)
            plugin.warn(f"a site is smaller than a sample of {plugin.format_si(max(grid.pitch))}. {remedy}")
        powers = self._over_sites(field.irradiance(), grid)
        bright, dim = powers[..., self.lit > 0.5], powers[..., self.lit <= 0.5]
        metrics = super().measure(field, source_power) | {"site_powers": powers}
        metrics["uniformity"] = plugin.ratio(2 * bright.amin(-1), bright.amax(-1) + bright.amin(-1))
        if dim.shape[-1]:
            metrics["crosstalk_db"] = 10 * (dim.amax(-1) / bright.mean(-1)).log10()
        return metrics | {"efficiency": plugin.ratio(bright.sum(-1), source_power)}

    def limits_for(self, light: plugin.Light) -> Iterator[plugin.Limit]:
        def error(seen: plugin.Light) -> Tensor:
            irradiance = seen.total(seen.transverse_irradiance(), 2)
            missed = self._over_sites(plugin.checks.cover_error(irradiance), light.grid)
            return missed.abs().amax((-2, -1)) / self._over_sites(irradiance, light.grid).amax((-2, -1))

        if 0.5 <= span(self.radius)[0] / max(light.grid.pitch) < plugin.checks.FINE_DISC:
            yield plugin.checks.integration_limit("sites", light.grid, error)

    def _over_sites(self, density: Tensor, grid: osy.Grid) -> Tensor:
        device = density.device
        (x, y), (site_x, site_y) = grid.coordinates(device), (part.to(device) for part in self._positions())
        offsets = x - site_x[:, None, None], y - site_y[:, None, None, None]
        discs = plugin.disc_cover(*offsets, (grid.pitch[0], 0), (0, grid.pitch[1]), real(self.radius, device))
        return grid.integrate(density[..., None, None, :, :] * discs)

    def prepare_for(self, layout: plugin.Layout) -> None:
        for sites, axis in zip(self._positions(), layout.grid.axes, strict=True):
            if (needed := 2 * (span((sites - axis.center).abs())[1] + span(self.radius)[1])) > axis.size:
                raise osy.SamplingError(
                    f"the outer sites need a window {plugin.format_si(needed)} wide, but this one has "
                    f"{plugin.format_si(axis.size)}. Give the detector a wider grid"
                )

    def report_marks(self) -> tuple[Tensor, Tensor, float, Tensor]:
        return *self._positions(), span(self.radius)[0], self.lit.cpu() > 0.5

    def _positions(self) -> tuple[Tensor, Tensor]:
        x, y = (plugin.Axis(count, 1.0).coordinates() * real(self.pitch, "cpu") for count in self.lit.shape[::-1])
        return x, y
