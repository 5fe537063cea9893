"""The extended angular spectrum method: Algorithm 1 of Kim and Shin, with the limits of their supplement S1."""

import math
from typing import Literal

import torch
from torch import Tensor

from optisys.contracts.trace import warn
from optisys.fields.grid import Axis
from optisys.numerics.arithmetic import phasor
from optisys.runtime.errors import ArgumentError, SamplingError
from optisys.runtime.units import format_si

from ..free_space.geometry import INCLUSIVE, Geometry, farthest
from ..free_space.method import Method
from ..free_space.padded import Mixer, padded, padded_filter
from ..free_space.spectrum import Spectrum
from ..linear.fourier import Transform
from ..linear.operators import Operator
from ..linear.steps import FFT
from ..linear.sweep import Stage
from .paraxial import fresnel_pixels, fresnel_points

_NOTICEABLE_POWER = 1e-12


class EASM(Method):
    """The extended angular spectrum method: an exact pre-compensation, then a Fresnel step onto any window.

    Args:
        model: whether a source sample is a `point`, or a uniform pixel (`zoh`, zero-order hold).
        transform: the point model's Fresnel step, by chirp convolution (`czt`) or matrix product (`mtp`).
            By default, the quicker one that the window allows.
        check_limits: refuse a window past M_max and, for the point model, a distance below z_min.
    """

    def __init__(
        self, model: Literal["point", "zoh"] = "point", transform: Transform | None = None, check_limits: bool = True
    ) -> None:
        super().__init__()
        if model == "zoh" and transform == "czt":
            raise ArgumentError("model 'zoh' is a matrix product. Leave out transform 'czt'", "transform")
        self.model, self.transform, self.check_limits = model, transform, check_limits

    def plan(self, geometry: Geometry) -> Operator:
        return self.plan_mixed(geometry, None)

    def plan_mixed(self, geometry: Geometry, mixer: Mixer | None) -> Operator:
        def fresnel_step(axis: int, source: Axis, window: Axis) -> list[Stage]:
            if self.model == "zoh":
                return [FFT(inverse=True), fresnel_pixels(geometry, axis, padded(source), window)]
            return [FFT(inverse=True), *fresnel_points(geometry, axis, padded(source), window, self.transform)]

        return padded_filter(geometry, lambda x, y: precompensation(geometry, x, y), fresnel_step, mixer)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        if self.check_limits and (breach := breached_limit(geometry, self.model == "point")):
            raise SamplingError(f"easm: {breach}, or use method 'auto'. check_limits: false lifts the limit")
        warn_of_vignetting(geometry, spectrum, "easm")


def precompensation(geometry: Geometry, sine_x: Tensor, sine_y: Tensor) -> Tensor:
    """Return W · H_ASM · conj(H_Fresnel): what free space does beyond the Fresnel step, exp(ikz) included."""
    sine_squared, cosine, passed = _band_limit(geometry, sine_x, sine_y)
    phase = -geometry.wavenumber * geometry.depth / 2 * (sine_squared / (1 + cosine)) ** 2
    return geometry.directed(phasor(phase + geometry.carrier.angle()) * passed)


def breached_limit(geometry: Geometry, has_least_distance: bool) -> str | None:
    """Describe how a geometry passes z_min or M_max, with a remedy, if it does."""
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


def warn_of_vignetting(geometry: Geometry, spectrum: Spectrum, name: str) -> None:
    """Warn if the band limit W cuts light that would have reached the window."""
    z, wavelength = geometry.scalars
    x, y = (farthest(span) for span in geometry.offsets())
    shortfall = 1 - z / math.hypot(x, y, z)
    if all(offset * shortfall <= size for offset, size in zip((x, y), geometry.source.size, strict=True)):
        return
    share = spectrum.share(lambda fx, fy: ~_band_limit(geometry, wavelength * fx, wavelength * fy)[2])
    if share > _NOTICEABLE_POWER:
        warn(
            f"{name}: vignetting cuts {share:.2g} of the power, at angles that reach the rim of this window. "
            "Narrow the window, widen the source grid, or use method 'auto'"
        )


def _band_limit(geometry: Geometry, sine_x: Tensor, sine_y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return s², √(1 − s²) and W: true where the pre-compensation moves a plane wave by no more than the padding."""
    sine_squared = sine_x**2 + sine_y**2
    travels = sine_squared < 1
    cosine = torch.where(travels, 1 - sine_squared, 1).sqrt()
    drift = geometry.scalars[0] * sine_squared / (cosine * (1 + cosine))
    width, height = geometry.source.size
    return sine_squared, cosine, travels & (drift * sine_x.abs() <= width) & (drift * sine_y.abs() <= height)
