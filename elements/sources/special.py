"""Sources that are not a smooth coherent beam: a point, an array, and partly coherent light."""

import dataclasses
import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys import Field, Length, VectorField
from optisys.contracts.factors import Symmetry
from optisys.contracts.phase_sampling import central_differences
from optisys.fields.pixel_outlines import TurnedCells
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Light,
    Limit,
    Outline,
    checks,
    over_plane,
    path_phase,
    phasor,
    real,
    span,
    split_pair,
    squared_magnitude,
)

from ..common.arguments import Box, Positive, Size, SizePair, Slope, is_nonzero
from ..common.factors import Stop, round_stop
from ..common.pixels import place_array
from ..common.placement import box_around, from_center, is_upright, moved, offsets, turned
from ..common.polarization import flux_of_wave, jones_vector, seeded_wave
from ..optics.lenses import LensFactor, cone_diameter, lens_phase
from .beam_file import Beam, Values, beam_in, require_wavelength
from .grid_checks import rim_limits
from .modes import hermite_function
from .source import RIM_AMPLITUDE, Source, mode_bounds

_MOST_MODES = 2000
_RAYS = 48  # along the radius and the azimuth of a cone, over which its flux is summed


class PointSource(Source):
    """The spherical wave of an isotropic point source, on a plane at some distance from it.

        u ∝ √(cos θ) · exp(±ikR) / R

    R is the distance from the point, and θ the angle from the axis. The sign is that of `distance`. With no grid, both
    `distance` and `na` are needed.

    Args:
        distance: from the point to this plane, in m. If it is negative, the wave converges on a point behind the plane.
            Zero gives the smallest spot that the grid can represent, a sinc along each axis.
        na: the sine of the half angle of a cone that limits the wave, without the index. It needs a `distance`.
        **source: `power`, `center`, `tilt` and the other arguments of every source; see `Gaussian`.

    Example:
        >>> system = osy.System("500 nm").add("wave", el.PointSource(distance="-100 mm", na=0.01))
        >>> system = system.add("focus", el.Detector(window="50 um")).connect("wave", "focus", "100 mm")
        >>> peak = system().metrics["focus"]["peak"]
        >>> print(f"{peak:.2e} W/m²")  # the Airy pattern's π·NA²·P / λ²
        1.26e+09 W/m²
    """

    batched_arguments = (*Source.batched_arguments, "distance", "na")
    _has_edges = True

    def __init__(self, distance: Length = 0.0, na: Positive = None, **source: Any) -> None:
        super().__init__(**source)
        if na is not None and (span(na)[1] >= 1 or not is_nonzero(distance)):
            raise ArgumentError("na must be below 1, and needs a distance other than zero", "na")
        if any(span(distance)) and not is_nonzero(distance):
            raise ArgumentError("distance: a batch cannot mix zero with other distances", "distance")
        self.distance, self.na = distance, na

    def profile(self, blank: Field) -> Tensor:
        if not is_nonzero(self.distance):
            x, y = self.local(blank)
            return torch.sinc(x / blank.grid.pitch[0]) * torch.sinc(y / blank.grid.pitch[1])
        return self._wave(blank) if self.na is None else self._wave(blank) * self._cone.cover(blank)

    def continuum(self, layout: Layout) -> Continuum | None:
        if self.na is None and layout.grid is None:
            raise ArgumentError("with no grid, a point source needs a distance and an na, to limit its beam")
        if self.na is None:
            return None
        z, sine = real(self.distance, "cpu"), real(self.na, "cpu")
        area = 2 * math.pi * z**2 * sine**2 / (1 + torch.sqrt(1 - sine**2))
        area = area if self.polarization is None else area * self._mean_flux()
        return self._as_continuum(layout, self._wave, area, outlines=(self._cone.outline(),))

    def _symmetry(self, layout: Layout) -> Symmetry:
        return self._symmetry_of(is_separable=False)

    def _mean_flux(self) -> Tensor:
        """Return the flux of the polarised cone, over that if all its rays had the direction of its axis."""
        nodes, weights = (real(part)[:, None] for part in np.polynomial.legendre.leggauss(_RAYS))
        cosine = torch.lerp(torch.sqrt(1 - over_plane(self.na, "cpu") ** 2), real(1.0), (nodes + 1) / 2)
        azimuth = (torch.arange(_RAYS, dtype=torch.float64) + 0.5) * (2 * math.pi / _RAYS)
        x, y = (torch.sqrt(1 - cosine**2) * part for part in (azimuth.cos(), azimuth.sin()))
        state, side = jones_vector(self.polarization, x, y), over_plane(self.distance, "cpu").sign()
        axis = [over_plane(angle, "cpu").sin() for angle in split_pair(self.tilt)]
        rays = axis[0] + side * x, axis[1] + side * y
        if span(torch.hypot(*rays))[1] >= 1:
            raise ArgumentError("with this tilt, some of the cone lies past 90°. Lower the tilt or the na", "tilt")
        own, axial = (flux_of_wave(seeded_wave(state, u, v, self.seeding), u, v) for u, v in (rays, axis))
        return (own / axial * weights).mean(-1).sum(-1) / 2

    def bounds(self) -> Box | None:
        return None if self.na is None else self._cone.support()

    def limits_for(self, light: Light) -> Iterable[Limit]:
        return () if self.na is None else rim_limits(type(self).__name__, self._cone.cover, light, self._cone.size)

    @property
    def _cone(self) -> Stop:
        return round_stop(cone_diameter(self.distance, self.na), self.center)[0]

    def _wave(self, blank: Field) -> Tensor:
        x, y = self.local(blank)
        z, wavelength = over_plane(self.distance, blank.device), over_plane(blank.wavelength_in_medium, blank.device)
        phase = lens_phase(x**2 + y**2, -z, wavelength, "hyperbolic") + path_phase(z, wavelength)
        falloff = (1 + sum(count > 1 for count in blank.grid.samples)) / 4  # the irradiance goes as cos θ / R²
        return phasor(phase) * (1 + (x**2 + y**2) / z**2) ** -falloff

    def _profile_slope(self, layout: Layout) -> Slope | None:
        if not is_nonzero(self.distance):
            return None
        return LensFactor(self.center, -real(self.distance)).slope(over_plane(layout.wavelength_in_medium))


