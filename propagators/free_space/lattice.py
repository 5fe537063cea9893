"""The sum over the source's samples as a convolution on a lattice that is only as fine as the kernel needs.

Along each axis the source is spread onto the lattice, by the adjoint of band-limited interpolation, and the result is
interpolated to the window. That is the same as interpolating the kernel, so it holds for any field. An axis on which
source and window share a pitch may use their own samples instead.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.numerics.allocation import in_blocks
from optisys.numerics.costs import BUILDING, Costs
from optisys.plugin import Axis

from ..linear.convolution import AxisPair, Kernel, convolution
from ..linear.interpolation import Stencil, interpolation
from ..linear.operators import Adjoint, Chain, Operator, X
from ..linear.steps import Mix
from .geometry import Geometry, farthest, sines
from .kernels import near_field, point_kernel
from .padded import Mixer

_OVERSAMPLINGS = (1.2, 1.35, 1.6, 2.0)
ERROR_PARTS = 12  # four interpolations, each up to twice its design error, and a reserve
_SHADOW_DEPTH = 100  # at short range a window beside the source is this much darker still
_MIXING_MARGIN = 3  # stencil reaches: how far a spectral matrix spreads light on the lattice
_STEEPEST_MIXED_SINE = 0.8


@dataclass(frozen=True)
class LatticeAxis:
    """One axis of a lattice. Without a `stencil` it is the source's and the window's own samples."""

    frame: AxisPair
    stencil: Stencil | None = None
    carrier: float = 0.0

    def sines(self, geometry: Geometry) -> Tensor:
        """Return the direction cosine of each FFT bin: true within the band, and smooth from there to its alias."""
        pitch = self.frame.source.pitch
        bins = torch.fft.fftfreq(self.frame.length, dtype=torch.float64, device=geometry.device)
        if self.stencil is None:
            return bins  # type: ignore[no-any-return]
        cycles = torch.remainder(bins - self.carrier * pitch + 0.5, 1) - 0.5
        steepness = 2 * math.sqrt(math.log(1 / self.stencil.error)) / self.stencil.transition
        folded = cycles - cycles.sign() / 2 * torch.special.erfc(steepness * (0.5 - cycles.abs()))
        return geometry.wavelength * (self.carrier + folded / pitch)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Lattice:
    """A choice of lines along x and y, with its time in seconds and its memory in bytes."""

    x: LatticeAxis
    y: LatticeAxis
    seconds: float
    memory: float

    @property
    def is_native(self) -> bool:
        return self.x.stencil is None and self.y.stencil is None

    @property
    def extents(self) -> tuple[float, float]:
        """The largest offsets at which the kernel is needed, (x, y)."""
        x, y = (
            abs(frame.window.center - frame.source.center) + frame.lags / 2 * frame.source.pitch
            for frame in (self.x.frame, self.y.frame)
        )
        return x, y

    def can_mix(self, geometry: Geometry) -> bool:
        """Whether a spectral matrix is smooth over the lattice's whole band, so that it can be applied there."""
        lines = [self.x if axis == X else self.y for axis, _, _ in geometry.varying]
        steepest = math.hypot(*(abs(line.carrier) + 0.5 / line.frame.source.pitch for line in lines))
        return all(line.stencil for line in lines) and steepest * geometry.scalars[1] <= _STEEPEST_MIXED_SINE

    def operator(self, geometry: Geometry, kernel: Kernel | None = None, mixer: Mixer | None = None) -> Operator:
        """Return the sum with `kernel`, by default the point kernel. A `mixer` needs `can_mix`."""
        x, y = (self.x, self.y) if mixer is None else (_widened(self.x), _widened(self.y))
        spread: list[Operator] = []
        gather: list[Operator] = []
        for axis, source, window in geometry.varying:
            line = x if axis == X else y
            if line.stencil is not None:
                options = (line.stencil, line.carrier, geometry.cast)
                spread.insert(0, Adjoint(interpolation(axis, line.frame.source, source, *options)))
                if window.samples > 1:
                    gather.append(interpolation(axis, line.frame.window, window, *options))
        mix = [Mix(lambda x, y: mixer(x, y, 0.0), x.sines(geometry), y.sines(geometry))] if mixer else []
        kernel = kernel or (lambda x, y: in_blocks(lambda part: point_kernel(geometry, part[:, None], y), x, len(y)))
        return Chain(*spread, convolution(x.frame, y.frame, kernel, geometry.cast, geometry.device, mix), *gather)


def native_lattice(geometry: Geometry) -> Lattice | None:
    """Return the lattice of the source's own samples, if the window shares their pitch."""
    x, y = map(_native_line, geometry.source.axes, geometry.window.axes)
    return _priced(geometry, x, y) if x and y else None


