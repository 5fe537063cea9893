"""The Rayleigh-Sommerfeld sum over a planned grid's samples, where one of the two planes is small.

Between a small plane and a steep cone the kernel needs a fine lattice, but only for the sphere about the small plane's
centre. With that sphere as the carrier, a lattice as coarse as the two planes' étendue serves, at any angle.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

from optisys import Grid
from optisys.numerics.costs import SLOW_SUM
from optisys.plugin import Axis, phasor

from ..linear.interpolation import Stencil, interpolation
from ..linear.operators import Adjoint, Chain, Operator, Scale, X, Y
from .cone import ConeSum, Skeleton, skeleton
from .geometry import Geometry, farthest
from .lattice import ERROR_PARTS
from .padded import Mixer
from .point_sum import PointSum, TileChoice, cheapest_tiling
from .route import Route
from .separated import SeparatedSum, SeparatedTerms, separated_terms
from .source_factors import after_mixing

_OVERSAMPLING = 1.6

Terms = SeparatedTerms | TileChoice | Skeleton


@dataclass(frozen=True)
class SphericalSum(Route):
    """A sum of low rank between `source` and `window`: the coarse lattices for the two planes, or their own grids."""

    terms: Terms
    source: Grid
    window: Grid
    stencil: Stencil

    def operator(self, geometry: Geometry, mixer: Mixer | None) -> Operator:
        plain, coarse = geometry.plain(), dataclasses.replace(geometry, source=self.source, window=self.window)
        steps = [self._sum(coarse)]
        if self.source != plain.source:
            steps[:0] = [
                _sphere(plain, plain.source, plain.window, 1, plain.cell / coarse.cell),
                *map(Adjoint, self._interpolation(plain, self.source, plain.source)[::-1]),
                _sphere(plain, self.source, plain.window, -1),
            ]
        if self.window != plain.window:
            steps += [
                _sphere(plain, self.window, plain.source, -1),
                *self._interpolation(plain, self.window, plain.window),
                _sphere(plain, plain.window, plain.source, 1),
            ]
        return after_mixing(geometry, mixer, Chain(*steps))

    def _sum(self, coarse: Geometry) -> Operator:
        if isinstance(self.terms, SeparatedTerms):
            return SeparatedSum(coarse, self.terms.nodes)
        return PointSum(coarse, self.terms) if isinstance(self.terms, TileChoice) else ConeSum(coarse, self.terms)

    def _interpolation(self, geometry: Geometry, lattice: Grid, points: Grid) -> list[Operator]:
        ends = zip((X, Y), lattice.axes, points.axes, strict=True)
        return [interpolation(axis, coarse, fine, self.stencil, 0.0, geometry.cast) for axis, coarse, fine in ends]


def interpolated_sum(geometry: Geometry, tolerance: float, to_beat: float) -> Route | None:
    """Offer the sum from Chebyshev nodes: as a few matrix products, or by tiles where the kernel does not separate."""

    def terms(coarse: Geometry, error: float, _: float) -> Terms:
        return separated_terms(coarse, error) or cheapest_tiling(coarse, 4 * error)

    return _offer(geometry, tolerance / ERROR_PARTS, to_beat, terms)


def cone_sum(geometry: Geometry, tolerance: float, to_beat: float) -> Route | None:
    """Offer the sum as a few non-uniform FFTs."""
    return _offer(geometry, tolerance / ERROR_PARTS, to_beat, skeleton) if to_beat > SLOW_SUM else None


def _offer(geometry: Geometry, error: float, to_beat: float, find: Callable[..., Terms | None]) -> Route | None:
    """`find` takes the step between the lattices, its error, and the seconds that it must beat."""
    plain = coarse = geometry.plain()
    sizes = [math.prod(grid.size) for grid in (plain.source, plain.window)]
    stencil, samples = Stencil(_OVERSAMPLING, error / 2), math.prod(plain.source.shape) + math.prod(plain.window.shape)
    for is_source in (True, False) if sizes[0] > sizes[1] else (False, True):
        grid = _coarse(coarse, is_source, stencil)
        coarse = dataclasses.replace(coarse, source=grid) if is_source else dataclasses.replace(coarse, window=grid)
    outer = samples * (plain.costs.kernel + 16 * stencil.reach * plain.costs.thin_flop)
    if (terms := find(coarse, error, to_beat - outer)) is None:
        return None
    seconds, memory = terms.seconds + outer, terms.memory + 100.0 * samples
    return SphericalSum("sum of spherical waves", seconds, memory, terms, coarse.source, coarse.window, stencil)


def _coarse(geometry: Geometry, is_source: bool, stencil: Stencil) -> Grid:
    """Return the lattice for one plane on which the kernel, over its value from the other's centre, is band-limited."""
    own, other = (geometry.source, geometry.window) if is_source else (geometry.window, geometry.source)
    (z, wavelength), directions = geometry.scalars, geometry.directions()
    skew = math.prod(map(farthest, directions))
    near_field = math.log(1 / stencil.error) / (2 * math.pi * z)
    axes: list[Axis] = []
    for axis, along, across, (low, high) in zip(own.axes, other.axes, other.axes[::-1], directions, strict=True):
        middle = abs(low + high) / 2 + axis.reach / z  # at most, the sine toward the other's centre
        turn = min((along.reach + skew * across.reach) / z, farthest((low, high)) + 2 * middle, high - low)
        band = math.hypot(turn / wavelength, near_field)
        axes.append(stencil.lattice(axis, 1 / (2 * stencil.oversampling * band)))
    lattice = Grid.along(*axes)
    return lattice if math.prod(lattice.shape) < 0.8 * math.prod(own.shape) else own


def _sphere(geometry: Geometry, grid: Grid, other: Grid, sign: int, weight: float = 1.0) -> Operator:
    """Return the product with the phase of the kernel from the other plane's centre, or with its conjugate."""
    x, y = (part - middle for part, middle in zip(grid.coordinates(geometry.device), other.center, strict=True))
    squared, z = x**2 + y**2, geometry.depth
    phase = sign * geometry.wavenumber * squared / ((squared + z**2).sqrt() + z)
    return Scale(geometry.cast(geometry.directed(phasor(phase)) * weight))
