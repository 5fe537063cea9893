"""The Rayleigh-Sommerfeld sum between a steep cone and a plane near its tip, as a few non-uniform FFTs.

Across the small plane, the spherical wave from a point p of the large one is nearly a plane wave, of the direction d
from the small plane's centre to p. What is left, R, is smooth in both places, so it is a short sum of products:
    K(p − ξ) = exp(−ik·d·ξ) · R(p, ξ) ≈ exp(−ik·d·ξ) · Σᵣ R(p, ξᵣ) · Vᵣ(ξ),
where V interpolates from a few points pᵣ (the skeleton, or cross, approximation). The first term is Debye's integral.
The kernel is even, so the same tables serve both directions.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from optisys import Grid
from optisys.numerics.costs import BUILDING
from optisys.numerics.cross_approximation import cross_pivots
from optisys.plugin import FourierSeries, cached, constant, phasor, real

from ..linear.operators import Adjoint, Operator
from .geometry import Geometry, farthest
from .kernels import point_kernel
from .separated import small_and_large

_TRIALS = 256  # points on each plane from which the skeleton is chosen
_MOST_TERMS = 64
_MOST_COUPLING = 12.0  # rad
_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The points pᵣ and ξᵣ, each [(x, y), term] in metres, with the time in seconds and the memory in bytes."""

    large: Tensor
    small: Tensor
    error: float
    seconds: float
    memory: float


def skeleton(geometry: Geometry, error: float, most_seconds: float) -> Skeleton | None:
    """Return the skeleton of a geometry, by Gaussian elimination on a sample of R, if its sum is that quick."""
    (small, large), costs = small_and_large(geometry), geometry.costs
    z, wavelength = geometry.scalars
    steepest, reach = math.hypot(*map(farthest, geometry.directions())), math.hypot(*small.size) / 2
    coupling = math.pi / wavelength * reach**2 / z * steepest**2
    points, samples = math.prod(large.shape), math.prod(small.shape)
    each = points * FourierSeries.stencil_width(error) ** 2 * costs.copy + samples * 8 * costs.fft
    each += (points + samples) * (4 * costs.copy + 2 * BUILDING * costs.kernel)
    if not small.even or reach > z / 8 or coupling > _MOST_COUPLING or 3 * each > most_seconds:
        return None
    random = np.random.default_rng(0)
    turns = np.concatenate([[[[0, 0, 1, 1], [0, 1, 0, 1]]] * 2, random.random((2, 2, _TRIALS - 4))], -1)
    near, far = (
        real(grid.center)[:, None] + real([axis.reach for axis in grid.axes])[:, None] * real(np.cos(np.pi * part))
        for grid, part in zip((small, large), turns, strict=True)
    )
    rest = _remainder(_with_constants(geometry), far[..., None], near[:, None]).numpy()
    pivots = cross_pivots(rest / np.abs(rest).max(1, keepdims=True), error, min(_MOST_TERMS, most_seconds / each))
    if not pivots:
        return None
    rows, columns = torch.tensor(pivots).mT
    memory = 16.0 * len(rows) * (points + 2 * samples) + 200.0 * points + 100.0 * _VALUES_AT_ONCE
    return Skeleton(far[:, rows], near[:, columns], error, len(rows) * each, memory)


class ConeSum(Operator):
    """The sum over a geometry's source, by a skeleton."""

    def __init__(self, geometry: Geometry, chosen: Skeleton) -> None:
        self.small, self.large = small_and_large(geometry)
        self.spreads = self.small is geometry.source
        self.series = _series(_with_constants(geometry), chosen.error)
        far, near, cores = (
            part.to(geometry.device) for part in (_points(self.large), _points(self.small), chosen.large)
        )
        nodes = chosen.small.to(geometry.device)
        self.factors = torch.stack([geometry.cast(_remainder(geometry, far, node)) for node in nodes.mT])
        rows = torch.stack([_remainder(geometry, core, near) for core in cores.mT])
        weights = torch.linalg.inv(_remainder(geometry, cores[..., None], nodes[:, None])) @ rows
        self.weights = self._as_harmonics(geometry.cast(weights).view(-1, *self.small.shape))

    def forward(self, data: Tensor) -> Tensor:
        return self._spread(data) if self.spreads else self._gather(data)

    def adjoint(self, data: Tensor) -> Tensor:
        data = data.conj_physical()
        return (self._gather(data) if self.spreads else self._spread(data)).conj_physical()

    def _as_harmonics(self, data: Tensor) -> Tensor:
        """Return samples of the small plane in the order of a series' coefficients."""
        height, width = self.small.shape
        padded = torch.nn.functional.pad(data, (0, 1 - width % 2, 0, 1 - height % 2))
        return padded.roll((-(height // 2), -(width // 2)), (-2, -1))

    def _groups(self, data: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        values = data.shape[:-2].numel() * math.prod(self.small.shape)
        count = max(_VALUES_AT_ONCE // values, 1) if data.is_cpu else len(self.weights)
        return zip(self.weights.split(count), self.factors.split(count), strict=True)

    def _spread(self, data: Tensor) -> Tensor:
        data, total = self._as_harmonics(data).unsqueeze(-3), real(0.0)
        for weights, factors in self._groups(data):
            total = total + (self.series(data * weights).squeeze(-2) * factors).sum(-2)
        return total.view(*total.shape[:-1], *self.large.shape)

    def _gather(self, data: Tensor) -> Tensor:
        (height, width), total = self.small.shape, real(0.0)
        for weights, factors in self._groups(data):
            sources = (data.flatten(-2).unsqueeze(-2) * factors).conj().unsqueeze(-2)
            total = total + (Adjoint(self.series)(sources).conj() * weights).sum(-3)
        return total.roll((height // 2, width // 2), (-2, -1))[..., :height, :width]


def _remainder(geometry: Geometry, far: Tensor, near: Tensor) -> Tensor:
    """Return R between points of the large plane and of the small one, each [(x, y), ...]."""
    small = small_and_large(geometry)[0]
    fx, fy = _frequencies(geometry, far)
    x, y = (places - axis.first - axis.samples // 2 * axis.pitch for places, axis in zip(near, small.axes, strict=True))
    return point_kernel(geometry, far[0] - near[0], far[1] - near[1]) * phasor(-2 * math.pi * (fx * x + fy * y))


def _frequencies(geometry: Geometry, far: Tensor) -> tuple[Tensor, Tensor]:
    """Return those of the kernel at the small plane's centre, in cycles/m. They are constants, whatever is trained."""
    (z, wavelength), small = geometry.scalars, small_and_large(geometry)[0]
    x, y = (middle - places for middle, places in zip(small.center, far, strict=True))
    scale = (x**2 + y**2 + z**2).rsqrt() * ((-1 if geometry.backward else 1) / wavelength)
    return x * scale, y * scale


@cached
def _series(geometry: Geometry, error: float) -> FourierSeries:
    small, large = small_and_large(geometry)
    places = torch.stack(_frequencies(geometry, _points(large))) * real(small.pitch)[:, None]
    highest = small.samples[0] // 2, small.samples[1] // 2
    return FourierSeries(places, highest, error, torch.empty(0, dtype=geometry.dtype, device=geometry.device))


def _points(grid: Grid) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*grid.coordinates())).flatten(1)


def _with_constants(geometry: Geometry) -> Geometry:
    values = {name: constant(getattr(geometry, name)) for name in ("distance", "wavelength", "index")}
    return dataclasses.replace(geometry, **values)  # type: ignore[arg-type]
