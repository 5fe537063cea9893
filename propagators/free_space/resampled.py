"""A named method from a planned grid: the light is resampled onto a plain grid that suits it, and it runs there.

A planned grid confines its light both in space and in direction. So each method's sampling conditions can be met for
all of that light, from the geometry alone.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

from optisys import Grid
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.plugin import Axis, Band, real

from ..linear.fourier import fast_length
from ..linear.interpolation import Stencil, interpolation
from ..linear.operators import Chain, Operator, X, Y
from .carrier_spectrum import STEEPEST_SINE, CarrierSpectrum, RayMatrix, carrier_spectrum_route
from .geometry import Geometry, farthest
from .kernels import near_field
from .lattice import interpolation_error
from .padded import Mixer
from .source_factors import after_mixing

_OVERSAMPLING = 1.25  # of a lattice from which the window is interpolated
_MOST_SAMPLES = 2**40  # along one axis; stands for a grid that has no end


@dataclass(frozen=True)
class Support:
    """Bounds on the light of one step along one axis. Lengths are in metres, and directions are sines in the medium.

    Attributes:
        size: the width of the light on the source's plane.
        offset: the greatest distance along the axis from that light to the window.
        sine: its steepest direction along the axis.
        cosine: the cosine to z of its steepest direction of all, or zero if some of it grazes.
        kernel_sine: the highest frequency of the point kernel between the light and the window, times the wavelength.
        error: the relative error that the step may have.
    """

    distance: float
    wavelength: float
    size: float
    offset: float
    sine: float
    cosine: float
    kernel_sine: float
    error: float

    @property
    def drift(self) -> float:
        """How far the steepest plane wave moves along the axis."""
        return self.distance * self.sine / self.cosine if self.cosine else math.inf

    @property
    def summing_pitch(self) -> float:
        """The pitch below which the replicas of a sum over samples miss the window."""
        return self.wavelength / (self.sine + self.kernel_sine)


SamplingRule = Callable[[Support], tuple[float, float]]
"""Gives the least width and the greatest pitch, in metres, of a source's axis on which a method is right."""


@dataclass(frozen=True)
class PlainGrids:
    """The grids on which a method runs, with the ways onto its source and off its window.

    Attributes:
        light: the planned source, with the band of directions that is resampled.
        resampling: leads from that to `source`. There is none if the method sums over the planned samples themselves.
        stencil: interpolates from `window` to the step's own, if they differ.
    """

    source: Grid
    window: Grid
    light: Grid
    resampling: CarrierSpectrum | None = None
    stencil: Stencil | None = None

    @property
    def is_endless(self) -> bool:
        """Whether no finite grid would do, as for grazing waves."""
        return _MOST_SAMPLES in self.source.samples

    def of(self, geometry: Geometry) -> Geometry:
        """Return the step between these grids."""
        return dataclasses.replace(geometry, source=self.source, window=self.window)

    def around(self, step: Operator, geometry: Geometry, mixer: Mixer | None) -> Operator:
        """Return the whole planned step, given the method's own between these grids."""
        if self.resampling is not None:
            in_plane = dataclasses.replace(geometry, source=self.light, window=self.source, distance=real(0.0))
            step = Chain(self.resampling.operator(in_plane, mixer, _identity()), step)
        if self.stencil is not None:
            ends = zip((X, Y), self.window.axes, geometry.window.plain().axes, strict=True)
            step = Chain(step, *(interpolation(*end, self.stencil, 0.0, geometry.cast) for end in ends))
        if self.resampling is None:
            return after_mixing(geometry, mixer, step)
        return step if self.light == geometry.source else after_mixing(geometry, None, step)  # for its own taper


