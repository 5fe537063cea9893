"""Integrals over a shape by lines of constant y: its mean in each cell of a given grid, and a quadrature rule."""

import math

import numpy as np
import torch
from torch import Tensor

from optisys.fields.grid import Grid
from optisys.fields.outlines import ScannedShape
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant
from optisys.runtime.errors import ArgumentError

_PANELS_PER_CELL, _MOST_PANELS = 6, 1024  # that an edge crosses, and between two breaks


def cell_lines(shape: ScannedShape, grid: Grid) -> tuple[Tensor, Tensor]:
    """Return ascending nodes along y and their weights, for integrands that jump at the borders of a grid's cells."""
    if 1 in grid.samples:
        raise ArgumentError("these shapes need a 2-D grid. Use a slit in a 1-D problem")
    (across, up), breaks = grid.axes, shape.breaks()
    borders = up.borders()
    breaks = torch.cat([borders, breaks[(breaks > borders[0]) & (breaks < borders[-1])]]).sort().values
    is_kept = constant(breaks.diff()) > 1e-12 * up.pitch
    starts, lengths = breaks[:-1][is_kept], breaks.diff()[is_kept]
    x = constant(shape.tracks(starts[:, None] + lengths[:, None] * real([0, 0.5, 1])))
    path = x.clamp(across.first - across.pitch, across.last + across.pitch).diff(dim=1).abs().sum(1).amax(-1)
    counts = (1 + _PANELS_PER_CELL * path / across.pitch).ceil().clamp(max=_MOST_PANELS).long()
    stretch = torch.arange(len(counts)).repeat_interleave(counts)
    points, shares = map(real, np.polynomial.legendre.leggauss(3))
    panel, count = (torch.arange(len(stretch)) - torch.searchsorted(stretch, stretch))[:, None], counts[stretch, None]
    part, length = (panel + (points + 1) / 2) / count, lengths[stretch, None]
    y = starts[stretch, None] + length * part**2 * (3 - 2 * part)  # the cubic takes the root out of an ellipse's end
    return y.flatten(), (3 * part * (1 - part) * shares * length / count).flatten()


def cell_means(shape: ScannedShape, grid: Grid) -> Tensor:
    """Return a shape's mean over each cell of an even grid, [y, x], on the CPU."""
    (y, weights), (across, up) = cell_lines(shape, grid), grid.axes
    x, values = shape.crossings(y[:, None])
    places = ((x - across.first) / across.pitch + 0.5).clamp(0, across.samples)
    places = torch.nn.functional.pad(places, (1, 0))
    jumps = torch.cat([values[:, :1], values.diff()], -1) * (weights / up.pitch)[:, None]
    row, column = ((constant(y) - up.first) / up.pitch).round().long().clamp(0, up.samples - 1), constant(places).long()
    index, past = (row[:, None] * (across.samples + 2) + column).flatten(), places - column
    steps = jumps.new_zeros(up.samples * (across.samples + 2)).index_add(0, index, (jumps * (1 - past)).flatten())
    return steps.index_add(0, index + 1, (jumps * past).flatten()).view(up.samples, -1).cumsum(-1)[:, :-2]


def quadrature(shape: ScannedShape, degree: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return x, y and the weights, each [point], that integrate a polynomial over the open part of a bounded shape."""
    (left, right), (bottom, top) = shape._box()  # type: ignore[misc]
    count = 16 + 4 * degree
    y, weights = cell_lines(
        shape, Grid(count, ((right - left) / count, (top - bottom) / count), ((left + right) / 2, (bottom + top) / 2))
    )
    x, values = shape.crossings(y[:, None])
    line, interval = (constant(values[:, 1:-1]) != 0).nonzero().unbind(-1)
    points, shares = map(real, np.polynomial.legendre.leggauss(math.ceil((degree + 1) / 2)))
    halves = x.diff()[line, interval, None] / 2
    x = x[line, interval, None] + halves * (points + 1)
    return x.flatten(), y[line, None].expand(x.shape).flatten(), (weights[line, None] * halves * shares).flatten()
