"""All that a plan depends on."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from optisys import Grid
from optisys.numerics.costs import ACCELERATOR, CPU, Costs
from optisys.plugin import Axis, Layout, constant, is_varied, path_phase, phasor, real

from ..linear.operators import Cast, X, Y

Span = tuple[float, float]

INCLUSIVE = 1 + 1e-9
"""The slack that lets a geometry sit on a limit, in spite of round-off."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """One step from a source grid to a window, at one wavelength.

    Attributes:
        distance: signed, in metres; one float64 number on the CPU, which may be varied.
        wavelength: in the medium; a tensor as `distance` is.
        index: of the medium; a tensor too.

    An axis on which the source has one sample is *flat*: the light does not vary along it, and the window has that
    same axis.
    """

    source: Grid
    window: Grid
    distance: Tensor
    wavelength: Tensor
    index: Tensor
    dtype: torch.dtype
    device: torch.device

    @functools.cached_property
    def key(self) -> tuple[object, ...]:
        """The values that tell this geometry from another, for the cache."""
        return (
            self.source,
            self.window,
            self.scalars,
            self.backward,
            float(self.index.detach()),
            self.dtype,
            self.device,
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self.key == other.key

    @property
    def costs(self) -> Costs:
        """The prices of the basic operations on its device."""
        return CPU if self.device.type == "cpu" else ACCELERATOR

    @functools.cached_property
    def scalars(self) -> tuple[float, float]:
        """The unsigned distance and the wavelength as plain numbers, to choose sizes by."""
        return abs(float(self.distance.detach())), float(self.wavelength.detach())

    @functools.cached_property
    def backward(self) -> bool:
        return bool(self.distance < 0)

    @property
    def depth(self) -> Tensor:
        """The unsigned distance."""
        return -self.distance if self.backward else self.distance

    @property
    def unsigned(self) -> "Geometry":
        """This geometry, going forward."""
        return dataclasses.replace(self, distance=self.depth)

    @property
    def wavenumber(self) -> Tensor:
        return 2 * math.pi / self.wavelength

    @property
    def axial_phasor(self) -> Tensor:
        """exp(ikz) for the unsigned distance."""
        return phasor(path_phase(self.depth, self.wavelength))

    @property
    def varying(self) -> list[tuple[int, Axis, Axis]]:
        """The array axis, the source's axis and the window's, for x and y where they are not flat."""
        axes = zip((X, Y), self.source.axes, self.window.axes, strict=True)
        return [(number, source, window) for number, source, window in axes if source.samples > 1]

    @property
    def cell(self) -> float:
        """The area that a source sample stands for; its width in a 1-D problem."""
        return math.prod(source.pitch for _, source, _ in self.varying)

    def directed(self, values: Tensor) -> Tensor:
        """Turn a kernel for the unsigned distance into that for the signed one. Going back is the adjoint."""
        return values.conj().resolve_conj() if self.backward else values

    @property
    def cast(self) -> Cast:
        """Rounds a finished table to the field's precision."""
        return Cast(self.dtype, self.device)

    def offsets(self, margins: tuple[float, float] = (0.0, 0.0)) -> tuple[Span, Span]:
        """Return the range of window position minus source position along x and y, widened by `margins`."""
        x, y = (
            (window.first - source.last - margin, window.last - source.first + margin) if source.samples > 1 else (0, 0)
            for source, window, margin in zip(self.source.axes, self.window.axes, margins, strict=True)
        )
        return x, y

    def directions(self, margins: tuple[float, float] = (0.0, 0.0)) -> tuple[Span, Span]:
        """Return the range of the direction cosine along x and y, over the rays with those `offsets`."""
        (x, y), z = self.offsets(margins), self.scalars[0]
        return sines(x, y, z), sines(y, x, z)

    def onto(self, x: Axis, y: Axis) -> "Geometry":
        """Return this geometry with another window."""
        return dataclasses.replace(self, window=Grid.along(x, y))

    def plain(self) -> "Geometry":
        """Return this geometry with the same points, and without the bands of planned grids."""
        return dataclasses.replace(self, source=self.source.plain(), window=self.window.plain())

    def fixed(self) -> "Geometry":
        """Return this geometry with constants in place of its varied values."""
        if not is_varied(self.distance, self.wavelength, self.index):
            return self
        distance, wavelength, index = (
            constant(value.clone()) for value in (self.distance, self.wavelength, self.index)
        )
        return dataclasses.replace(self, distance=distance, wavelength=wavelength, index=index)


def nearest(ends: Span) -> float:
    """Return the least magnitude in a range."""
    return max(ends[0], -ends[1], 0.0)


def farthest(ends: Span) -> float:
    """Return the greatest magnitude in a range."""
    return max(-ends[0], ends[1])


def sines(along: Span, across: Span, distance: float) -> Span:
    """Return the range of the direction cosine along one axis, over all rays with these offsets."""
    values = [
        offset / (math.hypot(offset, other, distance) or 1.0)
        for offset in along
        for other in (nearest(across), farthest(across))
    ]
    return min(values), max(values)


def geometries(layout: Layout, distance: Tensor, to: Grid) -> tuple[torch.Size, list[Geometry]]:
    """Return the batch shape of distance and wavelength together, and a geometry for each of its members.

    What is not varied is copied, since a plan or a cached operator may outlive the caller's values.
    """
    index = real(layout.index, "cpu")
    numbers = [real(distance, "cpu"), layout.wavelength / index, index]
    shape = torch.Size(np.broadcast_shapes(*(values.shape for values in numbers)))
    columns = [values.expand(shape).flatten().unbind() if shape else [values] for values in numbers]
    window = Grid.along(*(old if old.samples == 1 else new for old, new in zip(layout.grid.axes, to.axes, strict=True)))
    members = zip(
        *([item if is_varied(item) else constant(item.clone()) for item in column] for column in columns), strict=True
    )
    return shape, [Geometry(layout.grid, window, z, wave, n, layout.dtype, layout.device) for z, wave, n in members]
