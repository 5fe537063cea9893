"""The band-limited picture of a product of shapes, by quadrature along their edges.

The product's slope along x is a jump on each edge. Lines of constant y are the nodes of a quadrature; each jump on one
is spread over the samples near it, and a running sum along x undoes the slope.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Cells, Ellipses, ScannedShape, cell_at
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tapers import band_limited_edge, sinc_kernel
from optisys.numerics.tensors import real
from optisys.runtime.progress import progress

_LONGEST_PATH = 10  # samples that an edge may travel within one panel
_MOST_HALVINGS = 45
_FEW_COLUMNS = 128  # among more, the errors at the kinks average out
_BLOCK_VALUES = 2**20
_RINGS = 12  # that are drawn at once

Profile = tuple[Tensor, Tensor]
"""The `crossings` of a shape."""
Jumps = tuple[Tensor, Tensor, Tensor]
"""The line of each jump, its x, and its size."""


def scanned(
    shapes: Sequence[ScannedShape], cells: Cells | None, grid: Grid, squared: bool
) -> tuple[Tensor, Tensor | None]:
    """Return the picture, [y, x], on the CPU, of shapes times cells; or of their squared magnitudes.

    A cell's edge that the shapes weigh evenly is left out, since whole rows of those are drawn more quickly. The second
    result has those weights: [row, left edges then right edges].
    """
    many = next((item for item in shapes if isinstance(item, Ellipses) and len(item.values) > 3 * _RINGS), None)
    if many is None:
        return _scanned(shapes, cells, grid, squared)
    # Each edge adds lines, and every line is crossed with every edge. So the rings of a zone plate go in groups.
    others, picture, even = [item for item in shapes if item is not many], real(0.0), real(0.0)
    for first in progress(range(0, len(many.values), _RINGS), "groups of rings"):
        part, weights = scanned([many.rings(first, first + _RINGS), *others], cells, grid, squared)
        picture, even = picture + part, even if weights is None else even + weights
    return picture, None if cells is None else even


def _scanned(
    shapes: Sequence[ScannedShape], cells: Cells | None, grid: Grid, squared: bool
) -> tuple[Tensor, Tensor | None]:
    breaks = [shape.breaks() for shape in shapes] + ([cells.bottom, cells.top] if cells else [])
    columns = torch.cat([cells.left, cells.right]) if cells and len(cells.left) <= _FEW_COLUMNS else real([])
    y, weights = scan_lines(shapes, torch.cat(breaks), columns, grid)
    profiles = [shape.crossings(y[:, None]) for shape in shapes]
    profiles = [(x.contiguous(), _squared(values) if squared else values) for x, values in profiles]

    product, (places, sizes) = functools.partial(_product, profiles), product_jumps(profiles)
    lines = torch.arange(len(y))[:, None].expand(places.shape)
    if cells is None:
        far_left = functools.reduce(torch.mul, (values[:, 0] for _, values in profiles))
        start = lines[:, 0], torch.full_like(y, grid.axes[0].first - 2 * _margin(grid.axes[0])), far_left
        return _spread([start, (lines.flatten(), places.flatten(), sizes.flatten())], y, weights, grid), None

    (row, in_row), (column, in_column) = cell_at(y, cells.bottom, cells.top), cell_at(places, cells.left, cells.right)
    sizes = sizes * cells.values[row[:, None], column] * (in_column & in_row[:, None])
    edges, count = torch.cat([cells.left, cells.right]), len(cells.left)
    middles = torch.searchsorted(y.detach(), (cells.bottom + cells.top).detach() / 2).clamp(max=len(y) - 1)
    even = product(edges.expand(len(middles), -1), on=middles)
    # A line differs from the middle of its row over a few intervals, each of which ends at a crossing of either.
    ends = torch.cat([places, places[middles[row]], torch.full_like(y, math.inf)[:, None]], -1).detach().sort().values
    uneven = product(ends) - product(ends, on=middles[row])
    line, interval, edge = _within(edges.detach(), ends, (uneven.detach().abs() > 1e-14) & in_row[:, None])
    own = line, edges[edge], uneven[line, interval] * cells.values[row[line], edge % count] * (1 - 2 * (edge // count))
    return _spread([own, (lines.flatten(), places.flatten(), sizes.flatten())], y, weights, grid), even


def product_jumps(profiles: Sequence[Profile]) -> tuple[Tensor, Tensor]:
    """Return the x and the sizes of the jumps of some profiles' product, [line, n], the first one's first."""
    sizes = [values.diff() * _product(profiles, x, own) for own, (x, values) in enumerate(profiles)]
    return torch.cat([x for x, _ in profiles], -1), torch.cat(sizes, -1)


def _product(profiles: Sequence[Profile], x: Tensor, own: float = math.inf, on: Tensor | slice = slice(None)) -> Tensor:
    """Return that of all profiles but one. Edges that coincide count in their order, so that the jumps add up."""
    factors = [
        values[on].gather(-1, torch.searchsorted(edges.detach()[on], x.detach().contiguous(), right=number > own))
        for number, (edges, values) in enumerate(profiles)
        if number != own
    ]
    return functools.reduce(torch.mul, factors, torch.ones_like(x))


def _within(points: Tensor, ends: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the line, the interval and the index of each point in some intervals, given their `ends`, [line, n]."""
    points, order = points.sort()
    stops = torch.searchsorted(points, ends, right=True)
    counts = stops.diff(prepend=torch.zeros_like(stops[:, :1]))[chosen]
    line, interval = (index.repeat_interleave(counts) for index in chosen.nonzero().unbind(-1))
    ranks = torch.arange(len(line)) + (stops[chosen] - counts.cumsum(0)).repeat_interleave(counts)
    return line, interval, order[ranks]


