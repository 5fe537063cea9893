"""The kernel of a band-limited sample, for where the source's pitch does not resolve the point kernel.

A sample stands for a sinc, so its light is the integral of the transfer function over the Nyquist square:

    K(x, y) = 4 · dx · dy · ∫∫ H(fx, fy) · cos(2π·fx·x) · cos(2π·fy·y) dfx dfy,   0 ≤ f ≤ 1 / (2 · pitch)

Gauss-Legendre quadrature has no period, so nothing wraps round. It needs as many nodes as the steepest wave drifts
sideways, and that is without end where the square holds grazing waves. The path of integration then dips below the
real axis, as in Sommerfeld's integrals: that clears the branch point of H, and damps each wave by its drift.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.special
import torch
from numpy.typing import NDArray
from torch import Tensor

from optisys.plugin import Axis

from ..linear.convolution import Kernel
from .geometry import Geometry
from .kernels import transfer_function
from .lattice import Lattice

_GROWTH = 4.0  # the dip lets cos(2π·f·x) grow by exp(_GROWTH), which round-off must bear
_PANEL_CYCLES = 120
_GRADED_LEVELS, _GRADED_NODES = 12, 14
_CHUNK = 2**18


@dataclass(frozen=True)
class _Path:
    """A path from 0 to the Nyquist frequency, `dip` below the real axis.

    Each leg is (start, stop, extent): its nodes integrate waves that have offsets up to `extent` metres.
    """

    dip: float
    legs: tuple[tuple[float, float, float], ...]

    @property
    def count(self) -> float:
        cycles = sum((stop - start) * extent for start, stop, extent in self.legs)
        return 1 + 1.9 * cycles + (2 * _GRADED_LEVELS * _GRADED_NODES if self.dip else 0)

    def rule(self) -> tuple[Tensor, Tensor]:
        """Return the nodes in cycles per metre, and their weights."""
        if not self.legs:
            return torch.zeros(1, dtype=torch.float64), torch.ones(1, dtype=torch.float64)
        depth = -1j * self.dip if self.dip else 0.0
        panels = []
        for start, stop, extent in self.legs:
            count = max(math.ceil((stop - start) * extent / _PANEL_CYCLES), 1)
            phase = math.pi * (stop - start) * extent / count
            nodes = math.ceil(phase / 2 + 5 * phase ** (1 / 3) + 8)
            panels += [(*ends, nodes) for ends in itertools.pairwise(np.linspace(start, stop, count + 1) + depth)]
        if self.dip:  # the two ends go to the real axis in ever shorter panels, since H may be singular there
            fractions = [0.0, *(3.0**-level for level in reversed(range(_GRADED_LEVELS)))]
            first, last = self.legs[0][0] + depth, self.legs[-1][1]
            for near, far in itertools.pairwise(fractions):
                panels += [
                    (first * near, first * far, _GRADED_NODES),
                    (last + depth * far, last + depth * near, _GRADED_NODES),
                ]
        points = np.concatenate([(a + b) / 2 + (b - a) / 2 * _gauss(n)[0] for a, b, n in panels])
        weights = np.concatenate([(b - a) / 2 * _gauss(n)[1] for a, b, n in panels])
        return torch.from_numpy(points), torch.from_numpy(weights / self.legs[-1][1])


def steepest_drift(geometry: Geometry) -> tuple[float, float]:
    """Return how far the steepest wave of the source's band drifts along x and y; infinity if some wave grazes."""
    z, wavelength = geometry.scalars
    x, y = (wavelength / (2 * axis.pitch) if axis.samples > 1 else 0.0 for axis in geometry.source.axes)
    if x**2 + y**2 >= 0.99:
        return math.inf, math.inf
    cosine = math.sqrt(1 - x**2 - y**2)
    return z * x / cosine, z * y / cosine


