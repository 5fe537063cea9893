"""A step from a planned grid by way of the spectrum, with tilt and curvature in closed form.

Light u(ξ) = r(ξ)·exp(iπγξ²) with a band-limited envelope r has the spectrum
    U(g) = √(i/γ) · ∫ R(q) · exp(−iπ(g − q)²/γ) dq,
where R is the spectrum of r. That is a carrier times a small array again, so few samples of U hold it, however steep
the light. Each sample is multiplied by the exact transfer function, and the same formula leads back to the window.
Frequencies are in cycles per metre, and counted from the carrier's tilt.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from optisys.numerics.allocation import in_blocks
from optisys.plugin import Axis, phasor, real

from ..linear.fourier import fast_length, fourier_sum
from ..linear.operators import Chain, Operator, X, Y
from ..linear.steps import Mix, Multiply, Step
from ..linear.sweep import Stage, along
from .geometry import Geometry
from .kernels import transfer_function
from .padded import Mixer
from .route import Route

RayMatrix = tuple[Tensor, Tensor, Tensor, Tensor]

STEEPEST_SINE = 0.98
_SLACK = 1.03


@dataclass(frozen=True)
class SpectralAxis:
    """The choices along one axis.

    Attributes:
        tilt, curvature: of the source's carrier, in cycles/m and cycles/m²; `bend` is that with the step's first lens.
        envelope: the frequencies q at which R is sampled, if the light is curved.
        finer: the positions on which a weak curvature is put on again, where the formula would need many samples.
        spectrum: the frequencies g.
        reach: where the light arrives, from the source's centre.
        focus: the position at g = 0 and its rate with g, about which it arrives; with the offsets from that, as an
            axis. Near a focus there is none, and one Fourier sum leads to the window.
    """

    tilt: float
    curvature: float
    bend: float
    envelope: Axis | None
    finer: Axis | None
    spectrum: Axis
    reach: tuple[float, float]
    focus: tuple[float, float, Axis] | None


@dataclass(frozen=True)
class CarrierSpectrum(Route):
    """A route through the spectrum."""

    lines: tuple[SpectralAxis, SpectralAxis]

    def operator(self, geometry: Geometry, mixer: Mixer | None, matrix: RayMatrix | None = None) -> Operator:
        """Return the step: exact, or paraxial by a ray `matrix`. A `mixer` acts on the source's plane waves."""
        parts = _factored(geometry, matrix)
        fx, fy = (line.tilt + line.spectrum.coordinates(geometry.device) for line in self.lines)
        sines = geometry.wavelength * fx, geometry.wavelength * fy
        wavelength = geometry.scalars[1]
        grazes = wavelength * math.hypot(*(abs(line.tilt) + line.spectrum.reach for line in self.lines)) > STEEPEST_SINE
        resolution = wavelength * max(line.spectrum.pitch for line in self.lines) * grazes
        middle: list[Step] = [Mix(lambda x, y: mixer(x, y, resolution), *sines)] if mixer else []
        if matrix is None:
            across, up = sines[0][:, None] ** 2, sines[1] ** 2
            table = in_blocks(lambda rows: geometry.cast(transfer_function(geometry, rows + up)), across, len(up))
            middle.append(Multiply(table, torch.arange(len(fx), device=geometry.device)))
        ends = zip((X, Y), self.lines, geometry.source.axes, geometry.window.axes, strict=True)
        (into_x, out_x), (into_y, out_y) = (
            (
                _into_spectrum(geometry, axis, line, source, parts),
                _onto_window(geometry, axis, line, source, window, parts, matrix is not None),
            )
            for axis, line, source, window in ends
        )
        return Chain(along(X, *into_x), along(Y, *into_y, *middle, *out_y), along(X, *out_x))


@dataclass(frozen=True)
class _Parts:
    """A ray matrix as a lens, free space, a magnification and a lens. A lens is its C, in 1/m."""

    first: Tensor
    distance: Tensor
    scale: Tensor
    last: Tensor
    factor: Tensor