def cheapest_lattice(geometry: Geometry, tolerance: float, band_limited: bool = False) -> Lattice:
    """Return the quickest lattice for the point kernel, or for a kernel that fills the source's band."""
    error = interpolation_error(geometry, tolerance / (_SHADOW_DEPTH if band_limited else 1))
    choices = []
    for number, (source, window) in enumerate(zip(geometry.source.axes, geometry.window.axes, strict=True)):
        lines = [_native_line(source, window)]
        for oversampling in _OVERSAMPLINGS if source.samples > 1 else ():
            stencil = Stencil(oversampling, error)
            pitch, carrier = (source.pitch / oversampling, 0.0) if band_limited else _pitch(geometry, number, stencil)
            target = stencil.lattice(window, pitch) if window.samples > 1 else Axis(1, pitch, window.center)
            lines.append(LatticeAxis(AxisPair(stencil.lattice(source, pitch), target), stencil, carrier))
        choices.append([line for line in lines if line])
    return min((_priced(geometry, x, y) for x, y in itertools.product(*choices)), key=lambda lattice: lattice.seconds)


def interpolation_error(geometry: Geometry, tolerance: float) -> float:
    """Return the error that each interpolation of the kernel may have.

    A dark window is held to the level that scrambled light would give it. A beam that goes elsewhere can be brighter
    than that by the root of the source's samples over the window's resolution cells, and leaks in through the error.
    """
    z, wavelength = geometry.scalars
    path = math.hypot(z, *map(farthest, geometry.offsets()))
    contrast = 1.0
    for _, source, window in geometry.varying:
        resolution = max(wavelength * path / source.size, source.pitch)
        cells = min(max(2 * window.reach / resolution, 1), window.samples)
        contrast *= max(source.samples / cells, 1)
    return max(tolerance / max(ERROR_PARTS, 4 * math.sqrt(contrast)), 1e-15)


def _native_line(source: Axis, window: Axis) -> LatticeAxis | None:
    return (
        LatticeAxis(AxisPair(source, Axis(window.samples, source.pitch, window.center)))
        if window.shares_pitch(source)
        else None
    )


def _widened(line: LatticeAxis) -> LatticeAxis:
    if line.stencil is None:
        return line
    source = line.frame.source
    wide = dataclasses.replace(source, samples=source.samples + 2 * _MIXING_MARGIN * line.stencil.reach)
    return dataclasses.replace(line, frame=AxisPair(wide, line.frame.window))


def _pitch(geometry: Geometry, number: int, stencil: Stencil) -> tuple[float, float]:
    """Return the coarsest pitch that samples the point kernel as far as the stencils reach, and the band's centre."""
    z, wavelength = geometry.scalars

    def band(pitch: float) -> tuple[float, float]:
        spans = geometry.offsets((2 * stencil.reach * pitch,) * 2)
        low, high = (sine / wavelength for sine in sines(spans[number], spans[1 - number], z))
        carrier = (low + high) / 2 if abs(low + high) > 0.2 * (high - low) else 0.0
        return math.hypot(max(high - carrier, carrier - low), near_field(z, spans, stencil.error)), carrier

    # The band grows with the pitch, so bisect between the pitch for no reach and the pitch for that one's reach.
    coarse = 1 / (2 * stencil.oversampling * band(0)[0])
    fine = 1 / (2 * stencil.oversampling * band(coarse)[0])
    while coarse > 1.01 * fine:
        pitch = math.sqrt(coarse * fine)
        fine, coarse = (pitch, coarse) if 2 * stencil.oversampling * pitch * band(pitch)[0] <= 1 else (fine, pitch)
    return fine, band(fine)[1] * (-1 if geometry.backward else 1)


def _priced(geometry: Geometry, x: LatticeAxis, y: LatticeAxis) -> Lattice:
    spectrum = x.frame.length * y.frame.length
    strips = x.frame.length * (y.frame.source.samples + y.frame.window.samples)
    table = x.frame.distinct * y.frame.distinct
    seconds = (
        geometry.costs.fft * (2 * spectrum + strips)
        + geometry.costs.transpose * strips
        + BUILDING * 2 * geometry.costs.kernel * table
    )
    samples = strips + 2 * spectrum + 5 * table
    for grid, x_lattice, y_lattice in (
        (geometry.source, x.frame.source, y.frame.source),
        (geometry.window, x.frame.window, y.frame.window),
    ):
        x_points, y_points = grid.axes
        seconds += _interpolation_seconds(
            geometry.costs, y, y_points, y_lattice, x_points.samples, 2 if y.carrier else 1
        )
        seconds += _interpolation_seconds(geometry.costs, x, x_points, x_lattice, y_lattice.samples, 2)
        samples += (x_points.samples + x_lattice.samples) * y_lattice.samples
    return Lattice(x, y, seconds, 16.0 * (samples + math.prod(geometry.window.shape)))


def _interpolation_seconds(
    costs: Costs, line: LatticeAxis, points: Axis, lattice: Axis, lines: int, real_products: int
) -> float:
    if line.stencil is None or points.samples == 1:
        return 0.0
    rows = line.stencil.block_rows(points, lattice)
    real_products = 2 if costs.takes_whole_arrays else real_products
    columns = 2 * line.stencil.reach + rows * points.pitch / lattice.pitch
    work = points.samples * lines * (4 * real_products * columns * costs.thin_flop + costs.copy)
    return work + (2 if costs.takes_whole_arrays else points.samples / rows) * costs.call