def quadrature_rules(geometry: Geometry, tolerance: float, extents: tuple[float, float]) -> list[tuple[Tensor, Tensor]]:
    """Return frequencies and weights along x and y that average over half the band, for offsets up to `extents`."""
    return [path.rule() for path in _paths(geometry, tolerance, extents)]


def band_limited_kernel(geometry: Geometry, tolerance: float, extents: tuple[float, float]) -> Kernel:
    """Return the kernel, good for offsets up to `extents` along x and y."""
    forward = geometry.unsigned

    def kernel(x: Tensor, y: Tensor) -> Tensor:
        (fx, x_weights), (fy, y_weights) = (
            (part.to(geometry.device) for part in rule) for rule in quadrature_rules(geometry, tolerance, extents)
        )
        y_waves = y_weights[:, None] * torch.cos(2 * math.pi * fy[:, None] * y)
        rows = []
        for some in fx.split(max(_CHUNK // len(fy), 128)):
            transfer = transfer_function(forward, geometry.wavelength**2 * (some[:, None] ** 2 + fy**2))
            rows.append(_product(y_waves.mT, transfer.mT).mT)
        table = _product(x_weights * torch.cos(2 * math.pi * x[:, None] * fx), torch.cat(rows))
        if geometry.scalars[0] == 0:  # evanescent waves decay either way, so only the odd part has a slope at zero
            table = torch.complex(table.real.detach(), table.imag)
        return geometry.directed(table)

    return kernel


def kernel_price(geometry: Geometry, tolerance: float, lattice: Lattice) -> tuple[float, float]:
    """Return the seconds and the bytes that the kernel's table takes to build."""
    x, y = _paths(geometry, tolerance, lattice.extents)
    columns, rows = lattice.x.frame.distinct, lattice.y.frame.distinct
    products = x.count * rows * (y.count + columns) * (8 if x.dip or y.dip else 4)
    evaluations = 3 * x.count * y.count + x.count * columns + y.count * rows
    memory = 16.0 * (2 * x.count * (rows + columns) + 2 * y.count * rows)
    return products * geometry.costs.flop + evaluations * geometry.costs.kernel, memory


def _paths(geometry: Geometry, tolerance: float, extents: tuple[float, float]) -> list[_Path]:
    axes, drifts = geometry.source.axes, steepest_drift(geometry)
    dipped = [_dipped(axis, extent, geometry.scalars[1], tolerance) for axis, extent in zip(axes, extents, strict=True)]
    if math.inf in drifts:
        return dipped
    straight = [
        _Path(0.0, ((0.0, 0.5 / axis.pitch, extent + drift + 40 * axis.pitch),) if axis.samples > 1 else ())
        for axis, extent, drift in zip(axes, extents, drifts, strict=True)
    ]
    return min(straight, dipped, key=lambda paths: paths[0].count * paths[1].count * (1 if paths is straight else 2))


def _dipped(axis: Axis, extent: float, wavelength: float, tolerance: float) -> _Path:
    if axis.samples == 1:
        return _Path(0.0, ())
    nyquist = 0.5 / axis.pitch
    dip = min(_GROWTH / (2 * math.pi * extent), nyquist / 4)
    damped_drift = (math.log(1 / tolerance) + _GROWTH) / (2 * math.pi * dip)
    evanescent = 1 / wavelength + 10 * dip
    if evanescent >= nyquist:
        return _Path(dip, ((dip, nyquist, extent + damped_drift),))
    return _Path(dip, ((dip, evanescent, extent + damped_drift), (evanescent, nyquist, extent + damped_drift / 8)))


def _product(waves: Tensor, values: Tensor) -> Tensor:
    """Return `waves @ values`, in real arithmetic if `waves` is real."""
    if waves.is_complex():
        return waves @ values
    flat = waves @ torch.view_as_real(values.contiguous()).flatten(-2)
    return torch.view_as_complex(flat.unflatten(-1, (-1, 2)))


@functools.cache
def _gauss(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    return scipy.special.roots_legendre(count)
