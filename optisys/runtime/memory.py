"""Refusing a job that cannot fit."""

import math
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
import torch

from optisys.runtime.errors import ResourceError
from optisys.runtime.units import format_si

ALWAYS_FITS = 2**27

_ALLOCATION_FAILED = re.compile(r"(can't|cannot|could not|to) allocate|bad_alloc|out of memory", re.IGNORECASE)


def free_memory(device: torch.device) -> float:
    """Return the number of bytes that can still be allocated on a device, or infinity if that is not known.

    On a CPU it takes a container's memory limit into account, and the process's own (`ulimit -v` and `-d`).

    Example:
        >>> field_bytes = 16 * 512**2  # in complex128
        >>> osy.plugin.free_memory(torch.device("cpu")) > field_bytes
        True
    """
    if device.type == "cuda":
        reusable = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + reusable
    if device.type != "cpu":
        return math.inf
    return min(psutil.virtual_memory().available, _free_in_container(), _free_in_process())


def require_memory(needed: float, device: torch.device, job: str) -> None:
    """Raise a `ResourceError` if a computation needs more memory than is free. Up to 128 MiB is always allowed.

    Args:
        needed: the memory in bytes.
        device: where it is needed.
        job: a name for the computation, which starts the message.

    Example:
        >>> try:
        ...     osy.plugin.require_memory(16 * 5e6**2, torch.device("cpu"), "this hologram")
        ... except osy.plugin.ResourceError as error:
        ...     print(str(error).split(" of memory")[0])
        this hologram needs about 400 TB
    """
    if needed > ALWAYS_FITS and needed > (free := free_memory(device)):
        raise ResourceError(
            f"{job} needs about {format_si(needed, 'B', 3)} of memory, but {format_si(free, 'B', 3)} is free. "
            "Use fewer samples, a smaller batch, or dtype complex64"
        )


@contextmanager
def memory_errors_explained() -> Iterator[None]:
    """Turn a failed allocation in Python, NumPy or torch into a `ResourceError`, and free what the work had taken."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not (isinstance(error, MemoryError) or _ALLOCATION_FAILED.search(str(error))):
            raise
        traceback.clear_frames(error.__traceback__)
        raise ResourceError(
            "the memory ran out. Use smaller windows or fewer samples, a larger tolerance, a smaller batch, or dtype "
            "complex64"
        ) from error


def _free_in_container() -> float:
    group = Path("/sys/fs/cgroup")
    try:
        used = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())["anon"]
        return int((group / "memory.max").read_text()) - int(used)
    except (OSError, ValueError, KeyError):
        return math.inf


def _free_in_process() -> float:
    try:
        limits, status = (Path("/proc/self", name).read_text() for name in ("limits", "status"))
    except OSError:
        return math.inf
    free = math.inf
    for resource, counter in (("address space", "VmSize"), ("data size", "VmData")):
        limit, used = re.search(rf"Max {resource}\s+(\d+)", limits), re.search(rf"{counter}:\s+(\d+) kB", status)
        if limit and used:
            free = min(free, max(int(limit[1]) - 1024 * int(used[1]), 0))
    return free
