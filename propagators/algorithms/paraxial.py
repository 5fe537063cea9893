"""Paraxial steps onto any window. Each is the Collins integral of a ray matrix, one axis at a time."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor

from optisys import Grid, Length
from optisys.contracts.factors import Symmetry
from optisys.contracts.rings import RingRoute, RingStep
from optisys.plugin import (
    ArgumentError,
    Axis,
    Kind,
    Limit,
    brief,
    constant,
    convert,
    format_si,
    phasor,
    real,
    span,
)

from ..free_space.geometry import Geometry, farthest
from ..free_space.method import Check, Design, Method
from ..free_space.padded import Mixer
from ..free_space.radial import ParaxialRings
from ..free_space.radial_sums import CollinsRings
from ..free_space.source_factors import after_mixing
from ..free_space.special import fresnel_integral
from ..linear.fourier import Transform, fourier_sum
from ..linear.operators import Chain, Matrix, Operator, Scale
from ..linear.sweep import Stage, along

NOTICEABLE_POWER = 1e-6
"""The fraction of the power that a method without a tolerance may get wrong before it warns."""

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


def between_focal_planes(focal_length: Any) -> Tensor:
    """Return the ray matrix from one focal plane of a lens to the other."""
    length, zero = real(focal_length, "cpu"), real(0.0)
    return torch.stack([zero, length, -1 / length, zero]).view(2, 2)


def ray_entries(matrix: Tensor, source: Grid, wavelength: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return A, B, C and D. A product of matrices leaves round-off where B should be zero, which is taken out."""
    a, b, c, d = matrix.flatten()
    return a, b * (b.abs() > 1e-9 * min(source.pitch) ** 2 / wavelength), c, d


def _to_ray_matrix(value: Any) -> Tensor:
    """Return [[A, B], [C, D]] as a tensor, from that or from four values in a row. B may carry a unit."""
    number = Kind.quantity("plain number")
    if isinstance(value, list | tuple | np.ndarray):
        entries = [item for row in value for item in (row if isinstance(row, list | tuple | np.ndarray) else [row])]
        value = number.listed().convert([convert(item, float) for item in entries])
    if not isinstance(value, Tensor) or value.numel() != 4:
        raise ArgumentError(f"expected a ray matrix [[A, B], [C, D]], but got {brief(value)}")
    a, b, c, d = map(float, constant(number.convert(value)).flatten()[:4])
    if abs(a * d - b * c - 1) > 1e-3 * max(1, abs(a * d)):
        raise ArgumentError(
            f"AD − BC is {a * d - b * c:.4g}, and must be 1. Use reduced angles where the index changes"
        )
    return value if value.shape == (2, 2) else value.reshape(2, 2)


RayMatrix = Annotated[Any, Kind(_to_ray_matrix, "[[A, B], [C, D]]", ("number", "string", "array"), "plain number")]


class Paraxial(Method):
    """A step that a ray matrix describes. Subclasses give `lens_matrix`, or `ray_matrix` for free space."""

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return A, B in metres, C in 1/m, and D: by default those of the lens that the step holds."""
        matrix = self.lens_matrix()
        assert matrix is not None
        return ray_entries(matrix, geometry.source, geometry.scalars[1])

    def paraxial_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        is_free_space = self.lens_matrix() is None and geometry.scalars[0] == 0
        return (real(1.0), geometry.distance, real(0.0), real(1.0)) if is_free_space else self.ray_matrix(geometry)

    def _symmetry(self) -> Symmetry | None:
        return Symmetry(None if type(self) is Fresnel else (0.0, 0.0), is_separable=True)

    def _on_rings(self, step: RingStep, distance: Any) -> RingRoute:
        return ParaxialRings(step) if step.spectrum else CollinsRings(step, self, distance)

    def _entries(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return A, B, C and D for a batch of distances."""
        matrix = self.lens_matrix()
        assert matrix is not None
        a, b, c, d = matrix.flatten()
        return a, b, c, d

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        a, b, c, d = self.ray_matrix(geometry)
        steps = [
            along(axis, *collins_points(geometry, axis, source, window, (a, b, d)))
            if b != 0
            else _image(geometry, axis, source, window, a, c)
            for axis, source, window in geometry.varying
        ]
        delay = Scale(geometry.cast(geometry.directed(geometry.axial_phasor)))
        return after_mixing(geometry, mixer, Chain(*steps, delay))

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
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
        if not is_resolved:
            period = geometry.scalars[1] * abs(b) / max(source.pitch for _, source, _ in geometry.varying)
            last = "a narrower window, or method 'auto'" if self.lens_matrix() is None else "or a narrower window"
            warning = (
                f"{design.name}: the source's pitch repeats the field every {format_si(period)}, and the replicas "
                f"reach this window. Leave the grids out, or use a finer source grid, {last}"
            )
            if min(limits) <= 0:
                yield warning
            else:
                yield Limit(
                    "power in replicas",
                    lambda spectrum: spectrum.fraction_beyond(*limits),
                    NOTICEABLE_POWER,
                    lambda _: warning,
                )


