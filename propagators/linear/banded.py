"""Banded matrices along one axis: block by block on a CPU, and in one batched product on other devices."""

import itertools
import math

import torch
from torch import Tensor

from optisys.plugin import empty

from .operators import Cast, Operator, X


class Banded(Operator):
    """A banded matrix along one axis, kept as dense blocks. The blocks' rows tile the output, in order.

    Real blocks multiply the real view of the field, at half the cost; that view suits the y axis only.
    """

    def __init__(self, axis: int, inputs: int, blocks: list[Tensor], first_columns: list[int]) -> None:
        self.axis, self.inputs, self.blocks = axis, inputs, blocks
        self.spans = []
        self.outputs = 0
        for block, first in zip(blocks, first_columns, strict=True):
            rows, columns = block.shape
            self.spans.append((slice(self.outputs, self.outputs + rows), slice(first, first + columns)))
            self.outputs += rows

    def forward(self, data: Tensor) -> Tensor:
        result = empty(self._shape(data, self.outputs), data)
        for source, target in zip(self._planes(data.contiguous()), self._planes(result), strict=True):
            for block, (rows, columns) in zip(self.blocks, self.spans, strict=True):
                torch.mm(block, source[columns], out=target[rows])
        return result

    def adjoint(self, data: Tensor) -> Tensor:
        result = empty(self._shape(data, self.inputs), data).zero_()
        for source, target in zip(self._planes(data.contiguous()), self._planes(result), strict=True):
            for block, (rows, columns) in zip(self.blocks, self.spans, strict=True):
                target[columns].addmm_(block.mH, source[rows])
        return result

    def _shape(self, data: Tensor, length: int) -> list[int]:
        shape = list(data.shape)
        shape[self.axis] = length
        return shape

    def _planes(self, data: Tensor) -> tuple[Tensor, ...]:
        """Return views of each plane, with the operator's axis first."""
        planes = data.view(-1, *data.shape[-2:])
        if self.axis == X:
            return planes.mT.unbind()
        return (planes if self.blocks[0].is_complex() else torch.view_as_real(planes).flatten(-2)).unbind()


class WholeBanded(Operator):
    """The same matrix for a device that wants few, large operations. `blocks` are on the CPU."""

    def __init__(self, axis: int, inputs: int, blocks: list[Tensor], first_columns: list[int], cast: Cast) -> None:
        self.axis = axis
        heights = [len(block) for block in blocks]
        entries = [
            (index[0] + top, index[1] + first, block[index])
            for block, top, first in zip(blocks, itertools.accumulate([0, *heights]), first_columns, strict=False)
            for index in [block.nonzero(as_tuple=True)]
        ]
        rows, columns, values = (torch.cat(parts) for parts in zip(*entries, strict=True))
        self.forth = _Gathered(rows, columns, values, (sum(heights), inputs), heights[0], cast)
        width = max(round(heights[0] * inputs / sum(heights)), 1)
        self.back = _Gathered(columns, rows, values.conj(), (inputs, sum(heights)), width, cast)

    def forward(self, data: Tensor) -> Tensor:
        return self.forth.product(data, self.axis)

    def adjoint(self, data: Tensor) -> Tensor:
        return self.back.product(data, self.axis)


class _Gathered:
    """A sparse matrix as equal dense blocks of `height` rows, [block, row, column], with the input of each column."""

    def __init__(
        self, rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int], height: int, cast: Cast
    ) -> None:
        self.outputs, count = shape[0], math.ceil(shape[0] / height)
        block = rows // height
        first = torch.full((count,), shape[1] - 1).scatter_reduce(0, block, columns, "amin")
        width = int((columns - first[block]).max()) + 1
        self.blocks = cast(
            values.new_zeros(count, height, width).index_put((block, rows % height, columns - first[block]), values)
        )
        self.inputs = (first[:, None] + torch.arange(width)).clamp(max=shape[1] - 1).flatten().to(cast.device)

    def product(self, data: Tensor, axis: int) -> Tensor:
        gathered = data.transpose(axis, 0).index_select(0, self.inputs)
        result = torch.bmm(self.blocks, gathered.view(len(self.blocks), self.blocks.shape[2], -1))
        return result.view(-1, *gathered.shape[1:])[: self.outputs].transpose(0, axis)
