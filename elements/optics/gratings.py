"""Periodic plates. Their steps are weighted by the area that they cover."""

import copy
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import scipy.special
import torch
from torch import Tensor

from optisys import Angle, Grid, Length, Wavelength
from optisys.contracts.factors import Factor, Product, Symmetry
from optisys.plugin import (
    Continuum,
    Layout,
    Light,
    Limit,
    Outline,
    ResourceError,
    checks,
    over_plane,
    phasor,
    real,
    span,
    split_pair,
)

from ..common.arguments import Box, Fraction, Size, Slope
from ..common.factors import Placed, Tilt
from ..common.placement import is_upright, radius_of, turned
from .lenses import LensFactor, lens_phase, lens_slope, require_power
from .plates import Plate

_MOST_LINES = 20_000
_SMOOTH = ("sinusoidal", "cosine")


def square_wave(cycles: Tensor, width: Tensor, duty: Tensor) -> Tensor:
    """Return the mean, over `width` cycles, of a wave that is 1 within `duty` about each whole cycle and else 0."""

    def integral(position: Tensor) -> Tensor:
        whole = position.detach().round()
        return whole * duty + torch.minimum(torch.maximum(position - whole, -duty / 2), duty / 2)

    width = width.clamp(min=1e-6)
    return (integral(cycles + width / 2) - integral(cycles - width / 2)) / width


def _cell_width(x_rate: Tensor, y_rate: Tensor, grid: Grid, rotation: Any) -> Tensor:
    """Return the cycles that a cell spans, from the cycles per metre along the plate's own axes."""
    x, y = (
        rate * (axis.pitch if axis.samples > 1 else 0)
        for rate, axis in zip(turned(x_rate, y_rate, -rotation), grid.axes, strict=True)
    )
    return radius_of(x, y)


def _farthest(box: Box, center: Any) -> float:
    """Return the greatest distance of a box from a centre."""
    pairs = zip(box, map(span, split_pair(center)), strict=True)
    return math.hypot(*(max(high - middle[0], middle[1] - low) for (low, high), middle in pairs))


def _require_few(lines: float) -> int:
    if lines > _MOST_LINES:
        raise ResourceError(
            f"the light spans {lines:.2g} lines, past the limit of {_MOST_LINES}. Give the element a diameter"
        )
    return math.ceil(lines)


class Grating(Plate):
    """A thin grating with straight lines, periodic along its own x axis.

    With s = x / period, wrapped into the range from −½ to ½, the transmission at every wavelength is

        blazed       exp(i·depth·s)
        sinusoidal   exp(i·(depth/2)·sin 2πs)
        binary       exp(i·depth) where |s| < duty/2, and 1 elsewhere
        slits        1 where |s| < duty/2, and 0 elsewhere
        cosine       (1 + cos 2πs) / 2

    Args:
        period: the spacing of the lines, in m.
        profile: one of the five above. A `blazed` grating deflects the light toward +x.
        depth: the peak-to-valley phase in rad. By default 2π for `blazed`, and π for `sinusoidal` and `binary`.
        duty: the fraction of a period that is open (`slits`) or delayed (`binary`).
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("grating", el.Grating("100 um"))
        >>> system = system.add("screen", el.Detector()).connect("laser", "grating")
        >>> metrics = system.connect("grating", "screen", "1 m")().metrics["screen"]
        >>> print(f"{metrics['centroid'][0] * 1e3:.2f} mm")  # z·tan θ, with sin θ = λ / period
        5.00 mm
    """

    batched_arguments = (*Plate.batched_arguments, "period", "depth", "duty")

    def __init__(
        self,
        period: Size,
        profile: Literal["blazed", "sinusoidal", "binary", "slits", "cosine"] = "blazed",
        depth: Angle = None,
        duty: Fraction = 0.5,
        **plate: Any,
    ) -> None:
        super().__init__(**plate)
        self.period, self.profile, self.depth, self.duty = period, profile, depth, duty

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return Lines(self.center, self.rotation, self.period, self.profile, self.depth, self.duty), *self._rim


