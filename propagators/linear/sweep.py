"""Steps along one axis, taken a few lines at a time so that the lines stay in cache from the first step to the last."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from optisys.plugin import empty

from .operators import Chain, Operator, X
from .steps import FFT, Mix, Multiply, PadOrCrop, Step

BLOCK_SAMPLES = 3 * 2**17
"""The samples that a CPU takes through the steps at once; fewer would not repay the set-up of each FFT call.
Other devices take whole arrays."""

_MIXED_LINES = 4  # a line with all its components counts as this many
_ROW_GAP = 4  # samples after each row of a spectrum, so that the samples of a column do not share cache sets

Stage = Step | Operator


class AxisSweep(Operator):
    """Steps along one axis, over every line of an array."""

    def __init__(self, axis: int, steps: Sequence[Step]) -> None:
        self.axis, self.steps = axis, list(steps)
        self.makes_new_array = any(isinstance(step, FFT) for step in steps)
        self.mixes = any(isinstance(step, Mix) for step in steps)
        self.width = max((max(step.before, step.after) for step in steps if isinstance(step, PadOrCrop)), default=0)

    def forward(self, data: Tensor) -> Tensor:
        return self._run(data, may_overwrite=False)

    def traced(self, data: Tensor) -> Tensor:
        return self._lines_of(
            functools.reduce(lambda whole, step: step.traced(whole), self.steps, self._lines_of(data))
        )

    def adjoint(self, data: Tensor) -> Tensor:
        return self._reversed().forward(data)

    def consume(self, data: Tensor, adjoint: bool) -> Tensor:
        return self._reversed().consume(data, adjoint=False) if adjoint else self._run(data, may_overwrite=True)

    def _reversed(self) -> "AxisSweep":
        return AxisSweep(self.axis, [step.adjoint() for step in reversed(self.steps)])

    def _run(self, data: Tensor, may_overwrite: bool) -> Tensor:
        source = self._lines_of(data)
        if not data.is_cpu:
            return self._lines_of(functools.reduce(lambda whole, step: step(whole, slice(None)), self.steps, source))
        count, width = source.shape[-2], max(source.shape[-1], self.width) * (_MIXED_LINES if self.mixes else 1)
        per_block = max(BLOCK_SAMPLES // width, 2)
        if source[..., 0].numel() <= per_block:
            return self._lines_of(self._through(source, slice(None), {}))

        item_axes = 3 if self.mixes else 2
        items = source.reshape(-1, *source.shape[-item_axes:])
        together, result = max(per_block // count, 1), None
        pads: dict[object, Tensor] = {}
        for first, start in itertools.product(range(0, len(items), together), range(0, count, per_block)):
            some, lines = slice(first, first + together), slice(start, start + per_block)
            block = self._through(items[some, ..., lines, :], lines, pads)
            if result is None:
                # Writing columns back where they were just read finds them in cache, and needs no fresh pages.
                fits = self.axis != X and not self.mixes and block.shape[-1] <= items.shape[-1]
                spare = items[..., : block.shape[-1]].mT if may_overwrite and fits else None
                result = self._room(block, len(items), count) if spare is None else spare
            self._lines_of(result)[some, ..., lines, :] = block
        assert result is not None
        return result.view(*source.shape[:-item_axes], *result.shape[1:])

    def _through(self, block: Tensor, lines: slice, pads: dict[object, Tensor]) -> Tensor:
        """Take the steps with as few passes as is safe. `pads` keeps padded blocks, whose zeros serve many times."""
        is_ours, factors = False, None
        for step, following in itertools.zip_longest(self.steps, self.steps[1:]):
            if isinstance(step, Multiply) and isinstance(following, PadOrCrop) and following.only_pads:
                factors = step.factors(lines)
            elif isinstance(step, PadOrCrop) and step.only_pads:
                if (step, block.shape) not in pads:
                    pads[step, block.shape] = step.blank(block)
                padded, is_ours = pads[step, block.shape], False
                middle = padded[..., step.start : step.stop]
                if factors is None:
                    middle.copy_(block)
                else:
                    torch.mul(block, factors, out=middle)
                block, factors = padded, None
            elif isinstance(step, Multiply) and is_ours:
                block.mul_(step.factors(lines))
            else:
                block, is_ours = step(block, lines), is_ours or not isinstance(step, PadOrCrop)
        return block

    def _room(self, block: Tensor, items: int, count: int) -> Tensor:
        """Return the empty array that the finished blocks go into."""
        rows, columns = (count, block.shape[-1]) if self.axis == X else (block.shape[-1], count)
        gap = _ROW_GAP if self.axis == X and isinstance(self.steps[-1], FFT) else 0
        return empty((items, *block.shape[1:-2], rows, columns + gap), block)[..., :columns]

    def _lines_of(self, data: Tensor) -> Tensor:
        return data if self.axis == X else data.mT


def along(axis: int, *stages: Stage) -> Operator:
    """Return the operator that takes stages along an axis. Neighbouring steps share one sweep."""
    operators: list[Operator] = []
    for are_steps, group in itertools.groupby(stages, key=lambda stage: isinstance(stage, Step)):
        members: list[Any] = list(group)
        operators += [AxisSweep(axis, members)] if are_steps else members
    return Chain(*operators)
