"""Elements that reflect. The path is unfolded: light goes on along +z, and only `flip` mirrors it."""

from typing import Annotated, Any, Literal

import torch
from pydantic import AfterValidator
from torch import Tensor

from optisys.element import Element
from optisys.errors import ArgumentError
from optisys.field import Light, phasor
from optisys.grid import Axis, grid_of
from optisys.quantities import AnglePair, Length, LengthPair, Number, Size, over_plane, real, span, split_pair
from optisys.sampling import Box, check_slope
from optisys.trace import is_dry
from optisys.vector_field import VectorField

from .jones import apply_jones, identity, projector
from .lenses import Profile, ThinLens, require_power
from .placement import box_around, from_center
from .polarization import Polarization, jones_vector
from .stops import Aperture

Flip = Literal["x", "y"] | None


def _within_one(value: Any) -> Any:
    if not 0 <= span(value)[0] <= span(value)[1] <= 1:
        raise ArgumentError("expected a share of the power, from 0 to 1")
    return value


Share = Annotated[Number, AfterValidator(_within_one)]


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


def _amplitude(share: Any) -> Tensor:
    """Return the root of a share of the power. At zero its slope is taken as zero."""
    share = over_plane(share)
    return torch.where(share > 0, share, 1).sqrt() * (share > 0)  # type: ignore[no-any-return]


class Splitter(Element):
    """The base of splitters: two inputs and two outputs."""

    inputs, outputs = ("a", "b"), ("c", "d")
    flip: Flip
    _reads_transverse = True

    def parts(self, field: Light) -> tuple[Light, Light]:
        """Return the light that passes, and the light that is reflected, without its factor i."""
        raise NotImplementedError

    def forward(self, a: Light, b: Light) -> tuple[Light, Light]:  # type: ignore[override]
        if self.flip and a.grid.center["xy".index(self.flip)]:
            raise ArgumentError(f"a splitter that flips {self.flip} needs a grid centred on {self.flip} = 0. Centre it")
        if is_dry():
            return a, b
        (a_passed, a_reflected), (b_passed, b_reflected) = self.parts(a), self.parts(b)
        quarter_turn = torch.tensor(1j)
        return a_passed + flipped(b_reflected, self.flip).times(quarter_turn), flipped(a_reflected, self.flip).times(
            quarter_turn
        ) + b_passed


class BeamSplitter(Splitter):
    """A lossless splitter with inputs `a`, `b` and outputs `c` = t·a + i·r·b, `d` = i·r·a + t·b.

    Args:
        reflectance: r², from 0 to 1.
        flip: `x` or `y` mirrors the reflected light in that axis.
    """

    def __init__(self, reflectance: Share = 0.5, flip: Flip = None) -> None:
        super().__init__()
        self.reflectance, self.flip = reflectance, flip

    def parts(self, field: Light) -> tuple[Light, Light]:
        return field.times(_amplitude(1 - self.reflectance)), field.times(_amplitude(self.reflectance))


class PolarizingSplitter(Splitter):
    """A splitter that passes one polarisation and reflects the other, with the ports of a beam splitter.

    Args:
        axis: the state that passes: an angle from +x, or any `polarization` of a source.
        leakage: the share of the other state's power that passes too.
        flip: `x` or `y` mirrors the reflected light in that axis.
    """

    def __init__(self, axis: Polarization = 0.0, leakage: Share = 0.0, flip: Flip = None) -> None:
        super().__init__()
        self.axis, self.leakage, self.flip = axis, leakage, flip

    def parts(self, field: Light) -> tuple[Light, Light]:
        passed = projector(jones_vector(self.axis, *from_center(field.grid, (0.0, 0.0), field.device)))
        if self.flip:
            signs = torch.tensor([[1, -1], [-1, 1]], device=field.device)[..., None, None]
            if not passed.is_meta and not torch.allclose(passed, (signs * passed).flip(-1 - "xy".index(self.flip))):
                raise ArgumentError("a splitter that flips needs an axis that its mirror image shares, such as x or y")
        other = identity(field.device) - passed
        leaked, reflected = (over_plane(_amplitude(share), field.device) for share in (self.leakage, 1 - self.leakage))
        name = type(self).__name__
        return apply_jones(passed + leaked * other, field, name), apply_jones(reflected * other, field, name)


class Mirror(Element):
    """A flat or curved mirror. It adds no phase on its axis.

    Args:
        reflectance: the share of the power that it reflects.
        radius: of curvature; positive is concave, with the focal length radius / 2. By default flat.
        diameter: of a round rim; by default none.
        tilt: of the surface, (x, y). The light turns by twice as much, toward +x and +y. One value tilts both.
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
        tilt: AnglePair = 0.0,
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
        wavenumber = 2 * torch.pi * over_plane(real(field.index, "cpu") / field.wavelength)
        slopes = [wavenumber * torch.sin(2 * over_plane(angle, "cpu")) for angle in split_pair(self.tilt)]
        if not is_dry():
            factor = _amplitude(self.reflectance).to(field.device)
            for position, slope in zip(from_center(field.grid, self.center, field.device), slopes, strict=True):
                if slope.requires_grad or bool(slope.any()):
                    factor = factor * phasor(slope.to(field.device) * position)
            field = field.times(factor)
        if any(bool(slope.any()) for slope in slopes):
            check_slope(lambda x, y: (slopes[0], slopes[1]), field, self.opening(), "the tilt of Mirror")
        return flipped(field, self.flip)

    def opening(self) -> Box | None:
        return None if self.diameter is None else box_around(self.center, (self.diameter, self.diameter))