def _squared(values: Tensor) -> Tensor:
    return squared_magnitude(values) if values.is_complex() else values**2


def _margin(axis: Axis) -> float:
    assert axis.band is not None
    return axis.band.margin


def scan_lines(shapes: Sequence[ScannedShape], breaks: Tensor, columns: Tensor, grid: Grid) -> tuple[Tensor, Tensor]:
    """Return the ascending nodes along y and their weights. They move with the breaks, so gradients are exact.

    Where edges cross each other or the upright `columns`, the integrand has a kink, and the panels are made shorter.
    """
    x_axis, y_axis = grid.axes
    assert y_axis.band is not None
    low, high = y_axis.first - _margin(y_axis), y_axis.last + _margin(y_axis)
    breaks = torch.cat([real([low, high]), breaks[(breaks > low) & (breaks < high)]]).sort().values
    starts, lengths = breaks[:-1], breaks.diff()

    def height(stretch: Tensor, part: Tensor) -> Tensor:
        """The cubic takes the root out of an edge that turns back."""
        return starts[stretch, None] + lengths[stretch, None] * part**2 * (3 - 2 * part)

    stretch = (lengths > 1e-12 * y_axis.pitch).nonzero()[:, 0]
    first, width, panels = torch.zeros(len(stretch), dtype=torch.float64), 1.0, []
    for halvings in range(_MOST_HALVINGS + 1):
        with torch.no_grad():
            y = height(stretch, first[:, None] + width * real([1e-9, 1 / 3, 2 / 3, 1 - 1e-9]))
            x = torch.cat([shape.tracks(y) for shape in shapes], -1)
            x = x.clamp(x_axis.first - _margin(x_axis), x_axis.last + _margin(x_axis))
            path = x.diff(dim=1).abs().sum(1).amax(-1) / x_axis.pitch + (y[:, -1] - y[:, 0]) / y_axis.pitch
            x = torch.cat([x, columns.expand(*y.shape, -1)], -1) / x_axis.pitch
            ranks = (x + 1e-7 * torch.arange(x.shape[-1])).argsort(-1)
            has_kink = (ranks != ranks[:, :1]).flatten(1).any(-1) & (path > 100 * math.sqrt(y_axis.band.error))
        is_short = ((path <= _LONGEST_PATH) & ~has_kink) | (halvings == _MOST_HALVINGS)
        panels.append((stretch[is_short], first[is_short], torch.full_like(first, width)[is_short], path[is_short]))
        width /= 2
        stretch, first = stretch[~is_short].repeat(2), torch.cat([first[~is_short], first[~is_short] + width])
        if not len(stretch):
            break
    stretch, first, widths, path = map(torch.cat, zip(*panels, strict=True))
    orders = 2 * (0.9 * path.clamp(max=_LONGEST_PATH) + 1 - math.log(y_axis.band.error) / 5).ceil().long()
    nodes, weights = [], []
    for order in map(int, orders.unique()):
        chosen, (points, shares) = orders == order, map(real, np.polynomial.legendre.leggauss(order))
        part = first[chosen, None] + widths[chosen, None] * (points + 1) / 2
        nodes.append(height(stretch[chosen], part).flatten())
        weights.append(
            (3 * part * (1 - part) * shares * (widths[chosen] * lengths[stretch[chosen]])[:, None]).flatten()
        )
    y, order_of_lines = torch.cat(nodes).sort()
    return y, torch.cat(weights)[order_of_lines]


def _spread(jumps: Sequence[Jumps], y: Tensor, weights: Tensor, grid: Grid) -> Tensor:
    x_axis, y_axis = grid.axes
    assert x_axis.band is not None and y_axis.band is not None
    line, x, size = map(torch.cat, zip(*jumps, strict=True))
    x_reach, y_reach = x_axis.band.margin / x_axis.pitch, y_axis.band.margin / y_axis.pitch
    place, taps = ((x - x_axis.first) / x_axis.pitch).clamp(min=-x_reach), 2 * math.ceil(x_reach) + 2
    kept = ((size != 0) & (place < x_axis.samples + x_reach)).nonzero()[:, 0]
    kept = kept[line[kept].argsort()]
    rows, picture = (y - y_axis.first) / y_axis.pitch, size.new_zeros(y_axis.samples, x_axis.samples + 2 * taps)
    for block in kept.split(max(min(_BLOCK_VALUES // taps, 256 * len(kept) // len(y)), 256)) if len(kept) else ():
        lines, local = line[block].unique_consecutive(return_inverse=True)
        columns = (place[block].detach() - x_reach).floor().long()[:, None] + torch.arange(taps + 1)
        slopes = band_limited_edge(columns - place[block, None], x_reach, x_axis.band.error).diff()
        index = (local[:, None] * picture.shape[1] + columns[:, 1:] + taps).clamp(max=len(lines) * picture.shape[1] - 1)
        values = (slopes * size[block, None] * (columns[:, 1:] < x_axis.samples)).flatten()
        along = size.new_zeros(len(lines) * picture.shape[1]).index_add(0, index.flatten(), values)
        first, last = (float(rows[lines[end]].detach()) for end in (0, -1))
        near = torch.arange(y_axis.samples)[max(math.ceil(first - y_reach), 0) : max(math.ceil(last + y_reach), 0)]
        across = sinc_kernel(near[:, None] - rows[lines], y_reach, y_axis.band.error) * weights[lines] / y_axis.pitch
        picture.index_add_(0, near, across.to(size.dtype) @ along.view(len(lines), -1))
    return picture.cumsum(-1)[:, taps : taps + x_axis.samples]
