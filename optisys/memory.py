"""Refusing a job that cannot fit, and getting large arrays quickly."""

import functools
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from optisys.errors import ResourceError
from optisys.units import format_si

_ALWAYS_FITS = 2**27
_HUGE_PAGE_BYTES = 2**22
_FRESH_BYTES = 2**25


def free_memory(device: torch.device) -> float:
    """Return the bytes that can still be had on a device, or infinity where that cannot be known."""
    if device.type == "cuda":
        reusable = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + reusable
    if device.type != "cpu":
        return math.inf
    return min(_free_on_host(), _free_in_container())


def require_memory(needed: float, device: torch.device, job: str) -> None:
    """Raise a `ResourceError` if `job` needs more bytes than are free."""
    if needed > _ALWAYS_FITS and needed > (free := free_memory(device)):
        raise ResourceError(
            f"{job} needs about {format_si(needed, 'B', 3)} of memory, but {format_si(free, 'B', 3)} is free. "
            "Use fewer samples, a smaller batch, or dtype complex64"
        )


def empty(shape: Sequence[int], like: Tensor) -> Tensor:
    """Return an uninitialised tensor with the dtype and device of `like`.

    NumPy asks the kernel for huge pages and torch does not, so a large array from NumPy is filled four times sooner.
    """
    size = math.prod(shape) * like.element_size()
    if like.device.type != "cpu" or size < _HUGE_PAGE_BYTES:
        return like.new_empty(tuple(shape))
    dtype = np.dtype(str(like.dtype).removeprefix("torch."))
    result = torch.from_numpy(np.empty(tuple(shape), dtype))
    if size > _FRESH_BYTES:  # touch the pages from all threads at once; they would else queue for one at a time
        result.view(-1)[:: max(result.numel() // 2**17, 1)].zero_()
    return result


@functools.cache
def keep_small_blocks() -> None:
    """Make the C library reuse blocks of a few megabytes, where it would hand each back to the kernel.

    glibc does so for sizes up to the largest that it has seen freed, below 32 MiB. So free one such block.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def multiply(first: Tensor, second: Tensor) -> Tensor:
    """Return `first * second`, for tensors of one dtype, by the quickest route that keeps gradients."""
    if torch.is_grad_enabled() and (first.requires_grad or second.requires_grad):
        return first * second
    return torch.mul(first, second, out=empty(np.broadcast_shapes(first.shape, second.shape), first))


def _free_on_host() -> float:
    try:
        lines = Path("/proc/meminfo").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("MemAvailable"))
    except (OSError, StopIteration):
        pass
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def _free_in_container() -> float:
    group = Path("/sys/fs/cgroup")
    try:
        used = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())["anon"]
        return int((group / "memory.max").read_text()) - int(used)
    except (OSError, ValueError, KeyError):
        return math.inf
