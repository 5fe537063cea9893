"""The Rayleigh-Sommerfeld sum between a small plane and any points, as a few matrix products.

Seen from one point, the kernel over a small plane is nearly a product of a function of x and one of y. What couples
the two is smooth, and is interpolated along y from a few Chebyshev nodes ηₗ:
    K(x, y) ≈ Σₗ K(x, ηₗ) · Lₗ(y) · K(0, y) / K(0, ηₗ).
The kernel is even, so the same tables serve light that leaves the small plane and light that reaches it. Along an
axis on which the two planes share their centre, those for half of the points serve the mirror image too.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys import Grid
from optisys.numerics.chebyshev import chebyshev_weights
from optisys.plugin import is_varied, real, recomputed

from ..linear.operators import Operator, X, Y
from .geometry import Geometry, farthest
from .kernels import point_kernel

_MOST_NODES = 12
_MOST_KEPT_BYTES = 2**28
_CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class SeparatedTerms:
    """How many nodes the sum needs, with its time in seconds and its memory in bytes."""

    nodes: int
    seconds: float
    memory: float


def separated_terms(geometry: Geometry, error: float) -> SeparatedTerms | None:
    """Return the terms of a geometry, if one plane is small enough."""
    small, large = small_and_large(geometry)
    (z, wavelength), (width, height) = geometry.scalars, (axis.reach for axis in small.axes)
    skew = math.prod(map(farthest, geometry.directions()))
    if width + height > z / 4:
        return None
    phase = width * height / z * (2 * math.pi / wavelength * (skew + (width + height) / z) + 6 / z)
    nodes = next((n for n in range(1, _MOST_NODES) if 2 * (phase / 2) ** n / math.factorial(n) < error), None)
    if nodes is None:
        return None
    points, costs = math.prod(large.shape), geometry.costs
    table = points * (nodes + 1) * max(small.shape) / 2 ** len(_mirrored_axes(small, large))
    is_kept = 16 * table < _MOST_KEPT_BYTES
    products = 8 * nodes * points * math.prod(small.shape) * costs.flop + 3 * table * costs.copy
    return SeparatedTerms(
        nodes, products + table * costs.kernel * (0.5 if is_kept else 1.5), min(48.0 * table, 2 * _MOST_KEPT_BYTES)
    )


class SeparatedSum(Operator):
    """The sum over a geometry's source, with this many nodes."""

    def __init__(self, geometry: Geometry, nodes: int) -> None:
        self.geometry, (self.small, self.large) = geometry, small_and_large(geometry)
        self.spreads = self.small is geometry.source
        self.mirrored = _mirrored_axes(self.small, self.large)
        halves = zip((X, Y), self.large.axes, strict=True)
        self.part = Grid.along(
            *(axis.part(axis.samples // 2 * (n in self.mirrored), axis.samples) for n, axis in halves)
        )
        x, y = torch.broadcast_tensors(*self.part.coordinates(geometry.device))
        self.x, self.y = (
            x.flatten()[:, None, None] - self.small.center[0],
            y.flatten()[:, None, None] - self.small.center[1],
        )
        self.columns, self.rows = (axis.shifted(-axis.center).coordinates(geometry.device) for axis in self.small.axes)
        reach = self.small.axes[1].reach
        places, self.lagrange = chebyshev_weights(self.rows, -reach, reach, nodes)
        self.nodes = places[:, None]
        size = 16 * len(self.x) * (nodes + 1) * max(self.small.shape)
        is_kept = size < _MOST_KEPT_BYTES and not is_varied(geometry.distance, geometry.wavelength)
        self.tables = [self._tables(points) for points in self._chunks()] if is_kept else None

    def forward(self, data: Tensor) -> Tensor:
        return self._spread(data) if self.spreads else self._gather(data)

    def adjoint(self, data: Tensor) -> Tensor:
        data = data.conj_physical()
        return (self._gather(data) if self.spreads else self._spread(data)).conj_physical()

    def _saving(self, data: Tensor) -> Callable[..., Tensor]:
        """Where autograd follows the sum, it would store every table."""
        return recomputed if is_varied(data, self.geometry.distance, self.geometry.wavelength) else operator.call

    def _chunks(self) -> Iterator[slice]:
        count = max(_CHUNK_VALUES * (1 if self.x.is_cpu else 256) // (len(self.nodes) * max(self.small.shape)), 64)
        return (slice(start, start + count) for start in range(0, len(self.x), count))

    def _tables(self, points: slice) -> tuple[Tensor, Tensor]:
        """Return the factors along x, [point, node, x], and along y without Lagrange's, [point, y]."""
        geometry, x, y = self.geometry, self.x[points], self.y[points]
        along_x = (
            point_kernel(geometry, x - self.columns, y - self.nodes)
            * point_kernel(geometry, x, y - self.nodes).reciprocal()
        )
        return geometry.cast(along_x), geometry.cast(point_kernel(geometry, x[:, 0], y[:, 0] - self.rows))

    def _spread(self, data: Tensor) -> Tensor:
        for axis in self.mirrored:
            data = torch.stack([data, data.flip(axis)])
        weighted = (data.unsqueeze(-3) * self.lagrange.to(data.dtype)[..., None]).movedim(-1, -2).flatten(-3, -2)

        def part(weighted: Tensor, number: int, points: slice) -> Tensor:
            along_x, along_y = self.tables[number] if self.tables else self._tables(points)
            columns = along_x.flatten(1) @ weighted.movedim(-2, 0).flatten(1)  # one product for the whole batch
            return (columns.view(len(columns), -1, weighted.shape[-1]) * along_y[:, None]).sum(-1).mT

        parts = [self._saving(data)(part, weighted, *chunk) for chunk in enumerate(self._chunks())]
        result = torch.cat(parts, -1).reshape(*data.shape[:-2], *self.part.shape)
        for axis in reversed(self.mirrored):
            result = torch.cat([result[1].flip(axis).narrow(axis, 0, self.large.shape[axis] // 2), result[0]], axis)
        return result

    def _gather(self, data: Tensor) -> Tensor:
        for axis in self.mirrored:
            low, high = data.split([data.shape[axis] // 2, self.part.shape[axis]], axis)
            middle = torch.zeros_like(high.narrow(axis, 0, data.shape[axis] % 2))
            data = torch.stack([high, torch.cat([middle, low.flip(axis)], axis)])

        def part(values: Tensor, number: int, points: slice) -> Tensor:
            along_x, along_y = self.tables[number] if self.tables else self._tables(points)
            return (along_y * values[..., points, None]).mT @ along_x.flatten(1)

        total = sum(
            (self._saving(data)(part, data.flatten(-2), *chunk) for chunk in enumerate(self._chunks())), real(0.0)
        )
        total = torch.sum(total.unflatten(-1, (len(self.nodes), -1)) * self.lagrange.mT.to(data.dtype)[..., None], -2)
        for axis in reversed(self.mirrored):
            total = total[0] + total[1].flip(axis)
        return total


def _mirrored_axes(small: Grid, large: Grid) -> list[int]:
    pairs = zip((X, Y), small.axes, large.axes, strict=True)
    return [number for number, own, other in pairs if own.center == other.center and other.even and other.samples > 1]


def small_and_large(geometry: Geometry) -> tuple[Grid, Grid]:
    """Return the two planes of a step, that with the smaller area first."""
    small, large = sorted((geometry.source, geometry.window), key=lambda grid: math.prod(grid.size))
    return small, large