@dataclass(frozen=True)
class Lines(Placed):
    """The periodic transmission of `Grating`, with its arguments."""

    period: Any
    profile: str
    depth: Any
    duty: Any

    def slope(self, wavelength: Tensor) -> Slope:
        """That of the highest strong order."""
        order = self._depth(wavelength).abs() * {"blazed": 0.5 / math.pi, "sinusoidal": 0.5}.get(self.profile, 0)
        rate = 2 * math.pi * order.clamp(min=1) / over_plane(self.period, "cpu")
        return lambda x, y: turned(rate, 0 * rate, -self.rotation)

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x = self.local(grid, wavelength.device)[0]
        rate, depth = 1 / over_plane(self.period, x.device), self._depth(x)
        cycles, width = x * rate, _cell_width(rate, torch.zeros_like(rate), grid, self.rotation)
        if self.profile == "sinusoidal":
            return phasor(depth / 2 * torch.sin(2 * math.pi * cycles))
        if self.profile == "cosine":
            return (1 + torch.cos(2 * math.pi * cycles)) / 2
        if self.profile == "blazed":  # the teeth meet at half cycles; a cell on a step has some of each
            from_step = cycles - cycles.detach().floor() - 0.5
            beyond = (from_step / width.clamp(min=1e-6) + 0.5).clamp(0, 1)
            return (1 - beyond) * phasor(depth * (from_step + 0.5)) + beyond * phasor(depth * (from_step - 0.5))
        cover = square_wave(cycles, width, over_plane(self.duty, x.device))
        return cover if self.profile == "slits" else 1 + (phasor(depth) - 1) * cover

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor | None:
        power = {"slits": 1, "cosine": 2}.get(self.profile)
        return self.sampled(grid, wavelength).abs() ** power if power else None

    def limits(self, name: str, light: Light) -> Iterator[Limit]:
        """Steps on the cells' borders lose no power, but send some into the wrong orders."""
        if self.profile not in _SMOOTH:
            height = 1.0 if self.profile == "slits" else span(2 - 2 * self._depth(real(0.0)).cos())[1]
            steps = (1 if self.profile == "blazed" else 2) * height
            yield checks.step_limit(name, light.grid, steps / span(self.period)[0])

    def has_edges(self) -> bool:
        return self.profile not in _SMOOTH

    def finest_detail(self, grid: Grid) -> float:
        return span(self.period)[0] / 2

    def symmetry(self) -> Symmetry:
        return Symmetry(is_separable=is_upright(self.rotation))

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        if self.profile in _SMOOTH:
            return Continuum(partial(Product([self]).applied, wavelength), spread=self._orders)
        steps = (Outline.endless(self._stripes),)
        if self.profile != "blazed":
            return Continuum(outlines=steps)
        # A blazed grating is a wedge times a staircase, and the usual depth makes every step a whole turn.
        rate = self._depth(wavelength) / over_plane(self.period, "cpu")
        wedge = Tilt(self.center, turned(rate, 0 * rate, -self.rotation)).continuum(layout, wavelength)
        return wedge if self.depth is None else dataclasses.replace(wedge, outlines=steps)

    def _orders(self, error: float) -> tuple[float, float]:
        """Return the highest frequency of a smooth profile. The order m of a sinusoidal one is Jₘ(depth / 2)."""
        order, half = 1, span(self._depth(real(0.0)).abs())[1] / 2
        while self.profile == "sinusoidal" and (order < half or math.fabs(scipy.special.jv(order + 1, half)) > error):
            order += 1
        x, y = (
            order * span(part(real(self.rotation)).abs())[1] / span(self.period)[0] for part in (torch.cos, torch.sin)
        )
        return x, y

    def _stripes(self, box: Box) -> Outline:
        count = _require_few(_farthest(box, self.center) / span(self.period)[0]) + 1
        lines, period = torch.arange(-count, count + 1, dtype=torch.float64), real(self.period, "cpu")[..., None]
        depth = self._depth(lines).flatten(-2) if self._depth(lines).ndim else self._depth(lines)
        if self.profile == "blazed":
            return Outline.stripes(period * (lines - 0.5), phasor(-depth * lines[:-1]), self.center, self.rotation)
        sides = real([-0.5, 0.5]).repeat(len(lines))
        borders, is_line = (
            period * (lines.repeat_interleave(2) + sides * real(self.duty, "cpu")[..., None]),
            0.5 - sides[:-1],
        )
        values = is_line if self.profile == "slits" else phasor(depth * is_line)
        return Outline.stripes(borders, values, self.center, self.rotation)

    def _depth(self, like: Tensor) -> Tensor:
        default = 2 * math.pi if self.profile == "blazed" else math.pi
        return over_plane(default if self.depth is None else self.depth, like.device)


