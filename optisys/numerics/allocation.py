"""Getting large arrays quickly on a CPU, where fresh pages from the kernel cost as much as the work on them."""

import collections
import functools
import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from optisys.numerics.transforms import is_transformed, is_varied

BLOCK_VALUES = 2**18
"""As many as stay in a CPU's cache through a formula's steps."""

_HUGE_PAGE_BYTES = 2**22
_FRESH_BYTES = 2**25  # above this, the C library gives each freed block back to the kernel
_LARGEST_SPARE_BYTES = 2**27
_PAGE_BYTES = 2**12

_spares: collections.deque[NDArray[np.uint8]] = collections.deque(maxlen=2)
"""The blocks of the last large arrays that were dropped."""


def empty(shape: Sequence[int], like: Tensor) -> Tensor:
    """Return an uninitialised tensor of this `shape`, with the dtype and device of `like`.

    On a CPU, a large one is allocated through NumPy, which asks for huge memory pages. It then fills about four times
    faster than one from `torch.empty`.

    Example:
        >>> field = torch.ones(2, 2, dtype=torch.complex64)
        >>> padded = osy.plugin.empty((4, 4), like=field)
        >>> tuple(padded.shape), padded.dtype
        ((4, 4), torch.complex64)
    """
    size = math.prod(shape) * like.element_size()
    if like.device.type != "cpu" or size < _HUGE_PAGE_BYTES:
        return like.new_empty(tuple(shape))
    keep_small_blocks()
    block = _large_block(size) if size > _FRESH_BYTES else np.empty(size, np.uint8)
    array = block.view(str(like.dtype).removeprefix("torch.")).reshape(shape)
    if _FRESH_BYTES < size <= _LARGEST_SPARE_BYTES:  # the tensor's storage holds `array` until its last view is gone
        weakref.finalize(array, _spares.append, block).atexit = False
    return torch.from_numpy(array)


def multiply(first: Tensor, second: Tensor) -> Tensor:
    """Return `first * second`, for tensors of one dtype, by the quickest route that keeps gradients."""
    if first.device.type != "cpu" or is_transformed() or is_varied(first, second):
        return first * second
    return torch.mul(first, second, out=empty(np.broadcast_shapes(first.shape, second.shape), first))


def in_blocks(function: Callable[[Tensor], Tensor], lines: Tensor, length: int) -> Tensor:
    """Return what a function makes of each line, `length` values long. A CPU takes as many as stay in its cache."""
    count = max(BLOCK_VALUES // length, 1)
    if not lines.is_cpu or len(lines) <= count or is_varied(first := function(lines[:count])):
        return function(lines)
    result = empty((len(lines), *first.shape[1:]), first)
    for start in range(0, len(lines), count):
        result[start : start + count] = function(lines[start : start + count]) if start else first
    return result


@functools.cache
def keep_small_blocks() -> None:
    """Make the C library reuse blocks of a few megabytes, where it would hand each back to the kernel.

    glibc does so for sizes up to the largest that it has seen freed, below 32 MiB. So free one such block.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def drop_spares() -> None:
    """Free the blocks that wait to be used again."""
    _spares.clear()


def _large_block(size: int) -> NDArray[np.uint8]:
    """Return a spare block of this size, or else a fresh one."""
    for _ in range(len(_spares)):
        try:
            block = _spares.popleft()
        except IndexError:  # another thread took it
            break
        if block.size == size:
            return block
        _spares.append(block)
    block = np.empty(size, np.uint8)
    torch.from_numpy(block)[:: _PAGE_BYTES // 8].zero_()  # touch the pages from all threads; else they queue
    return block
