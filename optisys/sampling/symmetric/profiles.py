"""A plane's edges and smooth factors as they look along a radius, or along one axis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from optisys.contracts.continuum import Continuum
from optisys.fields.boxes import Box
from optisys.fields.field import Field
from optisys.fields.layout import Layout
from optisys.fields.outlines import Cells, Cusp, Ellipses, EndlessPattern
from optisys.fields.polar.edges import factors_of
from optisys.fields.polar.grid import LineGrid, PolarGrid
from optisys.fields.polar.windows import critical_radii, radial_span
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.bessel import Values, highest_order
from optisys.numerics.tensors import over_plane, real, span
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.runtime.places import without_warnings
from optisys.sampling import tuning
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import width
from optisys.sampling.symmetric.survey import NodeSymmetry, Point, Survey, UnsuitedBasis

_MIXED_ORDERS = 2  # that a matrix on the plane waves of polarised light adds to Ex and Ey, either way
_SLOPE_AZIMUTHS = 8
_FEW_CELLS = 8  # more are a pattern


class Profile(ABC):
    """One plane, by the distance from the origin.

    Attributes:
        edges: the least and the greatest distance of each edge, [edge, 2], over the batch and the azimuth.
        opening: the distance outside which it is opaque.
        is_clear_outside: whether light passes unchanged beyond its edges.
        is_patterned: whether it has so many edges that their orders are bright.
        has_cusp: whether it is singular at the origin.
    """

    def __init__(self, plane: Plane, bench: Bench, nodes: dict[str, NodeSymmetry], origin: Point) -> None:
        self.plane, self.bench, self.nodes, self.origin = plane, bench, nodes, origin
        if plane.grid or plane.is_black_box or plane.has_no_bands or plane.refracts or plane.last.depth:
            raise UnsuitedBasis
        self.opening, self.is_clear_outside, self.is_patterned, self.has_cusp = math.inf, True, False, False
        edges = [np.zeros((0, 2))]
        for name, continuum in plane.nodes:
            is_known = name in nodes or not (continuum.smooth or continuum.outlines)
            if not is_known or continuum.is_probed or continuum.flip or not (continuum.is_local or plane.is_source):
                raise UnsuitedBasis
            edges += [self._edges_of(name, outline) for outline in continuum.outlines]
        self.edges, self.has_slope = np.concatenate(edges), any(item.slope for item in plane.continua)
        self._spreads = [item.spread for item in plane.continua[plane.is_source :] if item.spread and not item.is_shown]
        self.is_clear_outside &= not self._spreads

    @abstractmethod
    def _edges_of(self, name: str, outline: Any) -> Values:
        """Return those of one outline of a node, and note what else it is."""

    @abstractmethod
    def _slopes(self, name: str, continuum: Continuum, x: Values) -> tuple[Values, Values]:
        """Return a node's slope in rad/m along a diameter, [..., 1, x], and how far it may differ from that."""

    @abstractmethod
    def source(self, error: float) -> tuple[float, float, float]:
        """Return the half width of a smooth source in m and in cycles/m, and its distance from the origin."""

    @abstractmethod
    def radii_of(self, box: Box) -> list[float]:
        """Return the distances at which a window's edges matter, the greatest last."""

    @abstractmethod
    def grids(self, breaks: Values, arriving: range, frequency: float, error: float) -> list[PolarGrid]:
        """Return the grid behind each node, for light of some orders. It and its kernels reach a frequency in 1/m."""

    @abstractmethod
    def is_free(self, name: str) -> bool:
        """Whether a node's values matter to a plan only by its slopes, its edges and its size."""

    @property
    def bounds_loop(self) -> bool:
        """Whether it is a rim within a loop. Light that goes round may come to fill it, so it is taken to be lit."""
        return self.plane.is_in_loop and self.opening < math.inf

    def spread(self, error: float) -> float:
        """Return the bandwidth in cycles/m that its smooth factors add to their slopes."""
        return sum(max(spread(error)) for spread in self._spreads)

    def lit_zone(self, reach: float) -> tuple[float, float]:
        """Return the radius that holds the edges within some reach, and the least width between those. Or zeros."""
        lit = np.sort(np.minimum(self.edges[self.edges[:, 0] <= reach], reach), 0)
        if not len(lit):
            return 0.0, 0.0
        rings = np.diff(lit.mean(1))
        return float(lit[-1, 1]), float(min([2 * lit[0, 0], *rings[rings > 1e-6 * lit[0, 0]]]))

    def turning(self, x: Values) -> Values:
        """Return the least and the greatest change of n·sin θ along a diameter, [2, x], over the batch and azimuth."""
        total, scale = np.zeros((2, len(x))), constant(over_plane(self.bench.wavelength)).numpy() / math.tau
        for slope, rest in (self._slopes(name, item, x) for name, item in self.plane.nodes if item.slope):
            is_apart = slope.ndim > 2 and scale.ndim and slope.shape[-3] not in (1, scale.shape[-3])
            scales = np.array([scale.min(), scale.max()]).reshape(2, *[1] * slope.ndim) if is_apart else scale
            low, high = (((slope + sign * rest) * scales).reshape(-1, len(x)) for sign in (-1, 1))
            total += np.nan_to_num([low.min(0), high.max(0)])
        return total


