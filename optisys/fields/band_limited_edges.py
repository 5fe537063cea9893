"""Hard edges, drawn by their spectrum.

A sum over samples of mask × light × kernel is exactly the integral, if the mask's spectrum is right over the band of
light × kernel and zero from that band's first alias on. So the outlines of one plane are multiplied as geometry, and
their product is convolved with a windowed sinc.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special
import torch
from torch import Tensor

from optisys.fields.boxes import box_of
from optisys.fields.branches import BranchSum, band_limit_sum
from optisys.fields.edge_quadrature import scanned
from optisys.fields.facet_pictures import as_branches, band_limit_facets
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Cells, Creases, Cusp, Outline, ScannedShape, SingularPhase, Tiles, finite
from optisys.fields.overlays import Facets
from optisys.fields.pixel_outlines import JonesCells, ShadedCells, TurnedCells
from optisys.fields.tiled_devices import tiled
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.banded_product import BandedProduct
from optisys.numerics.tapers import sinc_kernel, smooth_step, taper_space_bandwidth
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, is_varied
from optisys.runtime.cache import cached
from optisys.runtime.ranks import ALONE, Ranks

_NODES_AT_ONCE = 1024


def band_limit_outlines(
    outlines: Sequence[Outline], grid: Grid, device: torch.device, squared: bool = False, ranks: Ranks = ALONE
) -> Tensor:
    """Return the band-limited product of outlines, [..., y, x], on a planned grid; or that of their |values|².

    The `ranks` share the tiles of a wide device, and must all make this call. With Jones pixels among the outlines, it
    is their matrix J, [..., 2, 2, y, x]; or J†J.
    """
    parts = finite(outlines, box_of(grid))
    parts = [item.openings if squared and isinstance(item, Facets) else item for item in parts]
    for number, item in enumerate(parts):
        others = parts[:number] + parts[number + 1 :]
        if isinstance(item, Facets):
            shapes = [_as_polygon(part) if _is_rectangle(part) else part for part in others]
            if all(
                isinstance(part, ScannedShape) and not (isinstance(part, Facets) or part._batch()) for part in shapes
            ):
                return band_limit_facets(item, shapes, grid, device)  # type: ignore[arg-type]
            parts[number] = as_branches(item)
        if isinstance(item, JonesCells):
            return item.drawn(
                lambda entry, rest=others: band_limit_outlines([*rest, entry], grid, device, squared, ranks),  # type: ignore[misc]
                squared,
            )
        if isinstance(item, TurnedCells):
            return item.drawn(grid, device, squared) * band_limit_outlines(others, grid, device, squared, ranks)
        if isinstance(item, ShadedCells):
            parts[number] = item.openings if squared else item.refined(grid)
    if any(isinstance(item, BranchSum) for item in parts):
        return band_limit_sum(
            parts, grid, device, squared, lambda some, on, power: band_limit_outlines(some, on, device, power, ranks)
        )
    parts = [item for item in parts if not (squared and isinstance(item, Tiles) and item.keeps_power)]
    if wide := next((item for item in parts if isinstance(item, Tiles)), None):
        stops = [item for item in parts if item is not wide and not isinstance(item, SingularPhase)]
        singular = [item for item in parts if isinstance(item, SingularPhase)]
        picture = tiled(wide, stops, grid, device, squared, ranks)
        return picture * band_limit_outlines(singular, grid, device, squared) if singular else picture
    rims = (
        list(filter(_is_rectangle, parts)) if not squared and any(isinstance(item, Creases) for item in parts) else []
    )
    parts = [item for item in parts if not any(item is rim for rim in rims)]  # the creases draw those themselves
    plain = [(type(item), *vars(item).values()) for item in parts if not isinstance(item, SingularPhase)]
    is_binary = all(item._is_binary() for item in parts if not isinstance(item, SingularPhase))
    factors = [_product(plain, grid, device, squared and not is_binary)] if plain else []
    factors += [_cusp(item, grid, device) for item in parts if isinstance(item, Cusp) and not squared]
    factors += [_creases(item, rims, grid, device) for item in parts if isinstance(item, Creases) and not squared]
    return functools.reduce(torch.mul, factors) if factors else real([[1.0]], device)


@cached
def _product(described: list[tuple[Any, ...]], grid: Grid, device: torch.device, squared: bool) -> Tensor:
    outlines = [kind(*values) for kind, *values in described]
    is_separable = all(isinstance(item, Cells) for item in outlines)
    if is_separable and all(ends.ndim == 1 for item in outlines for ends in list(vars(item).values())[:4]):
        return _member(outlines, grid, device, squared)
    batch = np.broadcast_shapes(*(item._batch() for item in outlines))
    members = [
        _member([item._member(batch, index) for item in outlines], grid, device, squared) for index in np.ndindex(batch)
    ]
    return torch.stack(members).view(*batch, *grid.shape)


def _member(outlines: list[Outline], grid: Grid, device: torch.device, squared: bool) -> Tensor:
    shapes, arrays = ([item for item in outlines if isinstance(item, kind)] for kind in (ScannedShape, Cells))
    cells: Any = functools.reduce(_overlap, arrays) if arrays else None  # type: ignore[arg-type]
    if cells is not None:
        if not cells.values.numel():
            return torch.zeros(grid.shape, dtype=torch.float64, device=device)
        shapes = [item for item in shapes if is_varied(vars(item)) or not item._is_clear_within(cells._box())]
        values = cells.values.to("cpu" if shapes else device)
        cells = dataclasses.replace(cells, values=squared_magnitude(values + 0j) if squared else values)
    if not shapes:
        rows = _weights(grid.axes[1], cells.bottom, cells.top, -2, device)
        return _weights(grid.axes[0], cells.left, cells.right, -1, device)(rows(cells.values))
    picture, even = scanned(shapes, cells, grid, squared)  # type: ignore[arg-type]
    if even is not None:
        # Each edge opens up to the end of the grid, and the right ones take away again.
        edges, host = torch.cat([cells.left, cells.right]), torch.device("cpu")
        edges, order = edges.sort()
        jumps = (torch.cat([cells.values, -cells.values], -1) * even)[:, order].cumsum(-1)
        columns = _weights(grid.axes[0], edges[:-1], edges[1:], -1, host)
        lines = _weights(grid.axes[1], cells.bottom, cells.top, -2, host)(jumps)
        picture = picture + columns(lines[:, :-1]) + lines[:, -1:] * _beyond(grid.axes[0], edges[-1])
    return picture.to(device)


@cached
def _weights(axis: Axis, low: Tensor, high: Tensor, dimension: int, device: torch.device) -> BandedProduct:
    assert axis.band is not None
    reaches = low - axis.band.margin, high + axis.band.margin
    return BandedProduct(
        axis.coordinates(),
        reaches,
        lambda samples, cells: axis.overlaps(low[cells], high[cells], samples).mT / axis.pitch,
        dimension,
        device,
    )


def _beyond(axis: Axis, edge: Tensor) -> Tensor:
    return axis.overlaps(edge, torch.full_like(edge, math.inf)) / axis.pitch


def _overlap(first: Cells, second: Cells) -> Cells:
    """Return the cells in which both are uniform."""
    if not (len(first.left) and len(first.bottom) and len(second.left) and len(second.bottom)):
        return second if len(first.left) and len(first.bottom) else first  # stops that leave no opening
    ends, values = [], [first.values, second.values]
    for dimension, names in ((-1, ("left", "right")), (-2, ("bottom", "top"))):
        (low, other_low), (high, other_high) = ((getattr(first, name), getattr(second, name)) for name in names)
        # Ends that differ by round-off leave no sliver.
        slack = 1e-9 * min(float(constant(b - a).min()) for a, b in ((low, high), (other_low, other_high)))
        pairs = ((low[:, None] < other_high - slack) & (other_low + slack < high[:, None])).nonzero().unbind(-1)
        ends += [torch.maximum(low[pairs[0]], other_low[pairs[1]]), torch.minimum(high[pairs[0]], other_high[pairs[1]])]
        values = [
            item
            if item.shape[dimension] == 1 or torch.equal(index, torch.arange(item.shape[dimension]))
            else item.index_select(dimension, index.to(item.device))
            for item, index in zip(values, pairs, strict=True)
        ]
    small, large = sorted(values, key=Tensor.numel)
    is_one = small.shape == (1, 1) and small.is_cpu and not is_varied(small) and bool(constant(small == 1).all())
    product = large if is_one else small.to(large.device) * large
    return Cells(*ends, product.expand(*product.shape[:-2], len(ends[2]), len(ends[0])))  # type: ignore[call-arg]


def _is_rectangle(outline: Outline) -> bool:
    is_one_cell = isinstance(outline, Cells) and outline.values.shape == (1, 1) and bool(constant(outline.values) == 1)
    return is_one_cell and outline._is_binary() and not outline._batch()


def _as_polygon(cell: Any) -> Outline:
    x, y = (
        torch.cat([cell.left, cell.right, cell.right, cell.left]),
        torch.cat([cell.bottom, cell.bottom, cell.top, cell.top]),
    )
    return Outline.polygon(torch.stack([x, y], -1))


def _creases(creases: Creases, rims: Sequence[Any], grid: Grid, device: torch.device) -> Tensor:
    """Convolve each profile with the windowed sinc, by Gauss's rule between its breaks and within the rectangles."""
    lines = []
    sides = ("left", "right"), ("bottom", "top")
    for profile, breaks, axis, names in zip(creases.profiles, creases.breaks, grid.axes, sides, strict=True):
        assert axis.band is not None
        ends = breaks.clamp(axis.first - axis.band.margin, axis.last + axis.band.margin)
        for rim in rims:
            ends = torch.minimum(torch.maximum(ends, getattr(rim, names[0])), getattr(rim, names[1]))
        halves = ends.diff()[:, None] / 2
        cycles = 2 * float(constant(halves).max()) * (creases.frequency + 0.7 / axis.pitch)
        points, weights = map(real, scipy.special.roots_legendre(math.ceil(1.7 * cycles) + 12))
        nodes = (ends[:-1, None] + halves * (points + 1)).flatten()
        values = profile(nodes) * (halves * weights).flatten() / axis.pitch
        parts = zip(values.split(_NODES_AT_ONCE, -1), nodes.split(_NODES_AT_ONCE), strict=True)
        lines.append(sum(some @ axis.weights_at(places).to(some.dtype) for some, places in parts))
    return real(1.0, device) * lines[0][..., None, :].to(device) * lines[1][..., None].to(device)  # type: ignore[index, no-any-return]


