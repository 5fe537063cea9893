"""Drawing a device of very many cells on a planned grid, one tile at a time.

A sample of the drawing is the integral of the transmission, without its carrier, times the interpolation kernel. Over
one tile that kernel is smooth, so the tile's cells act as a few point sources at Chebyshev nodes. Each of those is
spread over one cell by Gauss's rule, since the cell is uniform and the carrier is not. A cell that the edge of a stop
cuts is summed by itself, on finer points.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Cells, Ellipses, Outline, PolygonOutline, ScannedShape, Stripes, Tiles
from optisys.numerics.arithmetic import phasor
from optisys.numerics.chebyshev import chebyshev_count, chebyshev_weights
from optisys.numerics.tensors import map_tensors, real, span
from optisys.numerics.transforms import constant, is_transformed, is_varied, outside_transforms
from optisys.runtime.cache import cached
from optisys.runtime.errors import ArgumentError
from optisys.runtime.progress import progress
from optisys.runtime.ranks import Ranks

_SIDE, _SMALL_SIDE, _MOST_NODES = 512, 128, 160  # cells along a tile on a CPU, and where it would need more nodes
_DEVICE_SIDES = 8
_PROBE_STEP = 4  # among a tile's nodes
_FEWEST_CELLS = 4  # across a stop, since a cut cell is found by its corners


@dataclass
class _Slot:
    nbytes: int
    picture: Tensor | None = None


def tiled(
    device: Tiles, stops: Sequence[Outline], grid: Grid, where: torch.device, squared: bool, ranks: Ranks
) -> Tensor:
    """Return the band-limited product of a tiled device and other outlines, [..., y, x]; or that of their |values|².

    The `ranks` must all make this call. Each draws some rows of tiles, and all get the whole.
    """
    described = [(type(item), *vars(item).values()) for item in stops]
    if any(isinstance(item, Tiles) or item._batch() for item in stops) or is_varied(described):
        raise ArgumentError(
            "the stops in the plane of a wide device cannot be trained or batched, and two wide devices cannot share "
            "a plane. Use a sweep for the stops, or one device for both phases"
        )
    if any(_narrowest(item) < _FEWEST_CELLS * max(device.cells.pitch) for item in stops):
        raise ArgumentError(
            "the plane of a wide device can hold only plain stops that are many cells across, and no pixels, gratings "
            "or narrow slits. Put those on a plane of their own"
        )
    slot = _Slot(0)
    if not is_varied(device.inputs) and all(part.is_cpu for part in device.inputs):
        key = device.rule, device.cells, device.carrier, [_digest(part) for part in device.inputs], described
        slot = _slot_for(key, grid, where, squared)
    plans = ranks.gather((grid, slot.picture is not None))
    if any(other != grid for other, _ in plans):
        raise ArgumentError(
            "the processes share a wide metasurface, but chose different grids. Give all of them the same system"
        )
    if slot.picture is not None and all(is_known for _, is_known in plans):
        return slot.picture
    picture = _Drawing(device, stops, grid, where, squared).picture(ranks)
    slot.picture = None if is_varied(picture) else constant(picture)
    return picture


@cached
def _slot_for(key: Any, grid: Grid, where: torch.device, squared: bool) -> _Slot:
    return _Slot(16 * math.prod(grid.shape))


def _digest(values: Tensor) -> tuple[Any, ...]:
    with outside_transforms():
        return values.shape, hashlib.sha256(np.ascontiguousarray(constant(values).numpy()).data).digest()


@dataclass(frozen=True)
class _TileSpan:
    """One tile along one axis.

    Attributes:
        cells: its cells; `samples` are those of the grid that they reach.
        lagrange: [node, cell], unless the `nodes` are the cells themselves.
        points, weights: Gauss's points in a cell about each node, [node, point], and their weights for each sample.
    """

    cells: Axis
    samples: slice
    nodes: Tensor
    lagrange: Tensor | None
    points: Tensor
    weights: Tensor


class _Streamed(torch.autograd.Function):
    """Makes a tile again in the backward pass. torch's checkpoint would keep each tile's graph, which adds up."""

    @staticmethod
    def forward(ctx: Any, make: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        ctx.make = make
        ctx.save_for_backward(*inputs)
        return make(*inputs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        inputs, keeps_graph = ctx.saved_tensors, torch.is_grad_enabled()
        with torch.enable_grad():
            inputs = [part.view_as(part) for part in inputs]  # so that no hook of a parameter fires for each tile
            patch = ctx.make(*inputs)
        if not patch.requires_grad:
            return (None,) * (1 + len(inputs))
        varied = [part for part in inputs if part.requires_grad]
        found = iter(torch.autograd.grad(patch, varied, gradients, create_graph=keeps_graph, allow_unused=True))
        return None, *(next(found) if part.requires_grad else None for part in inputs)


class _Drawing:
    def __init__(self, device: Tiles, stops: Sequence[Outline], grid: Grid, where: torch.device, squared: bool) -> None:
        self.device, self.stops, self.grid, self.where, self.squared = device, stops, grid, where, squared
        self.carrier = None if squared else device.carrier
        self.error = min(axis.band.error for axis in grid.axes if axis.band) / 10
        pairs = list(zip(device.cells.axes, grid.axes, strict=True))
        side = _SIDE if max(self._nodes(_SIDE, *pair) for pair in pairs) <= _MOST_NODES else _SMALL_SIDE
        self.side = side if where.type == "cpu" else _DEVICE_SIDES * side
        self.columns, self.rows = (
            [
                self._stretch(cells.part(first, min(first + self.side, cells.samples)), axis)
                for first in range(0, cells.samples, self.side)
            ]
            for cells, axis in pairs
        )

    def picture(self, ranks: Ranks) -> Tensor:
        inputs = [ranks.shared(part) for part in self.device.inputs]
        strips = [self._split(part, -2, len(self.rows)) for part in inputs]
        dtype = torch.float64 if self.squared else torch.complex128
        # A rank with no tile still needs the batch's shape, and a part in the backward pass.
        corner = [part[..., :1, :1] if self._is_cut(part) else part for part in inputs]
        x, y = (axis.part(0, 1).coordinates(self.where) for axis in self.device.cells.axes)
        nothing = 0 * self._values(x[None], y[:, None], corner)[0].flatten(-2)
        total = nothing + torch.zeros(math.prod(self.grid.shape), dtype=dtype, device=self.where)

        def add_rows() -> None:
            for number in progress(range(ranks.rank, len(self.rows), ranks.count), "rows of tiles"):
                parts = zip(*(self._split(strip[number], -1, len(self.columns)) for strip in strips), strict=True)
                patches = [
                    self._tile(column, self.rows[number], own) for column, own in zip(self.columns, parts, strict=True)
                ]
                if found := [patch for patch in patches if patch is not None]:
                    places, values = (torch.cat(items, -1) for items in zip(*found, strict=True))
                    total.index_add_(-1, places, values.expand(*total.shape[:-1], -1).to(dtype))

        ranks.together(add_rows)
        return ranks.summed(total).view(*total.shape[:-1], *self.grid.shape)

    def _is_cut(self, values: Tensor) -> bool:
        return values.shape[-2:] == self.device.cells.shape

    def _split(self, values: Tensor, axis: int, count: int) -> Sequence[Tensor]:
        has_cells = values.ndim > 1 and values.shape[-1] == self.device.cells.samples[0] > 1
        return values.split(self.side, axis) if has_cells else [values] * count

    def _nodes(self, count: int, cells: Axis, axis: Axis) -> int:
        return chebyshev_count(math.pi * count * cells.pitch / axis.pitch, self.error) + 2

    def _stretch(self, cells: Axis, axis: Axis) -> _TileSpan:
        assert axis.band is not None
        reach = cells.size / 2 + axis.band.margin
        first, last = ((cells.center + side * reach - axis.first) / axis.pitch for side in (-1, 1))
        samples = slice(*(min(max(end, 0), axis.samples) for end in (math.ceil(first), math.floor(last) + 1)))
        nodes, lagrange = cells.coordinates(), None
        if (count := self._nodes(cells.samples, cells, axis)) < cells.samples:
            nodes, lagrange = chebyshev_weights(nodes, cells.first, cells.last, count)
        if self.carrier is None:
            points = nodes[:, None]
            weights = axis.overlaps(points - cells.pitch / 2, points + cells.pitch / 2, samples)
        else:  # no cell can steer light by more than half a cycle across itself
            count = chebyshev_count(math.pi * (0.5 + cells.pitch / axis.pitch), self.error) // 2 + 1
            offsets, areas = (real(part) * cells.pitch / 2 for part in np.polynomial.legendre.leggauss(count))
            points = nodes[:, None] + offsets
            weights = axis.weights_at(points, samples) * areas[:, None]
        parts = map_tensors(lambda part: part.to(self.where), (nodes, lagrange, points, weights / axis.pitch))
        return _TileSpan(cells, samples, *parts)

    def _tile(self, column: _TileSpan, row: _TileSpan, inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor] | None:
        """Return the places in the flat picture that a tile reaches, and what it adds there."""
        x, y = (part.cells.borders() for part in (column, row))
        stops = [item for item in self.stops if not item._is_clear_within((span(x), span(y)))]
        is_seen = all(part.samples.stop > part.samples.start for part in (column, row))
        if not is_seen or any(_is_opaque(item, column.cells, y) for item in stops):
            return None
        columns, rows = (torch.arange(part.samples.start, part.samples.stop) for part in (column, row))
        make = functools.partial(self._patch, column, row, stops)
        is_streamed = is_varied(inputs) and not is_transformed()
        patch = _Streamed.apply(make, *inputs) if is_streamed else make(*inputs)  # type: ignore[no-untyped-call]
        return (rows[:, None] * self.grid.samples[0] + columns).flatten().to(self.where), patch.flatten(-2)

    def _patch(self, column: _TileSpan, row: _TileSpan, stops: Sequence[Outline], *inputs: Tensor) -> Tensor:
        x, y = Grid.along(column.cells, row.cells).coordinates(self.where)
        parts, rim = self._values(x, y, inputs), real(0.0)
        if stops:
            corners = _corners(stops, column.cells.borders(), row.cells.borders())
            first, *others = corners[:-1, :-1], corners[1:, :-1], corners[:-1, 1:], corners[1:, 1:]
            is_cut = functools.reduce(torch.logical_or, (first != other for other in others))
            rim = self._rim(column, row, stops, parts, *is_cut.nonzero().unbind(-1)) if is_cut.any() else rim
            parts = self._times(parts, (first * ~is_cut).to(self.where))
        for lagrange in (row.lagrange, column.lagrange):
            parts = [(part if lagrange is None else lagrange @ part).mT for part in parts]
        sources, weights = _joined(parts)[..., :, None, :, None], [column.weights, row.weights]
        if self.carrier is not None:
            factors, weights = self._within_cells(self.carrier, column, row)
            sources = sources * factors
        columns, rows = (part.flatten(0, 1).to(sources.dtype) for part in weights)
        return rows.mT @ sources.flatten(-2).flatten(-3, -2) @ columns + rim

    def _within_cells(
        self, carrier: Callable[[Tensor, Tensor], Tensor], column: _TileSpan, row: _TileSpan
    ) -> tuple[Tensor, list[Tensor]]:
        """Return what the carrier leaves at a few points of each cell, [y, point, x, point], and their weights.

        Over one tile the carrier is nearly f(x) + g(y). The weights take that part, so the rest is nearly uniform.
        """
        middle_x, middle_y = (part.nodes.mean() for part in (column, row))

        def mixed(x: Tensor, y: Tensor) -> Tensor:
            return carrier(x, y) - carrier(x, middle_y) - carrier(middle_x, y)

        def rest(x: Tensor, y: Tensor, step: int = 1) -> Tensor:
            nodes = column.nodes[::step, None], row.nodes[::step, None, None, None]
            return mixed(*nodes) - mixed(x[::step], y[::step, :, None, None])

        most = span(rest(column.points, row.points, _PROBE_STEP).abs())[1] if self.where.type == "cpu" else math.pi
        points, weights = [], []
        delays = (
            carrier(column.nodes[:, None], middle_y) - carrier(column.points, middle_y),
            carrier(middle_x, row.nodes[:, None]) - carrier(middle_x, row.points),
        )
        for part, delay in zip((column, row), delays, strict=True):
            offsets, count = part.points[0] - part.nodes[0], part.points.shape[1]
            count = min(chebyshev_count(most, self.error), count)
            few, lagrange = offsets, torch.eye(count, dtype=offsets.dtype, device=self.where)
            if count < len(offsets):
                few, lagrange = chebyshev_weights(offsets, -part.cells.pitch / 2, part.cells.pitch / 2, count)
            shares = lagrange * phasor(delay)[:, None]
            points.append(part.nodes[:, None] + few)
            weights.append(torch.complex(shares.real @ part.weights, shares.imag @ part.weights))
        return phasor(rest(points[0], points[1])), weights

    def _values(self, x: Tensor, y: Tensor, inputs: Sequence[Tensor]) -> list[Tensor]:
        """Return the real and imaginary parts of the cells' transmission without the carrier; or its square alone."""
        amplitude, phase = self.device.rule(x, y, *(part.to(self.where) for part in inputs))
        if self.squared:
            return [torch.ones_like(phase) if amplitude is None else amplitude**2]
        phase = phase if self.carrier is None else phase - self.carrier(x, y)
        return [part if amplitude is None else amplitude * part for part in (phase.cos(), phase.sin())]

    def _times(self, parts: list[Tensor], mask: Tensor) -> list[Tensor]:
        if self.squared or not mask.is_complex():
            return [part * (mask.abs() ** 2 if self.squared else mask) for part in parts]
        return list(torch.view_as_real(_joined(parts) * mask).unbind(-1))

    def _rim(
        self,
        column: _TileSpan,
        row: _TileSpan,
        stops: Sequence[Outline],
        parts: list[Tensor],
        rows: Tensor,
        columns: Tensor,
    ) -> Tensor:
        """Return what the cells that an edge cuts add to the tile's samples."""
        count = min(max(math.ceil(0.03 / math.sqrt(self.error)), 8), 32)
        steps = [part.cells.pitch / count for part in (column, row)]
        middles = [part.cells.coordinates()[index, None] for part, index in ((column, columns), (row, rows))]
        x, y = (middle + Axis(count, step).coordinates() for middle, step in zip(middles, steps, strict=True))
        means = [
            item._mean_at(x.repeat_interleave(count, 0), y.flatten(), steps[0], steps[1], self.squared)
            for item in stops
        ]
        # Two equal stops must not take their rim twice.
        binary = [mean for mean, item in zip(means, stops, strict=True) if item._is_binary()]
        others = [mean for mean, item in zip(means, stops, strict=True) if not item._is_binary()]
        opening = functools.reduce(torch.minimum, binary, real(1.0))
        mask = functools.reduce(torch.mul, others, opening).view(-1, count, count)
        if self.carrier is not None:
            at_middles = self.carrier(*middles)[..., None]
            mask = mask * phasor(at_middles - self.carrier(x[:, None, :], y[:, :, None]))
        values = _joined([part[..., rows.to(self.where), columns.to(self.where)] for part in parts])
        along_x, along_y = (
            (axis.weights_at(places, part.samples) * step / axis.pitch).to(self.where)
            for axis, places, part, step in zip(self.grid.axes, (x, y), (column, row), steps, strict=True)
        )
        lines = values[..., None, None] * mask.to(self.where)
        return along_y.flatten(0, 1).mT.to(lines.dtype) @ (lines @ along_x.to(lines.dtype)).flatten(-3, -2)