class FieldSource(Source):
    """A source whose complex amplitude comes from an array or a file, scaled to `power`.

    Each value is a uniform rectangular pixel. Pixels that do not coincide with the samples of a given grid are averaged
    over each sample's cell, which smooths fine detail. A beam file's reference sphere is applied as a smooth phase, and
    with no grid its values are the samples of a smooth beam.

    Args:
        values: the amplitude at any scale, [y, x], or `{file: name}`. With `incoherent`, it may be a stack of mutually
            incoherent modes, [mode, y, x]. A Zemax beam file, `.zbf`, supplies its own pitch and polarisation, and must
            have the system's wavelength.
        pitch: the spacing of the pixels in m, or (x, y). By default it is the grid's; with no grid it is needed.
        **source: `power`, `center`, `tilt` and the other arguments of every source; see `Gaussian`.

    Example:
        >>> source = el.FieldSource([[1, 2j], [0, 0]], power="10 W")
        >>> field = osy.System("500 nm", osy.Grid(2, "1 mm")).add("source", source)()["source"]
        >>> (field.irradiance() * 1e-3**2).round(decimals=6).tolist()  # 10 W, divided in the ratio 1 : 4
        [[2.0, 8.0], [0.0, 0.0]]
    """

    def __init__(self, values: Values, pitch: SizePair = None, **source: Any) -> None:
        super().__init__(**source)
        self.values, self.pitch = values, pitch
        if self._is_polarised and (self.polarization is not None or not is_upright(self.rotation)):
            raise ArgumentError("this beam file has a polarisation of its own. Give it no other, and no rotation")

    def forward(self, field: Field) -> Any:
        return self._with_polarisation(super().forward(field))

    def output_layout(self, layout: Layout) -> Layout:
        if isinstance(self.values, dict):
            require_wavelength(self.values["file"], layout)
        return layout.replace(is_vector=self.polarization is not None or self._is_polarised)

    @property
    def _beam(self) -> Beam | None:
        return beam_in(self.values["file"]) if isinstance(self.values, dict) else None

    @property
    def _samples(self) -> Tensor:
        return self._beam.samples if self._beam else self.values

    @property
    def _pitch(self) -> Any:
        return self._beam.stated.pitch if self._beam and self.pitch is None else self.pitch

    @property
    def _has_edges(self) -> bool:
        return self._beam is None

    @property
    def _is_polarised(self) -> bool:
        return isinstance(self.values, dict) and self._samples.ndim == 3

    def _with_polarisation(self, field: Any) -> Any:
        """Give light with the amplitude of a polarised beam that beam's Jones vectors."""
        if not self._is_polarised:
            return field
        samples = self._samples.to(field.device)
        placed, whole = (
            place_array(part, self._pitch, self.center, field.grid)
            for part in (samples, self._amplitudes(field.device))
        )
        jones = placed / torch.where(whole == 0, 1, whole)
        return VectorField.like(field, (field.components() * jones).to(field.dtype))

    def _amplitudes(self, device: torch.device) -> Tensor:
        samples = self._samples.to(device, torch.complex128)
        return samples.abs().square().sum(0).sqrt() + 0j if self._is_polarised else samples

    def profile(self, blank: Field) -> Tensor:
        if self._beam and blank.grid.is_planned and not self._is_polarised:
            return self._smooth_beam(self._beam, None, blank)
        values = self._amplitudes(blank.device)
        placed = place_array(values, self._pitch, self._middle(blank), blank.grid, self.rotation)
        if self._beam:
            return placed * phasor(self._beam.phase(*self._in_pitches(*self.local(blank))))
        return placed.unsqueeze(-3) if self._has_mode_axis else placed

    def continuum(self, layout: Layout) -> Continuum | None:
        if self._pitch is None or self._samples.ndim < 2:
            return None
        if self._beam:
            return self._beam_continuum(self._beam, layout)
        values = self._amplitudes(self._samples.device)
        width, height = (real(step, "cpu") for step in split_pair(self._pitch))
        area = squared_magnitude(values).sum((-2, -1)).cpu() * width * height
        values, area = (values.unsqueeze(-3), area.sum()) if self._has_mode_axis else (values, area)
        ones = real(1.0, layout.device).expand(*values.shape[:-2], 1, 1)
        if is_upright(self.rotation):
            pixels = Outline.pixels(values, self._pitch, self.center)
        else:
            place = (real(item, "cpu") for item in (*split_pair(self.center), self.rotation))
            pixels = TurnedCells(values, width, height, *place)
        return self._as_continuum(layout, lambda blank: ones, area, outlines=(pixels,))

    def _in_pitches(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        width, height = (over_plane(step, x.device) for step in split_pair(self._pitch))
        return x / width, y / height

    def _smooth_beam(self, beam: Beam, component: int | None, blank: Field) -> Tensor:
        x, y = self._in_pitches(*self.local(blank))
        envelope = beam.envelope(x, y, component) if is_upright(self.rotation) else beam.turned_envelope(x, y)
        return envelope * phasor(beam.phase(x, y))

    def _profile_slope(self, layout: Layout) -> Slope | None:
        if not ((beam := self._beam) and any(beam.stated.curvatures)):
            return None
        return central_differences(
            lambda x, y: beam.phase(*self._in_pitches(*turned(*offsets(x, y, self.center), self.rotation))),
            beam.stated.wavelength,
        )

    def _beam_continuum(self, beam: Beam, layout: Layout) -> Continuum | None:
        pitches = [real(item, "cpu") for item in split_pair(self._pitch)]

        def extent(error: float) -> Any:
            sides = [step[..., None] * real(ends) for ends, step in zip(beam.extent(error), pitches, strict=True)]
            corners = turned(sides[0][..., None, :], sides[1][..., None], -self.rotation)
            return tuple(
                span(part + over_plane(at, "cpu")) for part, at in zip(corners, split_pair(self.center), strict=True)
            )

        def spread(error: float) -> Any:
            halves = tuple(half / span(step)[0] for half, step in zip(beam.spread(error), pitches, strict=True))
            return tuple(2 * high for _, high in box_around((0.0, 0.0), halves, self.rotation))

        area = beam.area * pitches[0] * pitches[1]
        parts: list[Any] = [
            self._as_continuum(layout, partial(self._smooth_beam, beam, component), area, extent=extent, spread=spread)
            for component in ((0, 1) if self._is_polarised else (None,))
        ]

        def polarised(blank: Field) -> VectorField:
            light = VectorField.like(blank, torch.stack([part.smooth(blank).data for part in parts], -3))
            return light.scaled((real(self.power, blank.device) / light.power()).sqrt())

        return dataclasses.replace(parts[0], smooth=polarised, is_local=False) if self._is_polarised else parts[0]  # type: ignore[no-any-return]

    def limits_for(self, light: Light) -> Iterable[Limit]:
        """The light is scaled to its power afterwards, which doubles the error."""
        flat = light.remap(lambda data: data.new_ones(()).expand(data.shape))
        return (
            ()
            if self._pitch is None
            else checks.pixel_limits(type(self).__name__, flat, self._pitch, checks.NOTICEABLE / 2)
        )

    def bounds(self) -> Box | None:
        if self._pitch is None or self._samples.ndim < 2:
            return None
        sides = zip(split_pair(self._pitch), self._samples.shape[::-1][:2], strict=False)
        return box_around(self.center, tuple(pitch * count for pitch, count in sides), self.rotation)

    def _middle(self, blank: Field) -> Any:
        """Without a pitch the array is the grid's samples, and `center` moves it from there."""
        return moved(blank.grid.center, self.center) if self._pitch is None else self.center

    @property
    def batched_arguments(self) -> tuple[str, ...]:  # type: ignore[override]
        return Source.batched_arguments + (() if self._has_mode_axis else ("values",))

    @property
    def _has_mode_axis(self) -> bool:
        return bool(self.incoherent and self._samples.ndim == 3)

    def count_modes(self) -> int:
        return len(self._samples) if self._has_mode_axis else super().count_modes()


class GaussianSchell(Source):
    """A partially coherent Gaussian Schell-model beam at its waist.

    Its irradiance goes as exp(−2r²/w²), and its degree of coherence between points Δ apart is exp(−Δ²/2σ²). It is
    computed as an incoherent sum of up to 2000 Hermite-Gaussian modes (Starikov and Wolf, 1982).

    Args:
        waist: w in m, the radius at which the irradiance falls to 1/e².
        coherence_length: σ in m.
        cutoff: the largest fraction of the power that may lie in the modes which are left out.
        **source: `power`, `center`, `tilt` and the other arguments of every source; see `Gaussian`.

    Example:
        >>> system = osy.System("500 nm").add("beam", el.GaussianSchell("1 mm", coherence_length="2 mm"))
        >>> system = system.add("screen", el.Detector()).connect("beam", "screen", "5 m")
        >>> radius = system().metrics["screen"]["width"][0]
        >>> print(f"{radius * 1e3:.2f} mm")  # w·√(1 + (1 + w²/σ²)·(λz / πw²)²)
        1.34 mm
    """

    _has_mode_axis = _can_turn = True

    def __init__(self, waist: Size, coherence_length: Size, cutoff: Positive = 1e-4, **source: Any) -> None:
        super().__init__(**source)
        if real(waist).ndim or real(coherence_length).ndim:
            raise ArgumentError("waist and coherence_length cannot be batched. Give one value for each")
        self.waist, self.coherence_length, self.cutoff = waist, coherence_length, cutoff
        self._orders()

    def profile(self, blank: Field) -> Tensor:
        waist, ratio = self._modes()
        orders = self._orders()
        # The beam is round, so a 1-D problem takes its modes along the line, whatever the rotation.
        places = from_center(blank.grid, self.center, blank.device) if 1 in blank.grid.samples else self.local(blank)
        x, y = (part / waist for part in places)
        self.check_waist(blank, (waist, waist), orders[-1][0] + orders[-1][1])
        columns, rows = blank.grid.samples
        modes = []
        for m, n in orders:
            is_held = (m == 0 or columns > 1) and (n == 0 or rows > 1)  # a flat axis has its lowest mode alone
            modes.append(hermite_function(m, x) * hermite_function(n, y) * ratio ** ((m + n) / 2) * is_held)
        return torch.cat([mode.reshape((1,) * (4 - mode.ndim) + mode.shape) for mode in modes], -4)

    def continuum(self, layout: Layout) -> Continuum | None:
        (waist, ratio), orders = self._modes(), self._orders()
        area = math.pi / 2 * waist**2 * sum(ratio ** (m + n) for m, n in orders)
        bounds = mode_bounds((waist, waist), (sum(orders[-1]),) * 2, self.center, 0.0)
        return self._as_continuum(layout, self.profile, area, **bounds)

    def bounds(self) -> Box | None:
        return mode_bounds((self.waist, self.waist), (0, 0), self.center, 0.0)["extent"](RIM_AMPLITUDE)  # type: ignore[no-any-return]

    def count_modes(self) -> int:
        return len(self._orders())

    def _modes(self) -> tuple[Tensor, Tensor]:
        """Return the modes' waist, and each order's power over that of the one before (Starikov and Wolf)."""
        a, b = real(self.waist, "cpu") ** -2, real(self.coherence_length, "cpu") ** -2 / 2
        c = torch.sqrt(a**2 + 2 * a * b)
        return c.rsqrt(), b / (a + b + c)

    def _orders(self) -> list[tuple[int, int]]:
        ratio, count = span(self._modes()[1])[1], 1
        while ratio**count * (1 + count * (1 - ratio)) > self.cutoff:
            count += 1
            if count * (count + 1) // 2 > _MOST_MODES:
                raise ArgumentError(f"this beam needs over {_MOST_MODES} modes. Raise its coherence_length or cutoff")
        return [(m, total - m) for total in range(count) for m in range(total + 1)]