class Fresnel(Paraxial):
    """The Fresnel diffraction integral, as a sum over the source's samples, onto any window.

        u(r) = exp(ikz) / (iλz) · Σ u(r′) · exp(ik·|r − r′|² / 2z) · dx′·dy′

    The sum has replicas every λz / pitch. It warns if they reach the window, or if the neglected phase kz·θ⁴/8 of light
    at the angle θ exceeds 0.1 rad.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> far = osy.propagate(beam, "50 mm", to=osy.Grid(65, "25 um"), method="fresnel")
        >>> print(f"{far.peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.0389
    """

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        return Fresnel._entries(self, geometry.distance)

    def _entries(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        return real(1.0), distance, real(0.0), real(1.0)

    def paraxial_rays(self, distance: float) -> Tensor | None:
        return real([[1.0, distance], [0.0, 1.0]])

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        yield from super().checks(geometry, design)
        z, wavelength = geometry.scalars
        steepest = (4 * _NOTICEABLE_PHASE * wavelength / (math.pi * z)) ** 0.25  # where the dropped kz·s⁴/8 shows
        if math.hypot(*map(farthest, geometry.offsets())) > steepest * z:
            yield Limit(
                "power that is not paraxial",
                lambda spectrum: spectrum.fraction(lambda fx, fy: torch.hypot(fx, fy) * wavelength > steepest),
                NOTICEABLE_POWER,
                lambda _: (
                    f"{design.name}: light at over {steepest:.2g} rad reaches the window, with a paraxial phase "
                    f"error above {_NOTICEABLE_PHASE} rad. Use method 'auto'"
                ),
            )


class Fraunhofer(Fresnel):
    """The Fraunhofer far field, or the Fourier transform between the focal planes of an ideal lens.

        u(r) = exp(ikz) · exp(ik·r² / 2z) / (iλz) · Σ u(r′) · exp(−ik·r·r′ / z) · dx′·dy′

    It warns as `Fresnel` does, and if the neglected phase k·r′²/2z exceeds 0.1 rad. With a `focal_length` f, there is
    no quadratic phase, and f replaces z everywhere but in exp(ikz).

    Args:
        focal_length: f in m. The distance then sets only the constant phase exp(ikz).

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> focus = osy.propagate(beam, "40 mm", method="fraunhofer", focal_length="20 mm")
        >>> print(f"{focus.peak():.4f}")  # (πw² / λf)²
        0.2527
    """

    def __init__(self, focal_length: Length = None) -> None:
        super().__init__()
        if focal_length is not None and (real(focal_length).ndim or 0 in span(focal_length)):
            raise ArgumentError("focal_length must be one length, and not zero", "focal_length")
        self.focal_length = focal_length

    def lens_matrix(self) -> Tensor | None:
        return None if self.focal_length is None else between_focal_planes(self.focal_length)

    def paraxial_rays(self, distance: float) -> Tensor | None:
        if self.focal_length is None and distance:
            return real([[0.0, distance], [-1 / distance, 1.0]])
        return super().paraxial_rays(distance) if self.focal_length is None else self.lens_matrix()

    def ray_matrix(self, geometry: Geometry) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        return self._entries(geometry.distance) if self.focal_length is None else Paraxial.ray_matrix(self, geometry)

    def _entries(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        if self.focal_length is None:
            return real(0.0), distance, -1 / distance, real(1.0)
        return Paraxial._entries(self, distance)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        if self.focal_length is not None:
            yield from Paraxial.checks(self, geometry, design)
            return
        yield from super().checks(geometry, design)
        z, wavelength = geometry.scalars
        radius = math.sqrt(_NOTICEABLE_PHASE * wavelength * z / math.pi)  # where the dropped k·r²/2z shows
        yield Limit(
            "power that is not in the far field",
            lambda spectrum: spectrum.fraction_outside(radius),
            NOTICEABLE_POWER,
            lambda _: (
                f"fraunhofer: {format_si(z)} is not the far field of light more than {format_si(radius, digits=2)} "
                "from the axis. Use method 'auto'"
            ),
        )


class Collins(Paraxial):
    """The Collins integral, through any paraxial system without stops that a ray matrix describes.

        u(r) = exp(ikz) / (iλB) · Σ u(r′) · exp(ik·(A·r′² − 2·r·r′ + D·r²) / 2B) · dx′·dy′

    The distance z sets only the constant phase. B = 0 gives an image with the magnification A. The sum has replicas
    every λ·|B| / pitch, and warns if they reach the window.

    Args:
        abcd: the ray matrix [[A, B], [C, D]], with B in m and C in 1/m. Its determinant must be 1.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> abcd = [[0.5, "10 mm"], [-50, 1]]  # a lens with f = 20 mm, then 10 mm of free space
        >>> behind = osy.propagate(beam, "10 mm", method="collins", abcd=abcd)
        >>> print(f"{behind.peak():.3f}")  # 1 / (A² + (λB / πw²)²)
        0.807
    """

    def __init__(self, abcd: RayMatrix) -> None:
        super().__init__()
        self.abcd = abcd

    def lens_matrix(self) -> Tensor:
        return real(self.abcd, "cpu")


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