class ZonePlate(Plate):
    """A Fresnel zone plate whose central zone is open.

    Zone n ends at the radius √(nλf + n²λ²/4), where λ is the design wavelength in the medium. The first order carries
    1/π² of the incident power for an amplitude plate, and 4/π² for a phase plate.

    Args:
        focal_length: f in m, of the first order at the design wavelength. Its sign is ignored.
        wavelength: the design wavelength in air, in m. By default the zones are scaled to each wavelength of the
            light, so that the focus has no chromatic shift.
        profile: `amplitude` blocks every other zone, and `phase` delays it by π.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> system = osy.System("500 nm").add("wave", el.PlaneWave(irradiance=1.0))
        >>> system = system.add("plate", el.ZonePlate("100 mm", diameter="1 mm")).connect("wave", "plate")
        >>> system = system.add("focus", el.Detector(window="50 um")).connect("plate", "focus", "100 mm")
        >>> print(f"{system().metrics['focus']['peak']:.1f} W/m²")  # N = 3 open zones give (2N)²
        36.0 W/m²
    """

    batched_arguments = (*Plate.batched_arguments, "focal_length", "wavelength")

    def __init__(
        self,
        focal_length: Length,
        wavelength: Wavelength = None,
        profile: Literal["amplitude", "phase"] = "amplitude",
        **plate: Any,
    ) -> None:
        super().__init__(**plate)
        require_power(focal_length)
        self.focal_length, self.wavelength, self.profile = focal_length, wavelength, profile

    def forward(self, field: Light) -> Any:
        return Plate.forward(self._in_medium(field.index), field)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return Zones(self.center, self.rotation, self.focal_length, self.wavelength, self.profile), *self._rim

    def _product(self, layout: Layout) -> Product:
        return Plate._product(self._in_medium(layout.index), layout)

    def _in_medium(self, index: Any) -> "ZonePlate":
        """Return a copy whose design wavelength is that in a medium."""
        plate = copy.copy(self)
        if self.wavelength is not None:
            vars(plate)["wavelength"] = real(self.wavelength, "cpu") / real(index, "cpu")
        return plate


@dataclass(frozen=True)
class Zones(Placed):
    """The zones of `ZonePlate`. `made_for` is the design wavelength in the medium, or `None` for the light's."""

    focal_length: Any
    made_for: Any
    profile: str

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x, y = self.local(grid, wavelength.device)
        lens = (x**2 + y**2, *self._lengths(wavelength))
        rate, cycles = lens_slope(*lens, "hyperbolic") / (2 * math.pi), -lens_phase(*lens, "hyperbolic") / (2 * math.pi)
        # The first zone ends half a cycle out, and the wave is even, so no step lies at the centre itself.
        width = torch.minimum(_cell_width(rate * x, rate * y, grid, self.rotation), 2 * cycles)
        cover = torch.where(cycles < 0.25, 1, square_wave(cycles - 0.25, width, over_plane(0.5, x.device)))
        return cover if self.profile == "amplitude" else 2 * cover - 1

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor | None:
        return self.sampled(grid, wavelength) if self.profile == "amplitude" else None

    def has_edges(self) -> bool:
        return True

    def finest_detail(self, grid: Grid) -> float:
        return 0.0

    def slope(self, wavelength: Tensor) -> Slope:
        """That of the first order."""
        return LensFactor(self.center, abs(self.focal_length)).slope(self._lengths(wavelength)[1])

    def symmetry(self) -> Symmetry:
        return Symmetry(self.center)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        focal_length, wavelength = (item.flatten(-2) if item.ndim else item for item in self._lengths(wavelength))

        def zones(box: Box) -> Outline:
            beyond = math.hypot(_farthest(box, self.center), span(focal_length)[0]) - span(focal_length)[0]
            numbers = torch.arange(_require_few(2 * beyond / span(wavelength)[0]) + 4, dtype=torch.float64)
            diameters = 2 * torch.sqrt(numbers[1:] * wavelength * (focal_length + numbers[1:] * wavelength / 4))
            values = 1 - numbers % 2 * (1 if self.profile == "amplitude" else 2)
            return Outline.ellipses(torch.stack([diameters, diameters], -1), values, self.center)

        return Continuum(outlines=(Outline.endless(zones),))

    def _lengths(self, wavelength: Tensor) -> tuple[Tensor, Tensor]:
        made_for = wavelength if self.made_for is None else over_plane(self.made_for, wavelength.device)
        return over_plane(self.focal_length, wavelength.device).abs(), made_for
