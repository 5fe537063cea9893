"""The extended angular spectrum method: Algorithm 1 of Kim and Shin, in its order and with their equations' numbers.

Free space is split in two. An exact pre-compensation, on a padded spectrum, does all that a Fresnel step leaves out.
That step then goes onto any window, since its kernel separates in x and y.

Algorithm 1 has exp(ikz) both in H_ASM and in the Fresnel step's factor. Here it is counted once, in H_ASM.
"""

import math
from collections.abc import Iterator
from typing import Literal

import torch
from torch import Tensor

from optisys import SamplingError
from optisys.plugin import ArgumentError, Limit, format_si, phasor

from ..free_space.geometry import INCLUSIVE, Geometry, farthest
from ..free_space.method import Check, Design, Method
from ..free_space.padded import Mixer, PaddedSpectrum, padded
from ..free_space.resampled import PlainGrids, Support, resampled
from ..linear.fourier import Transform
from ..linear.operators import Operator
from ..linear.steps import FFT
from ..linear.sweep import Stage
from .paraxial import fresnel_pixels, fresnel_points

_NOTICEABLE_POWER = 1e-12


class EASM(Method):
    """The extended angular spectrum method (E-ASM) of Kim and Shin, onto any window.

    The padded spectrum is first multiplied by the ratio of the exact transfer function to Fresnel's, within a band
    limit. A Fresnel step then completes the propagation.

    For a source grid of width L, the window may be up to M_max = λz / (2·L·pitch) times as wide. The point model also
    needs z ≥ z_min = 2·L·pitch / λ. It warns if the band limit removes light that would reach the window.

    Args:
        model: whether a source sample is a `point`, or a uniform pixel (`zoh`, zero-order hold).
        transform: computes the point model's Fresnel step by a chirp convolution (`czt`) or a matrix product (`mtp`).
            By default, the faster one that the window allows.
        check_limits: whether to raise a `SamplingError` for a window past M_max, or a distance below z_min.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> far = osy.propagate(beam, "50 mm", to=osy.Grid(65, "25 um"), method="easm")
        >>> print(f"{far.peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.0389
    """

    def __init__(
        self, model: Literal["point", "zoh"] = "point", transform: Transform | None = None, check_limits: bool = True
    ) -> None:
        super().__init__()
        if model == "zoh" and transform == "czt":
            raise ArgumentError("model 'zoh' is a matrix product. Leave out transform 'czt'", "transform")
        self.model, self.transform, self.check_limits = model, transform, check_limits

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        # Lines 1 to 4: abort if the window needs a magnification past M_max.
        if self.check_limits and (breach := breached_limit(geometry, has_least_distance=self.model == "point")):
            raise SamplingError(f"easm: {breach}, or use method 'auto'. check_limits: false lifts the limit")
        yield from vignetting(geometry, "easm")

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        # Lines 5 and 6: the source, padded with zeros onto a grid of twice its size.
        spectrum = PaddedSpectrum(geometry)

        # Line 7: the frequencies of that grid, as the sines λ·fx and λ·fy.
        sine_x, sine_y = spectrum.sines()

        # Lines 8 and 9: the phase of H_ASM · conj(H_Fresnel), Eq. (13).
        phase = precompensation_phase(geometry, sine_x, sine_y)

        # Line 10: the band limit W, Eqs. (14) and (15).
        band = band_limit(geometry, sine_x, sine_y)

        # Line 11: U_c is the inverse transform of W · H_ASM · conj(H_Fresnel) times the padded spectrum.
        precompensation = geometry.directed(phasor(phase) * band)

        # From line 12 on: the Fresnel step from U_c to the window, one axis at a time, Eq. (20).
        fresnel: dict[int, list[Stage]] = {}
        for axis, source, window in geometry.varying:
            fresnel[axis] = [FFT(inverse=True)]
            if self.model == "zoh":  # lines 13 to 15: the integrals over each pixel, Eqs. (21) to (24)
                fresnel[axis] += [fresnel_pixels(geometry, axis, padded(source), window)]
            else:  # the sum over points, Eq. (25): as a chirp convolution, Eq. (33), or as a matrix product
                fresnel[axis] += fresnel_points(geometry, axis, padded(source), window, self.transform)

        return spectrum.filtered(precompensation, then=fresnel, mixer=mixer)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        def within_range(light: Support) -> tuple[float, float]:
            z, wavelength = geometry.scalars
            shift = light.drift - z * light.sine  # by the pre-compensation: it must stay in the padding, and pass W
            width = max(light.size, light.size / 2 + shift)
            # In this order: z_min, M_max, and the replicas of the steepest wave.
            period = max(2 * width, 4 * light.offset - 2 * light.size, light.offset + light.drift)
            # A uniform pixel dims the frequency f by (π·f·pitch)² / 6.
            pixel = math.sqrt(3 * light.error) * wavelength / (math.pi * light.sine)
            return width, min(wavelength * z / period, pixel if self.model == "zoh" else math.inf)

        return resampled(geometry, within_range)


