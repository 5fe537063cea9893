"""A real matrix along one axis, of which only the blocks that are not zero are made and multiplied."""

from collections.abc import Callable

import torch
from torch import Tensor

from optisys.numerics.linear import LinearOperator
from optisys.numerics.transforms import constant

_BLOCK_ROWS = 48


class BandedProduct(LinearOperator):
    """The product with a float64 matrix along the axis −1 or −2 of real or complex arrays.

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
        self.axis, self.width, self.columns, self.blocks = axis, len(columns[0]), [], []
        low, high = map(constant, columns)
        step = _BLOCK_ROWS if device.type == "cpu" else len(rows)
        for first in range(0, len(rows), step):
            some = slice(first, first + step)
            used = ((high >= rows[some][0]) & (low <= rows[some][-1])).nonzero()
            self.columns.append(slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 1))
            self.blocks.append(block(some, self.columns[-1]).to(device))

    def forward(self, data: Tensor) -> Tensor:
        lines = data.transpose(self.axis, -2).contiguous()
        parts = [
            self._times(block, lines[..., columns, :]) for block, columns in zip(self.blocks, self.columns, strict=True)
        ]
        return torch.cat(parts, -2).transpose(-2, self.axis)

    def adjoint(self, data: Tensor) -> Tensor:
        lines = data.transpose(self.axis, -2).contiguous()
        result = lines.new_zeros(*lines.shape[:-2], self.width, lines.shape[-1])
        parts = lines.split([len(block) for block in self.blocks], -2)
        for block, columns, part in zip(self.blocks, self.columns, parts, strict=True):
            result[..., columns, :] += self._times(block.mT, part)
        return result.transpose(-2, self.axis)

    def _times(self, block: Tensor, lines: Tensor) -> Tensor:
        if not (lines.is_complex() and lines.is_cpu):
            return block.to(lines.dtype) @ lines
        reals = torch.view_as_real(lines).flatten(-2)
        return torch.view_as_complex((block.to(reals.dtype) @ reals).unflatten(-1, (-1, 2)))
