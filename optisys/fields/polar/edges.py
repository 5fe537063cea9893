"""Hard edges on a polar grid, as the part of each node's weight that lies within them.

A panel that holds an edge is short enough to interpolate light × kernel, so the integral up to the edge is a sum over
the same nodes, with weights that are polynomials in the edge's radius. That radius may thus be trained or batched, and
may differ with the azimuth, while the nodes stay.
"""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from optisys.fields.outlines import Cells, Cusp, Ellipses, Outline, finite
from optisys.fields.polar.cross import CrossGrid
from optisys.fields.polar.grid import PolarGrid, ReducedGrid
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.chebyshev import chebyshev_polynomials
from optisys.numerics.panels import NODES, PARTIAL_WEIGHTS
from optisys.numerics.tensors import real

Steps = tuple[Tensor, Tensor]
"""The ascending radii of some edges, [..., azimuth, n], and the values about them, [..., azimuth, n + 1]."""

_PARTIAL_WEIGHTS = torch.from_numpy(PARTIAL_WEIGHTS)


def band_limit_reduced(
    outlines: Sequence[Outline], grid: ReducedGrid, device: torch.device, squared: bool = False, as_seen: bool = False
) -> Tensor:
    """Return the product of some outlines on a grid, or that of their |values|².

    Sums over the light times this are its integrals. With `as_seen`, it is the plain values at the nodes instead.
    """

    def drawn(steps: list[Steps], line: PolarGrid) -> Tensor:
        radii, values = _product(steps or [(real([[line.radius]]), real([[1.0, 1.0]]))])
        values = values if not squared else squared_magnitude(values) if values.is_complex() else values**2
        return _at(radii, values, line.ring_radii()) if as_seen else _weighted(radii, values, line)

    x, y = ((axis.center - axis.size / 2, axis.center + axis.size / 2) for axis in grid.plain().axes)
    parts = finite(outlines, (x, y))
    if isinstance(grid, CrossGrid):
        cells = [_sides(item) for item in parts if isinstance(item, Cells)]
        across, up = (drawn([item[axis] for item in cells], line) for axis, line in enumerate(grid.lines))
        return torch.cat([grid.joined(across, up, real(1.0))] * grid.terms, -2).to(device)
    assert isinstance(grid, PolarGrid)
    factors = [item.transmission(*grid.coordinates()) for item in parts if isinstance(item, Cusp) and not squared]
    if steps := [(_radii(item, grid), item.values[..., None, :].cpu()) for item in parts if isinstance(item, Ellipses)]:
        factors.append(drawn(steps, grid))
    return functools.reduce(operator.mul, factors or [real([[1.0]])]).to(device)


def factors_of(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the row and the column whose product is an array, [..., y, x], and that product's relative error.

    They cross in a large entry. The error is seen through one random vector, at the cost of one pass over the array.
    """
    if 1 in values.shape[-2:]:
        ones = real([1.0], values.device)
        return *((values[..., 0, :], ones) if values.shape[-2] == 1 else (ones, values[..., 0])), real(0.0)
    probe = real(np.random.default_rng(0).normal(size=values.shape[-1]), values.device).to(values.dtype)
    sums = values @ probe
    row = values.take_along_dim(sums.abs().argmax(-1)[..., None, None], -2)[..., 0, :]
    place = row.abs().argmax(-1, keepdim=True)
    column, row = values.take_along_dim(place[..., None], -1)[..., 0], ratio(row, row.gather(-1, place))
    return row, column, ratio((sums - column * (row @ probe)[..., None]).norm(dim=-1), sums.norm(dim=-1))


def _sides(cells: Cells) -> list[Steps]:
    """Return the edges of separable cells along x and along y, to either side of the axis."""
    found, ends = [], ((cells.left, cells.right), (cells.bottom, cells.top))
    for line, (low, high) in zip(factors_of(cells.values)[:2], ends, strict=True):
        places = torch.stack(torch.broadcast_tensors(low, high), -1).flatten(-2)
        values = torch.nn.functional.pad(torch.stack([line, 0 * line], -1).flatten(-2), (1, 0)).cpu()
        found.append((torch.stack([places, -places.flip(-1)], -2), torch.stack([values, values.flip(-1)], -2)))
    return found


def _product(each: list[Steps]) -> Steps:
    if len(each) == 1:
        return each[0]
    batch = np.broadcast_shapes(*(part.shape[:-1] for pair in each for part in pair))
    radii = torch.cat([own.expand(*batch, -1) for own, _ in each], -1).sort(-1).values
    beyond = torch.nn.functional.pad(radii, (1, 0), value=-math.inf)
    return radii, functools.reduce(operator.mul, (_at(own, values, beyond) for own, values in each))


def _radii(item: Ellipses, grid: PolarGrid) -> Tensor:
    """Return where the ray along each azimuth leaves each ellipse, [..., azimuth, n]."""
    widths, heights = item.widths[..., None, :], item.heights[..., None, :]
    if grid.shape[0] == 1:  # only a circle about the origin lets the light stay in one order
        return widths
    angle, x, y = (part[..., None, None] for part in (item.angle, grid.origin[0] - item.x, grid.origin[1] - item.y))
    turned = real(grid.angles)[:, None] - angle
    along, across = turned.cos() / widths, turned.sin() / heights
    first, second = (x * angle.cos() + y * angle.sin()) / widths, (y * angle.cos() - x * angle.sin()) / heights
    a, b, c = along**2 + across**2, first * along + second * across, first**2 + second**2 - 1
    return ((b**2 - a * c).sqrt() - b) / a


def _at(radii: Tensor, values: Tensor, points: Tensor) -> Tensor:
    """Return the value just outside some radii, [..., point]."""
    batch = np.broadcast_shapes(radii.shape[:-1], values.shape[:-1], points.shape[:-1])
    edges, points = (part.detach().expand(*batch, -1).contiguous() for part in (radii, points))
    return values.expand(*batch, -1).gather(-1, torch.searchsorted(edges, points, right=True))


def _weighted(radii: Tensor, values: Tensor, grid: PolarGrid) -> Tensor:
    """Each edge adds its jump to the panels within it, and a part of that to its own."""
    breaks = real(grid.breaks)
    radii, jumps = torch.broadcast_tensors(radii.clamp(0, grid.radius), -values.diff())
    panel = (torch.bucketize(radii.detach().contiguous(), breaks) - 1).clamp(0, grid.panels - 1)
    places = 2 * (radii - breaks[panel]) / (breaks[panel + 1] - breaks[panel]) - 1
    parts = (chebyshev_polynomials(places, NODES + 1) @ _PARTIAL_WEIGHTS - 1) * jumps[..., None]
    empty = jumps.new_zeros(*jumps.shape[:-1], grid.panels)
    within = empty.scatter_add(-1, panel, jumps).flip(-1).cumsum(-1).flip(-1) + values[..., -1:]
    whole = within[..., None].expand(*within.shape, NODES)
    return whole.scatter_add(-2, panel[..., None].expand(parts.shape), parts).flatten(-2)  # type: ignore[no-any-return]
