"""Smooth and flat-topped beams."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from optisys import Field, LengthPair, Power
from optisys.contracts.factors import Symmetry
from optisys.plugin import ArgumentError, Continuum, Layout, Light, Limit, is_varied, over_plane, real, span, split_pair

from ..common.arguments import Box, Irradiance, Rotation, SizePair, SlantPair
from ..common.coverage import Shape, is_round
from ..common.factors import Stop
from ..common.placement import is_upright
from ..common.polarization import Polarization, Seeding, is_uniform
from .direction import rotation_to
from .grid_checks import rim_limits
from .source import RIM_AMPLITUDE, Source, mode_bounds


def even(blank: Field) -> Tensor:
    """Return the profile that is 1 all over."""
    return torch.ones(1, 1, dtype=torch.float64, device=blank.device)


class PlaneWave(Source):
    """A uniform plane wave.

        u = √I · exp(ik·(x·sin θx + y·sin θy))

    I is the irradiance, and (θx, θy) is the `tilt`. The wave fills its grid. With no grid it is infinite, so it takes
    an `irradiance` and no `power`. The other arguments are those of `Gaussian`.

    Args:
        irradiance: I in W/m², in place of `power`. With no grid it is 1 by default. With a `direction`, it
            is that across the wave's own axis.

    Example:
        >>> system = osy.System("500 nm", osy.Grid(16, "1 mm")).add("wave", el.PlaneWave(irradiance="100 W/m^2"))
        >>> wave = system()["wave"]
        >>> print(f"{wave.power() * 1e3:.1f} mW")  # 100 W/m² × (16 mm)²
        25.6 mW
    """

    batched_arguments = (*Source.batched_arguments, "irradiance")
    _is_flat = _can_turn = True

    def __init__(
        self,
        power: Power = 1.0,
        center: LengthPair = 0.0,
        tilt: SlantPair = 0.0,
        rotation: Rotation = 0.0,
        polarization: Polarization = None,
        seeding: Seeding = "transverse",
        incoherent: bool = False,
        irradiance: Irradiance = None,
        direction: SlantPair = 0.0,
    ) -> None:
        super().__init__(power, center, tilt, rotation, polarization, seeding, incoherent, direction)
        if irradiance is not None and span(power) != (1, 1):
            raise ArgumentError("power and irradiance both set the brightness. Give one of them", "irradiance")
        self.irradiance = irradiance

    @property
    def _has_edges(self) -> bool:
        return not is_uniform(self.polarization)

    def profile(self, blank: Field) -> Tensor:
        return even(blank)

    def forward(self, field: Field) -> Any:
        light = super().forward(field)
        return light if self.irradiance is None else light.scaled((self._flux() * math.prod(field.grid.size)).sqrt())

    def _symmetry(self, layout: Layout) -> Symmetry:
        return self._symmetry_of()

    def continuum(self, layout: Layout) -> Continuum | None:
        if layout.grid is not None:
            return None
        if span(self.power) != (1, 1) or is_varied(self.power):
            raise ArgumentError("power: with no grid, a plane wave is infinite. Give its irradiance, or use a flat_top")
        return self._as_continuum(layout, even, 1 / self._flux(), power=None)

    def _flux(self) -> Tensor:
        """Return the power per area of its plane."""
        irradiance = real(1.0 if self.irradiance is None else self.irradiance, "cpu")
        return irradiance * rotation_to(self.direction)[..., 2, 2] if self._is_turned else irradiance


class FlatTop(Source):
    """A beam of uniform irradiance and flat phase within a circle or a square.

    Inside the shape |u|² = power / area, and outside it u = 0. On a given grid, a sample on the edge is weighted by the
    fraction of its cell that lies inside.

    Args:
        shape: `square` or `circle`.
        size: the side or the diameter, in m. A pair (x, y) makes a rectangle or an ellipse.
        **source: `power`, `center`, `tilt` and the other arguments of every source; see `Gaussian`.

    Example:
        >>> system = osy.System("500 nm").add("beam", el.FlatTop("circle", "1 mm", power="1 mW"))
        >>> system = system.add("screen", el.Detector(window="0.2 mm")).connect("beam", "screen", "0.5 m")
        >>> peak = system().metrics["screen"]["peak"]
        >>> print(f"{peak / 1e3:.2f} kW/m²")  # one Fresnel zone gives 4 × power / area on the axis
        5.09 kW/m²
    """

    batched_arguments = (*Source.batched_arguments, "size")
    _has_edges = _is_flat = _can_turn = True

    def __init__(self, shape: Shape, size: SizePair, **source: Any) -> None:
        super().__init__(**source)
        self.shape, self.size = shape, size

    def profile(self, blank: Field) -> Tensor:
        return self._stop.cover(blank)

    def bounds(self) -> Box:
        return self._stop.support()

    def opening(self) -> Box:
        return self.bounds()

    def limits_for(self, light: Light) -> Iterator[Limit]:
        return rim_limits(type(self).__name__, self.profile, light, self._stop.size)

    def _symmetry(self, layout: Layout) -> Symmetry:
        return self._stop.symmetry() if self.shape == "square" else self._symmetry_of(self.size, is_separable=False)

    def continuum(self, layout: Layout) -> Continuum | None:
        width, height = (real(side, "cpu") for side in split_pair(self._stop.size))
        area = width * height * (1 if self.shape == "square" else math.pi / 4)
        return self._as_continuum(layout, even, area, outlines=(self._stop.outline(),))

    @property
    def _stop(self) -> Stop:
        """A turned beam has its cross-section stretched along the slant."""
        if not self._is_turned:
            return Stop(self.center, self.rotation, self.shape, self.size)
        (width, height), (x, y, z) = split_pair(self.size), rotation_to(self.direction)[..., 2].unbind(-1)
        if self.shape == "circle" and is_round(self.size):
            return Stop(
                self.center, torch.atan2(y, torch.where((x == 0) & (y == 0), 1, x)), self.shape, (width / z, height)
            )
        if not is_upright(self.rotation) or any(span(x * y)):
            raise ArgumentError("direction: a flat top that is not round can turn only along x or y, with no rotation")
        return Stop(self.center, 0.0, self.shape, (width * (1 - x**2).rsqrt(), height * (1 - y**2).rsqrt()))


class Gaussian(Source):
    """A Gaussian beam at its waist.

        u = √(2P / πw²) · exp(−r²/w²)

    P is the `power`, and r is the distance from `center`. The arguments after `waist` are keywords that all sources
    share, except `ExtendedSource`.

    Args:
        waist: w in m, the radius at which the irradiance falls to 1/e². A pair (x, y) makes the beam elliptical.
        **source: `power` in W, 1 by default; `center`, (x, y) in m; `tilt`, the angles (x, y) from the z axis in rad;
            `rotation` in rad, from +x toward +y; `polarization`, such as `x`, `left`, `radial`, an angle or a Jones
            vector, which makes the light a vector field; `seeding`, the way in which that field is made to obey
            Maxwell's equations; `incoherent`, which stops it from interfering with other sources; and `direction`,
            which takes the angles of `tilt`, but turns the beam as a whole. A `tilt` keeps the footprint on the plane.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian(waist="1 mm")).add("screen", el.Detector())
        >>> system = system.connect("laser", "screen", "5 m")
        >>> radius = system().metrics["screen"]["width"][0]
        >>> print(f"{radius * 1e3:.2f} mm")  # w·√(1 + (λz / πw²)²)
        1.28 mm
    """

    batched_arguments = (*Source.batched_arguments, "waist")
    _can_turn = True

    def __init__(self, waist: SizePair, **source: Any) -> None:
        super().__init__(**source)
        self.waist = waist

    def profile(self, blank: Field) -> Tensor:
        x, y = self.in_waists(blank)
        return torch.exp(-(x**2)) * torch.exp(-(y**2))

    def _symmetry(self, layout: Layout) -> Symmetry:
        return self._symmetry_of(self.waist)

    def continuum(self, layout: Layout) -> Continuum | None:
        return self._as_mode(layout, Gaussian)

    def bounds(self) -> Box | None:
        waists = split_pair(self.waist)
        return mode_bounds(waists, self._orders, self.center, self.rotation)["extent"](RIM_AMPLITUDE)  # type: ignore[no-any-return]

    @property
    def _orders(self) -> tuple[int, int]:
        """Those of the Hermite-Gaussian mode that reaches as far."""
        return 0, 0

    def _as_mode(self, layout: Layout, kind: type["Gaussian"], factor: float = 1.0) -> Continuum | None:
        """Return the mode whose ∫|profile|² is `factor` times the fundamental's."""
        if type(self).profile is not kind.profile:
            return None
        width, height = (real(waist, "cpu") for waist in split_pair(self.waist))
        bounds = mode_bounds((width, height), self._orders, self.center, self.rotation)
        return self._as_continuum(layout, self.profile, factor * math.pi / 2 * width * height, **bounds)

    def in_waists(self, blank: Field, order: int = 0) -> tuple[Tensor, Tensor]:
        """Return the local coordinates over the waist, and warn if a mode of this order is too fine for the grid."""
        self.check_waist(blank, self.waist, order)
        x, y = (
            part / over_plane(waist, blank.device)
            for part, waist in zip(self.local(blank), split_pair(self.waist), strict=True)
        )
        return x, y
