"""The linear steps that a sweep takes along the last axis of a block of lines, [..., line, sample]."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

_SMALL_TABLE = 2**20  # values; up to here a table is kept whole, which is quicker

Entries = Sequence[Sequence[Tensor | float]]
"""A small matrix, as rows. An entry is a tensor over a block of lines, or a number."""


class Step(ABC):
    """A linear map of each line. `lines` says which lines of the whole array the block holds."""

    @abstractmethod
    def __call__(self, block: Tensor, lines: slice) -> Tensor: ...

    @abstractmethod
    def adjoint(self) -> "Step": ...

    def traced(self, whole: Tensor) -> Tensor:
        """Map all the lines, by operations that autograd can follow."""
        return self(whole, slice(None))


class PadOrCrop(Step):
    """Padding with zeros, or cropping: sample i of `before` becomes sample i + `shift` of `after`."""

    def __init__(self, before: int, after: int, shift: int = 0) -> None:
        self.before, self.after, self.shift = before, after, shift
        self.start, self.stop = min(max(shift, 0), after), max(min(shift + before, after), 0)

    @property
    def pads(self) -> bool:
        return self.stop - self.start < self.after

    @property
    def only_pads(self) -> bool:
        return self.pads and self.stop - self.start == self.before

    def __call__(self, block: Tensor, lines: slice) -> Tensor:
        kept = block if self.only_pads else block[..., self.start - self.shift : self.stop - self.shift]
        if not self.pads:
            return kept
        return torch.nn.functional.pad(kept, (self.start, self.after - self.start - kept.shape[-1]))

    def blank(self, block: Tensor) -> Tensor:
        """Return the padded block with only its zeros filled in."""
        result = block.new_empty(*block.shape[:-1], self.after)
        result[..., : self.start] = 0
        result[..., self.stop :] = 0
        return result

    def adjoint(self) -> Step:
        return PadOrCrop(self.after, self.before, -self.shift)


class Roll(Step):
    """A circular shift by `shift` samples."""

    def __init__(self, shift: int) -> None:
        self.shift = shift

    def __call__(self, block: Tensor, lines: slice) -> Tensor:
        return block.roll(self.shift, -1)

    def adjoint(self) -> Step:
        return Roll(-self.shift)


class FFT(Step):
    """The discrete Fourier transform, or its inverse. Neither is divided by the length."""

    def __init__(self, inverse: bool = False) -> None:
        self.inverse = inverse

    def __call__(self, block: Tensor, lines: slice) -> Tensor:
        return torch.fft.ifft(block, norm="forward") if self.inverse else torch.fft.fft(block)  # type: ignore[no-any-return]

    def adjoint(self) -> Step:
        return FFT(not self.inverse)


class Multiply(Step):
    """Multiplication by `values`: [sample], for every line; or [row, sample], of which line i takes row `rows[i]`.

    The first lines take the rows in order, and the others repeat them.
    """

    def __init__(self, values: Tensor, rows: Tensor | None = None, conjugate: bool = False) -> None:
        if (
            rows is not None
            and len(values) < len(rows)
            and (len(rows) * values.shape[-1] <= _SMALL_TABLE or not values.is_cpu)
        ):
            values = values.index_select(0, rows)
        self.values, self.rows, self.conjugate = values.contiguous(), rows, conjugate

    def factors(self, lines: slice) -> Tensor:
        if self.rows is None or (lines.stop or len(self.rows)) <= len(self.values):
            factors = self.values if self.rows is None else self.values[lines]
            return factors.conj_physical() if self.conjugate else factors
        factors = self.values.index_select(0, self.rows[lines])
        return factors.conj_physical_() if self.conjugate else factors

    def __call__(self, block: Tensor, lines: slice) -> Tensor:
        if not block.is_cpu:  # the table is whole, and torch conjugates as it multiplies
            return block * (self.values.conj() if self.conjugate else self.values)
        return block * self.factors(lines)

    def adjoint(self) -> Step:
        return Multiply(self.values, self.rows, not self.conjugate)


class Mix(Step):
    """A small matrix across the components of a block, [..., component, line, sample].

    `matrix` computes its entries from a value for each line, [line, 1], and one for each sample, [1, sample].
    """

    def __init__(self, matrix: Callable[[Tensor, Tensor], Entries], by_line: Tensor, by_sample: Tensor) -> None:
        self.matrix, self.by_line, self.by_sample = matrix, by_line, by_sample

    def traced(self, whole: Tensor) -> Tensor:
        zero = torch.zeros_like(whole[..., 0, :, :])
        rows = self._terms(whole, slice(None))
        return torch.stack([sum((part * _like(entry, whole) for entry, part in row), zero) for row in rows], -3)

    def _terms(self, block: Tensor, lines: slice) -> list[list[tuple[Tensor | float, Tensor]]]:
        """Return for each output the entries that are not zero, each with its component."""
        entries = self.matrix(self.by_line[lines, None], self.by_sample[None, :])
        return [
            [
                (entry, part)
                for entry, part in zip(row, block.unbind(-3), strict=True)
                if isinstance(entry, Tensor) or entry
            ]
            for row in entries
        ]

    def __call__(self, block: Tensor, lines: slice) -> Tensor:
        terms = self._terms(block, lines)
        result = block.new_empty(*block.shape[:-3], len(terms), *block.shape[-2:])
        for total, row in zip(result.unbind(-3), terms, strict=True):
            if not row:
                total.zero_()
            for number, (entry, part) in enumerate(row):
                if number:
                    total.addcmul_(part, _like(entry, block))
                elif not isinstance(entry, Tensor) and entry == 1:
                    total.copy_(part)
                else:
                    torch.mul(part, _like(entry, block), out=total)
        return result

    def adjoint(self) -> Step:
        def matrix(by_line: Tensor, by_sample: Tensor) -> Entries:
            columns = zip(*self.matrix(by_line, by_sample), strict=True)
            return [[entry.conj() if isinstance(entry, Tensor) else entry for entry in column] for column in columns]

        return Mix(matrix, self.by_line, self.by_sample)


def _like(entry: Tensor | float, block: Tensor) -> Tensor:
    return entry.to(block.dtype) if isinstance(entry, Tensor) else block.new_full((), entry)
