"""The field about many points in a volume, with its first and second derivatives.

The plane waves of the light are summed on a few planes, at Chebyshev nodes in z. Within each plane they are read at any
point as in a non-uniform FFT, with a Gaussian kernel, whose derivatives give those of the field.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special
import torch
from torch import Tensor

from optisys.plugin import (
    ArgumentError,
    Axis,
    Light,
    constant,
    is_varied,
    phasor,
    ratio,
    real,
    span,
    squared_magnitude,
)

_HALF_WIDTH, _VARIANCE = 11, 2.33  # of the kernel, in samples of half the Nyquist pitch: the error is 1e-10
_AXIAL_ERROR = 3e-6
_AXIAL_REACH = 1.5  # over the standard deviation of kz, which is the Rayleigh range of a Gaussian beam
_FOR_A_GRADIENT = 0.01  # likewise, so that a trained depth has two planes to lie between
_BINS = 512
_POINTS_AT_ONCE = 1024


class Derivatives(NamedTuple):
    """A function at some points, [..., point], with its gradient, [..., point, 3], and Hessian, [..., point, 3, 3]."""

    value: Tensor
    gradient: Tensor
    hessian: Tensor

    def squared(self) -> "Derivatives":
        """Return the jet of the squared magnitude."""
        conjugate = self.value.conj()[..., None]
        outer = self.gradient.conj()[..., None] * self.gradient[..., None, :]
        hessian = 2 * (conjugate[..., None] * self.hessian + outer).real
        return Derivatives(squared_magnitude(self.value), 2 * (conjugate * self.gradient).real, hessian)


class LocalField:
    """The components of E, or u, about some points, but for a phase that is the same for all of them.

    Args:
        light: on an even grid with no carrier.
        points: about which it will be read, [point, (x, y, z)], on the CPU.
        reach: how far from those along x and y, in m. Unless that is 0, it also holds a depth of focus each way along
            z, and the derivatives by z are those of the interpolation.
        orders: how many of u, ∂u/∂z and ∂²u/∂z² are summed as plane waves. All three make weak curvatures right.

    Attributes:
        room: that depth in m.
    """

    def __init__(self, light: Light, points: Tensor, reach: float = 0.0, orders: int = 1) -> None:
        if 1 in light.grid.samples:
            raise ArgumentError("traps need a 2-D grid. Give it more than one sample along each axis")
        light.grid.require_even("a trap array")
        samples = light._electric().to(torch.complex128) * light.grid.taper(light.device)
        *across, depths = map(span, points.unbind(-1))
        self._x, self._y = (
            _Line(axis, (low - reach, high + reach), span(light.wavelength)[0], light.device)
            for axis, (low, high) in zip(light.grid.axes, across, strict=True)
        )
        spectrum = torch.fft.fft2(samples, (self._y.length, self._x.length), norm="forward")
        spectrum = spectrum.index_select(-2, self._y.harmonics % self._y.length).index_select(
            -1, self._x.harmonics % self._x.length
        )
        wavelength = real(light.wavelength_in_medium, light.device)[..., None, None, None]
        sines = ((self._x.frequencies**2 + self._y.frequencies[:, None] ** 2) * wavelength**2).clamp(max=1 - 1e-9)
        axial = -2 * math.pi / wavelength * sines / (1 + (1 - sines).sqrt())  # kz − k
        rates, shares = _distribution(axial, squared_magnitude(spectrum))
        mean = float(rates @ shares)
        deviation = max(math.sqrt((rates - mean) ** 2 @ shares), 1e-3 * abs(rates[0]))
        self.room = (_AXIAL_REACH if reach else _FOR_A_GRADIENT * is_varied(points)) / deviation
        self._middle, self._half = sum(depths) / 2, (depths[1] - depths[0]) / 2 + self.room
        count = _node_count((rates - mean) * self._half, shares)
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self._series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))
        spectrum = spectrum * (self._y.correction[:, None] * self._x.correction)
        rate = axial - mean
        spectra = [spectrum, *(spectrum * (1j * rate) ** order for order in range(1, orders))]
        self._planes = [
            [self._sampled(part * phasor(rate * (self._middle + self._half * node))) for node in nodes]
            for part in spectra
        ]

    def at(self, points: Tensor) -> Derivatives:
        """Return the jets, [..., component, point], at points (x, y, z) in m, [..., point, 3]."""
        derivatives = torch.cat([self._derivatives(part) for part in points.split(_POINTS_AT_ONCE, -2)], -2)
        first = [1, 3, 9]  # the places of d/dx, d/dy and d/dz among the orders [z, y, x]
        hessian = torch.stack([torch.stack([derivatives[..., i + j] for j in first], -1) for i in first], -2)
        return Derivatives(derivatives[..., 0], torch.stack([derivatives[..., i] for i in first], -1), hessian)

    def _derivatives(self, points: Tensor) -> Tensor:
        x, y, z = points.unsqueeze(-3).unbind(-1)
        (columns, across), (rows, up) = self._x.kernels(x), self._y.kernels(y)
        places = (rows[..., None] * len(self._x.kept) + columns[..., None, :]).flatten(-3)

        def read(plane: Tensor) -> Tensor:
            patches = plane.take_along_dim(places.view(*[1] * (plane.ndim - places.ndim), *places.shape), -1)
            return torch.flatten(up @ patches.unflatten(-1, (-1, 2 * _HALF_WIDTH, 2 * _HALF_WIDTH)) @ across.mT, -2)

        weights, found = self._axial_weights(z), [torch.stack(list(map(read, item)), -2) for item in self._planes]
        if len(found) == 1:
            return (weights @ found[0]).flatten(-2)
        return torch.cat([weights[..., :1, :] @ part for part in found], -2).flatten(-2)

    def _axial_weights(self, z: Tensor) -> Tensor:
        """Return those of the planes, [..., order, plane], for the field and two derivatives."""
        half = self._half or 1.0
        place = (z - self._middle) / half
        polynomials = [torch.ones_like(place), place]
        while len(polynomials) < len(self._series):
            polynomials.append(2 * place * polynomials[-1] - polynomials[-2])
        series = [np.polynomial.chebyshev.chebder(self._series, order, 1 / half) for order in range(3)]
        values = torch.stack(polynomials, -1)
        return torch.stack([values[..., : len(item)] @ real(item, z.device) for item in series], -2) + 0j

    def _sampled(self, spectrum: Tensor) -> Tensor:
        for axis, line in sorted(((-2, self._y), (-1, self._x)), key=lambda item: len(item[1].kept) / item[1].count):
            shape = list(spectrum.shape)
            shape[axis] = line.count
            padded = spectrum.new_zeros(shape).index_copy(axis, line.harmonics % line.count, spectrum)
            spectrum = torch.fft.ifft(padded, dim=axis, norm="forward").index_select(axis, line.kept)
        return spectrum.flatten(-2)


class _Line:
    """One axis: the `harmonics` that hold its light, and `count` samples at twice the rate that those need.

    Of those, only the ones about some positions are `kept`.
    """

    def __init__(self, axis: Axis, ends: tuple[float, float], wavelength: float, device: torch.device) -> None:
        self.length, self.first = scipy.fft.next_fast_len(axis.samples), axis.first
        period, band = self.length * axis.pitch, axis.band
        highest = (self.length - 1) // 2
        highest = math.ceil(
            min(highest, (band.half_width + 2 * band.roll_off) / wavelength * period if band else highest)
        )
        self.harmonics = torch.arange(-highest, highest + 1, device=device)
        self.count = scipy.fft.next_fast_len(max(4 * highest, 2 * _HALF_WIDTH))
        self.frequencies, self.pitch = self.harmonics.double() / period, period / self.count
        self._start, last = (math.floor((end - self.first) / self.pitch) for end in ends)
        self._start -= _HALF_WIDTH
        self.kept = torch.arange(self._start, last + _HALF_WIDTH + 2, device=device) % self.count
        self.correction = torch.exp(2 * _VARIANCE * (math.pi * self.frequencies * self.pitch) ** 2) / math.sqrt(
            2 * math.pi * _VARIANCE
        )

    def kernels(self, positions: Tensor) -> tuple[Tensor, Tensor]:
        """Return the samples about each position, [..., sample], and their weights, [..., order, sample]."""
        places = ((positions - self.first) / self.pitch)[..., None]
        index = places.detach().floor().long() + torch.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1, device=places.device)
        rate = (index - places) / _VARIANCE
        factors = torch.stack([torch.ones_like(rate), rate / self.pitch, (rate**2 - 1 / _VARIANCE) / self.pitch**2], -2)
        return index - self._start, factors * torch.exp(-_VARIANCE / 2 * rate**2).unsqueeze(-2) + 0j


def _distribution(axial: Tensor, powers: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Return the middles of some bins of kz − k, the lowest first, and the share of the power in each."""
    if axial.is_meta:
        return -np.ones(1), np.ones(1)
    axial, powers = torch.broadcast_tensors(constant(axial), constant(powers).sum(-3, keepdim=True))
    lowest = span(axial)[0]
    bins = ((axial / lowest).sqrt() * _BINS).long().clamp(0, _BINS - 1)
    sums = powers.new_zeros(_BINS).index_add(0, bins.flatten(), powers.flatten().nan_to_num())
    rates = lowest * ((np.arange(_BINS) + 0.5) / _BINS) ** 2
    return rates[::-1], ratio(sums, sums.sum()).cpu().numpy()[::-1]


def _node_count(phases: np.ndarray, shares: np.ndarray) -> int:
    """Return the odd number of Chebyshev nodes that interpolate waves with these phases over half their interval."""
    count = 1
    while sum(scipy.special.jv(order, phases) ** 2 @ shares for order in (count, count + 1)) > (_AXIAL_ERROR / 2) ** 2:
        count += 2
    return count
