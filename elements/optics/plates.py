"""Phase plates whose phase is a formula."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys import Grid, Length, LengthPair
from optisys.contracts.factors import Factor, Symmetry
from optisys.plugin import Continuum, Layout, Light, Limit, Outline, checks, over_plane, phasor, ratio, real, span

from ..common.arguments import Inclination, Number, Rotation, Size
from ..common.coverage import interval_cover
from ..common.factored import FactoredElement
from ..common.factors import PhaseFunction, Placed, Stop, round_stop
from ..common.placement import from_center, is_upright, offsets, radius_of
from .lenses import Profile, lens_phase, require_power


class Plate(FactoredElement):
    """The base class of thin elements whose transmission is a formula, within an optional circular stop.

    Args:
        center: the position (x, y) of its centre, in m.
        rotation: the angle about its centre in rad, from +x toward +y.
        diameter: of a circular stop, in m. By default there is none.
    """

    in_system_medium = True
    batched_arguments: ClassVar[tuple[str, ...]] = ("center", "rotation", "diameter")

    def __init__(self, center: LengthPair = 0.0, rotation: Rotation = 0.0, diameter: Size = None) -> None:
        super().__init__()
        self.center, self.rotation, self.diameter = center, rotation, diameter

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium

    @property
    def _rim(self) -> tuple[Stop, ...]:
        return round_stop(self.diameter, self.center)


class CylindricalLens(Plate):
    """A thin cylindrical lens, which focuses along its own x axis only.

    Its transmission is that of `ThinLens` with x in place of r, so the paraxial form is exp(−ik·x² / 2f).

    Args:
        focal_length: f in m. A negative one diverges.
        profile: `hyperbolic` gives a perfect line focus; `parabolic` is the paraxial form.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("lens", el.CylindricalLens("100 mm"))
        >>> system = system.add("line", el.Detector()).connect("laser", "lens").connect("lens", "line", "100 mm")
        >>> x, y = system().metrics["line"]["width"]
        >>> print(f"{x * 1e6:.1f} µm by {y * 1e3:.2f} mm")  # λf / πw by w
        15.9 µm by 1.00 mm
    """

    batched_arguments = (*Plate.batched_arguments, "focal_length")

    def __init__(self, focal_length: Length, profile: Profile = "hyperbolic", **plate: Any) -> None:
        super().__init__(**plate)
        require_power(focal_length)
        self.focal_length, self.profile = focal_length, profile

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        symmetry = Symmetry(is_separable=is_upright(self.rotation), degree=2)
        return PhaseFunction(self.center, self.rotation, self.phase, symmetry), *self._rim

    def phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor:
        return lens_phase(x**2, over_plane(self.focal_length, x.device), wavelength, self.profile)


class Axicon(Plate):
    """A thin conical lens, which turns a plane wave into a Bessel beam.

    Its transmission is exp(−ik·r·sin β), and near the axis behind it the field goes as J₀(k·r·sin β). The angle β is
    the same at every wavelength.

    Args:
        angle: β in rad, by which the light is deflected toward the axis. For glass of index n with the base angle α, it
            is about (n − 1)·α.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> wave = osy.Field(torch.ones(1, 3), osy.Grid((3, 1), "10 um"), "500 nm")
        >>> phase = el.Axicon("5 mrad")(wave).data.angle()
        >>> print(f"{phase[0, 2].rad2deg():.1f}°")  # −360°·r·sin β / λ, at r = 10 µm
        -36.0°
    """

    batched_arguments = (*Plate.batched_arguments, "angle")

    def __init__(self, angle: Inclination, **plate: Any) -> None:
        super().__init__(**plate)
        self.angle = angle

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return Cone(self.center, self.rotation, self.phase, Symmetry(self.center)), *self._rim

    def phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor:
        return -2 * math.pi / wavelength * over_plane(self.angle, x.device).sin() * radius_of(x, y)

    def limits_for(self, light: Light) -> Iterator[Limit]:
        """The tip scatters the light of an area that grows as the square of the slope."""
        yield from super().limits_for(light)
        cycles = max(map(abs, span(self.angle))) * max(light.grid.pitch) / span(light.wavelength_in_medium)[0]
        yield from _core_limits("tip of the axicon", light, self.center, 1.5 * cycles)


class Cone(PhaseFunction):
    """A round phase that is smooth except at its centre."""

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        tip = Outline.cusp(lambda x, y: phasor(self.phase(*offsets(x, y, self.center), wavelength)), self.center)
        return Continuum(outlines=(tip,), slope=self.slope(wavelength))


class VortexPlate(Plate):
    """A spiral phase plate, with the transmission exp(ilφ) at every wavelength.

    The azimuth φ runs from −π to π, so a fractional charge has its step on the plate's −x axis. A sample exactly at the
    centre, where φ is undefined, is set to zero.

    Args:
        charge: l, the topological charge. It need not be an integer.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> system = osy.System("500 nm", osy.Grid(128, "50 um")).add("laser", el.Gaussian("1 mm"))
        >>> vortex = el.VortexPlate(charge=1)(system()["laser"])
        >>> print(f"{vortex.overlap(el.LaguerreGauss('1 mm', l=1)):.3f}")  # π/4 of the power is in this mode
        0.785
    """

    batched_arguments = (*Plate.batched_arguments, "charge")

    def __init__(self, charge: Number = 1.0, **plate: Any) -> None:
        super().__init__(**plate)
        self.charge = charge

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return Spiral(self.center, self.rotation, self.charge), *self._rim


@dataclass(frozen=True)
class Spiral(Placed):
    """The factor exp(i·charge·φ)."""

    charge: Any

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x, y = self.local(grid, wavelength.device)
        is_core, charge = radius_of(x, y) < 1e-6 * min(grid.pitch), over_plane(self.charge, x.device)
        return phasor(charge * torch.atan2(y, torch.where(is_core, 1, x))) * (~is_core | (charge == 0))

    def limits(self, name: str, light: Light) -> Iterator[Limit]:
        """Within charge/π samples of the centre, the phase is above the Nyquist frequency."""
        if charge := max(map(abs, span(self.charge))):
            yield from _core_limits("core of the vortex", light, self.center, 0.3 + charge / math.pi)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        def spiral(x: Tensor, y: Tensor) -> Tensor:
            x, y = self.to_own_axes(x, y)
            return phasor(over_plane(self.charge, "cpu") * torch.atan2(y, x))

        return Continuum(outlines=(Outline.cusp(spiral, self.center, max(map(abs, span(self.charge)))),))

    def symmetry(self) -> Symmetry:
        is_whole = not (isinstance(self.charge, Tensor) or self.charge % 1)
        return Symmetry(self.center, int(self.charge)) if is_whole else Symmetry()


def _core_limits(name: str, light: Light, center: Any, radius: float) -> Iterator[Limit]:
    """Yield the limit on the light within this many samples of a singular point."""
    grid = light.grid

    def in_core(_: Light) -> Tensor:
        side = real(math.sqrt(math.pi) * radius, light.device)  # of a square with the core's area
        x, y = from_center(grid, center, light.device)
        core = interval_cover(x / grid.pitch[0], 1.0, side) * interval_cover(y / grid.pitch[1], 1.0, side)
        irradiance = light.transverse_irradiance()
        return ratio((irradiance * core).sum((-2, -1)), irradiance.sum((-2, -1)))

    def warning(fraction: float) -> str:
        return (
            f"{100 * fraction:.2g} % of the light falls on the {name}, which {grid} does not resolve. "
            f"{checks.finer_grid(grid, 2 * math.sqrt(fraction / checks.NOTICEABLE))}"
        )

    if 1 not in grid.samples:
        yield Limit("power on the core", in_core, checks.NOTICEABLE, warning)
