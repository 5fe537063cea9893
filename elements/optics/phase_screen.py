"""Turbulence as a seeded phase screen."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Grid, Wavelength
from optisys.contracts.factors import BlackBox, Factor
from optisys.numerics.fourier_points import interpolated
from optisys.numerics.tapers import smooth_step, taper_space_bandwidth
from optisys.plugin import (
    Axis,
    Continuum,
    Kind,
    Layout,
    Light,
    cached,
    checks,
    over_plane,
    phasor,
    real,
    require_memory,
    span,
    split_pair,
)

from ..common.arguments import Seed, Size
from ..common.placement import from_center, is_upright, sample_at, turned
from .plates import Plate

Wind = Annotated[Any, Kind.quantity("speed").pair("speed (x, y)")]
Time = Annotated[Any, Kind.quantity("time").listed()]

_KOLMOGOROV = 0.022896  # gives the structure function 6.88·(r/r0)^(5/3)
_PAST_NYQUIST = 0.2313  # rad² of that spectrum outside the Nyquist square of a pitch of r0
_EVEN_FROM = 4  # cycles across the screen; below, the spectrum's cells shrink by a ratio
_TURNING_ERROR = 1e-10  # of the greatest phase
_LOW_CELLS, _LOW_RATIO = 44, 1.6
_WIDEST, _FINEST = 64.0, 3.0  # with no grid: the size in r0 that cells of the spectrum resolve, and cycles per r0


class PhaseScreen(Plate):
    """A random phase screen with the Kolmogorov statistics of atmospheric turbulence.

        ⟨(φ(x + r) − φ(x))²⟩ = 6.88·(r/r0)^(5/3)

    The phase is a sum of sinusoids, with periods from a billion times the grid's width down to twice its pitch. So it
    is not periodic, includes tip and tilt, and moves smoothly with `center`. The same seed on another grid gives
    another screen. With no grid, each seed gives one continuous screen whose shortest period is r0 / 3.

    Args:
        r0: the Fried parameter, in m.
        seed: selects the random screen.
        outer_scale: the outer scale of the von Kármán spectrum, in m. By default it is infinite.
        wavelength: the wavelength in air, in m, at which `r0` holds; the phase then goes as 1/λ. By default the phase
            is the same at every wavelength.
        wind: the velocity (x, y) in m/s with which the screen blows past its stop, frozen.
        time: in s. A list is a batch of moments.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> wave = osy.Field(torch.ones(9, 9), osy.Grid(9, "5 mm"), "500 nm")
        >>> u = torch.stack([el.PhaseScreen(r0="160 mm", seed=seed)(wave).data for seed in range(1000)])
        >>> coherence = (u[..., 0] * u[..., 8].conj()).mean().real  # between points r = 40 mm apart
        >>> print(f"{coherence:.1f}")  # exp(−3.44·(r/r0)^(5/3)) = 0.71
        0.7
    """

    batched_arguments = (*Plate.batched_arguments, "r0", "outer_scale", "wavelength", "wind", "time")
    wind: Any = (0.0, 0.0)  # for a screen that was pickled without these
    time: Any = 0.0

    def __init__(
        self,
        r0: Size,
        seed: Seed = 0,
        outer_scale: Size = None,
        wavelength: Wavelength = None,
        wind: Wind = 0.0,
        time: Time = 0.0,
        **plate: Any,
    ) -> None:
        super().__init__(**plate)
        self.r0, self.seed, self.outer_scale, self.wavelength = r0, seed, outer_scale, wavelength
        self.wind, self.time = wind, time

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return BlackBox(lambda *place: phasor(self.screen(*place)), self._without_grid), *self._rim

    def warnings_for(self, layout: Layout) -> Iterator[str]:
        """The screen lacks the waves past the Nyquist frequency, whose variance is the power that they scatter."""
        pitch = max((axis.pitch for axis in layout.grid.axes if axis.samples > 1), default=0.0)
        scale = 1.0 if self.wavelength is None else span(self.wavelength)[1] / span(layout.wavelength)[0]
        variance = _PAST_NYQUIST * scale**2 * (pitch / span(self.r0)[0]) ** (5 / 3)
        if variance > checks.NOTICEABLE:
            yield (
                f"{layout.grid} is too coarse for this r0: the screen lacks the fine structure that would scatter "
                f"{-100 * math.expm1(-variance):.2g} % of the light. "
                f"{checks.finer_grid(layout.grid, 1.05 * (variance / checks.NOTICEABLE) ** 0.6)}"
            )

    @property
    def _blown_to(self) -> tuple[Any, Any]:
        x, y = (
            at + speed * self.time for at, speed in zip(split_pair(self.center), split_pair(self.wind), strict=True)
        )
        return x, y

    def _without_grid(self, layout: Layout) -> Continuum | None:
        def spread(error: float) -> tuple[float, float]:
            return (_FINEST / span(self.r0)[0] * (0.4 - math.log10(error) / 2),) * 2

        return Continuum(self._continuous, spread=spread, keeps_power=True) if layout.grid is None else None

    def _continuous(self, field: Light) -> Light:
        """Kolmogorov's screens differ only in scale, so the one of a seed is a function of position over r0."""
        r0, scale = over_plane(self.r0, field.device), None if self.outer_scale is None else self.outer_scale / self.r0
        x, y = (part / r0 for part in turned(*from_center(field.grid, self._blown_to, field.device), self.rotation))
        waves = partial(_sum_of_waves, size=_WIDEST, pitch=0.5 / _FINEST, seed=self.seed, outer_scale=scale)
        phase = waves(x, y) if is_upright(self.rotation) else _at_any_points(waves, x, y)
        scaling = 1 if self.wavelength is None else over_plane(self.wavelength / field.wavelength, field.device)
        return field.times(phasor(phase * scaling))

    def screen(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the phase on a grid in radians, [..., y, x]; zero at the screen's centre."""
        device = wavelength.device
        axes = [axis for axis in grid.axes if axis.samples > 1] or grid.axes
        waves = (max(axis.size for axis in axes), min(axis.pitch for axis in axes), self.seed, self.outer_scale)
        middle = [over_plane(a - real(b), device) for a, b in zip(grid.center, self._blown_to, strict=True)]
        x, y = (part - mean for part, mean in zip(grid.coordinates(device), grid.center, strict=True))
        if is_upright(self.rotation):
            phase = _sum_of_waves(x + middle[0], y + middle[1], *waves)
        else:  # sum the waves on a finer lattice along the screen's own axes, and interpolate
            pitch = waves[1] / 2
            lattice = Axis(2 * math.ceil(math.hypot(*grid.size) / (2 * pitch)) + 6, pitch).coordinates(device)
            own_x, own_y = turned(middle[0], middle[1], self.rotation)
            fine = _sum_of_waves(lattice[None, :] + own_x, lattice[:, None] + own_y, *waves)
            phase = sample_at(fine, *(part / pitch for part in turned(x, y, self.rotation)))
        scale = over_plane(self.r0, device) ** (-5 / 6)
        return phase * (scale if self.wavelength is None else scale * over_plane(self.wavelength, device) / wavelength)


def _at_any_points(waves: Callable[[Tensor, Tensor], Tensor], x: Tensor, y: Tensor) -> Tensor:
    """Return a screen at points that are no lattice along its own axes, from a lattice that fades out around them."""
    pitch, fading = 0.25 / _FINEST, taper_space_bandwidth(_TURNING_ERROR) / _FINEST
    lines, tapers, places = [], [], []
    for part in (x, y):
        low, high = span(part)
        axis = Axis(2 * math.ceil(((high - low) / 2 + fading) / pitch) + 1, pitch, (low + high) / 2)
        lines.append(axis.coordinates(part.device))
        tapers.append(smooth_step((axis.reach - (lines[-1] - axis.center).abs()) / fading, _TURNING_ERROR))
        places.append((part - axis.center) / pitch)
    lattice = waves(lines[0][None], lines[1][:, None]) * torch.outer(tapers[1], tapers[0])
    return interpolated(lattice, places[0], places[1], _TURNING_ERROR).real


@cached
def _sum_of_waves(x: Tensor, y: Tensor, size: float, pitch: float, seed: int, outer_scale: Any) -> Tensor:
    """Return the phase for r0 = 1 m at x, [..., 1, x], and y, [..., y, 1].

    Each cell of the spectrum has one wave at a random place within it, so the statistics hold however wide it is.
    """
    count = max(math.ceil(size / (2 * pitch)), _EVEN_FROM + 1)
    require_memory(300.0 * (count + _LOW_CELLS) ** 2, x.device, "this phase screen")
    low = _EVEN_FROM * _LOW_RATIO ** torch.arange(-_LOW_CELLS, 0, dtype=torch.float64)
    borders = torch.cat([low.new_zeros(1), low, torch.arange(_EVEN_FROM, count + 1)]) / size
    borders = torch.cat([-borders.flip(0), borders[1:]])
    generator = torch.Generator().manual_seed(seed)
    fx, fy = (
        borders[:-1] + borders.diff() * torch.rand(2, len(borders) - 1, generator=generator, dtype=torch.float64)
    ).to(x.device)
    noise = torch.randn(len(fy), len(fx), generator=generator, dtype=torch.complex128).to(x.device)
    floor = 0.0 if outer_scale is None else over_plane(outer_scale, x.device) ** -2
    areas = torch.outer(borders.diff(), borders.diff()).to(x.device)
    amplitudes = noise * torch.sqrt(2 * _KOLMOGOROV * (fx**2 + fy[:, None] ** 2 + floor) ** (-11 / 6) * areas)

    def less_one(phase: Tensor) -> Tensor:
        """exp(i·phase) − 1, since the longest waves are too strong to take their value at the centre away later."""
        return torch.complex(-2 * torch.sin(phase / 2) ** 2, torch.sin(phase))

    along_x, along_y = less_one(2 * math.pi * fx[:, None] * x), less_one(2 * math.pi * y * fy)
    rows = amplitudes @ along_x
    return (along_y @ (rows + amplitudes.sum(-1, keepdim=True)) + rows.sum(-2, keepdim=True)).real
