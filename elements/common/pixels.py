"""Pixels as a factor. On a given grid each sample takes the mean over its cell, and zero outside the device."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.contracts.factors import Factor, Product, Symmetry
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Layout,
    Light,
    Limit,
    Outline,
    checks,
    is_varied,
    phasor,
    real,
    span,
    split_pair,
    squared_magnitude,
)
from optisys.runtime.cache import resident

from .arguments import Box
from .placement import box_around, from_center, is_upright, sample_at, turned

_SNAP = 1e-9


@dataclass(frozen=True)
class Pixels(Factor):
    """Uniform rectangular pixels, with an opaque plane around them.

    Attributes:
        values: gives their transmissions, [..., y, x], from the node's grid or `None`, and a wavelength.
        pitch: their spacing (x, y) in m, or `None` if it is the grid's.
        center: their middle (x, y) in m. If `None`, it is the grid's centre, or the axis if there is a pitch.
        counts: their numbers along x and y, as far as those are known.
        fill: the fraction of each pixel's side that is open.
    """

    values: Callable[[Any, Tensor], Tensor]
    pitch: Any
    center: Any
    counts: tuple[int, ...]
    fill: Any = 1.0

    @property
    def size(self) -> tuple[Any, Any]:
        """The sides (x, y) of the whole array in m, if it has a pitch and both counts."""
        width, height = split_pair(self.pitch)
        return width * self.counts[0], height * self.counts[1]

    def placed(self, values: Tensor, grid: Grid) -> Tensor:
        """Return one value for each pixel as means over a grid's cells."""
        return place_array(values, self.pitch, self.center, grid, fill=self.fill)

    def step_pitch(self, grid: Grid) -> Any:
        """Return the spacing of the steps that a given grid must resolve, or `None` if they are its samples."""
        return self.pitch

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self.placed(self.values(grid, wavelength).to(wavelength.device), grid)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        values = self.values(grid, wavelength).to(wavelength.device)
        return self.placed(squared_magnitude(values) if values.is_complex() else values**2, grid)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum | None:
        values = self.values(layout.grid, resident(wavelength, layout.device))
        if values.ndim < 2 or (self.pitch is None and layout.grid is None):
            return None if values.ndim else Continuum(partial(Product([self]).applied, wavelength))
        return Continuum(outlines=(Outline.pixels(values, *_lattice(self.pitch, self.center, layout.grid), self.fill),))

    def support(self) -> Box | None:
        is_known = self.pitch is not None and len(self.counts) > 1
        return box_around(_lattice(self.pitch, self.center, None)[1], self.size) if is_known else None

    def symmetry(self) -> Symmetry:
        return Symmetry(follows_values=True)

    def has_edges(self) -> bool:
        return self.pitch is not None or self.center is not None

    def finest_detail(self, grid: Grid) -> float:
        steps = () if (pitch := self.step_pitch(grid)) is None else (span(step)[0] for step in split_pair(pitch))
        return min((step for step, own in zip(steps, grid.pitch, strict=False) if step < 0.98 * own), default=math.inf)

    def limits(self, name: str, light: Light) -> Iterable[Limit]:
        return () if (pitch := self.step_pitch(light.grid)) is None else checks.pixel_limits(name, light, pitch)


def _lattice(pitch: Any, center: Any, grid: Any) -> tuple[Any, Any]:
    """Return the pitch and the centre of an array. Without a pitch its pixels are the grid's samples."""
    middle = grid.center if pitch is None else (0.0, 0.0)
    return grid.pitch if pitch is None else pitch, middle if center is None else center


def place_array(values: Tensor, pitch: Any, center: Any, grid: Grid, rotation: Any = 0.0, fill: Any = 1.0) -> Tensor:
    """Return a user's array, [..., y, x], on a grid. Without a pitch its pixels are the grid's samples."""
    if values.ndim == 0:
        return values
    if values.ndim == 1:
        if 1 not in grid.samples:
            raise ArgumentError(f"expected an array [y, x], but got one axis of {len(values)} values")
        values = values[None, :] if grid.samples[1] == 1 else values[:, None]
    if pitch is None and values.shape[-2:] == grid.samples != grid.shape:
        raise ArgumentError(
            f"the array has the shape {grid.samples}, but arrays are [y, x], and the grid's is {grid.shape}. "
            "Transpose it; or, if it is meant so, give its pitch"
        )
    pitch, center = _lattice(pitch, center, grid)
    if is_upright(rotation):
        return onto_grid(values, pitch, center, grid, fill)
    # Put the pixels on samples along their own axes first, as far as the turned grid can see them.
    reach = math.hypot(
        *(
            axis.size / 2 + max(abs(axis.center - end) for end in span(middle))
            for axis, middle in zip(grid.axes, split_pair(center), strict=True)
        )
    )
    counts = [  # odd or even as the array is, so that pixels of the grid's pitch sit on the samples
        count % 2 + 2 * math.ceil(min(2 * reach, count * span(step)[1]) / (2 * axis.pitch) + 3)
        for axis, count, step in zip(grid.axes, values.shape[::-1], split_pair(pitch), strict=False)
    ]
    upright = onto_grid(values, pitch, (0.0, 0.0), Grid(counts, grid.pitch), fill)
    x, y = turned(*from_center(grid, center, values.device), rotation)
    return sample_at(upright, x / grid.pitch[0], y / grid.pitch[1])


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
