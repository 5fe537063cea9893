"""Mirrors. The path is unfolded: light goes on along +z, and only `flip` mirrors it."""

from typing import Literal

import torch

from optisys.arguments.quantities import Length, LengthPair, Share, Size, SlantPair, over_plane, split_pair
from optisys.contracts.element import Element
from optisys.contracts.sampling import Box, check_slope
from optisys.contracts.trace import is_dry
from optisys.fields.field import Light
from optisys.fields.grid import Axis, grid_of
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import root

from ..common.placement import box_around
from ..common.tilts import tilt_slopes, tilted
from .lenses import Profile, ThinLens, require_power
from .stops import Aperture

Flip = Literal["x", "y"] | None


def flipped(field: Light, flip: Flip) -> Light:
    """Return the field mirrored in x or y, on the mirrored grid. That component of E changes its sign."""
    if flip is None:
        return field
    number = "xy".index(flip)
    axes = list(field.grid.axes)
    axes[number] = Axis(axes[number].samples, axes[number].pitch, 0.0 - axes[number].center)
    field = field.remap(lambda data: data.flip(-1 - number), grid_of(*axes))
    if isinstance(field, VectorField):
        signs = torch.tensor([-1, 1] if flip == "x" else [1, -1], device=field.device)
        return field._from_transverse(field._transverse * signs[:, None, None])
    return field


class Mirror(Element):
    """A flat or curved mirror. It adds no phase on its axis.

    Args:
        reflectance: the share of the power that it reflects.
        radius: of curvature; positive is concave, with the focal length radius / 2. By default flat.
        diameter: of a round rim; by default none.
        tilt: of the surface, (x, y). The light turns by twice as much, toward +x and +y before any `flip`. One
            value tilts both.
        profile: of a curved one's phase: `parabolic`, or `hyperbolic` for a perfect focus.
        center: (x, y).
        flip: `x` or `y` mirrors the light in that axis.
    """

    _reads_transverse = True

    def __init__(
        self,
        reflectance: Share = 1.0,
        radius: Length = None,
        diameter: Size = None,
        tilt: SlantPair = 0.0,
        profile: Profile = "parabolic",
        center: LengthPair = 0.0,
        flip: Flip = None,
    ) -> None:
        super().__init__()
        if radius is not None:
            require_power(radius, "radius")
        self.reflectance, self.radius, self.diameter, self.tilt = reflectance, radius, diameter, tilt
        self.profile, self.center, self.flip = profile, center, flip

    def forward(self, field: Light) -> Light:
        if self.radius is not None:
            field = ThinLens(self.radius / 2, None, self.diameter, self.profile, None, self.center)(field)
        elif self.diameter is not None:
            field = Aperture("circle", size=(self.diameter, self.diameter), center=self.center)(field)
        slopes = tilt_slopes(field, *(2 * angle for angle in split_pair(self.tilt)))
        if not is_dry():
            field = field.times(tilted(root(over_plane(self.reflectance, field.device)), slopes, field, self.center))
        if any(bool(slope.any()) for slope in slopes):
            check_slope(lambda x, y: slopes, field, self.opening(), "the tilt of Mirror")
        return flipped(field, self.flip)

    def opening(self) -> Box | None:
        return None if self.diameter is None else box_around(self.center, (self.diameter, self.diameter))
