"""The greatest value of a band-limited irradiance, wherever the samples fall."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from optisys.fields.boxes import box_of
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Outline, finite
from optisys.numerics.tapers import sinc_kernel
from optisys.numerics.tensors import real
from optisys.runtime.cache import cached

_BRIGHTEST, _REFINED = 2048, 12
_REFINED_AT_EDGES = 128  # along a bright rim, the samples' distance from it hides which is nearest the peak
_ZOOMS, _POINTS = (2.0, 1 / 4, 1 / 32, 1 / 256), 17
_REACH, _DEGREES = 2.3, 28  # in samples, past the sum of the zooms; a series that holds Nyquist's frequency to 1e-13


def peak_behind(outlines: Sequence[Outline], smooth: Tensor, drawn: Tensor, grid: Grid) -> Tensor:
    """Return the peak, [...], of a smooth irradiance times outlines, whose product is `drawn` with ringing."""
    parts = finite(outlines, box_of(grid))
    batch = np.broadcast_shapes(smooth.shape[:-2], *(item._batch() for item in parts))
    smooth, drawn = (item.expand(*batch, *grid.shape) for item in (smooth, drawn))

    def of_member(index: tuple[int, ...]) -> Tensor:
        members = [item._member(batch, index) for item in parts]

        def passed(columns: Tensor, rows: Tensor) -> Tensor:
            x, y = (axis.first + axis.pitch * at.cpu() for axis, at in zip(grid.axes, (columns, rows), strict=True))
            x = x[..., None, :].expand(*y.shape, -1)
            factors = (item._at(x.reshape(-1, x.shape[-1]), y.flatten()) ** 2 for item in members)
            return functools.reduce(torch.mul, factors).view(x.shape).to(smooth.device)

        samples = [torch.arange(count, dtype=torch.float64) for count in grid.samples]
        on_samples = smooth[index] * passed(*samples)
        return peak_between_samples(smooth[index], grid, passed, torch.maximum(on_samples, drawn[index] / 2))

    return torch.stack([of_member(index) for index in np.ndindex(batch)]).view(batch)


def blurred(irradiance: Tensor, grid: Grid, widths: tuple[float, float]) -> Tensor:
    """Return an irradiance, [..., y, x], smoothed by a Gaussian of these σ, which has no overshoot at a jump."""
    x, y = (
        torch.exp(-(((at[:, None] - at) / sigma) ** 2) / 2) * axis.pitch / (sigma * math.sqrt(2 * math.pi))
        for axis, width in zip(grid.axes, widths, strict=True)
        for at, sigma in [(axis.coordinates(irradiance.device), max(width, axis.pitch))]
    )
    return y @ irradiance.double() @ x


def peak_between_samples(
    irradiance: Tensor,
    grid: Grid,
    passed: Callable[[Tensor, Tensor], Tensor] | None = None,
    guide: Tensor | None = None,
) -> Tensor:
    """Return the peak, [...], within the window of a detector's planned grid.

    The brightest samples are ranked by a Gaussian through their neighbours, and the best are searched by interpolation.

    Args:
        passed: gives a factor, [..., y, x], at columns, [..., x], and rows, [..., y], which need not be whole.
        guide: stands for the irradiance times that factor, to find the brightest samples.
    """
    flat, search = irradiance.double().flatten(-2), _search(grid, irradiance.device)
    middles = _candidates((flat if guide is None else guide.double().flatten(-2)).detach(), grid, search)
    if guide is not None:
        brightest = _brightest(guide.detach().flatten(-2), grid, _REFINED_AT_EDGES)[1]
        middles = torch.cat([middles, _places(brightest, grid)], -3)
    x, y = (middles + search.patch).clamp(search.first, search.last).unbind(-2)
    index = torch.add(x[..., None, :], y[..., None], alpha=grid.samples[0])
    series = search.series[1] @ flat.gather(-1, index.flatten(-3)).view(index.shape) @ search.series[0].mT
    low, high = (search.limits - middles).div(_REACH).clamp(-1, 1).split(1, -1)

    def values(series: Tensor, offsets: Tensor) -> Tensor:
        along_x, along_y = (offsets.acos()[..., None] * search.degrees).cos().unbind(-3)
        found = along_y @ series @ along_x.mT
        return found * passed(*(middles + _REACH * offsets).unbind(-2)) if passed else found

    offsets: Tensor | float = 0.0
    for steps in search.zooms:
        tried = (offsets + steps).clamp(low, high)
        best = values(series.detach(), tried).flatten(-2).argmax(-1)
        offsets = tried.gather(-1, search.pairs[best])
    assert isinstance(offsets, Tensor)
    return values(series, offsets).flatten(-3).amax(-1) * search.is_sampled


class _Search(NamedTuple):
    """What the search on one grid needs. An axis of length 2 is (x, y), and places are in samples from the first.

    Attributes:
        limits: of the window, [2, 2].
        patch: the offsets of the samples that interpolation reads.
        series: from those samples to Chebyshev's coefficients over ±`_REACH`, [2, degree, offset].
        zooms: the offsets that each round tries, as parts of `_REACH`.
        pairs: the column and the row of each point of a round, [point, 2, 1].
        neighbours: the offsets in the flat array, [(before, after), 2, 1].
        is_sampled: whether the window has samples. No light reaches one beside them.
    """

    first: Tensor
    last: Tensor
    limits: Tensor
    patch: Tensor
    series: Tensor
    degrees: Tensor
    zooms: Tensor
    pairs: Tensor
    neighbours: Tensor
    is_sampled: bool

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self if isinstance(table, Tensor))


@cached
def _search(grid: Grid, device: torch.device) -> _Search:
    bands = [(axis.band.margin / axis.pitch, axis.band.error) for axis in grid.axes if axis.band]
    half, limits = math.ceil(max(bands)[0]) + 2, [_limits(axis) for axis in grid.axes]
    patch, degrees, points = torch.arange(-half, half + 1), real(np.arange(_DEGREES)), torch.arange(_POINTS)
    angles = math.pi * (degrees + 0.5) / _DEGREES
    transform = (degrees[:, None] * angles).cos() * (1 + (degrees[:, None] > 0)) / _DEGREES
    last, strides = torch.tensor(grid.samples)[:, None] - 1, torch.tensor([[1], [grid.samples[0]]])
    tables = (
        0 * last,
        last,
        real(limits),
        patch,
        torch.stack([transform @ sinc_kernel(patch - _REACH * angles.cos()[:, None], *band) for band in bands]),
        degrees,
        real(_ZOOMS)[:, None] / _REACH * real(np.linspace(-1, 1, _POINTS)),
        torch.cartesian_prod(points, points).flip(-1)[..., None],
        torch.stack([-strides, strides]),
    )
    is_sampled = all(low < axis.samples - 1 and high > 0 for axis, (low, high) in zip(grid.axes, limits, strict=True))
    return _Search(*(table.to(device) for table in tables), is_sampled)  # type: ignore[call-arg, arg-type]


def _limits(axis: Axis) -> tuple[float, float]:
    """Return the window in samples from the first."""
    low, high = (min(max((end - axis.first) / axis.pitch, 0), axis.samples - 1) for end in axis.band.window)  # type: ignore[union-attr]
    return low, high


def _brightest(flat: Tensor, grid: Grid, count: int) -> tuple[Tensor, Tensor]:
    """Return the values and the flat indices of the brightest samples in the window."""
    (left, right), (bottom, top) = ((math.floor(low), math.ceil(high) + 1) for low, high in map(_limits, grid.axes))
    inside = flat.unflatten(-1, grid.shape)[..., bottom:top, left:right].flatten(-2)
    values, place = inside.topk(min(count, inside.shape[-1]), sorted=False)
    width, first = grid.samples[0], bottom * grid.samples[0] + left
    return values, torch.add(place + first, place // (right - left), alpha=width - (right - left))


def _places(index: Tensor, grid: Grid) -> Tensor:
    return torch.stack([index % grid.samples[0], index // grid.samples[0]], -1)[..., None]


def _candidates(flat: Tensor, grid: Grid, search: _Search) -> Tensor:
    """Return the columns and rows of the samples nearest the highest peaks, [..., candidate, 2, 1]."""
    middle, index = _brightest(flat, grid, _BRIGHTEST)
    near, level = (index[..., None, None, :] + search.neighbours).clamp(0, flat.shape[-1] - 1), middle.clamp(min=1e-300)
    ratios = flat.gather(-1, near.flatten(-3)).view(near.shape).clamp(min=1e-300) / level[..., None, None, :]
    before, after = ratios.log().unbind(-3)
    gain = ((after - before) ** 2 / (after + before).clamp(max=-1e-30) / -8).clamp(max=0.3)
    score = level.log() + gain.masked_fill_(ratios.amax(-3) > 1, -10).sum(-2)
    chosen = index.gather(-1, score.topk(min(_REFINED, score.shape[-1]), sorted=False).indices)
    return _places(chosen, grid)
