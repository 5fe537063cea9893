"""The Rayleigh-Sommerfeld sum, point by point of the window.

Term by term it costs a kernel for each pair of samples. But seen from a narrow range of directions, a *tile*, the
kernel is a known wave across the source times a smooth rest. That rest is interpolated from a few Chebyshev nodes, so
the source shrinks to those nodes once for each tile, and each point sums over them alone.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.numerics.chebyshev import chebyshev_nodes, chebyshev_weights
from optisys.plugin import Axis, phasor, recomputed

from ..linear.operators import Operator
from .geometry import Geometry, farthest, nearest
from .kernels import largest_phase, point_kernel
from .lattice import interpolation_error

_TILE_PHASES = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
_CHUNK_TERMS = 2**16
_PROBES = 7


@dataclass(frozen=True)
class TileChoice:
    """A choice of tiles, with its time in seconds. Without `phase` the sum is term by term.

    `phase` is the most, in radians, by which a point's wave differs from its tile's at the rim of the source.
    """

    phase: float | None
    error: float
    seconds: float

    memory = 0.0  # beyond that of the two planes


@dataclass
class _Basis:
    """How one axis of the source shrinks to nodes, for each tile. Without `weights` the nodes are its samples."""

    nodes: Tensor  # [node], in metres from the source's centre
    tile_of_point: Tensor
    weights: Tensor | None = None  # [sample, node]: Lagrange's polynomials
    waves: Tensor | None = None  # [tile, sample]
    node_waves: Tensor | None = None  # [tile, node], conjugated

    def shrink(self, data: Tensor, tiles: Tensor) -> Tensor:
        """Map [..., line, sample] to [..., tile, line, node]."""
        if self.weights is None or self.waves is None or self.node_waves is None:
            return data.unsqueeze(-3)
        if data.shape[-2] > len(self.nodes):
            return data.unsqueeze(-3) @ (self.waves[tiles, :, None] * self.weights * self.node_waves[tiles, None])
        return (data.unsqueeze(-3) * self.waves[tiles, None]) @ self.weights * self.node_waves[tiles, None]

    def grow(self, data: Tensor, tiles: Tensor) -> Tensor:
        """The transpose of `shrink`."""
        if self.weights is None or self.waves is None or self.node_waves is None:
            return data.squeeze(-3)
        return ((data * self.node_waves[tiles, None]) @ self.weights.mT * self.waves[tiles, None]).sum(-3)


class PointSum(Operator):
    """The sum onto the points of the window that `reached`, [y, x], marks; by default all. The others get zero."""

    def __init__(self, geometry: Geometry, tiling: TileChoice, reached: Tensor | None = None) -> None:
        self.geometry = geometry
        x, y = (axis.flatten() for axis in torch.broadcast_tensors(*window_offsets(geometry)))
        points = torch.arange(len(x)) if reached is None else reached.flatten().nonzero()[:, 0]
        x, y = x[points], y[points]
        self.x_basis, self.y_basis = (_basis(geometry, tiling, number, x, y) for number in range(2))
        order = self.y_basis.tile_of_point.argsort(stable=True)
        rows, counts = self.y_basis.tile_of_point[order].unique_consecutive(return_counts=True)
        self.rows = []
        for row, members in zip(rows, order.split(list(map(int, counts))), strict=True):
            tiles, tile_of_point = self.x_basis.tile_of_point[members].unique(return_inverse=True)
            parts = (row[None], tiles, tile_of_point, x[members], y[members])
            self.rows.append(_Row(*(part.to(geometry.device) for part in parts)))
        self.points = points[order].to(geometry.device)

    def forward(self, data: Tensor) -> Tensor:
        shape = self.geometry.window.shape
        result = data.new_zeros(*data.shape[:-2], shape[0] * shape[1])
        values = [recomputed(self._row_values, data, row) for row in self.rows]
        return (result.index_copy(-1, self.points, torch.cat(values, -1)) if values else result).unflatten(-1, shape)  # type: ignore[no-any-return]

    def adjoint(self, data: Tensor) -> Tensor:
        batch = data.shape[:-2]
        result = data.new_zeros(*batch, *self.geometry.source.shape)
        values = data.flatten(-2)[..., self.points].conj().split([len(row.x) for row in self.rows], -1)
        for row, row_values in zip(self.rows, values, strict=False):
            nodes = data.new_zeros(*batch, len(row.tiles), len(self.y_basis.nodes), len(self.x_basis.nodes))
            for points, bands in self._chunks(row):
                for band in bands:
                    terms = self._kernel(row, points, band) * row_values[..., points, None, None]
                    nodes[..., band, :].index_add_(-3, row.tile_of_point[points], terms)
            result += self.y_basis.grow(self.x_basis.grow(nodes, row.tiles).mT.unsqueeze(-3), row.tile).mT
        return result.conj_physical()

    def _row_values(self, data: Tensor, row: "_Row") -> Tensor:
        nodes = self.x_basis.shrink(self.y_basis.shrink(data.mT, row.tile).squeeze(-3).mT, row.tiles)

        def partial_sum(nodes: Tensor, points: slice, band: slice) -> Tensor:
            chosen = nodes[..., band, :]
            chosen = chosen if len(row.tiles) == 1 else chosen.index_select(-3, row.tile_of_point[points])
            return (self._kernel(row, points, band) * chosen).sum((-2, -1))

        sums = [
            torch.stack([recomputed(partial_sum, nodes, points, band) for band in bands]).sum(0)
            for points, bands in self._chunks(row)
        ]
        return torch.cat(sums, -1)

    def _chunks(self, row: "_Row") -> Iterator[tuple[slice, list[slice]]]:
        """Yield runs of points, each with the bands of y nodes that keep its terms in cache."""
        terms = _CHUNK_TERMS * (1 if self.geometry.device.type == "cpu" else 256)
        height, width = len(self.y_basis.nodes), len(self.x_basis.nodes)
        count, depth = max(terms // (height * width), 1), max(terms // width, 1)
        for start in range(0, len(row.x), count):
            yield slice(start, start + count), [slice(top, top + depth) for top in range(0, height, depth)]

    def _kernel(self, row: "_Row", points: slice, band: slice) -> Tensor:
        x = row.x[points, None, None] - self.x_basis.nodes
        y = row.y[points, None, None] - self.y_basis.nodes[band, None]
        return self.geometry.cast(point_kernel(self.geometry, x, y))


@dataclass
class _Row:
    """The points that share one tile along y, with the tiles along x that they use."""

    tile: Tensor
    tiles: Tensor
    tile_of_point: Tensor
    x: Tensor
    y: Tensor


def window_offsets(geometry: Geometry) -> tuple[Tensor, Tensor]:
    """Return the window's x, [1, x], and y, [y, 1], from the source's centre, on the CPU."""
    axes = zip(geometry.source.axes, geometry.window.axes, strict=True)
    x, y = (window.shifted(-source.center).coordinates() for source, window in axes)
    return x[None, :], y[:, None]


def term_by_term(geometry: Geometry, fraction: float = 1.0) -> TileChoice:
    """Return the choice of no tiles, priced for a `fraction` of the window's points."""
    terms = math.prod(geometry.source.shape) * math.prod(geometry.window.shape) * fraction
    return TileChoice(None, 0.0, terms * _term_seconds(geometry) + 30 * geometry.costs.call)


