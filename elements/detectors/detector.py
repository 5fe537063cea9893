"""The plain detector."""

import math

import torch
from torch import Tensor

from optisys import VectorField
from optisys.plugin import Light, Sensor, ratio, root, squared_magnitude, sums_modes


class Detector(Sensor):
    """Measures `power` (W), `peak` (W/m²), `centroid` and `width` (twice the standard deviation), both (x, y) in m.

    For a vector field it adds `component_powers`, ∫|·|² of Ex, Ey, Ez and, if it has them, of Z·Hx, Z·Hy, Z·Hz; and
    `stokes`, the integrals of S0 to S3.
    """

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        return beam_metrics(field.total(field.irradiance(), 2), field)


def beam_metrics(irradiance: Tensor, field: Light) -> dict[str, Tensor]:
    """Return a detector's metrics of an irradiance, [..., y, x]. With no light, centroid and width are zero."""
    if field.grid.even:
        columns, rows = (irradiance.sum(axis).double() * math.prod(field.grid.pitch) for axis in (-2, -1))
    else:
        x_widths, y_widths = (axis.widths(irradiance.device) for axis in field.grid.axes)
        cells = irradiance * torch.outer(y_widths, x_widths)
        columns, rows = cells.sum(-2), cells.sum(-1)
    power = columns.sum(-1)
    centroid, variance = [], []
    for axis, powers in zip(field.grid.axes, (columns, rows), strict=True):
        fractions, positions = ratio(powers, power[..., None]), axis.coordinates(irradiance.device)
        centroid.append((fractions * positions).sum(-1))
        variance.append((fractions * (positions - centroid[-1][..., None]) ** 2).sum(-1))
    metrics = {
        "power": power,
        "peak": irradiance.amax((-2, -1)).double(),
        "centroid": torch.stack(centroid, -1),
        "width": 2 * root(torch.stack(variance, -1)),
    }
    if isinstance(field, VectorField):
        parts = [field.grid.integrate(squared_magnitude(part)) for part in (field.e, field.h) if part is not None]
        metrics["component_powers"] = field.total(torch.cat(parts, -1), 1)
        metrics["stokes"] = field.total(field.grid.integrate(field.stokes()), 1)
    return metrics
