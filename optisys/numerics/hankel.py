"""Hankel transforms between any radii and any frequencies, in quasi-linear time.

The kernel Jₘ(2π·r·ν) depends on ln r + ln ν alone. So on two lattices in those logarithms the sum is a correlation, at
any order (Siegman, 1977). The points are spread onto the first lattice and read from the second, as in a non-uniform
FFT. A lattice must resolve the kernel where r·ν is greatest, so the small radii and frequencies get coarser ones.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from optisys.numerics.bessel import Values
from optisys.numerics.linear import LinearOperator
from optisys.numerics.nonuniform import OVERSAMPLING, FourierSeries, SpreadingMatrix, spreading
from optisys.numerics.tapers import smooth_step, taper_space_bandwidth

Kernels = Callable[[Values], Values]
"""Gives Jₘ(x), [order, ...]; or cos x and sin x, which take their place on a line."""

_SPLIT = 12.0  # the ratio of the greatest point of a block to its least, if it is split
_DENSE_ENTRIES = 12_000  # of one order: a smaller block is quicker as a matrix
_LATTICE_PER_POINT = 4  # a shorter lattice costs less than spreading its points once more
_VALUES_AT_ONCE = 2**21


class Hankel(LinearOperator):
    """The sums Σ Jₘ(2π·source·target)·u over some sources: from [..., order, source] to [..., order, target].

    Each term is right to `error` times the kernel's envelope. The points are ascending, and above zero.

    Args:
        like: a tensor with the precision and the device of the data.
    """

    def __init__(self, sources: Values, targets: Values, kernels: Kernels, error: float, like: Tensor) -> None:
        self.counts = len(sources), len(targets)
        self.size = sum(self.counts) + math.ceil(lattice_length(sources[-1] * targets[-1]))
        self.blocks = [
            (rows, columns, kind(sources[rows], targets[columns], kernels, error, like))
            for rows, columns, kind in _blocks(sources, targets, error, slice(0, len(sources)), slice(0, len(targets)))
        ]

    def forward(self, data: Tensor) -> Tensor:
        return self._summed(data, is_adjoint=False)

    def adjoint(self, data: Tensor) -> Tensor:
        return self._summed(data, is_adjoint=True)

    def _summed(self, data: Tensor, is_adjoint: bool) -> Tensor:
        lines = data.reshape(-1, *data.shape[-2:])
        result = lines.new_zeros(*lines.shape[:-1], self.counts[not is_adjoint])
        count = max(_VALUES_AT_ONCE // (lines.shape[1] * self.size), 1) if data.is_cpu else len(lines)
        for some, sums in zip(lines.split(count), result.split(count), strict=True):
            for rows, columns, block in self.blocks:
                read, written = (columns, rows) if is_adjoint else (rows, columns)
                sums[..., written] += block.apply(some[..., read], is_adjoint)
        return result.view(*data.shape[:-1], -1)


def lattice_length(cycles: float) -> float:
    """Return about how many points the lattices of a transform have, if the greatest r·ν is `cycles`."""
    return 2 * OVERSAMPLING * cycles * 2.8 * math.log(_SPLIT)


class _Matrix:
    """A block as it stands."""

    def __init__(self, sources: Values, targets: Values, kernels: Kernels, error: float, like: Tensor) -> None:
        self.kernel = torch.from_numpy(kernels(math.tau * np.outer(sources, targets))).to(like.real)

    def apply(self, data: Tensor, is_adjoint: bool) -> Tensor:
        parts = torch.view_as_real(data).permute(1, 0, 3, 2)
        sums = parts.flatten(1, 2) @ (self.kernel.mT if is_adjoint else self.kernel)
        return torch.view_as_complex(sums.unflatten(1, (-1, 2)).permute(1, 0, 3, 2).contiguous())


@dataclass(frozen=True)
class _Spacing:
    """The lattices of a block: their points per unit of the logarithm, a stencil's width, and a taper's points."""

    density: float
    width: int
    margin: int

    @classmethod
    def of(cls, cycles: float, error: float) -> "_Spacing":
        """The kernel is tapered past its range. A short taper widens its band, and a long one lets that rise."""
        blur, width = taper_space_bandwidth(error), FourierSeries.stencil_width(error)
        taper = min(math.sqrt(blur / cycles), 1.0)
        stencils = width / (2 * OVERSAMPLING * (cycles + blur))
        density = 2 * OVERSAMPLING * (cycles * math.exp(taper + stencils) + blur / taper + 2)
        return cls(density, width, math.ceil(taper * density))

    def cells(self, points: Values) -> int:
        return math.ceil(self.density * math.log(points[-1] / points[0])) + self.width + 2


class _Correlation:
    """A block on two lattices."""

    def __init__(self, sources: Values, targets: Values, kernels: Kernels, error: float, like: Tensor) -> None:
        spacing = _Spacing.of(sources[-1] * targets[-1], error)
        width, margin = spacing.width, spacing.margin
        self.cells = spacing.cells(sources), spacing.cells(targets)
        self.stencils = [_stencil(points, spacing, like) for points in (sources, targets)]
        used = sum(self.cells)
        self.length = scipy.fft.next_fast_len(used + 2 * margin, real=True)

        steps = np.arange(-margin, used + margin) - width
        kernel = kernels(math.tau * sources[0] * targets[0] * np.exp(steps / spacing.density))
        rising = smooth_step(torch.arange(margin, dtype=torch.float64) / margin, error).numpy()
        kernel[:, :margin] *= rising
        kernel[:, -margin:] *= rising[::-1]
        periodic = np.zeros((len(kernel), self.length))
        periodic[:, : used + margin], periodic[:, -margin:] = kernel[:, margin:], kernel[:, :margin]
        half = torch.fft.rfft(torch.from_numpy(periodic)) * torch.from_numpy(_stencil_gain(width, self.length) ** -2)
        self.spectrum = torch.cat([half, half[:, 1 : (self.length + 1) // 2].flip(-1).conj()], -1).to(like)

    def apply(self, data: Tensor, is_adjoint: bool) -> Tensor:
        first, last = self.stencils[::-1] if is_adjoint else self.stencils
        values = torch.view_as_real(data.flatten(0, 1).mT.contiguous()).flatten(1)
        table = values.new_zeros(self.cells[is_adjoint], values.shape[1])
        first.add(values, table)
        lines = torch.view_as_complex(table.unflatten(1, (-1, 2))).mT.unflatten(0, data.shape[:2])
        lines = torch.fft.ifft(torch.fft.ifft(lines, self.length, norm="forward").mul_(self.spectrum))
        table = torch.view_as_real(lines[..., : self.cells[not is_adjoint]].flatten(0, 1).mT.contiguous()).flatten(1)
        return torch.view_as_complex(last.read(table).unflatten(1, (-1, 2))).mT.reshape(*data.shape[:2], -1)


def _blocks(
    sources: Values, targets: Values, error: float, rows: slice, columns: slice
) -> Iterator[tuple[slice, slice, type[_Matrix | _Correlation]]]:
    """Yield the parts of a block, each with the way in which it is summed."""
    own, others = sources[rows], targets[columns]
    if len(own) * len(others) <= _DENSE_ENTRIES or min(len(own), len(others)) < 4:
        yield from [(rows, columns, _Matrix)] * bool(len(own) and len(others))
        return
    spacing = _Spacing.of(own[-1] * others[-1], error)
    row, column = (
        part.start + int(np.searchsorted(at, at[-1] / _SPLIT)) for part, at in ((rows, own), (columns, others))
    )
    is_short = spacing.cells(own) + spacing.cells(others) < _LATTICE_PER_POINT * (len(own) + len(others)) + 4000
    if is_short or own[-1] * others[-1] < _SPLIT:
        yield rows, columns, _Correlation
        return
    yield slice(row, rows.stop), slice(column, columns.stop), _Correlation
    yield from _blocks(sources, targets, error, slice(rows.start, row), columns)
    yield from _blocks(sources, targets, error, slice(row, rows.stop), slice(columns.start, column))


def _stencil(points: Values, spacing: _Spacing, like: Tensor) -> SpreadingMatrix:
    """Return the weights between some points and a lattice, which starts half a stencil before the first of them."""
    places = torch.from_numpy(np.log(points / points[0]) * spacing.density)
    first, steps = places.ceil(), torch.arange(spacing.width, dtype=torch.int32)
    offsets = (first - places).mul_(2 / spacing.width).sub_(1)[:, None] + steps.double() * (2 / spacing.width)
    return SpreadingMatrix(
        (first.int()[:, None] + steps).to(like.device), spreading(offsets, spacing.width).to(like.real)
    )


def _stencil_gain(width: int, length: int) -> Values:
    """Return the spectrum of a stencil at the rising frequencies of a lattice, from its values at whole steps."""
    values = spreading(torch.arange((width + 1) // 2, dtype=torch.float64) * (2 / width), width).numpy()
    cosines = torch.linspace(0, math.tau * (length // 2) / length, length // 2 + 1, dtype=torch.float64).cos_().numpy()
    return np.polynomial.chebyshev.chebval(cosines, np.r_[values[0], 2 * values[1:]])  # type: ignore[no-any-return]
