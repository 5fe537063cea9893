"""The picture of `Facets`: a patch for each, which depends on the geometry alone, times that facet's phase."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from optisys.fields.branches import Branch, BranchSum
from optisys.fields.cell_means import cell_lines
from optisys.fields.edge_quadrature import product_jumps, scan_lines
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import ScannedShape
from optisys.fields.overlays import OPEN, Facets, Family, Overlay
from optisys.numerics.arithmetic import phasor
from optisys.numerics.tapers import band_limited_edge, sinc_kernel
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant
from optisys.runtime.cache import cached

_BLOCK_VALUES = 2**20


class _Patches(NamedTuple):
    """Each facet's picture, [facet, row, column], with the samples' flat indices and their x and y from its place."""

    pictures: Tensor
    indices: Tensor
    x: Tensor
    y: Tensor

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


def band_limit_facets(facets: Facets, others: Sequence[ScannedShape], grid: Grid, device: torch.device) -> Tensor:
    """Return facets times shapes with no batch, [..., y, x]: band-limited on a planned grid, and else as cell means."""
    patches = _patches(facets.family, [(type(item), *vars(item).values()) for item in others], grid, device)
    along_x, along_y = facets.slopes.to(device)[..., None].unbind(-2)
    rows = facets.values.to(device)[..., None] * phasor(along_y * patches.y)
    terms = (patches.pictures * rows[..., None] * phasor(along_x * patches.x)[..., None, :]).flatten(-3)
    picture = terms.new_zeros(*terms.shape[:-1], math.prod(grid.shape)).index_add(-1, patches.indices, terms)
    return picture.unflatten(-1, grid.shape)  # type: ignore[no-any-return]


def as_branches(facets: Facets) -> BranchSum:
    """Return facets in the slower form that any outline may multiply."""

    def factor(number: int, grid: Grid) -> Tensor:
        parts = zip(facets.slopes[..., number, :].cpu().unbind(-1), grid.coordinates(), places[number], strict=True)
        phase = sum(slope[..., None, None] * (at - place) for slope, at, place in parts)
        return facets.values[..., number, None, None].cpu() * phasor(phase)  # type: ignore[arg-type]

    edges, places, _ = facets.family
    shapes = (Overlay(((edges, place[None], OPEN),), real([]), math.inf) for place in places)
    return BranchSum(tuple(Branch((shape,), (functools.partial(factor, n),)) for n, shape in enumerate(shapes)))


@cached
def _patches(family: Family, described: list[tuple[Any, ...]], grid: Grid, device: torch.device) -> _Patches:
    shapes = [openings := Overlay((family,), real([]), math.inf), *(kind(*values) for kind, *values in described)]
    breaks = torch.cat([shape.breaks() for shape in shapes])
    y, weights = scan_lines(shapes, breaks, real([]), grid) if grid.is_planned else cell_lines(openings, grid)
    x, sizes = product_jumps([shape.crossings(y[:, None]) for shape in shapes])
    edges, _, _, copies = openings.met(y[:, None])
    # A jump belongs to the facet whose left edge was last passed.
    last = (torch.searchsorted(constant(edges).contiguous(), constant(x).contiguous(), right=True) - 1).clamp(min=0)
    line, jump = (constant(sizes) != 0).nonzero().unbind(-1)
    facet, order = copies.gather(-1, last)[line, jump].sort(stable=True)
    line, jump, rank = line[order], jump[order], torch.arange(len(facet)) - torch.searchsorted(facet, facet)

    def by_facet(values: Tensor) -> Tensor:
        return values.new_zeros(len(family[1]), int(rank.max()) + 1 if len(rank) else 1).index_put(
            (facet, rank), values
        )

    x, sizes, y = (
        by_facet(x[line, jump]),
        by_facet(sizes[line, jump] * weights[line] / grid.pitch[1]),
        by_facet(y[line]),
    )
    ends = span(family[0][:, 0:3:2]), span(family[0][:, 1:4:2])
    columns, rows = map(_reached, grid.axes, ends, constant(family[1]).mT)
    across, up = (axis.coordinates()[index] for axis, index in zip(grid.axes, (columns, rows), strict=True))
    pictures, count = [], max(_BLOCK_VALUES // (x.shape[1] * columns.shape[1]), 1)
    for part in torch.arange(len(x)).split(count):
        left = _along_y(grid.axes[1], up[part, :, None] - y[part, None]) * sizes[part, None]
        pictures.append(left @ _along_x(grid.axes[0], across[part, None] - x[part, :, None]).to(left.dtype))
    indices = (rows[..., None] * grid.samples[0] + columns[:, None]).flatten()
    parts = torch.cat(pictures), indices, across - family[1][:, :1], up - family[1][:, 1:]
    return _Patches(*(part.to(device) for part in parts))


def _reached(axis: Axis, ends: tuple[float, float], places: Tensor) -> Tensor:
    """Return the samples, [facet, n], in which each facet shows."""
    margin = axis.band.margin if axis.band else axis.pitch
    count = min(math.ceil((ends[1] - ends[0] + 2 * margin) / axis.pitch) + 1, axis.samples)
    first = ((places + ends[0] - margin - axis.first) / axis.pitch).ceil().long().clamp(0, axis.samples - count)
    return first[:, None] + torch.arange(count)


def _along_x(axis: Axis, offsets: Tensor) -> Tensor:
    """Return what a unit jump gives the samples at these offsets."""
    if axis.band is None:
        return (offsets / axis.pitch + 0.5).clamp(0, 1)
    return band_limited_edge(offsets / axis.pitch, axis.band.margin / axis.pitch, axis.band.error)


def _along_y(axis: Axis, offsets: Tensor) -> Tensor:
    """Return the weights of a line in the rows at these offsets."""
    if axis.band is None:
        return (offsets.abs() < axis.pitch / 2).double()
    return sinc_kernel(offsets / axis.pitch, axis.band.margin / axis.pitch, axis.band.error)
