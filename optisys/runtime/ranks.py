"""Sharing work among the processes of `torchrun`. With one process every call is a plain one."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as distributed
from torch import Tensor

from optisys.runtime.errors import ArgumentError, OptisysError

Item = TypeVar("Item")

_LONGEST_WAIT = timedelta(days=14)  # for the slowest rank; torch allows 10 or 30 minutes, and a step may take hours


@dataclass(frozen=True)
class Ranks:
    """This process's place among all. Rank 0 alone reads checkpoints and writes files."""

    rank: int = 0
    count: int = 1

    @classmethod
    def of_group(cls) -> "Ranks":
        """Return the place in torch's default process group, if there is one."""
        if distributed.is_available() and distributed.is_initialized():
            return cls(distributed.get_rank(), distributed.get_world_size())
        return cls()

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def gather(self, item: Item) -> list[Item]:
        """Return every rank's item, in the order of the ranks."""
        items: list[Any] = [item] * self.count
        if self.count > 1:
            distributed.all_gather_object(items, item)
        return items

    def from_first(self, item: Item) -> Item:
        """Return rank 0's item."""
        items = [item]
        if self.count > 1:
            distributed.broadcast_object_list(items, 0)
        return items[0]

    def total(self, values: Tensor) -> Tensor:
        """Return the sum of a tensor over the ranks."""
        if self.count == 1:
            return values
        kinds = [pair.partition(":")[0] for pair in distributed.get_backend_config().split(",")]  # cpu:gloo,cuda:nccl
        kind = "cpu" if "cpu" in kinds else kinds[0]
        device = values.device if values.device.type == kind else torch.device(kind)
        summed = values.to(device, copy=True).contiguous()  # the ranks add their memory, whatever its strides
        distributed.all_reduce(summed)
        return summed.to(values.device)

    def together(self, work: Callable[[], Item]) -> list[Item]:
        """Return what `work` gives on each rank. An error on one rank is raised on all, so that none waits."""
        outcome: Any
        try:
            outcome = work()
        except OptisysError as error:
            outcome = error
        outcomes = self.gather(outcome)
        for item in outcomes:
            if isinstance(item, OptisysError):
                raise item
        return outcomes

    def shared(self, values: Tensor) -> Tensor:
        """Return a tensor that every rank has, and uses for its own part of a sum: its gradient adds over them."""
        return values if self.count == 1 else _AllReduce.apply(values, self, False)  # type: ignore[no-untyped-call]

    def summed(self, values: Tensor) -> Tensor:
        """Return the sum of the ranks' parts, of which every rank goes on to make the same use."""
        return values if self.count == 1 else _AllReduce.apply(values, self, True)  # type: ignore[no-untyped-call]


ALONE = Ranks()


class _AllReduce(torch.autograd.Function):
    """Sums over the ranks in the forward pass, or else in the backward pass."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, ranks: Ranks, is_forward: bool) -> Tensor:
        ctx.ranks, ctx.is_forward = ranks, is_forward
        return ranks.total(values) if is_forward else values.view_as(values)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return gradients[0] if ctx.is_forward else ctx.ranks.total(gradients[0]), None, None


@contextmanager
def joined(device: torch.device) -> Iterator[Ranks]:
    """Join the processes that `torchrun` started, if it did: by gloo on CPUs, and by NCCL with one GPU for each."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield Ranks()
        return
    if device.type == "cuda":
        torch.cuda.set_device(_own_gpu(device))
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_LONGEST_WAIT)
    try:
        yield Ranks.of_group()
    finally:
        # A gloo thread needs the interpreter's lock to free the last message, and torch 2.6 holds that lock while it
        # waits for the thread to end. The pause lets the thread go first; a barrier would hang if a rank had failed.
        time.sleep(0.1)
        distributed.destroy_process_group()


def _own_gpu(device: torch.device) -> int:
    """Return the number of this rank's GPU, which no other rank on its machine may share."""
    rank = int(os.environ.get("LOCAL_RANK", "0"))
    count, gpus = int(os.environ.get("LOCAL_WORLD_SIZE", rank + 1)), torch.cuda.device_count()
    if count > 1 and device.index is not None:
        raise ArgumentError(
            f"'{device}' would put {count} processes on one GPU. Use --device cuda, and choose the GPUs by "
            "CUDA_VISIBLE_DEVICES"
        )
    if count > gpus:
        raise ArgumentError(f"{count} processes need a GPU each, but torch sees {gpus}. Use --nproc-per-node={gpus}")
    return rank if device.index is None else device.index