def cheapest_tiling(geometry: Geometry, tolerance: float, fraction: float = 1.0) -> TileChoice:
    """Return the quickest tiling, priced for a `fraction` of the window's points."""
    z, wavelength = geometry.scalars
    error = max(interpolation_error(geometry, tolerance), 2e-16 * largest_phase(geometry), 1e-14)
    points = max(math.prod(geometry.window.shape) * fraction, 1)
    spans, directions = geometry.offsets(), geometry.directions()
    near, far = math.hypot(z, *map(nearest, spans)), math.hypot(z, *map(farthest, spans))
    radius = math.hypot(*(source.reach for _, source, _ in geometry.varying))
    best = term_by_term(geometry, fraction)
    for phase in _TILE_PHASES if near > 4 * radius else ():
        counts = []
        for source, (low, high) in zip(geometry.source.axes, directions, strict=True):
            rim = 2 * math.pi / wavelength * source.reach
            bend = rim * radius * (1 / near - z**2 / far**3) / 2
            nodes = phase + bend + 1.1 * (phase + 3 * bend) ** (1 / 3) * math.log(1 / error) ** (2 / 3) + 3
            counts.append((min(rim * (high - low) / (2 * phase) + 1, points), min(nodes, source.samples)))
        (x_tiles, x_nodes), (y_tiles, y_nodes) = counts
        height, width = geometry.source.shape
        products = 8 * y_nodes * width * (y_tiles * height + min(x_tiles * y_tiles, points) * (x_nodes + 8))
        seconds = products * geometry.costs.thin_flop + points * x_nodes * y_nodes * _term_seconds(geometry)
        best = min(
            best,
            TileChoice(phase, error, seconds + (y_tiles + 8) * 40 * geometry.costs.call),
            key=lambda item: item.seconds,
        )
    return best