def carrier_spectrum_route(geometry: Geometry, matrix: RayMatrix | None) -> CarrierSpectrum | None:
    """Return the route for the light that the source's bands admit; none if some of that grazes."""
    parts, wavelength = _factored(geometry, matrix), geometry.scalars[1]
    vacuum, first, z = wavelength * float(geometry.index), float(parts.first), float(parts.distance)
    rays = []
    for source in geometry.source.axes:
        assert source.band is not None
        band, half = source.band, source.size / 2 + source.band.margin
        places, edge = np.linspace(-half, half, 13)[:, None], (band.half_width + band.roll_off) / vacuum
        bend = band.curvature / vacuum + first / wavelength
        offsets = bend * places + np.linspace(-edge, edge, 5)
        rays.append((places, offsets, band.tilt / vacuum + first * source.center / wavelength, bend, half, edge))
    sines = [wavelength * (tilt + offsets) for _, offsets, tilt, *_ in rays]
    if matrix is None and z and math.hypot(*(np.abs(values).max() for values in sines)) > STEEPEST_SINE:
        return None
    lines = []
    for source, window, (places, offsets, tilt, bend, half, edge), own, other in zip(
        geometry.source.axes, geometry.window.axes, rays, sines, sines[::-1], strict=True
    ):
        across = np.array([np.clip(0, other.min(), other.max()), np.abs(other).max()])[:, None, None]
        slopes = own / np.sqrt(1 - own**2 - across**2) if matrix is None and z else own + 0 * across
        ends = sorted(end / float(parts.scale) - source.center for end in (window.first, window.last))
        spectrum, reach, focus = _arrival(source, np.broadcast_to(offsets, slopes.shape), places + z * slopes, ends)
        envelope = finer = None
        assert source.band is not None
        if bend or source.band.curvature:
            is_weak = abs(bend) * half < edge / 2
            envelope = _spanning(edge, 2 * half if is_weak else 2 * (half + edge / abs(bend)), source.pitch)
            finer = _spanning(half, 2 * (edge + abs(bend) * half)) if is_weak else None
        lines.append(SpectralAxis(tilt, source.band.curvature / vacuum, bend, envelope, finer, spectrum, reach, focus))
    return _priced(geometry, lines[0], lines[1])


def _arrival(
    source: Axis, offsets: np.ndarray, places: np.ndarray, window: list[float]
) -> tuple[Axis, tuple[float, float], tuple[float, float, Axis] | None]:
    """Choose the spectrum's samples from where the rays of each frequency arrive."""
    edge, slack = float(offsets.max()), (_SLACK - 1) * float(np.ptp(places)) / 2
    low, high = float(places.min()), float(places.max())
    rate = float(np.polyfit(offsets.ravel() / edge, places.ravel(), 1)[0]) / edge
    rest = places - rate * offsets
    middle, half = float(rest.max() + rest.min()) / 2, _SLACK * float(np.ptp(rest)) / 2
    period = max(min(window[1], high) - low, high - max(window[0], low), source.size) + slack
    if period < 4 * half:
        return _spanning(edge, period, source.pitch), (low, high), None
    half = max(half, math.ulp(high - low))  # far from a focus it may round to nothing
    offsets_axis = _spanning(half, 2 * edge + 2 * half / abs(rate))
    reach = middle - abs(rate) * edge - half, middle + abs(rate) * edge + half
    return _spanning(edge, 2 * half), reach, (middle, rate, offsets_axis)


def _spanning(half: float, period: float, pitch: float | None = None) -> Axis:
    """Return samples within ±`half`, whose Fourier sum has at least this period; that of an FFT, at a given `pitch`."""
    period = period if pitch is None else fast_length(math.ceil(period / pitch)) * pitch
    return Axis(math.floor(2 * half * period) + 1, 1 / period)


def _factored(geometry: Geometry, matrix: RayMatrix | None) -> _Parts:
    zero, one = real(0.0), real(1.0)
    if matrix is None:
        return _Parts(zero, geometry.distance, one, zero, one + 0j)
    a, b, c, d = matrix
    if b != 0 and abs(a) < 0.5:
        return _Parts((a - 1) / b, b, one, (d - 1) / b, one + 0j)
    # An inverted image has passed a focus, forward or back.
    return _Parts(zero, b / a, a, c / a, (1 if a > 0 else -1j if b >= 0 else 1j) * a.abs().rsqrt() + 0j)


