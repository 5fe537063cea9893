"""The phase ramp that turns light away from the axis."""

import math
from typing import Any

from torch import Tensor

from optisys.plugin import Layout, Light, is_varied, over_plane, phasor, span

from .placement import from_center

Slopes = tuple[Tensor, Tensor]
"""Of a phase along x and y, in rad/m, on the CPU."""


def tilt_slopes(light: Light | Layout, x_angle: Any, y_angle: Any) -> Slopes:
    """Return the slopes that head light toward these angles, in its medium."""
    wavenumber = 2 * math.pi / over_plane(light.wavelength_in_medium)
    return wavenumber * over_plane(x_angle, "cpu").sin(), wavenumber * over_plane(y_angle, "cpu").sin()


def tilted(values: Tensor, slopes: Slopes, light: Light, center: Any) -> Tensor:
    """Return values, [..., y, x], times a ramp on the light's grid whose phase is zero at `center`."""
    for axis, slope in enumerate(slopes):
        if is_varied(slope) or any(span(slope)):
            values = values * phasor(slope.to(light.device) * from_center(light.grid, center, light.device)[axis])
    return values