def _cusp(cusp: Cusp, grid: Grid, device: torch.device) -> Tensor:
    """Sample the transmission away from its singular point, and integrate it in polar coordinates near that."""
    bands = [axis.band for axis in grid.axes if axis.band is not None]
    error, stretch = bands[0].error, max(grid.pitch) / min(grid.pitch)
    inner, width = 2 + abs(cusp.turns), 4 * taper_space_bandwidth(error)
    x, y = grid.coordinates()
    x_center, y_center = cusp.x[..., None, None], cusp.y[..., None, None]
    radius = (((x - x_center) / max(grid.pitch)) ** 2 + ((y - y_center) / max(grid.pitch)) ** 2).clamp(min=1).sqrt()
    outer = cusp.transmission(torch.where(radius < inner, x_center + max(grid.pitch), x), y)
    picture = outer * smooth_step((radius - inner) / width, error)

    count = math.ceil(1.6 * (inner + width) * stretch) + 12
    (radii, radial), (angles, azimuthal) = (map(real, np.polynomial.legendre.leggauss(n)) for n in (count, 5 * count))
    radii, angles = (radii[:, None] + 1) / 2 * (inner + width), math.pi * angles
    areas = (1 - smooth_step((radii - inner) / width, error)) * radii * radial[:, None] * azimuthal
    areas = areas * math.pi * (inner + width) / 2 * stretch
    nodes = [
        middle + max(grid.pitch) * (radii * part).view(1, -1)
        for middle, part in ((x_center, angles.cos()), (y_center, angles.sin()))
    ]
    kernels, near = [], []
    for axis, band, places in zip(grid.axes, bands, nodes, strict=True):
        points = axis.coordinates()
        near.append((points > constant(places).min() - band.margin) & (points < constant(places).max() + band.margin))
        kernels.append(sinc_kernel((points[near[-1], None] - places) / axis.pitch, band.margin / axis.pitch, error))
    patch = (kernels[1] * (cusp.transmission(nodes[0], nodes[1]) * areas.view(1, -1))) @ kernels[0].mT.to(outer.dtype)
    (left, right), (bottom, top) = (
        (first := int(inside.long().argmax()), len(inside) - first - int(inside.sum())) for inside in near
    )
    return (picture + torch.nn.functional.pad(patch, (left, right, bottom, top))).to(device)
