"""Putting a device's pixels onto a grid: each sample takes the mean over its cell, and zero outside the device."""

from typing import Any

import torch
from torch import Tensor

from optisys.errors import ArgumentError
from optisys.grid import Axis, Grid
from optisys.quantities import real, split_pair

_SNAP = 1e-9


def onto_grid(values: Tensor, pitch: Any, center: Any, grid: Grid, fill: Any = 1.0) -> Tensor:
    """Return pixel values, [..., rows, columns], on a grid. `fill` is the share of each pixel's side that is open."""
    for dimension, axis, step, middle in zip((-1, -2), grid.axes, split_pair(pitch), split_pair(center), strict=True):
        if real(step).ndim or real(middle).ndim:
            raise ArgumentError("the pitch and centre of pixels cannot be batched. Give one value for each")
        values = _along(values.movedim(dimension, -1), step, middle, axis, fill).movedim(-1, dimension)
    return values


def _along(values: Tensor, pitch: Any, center: Any, axis: Axis, fill: Any) -> Tensor:
    count = values.shape[-1]
    if axis.samples == 1:  # a 1-D problem sees the middle row
        return values[..., count // 2, None]
    borders = Axis(axis.samples + 1, axis.pitch, axis.center).coordinates()
    places = (borders - real(center, "cpu")) / real(pitch, "cpu") + count / 2
    shift = round(float(places[0].detach()))
    is_aligned = torch.allclose(places, real(shift) + torch.arange(len(places)), rtol=0, atol=_SNAP)
    is_full = not isinstance(fill, Tensor) and fill == 1
    if is_aligned and is_full and not places.requires_grad:
        before = min(max(-shift, -count), axis.samples)
        after = axis.samples - count - before
        if after >= -count:
            return torch.nn.functional.pad(values, (before, after))

    # The mean over a cell is a difference of the running sum, which is linear within each pixel's opening.
    running = torch.nn.functional.pad(values.cumsum(-1), (2, 0)) * real(fill, values.device)
    padded = torch.nn.functional.pad(values, (1, 1))

    def integral(side: float) -> Tensor:
        pixel = (places.detach() + side * _SNAP).floor().clamp(-1, count)
        opened = places - pixel - (1 - fill) / 2
        opened = opened if is_full else torch.minimum(opened.clamp(min=0), real(fill))
        index = (pixel.long() + 1).to(values.device)
        return running[..., index] + padded[..., index] * opened.to(values.device)

    # A border between two pixels has a slope from each: take their mean.
    sums = (integral(-1) + integral(1)) / 2 if places.requires_grad else integral(1)
    return sums.diff() / places.diff().to(values.device)
