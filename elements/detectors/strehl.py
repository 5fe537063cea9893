"""The Strehl ratio of a focal field: its peak over that which its own pupil would give with a perfect phase."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import Light, constant, over_plane, phasor, ratio, real, span, squared_magnitude

from ..optics.lenses import lens_phase

_WINDOWS = 8  # the plane's width over the σ of the Gaussian that tapers it
_HARMLESS_PHASE, _MOST_PHASE = 0.02, 0.3  # radians between the spheres of two directions, at that σ
_STEEPEST = 0.95
_SPREADS = 2.2  # standard deviations of the directions, which span a disc and its soft rim
_NODES_PER_RADIAN, _MOST_NODES = 6, 8

_Nodes = list[tuple[float, Tensor]]

# Powers p of the taper, and the weights of their logarithms. A taper lowers the sum by terms in p and, at a rim, p^1.5.
_TAPERS = ((1, 2.0), (2, -1.0))
_POWERS = np.array([0.6, 1.2, 2.4])
_PLANNED_TAPERS = tuple(zip(_POWERS.tolist(), np.linalg.inv(_POWERS[:, None] ** [0, 1, 1.5])[0].tolist(), strict=True))


def whole_plane(grid: Grid) -> Grid:
    """Return a planned grid with its window opened to all the samples, which hold the beam."""
    return Grid.along(
        *(replace(axis, band=axis.band and replace(axis.band, window=(axis.first, axis.last))) for axis in grid.axes)
    )


def strehl(field: Any, pupil_distance: Any) -> Tensor:
    """Return the ratio, [...], for a pupil at this distance before the field, or at an `infinite` one.

    The window's edge would ring in the pupil, so a Gaussian tapers the plane; several widths extrapolate to none.
    """
    samples, grid = field.components(), field.grid
    irradiance = squared_magnitude(samples).sum(-3)
    whole = field.remap(lambda data: data, whole_plane(grid)) if grid.has_window else field
    if field._continuous_metrics.ideal_peak is not None:
        return ratio(whole.peak(field.total(irradiance, 2)), field.total(field._continuous_metrics.ideal_peak))
    place = field.total(irradiance, 2, keep_axes=True).flatten(-2).argmax(-1)
    rows, columns = grid.shape
    x = (torch.arange(columns, device=field.device) - (place % columns)[..., None, None]).double() / columns
    y = (torch.arange(rows, device=field.device)[:, None] - (place // columns)[..., None, None]).double() / rows
    in_phase, narrowing = _in_phase(field, pupil_distance, x * grid.size[0], y * grid.size[1])
    taper = torch.exp(-((narrowing * _WINDOWS) ** 2) / 2 * (x**2 + y**2)).unsqueeze(-3)
    ideal = real(1.0, field.device)
    for power, weight in _PLANNED_TAPERS if grid.is_planned else _TAPERS:
        peak = field.total(in_phase(samples * taper**power).square().sum(-1))
        ideal = ideal * torch.where(peak > 0, peak, 1) ** weight
    return whole.peak(field.total(irradiance, 2)) / ideal  # type: ignore[no-any-return]


def _in_phase(field: Light, distance: Any, x: Tensor, y: Tensor) -> tuple[Callable[[Tensor], Tensor], float]:
    """Return the map from samples, [..., component, y, x], to the amplitudes if all their waves met in phase.

    The waves meet where `x` and `y`, in metres, are zero. The pupil is the spectrum, once the sphere about the pupil's
    centre is taken out of the phase. For steep rays from near by, each direction has a sphere of its own, and the taper
    must be narrower by the factor that is returned too.
    """
    sphere, is_paraxial = real(1.0, field.device), field._continuous_metrics.is_paraxial
    if not isinstance(distance, str):
        wavelength, z = (over_plane(item, field.device) for item in (field.wavelength_in_medium, distance))
        shortest = span(field.wavelength_in_medium)[0] * min(map(abs, span(distance)))
        phase = math.pi * (max(field.grid.size) / _WINDOWS) ** 2 / shortest  # at the taper's σ, for a sine of 1
        bands = [axis.band for axis in field.grid.axes if axis.band and not is_paraxial]
        if any(phase * (abs(band.tilt) + band.half_width) ** 2 > _HARMLESS_PHASE for band in bands):
            spreads = _spreads(field)
            phase *= max(half * (half + abs(mean)) for _, mean, half in spreads)
            narrowing = min(max(math.sqrt(phase / _MOST_PHASE), 1.0), 2.0)
            count = min(math.ceil(_NODES_PER_RADIAN * math.sqrt(phase) / narrowing), _MOST_NODES)
            lattice, path = [_nodes(*spread, count) for spread in spreads], 2 * math.pi * z / wavelength
            return lambda samples: _by_direction(samples, lattice, x / z, y / z, path), narrowing
        sphere = phasor(lens_phase(x**2 + y**2, z, wavelength, "parabolic" if is_paraxial else "hyperbolic"))
        sphere = sphere.unsqueeze(-3)
    return lambda samples: torch.fft.fft2(samples * sphere, norm="forward").abs().sum((-2, -1)), 1.0


def _spreads(field: Light) -> list[tuple[Tensor, float, float]]:
    """Return along x and y the sine of each frequency, [..., y, x], and the middle and half range of the light's."""
    power, found = squared_magnitude(torch.fft.fft2(constant(field.components()))).sum(-3), []
    in_air, in_medium = (
        over_plane(constant(item), field.device) for item in (field.wavelength, field.wavelength_in_medium)
    )
    for axis, shape in zip(field.grid.axes, ((1, -1), (-1, 1)), strict=True):
        middle = (axis.band.tilt if axis.band else 0.0) * axis.pitch / in_air
        cycles = torch.fft.fftfreq(axis.samples, dtype=torch.float64, device=field.device).view(shape)
        sines = ((cycles - middle + 0.5) % 1 - 0.5 + middle) * in_medium / axis.pitch
        mean, square = (sum(span(ratio((power * sines**order).sum(), power.sum()))) / 2 for order in (1, 2))
        found.append((sines, mean, _SPREADS * math.sqrt(max(square - mean**2, 1e-18))))
    return found


def _nodes(sines: Tensor, mean: float, half: float, count: int) -> _Nodes:
    """Return Chebyshev's nodes, each with its weights that interpolate to the `sines`."""
    angles, places = math.pi * (np.arange(count) + 0.5) / count, ((sines - mean) / half).clamp(-1, 1).acos()
    terms = torch.stack([(order * places).cos() * (1 + (order > 0)) / count for order in range(count)], -1)
    return [
        (mean + half * math.cos(angle), terms @ real(np.cos(np.arange(count) * angle), sines.device))
        for angle in angles
    ]


def _by_direction(samples: Tensor, lattice: list[_Nodes], x: Tensor, y: Tensor, path: Tensor) -> Tensor:
    """Return Σ|spectrum| with each direction's own sphere. `x` and `y` are over the distance, whose phase is `path`."""
    spectrum = 0 * samples
    for (across, x_weight), (up, y_weight) in itertools.product(*lattice):
        secant = (1 - min(across**2 + up**2, _STEEPEST**2)) ** -0.5
        along, squared = across * x + up * y, x**2 + y**2
        excess = (squared + 2 * secant * along) / (secant + (secant**2 + 2 * secant * along + squared).sqrt()) - along
        own = torch.fft.fft2(samples * phasor(-path * excess).unsqueeze(-3), norm="forward")
        spectrum = spectrum + own * (x_weight * y_weight).unsqueeze(-3)
    return spectrum.abs().sum((-2, -1))
