"""Thin lenses."""

import math
from typing import Any, Literal

import torch
from torch import Tensor

from optisys import Grid, Index, Length, LengthPair, refractive_index
from optisys.plugin import ArgumentError, Continuum, Layout, Light, cached, over_plane, phasor, real, span

from ..common.arguments import Box, Positive, Size, Slope, is_nonzero
from ..common.coverage import round_stop, shape_cover
from ..common.placement import box_around, from_center, offsets
from ..common.screen import Edged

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


def lens_gradient(center: Any, focal_length: Tensor, wavelength: Tensor, profile: Profile) -> Slope:
    """Return the gradient of the phase of a lens at `center`, as a function of x and y."""

    def gradient(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x, y = offsets(x, y, center)
        rate = lens_slope(x**2 + y**2, focal_length, wavelength, profile)
        return rate * x, rate * y

    return gradient


def cone_diameter(distance: Any, sine: Any) -> Tensor:
    """Return the width, at `distance` from its tip, of a cone whose half angle has this sine."""
    return 2 * real(distance, "cpu").abs() * real(sine, "cpu").asin().tan()


def require_power(focal_length: Any, name: str = "focal_length") -> None:
    """Refuse a focal length of zero."""
    if not is_nonzero(focal_length):
        raise ArgumentError(f"{name}: expected a length other than zero", name)


class ThinLens(Edged):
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
        return super().forward(field if self.index is None else field.in_medium(self.index))

    def output_layout(self, layout: Layout) -> Layout:
        if isinstance(self.index, str):
            return layout.replace(index=refractive_index(self.index, layout.wavelength))
        return layout if self.index is None else layout.replace(index=self.index)

    def medium_behind(self) -> Any:
        return self.index

    def has_edges(self) -> bool:
        return self._stop is not None

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium if self.index is None else layout.wavelength

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return _lens_transmission(
            grid, wavelength, self.index, self.focal_length, self.profile, self._stop, self.center
        )

    def continuum(self, layout: Layout) -> Continuum | None:
        stop, slope = self._stop, self.slopes_for(layout)[type(self).__name__]
        return Continuum(self._without_stop, round_stop(stop and stop[0], self.center), slope, keeps_power=True)

    def _without_stop(self, field: Light) -> Light:
        wavelength = over_plane(self.wavelength_for(field.layout), field.device)
        wave = _lens_transmission(
            field.grid, wavelength, self.index, self.focal_length, self.profile, None, self.center
        )
        return (field if self.index is None else field.in_medium(self.index)).times(wave)

    def opening(self) -> Box | None:
        return None if self._stop is None else box_around(self.center, self._stop)

    @property
    def _stop(self) -> tuple[Any, Any] | None:
        """The stop's diameter, as a pair."""
        if self.na is None:
            return None if self.diameter is None else (self.diameter, self.diameter)
        diameter = cone_diameter(self.focal_length, self.na)
        return diameter, diameter

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        wavelength = _behind(over_plane(self.wavelength_for(layout)), self.index)
        return {
            type(self).__name__: lens_gradient(
                self.center, over_plane(self.focal_length, "cpu"), wavelength, self.profile
            )
        }


def _behind(wavelength: Tensor, index: Any) -> Tensor:
    if isinstance(index, str):
        return wavelength / refractive_index(index, wavelength)
    return wavelength if index is None else wavelength / over_plane(index, wavelength.device)


@cached
def _lens_transmission(
    grid: Grid, wavelength: Tensor, index: Any, focal_length: Any, profile: Profile, stop: Any, center: Any
) -> Tensor:
    device = wavelength.device
    x, y = from_center(grid, center, device)
    wave = phasor(lens_phase(x**2 + y**2, over_plane(focal_length, device), _behind(wavelength, index), profile))
    return wave if stop is None else wave * shape_cover(grid, "circle", stop, center, 0.0, device)
