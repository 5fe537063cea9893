"""The kernel of a band-limited sample, for where the source's pitch does not resolve the point kernel.

A sample stands for a sinc, so its light is the integral of the transfer function over the Nyquist square:

    K(x, y) = 4 · dx · dy · ∫∫ H(fx, fy) · cos(2π·fx·x) · cos(2π·fy·y) dfx dfy,   0 ≤ f ≤ 1 / (2 · pitch)

Gauss-Legendre quadrature has no period, so nothing wraps round. It needs as many nodes as the steepest wave drifts
sideways, and that is without end where the square holds grazing waves. The path of integration then dips below the
real axis, as in Sommerfeld's integrals: that clears the branch point of H, and damps each wave by its drift.
"""

import itertools
import math

import torch
from torch import Tensor

from optisys.plugin import Axis

from ..linear.convolution import Kernel
from .cosine_sums import CosineSum, Path
from .geometry import Geometry
from .kernels import transfer_function
from .lattice import Lattice

_GROWTH = 4.0  # the dip lets cos(2π·f·x) grow by exp(_GROWTH), which round-off must bear
_CHUNK = 2**18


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


def band_limited_kernel(geometry: Geometry, tolerance: float, lattice: Lattice) -> Kernel:
    """Return the kernel for the offsets of a lattice."""
    forward, chunk = geometry.unsigned, _CHUNK * (64 if geometry.costs.takes_whole_arrays else 1)

    def kernel(*_: Tensor) -> Tensor:
        x, y = _sums(geometry, tolerance, lattice)
        (fx, x_weights), (fy, y_weights) = x.rule(geometry.device), y.rule(geometry.device)
        rows, waves = [], y.waves(fy) if len(fx) > 1 else None
        for some in fx.split(max(chunk // len(fy), 32)):
            transfer = transfer_function(forward, geometry.wavelength**2 * (some[:, None] ** 2 + fy**2))
            rows.append(y.summed(transfer * y_weights, fy, waves))
        lines, waves = torch.cat(rows).mT, x.waves(fx) if y.offsets.samples > 1 else None
        columns = [x.summed(some * x_weights, fx, waves) for some in lines.split(max(chunk // len(fx), 32))]
        table = torch.cat(columns).mT
        if geometry.scalars[0] == 0:  # evanescent waves decay either way, so only the odd part has a slope at zero
            table = torch.complex(table.real.detach(), table.imag)
        return geometry.directed(table)

    return kernel


def kernel_price(geometry: Geometry, tolerance: float, lattice: Lattice) -> tuple[float, float]:
    """Return the seconds and the bytes that the kernel's table takes to build."""
    x, y = _sums(geometry, tolerance, lattice)
    columns, rows = x.offsets.samples, y.offsets.samples
    waves = x.gauss_path.count * columns * (rows > 1) + y.gauss_path.count * rows * (columns > 1)
    return _seconds(geometry, x, y), 32.0 * (x.count * rows + waves + x.length + y.length)


def _sums(geometry: Geometry, tolerance: float, lattice: Lattice) -> tuple[CosineSum, CosineSum]:
    frames = lattice.x.frame, lattice.y.frame
    choices = map(CosineSum.choices, _paths(geometry, tolerance, lattice.extents), (item.lag_axis for item in frames))
    return min(itertools.product(*choices), key=lambda pair: _seconds(geometry, *pair))  # type: ignore[return-value]


def _seconds(geometry: Geometry, x: CosineSum, y: CosineSum) -> float:
    costs = geometry.costs
    return 3 * x.count * y.count * costs.kernel + y.seconds(x.count, costs) + x.seconds(y.offsets.samples, costs)


def _paths(geometry: Geometry, tolerance: float, extents: tuple[float, float]) -> list[Path]:
    axes, drifts = geometry.source.axes, steepest_drift(geometry)
    dipped = [_dipped(axis, extent, geometry.scalars[1], tolerance) for axis, extent in zip(axes, extents, strict=True)]
    if math.inf in drifts:
        return dipped
    straight = [
        Path(0.0, ((0.0, 0.5 / axis.pitch, extent + drift + 40 * axis.pitch),) if axis.samples > 1 else ())
        for axis, extent, drift in zip(axes, extents, drifts, strict=True)
    ]
    return min(straight, dipped, key=lambda paths: paths[0].count * paths[1].count * (1 if paths is straight else 2))


def _dipped(axis: Axis, extent: float, wavelength: float, tolerance: float) -> Path:
    if axis.samples == 1:
        return Path(0.0, ())
    nyquist = 0.5 / axis.pitch
    dip = min(_GROWTH / (2 * math.pi * extent), nyquist / 4)
    damped_drift = (math.log(1 / tolerance) + _GROWTH) / (2 * math.pi * dip)
    evanescent = 1 / wavelength + 10 * dip
    if evanescent >= nyquist:
        return Path(dip, ((dip, nyquist, extent + damped_drift),))
    return Path(dip, ((dip, evanescent, extent + damped_drift), (evanescent, nyquist, extent + damped_drift / 8)))
