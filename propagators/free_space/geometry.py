"""All that a plan depends on."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid, grid_of
from optisys.numerics.arithmetic import path_phase, phasor

from ..linear.operators import Part, X, Y

Span = tuple[float, float]

INCLUSIVE = 1 + 1e-9
"""The slack that lets a geometry sit on a limit, in spite of round-off."""


@dataclass(frozen=True, eq=False)
class Geometry(Part):
    """One step from a source grid to a window, at one wavelength.

    Attributes:
        distance: signed, in metres; one float64 number on the CPU, which may need a gradient.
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

    @property
    def key(self) -> tuple[object, ...]:
        """The values that tell this geometry from another, for the cache."""
        return self.source, self.window, self.distance, self.wavelength, self.index, self.dtype, self.device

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
    def carrier(self) -> Tensor:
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

    def cast(self, values: Tensor) -> Tensor:
        """Round a finished table to the field's precision."""
        return values.to(self.device, self.dtype)

    def offsets(self, margins: tuple[float, float] = (0.0, 0.0)) -> tuple[Span, Span]:
        """Return the range of window position minus source position along x and y, widened by `margins`."""
        x, y = (
            (window.first - source.last - margin, window.last - source.first + margin) if source.samples > 1 else (0, 0)
            for source, window, margin in zip(self.source.axes, self.window.axes, margins, strict=True)
        )
        return x, y

    def onto(self, x: Axis, y: Axis) -> "Geometry":
        """Return this geometry with another window."""
        return dataclasses.replace(self, window=grid_of(x, y))


def nearest(span: Span) -> float:
    """Return the least magnitude in a range."""
    return max(span[0], -span[1], 0.0)


def farthest(span: Span) -> float:
    """Return the greatest magnitude in a range."""
    return max(-span[0], span[1])


def sines(along: Span, across: Span, distance: float) -> Span:
    """Return the range of the direction cosine along one axis, over all rays with these offsets."""
    values = [
        offset / (math.hypot(offset, other, distance) or 1.0)
        for offset in along
        for other in (nearest(across), farthest(across))
    ]
    return min(values), max(values)
