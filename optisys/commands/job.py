"""What the commands share: the system that was asked for, the device, the output folder and the warnings."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from optisys.commands.terminal import notice
from optisys.data.arrays import SUFFIXES
from optisys.data.atomic import require_writable
from optisys.data.yaml_reader import parse
from optisys.files.loader import load
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.runtime.errors import ArgumentError, SamplingWarning


@dataclass
class Job:
    """The arguments of a command. `warnings` fills as it runs. A `given` system stands in for the file of that name."""

    name: str
    output: Path | None
    settings: list[str]
    device: str
    dtype: str | None
    strict: bool
    warnings: list[str] = field(default_factory=list)
    given: System | None = None

    @property
    def title(self) -> str:
        return Path(self.name).stem

    def folder(self) -> Path:
        """Return the output folder, having checked that it can be written to."""
        folder = self.output or Path("results") / self.title
        require_writable(folder)
        return folder

    def load(self, more: Mapping[str, Any] | None = None) -> System:
        """Return the system with its settings and `more` overrides, on its device."""
        if self.given is not None:
            system = variant(self.given, more, recipes=True) if more else self.given
            system._finish_designs()
            return system
        device = find_device(self.device)
        overrides = dict(split_setting(setting, "--set") for setting in self.settings)
        overrides = {name: read_value(text, name) for name, text in overrides.items()}
        return load(self.name, overrides | dict(more or {}) | ({"dtype": self.dtype} if self.dtype else {})).to(device)

    def protect_inputs(self, system: System, outputs: Iterable[str]) -> None:
        """Refuse to write files of these names over one that the system was read from."""
        for path in (self.folder() / name for name in outputs):
            if path.resolve() in system._provenance.inputs:
                raise ArgumentError(f"'{path}' is an input of this system, and would be overwritten. Use another -o")

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Show each sampling warning once and keep it; or, if strict, raise it."""

        def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
            if str(message) not in self.warnings:
                self.warnings.append(str(message))
                notice(f"Warning: {message}")

        with warnings.catch_warnings():
            warnings.simplefilter("error" if self.strict else "always", SamplingWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield


def split_setting(setting: str, flag: str) -> tuple[str, str]:
    """Return the name and the text of NAME=VALUE."""
    name, equals, text = setting.partition("=")
    if not (equals and name.strip() and text.strip()):
        raise ArgumentError(f"{flag} takes NAME=VALUE, as in {flag} f=5mm, but got '{setting}'")
    return name.strip(), text.strip()


def read_value(text: str, name: str) -> Any:
    """Read a value as a file would hold it. A file in the working folder wins over one beside the system."""
    return _from_working_folder(parse(text, f"the value of '{name}'")[0])


def find_device(name: str) -> torch.device:
    """Return a device that exists and has float64."""
    try:
        device = torch.device(name)
    except RuntimeError:
        raise ArgumentError(f"unknown device '{name}'. Use cpu, cuda or cuda:N") from None
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise ArgumentError(
            f"there is no device '{name}': torch {torch.__version__} sees {torch.cuda.device_count()} GPUs. "
            "Install a CUDA build of torch, or use --device cpu"
        )
    if device.type not in ("cpu", "cuda"):
        raise ArgumentError(f"the device '{name}' cannot be used, since phases need float64. Use cpu or cuda")
    return device


def _from_working_folder(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _from_working_folder(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_from_working_folder(item) for item in value]
    is_file = isinstance(value, str) and value.lower().endswith(SUFFIXES) and Path(value).is_file()
    return str(Path(value).absolute()) if is_file else value
