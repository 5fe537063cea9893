"""The greatest value of a band-limited irradiance, wherever the samples fall."""

import math

import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid
from optisys.numerics.smoothing import sinc_kernel

_BRIGHTEST, _REFINED = 2048, 12
_ZOOMS = (1.0, 1 / 4, 1 / 16, 1 / 64, 1 / 256)


def peak_between_samples(irradiance: Tensor, grid: Grid) -> Tensor:
    """Return the peak, [...], within the window of a detector's planned grid.

    The brightest samples are ranked by a Gaussian through their neighbours, and the best are searched by interpolation.
    """
    flat = irradiance.double().flatten(-2)
    limits = [_limits(axis) for axis in grid.axes]
    rows, columns = _candidates(flat.detach(), grid, limits)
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
        return along_y @ patches @ along_x.mT

    places = [columns[..., None].double(), rows[..., None].double()]
    steps = torch.linspace(-1, 1, 9, dtype=torch.float64, device=flat.device)
    for zoom in _ZOOMS:
        x, y = ((at + zoom * steps).clamp(*ends) for at, ends in zip(places, limits, strict=True))
        best = values(patches.detach(), [x, y]).flatten(-2).argmax(-1, keepdim=True)
        places = [x.gather(-1, best % len(steps)), y.gather(-1, best // len(steps))]
    return values(patches, places).flatten(-3).amax(-1)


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
