"""Install the build of torch that suits this machine into the running Python, and say first what that downloads.

It takes the version in `constraints.txt`, which the tests use, or else the newest that this system has a wheel of.
On Linux, PyPI's build holds CUDA and is several GB, so a machine with no NVIDIA GPU gets PyTorch's CPU build.
Give `cpu` or `cuda` as the argument to choose for yourself.
"""

import importlib.util
import platform
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
CPU_INDEX = "https://download.pytorch.org/whl/cpu"


def choices(system: str, wants_cuda: bool) -> list[tuple[str, list[str]]]:
    """Return what to try in turn: a description, and pip's arguments."""
    tested = (ROOT / "constraints.txt").read_text("utf-8").strip()
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    allowed = next(item for item in dependencies if item.startswith("torch"))
    if system == "Linux" and not wants_cuda:
        options = ["--no-deps", "--retries", "0", "--timeout", "20"]  # its dependencies come with optisys
        return [
            (f"{tested} for the CPU, about 200 MB", [f"{tested}+cpu", "--extra-index-url", CPU_INDEX, *options]),
            ("the newest torch for the CPU, about 200 MB", [allowed, "--index-url", CPU_INDEX, *options]),
        ]
    build = "with CUDA, about 3 GB" if system == "Linux" else "for the CPU, about 100 MB"
    return [(f"{tested} {build}", [tested]), (f"the newest torch {build}", [allowed])]


def main(build: str = "auto") -> None:
    if build not in ("auto", "cpu", "cuda"):
        sys.exit(f"'{build}' is no build of torch. Give cpu or cuda")
    if importlib.util.find_spec("torch"):
        return
    system, wants_cuda = platform.system(), build == "cuda" or (build == "auto" and bool(shutil.which("nvidia-smi")))
    if wants_cuda and system != "Linux":
        print("PyPI's torch has CUDA on Linux only. For a GPU, install torch as https://pytorch.org/get-started says.")
    for description, arguments in choices(system, wants_cuda):
        print(f"Downloading {description}.", flush=True)
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary", "torch", *arguments]
        attempt = subprocess.run(command, capture_output=True, text=True)
        if not attempt.returncode:
            return
        print("That failed:", *attempt.stderr.strip().splitlines()[-1:])
    if system == "Linux" and not wants_cuda:
        sys.exit(f"{CPU_INDEX} gave no torch. PyPI's build, of about 3 GB, runs on a CPU too: add TORCH=cuda to make")
    sys.exit("No torch that optisys supports has a wheel for this system and this Python. Intel Macs have none")


if __name__ == "__main__":
    main(*sys.argv[1:2])
