"""Thin lenses."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from optisys import Grid, Index, Length, LengthPair, refractive_index
from optisys.contracts.factors import Factor, Symmetry
from optisys.plugin import ArgumentError, Continuum, Layout, Light, over_plane, phasor, real, span

from ..common.arguments import Positive, Size, Slope, is_nonzero
from ..common.factored import FactoredElement
from ..common.factors import SmoothPhase, round_stop
from ..common.placement import from_center, offsets

Profile = Literal["hyperbolic", "parabolic"]


def lens_phase(radius_squared: Tensor, focal_length: Tensor, wavelength: Tensor, profile: Profile) -> Tensor:
    """Return the phase of a lens, for the wavelength in the medium behind it. It is zero on the axis."""
    if profile == "parabolic":
        return -math.pi / (wavelength * focal_length) * radius_squared
    path = focal_length * torch.sqrt(1 + radius_squared / focal_length**2)
    return -2 * math.pi / wavelength * (radius_squared / (path + focal_length))


def lens_slope(radius_squared: Tensor, focal_length: Tensor, wavelength: Tensor, profile: Profile) -> Tensor:
    """Return the gradient of `lens_phase` over the position from the axis."""
    path = focal_length if profile == "parabolic" else focal_length * torch.sqrt(1 + radius_squared / focal_length**2)
    return -2 * math.pi / (wavelength * path)


@dataclass(frozen=True)
class LensFactor(SmoothPhase):
    """The factor exp(i·`lens_phase`) about `center`. With an `index` behind it, it takes wavelengths in air."""

    is_cached = True

    center: Any
    focal_length: Any
    profile: Profile = "hyperbolic"
    index: Any = None

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x, y = from_center(grid, self.center, wavelength.device)
        return phasor(lens_phase(x**2 + y**2, *self._lengths(wavelength), self.profile))

    def slope(self, wavelength: Tensor) -> Slope:
        lengths = self._lengths(wavelength)

        def gradient(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            x, y = offsets(x, y, self.center)
            rate = lens_slope(x**2 + y**2, *lengths, self.profile)
            return rate * x, rate * y

        return gradient

    def symmetry(self) -> Symmetry:
        return Symmetry(self.center, is_separable=self.profile == "parabolic")

    def _lengths(self, wavelength: Tensor) -> tuple[Tensor, Tensor]:
        """Return the focal length, and the wavelength behind the lens."""
        if isinstance(self.index, str):
            wavelength = wavelength / refractive_index(self.index, wavelength)
        elif self.index is not None:
            wavelength = wavelength / over_plane(self.index, wavelength.device)
        return over_plane(self.focal_length, wavelength.device), wavelength


def cone_diameter(distance: Any, sine: Any) -> Tensor:
    """Return the width, at `distance` from its tip, of a cone whose half angle has this sine."""
    return 2 * real(distance, "cpu").abs() * real(sine, "cpu").asin().tan()


def require_power(focal_length: Any, name: str = "focal_length") -> None:
    """Refuse a focal length of zero."""
    if not is_nonzero(focal_length):
        raise ArgumentError(f"{name}: expected a length other than zero", name)


class ThinLens(FactoredElement):
    """An ideal thin lens, with an optional circular stop.

        hyperbolic   t = exp(−ik·f·(√(1 + r²/f²) − 1))
        parabolic    t = exp(−ik·r² / 2f)

    k is the wavenumber in the medium behind the lens. The focal length is the same at every wavelength. For real
    surfaces and glasses, use `Lens`.

    Args:
        focal_length: f in m, in the medium behind the lens. A negative one diverges.
        na: adds a stop of radius f·tan(asin(na)). It is the sine of the half angle, without the index.
        diameter: adds a stop of this diameter in m, in place of `na`.
        profile: `hyperbolic` turns an axial plane wave into a perfect spherical one; `parabolic` is the paraxial form.
        index: the refractive index behind the lens, or a material's name. By default it is the system's.
        center: the position (x, y) of its optical axis, in m.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("lens", el.ThinLens("100 mm"))
        >>> system = system.add("focus", el.Detector()).connect("laser", "lens").connect("lens", "focus", "100 mm")
        >>> radius = system().metrics["focus"]["width"][0]
        >>> print(f"{radius * 1e6:.1f} µm")  # λf / πw
        15.9 µm
    """

    in_system_medium = True
    batched_arguments = ("focal_length", "na", "diameter", "index", "center")

    def __init__(
        self,
        focal_length: Length,
        na: Positive = None,
        diameter: Size = None,
        profile: Profile = "hyperbolic",
        index: Index = None,
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        require_power(focal_length)
        if na is not None and diameter is not None:
            raise ArgumentError("na and diameter both set the stop. Give one of them", "diameter")
        if na is not None and span(na)[1] >= 1:
            raise ArgumentError(
                "na: expected the sine of the aperture's half angle, without the index, which is below 1", "na"
            )
        self.focal_length, self.na, self.diameter, self.profile = focal_length, na, diameter, profile
        self.index, self.center = index, center

    def forward(self, field: Light) -> Any:
        return super().forward(self._in_medium(field))

    def output_layout(self, layout: Layout) -> Layout:
        if isinstance(self.index, str):
            return layout.replace(index=refractive_index(self.index, layout.wavelength))
        return layout if self.index is None else layout.replace(index=self.index)

    def medium_behind(self) -> Any:
        return self.index

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium if self.index is None else layout.wavelength

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        diameter = self.diameter if self.na is None else cone_diameter(self.focal_length, self.na)
        return LensFactor(self.center, self.focal_length, self.profile, self.index), *round_stop(diameter, self.center)

    def continuum(self, layout: Layout) -> Continuum | None:
        lens: Any = super().continuum(layout)
        return Continuum(lambda field: lens.smooth(self._in_medium(field)), lens.outlines, lens.slope, keeps_power=True)

    def _in_medium(self, field: Light) -> Light:
        return field if self.index is None else field.in_medium(self.index)