def resampled(geometry: Geometry, rule: SamplingRule, keeps_pitch: bool = False) -> PlainGrids:
    """Return the smallest grids that resolve the planned light and obey a rule.

    If the method `keeps_pitch`, its window is a lattice of its source's pitch.
    """
    allowed, wavelength = _bands(geometry.source)[0].error, geometry.scalars[1]
    error = interpolation_error(geometry, allowed)
    light = _low_passed(geometry, error) if _bands(geometry.source)[0].is_quadrature else geometry.source
    stencil = Stencil(_OVERSAMPLING, error) if keeps_pitch else None
    pairs, index = list(zip(light.axes, _bands(light), strict=True)), float(geometry.index)
    sizes = [axis.size + 2 * band.margin for axis, band in pairs]
    steepest = [
        (abs(band.tilt) + abs(band.curvature) * size / 2 + band.half_width + band.roll_off) / index
        for (_, band), size in zip(pairs, sizes, strict=True)
    ]
    cosine = math.sqrt(1 - math.hypot(*steepest) ** 2) if math.hypot(*steepest) < STEEPEST_SINE else 0.0
    pitches = [wavelength / (2 * sine * (stencil.oversampling if stencil else 1)) for sine in steepest]
    x, y = (
        (size - 2 * axis.reach) / 2 + (stencil.reach * pitch if stencil else 0)
        for axis, size, pitch in zip(light.axes, sizes, pitches, strict=True)
    )
    axes, offsets, kernel_sines = [], geometry.offsets((x, y)), _kernel_sines(geometry, (x, y), error)
    for n, axis in enumerate(light.axes):
        bounds = sizes[n], farthest(offsets[n]), steepest[n], cosine, kernel_sines[n]
        width, pitch = rule(Support(*geometry.scalars, *bounds, allowed))
        width, pitch = max(width, sizes[n]), min(pitch, pitches[n])
        samples = fast_length(math.ceil(width / pitch)) if width < _MOST_SAMPLES * pitch else _MOST_SAMPLES
        axes.append(Axis(samples, min(width / samples, pitches[n]), axis.center))
    source, window = Grid.along(*axes), geometry.window.plain()
    if stencil:
        window = Grid.along(*map(stencil.lattice, window.axes, source.pitch))
    in_plane = dataclasses.replace(geometry, source=light, window=source, distance=real(0.0))
    return PlainGrids(source, window, light, carrier_spectrum_route(in_plane, _identity()), stencil)


def resolving_kernel(geometry: Geometry) -> PlainGrids:
    """Return the grids for a sum onto any window. The nodes of a quadrature suit it as they are."""
    if _bands(geometry.source)[0].is_quadrature:
        return PlainGrids(geometry.source.plain(), geometry.window.plain(), geometry.source)
    return resampled(geometry, lambda light: (light.size, light.summing_pitch))


def _low_passed(geometry: Geometry, error: float) -> Grid:
    """Return the nodes of a quadrature with the band of the directions that reach the window.

    They are point sources, which a filter to that band turns into smooth light with the same field on the window.
    """
    (z, wavelength), index = geometry.scalars, float(geometry.index)
    product, axes = (
        taper_space_bandwidth(error) * wavelength,
        geometry.source.axes,
    )  # of the filter's margin and its roll-off
    x, y = (
        math.sqrt(product * axis.size / (2 * sine + axis.size / z))  # for the fewest samples
        for axis, sine in zip(axes, _kernel_sines(geometry, (0.0, 0.0), error), strict=True)
    )
    bands = (
        Band(0.0, 0.0, index * sine, index * product / margin, margin, error)
        for sine, margin in zip(_kernel_sines(geometry, (x, y), error), (x, y), strict=True)
    )
    return Grid.along(*(dataclasses.replace(axis, band=band) for axis, band in zip(axes, bands, strict=True)))


def _kernel_sines(geometry: Geometry, margins: tuple[float, float], error: float) -> list[float]:
    spread = geometry.scalars[1] * near_field(geometry.scalars[0], geometry.offsets(margins), error)
    return [math.hypot(farthest(sines), spread) for sines in geometry.directions(margins)]


def _bands(grid: Grid) -> list[Band]:
    return [axis.band for axis in grid.axes if axis.band]


def _identity() -> RayMatrix:
    return real(1.0), real(0.0), real(0.0), real(1.0)
