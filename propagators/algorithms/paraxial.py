"""Paraxial steps onto any window. Each is the Collins integral of a ray matrix, one axis at a time."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import Length, RayMatrix, real
from optisys.contracts.trace import warn
from optisys.fields.field import Light
from optisys.fields.grid import Axis, Grid
from optisys.numerics.arithmetic import phasor
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import format_si

from ..free_space.aliasing import aliased_behind_lens
from ..free_space.geometry import Geometry, farthest
from ..free_space.method import Method, geometries
from ..free_space.special import fresnel_integral
from ..free_space.spectrum import Spectrum
from ..linear.fourier import Transform, fourier_sum
from ..linear.operators import Chain, Matrix, Operator, Scale
from ..linear.sweep import Stage, along

NOTICEABLE_POWER = 1e-6
"""The share of the power that a method without a tolerance may get wrong before it warns."""

_NOTICEABLE_PHASE = 0.1


def collins_points(
    geometry: Geometry,
    axis: int,
    source: Axis,
    window: Axis,
    abd: tuple[Tensor, ...],
    transform: Transform | None = None,
) -> list[Stage]:
    """Return the stages of  Σ u(x′) · exp(ik·(A·x′² − 2·x·x′ + D·x²) / 2B) · dx′ / √(iλB)."""
    a, b, d = abd
    rate = geometry.wavenumber / b
    before = phasor(rate / 2 * a * source.coordinates(geometry.device) ** 2)
    after = phasor(rate / 2 * d * window.coordinates(geometry.device) ** 2)
    factor = source.pitch / torch.sqrt(1j * geometry.wavelength * b)
    return fourier_sum(axis, source, window, rate, before, after * factor, geometry.cast, transform)


def fresnel_points(
    geometry: Geometry, axis: int, source: Axis, window: Axis, transform: Transform | None = None
) -> list[Stage]:
    """Return the stages of the Fresnel sum over point samples, without exp(ikz)."""
    one, middle = real(1.0), source.center
    return collins_points(
        geometry, axis, source.shifted(-middle), window.shifted(-middle), (one, geometry.distance, one), transform
    )


def fresnel_pixels(geometry: Geometry, axis: int, source: Axis, window: Axis) -> Operator:
    """Return the Fresnel integral over uniform pixels, without exp(ikz)."""
    edges = Axis(source.samples + 1, source.pitch, source.center).coordinates(geometry.device)
    offsets = edges - window.coordinates(geometry.device)[:, None]
    integrals = fresnel_integral(offsets * torch.sqrt(2 / (geometry.wavelength * geometry.depth))).diff()
    return Matrix(axis, geometry.cast(geometry.directed(integrals / (1 + 1j))))


def between_focal_planes(focal_length: Any) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the ray matrix from one focal plane of a lens to the other."""
    length = real(focal_length, "cpu")
    return real(0.0), length, -1 / length, real(0.0)


