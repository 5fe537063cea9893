"""Integrals of f ↦ H(f)·cos(2π·f·x) along a path in the complex plane, for evenly spaced offsets x.

Gauss's rule takes a dense matrix. On a long path, a smooth partition of unity leaves it only the two ends; the middle
then has no end points, so the trapezoidal rule is exact there, and one FFT sums it for all offsets.
"""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.special
import torch
from numpy.typing import NDArray
from torch import Tensor

from optisys.numerics.costs import Costs
from optisys.plugin import Axis, phasor

from ..linear.fourier import fast_length

_PANEL_CYCLES = 120
_GRADED_LEVELS, _GRADED_NODES = 12, 14
_STEEPNESS = 5.6  # of the partition, whose ends and whose spectrum both fall to exp(−5.6²)
_BLUR = 0.3  # of the offsets: how far the partition spreads the waves


@dataclass(frozen=True)
class Path:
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


@dataclass(frozen=True)
class CosineSum:
    """A rule on a path, for some offsets. With a `length`, an FFT that long takes the path's middle."""

    path: Path
    offsets: Axis
    length: int = 0

    @classmethod
    def choices(cls, path: Path, offsets: Axis) -> list["CosineSum"]:
        """Return Gauss's rule, and the partitioned one if the path is long enough."""
        whole = cls(path, offsets)
        if not path.legs or 3 * whole.width > path.legs[-1][1] - path.legs[0][0]:
            return [whole]
        least = max((1 + _BLUR) * whole.extent / offsets.pitch, 16)
        return [whole, cls(path, offsets, fast_length(math.ceil(least)))]

    @property
    def extent(self) -> float:
        """The largest offset of any wave in the integrand."""
        return max(extent for _, _, extent in self.path.legs)

    @property
    def width(self) -> float:
        """Of each end of the path, in cycles per metre."""
        return 2 * _STEEPNESS**2 / (math.pi * _BLUR * self.extent)

    @property
    def gauss_path(self) -> Path:
        """The part of the path that Gauss's rule takes. A straight one starts where the integrand is even."""
        if not self.length:
            return self.path
        start, stop, extent = self.path.legs[0][0], self.path.legs[-1][1], (1 + _BLUR) * self.extent
        ends = ((start, start + self.width, extent), (stop - self.width, stop, extent))
        return dataclasses.replace(self.path, legs=ends if self.path.dip else ends[1:])

    @property
    def even_count(self) -> int:
        """The number of evenly spaced nodes."""
        return math.ceil(self.path.legs[-1][1] * self.length * self.offsets.pitch) if self.length else 0

    @property
    def count(self) -> float:
        return self.gauss_path.count + self.even_count

    def seconds(self, lines: float, costs: Costs) -> float:
        """Return the time of summing this many lines."""
        dense = self.gauss_path.count * self.offsets.samples
        flops = dense * lines * (8 if self.path.dip else 4)
        even = (self.length + self.offsets.samples) * lines * (costs.fft + 3 * costs.copy) if self.length else 0
        return flops * costs.flop + dense * costs.kernel * (lines > 1) + even

    def rule(self, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return the nodes, the evenly spaced ones first, and their weights."""
        nodes, weights = (part.to(device) for part in self.gauss_path.rule())
        if not self.length:
            return nodes, weights
        step = 1 / (self.length * self.offsets.pitch)
        even = step * torch.arange(self.even_count, dtype=torch.float64, device=device)
        even_weights = self._middle(even) * torch.where(even == 0, 0.5, 1.0) * (step / self.path.legs[-1][1])
        even = even - 1j * self.path.dip if self.path.dip else even
        return torch.cat([even, nodes]), torch.cat([even_weights, weights * (1 - self._middle(nodes.real))])

    def summed(self, values: Tensor, nodes: Tensor, waves: Tensor | None = None) -> Tensor:
        """Return Σ values·cos(2π·f·x), [line, offset], from weighted values, [line, node], and perhaps its `waves`."""
        even, rest = values[:, : self.even_count], values[:, self.even_count :]
        if len(values) == 1:
            total = self._one_line(rest[0], nodes[self.even_count :])
        else:
            total = _product(self.waves(nodes) if waves is None else waves, rest.mT).mT
        if not self.length:
            return total
        x, bins = self.offsets.coordinates(values.device), torch.arange(self.offsets.samples, device=values.device)
        first = self.offsets.first / self.offsets.pitch
        if not self.path.dip and first == round(first):
            bins = bins + round(first)
            spectrum: Tensor = torch.fft.fft(even / 2, self.length)
            return total + spectrum[:, bins % self.length] + spectrum[:, -bins % self.length]
        for sign in (1, -1):
            shifted = even * phasor(-2 * math.pi * sign * self.offsets.first * nodes[: self.even_count].real)
            growth = torch.exp(-2 * math.pi * sign * self.path.dip * x) / 2
            total = total + torch.fft.fft(shifted, self.length)[:, sign * bins % self.length] * growth
        return total

    def waves(self, nodes: Tensor) -> Tensor:
        """Return the cosines of Gauss's nodes, [offset, node]."""
        return torch.cos(2 * math.pi * self.offsets.coordinates(nodes.device)[:, None] * nodes[self.even_count :])

    def _one_line(self, values: Tensor, nodes: Tensor) -> Tensor:
        """Split each offset into a coarse and a fine part, so that the cosines are a product of two small tables."""
        count = math.isqrt(self.offsets.samples) + 1
        steps = torch.arange(count, dtype=torch.float64, device=nodes.device) * self.offsets.pitch
        coarse, fine = (2 * math.pi * part[:, None] * nodes for part in (self.offsets.first + count * steps, steps))
        total = (coarse.cos() * values) @ fine.cos().mT.to(values.dtype)
        total = total - (coarse.sin() * values) @ fine.sin().mT.to(values.dtype)
        return total.view(1, -1)[:, : self.offsets.samples]

    def _middle(self, frequencies: Tensor) -> Tensor:
        """Return the weight of the path's middle in the partition."""
        start, stop = self.path.legs[0][0] if self.path.dip else -math.inf, self.path.legs[-1][1]
        depth = torch.minimum(frequencies - start, stop - frequencies) / self.width
        return torch.special.erfc(_STEEPNESS * (1 - 2 * depth)) / 2  # type: ignore[no-any-return]


def _product(waves: Tensor, values: Tensor) -> Tensor:
    """Return `waves @ values`, in real arithmetic if `waves` is real."""
    if waves.is_complex():
        return waves @ values
    flat = waves @ torch.view_as_real(values.contiguous()).flatten(-2)
    return torch.view_as_complex(flat.unflatten(-1, (-1, 2)))


@functools.cache
def _gauss(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    return scipy.special.roots_legendre(count)
