"""Process groups, several GPUs, Windows and full disks, as far as one machine can stand in for them."""

import errno
import json
import os
import stat
import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import torch
import torch.distributed as distributed

import optisys as osy
from optisys.data.atomic import staged
from optisys.files.results import file_stems
from optisys.runtime.ranks import Ranks, joined


@pytest.mark.parametrize(
    ("backends", "kind"), [("cpu:gloo,cuda:gloo", "cpu"), ("cuda:nccl,cpu:gloo", "cpu"), ("meta:nccl", "meta")]
)
def test_a_sum_is_made_on_a_device_that_the_group_serves(monkeypatch, backends, kind):
    """A plain `init_process_group()` names no backend, and serves the accelerator alone. Here that is `meta`."""
    used = []
    monkeypatch.setattr(distributed, "get_backend", lambda: "undefined")
    monkeypatch.setattr(distributed, "get_backend_config", lambda: backends)
    monkeypatch.setattr(distributed, "all_reduce", lambda values: used.append(values.device.type))
    Ranks(0, 2).total(torch.ones(2, device=kind))
    assert used == [kind]


@pytest.fixture
def launch(monkeypatch):
    """Join as one of some processes on a machine with two GPUs, and return the GPU and the timeout that were set."""

    def launch(device, rank, count):
        seen = {}
        for name, value in {"WORLD_SIZE": 8, "LOCAL_RANK": rank, "LOCAL_WORLD_SIZE": count}.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
        monkeypatch.setattr(torch.cuda, "set_device", lambda number: seen.update(gpu=number))
        monkeypatch.setattr(distributed, "init_process_group", lambda backend, timeout: seen.update(timeout=timeout))
        monkeypatch.setattr(distributed, "destroy_process_group", lambda: None)
        with joined(torch.device(device)):
            return seen

    return launch


def test_each_rank_has_its_own_gpu_and_waits_for_long_steps(launch):
    assert [launch(*case)["gpu"] for case in (("cuda", 0, 2), ("cuda", 1, 2), ("cuda:1", 0, 1))] == [0, 1, 1]
    assert launch("cpu", 0, 4)["timeout"] > timedelta(days=1)
    for case, words in ((("cuda:1", 0, 2), "2 processes on one GPU"), (("cuda", 0, 3), "nproc-per-node=2")):
        with pytest.raises(osy.OptisysError, match=words):
            launch(*case)


def test_free_memory_needs_no_unix(monkeypatch):
    def absent(path):
        raise FileNotFoundError(path)

    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=3e9))
    monkeypatch.setattr(Path, "read_text", absent)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert osy.plugin.free_memory(torch.device("cpu")) == 3e9


def test_files_are_staged_with_the_usual_permissions(tmp_path):
    (tmp_path / "usual").mkdir()
    with staged(tmp_path / "results") as stage:
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (stage, stage.parent, tmp_path / "usual")}
    assert len(modes) == 1


def test_no_file_is_named_as_a_device_of_windows(monkeypatch):
    names = ["aux", "aux_", "CON", "com1", "nul.left", "console", "my_aux"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert list(file_stems(names).values()) == ["aux_", "aux__", "CON_", "com1_", "nul_.left", "console", "my_aux"]
    monkeypatch.setattr(sys, "platform", "linux")
    assert list(file_stems(names).values()) == names


def test_a_sweep_that_fills_the_disk_says_so_and_resumes(cli, write, tmp_path, monkeypatch):
    arguments, plain_open = ("sweep", write(), "--vary", "f=8mm,9mm,10mm", "-o", "out"), Path.open

    def open_until_full(path, mode="r", *rest, **keys):
        if mode == "a" and path.read_text().count("\n") > 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return plain_open(path, mode, *rest, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_until_full)
        failed = cli(*arguments)
    assert failed.returncode == 2 and "Free some space" in failed.stderr and "from point 1" in failed.stderr
    assert cli(*arguments, "--resume").returncode == 0
    rows = (tmp_path / "out" / "sweep.jsonl").read_text().splitlines()[1:]
    assert [json.loads(row)["f"] for row in rows] == [8e-3, 9e-3, 10e-3]