def _narrowest(stop: Outline) -> float:
    """Return about the least width of a plain stop, and zero for a pattern."""
    if isinstance(stop, Ellipses) and stop.widths.shape[-1] < 3:
        halves = torch.nn.functional.pad(torch.stack([stop.widths, stop.heights]), (1, 0))
        return span(halves.diff())[0]
    if isinstance(stop, PolygonOutline):
        run, rise = stop.x.roll(-1) - stop.x, stop.y.roll(-1) - stop.y
        return float((stop.x * rise - stop.y * run).sum().abs() / torch.hypot(run, rise).sum())
    if isinstance(stop, Stripes) and stop.borders.shape[-1] < 3:
        return float(stop.borders.diff().sum()) or math.inf
    is_rectangle = isinstance(stop, Cells) and stop.values.numel() == 1
    return min(high - low for low, high in stop._box() or ()) if is_rectangle else 0.0


def _is_opaque(stop: Outline, cells: Axis, y: Tensor) -> bool:
    """Whether a stop surely blocks some cells of each line y."""
    if isinstance(stop, ScannedShape):
        return not stop._mean_at(real(cells.center).expand(len(y), 1), y, cells.size, 0.0, squared=True).any()
    box = stop._box() or ((-math.inf, math.inf),) * 2
    pairs = zip(box, (span(cells.borders()), span(y)), strict=True)
    return any(high <= first or last <= low for (low, high), (first, last) in pairs)


def _corners(stops: Sequence[Outline], x: Tensor, y: Tensor) -> Tensor:
    """Return the product of some outlines at the points of a lattice, [y, x]."""
    return functools.reduce(torch.mul, (item._value_at(x.expand(len(y), -1), y) for item in stops))


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.complex(*parts)
