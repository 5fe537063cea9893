"""The angular spectrum methods that the paper compares E-ASM with. All pad the source twofold."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from optisys.plugin import Axis, Limit, format_si, real

from ..free_space.geometry import Geometry, farthest
from ..free_space.kernels import transfer_function
from ..free_space.method import Check, Design, Method
from ..free_space.padded import Mixer, PaddedSpectrum, padded
from ..free_space.resampled import PlainGrids, Support, resampled
from ..free_space.same_plane import whole_shift
from ..free_space.source_factors import after_mixing
from ..linear.fourier import Transform, fourier_sum, mirrored
from ..linear.operators import Chain, Operator, X, Y
from ..linear.steps import FFT, Multiply, PadOrCrop, Roll
from ..linear.sweep import Stage, along
from .easm import EASM, breached_limit, vignetting
from .paraxial import NOTICEABLE_POWER


class ASM(Method):
    """The angular spectrum method, with the source padded by zeros to twice its width.

        u(z) = F⁻¹[F[u] · exp(ikz·√(1 − λ²fx² − λ²fy²))]

    F is the discrete Fourier transform, and λ the wavelength in the medium. Evanescent waves decay. The result is
    periodic, so light that travels sideways past the padding wraps round, which raises a warning. Use it over short
    distances.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> print(f"{osy.propagate(beam, '10 mm', method='asm').peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.5026
    """

    def transfer(self, geometry: Geometry, sine_x: Tensor, sine_y: Tensor) -> Tensor:
        return transfer_function(geometry, sine_x**2 + sine_y**2)

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        def onto_window(axis: int, source: Axis, window: Axis) -> list[Stage]:
            period = padded(source)
            shift = whole_shift(period, window)
            if shift is not None and window.samples - period.samples <= shift <= 0:
                return [FFT(inverse=True), PadOrCrop(period.samples, window.samples, shift)]
            frequencies = Axis(period.samples, 1 / period.size, -0.5 / period.size)
            return [Roll(source.samples), *_synthesis(geometry, axis, frequencies, window.shifted(-period.first))]

        spectrum, then = PaddedSpectrum(geometry), {axes[0]: onto_window(*axes) for axes in geometry.varying}
        return spectrum.filtered(self.transfer(geometry, *spectrum.sines()), then, mixer)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        periods = [2 * size for size in geometry.source.size]
        yield from _band_checks(geometry, design.name, _wrapping_frequencies(geometry, periods), cuts=False)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        return resampled(geometry, _without_wrapping)


class BLASM(ASM):
    """The band-limited angular spectrum method (Matsushima and Shimobaba, 2009).

    It is `ASM` without the plane waves that would wrap round: along each axis it keeps λ·|f| ≤ L / √(z² + L²), where L
    is the width of the source's grid. Over long distances that band is narrow, and a warning says how much of the power
    is lost.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> print(f"{osy.propagate(beam, '20 mm', method='blasm').peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.2017
    """

    def transfer(self, geometry: Geometry, sine_x: Tensor, sine_y: Tensor) -> Tensor:
        x_limit, y_limit = (size / math.hypot(geometry.scalars[0], size) for size in geometry.source.size)
        return super().transfer(geometry, sine_x, sine_y) * ((sine_x <= x_limit) & (sine_y <= y_limit))

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        z, wavelength = geometry.scalars
        wrapping = _wrapping_frequencies(geometry, [2 * size for size in geometry.source.size])
        cut = [size / math.hypot(z, size) / wavelength for size in geometry.source.size]
        yield from _band_checks(geometry, design.name, list(map(min, wrapping, cut)), cuts=True)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        return resampled(geometry, _without_cutting)


class BEASM(Method):
    """The band-extended angular spectrum method (Zhang, Zhang and Jin, 2020).

    For N samples along an axis, it evaluates the spectrum at 2N frequencies within |f| ≤ √(N / 2λz), or within the
    Nyquist frequency if that is lower. In that band the transfer function of `ASM` is not aliased. Light outside it is
    lost, which raises a warning.

    Args:
        transform: computes both Fourier sums by a matrix product (`mtp`) or a chirp z-transform (`czt`). By default,
            whichever is faster.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> print(f"{osy.propagate(beam, '50 mm', method='beasm').peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.0389
    """

    def __init__(self, transform: Transform | None = None) -> None:
        super().__init__()
        self.transform = transform

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        x, y = (_extended_band(geometry, axis) for axis in geometry.source.axes)
        sine_x, sine_y = (geometry.wavelength * band.coordinates(geometry.device) for band in (x, y))
        transfer = transfer_function(geometry, sine_x[: x.samples // 2 + 1, None] ** 2 + sine_y**2)

        start: dict[int, list[Stage]] = {X: [], Y: []}
        end: dict[int, list[Stage]] = {X: [], Y: []}
        for axis, source, window in geometry.varying:
            band = x if axis == X else y
            weights = torch.full((band.samples,), source.pitch * band.pitch, dtype=torch.complex128)
            before, after = weights.new_ones(source.samples).to(geometry.device), weights.to(geometry.device)
            centered = source.shifted(-source.center)
            start[axis] = fourier_sum(
                axis, centered, band, real(2 * math.pi), before, after, geometry.cast, self.transform
            )
            end[axis] = _synthesis(geometry, axis, band, window.shifted(-source.center), self.transform)
        table = Multiply(geometry.cast(transfer), mirrored(x.samples, geometry.device))
        step = Chain(along(X, *start[X]), along(Y, *start[Y], table, *end[Y]), along(X, *end[X]))
        return after_mixing(geometry, mixer, step)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        bands = [_extended_band(geometry, axis) for axis in geometry.source.axes]
        wrapping = _wrapping_frequencies(geometry, [1 / band.pitch for band in bands])
        limits = [min(limit, band.size / 2) for limit, band in zip(wrapping, bands, strict=True)]
        yield from _band_checks(geometry, design.name, limits, cuts=True)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        return resampled(geometry, _without_cutting)


class SAS(EASM):
    """The scalable angular spectrum method (Heintzmann, Loetgering and Wechsler, 2023).

    It applies the pre-compensation of `EASM`, and then a single-step Fresnel transform. As published, that is one FFT
    onto a window of pitch λz / 2L, where L is the width of the source's grid. Here the same sum is evaluated on any
    window, so the result is that of `EASM`. Past that method's limits it warns, and does not refuse.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> far = osy.propagate(beam, "65 mm", to=osy.Grid(65, "50 um"), method="sas")  # the pitch λz / 2L
        >>> print(f"{far.peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.0234
    """

    def __init__(self) -> None:
        super().__init__(check_limits=False)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        if breach := breached_limit(geometry, has_least_distance=True):
            yield f"sas: {breach}, or use method 'auto'"
        yield from vignetting(geometry, "sas")


def _without_wrapping(light: Support) -> tuple[float, float]:
    """The light of a neighbouring period, which is twice the width, must not drift into the window."""
    return (light.offset + light.drift) / 2, math.inf


def _without_cutting(light: Support) -> tuple[float, float]:
    """Both band limits pass a wave that drifts by no more than the width."""
    return max(_without_wrapping(light)[0], light.drift), math.inf


def _extended_band(geometry: Geometry, source: Axis) -> Axis:
    """Return 2N frequencies, with zero, up to √(N / 2λz): there a wave drifts by half their period."""
    if source.samples == 1:
        return Axis(1, 1.0)
    z, wavelength = geometry.scalars
    limit = min(math.sqrt(source.samples / (2 * wavelength * z)), 0.5 / source.pitch)
    return Axis(2 * source.samples, limit / source.samples, -limit / (2 * source.samples))


def _synthesis(
    geometry: Geometry, axis: int, frequencies: Axis, window: Axis, transform: Transform | None = None
) -> list[Stage]:
    before, after = (
        torch.ones(n.samples, dtype=torch.complex128, device=geometry.device) for n in (frequencies, window)
    )
    return fourier_sum(axis, frequencies, window, real(-2 * math.pi), before, after, geometry.cast, transform)


def _wrapping_frequencies(geometry: Geometry, periods: list[float]) -> list[float]:
    """Return the frequencies along x and y past which light from a neighbouring period drifts into the window."""
    z, wavelength = geometry.scalars
    gaps = [period - farthest(ends) for period, ends in zip(periods, geometry.offsets(), strict=True)]
    return [gap / math.hypot(z, gap) / wavelength for gap in gaps]


def _band_checks(geometry: Geometry, name: str, limits: list[float], cuts: bool) -> Iterator[Check]:
    """Yield the check on the light past the frequencies `limits`, if the source can hold any."""
    axes = geometry.source.axes
    limits = [limit if axis.samples > 1 else math.inf for limit, axis in zip(limits, axes, strict=True)]
    z, wavelength = geometry.scalars
    decayed = math.hypot(1 / wavelength, math.log(1 / NOTICEABLE_POWER) / (4 * math.pi * z))
    harmless = decayed if cuts else 1 / wavelength  # evanescent waves do not travel sideways
    holds_evanescent = math.hypot(*(0.5 / axis.pitch for axis in axes if axis.samples > 1)) > harmless

    def is_wrong(fx: Tensor, fy: Tensor) -> Tensor:
        return ((fx.abs() > limits[0]) | (fy.abs() > limits[1])) & (torch.hypot(fx, fy) < harmless)

    if min(limits) <= 0:
        yield f"{name}: the window reaches past the padded source, and shows replicas. Use method 'auto'"
    elif any(2 * limit * axis.pitch < 1 - 1e-9 for limit, axis in zip(limits, axes, strict=True)):
        yield Limit(
            "power past the band",
            lambda spectrum: spectrum.fraction(is_wrong) if holds_evanescent else spectrum.fraction_beyond(*limits),
            NOTICEABLE_POWER,
            lambda fraction: (
                f"{name}: {fraction:.2g} of the power is at angles too large for {format_si(geometry.scalars[0])} on "
                f"this grid, and {'is cut or ' * cuts}wraps round. Use a wider source grid, or method 'auto'"
            ),
        )
