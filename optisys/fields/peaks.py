"""The greatest value of a band-limited irradiance, wherever the samples fall."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Outline, box_of, finite
from optisys.numerics.smoothing import sinc_kernel

_BRIGHTEST, _REFINED = 2048, 12
_ZOOMS = (1.0, 1.0, 1 / 4, 1 / 16, 1 / 64, 1 / 256)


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
    flat = irradiance.double().flatten(-2)
    limits = [_limits(axis) for axis in grid.axes]
    rows, columns = _candidates((flat if guide is None else guide.double().flatten(-2)).detach(), grid, limits)
    spans = []
    for axis, middle in zip(grid.axes, (columns, rows), strict=True):
        reach = math.ceil(axis.band.margin / axis.pitch) + 2  # type: ignore[union-attr]
        spans.append(middle[..., None] + torch.arange(-reach, reach + 1, device=flat.device))
    x, y = (near.clamp(0, count - 1) for near, count in zip(spans, grid.samples, strict=True))
    index = y[..., None] * grid.samples[0] + x[..., None, :]
    patches = flat.gather(-1, index.flatten(-3)).view(index.shape)

    def values(patches: Tensor, places: list[Tensor]) -> Tensor:
        along_x, along_y = (
            sinc_kernel(near[..., None, :] - at[..., None], axis.band.margin / axis.pitch, axis.band.error)  # type: ignore[union-attr]
            for near, at, axis in zip(spans, places, grid.axes, strict=True)
        )
        return along_y @ patches @ along_x.mT * (passed(*places) if passed else 1)

    places = [columns[..., None].double(), rows[..., None].double()]
    steps = torch.linspace(-1, 1, 9, dtype=torch.float64, device=flat.device)
    for zoom in _ZOOMS:
        x, y = ((at + zoom * steps).clamp(*ends) for at, ends in zip(places, limits, strict=True))
        best = values(patches.detach(), [x, y]).flatten(-2).argmax(-1, keepdim=True)
        places = [x.gather(-1, best % len(steps)), y.gather(-1, best // len(steps))]
    is_sampled = all(low < axis.samples - 1 and high > 0 for axis, (low, high) in zip(grid.axes, limits, strict=True))
    return values(patches, places).flatten(-3).amax(-1) * is_sampled  # no light reaches a window beside the samples


def _limits(axis: Axis) -> tuple[float, float]:
    """Return the window in samples from the first."""
    low, high = (min(max((end - axis.first) / axis.pitch, 0), axis.samples - 1) for end in axis.band.window)  # type: ignore[union-attr]
    return low, high


def _candidates(flat: Tensor, grid: Grid, limits: list[tuple[float, float]]) -> tuple[Tensor, Tensor]:
    (left, right), (bottom, top) = ((math.floor(low), math.ceil(high) + 1) for low, high in limits)
    inside = flat.unflatten(-1, grid.shape)[..., bottom:top, left:right].flatten(-2)
    middle, place = inside.topk(min(_BRIGHTEST, inside.shape[-1]), sorted=False)
    rows, columns = place // (right - left) + bottom, place % (right - left) + left
    index, estimate = rows * grid.samples[0] + columns, middle.clamp(min=1e-300).log()
    score = estimate
    for step in (1, grid.samples[0]):
        before, after = (
            flat.gather(-1, (index + side * step).clamp(0, flat.shape[-1] - 1)).clamp(min=1e-300).log() - estimate
            for side in (-1, 1)
        )
        gain = ((after - before) ** 2 / (-8 * (after + before)).clamp(min=1e-30)).clamp(max=0.3)
        score = score + torch.where((before <= 0) & (after <= 0), gain, -10)
    chosen = score.topk(min(_REFINED, score.shape[-1]), sorted=False).indices
    return rows.gather(-1, chosen), columns.gather(-1, chosen)
