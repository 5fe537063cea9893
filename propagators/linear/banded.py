"""Banded matrices along one axis: block by block on a CPU, and in one batched product on other devices."""

import itertools
import math

import torch
from torch import Tensor

from optisys.numerics.banded_product import BlockProduct

from .operators import Cast, Operator


class Banded(BlockProduct, Operator):
    """A banded matrix as a link of a chain."""


class WholeBanded(Operator):
    """The same matrix for a device that wants few, large operations. `blocks` are on the CPU."""

    def __init__(self, axis: int, inputs: int, blocks: list[Tensor], spans: list[slice], cast: Cast) -> None:
        self.axis = axis
        heights = [len(block) for block in blocks]
        entries = [
            (index[0] + top, index[1] + span.start, block[index])
            for block, top, span in zip(blocks, itertools.accumulate([0, *heights]), spans, strict=False)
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
