"""The state of a run on disk: plain tensors and numbers, written atomically, and read without unpickling code."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from optisys.data.atomic import staged
from optisys.numerics.tensors import map_tensors
from optisys.runtime.errors import ArgumentError, SystemFileError

CHECKPOINT_VERSION = 1


def write_checkpoint(state: dict[str, Any], path: Path) -> None:
    with staged(path.parent) as stage, (stage / path.name).open("wb") as file:
        torch.save({"format": CHECKPOINT_VERSION} | map_tensors(Tensor.cpu, state), file)


def read_checkpoint(path: Path) -> dict[str, Any] | None:
    """Return the state in a checkpoint, or `None` if there is no such file."""
    if not path.exists():
        return None
    try:
        state: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        version = state["format"]
    except Exception:
        raise SystemFileError(f"'{path}' is damaged, or is no optisys checkpoint. Delete it to start afresh") from None
    if version != CHECKPOINT_VERSION:
        raise SystemFileError(f"'{path}' has format {version}, but this optisys reads {CHECKPOINT_VERSION}. Upgrade it")
    return state


def state_to_resume(path: Path | None, resume: bool) -> dict[str, Any] | None:
    """Return the state to go on from, if any. A fresh run may not replace an unfinished one."""
    state = read_checkpoint(path) if path else None
    if state and not resume and not state["finished"]:
        raise ArgumentError(f"'{path}' holds an unfinished run. Go on with --resume, or delete it")
    return state if resume else None
