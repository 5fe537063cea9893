"""Light between the samples of a polar grid."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.fields.field import Light
from optisys.fields.grid import Axis, Grid
from optisys.fields.polar.cross import CrossGrid
from optisys.fields.polar.grid import PolarGrid
from optisys.numerics.allocation import BLOCK_VALUES, in_blocks, multiply
from optisys.numerics.arithmetic import ratio
from optisys.numerics.bessel import Values
from optisys.numerics.panels import NODES, interpolated_cycles, piece_count, to_pieces
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, full_precision, outside_transforms

Profile = Callable[[Values], Tensor]
"""Gives some orders, [..., order, point], at any radii, [point]."""


def on_cartesian(light: Light, grid: Grid, seen: Any = None) -> Light:
    """Return the light of a reduced grid at the points of another.

    That of a detector is interpolated to the grid's error. Any other is for viewing, and is `seen` on these points.
    """
    source: Any = seen or light.grid
    x, y = (_positions(axis) - at for axis, at in zip(grid.axes, source.origin, strict=True))

    def profile(values: Tensor, line: PolarGrid, points: int) -> Profile:
        return _sketched(values, line) if seen else interpolated(values, line, points)

    def along(values: Tensor, line: PolarGrid, places: Values) -> Tensor:
        right, left = profile(values, line, len(places))(np.abs(places)).unbind(-2)
        return torch.where(torch.from_numpy(places < 0).to(values.device), left, right)

    def product(samples: Tensor) -> Tensor:
        across, up, pivot = source.split(samples)
        up = ratio(along(up, source.lines[1], y), pivot[..., None])
        return multiply(up[..., None], along(across, source.lines[0], x)[..., None, :])

    def products(samples: Tensor) -> Tensor:
        return functools.reduce(torch.add, map(product, samples.split(2, -2)))

    def summed(samples: Tensor) -> Tensor:
        values = source.to_orders(samples)
        orders = profile(values, source, len(x) * len(y) // 2)
        if source.orders != range(1):
            return _summed(orders, source.orders, x, y, values)
        (across, columns), (up, rows) = (_distances(at) for at in (x, y))
        quarter = _summed(orders, source.orders, across, up, values)
        return quarter.index_select(-1, columns.to(values.device)).index_select(-2, rows.to(values.device))

    with full_precision(light.device):
        return light._map_samples(products if isinstance(source, CrossGrid) else summed)._changed(grid=grid)


def interpolated(values: Tensor, grid: PolarGrid, points: int) -> Profile:
    """Return the profile of a detector's values, [..., radius]. For more `points`, it gets a finer table."""
    cycles, error = interpolated_cycles(grid.error), 5 * grid.error
    counts = {terms: piece_count(terms, cycles, error) for terms in range(2, 12)}
    terms = min(counts, key=lambda terms: terms * (grid.panels * counts[terms] + points))
    pieces, parts = counts[terms], torch.stack([values.real, values.imag]).reshape(-1, grid.panels, NODES)
    table = (parts @ real(to_pieces(pieces, terms)).to(parts)).view(len(parts), -1, terms).movedim(-1, 0).contiguous()

    def profile(radii: Values) -> Tensor:
        places = np.interp(radii, grid.breaks, np.arange(grid.panels + 1) * float(pieces))
        places = torch.from_numpy(places).clamp_(max=grid.panels * pieces * (1 - 1e-15)).to(values.device)
        index, local = places.long().expand(len(parts), -1), (2 * places.frac() - 1).to(table.dtype)
        total = table[-1].gather(1, index)
        for coefficients in reversed(table[:-1].unbind()):
            total = torch.addcmul(coefficients.gather(1, index), total, local)
        return torch.complex(*total.view(2, *values.shape[:-1], -1))

    return profile


def _sketched(values: Tensor, grid: PolarGrid) -> Profile:
    """Return a profile whose modulus is linear between the nodes, however coarse they are for its phase."""

    def profile(radii: Values) -> Tensor:
        places = real(np.interp(radii, grid.radii, np.arange(len(grid.radii))), values.device)
        index = places.long().clamp(max=len(grid.radii) - 2)
        part = (places - index).to(values.real.dtype)
        first, second = values.index_select(-1, index), values.index_select(-1, index + 1)
        moduli = torch.lerp(first.abs(), second.abs(), part) * real(radii <= grid.radius, values.device).to(part)
        return (first + part * (second - first)).sgn() * moduli

    return profile


def _summed(profile: Profile, orders: range, x: Values, y: Values, like: Tensor) -> Tensor:
    """Return Σ uₘ(r)·exp(imφ), [..., y, x]."""

    def rows(numbers: Tensor) -> Tensor:
        with outside_transforms():
            up = y[constant(numbers).tolist(), None]
        radii = np.sqrt(x**2 + up**2).ravel()
        *lower, total = profile(radii).unbind(-2)
        if orders != range(1):
            turn = torch.from_numpy(np.where(radii > 0, (x + 1j * up).ravel() / np.maximum(radii, 1e-300), 1)).to(like)
            for values in reversed(lower):
                total = torch.addcmul(values, total, turn)
            total = total * math.prod([turn if orders[0] > 0 else turn.conj()] * abs(orders[0]))
        return total.unflatten(-1, (len(up), -1)).movedim(-2, 0)  # type: ignore[no-any-return]

    if like.is_cpu:
        return in_blocks(rows, torch.arange(len(y)), len(x) * min(like[..., 0].numel(), 8)).movedim(0, -2)
    count = max(64 * BLOCK_VALUES // (len(x) * like[..., 0].numel()), 1)
    return torch.cat([rows(numbers) for numbers in torch.arange(len(y)).split(count)]).movedim(0, -2)


def _positions(axis: Axis) -> Values:
    return (
        np.array(axis.points)
        if axis.points
        else axis.center + (np.arange(axis.samples) - (axis.samples - 1) / 2) * axis.pitch
    )


def _distances(positions: Values) -> tuple[Values, Tensor]:
    """Return the distinct distances from zero, and which of them each position has."""
    distances, index = np.unique(np.abs(positions), return_inverse=True)
    return distances, torch.from_numpy(index)
