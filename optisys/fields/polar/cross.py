"""The samples of a plane whose light is a product u(x, y) = f(x)·g(y), or a sum of a few."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.fields.grid import Device
from optisys.fields.polar.grid import LineGrid, ReducedGrid
from optisys.numerics.arithmetic import ratio
from optisys.numerics.bessel import Values


class CrossGrid(ReducedGrid):
    """Two lines that cross in a pivot. Arrays on it are [..., side, the line along x + that along y + the pivot].

    An array stands for f(x)·g(y)/p. A separable factor can be multiplied in point by point, since its values on the two
    lines and at their crossing give it in that same form. So an element sees an ordinary field.

    Where beams merge, each keeps two sides of its own, on which the others are zero. Such `terms` have no irradiance
    until they are summed on a Cartesian grid.

    Attributes:
        is_whole: whether each line holds all the light along its axis, and so its power.
    """

    basis = "separable"
    lines: tuple[LineGrid, ...]
    pivot: tuple[float, float]
    is_whole: tuple[bool, ...]
    terms: int

    def __init__(self, lines: tuple[Any, ...], pivot: Any, is_whole: tuple[bool, ...], terms: int) -> None:
        x, y = lines
        super().__init__((len(x.radii) + len(y.radii) + 1, 2 * terms), (x.radius, y.radius), (0.0, 0.0), x.error)
        vars(self).update(lines=lines, pivot=pivot, is_whole=is_whole, terms=terms)

    def coordinates(self, device: Device = None) -> tuple[Tensor, Tensor]:
        def points() -> Values:
            found = np.zeros((2, *self.shape)) + np.array(self.pivot)[:, None, None]
            sides = [1, -1] * self.terms
            for axis, line in enumerate(self.lines):
                found[axis, :, axis * len(self.lines[0].radii) :][:, : len(line.radii)] = np.outer(sides, line.radii)
            return found  # type: ignore[no-any-return]

        x, y = self._tables.get("points", points, device)
        return x, y

    def split(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return f and g, [..., side, radius], and p, [...], of one term."""
        assert values.shape[-2] <= 2
        x, y, pivot = values.split([*(len(line.radii) for line in self.lines), 1], -1)
        return x, y, pivot[..., 0, 0]

    def joined(self, x: Tensor, y: Tensor, pivot: Tensor) -> Tensor:
        """The inverse of `split`."""
        batch = np.broadcast_shapes(x.shape[:-2], y.shape[:-2], pivot.shape)
        dtype = torch.promote_types(x.dtype, y.dtype)
        return torch.cat([part.expand(*batch, 2, -1).to(dtype) for part in (x, y, pivot[..., None, None])], -1)

    def integrate(self, density: Tensor) -> Tensor:
        x, y, pivot = self.split(density)
        return ratio(self.lines[0].integrate(x) * self.lines[1].integrate(y), pivot)

    def integrate_whole(self, density: Tensor) -> Tensor:
        x, y, pivot = self.split(density)
        return ratio(self.lines[0].integrate_whole(x) * self.lines[1].integrate_whole(y), pivot)

    def moments(self, irradiance: Tensor) -> Tensor:
        x, y, pivot = self.split(irradiance)
        x, y = self.lines[0].moments(x)[..., [0, 1, 0, 2, 0]], self.lines[1].moments(y)[..., [0, 0, 1, 0, 2]]
        return ratio(x * y, pivot[..., None])

    @property
    def key(self) -> tuple[Any, ...]:
        return *(line.key for line in self.lines), self.pivot, self.is_whole, self.terms

    def __str__(self) -> str:
        terms = f"{self.terms} terms of " * (self.terms > 1)
        return f"{terms}{self.lines[0]} along x, times {self.lines[1]} along y"
