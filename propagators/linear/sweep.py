"""Steps along one axis, taken a few lines at a time so that the lines stay in cache from the first step to the last."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from optisys.memory import empty

from .operators import Chain, Operator, Part, X

BLOCK_SAMPLES = 2**17
"""The samples that a CPU takes through the steps at once. Other devices take whole arrays."""

Entries = Sequence[Sequence[Tensor | float]]
"""A small matrix, as rows. An entry is a tensor over a block of lines, or a number."""


class Step(Part, ABC):
    """A linear map along the last axis of a block, [..., line, sample]. `lines` says which lines the block holds."""

    width = 0

    @abstractmethod
    def forward(self, block: Tensor, lines: slice) -> Tensor: ...

    @abstractmethod
    def adjoint(self, block: Tensor, lines: slice) -> Tensor: ...


class Reframe(Step):
    """Padding with zeros, or cropping: sample i of `before` becomes sample i + `shift` of `after`."""

    def __init__(self, before: int, after: int, shift: int = 0) -> None:
        self.before, self.after, self.shift, self.width = before, after, shift, max(before, after)

    def forward(self, block: Tensor, lines: slice) -> Tensor:
        return _reframe(block, self.after, self.shift)

    def adjoint(self, block: Tensor, lines: slice) -> Tensor:
        return _reframe(block, self.before, -self.shift)


class Roll(Step):
    """A circular shift by `shift` samples."""

    def __init__(self, shift: int) -> None:
        self.shift = shift

    def forward(self, block: Tensor, lines: slice) -> Tensor:
        return block.roll(self.shift, -1)

    def adjoint(self, block: Tensor, lines: slice) -> Tensor:
        return block.roll(-self.shift, -1)


class FFT(Step):
    """The discrete Fourier transform, or its inverse. Neither is divided by the length."""

    def __init__(self, inverse: bool = False) -> None:
        self.inverse = inverse

    def forward(self, block: Tensor, lines: slice) -> Tensor:
        return _transform(block, self.inverse)

    def adjoint(self, block: Tensor, lines: slice) -> Tensor:
        return _transform(block, not self.inverse)


class Multiply(Step):
    """Multiplication of every line by the same factors, [sample]."""

    def __init__(self, factors: Tensor) -> None:
        self.factors = factors

    def forward(self, block: Tensor, lines: slice) -> Tensor:
        return block * self.factors

    def adjoint(self, block: Tensor, lines: slice) -> Tensor:
        return block * self.factors.conj()


class Table(Step):
    """Multiplication of each line by its own factors: line i takes the row `rows[i]` of `table`."""

    def __init__(self, table: Tensor, rows: Tensor) -> None:
        self.table, self.rows = table.contiguous(), rows

    def forward(self, block: Tensor, lines: slice) -> Tensor:
        return block * self.table.index_select(0, self.rows[lines])

    def adjoint(self, block: Tensor, lines: slice) -> Tensor:
        return block * self.table.index_select(0, self.rows[lines]).conj()


class Mix(Step):
    """A small matrix across the components of a block, [..., component, line, sample].

    `matrix` computes its entries from a value for each line, [line, 1], and one for each sample, [1, sample].
    """

    def __init__(self, matrix: Callable[[Tensor, Tensor], Entries], by_line: Tensor, by_sample: Tensor) -> None:
        self.matrix, self.by_line, self.by_sample = matrix, by_line, by_sample

    def forward(self, block: Tensor, lines: slice) -> Tensor:
        return _mix(self.matrix(self.by_line[lines, None], self.by_sample[None, :]), block)

    def adjoint(self, block: Tensor, lines: slice) -> Tensor:
        columns = zip(*self.matrix(self.by_line[lines, None], self.by_sample[None, :]), strict=True)
        return _mix([[entry.conj() if isinstance(entry, Tensor) else entry for entry in row] for row in columns], block)


class Sweep(Operator):
    """Steps along one axis, over every line of an array."""

    def __init__(self, axis: int, steps: Sequence[Step]) -> None:
        self.axis, self.steps = axis, list(steps)
        self.mixes = any(isinstance(step, Mix) for step in steps)

    def forward(self, data: Tensor) -> Tensor:
        return self._run(data, [step.forward for step in self.steps])

    def adjoint(self, data: Tensor) -> Tensor:
        return self._run(data, [step.adjoint for step in reversed(self.steps)])

    def _run(self, data: Tensor, steps: list[Callable[[Tensor, slice], Tensor]]) -> Tensor:
        def through(block: Tensor, lines: slice) -> Tensor:
            for step in steps:
                block = step(block, lines)
            return block

        source = self._lines_of(data)
        width = max(source.shape[-1], *(step.width for step in self.steps)) * (4 if self.mixes else 1)
        count, per_block = source.shape[-2], max(BLOCK_SAMPLES // width, 2)
        if data.device.type != "cpu" or torch.is_grad_enabled() or source[..., 0].numel() <= per_block:
            return self._lines_of(through(source, slice(None)))

        item_axes = 3 if self.mixes else 2
        items = source.reshape(-1, *source.shape[-item_axes:])
        together = max(per_block // count, 1)
        result = None
        for first, start in itertools.product(range(0, len(items), together), range(0, count, per_block)):
            some, lines = slice(first, first + together), slice(start, start + per_block)
            block = through(items[some, ..., lines, :], lines)
            if result is None:
                plane = (count, block.shape[-1]) if self.axis == X else (block.shape[-1], count)
                result = empty((len(items), *block.shape[1:-2], *plane), block)
            self._lines_of(result)[some, ..., lines, :] = block
        assert result is not None
        return result.view(*source.shape[:-item_axes], *result.shape[1:])

    def _lines_of(self, data: Tensor) -> Tensor:
        return data if self.axis == X else data.mT


Stage = Step | Operator


def along(axis: int, *stages: Stage) -> Operator:
    """Return the operator that takes stages along an axis. Neighbouring steps share one sweep."""
    operators: list[Operator] = []
    for are_steps, group in itertools.groupby(stages, key=lambda stage: isinstance(stage, Step)):
        operators += [Sweep(axis, list(group))] if are_steps else list(group)  # type: ignore[arg-type]
    return Chain(*operators)


def _transform(block: Tensor, inverse: bool) -> Tensor:
    return torch.fft.ifft(block, norm="forward") if inverse else torch.fft.fft(block)  # type: ignore[no-any-return]


def _reframe(block: Tensor, length: int, shift: int) -> Tensor:
    start, stop = min(max(shift, 0), length), max(min(shift + block.shape[-1], length), 0)
    if (start, stop) == (0, length):
        return block[..., -shift : length - shift]
    result = block.new_empty(*block.shape[:-1], length)
    result[..., :start] = 0
    result[..., stop:] = 0
    result[..., start:stop] = block[..., start - shift : stop - shift]
    return result


def _mix(entries: Entries, block: Tensor) -> Tensor:
    components = block.unbind(-3)
    rows = []
    for row in entries:
        total = None
        for entry, component in zip(row, components, strict=True):
            if isinstance(entry, Tensor):
                factor = entry.to(block.dtype)
                total = component * factor if total is None else torch.addcmul(total, component, factor)
            elif entry:
                term = component if entry == 1 else component * entry
                total = term if total is None else total + term
        rows.append(torch.zeros_like(components[0]) if total is None else total)
    return torch.stack(rows, -3)
