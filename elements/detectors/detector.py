"""The plain detector."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys import Grid, VectorField
from optisys.fields.polar.grid import ReducedGrid
from optisys.plugin import Continuum, Layout, Light, Sensor, ratio, real, root, squared_magnitude, sums_modes

from ..common.arguments import Box, SlantPair
from ..common.placement import is_zero
from ..lenses.eikonal_propagator import EikonalPropagator
from ..lenses.prescription import require_single
from .windows import Window, follows_chief_ray, window_box


class Detector(Sensor):
    """A detector that measures the power, peak, position and size of a beam, and lets it pass.

    Its metrics, with any batch axes first, are `power` in W; `peak`, the greatest irradiance, in W/m²; and `centroid`
    and `width`, each (x, y) in m. The width is twice the standard deviation, which is the 1/e² radius of a Gaussian
    beam. Check the power before you trust those two: they mean nothing in a window that the beam misses.

    A vector field adds two, in W. `component_powers` is ∫|·|² dA of Ex, Ey and Ez, then of Z·Hx, Z·Hy and Z·Hz if the
    field has H. `stokes` is the integral of S0 to S3.

    Args:
        window: for a node with no grid, the region that is measured: its size in m, or `{size, center}`. By default it
            covers any pixels or sites. If there are none it holds the beam, and `power` is all that arrives. With
            `center: chief_ray` it follows the ray through the middle of the stop, and adds that place as a metric.
        tilt: the angles (x, y) in rad by which its plane is turned about its point on the axis. With `[t, 0]`, its
            point (u, v) lies at x = u·cos t, and u·sin t farther along the beam. The metrics are those of the flux
            through the tilted plane.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm", power="2 mW", tilt=("3 mrad", 0)))
        >>> system = system.add("screen", el.Detector()).connect("laser", "screen", "1 m")
        >>> metrics = system().metrics["screen"]
        >>> print(f"{metrics['power'] * 1e3:.2f} mW at x = {metrics['centroid'][0] * 1e3:.2f} mm")  # z·tan θ
        2.00 mW at x = 3.00 mm
    """

    def __init__(self, window: Window = None, tilt: SlantPair = None) -> None:
        super().__init__()
        self.window, self._tilt = window, tilt
        if self._is_built_in:  # a plug-in may have an attribute `tilt` of its own
            self.tilt = tilt

    def approach(self) -> EikonalPropagator | None:
        tilt = self.tilt if self._is_built_in else getattr(self, "_tilt", None)
        if tilt is None or is_zero(tilt):
            return None
        require_single({"tilt": tilt})
        return EikonalPropagator({"view": tilt})

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("optisys.")

    def continuum(self, layout: Layout) -> Continuum | None:
        is_plain = type(self).measure is Detector.measure
        return Continuum(window=self._window, is_shown=True, integrates=not is_plain)

    def reads_irradiance_alone(self) -> bool:
        return self._is_built_in and not {"coupling", "strehl"} & {*self.relative_metrics()}

    def _is_imaged(self) -> bool:
        return follows_chief_ray(self.window)

    def _about(self, center: Tensor, pupil_distance: float | None) -> Sensor:
        return self._with_values({"window": self.window | {"center": tuple(center.tolist())}})

    def _reads_one_spot(self) -> bool:
        return type(self) is Detector

    def _takes_pictures(self) -> bool:
        return type(self) is Detector

    @property
    def _window(self) -> Box | None:
        """A plug-in may have an attribute `window` of its own."""
        return window_box(self.window) if isinstance(self.window, dict) and "size" in self.window else None

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        return beam_metrics(field.total(field.irradiance(), 2), field)


def beam_metrics(irradiance: Tensor, field: Light) -> dict[str, Tensor]:
    """Return a detector's metrics of an irradiance, [..., y, x]. With no light, centroid and width mean nothing."""
    power, centroid, variance = (_reduced_moments if isinstance(field.grid, ReducedGrid) else _moments)(
        irradiance, field.grid
    )
    metrics = {
        "power": power,
        "peak": field.peak(irradiance).double(),
        "centroid": centroid,
        "width": 2 * root(variance),
    }
    if isinstance(field, VectorField):
        parts = [field.grid.integrate(squared_magnitude(part)) for part in (field.e, field.h) if part is not None]
        metrics["component_powers"] = field.total(torch.cat(parts, -1), 1)
        metrics["stokes"] = field.total(field.grid.integrate(field.stokes()), 1)
        if field.grid.has_window and field.h is not None:  # on a hard edge, the samples lack some of the power
            scale = ratio(power, field.total(field.grid.integrate(field.poynting()[..., 2, :, :])))[..., None]
            metrics |= {name: metrics[name] * scale for name in ("component_powers", "stokes")}
    return metrics


def _moments(irradiance: Tensor, grid: Grid) -> tuple[Tensor, Tensor, Tensor]:
    """Return the power, [...], and the centroid and the variance along x and y, [..., 2]."""
    if grid.even and not grid.has_window:
        columns, rows = (irradiance.sum(axis).double() * math.prod(grid.pitch) for axis in (-2, -1))
    else:
        x_widths, y_widths = (axis.widths(irradiance.device) for axis in grid.axes)
        columns, rows = (y_widths @ irradiance.double()) * x_widths, (irradiance.double() @ x_widths) * y_widths
    power = columns.sum(-1).clamp(min=0)  # the weights ring, so beside a bright beam the sum can be just below zero
    centroid, variance = [], []
    for axis, powers in zip(grid.axes, (columns, rows), strict=True):
        fractions, positions = ratio(powers, power[..., None]), axis.coordinates(irradiance.device)
        middle = (fractions * positions).sum(-1)
        centroid.append(middle.clamp(*axis.band.window) if axis.band and axis.band.window else middle)
        variance.append((fractions * (positions - centroid[-1][..., None]) ** 2).sum(-1))
    return power, torch.stack(centroid, -1), torch.stack(variance, -1)


def _reduced_moments(irradiance: Tensor, grid: Any) -> tuple[Tensor, Tensor, Tensor]:
    power, sums = grid.moments(irradiance).split([1, 4], -1)
    means, squares = ratio(sums, power).split(2, -1)
    return power[..., 0].clamp(min=0), means + real(grid.origin, means.device), squares - means**2
