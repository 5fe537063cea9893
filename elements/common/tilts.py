"""The phase ramp that turns light away from the axis."""

import math
from typing import Any

from torch import Tensor

from optisys.arguments.quantities import over_plane
from optisys.fields.field import Light
from optisys.numerics.arithmetic import phasor

from .placement import from_center

Slopes = tuple[Tensor, Tensor]
"""Of a phase along x and y, in rad/m, on the CPU."""


def tilt_slopes(light: Light, x_angle: Any, y_angle: Any) -> Slopes:
    """Return the slopes that head light toward these angles, in its medium."""
    wavenumber = 2 * math.pi / over_plane(light._wavelength_in_medium)
    return wavenumber * over_plane(x_angle, "cpu").sin(), wavenumber * over_plane(y_angle, "cpu").sin()


def tilted(values: Tensor, slopes: Slopes, light: Light, center: Any) -> Tensor:
    """Return values, [..., y, x], times a ramp on the light's grid whose phase is zero at `center`."""
    for position, slope in zip(from_center(light.grid, center, light.device), slopes, strict=True):
        if slope.requires_grad or bool(slope.any()):
            values = values * phasor(slope.to(light.device) * position)
    return values
