"""A matrix along one axis, of which only the blocks that are not zero are made and multiplied."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from optisys.numerics.allocation import empty
from optisys.numerics.linear import LinearOperator
from optisys.numerics.transforms import constant

_BLOCK_ROWS = 48


class BlockProduct(LinearOperator):
    """The product with a matrix along the axis −1 or −2, given as dense blocks whose rows tile the output in order.

    On a CPU, real blocks multiply the real view of a complex array, at half the cost.

    Args:
        width: the matrix's number of columns.
        columns: those that each block covers.
    """

    def __init__(self, axis: int, width: int, blocks: list[Tensor], columns: list[slice]) -> None:
        self.axis, self.width, self.blocks, self.columns = axis, width, blocks, columns
        self.rows = [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(map(len, blocks), initial=0))]

    def forward(self, data: Tensor) -> Tensor:
        if not data.is_cpu:
            return self.traced(data)
        lines = self._lines(data)
        result = self._room(lines, self.rows[-1].stop)
        for block, rows, columns in zip(self.blocks, self.rows, self.columns, strict=True):
            torch.bmm(block.to(lines.dtype).expand(len(lines), -1, -1), lines[:, columns], out=result[:, rows])
        return self._like(result, data)

    def traced(self, data: Tensor) -> Tensor:
        lines = self._lines(data)
        parts = [block.to(lines.dtype) @ lines[:, part] for block, part in zip(self.blocks, self.columns, strict=True)]
        return self._like(torch.cat(parts, 1), data)

    def adjoint(self, data: Tensor) -> Tensor:
        lines = self._lines(data)
        result = self._room(lines, self.width).zero_()
        for block, rows, columns in zip(self.blocks, self.rows, self.columns, strict=True):
            result[:, columns].baddbmm_(block.to(lines.dtype).mH.expand(len(lines), -1, -1), lines[:, rows])
        return self._like(result, data)

    def _lines(self, data: Tensor) -> Tensor:
        """Return [plane, sample along the axis, line]."""
        if data.is_cpu and self.blocks[0].is_complex():
            return data.contiguous().view(-1, *data.shape[-2:]).transpose(self.axis, 1)
        lines = data.transpose(self.axis, -2).contiguous()
        lines = torch.view_as_real(lines).flatten(-2) if data.is_complex() and data.is_cpu else lines
        return lines.view(-1, *lines.shape[-2:])

    def _room(self, lines: Tensor, length: int) -> Tensor:
        """Return an empty array of this many samples along the axis, laid out as `lines` is."""
        planes, _, count = lines.shape
        is_transposed = not lines.is_contiguous()
        return empty((planes, count, length), lines).mT if is_transposed else empty((planes, length, count), lines)

    def _like(self, lines: Tensor, data: Tensor) -> Tensor:
        """The inverse of `_lines`."""
        lines = lines if lines.dtype == data.dtype else torch.view_as_complex(lines.unflatten(-1, (-1, 2)))
        return lines.view(*data.shape[:-2], *lines.shape[1:]).transpose(-2, self.axis)


class BandedProduct(BlockProduct):
    """The product with a banded float64 matrix, which is made block by block.

    Args:
        rows: a position for each row, ascending.
        columns: for each column, the least and the greatest position of a row in which it is not zero.
        block: gives the matrix over some rows and columns.
    """

    def __init__(
        self,
        rows: Tensor,
        columns: tuple[Tensor, Tensor],
        block: Callable[[slice, slice], Tensor],
        axis: int,
        device: torch.device,
    ) -> None:
        low, high = map(constant, columns)
        step, blocks, spans = _BLOCK_ROWS if device.type == "cpu" else len(rows), [], []
        for first in range(0, len(rows), step):
            some = slice(first, first + step)
            used = ((high >= rows[some][0]) & (low <= rows[some][-1])).nonzero()
            spans.append(slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 1))
            blocks.append(block(some, spans[-1]).to(device))
        super().__init__(axis, len(low), blocks, spans)
