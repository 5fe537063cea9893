"""A Fourier series at any points, by an FFT onto a finer lattice and a short interpolation from that.

The kernel is that of Barnett, Magland and af Klinteberg (arXiv:1808.06736). The lattice is never whole: its rows are
made a strip at a time, for the points that lie in that strip.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import torch
from torch import Tensor

from optisys.numerics.allocation import in_blocks
from optisys.numerics.linear import LinearOperator

OVERSAMPLING = 1.5

_HALF_DONE_VALUES, _STRIP_VALUES, _STENCIL_VALUES = 2**25, 2**18, 2**19  # that a CPU takes at once


class FourierSeries(LinearOperator):
    """A non-uniform FFT: the sums Σ c·exp(2πi·(m·x + n·y)) at any points, from the coefficients c.

    It takes [..., n, m] in the order of `harmonics`, and gives [..., 1, point].

    Args:
        places: the positions x and y of the points, [2, point], in periods.
        highest: the highest harmonic along x and along y.
        error: the relative error that the sums may have.
        like: a tensor with the precision and device of the coefficients.

    Example:
        >>> cosine = torch.tensor([[0, 0.5, 0.5]], dtype=torch.complex128)
        >>> series = osy.plugin.FourierSeries(torch.tensor([[1 / 6], [0.0]]).double(), (1, 0), 1e-6, cosine)
        >>> round(float(series(cosine).real), 4)
        0.5
    """

    @staticmethod
    def harmonics(highest: int) -> Tensor:
        """Return the whole numbers up to ±`highest`, in the order of an FFT."""
        return torch.cat([torch.arange(highest + 1), torch.arange(-highest, 0)])

    @staticmethod
    def stencil_width(error: float) -> int:
        """Return the samples along each axis from which a point is interpolated, which sets the cost."""
        return math.ceil(-math.log(error) / (math.pi * math.sqrt(1 - 1 / OVERSAMPLING)))

    def __init__(self, places: Tensor, highest: tuple[int, int], error: float, like: Tensor) -> None:
        self.highest, self.width = highest, self.stencil_width(error)
        self.lengths = [
            scipy.fft.next_fast_len(math.ceil(OVERSAMPLING * max(2 * count + 1, 2 * self.width)), real=True)
            for count in highest
        ]
        lengths = torch.tensor(self.lengths)[:, None]
        first = (places * lengths - self.width / 2).ceil()
        rows, order = (first[1].int() % self.lengths[1]).sort(stable=True)
        self.starts = torch.searchsorted(rows, torch.arange(self.lengths[1] + 1)).numpy()  # the first point of a row
        self.cells = (rows * (self.lengths[0] + self.width) + first[0, order].long() % self.lengths[0]).to(like.device)
        ranks = torch.empty_like(order).index_copy_(0, order, torch.arange(len(order)))
        self.order, self.ranks = order.to(like.device), ranks.to(like.device)
        offsets, steps = (first - places * lengths).mT.index_select(0, order)[..., None], torch.arange(self.width)
        self.weights = in_blocks(
            lambda some: spreading((some + steps) * (2 / self.width), self.width).to(like.real), offsets, 2 * self.width
        )
        nodes, areas = (torch.from_numpy(part) for part in np.polynomial.legendre.leggauss(4 * self.width))
        x, y = (
            torch.cos(math.pi * self.width / length * self.harmonics(count).double()[:, None] * nodes)
            @ (spreading(nodes, self.width) * areas * (self.width / 2))
            for count, length in zip(highest, self.lengths, strict=True)
        )
        self.correction = (1 / torch.outer(y, x)).to(like.real)

    def forward(self, data: Tensor) -> Tensor:
        sums = []
        for part in data.reshape(-1, *data.shape[-2:]).split(self._members(data)):
            half_done = part.new_empty(len(part), self.lengths[1], part.shape[-1])
            for member, result in zip(
                *(item.split(1 if data.is_cpu else len(part)) for item in (part, half_done)), strict=True
            ):
                result.copy_(self._synthesis(member * self.correction, -2))
            values = part.new_empty(len(self.cells), len(part))
            for rows, stencils in self._strips(part):
                strip = self._synthesis(half_done.index_select(1, rows), -1).permute(1, 2, 0)
                table = torch.view_as_real(torch.cat([strip, strip[:, : self.width]], 1).contiguous())
                table = table.view(-1, 2 * len(part))
                for points, stencil in stencils:
                    torch.view_as_real(values[points]).flatten(1).copy_(stencil.read(table))
            sums.append(values.index_select(0, self.ranks).mT)
        return (torch.cat(sums) if len(sums) > 1 else sums[0]).reshape(*data.shape[:-2], 1, -1)

    def adjoint(self, data: Tensor) -> Tensor:
        spectra, columns = [], self.lengths[0]
        for part in data.reshape(-1, data.shape[-1]).split(self._members(data)):
            values = torch.view_as_real(part.mT.index_select(0, self.order).contiguous()).flatten(1)
            half_done = part.new_zeros(len(part), self.lengths[1], self.correction.shape[1])
            for rows, stencils in self._strips(part):
                table = values.new_zeros(len(rows) * (columns + self.width), values.shape[1])
                for points, stencil in stencils:
                    stencil.add(values[points], table)
                strip = torch.view_as_complex(table.view(len(rows), -1, len(part), 2)).permute(2, 0, 1)
                strip[..., : self.width] += strip[..., columns:]
                half_done.index_add_(1, rows, self._analysis(strip[..., :columns], -1))
            spectra.append(self._analysis(half_done, -2) * self.correction)
        return torch.cat(spectra).reshape(*data.shape[:-2], *self.correction.shape)

    def _synthesis(self, terms: Tensor, axis: int) -> Tensor:
        count, length = self.highest[-1 - axis], self.lengths[-1 - axis]
        rising, falling = terms.split([count + 1, count], axis)
        gap = terms.new_zeros([length - terms.shape[n] if n == axis else terms.shape[n] for n in range(-3, 0)])
        return torch.fft.ifft(torch.cat([rising, gap, falling], axis), dim=axis, norm="forward")  # type: ignore[no-any-return]

    def _analysis(self, samples: Tensor, axis: int) -> Tensor:
        count, length = self.highest[-1 - axis], self.lengths[-1 - axis]
        rising, _, falling = torch.fft.fft(samples, dim=axis).split([count + 1, length - 2 * count - 1, count], axis)
        return torch.cat([rising, falling], axis)

    def _members(self, data: Tensor) -> int:
        return max(_HALF_DONE_VALUES // (self.lengths[1] * self.correction.shape[1]), 1)

    def _strips(self, part: Tensor) -> Iterator[tuple[Tensor, Iterator[tuple[slice, "SpreadingMatrix"]]]]:
        """Yield the rows of each strip that holds points, with those points and their stencils."""
        scale, steps = 1 if part.is_cpu else 256, torch.arange(self.width, device=part.device)
        height = max(scale * _STRIP_VALUES // (len(part) * self.lengths[0]), 8 * self.width)
        count = max(scale * _STENCIL_VALUES // self.width**2 // (1 if part.is_cpu else 2 * len(part)), 64)
        row = self.lengths[0] + self.width
        square = (steps[:, None] * row + steps).flatten().int()

        def stencils(low: int, high: int) -> Iterator[tuple[slice, SpreadingMatrix]]:
            for first in range(self.starts[low], self.starts[high], count):
                x, y = self.weights[points := slice(first, min(first + count, self.starts[high]))].unbind(1)
                cells = (self.cells[points, None] - low * row).int() + square
                yield points, SpreadingMatrix(cells, (y[:, :, None] * x[:, None]).flatten(1))

        for low in range(0, self.lengths[1], height):
            if self.starts[low] < self.starts[high := min(low + height, self.lengths[1])]:
                yield (
                    torch.arange(low, high + self.width - 1, device=part.device) % self.lengths[1],
                    stencils(low, high),
                )


class WaveSum(LinearOperator):
    """Adds waves, [..., 1, wave], on a lattice of 2·`highest` + 1 samples along x and y, about its middle one.

    Args:
        frequencies: of each wave along x and y, [2, wave], in cycles for each sample.
    """

    def __init__(self, frequencies: Tensor, highest: tuple[int, int], error: float, like: Tensor) -> None:
        self.series, self.highest = FourierSeries(-frequencies, highest, error, like), highest

    def forward(self, data: Tensor) -> Tensor:
        return self.series.adjoint(data).roll(self.highest, (-1, -2))

    def adjoint(self, data: Tensor) -> Tensor:
        return self.series.forward(data.roll((-self.highest[0], -self.highest[1]), (-1, -2)))

    def with_shifts(self, waves: Tensor, shifts: Any) -> Tensor:
        """Return the sum with its derivative by the frequencies. The `shifts`, in x and y, are zeros that carry it."""
        values = self(waves)
        for axis, shift in enumerate(shifts):
            steps = torch.arange(-self.highest[axis], self.highest[axis] + 1, device=waves.device)
            values = values + 2j * math.pi * (steps[:, None] if axis else steps) * self(waves * shift)
        return values


def spreading(places: Tensor, width: int) -> Tensor:
    """Return the weights of a stencil that is this many samples wide, at places from −1 to 1 across it."""
    steepness = 0.97 * math.pi * width * (1 - 1 / (2 * OVERSAMPLING))
    return (1 - places.square()).clamp_(min=0).sqrt_().sub_(1).mul_(steepness).exp_()


class SpreadingMatrix:
    """The sparse matrix from a table's cells to some points, by its `cells` and `weights`, each [point, neighbour].

    On a CPU, SciPy's product is several times quicker than gathering the neighbours.
    """

    def __init__(self, cells: Tensor, weights: Tensor) -> None:
        self.cells, self.weights = cells, weights

    def read(self, table: Tensor) -> Tensor:
        """Return the values, [point, column], of a real table, [cell, column]."""
        if table.is_cpu:
            matrix, reached = self._matrix
            return torch.from_numpy(matrix @ table[reached].numpy())
        near = table.index_select(0, self.cells.flatten()).view(*self.cells.shape, -1)
        return torch.bmm(self.weights[:, None], near)[:, 0]

    def add(self, values: Tensor, table: Tensor) -> None:
        """Spread values over a table, which is the adjoint."""
        if table.is_cpu:
            matrix, reached = self._matrix
            table[reached] += torch.from_numpy(matrix.T @ values.numpy())
        else:
            table.index_add_(0, self.cells.flatten(), (self.weights[..., None] * values[:, None]).flatten(0, 1))

    @functools.cached_property
    def _matrix(self) -> tuple[Any, slice]:
        cells = self.cells.numpy()
        first, stop = int(cells[:, 0].min()), int(cells[:, -1].max()) + 1
        starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int32)
        parts = self.weights.numpy().ravel(), cells.ravel() - first, starts
        return scipy.sparse.csr_array(parts, (len(cells), stop - first)), slice(first, stop)