def terms_on(plane: Plane) -> int:
    """Return the number of ways by which light reaches a plane that is behind no loop."""
    return sum(terms_on(gap.start) for gap in plane.into) or 1


def _gradient(continuum: Continuum, x: Values, y: Values) -> list[Values]:
    assert continuum.slope is not None
    return [constant(real(part)).cpu().numpy() + 0 * x for part in continuum.slope(real(x), real(y))]


class RoundProfile(Profile):
    """Along any radius."""

    def __init__(self, plane: Plane, bench: Bench, found: Survey) -> None:
        assert found.origin is not None
        self._offset = self._ellipticity = 0.0
        super().__init__(plane, bench, found.nodes, found.origin)
        is_beside_glass = any(gap.tracers for gap in plane.out_of)
        if plane.is_vector and (is_beside_glass or (plane.is_observed and len(plane.names) > 1)):
            raise UnsuitedBasis

    def is_round(self, name: str) -> bool:
        """Whether a node is round about the origin."""
        return name not in self.nodes or self.nodes[name].center == self.origin

    def is_free(self, name: str) -> bool:
        return (self.is_round(name) or self.nodes[name].is_uniform) and not self._spreads

    def _edges_of(self, name: str, outline: Any) -> Values:
        if isinstance(outline, Cusp) and self.is_round(name):
            self.has_cusp = True
            return np.zeros((0, 2))
        if isinstance(outline, EndlessPattern) and self.is_round(name):
            self.is_patterned, self.is_clear_outside = True, False
            return np.array([[0.0, math.inf]])
        if not isinstance(outline, Ellipses):
            raise UnsuitedBasis
        widths, heights, x, y = (constant(getattr(outline, key)).numpy() for key in ("widths", "heights", "x", "y"))
        offset, count = float(np.hypot(x - self.origin[0], y - self.origin[1]).max()), widths.shape[-1]
        least, most = (pick(widths, heights).reshape(-1, count) for pick in (np.minimum, np.maximum))
        if 2 * offset > least.min():
            raise UnsuitedBasis
        self._offset, self._ellipticity = max(self._offset, offset), max(self._ellipticity, (most - least).max() / 2)
        self.is_clear_outside &= outline._is_clear_outside()
        if not constant(outline.values[..., -1]).any():
            self.opening = min(self.opening, most.max() + offset)
        return np.stack([least.min(0) - offset, most.max(0) + offset], -1)

    def _slopes(self, name: str, continuum: Continuum, x: Values) -> tuple[Values, Values]:
        angles = np.arange(1 if self.is_round(name) else _SLOPE_AZIMUTHS)[:, None] * (math.tau / _SLOPE_AZIMUTHS)
        cosines, sines = np.cos(angles), np.sin(angles)
        along_x, along_y = _gradient(continuum, self.origin[0] + x * cosines, self.origin[1] + x * sines)
        radial = (along_x * cosines + along_y * sines).mean(-2, keepdims=True)
        rest = np.hypot(along_x - radial * cosines, along_y - radial * sines)
        return radial, 1.1 * rest.max((-2, -1), keepdims=True)  # it may be a little more between the azimuths

    def source(self, error: float) -> tuple[float, float, float]:
        source: Any = self.plane.continua[0]
        box, is_circle = source.extent(error), self.nodes[self.plane.names[0]].center is not None
        # A beam that is no circle may be long, and turned between the axes.
        radius, frequency = (
            max(pair) if is_circle else math.hypot(*pair)
            for pair in ([width(ends) / 2 for ends in box], source.spread(error))
        )
        return radius, frequency, math.dist(self.origin, [sum(ends) / 2 for ends in box])

    def radii_of(self, box: Box) -> list[float]:
        x, y = ((low - at, high - at) for (low, high), at in zip(box, self.origin, strict=True))
        return [*critical_radii((x, y)), radial_span((x, y))[1]]

    def grids(self, breaks: Values, arriving: range, frequency: float, error: float) -> list[PolarGrid]:
        orders = list(self._orders(arriving[0], arriving[-1], breaks[-1], frequency, error))
        last = PolarGrid(breaks, orders[-1], self.origin, error)
        return [last.with_orders(item) for item in orders]

    def _orders(self, low: int, high: int, radius: float, frequency: float, error: float) -> Iterator[range]:
        wider = 0
        for (name, continuum), layout in zip(self.plane.nodes, self.plane.layouts, strict=True):
            if item := self.nodes.get(name):
                if self.is_round(name):
                    low, high = low + item.order, high + item.order
                elif not item.is_uniform:
                    first, last = self._probed(continuum, layout, radius, error)
                    low, high, wider = low + first, high + last, wider + item.trained_orders
                wider += _MIXED_ORDERS * self._mixings(name, continuum, item)
            if name == self.plane.name:  # an edge that is off centre, or elliptical, turns the waves on it
                wider += highest_order(math.tau * frequency * self._offset, error) if self._offset else 0
                wider += 2 * highest_order(math.tau * frequency * self._ellipticity, error) if self._ellipticity else 0
            if high - low + 2 * wider >= tuning.MOST_ORDERS:
                raise UnsuitedBasis
            yield range(low - wider, high + wider + 1)

    def _mixings(self, name: str, continuum: Continuum, item: NodeSymmetry) -> int:
        """Round hardware keeps the total angular momentum. A Jones matrix changes it, and one that turns, twice."""
        if not self.plane.is_vector:
            return 0
        if not self.bench.nodes[name].element.inputs:
            return 1
        is_turning = continuum.smooth is not None and any(isinstance(outline, Cusp) for outline in continuum.outlines)
        return 2 if is_turning else int(item.is_uniform)

    def _probed(self, continuum: Continuum, layout: Layout, radius: float, error: float) -> tuple[int, int]:
        """Return the lowest and the highest order of a smooth factor, or of a source's light."""
        if continuum.smooth is None:
            return 0, 0
        count = 2 * tuning.MOST_ORDERS
        grid = PolarGrid(np.array([0.0, radius]), range(count), self.origin, error)
        blank = Field.zeros(layout.replace(grid=grid, dtype=torch.complex128, device=torch.device("cpu")))
        with without_warnings():
            samples = constant(continuum.smooth(blank.replace(torch.ones_like(blank.data))).components())
        powers = squared_magnitude(torch.fft.fft(samples, dim=-2)).sum(-3).reshape(-1, *grid.shape)
        shares = torch.fft.fftshift(powers.amax(-1) / powers.sum(-2).amax(-1, keepdim=True).clamp(min=1e-300), -1)
        orders = (shares.amax(0) > error**2).nonzero()[:, 0] - count // 2
        return (int(orders[0]), int(orders[-1])) if len(orders) else (0, 0)