def _into_spectrum(geometry: Geometry, axis: int, line: SpectralAxis, source: Axis, parts: _Parts) -> list[Stage]:
    """Return the stages from the samples to U(g), about the source's centre, with the light faded out past its band."""
    device, cast, turn = geometry.device, geometry.cast, real(2 * math.pi)
    local, vacuum = source.shifted(-source.center), geometry.scalars[1] * float(geometry.index.detach())
    xi, g = local.coordinates(device), line.spectrum.coordinates(device)
    # What a trained lens has beyond the planned one stays in the envelope.
    lens = math.pi * parts.first / geometry.wavelength * (xi + source.center) ** 2
    before = phasor(lens - 2 * math.pi * xi * (line.tilt + line.bend / 2 * xi)) * source.taper(device) * source.pitch
    first = line.envelope or line.spectrum
    fading = source.fading(first.coordinates(device) * vacuum) + 0j
    stages = fourier_sum(axis, local, first, turn, before, fading, cast)
    if line.envelope is None:
        return stages
    q = first.coordinates(device)
    if line.finer is None:
        before, after = phasor(-math.pi * q**2 / line.bend) * first.pitch, phasor(-math.pi * g**2 / line.bend)
        return stages + fourier_sum(
            axis, first, line.spectrum, -turn / line.bend, before, after * (1j / line.bend) ** 0.5, cast
        )
    chirp = phasor(math.pi * line.bend * line.finer.coordinates(device) ** 2)
    stages += fourier_sum(axis, first, line.finer, -turn, torch.full_like(fading, first.pitch), chirp, cast)
    weights = torch.full_like(chirp, line.finer.pitch)
    return stages + fourier_sum(axis, line.finer, line.spectrum, turn, weights, torch.ones_like(g) + 0j, cast)


def _onto_window(
    geometry: Geometry, axis: int, line: SpectralAxis, source: Axis, window: Axis, parts: _Parts, is_paraxial: bool
) -> list[Stage]:
    """Return the stages from U(g) to the window's points. A paraxial transfer function is among their factors."""
    device, cast, turn = geometry.device, geometry.cast, real(2 * math.pi)
    g, x = line.spectrum.coordinates(device), window.coordinates(device)
    xi = x / parts.scale - source.center
    phase = -math.pi * geometry.wavelength * parts.distance * (line.tilt + g) ** 2 if is_paraxial else 0 * g
    after = phasor(2 * math.pi * line.tilt * xi + math.pi * parts.last / geometry.wavelength * x**2) * parts.factor
    after = after * ((xi >= line.reach[0]) & (xi <= line.reach[1]))
    after = after * geometry.directed(geometry.axial_phasor) if is_paraxial and axis == X else after
    if line.focus is None:
        before = phasor(phase - 2 * math.pi * g * source.center) * line.spectrum.pitch
        return fourier_sum(axis, line.spectrum, window, -turn / parts.scale, before, after, cast)
    middle, rate, offsets = line.focus
    s = offsets.coordinates(device)
    before = phasor(phase + 2 * math.pi * g * (middle + rate / 2 * g)) * line.spectrum.pitch
    between = phasor(math.pi * s * (s + 2 * (source.center + middle)) / rate) * offsets.pitch
    after = after * phasor(math.pi * (xi - middle) ** 2 / rate) / (1j * rate) ** 0.5
    return [
        *fourier_sum(axis, line.spectrum, offsets, -turn, before, between, cast),
        *fourier_sum(axis, offsets, window, turn / (rate * parts.scale), torch.ones_like(between), after, cast),
    ]


def _priced(geometry: Geometry, x: SpectralAxis, y: SpectralAxis) -> CarrierSpectrum:
    def length(*axes: Axis | None) -> float:
        counts = [axis.samples for axis in axes if axis is not None]
        return 2.0 * (2 * sum(counts) - counts[0] - counts[-1])  # two FFTs as long as each sum's two ends together

    (source_x, source_y), (window_x, window_y) = geometry.source.axes, geometry.window.axes
    into_x, into_y = (
        length(source, line.envelope, line.finer, line.spectrum) for source, line in ((source_x, x), (source_y, y))
    )
    out_x, out_y = (
        length(line.spectrum, line.focus and line.focus[2], window) for line, window in ((x, window_x), (y, window_y))
    )
    table, costs = x.spectrum.samples * y.spectrum.samples, geometry.costs
    work = into_x * source_y.samples + (into_y + out_y) * x.spectrum.samples + out_x * window_y.samples
    held = 3 * table + x.spectrum.samples * (source_y.samples + window_y.samples) + window_x.samples * window_y.samples
    seconds = (costs.fft + costs.copy) * work + 2 * costs.kernel * table + 100 * costs.call
    return CarrierSpectrum("angular spectrum", seconds, 32.0 * held, (x, y))
