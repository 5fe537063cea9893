"""Putting a device's pixels onto a grid: each sample takes the mean over its cell, and zero outside the device."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import ArgumentError, Axis, is_varied, phasor, real, split_pair

_SNAP = 1e-9


def onto_grid(
    values: Tensor, pitch: Any, center: Any, grid: Grid, fill: Any = 1.0, ramps: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """Return pixel values, [..., rows, columns], on a grid.

    Args:
        fill: the fraction of each pixel's side that is open.
        ramps: the cycles of phase across each pixel's pitch, along x and y, about the pixel's centre.
    """
    steps = zip((-1, -2), grid.axes, split_pair(pitch), split_pair(center), ramps or (None, None), strict=True)
    for dimension, axis, step, middle, ramp in steps:
        if real(step).ndim or real(middle).ndim or real(fill).ndim:
            raise ArgumentError("the pitch, centre and fill of pixels cannot be batched. Give one value for each")
        values = _along(values.transpose(dimension, -1), step, middle, axis, fill, ramp).transpose(-1, dimension)
    return values


def _along(values: Tensor, pitch: Any, center: Any, axis: Axis, fill: Any, ramp: Tensor | None) -> Tensor:
    count, device = values.shape[-1], values.device
    is_plain = not isinstance(fill, Tensor) and fill == 1 and ramp is None

    def up_to(end: Tensor) -> Tensor:
        """The integral of a pixel of value 1 up to `end`, which is counted in pixels from its centre."""
        if is_plain:
            return end + 0.5
        half = real(fill, device) / 2
        width = torch.minimum(torch.maximum(end, -half), half) + half
        return width if ramp is None else width * torch.sinc(ramp * width) * phasor(math.pi * ramp * (width - 2 * half))

    whole = 1.0 if is_plain else up_to(real(0.5, device))
    if axis.samples == 1:  # a 1-D problem sees the middle row
        return values[..., count // 2, None] * whole
    places = (axis.borders() - real(center, "cpu")) / real(pitch, "cpu") + count / 2
    if is_plain and not is_varied(places):
        shift = round(float(places[0]))
        is_aligned = torch.allclose(places, real(shift) + torch.arange(len(places)), rtol=0, atol=_SNAP)
        if is_aligned and -axis.samples < shift < count:
            return torch.nn.functional.pad(values, (-shift, axis.samples - count + shift))

    # The mean over a cell is a difference of the running integral.
    running = torch.nn.functional.pad(values.cumsum(-1), (2, 0)) * whole
    padded = torch.nn.functional.pad(values, (1, 1))

    def integral(side: float) -> Tensor:
        pixel = (places.detach() + side * _SNAP).floor().clamp(-1, count)
        index = (pixel.long() + 1).to(device)
        return running[..., index] + padded[..., index] * up_to((places - pixel - 0.5).to(device))

    # A border between two pixels has a slope from each: take their mean.
    sums = (integral(-1) + integral(1)) / 2 if is_varied(places) else integral(1)
    return sums.diff() / places.diff().to(device)