class Paraxial(Method):
    """A step that a ray matrix describes. Subclasses give the matrix."""

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return A, B in metres, C in 1/m, and D."""
        raise NotImplementedError

    def plan(self, geometry: Geometry) -> Operator:
        a, b, c, d = self.ray_matrix(geometry)
        steps = [
            along(axis, *collins_points(geometry, axis, source, window, (a, b, d)))
            if b != 0
            else _image(geometry, axis, source, window, a, c)
            for axis, source, window in geometry.varying
        ]
        return Chain(*steps, Scale(geometry.cast(geometry.directed(geometry.carrier))))

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        a, b, _, _ = (float(value.detach()) for value in self.ray_matrix(geometry))
        if b == 0:
            return
        # The sum takes a frequency f for f − 1/pitch too. These are the lowest f whose replicas reach the window.
        limits = [
            1 / source.pitch - _widest_offset(source, window, a) / (geometry.scalars[1] * abs(b))
            if source.samples > 1
            else math.inf
            for source, window in zip(geometry.source.axes, geometry.window.axes, strict=True)
        ]
        is_resolved = all(
            limit * pitch > 0.5 - 1e-9 for limit, pitch in zip(limits, geometry.source.pitch, strict=True)
        )
        if not is_resolved and (min(limits) <= 0 or spectrum.share_beyond(*limits) > NOTICEABLE_POWER):
            period = geometry.scalars[1] * abs(b) / max(source.pitch for _, source, _ in geometry.varying)
            warn(
                f"{self._name}: the source's pitch repeats the field every {format_si(period)}, and the replicas "
                "reach this window. Use a finer source grid, a narrower window, or method 'auto'"
            )

    def _aliased_share(self, field: Light, distance: Tensor, to: Grid) -> float:
        if self._is_free_space:
            return super()._aliased_share(field, distance, to)
        _, b, _, d = self.ray_matrix(next(geometries(field, distance, to)[1]))
        return aliased_behind_lens(self._passed(field), to, float(b)) if d == 0 else 0.0


class Fresnel(Paraxial):
    """The Fresnel approximation, as a sum over the source's samples."""

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        return real(1.0), geometry.distance, real(0.0), real(1.0)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        super().check(geometry, spectrum)
        z, wavelength = geometry.scalars
        steepest = (4 * _NOTICEABLE_PHASE * wavelength / (math.pi * z)) ** 0.25  # where the dropped kz·s⁴/8 shows
        reaches = math.hypot(*map(farthest, geometry.offsets())) > steepest * z
        if reaches and spectrum.share(lambda fx, fy: torch.hypot(fx, fy) * wavelength > steepest) > NOTICEABLE_POWER:
            warn(
                f"{self._name}: light steeper than {steepest:.2g} rad reaches the window, with a paraxial phase error "
                f"above {_NOTICEABLE_PHASE} rad. Use method 'auto'"
            )


class Fraunhofer(Fresnel):
    """The far field; or, with a `focal_length`, the step between the focal planes of an ideal lens.

    Args:
        focal_length: of the lens. `distance` then sets only the constant phase exp(ik·distance).
    """

    def __init__(self, focal_length: Length = None) -> None:
        super().__init__()
        if focal_length is not None and (real(focal_length).ndim or focal_length == 0):
            raise ArgumentError("focal_length must be one length, and not zero", "focal_length")
        self.focal_length = focal_length

    @property
    def _is_free_space(self) -> bool:
        return self.focal_length is None

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        if self.focal_length is None:
            return real(0.0), geometry.distance, -1 / geometry.distance, real(1.0)
        return between_focal_planes(self.focal_length)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        if self.focal_length is not None:
            Paraxial.check(self, geometry, spectrum)
            return
        super().check(geometry, spectrum)
        z, wavelength = geometry.scalars
        radius = math.sqrt(_NOTICEABLE_PHASE * wavelength * z / math.pi)  # where the dropped k·r²/2z shows
        if spectrum.share_outside(radius) > NOTICEABLE_POWER:
            warn(
                f"fraunhofer: {format_si(z)} is not the far field of light more than {format_si(radius, digits=2)} "
                "from the axis. Use method 'auto'"
            )


class Collins(Paraxial):
    """Any paraxial system without stops. `distance` sets only the constant phase exp(ik·distance).

    Args:
        abcd: the ray matrix [[A, B], [C, D]], with B in metres and C in 1/m. Its determinant is 1.
    """

    def __init__(self, abcd: RayMatrix) -> None:
        super().__init__()
        self.abcd = abcd

    @property
    def _is_free_space(self) -> bool:
        return False

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        a, b, c, d = real(self.abcd, "cpu").flatten()
        # A product of matrices leaves round-off where B should be zero.
        finest = min(geometry.source.pitch) ** 2 / geometry.scalars[1]
        return a, b * (b.abs() > 1e-9 * finest), c, d


def _widest_offset(source: Axis, window: Axis, a: float) -> float:
    """Return the largest |x − A·x′|."""
    return farthest((window.first - a * source.center, window.last - a * source.center)) + abs(a) * source.reach


def _image(geometry: Geometry, axis: int, source: Axis, window: Axis, a: Tensor, c: Tensor) -> Operator:
    """Return the limit of the Collins integral as B falls to zero: u(x/A) · exp(ikC·x²/2A) / √A."""
    x = window.coordinates(geometry.device)[:, None]
    samples = torch.sinc((x / a - source.coordinates(geometry.device)) / source.pitch)
    gouy = 1.0 if a > 0 else -1j
    return Matrix(
        axis, geometry.cast(samples * phasor(geometry.wavenumber * c / (2 * a) * x**2) * gouy / a.abs().sqrt())
    )