class LineProfile(Profile):
    """Along x (0) or y (1), to either side of the axis."""

    def __init__(self, plane: Plane, bench: Bench, found: Survey, axis: int) -> None:
        self.axis, self._finest = axis, math.inf
        if plane.is_vector or plane.is_in_loop or terms_on(plane) > tuning.MOST_TERMS:
            raise UnsuitedBasis
        super().__init__(plane, bench, found.nodes, (0.0, 0.0))

    def is_free(self, name: str) -> bool:
        return not self._spreads

    def _edges_of(self, name: str, outline: Any) -> Values:
        if isinstance(outline, EndlessPattern) and not self.nodes[name].is_separable:
            raise UnsuitedBasis
        cells = outline._within(((-1e-6, 1e-6),) * 2)
        if type(cells) is not Cells or (not self.axis and span(factors_of(cells.values)[2])[1] > tuning.MOST_MISFIT):
            raise UnsuitedBasis
        if cells._is_even_along(self.axis):
            return np.zeros((0, 2))
        self.is_clear_outside = False
        if cells is not outline:
            self.is_patterned = True
            return np.array([[0.0, math.inf]])
        sides = (cells.bottom, cells.top) if self.axis else (cells.left, cells.right)
        low, high = (part.reshape(-1, part.shape[-1]) for part in np.broadcast_arrays(*map(constant, sides)))
        self.opening = min(self.opening, outermost := max(-low.min(), high.max()))
        if low.shape[-1] > _FEW_CELLS:
            self.is_patterned = True
            return np.array([[0.0, outermost]])
        ends, self._finest = np.concatenate([low, high], -1), min(self._finest, (high - low).min())
        return np.stack([np.abs(ends).min(0) * (ends.min(0) * ends.max(0) > 0), np.abs(ends).max(0)], -1)

    def lit_zone(self, reach: float) -> tuple[float, float]:
        return super().lit_zone(reach)[0], self._finest

    def spread(self, error: float) -> float:
        return sum(spread(error)[self.axis] for spread in self._spreads)

    def _slopes(self, name: str, continuum: Continuum, x: Values) -> tuple[Values, Values]:
        """The rays are taken together with their mirror images, which turn the other way."""
        places = np.stack([x, -x])
        slopes = _gradient(continuum, *(places * (axis == self.axis) for axis in range(2)))[self.axis]
        own, mirrored = slopes[..., :1, :], -slopes[..., 1:, :]
        return (own + mirrored) / 2, np.abs(own - mirrored) / 2

    def source(self, error: float) -> tuple[float, float, float]:
        source: Any = self.plane.continua[0]
        ends = source.extent(error)[self.axis]
        return width(ends) / 2, source.spread(error)[self.axis], abs(sum(ends)) / 2

    def radii_of(self, box: Box) -> list[float]:
        return sorted(map(abs, box[self.axis]))

    def grids(self, breaks: Values, arriving: range, frequency: float, error: float) -> list[PolarGrid]:
        return [LineGrid(breaks, error)] * len(self.plane.names)
