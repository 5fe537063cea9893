import subprocess
import sys
import textwrap

import emulated_device
import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SMALL_SYSTEM = """\
optisys: 1
wavelength: 500 nm
grid: {samples: 64, pitch: 4 um}
parameters: {f: 8 mm, waist: 40 um}
nodes:
  laser: {type: gaussian, waist: $waist, power: 2 mW}
  lens: {type: thin_lens, focal_length: $f}
  camera: {type: detector, grid: {samples: 41, pitch: 4 um}}
edges:
  - {from: laser, to: lens}
  - {from: lens, to: camera, distance: $f / 2, name: gap}
"""


@pytest.fixture
def write(tmp_path):
    """Write a system file: the small system with some text replaced and some added, or else `text`."""

    def write(old="", new="", extra="", text=SMALL_SYSTEM, name="system.yaml"):
        assert old in text
        path = tmp_path / name
        path.write_text(textwrap.dedent(text).replace(old, new) + textwrap.dedent(extra), encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, from an empty folder."""
    from optisys.cli import main

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["optisys", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def cartesian(monkeypatch):
    """Keep round and separable benches on Cartesian grids."""
    monkeypatch.setattr("optisys.sampling.tuning.MOST_SYMMETRIC_SECONDS", 0)


@pytest.fixture(params=["cartesian", "any basis"])
def each_basis(request):
    """Run a test on Cartesian grids, and again in the basis that the planner finds."""
    if request.param == "cartesian":
        request.getfixturevalue("cartesian")


@pytest.fixture
def counts():
    """Let the emulated device work, and count what it does."""
    if not emulated_device.IS_AVAILABLE:
        pytest.skip("this torch cannot emulate a device")
    with emulated_device.emulating() as found:
        yield found


@pytest.fixture(params=["meta", "accelerator"])
def device(request):
    """torch's meta device, then a GPU if there is one, and else the emulated device."""
    if request.param == "meta" or torch.cuda.is_available():
        return torch.device("meta" if request.param == "meta" else "cuda")
    request.getfixturevalue("counts")
    return emulated_device.DEVICE
