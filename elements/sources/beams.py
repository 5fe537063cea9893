"""Sources: a profile with a power, a place and a direction."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import (
    LengthPair,
    Power,
    SizePair,
    SlantPair,
    Turn,
    over_plane,
    real,
    span,
    split_pair,
)
from optisys.contracts.element import Element
from optisys.contracts.sampling import Slope, check_slope
from optisys.contracts.trace import is_dry, warn
from optisys.fields.field import Field, integrate
from optisys.fields.grid import require_even
from optisys.fields.mixture import require_no_modes
from optisys.numerics.allocation import multiply
from optisys.numerics.arithmetic import squared_magnitude
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import format_si

from ..common.coverage import Shape, shape_cover
from ..common.placement import from_center, turned
from ..common.polarization import Polarization, Seeding, jones_vector, seed
from ..common.tilts import Slopes, tilt_slopes, tilted


class Source(Element):
    """The base of sources. A subclass gives the `profile`.

    Args:
        power: on the source's grid: light that the grid cuts off is not counted, and not warned of.
        center: (x, y).
        tilt: the angles (x, y) from the axis, in the medium; positive heads toward +x and +y. One value tilts both.
        rotation: of the profile about its centre, from +x toward +y.
        polarization: makes a vector field: `x`, `y`, an angle from +x, `left` or `right` (circular), a Jones vector
            such as `[1, 1j]`, `radial` or `azimuthal`.
        seeding: how the profile becomes a Maxwell field. `transverse` takes it as Ex and Ey; `a` and `f` take it as
            the magnetic or the electric vector potential; `symmetric` is the mean of those two.
        incoherent: adds to the light of the other sources in irradiance, and does not interfere with it.
    """

    inputs = ()
    _has_mode_axis: Any = False  # its profile is [mode, 1, y, x]

    def __init__(
        self,
        power: Power = 1.0,
        center: LengthPair = 0.0,
        tilt: SlantPair = 0.0,
        rotation: Turn = 0.0,
        polarization: Polarization = None,
        seeding: Seeding = "transverse",
        incoherent: bool = False,
    ) -> None:
        super().__init__()
        self.power, self.center, self.tilt, self.rotation = power, center, tilt, rotation
        self.polarization, self.seeding, self.incoherent = polarization, seeding, incoherent

    def profile(self, dark: Field) -> Tensor:
        """Return the amplitude on the grid of `dark`, [..., y, x], at any scale and without the tilt."""
        raise NotImplementedError

    def forward(self, field: Field) -> Any:
        require_even(field.grid, "a source")
        if self._has_mode_axis:
            for value in (self.power, self.rotation, *split_pair(self.center), *split_pair(self.tilt)):
                require_no_modes(real(value).shape)
        slopes = tilt_slopes(field, *split_pair(self.tilt))
        if not is_dry():
            field = self._shine(field, slopes)
        own = self._profile_slope(field)

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            along_x, along_y = own(x, y) if own else (0, 0)
            return slopes[0] + along_x, slopes[1] + along_y

        check_slope(slope, field, None, type(self).__name__ if own else f"the tilt of {type(self).__name__}")
        return field

    def local(self, dark: Field) -> tuple[Tensor, Tensor]:
        """Return the coordinates along the profile's own axes."""
        return turned(*from_center(dark.grid, self.center, dark.device), self.rotation)

    def check_waist(self, dark: Field, waists: Any, order: int) -> None:
        """Warn if a Gaussian mode of this order is too fine for the grid."""
        for waist, axis in zip(split_pair(waists), dark.grid.axes, strict=True):
            finest = span(waist)[0] / math.sqrt(order / 2 + 1)
            if axis.samples > 1 and axis.pitch > finest:
                warn(
                    f"the waist of {type(self).__name__} is under-sampled by a pitch of {format_si(axis.pitch)}. "
                    f"Use a pitch of at most {format_si(finest / 2, digits=3)}"
                )
                return

    def _middle(self, dark: Field) -> Any:
        """Return where the profile's centre is."""
        return self.center

    def _profile_slope(self, dark: Field) -> Slope | None:
        """Return the gradient of the profile's own phase, if it has a known one."""
        return None

    def _mode_count(self) -> int:
        return int(self.incoherent)

    def _summed(self, power: Tensor) -> Tensor:
        return power.sum(-2, keepdim=True) if self._has_mode_axis else power

    def _shine(self, dark: Field, slopes: Slopes) -> Any:
        profile = self.profile(dark)
        profile = profile.expand(*profile.shape[:-2], *dark.grid.shape)
        power = integrate(squared_magnitude(profile) if profile.is_complex() else profile**2, dark.grid)
        power = self._summed(power)
        if not power.is_meta and not bool((power > 0).all()):
            raise ArgumentError(
                f"{type(self).__name__} has no light on its grid, {dark.grid}. Check its centre and size"
            )
        data = profile * (over_plane(self.power, dark.device) / over_plane(power)).sqrt()
        field = dark.replace(tilted(data, slopes, dark, self._middle(dark)).to(dark.dtype))
        if self.polarization is None:
            return field
        state = jones_vector(self.polarization, *from_center(dark.grid, self._middle(dark), dark.device))
        vector = seed(field, state, self.seeding)
        scale = (over_plane(self.power, dark.device) / over_plane(self._summed(vector.power()))).sqrt()
        factor = scale.to(dark.dtype).view(*scale.shape[:-2], 1, 1, 1)
        return vector._map_samples(lambda samples: multiply(samples, factor))


class PlaneWave(Source):
    """Even light over the whole grid."""

    def profile(self, dark: Field) -> Tensor:
        return torch.ones(1, 1, dtype=torch.float64, device=dark.device)


class FlatTop(Source):
    """Even light within a shape, whose edge is weighted by the area that it covers.

    Args:
        shape: `square` or `circle`.
        size: the side or the diameter; a pair makes a rectangle or an ellipse.
    """

    def __init__(self, shape: Shape, size: SizePair, **source: Any) -> None:
        super().__init__(**source)
        self.shape, self.size = shape, size

    def profile(self, dark: Field) -> Tensor:
        return shape_cover(dark.grid, self.shape, self.size, self.center, self.rotation, dark.device)


class Gaussian(Source):
    """A Gaussian beam at its waist.

    Args:
        waist: the radius at which the irradiance falls to 1/e²; a pair makes it elliptical.
    """

    def __init__(self, waist: SizePair, **source: Any) -> None:
        super().__init__(**source)
        self.waist = waist

    def profile(self, dark: Field) -> Tensor:
        x, y = self.in_waists(dark)
        return torch.exp(-(x**2)) * torch.exp(-(y**2))

    def in_waists(self, dark: Field, order: int = 0) -> tuple[Tensor, Tensor]:
        """Return the local coordinates over the waist, and warn if a mode of this order is too fine for the grid."""
        self.check_waist(dark, self.waist, order)
        x, y = (
            part / over_plane(waist, dark.device)
            for part, waist in zip(self.local(dark), split_pair(self.waist), strict=True)
        )
        return x, y
