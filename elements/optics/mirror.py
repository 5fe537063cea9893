"""Mirrors. The path is unfolded: light goes on along +z, and only `flip` mirrors it."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import torch
from torch import Tensor

from optisys import Element, Grid, Length, LengthPair, VectorField
from optisys.contracts.factors import Product, Symmetry, sum_of
from optisys.plugin import ArgumentError, Axis, Continuum, Layout, Light, Limit, checks, over_plane, span, split_pair
from optisys.runtime.cache import resident

from ..common.arguments import Box, Fraction, Size, SlantPair, Slope
from ..common.factors import Tilt, round_stop, tilt_slopes
from .lenses import LensFactor, Profile, require_power

Flip = Literal["x", "y"] | None


def flipped(field: Light, flip: Flip) -> Light:
    """Return the field mirrored in x or y, on the mirrored grid. That component of E changes its sign."""
    if flip is None:
        return field
    field = field.remap(lambda data: data.flip(-1 - "xy".index(flip)), _mirrored(field.grid, flip))
    if isinstance(field, VectorField):
        signs = torch.tensor([-1, 1] if flip == "x" else [1, -1], device=field.device)
        return field.with_components(field.components() * signs[:, None, None])
    return field


def _mirrored(grid: Grid, flip: Flip) -> Grid:
    pairs = zip("xy", grid.axes, strict=True)
    return Grid.along(
        *(
            Axis(axis.samples, axis.pitch, 0.0 - axis.center) if name == flip and axis.center else axis
            for name, axis in pairs
        )
    )


class Mirror(Element):
    """A flat or curved mirror, modelled as a thin element on the unfolded path.

    The light goes on along +z. It is multiplied by √reflectance, by the phase of a thin lens of focal length radius
    / 2, and by a ramp that deflects it by twice the `tilt`. No phase is added at the centre. A 45° fold mirror needs no
    `tilt`: give only its misalignment.

    Args:
        reflectance: the fraction of the power that is reflected.
        radius: the radius of curvature in m, positive for a concave mirror. By default the mirror is flat.
        diameter: of a circular rim, in m. By default there is none.
        tilt: the angles (x, y) of the surface in rad, below 45°. Positive ones deflect the light toward +x and +y,
            before any `flip`. A single value sets both.
        profile: the phase of a curved mirror, as for `ThinLens`: `parabolic`, or `hyperbolic` for a perfect focus.
        center: the position (x, y) of its centre, in m.
        flip: `x` or `y` reverses that coordinate of the field, and that component of E. By default neither changes.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("screen", el.Detector())
        >>> system = system.add("mirror", el.Mirror(reflectance=0.9, tilt=("1 mrad", 0))).connect("laser", "mirror")
        >>> metrics = system.connect("mirror", "screen", "1 m")().metrics["screen"]
        >>> print(f"{metrics['power']:.2f} W at x = {metrics['centroid'][0] * 1e3:.2f} mm")  # z·tan(2·tilt)
        0.90 W at x = 2.00 mm
    """

    batched_arguments = ("reflectance", "radius", "diameter", "tilt", "center")

    reads_transverse = True

    def __init__(
        self,
        reflectance: Fraction = 1.0,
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
        if any(max(map(abs, span(angle))) >= math.pi / 4 for angle in split_pair(tilt)):
            raise ArgumentError(
                "tilt: 45° or more would turn the light back. The path is unfolded, so a fold mirror has no tilt; give "
                "only its misalignment",
                "tilt",
            )
        self.reflectance, self.radius, self.diameter, self.tilt = reflectance, radius, diameter, tilt
        self.profile, self.center, self.flip = profile, center, flip

    def forward(self, field: Light) -> Light:
        wavelength, (*surface, tilt) = over_plane(field.wavelength_in_medium), self._product(field.layout)
        if surface:  # cached apart from the tilt, which costs little and changes often
            field.grid.require_even("a curved or rimmed mirror")
            field = Product(surface).applied(wavelength, field)
        return flipped(Product([tilt]).applied(wavelength, field), self.flip)

    def _product(self, layout: Layout) -> Product:
        """Return the factors that multiply the light before any flip."""
        lens = () if self.radius is None else (LensFactor(self.center, self.radius / 2, self.profile),)
        tilt = Tilt(self.center, tilt_slopes(layout, *(2 * angle for angle in split_pair(self.tilt))), self.reflectance)
        return Product([*lens, *round_stop(self.diameter, self.center), tilt])

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry() if self.flip else self._product(layout).symmetry()

    def limits_for(self, light: Light) -> Iterator[Limit]:
        def mean_square() -> Tensor:
            return self._product(light.layout).mean_square(light.grid, resident(light.wavelength, light.device))

        if self.diameter is not None:
            yield checks.edge_limit(type(self).__name__, light, mean_square, span(self.diameter)[0])

    def continuum(self, layout: Layout) -> Continuum | None:
        whole: Any = self._product(layout).continuum(layout, over_plane(layout.wavelength_in_medium))
        slope = sum_of(self.slopes_for(layout).values())
        return Continuum(lambda field: flipped(whole.smooth(field), self.flip), whole.outlines, slope, flip=self.flip)

    def output_layout(self, layout: Layout) -> Layout:
        return layout.replace(grid=_mirrored(layout.grid, self.flip))

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        return {
            "the tilt of Mirror" if isinstance(factor, Tilt) else "Mirror": slope
            for factor in self._product(layout)
            if (slope := factor.slope(over_plane(layout.wavelength_in_medium)))
        }

    def opening(self) -> Box | None:
        return Product(round_stop(self.diameter, self.center)).support()