def precompensation_phase(geometry: Geometry, sine_x: Tensor, sine_y: Tensor) -> Tensor:
    """Return Eq. (13),  kz·[√(1 − s²) − (1 − s²/2)],  plus kz. It is written as a square, so that nothing cancels."""
    sine_squared, cosine = _direction(sine_x, sine_y)
    return (
        -geometry.wavenumber * geometry.depth / 2 * (sine_squared / (1 + cosine)) ** 2 + geometry.axial_phasor.angle()
    )


def band_limit(geometry: Geometry, sine_x: Tensor, sine_y: Tensor) -> Tensor:
    """Return W of Eqs. (14) and (15),  z·|sₓ/√(1 − s²) − sₓ| ≤ L,  and the same along y.

    It passes the plane waves that the pre-compensation moves by no more than the padding.
    """
    sine_squared, cosine = _direction(sine_x, sine_y)
    drift = geometry.scalars[0] * sine_squared / (cosine * (1 + cosine))
    width, height = geometry.source.size
    return (sine_squared < 1) & (drift * sine_x.abs() <= width) & (drift * sine_y.abs() <= height)


def breached_limit(geometry: Geometry, has_least_distance: bool) -> str | None:
    """Describe how a geometry passes z_min, Eq. (S5), or M_max, Eq. (S2), with a remedy, if it does."""
    z, wavelength = geometry.scalars
    for _, source, window in geometry.varying:
        least_distance = 2 * source.size * source.pitch / wavelength
        if has_least_distance and z * INCLUSIVE < least_distance:
            return (
                f"the distance {format_si(z)} is below z_min = {format_si(least_distance)}, where replicas of the "
                "source overlap. Use a finer or smaller source grid"
            )
        most = z / least_distance
        magnification = farthest((window.first - source.center, window.last - source.center)) / (source.size / 2)
        if magnification > most * INCLUSIVE:
            return (
                f"the window needs a magnification of {magnification:.4g}, past M_max = {most:.4g}, and would show "
                f"replicas. Keep it within {format_si(most * source.size / 2)} of the source's centre"
            )
    return None


def vignetting(geometry: Geometry, name: str) -> Iterator[Check]:
    """Yield the check that W cuts no light that would reach the window, if the geometry lets it (supplement S1)."""
    z, wavelength = geometry.scalars
    x, y = map(farthest, geometry.offsets())
    shortfall = 1 - z / math.hypot(x, y, z)
    if any(offset * shortfall > size for offset, size in zip((x, y), geometry.source.size, strict=True)):
        yield Limit(
            "power vignetted",
            lambda spectrum: spectrum.fraction(lambda fx, fy: ~band_limit(geometry, wavelength * fx, wavelength * fy)),
            _NOTICEABLE_POWER,
            lambda fraction: (
                f"{name}: vignetting cuts {fraction:.2g} of the power, at angles that reach the rim of this window. "
                "Narrow the window, widen the source grid, or use method 'auto'"
            ),
        )


def _direction(sine_x: Tensor, sine_y: Tensor) -> tuple[Tensor, Tensor]:
    """Return s² and √(1 − s²). An evanescent wave, which W blocks, gets a cosine of 1."""
    sine_squared = sine_x**2 + sine_y**2
    return sine_squared, torch.where(sine_squared < 1, 1 - sine_squared, 1).sqrt()