def _term_seconds(geometry: Geometry) -> float:
    return geometry.costs.kernel * (1 if len(geometry.varying) == 2 else 25)


@torch.no_grad()
def _basis(geometry: Geometry, tiling: TileChoice, number: int, x: Tensor, y: Tensor) -> _Basis:
    source = geometry.source.axes[number].shifted(-geometry.source.center[number])
    samples = source.coordinates()
    plain = _Basis(samples.to(geometry.device), torch.zeros(len(x), dtype=torch.long))
    if tiling.phase is None or source.samples == 1 or not len(x):
        return plain

    # Across the source, the phase towards a point is about  k · (−sine · ξ + curvature · ξ² / 2).
    z, wavelength = geometry.scalars
    along, across = (x, y) if number == 0 else (y, x)
    path = torch.sqrt(along**2 + across**2 + z**2)
    sine, curvatures = along / path, (across**2 + z**2) / path**3
    curvature = float(curvatures.min() + curvatures.max()) / 2
    width = tiling.phase * wavelength / (math.pi * source.reach)
    steps, tile_of_point = ((sine - sine.min()) / width).floor().unique(return_inverse=True)
    tile_sines = sine.min() + (steps + 0.5) * width

    def waves(sines: Tensor, positions: Tensor) -> Tensor:
        phase = 2 * math.pi / wavelength * positions * (curvature / 2 * positions - sines[:, None])
        return geometry.directed(phasor(phase))

    extremes = [pick(values) for values in (curvatures, along * across, along) for pick in (torch.argmin, torch.argmax)]
    probes = torch.cat([torch.stack(extremes), torch.linspace(0, len(x) - 1, _PROBES).long().clamp(max=len(x) - 1)])
    other = geometry.source.axes[1 - number].reach

    def rest(positions: Tensor) -> Tensor:
        """The kernel over its tile's wave, for the worst points, from either edge of a tile."""
        lines = across[probes, None] + torch.tensor([-other, other], dtype=torch.float64)[:, None, None]
        kernel = point_kernel(geometry, along[probes, None] - positions, lines)
        return torch.stack([kernel / waves(sine[probes] + side * width / 2, positions) for side in (-1, 1)])

    count = _nodes_needed(rest, source, tiling.error)
    if count is None:
        return plain
    nodes, weights = chebyshev_weights(samples, source.first, source.last, count)
    parts = weights.mT.contiguous(), waves(tile_sines, samples), waves(tile_sines, nodes).conj_physical()
    return _Basis(nodes.to(geometry.device), tile_of_point, *map(geometry.cast, parts))


def _nodes_needed(function: Callable[[Tensor], Tensor], source: Axis, error: float) -> int | None:
    """Return how many Chebyshev nodes interpolate a function over the source, if fewer than its samples do."""
    trial = 48
    while trial < 4 * source.samples and trial <= 3072:
        nodes, to_coefficients = chebyshev_nodes(trial)
        values = function(source.reach * nodes)
        sizes = (values @ to_coefficients.mT.to(values) / values.abs().amax(-1, True)).abs().flatten(0, -2).amax(0)
        count = int((sizes > error / 2).nonzero().max()) + 1
        if count <= trial - 8:
            return count if count < source.samples else None
        trial *= 2
    return None
