"""What a system remembers of its file, beyond the graph."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optisys.files.yaml_reading import Origin, Place

FORMAT_VERSION = 1
PYTHON = "the system"
"""The origin of a system that no file describes."""


@dataclass(frozen=True)
class Binding:
    """An argument that was written with `$names`: as it was written, and the value that it took."""

    written: Any
    value: Any


@dataclass
class Recipe:
    """The parts of a file that the graph does not hold. A system from Python has an empty one."""

    parameters: dict[str, Any] = field(default_factory=dict)
    bindings: dict[Place, Binding] = field(default_factory=dict)
    optimize: dict[str, Any] | None = None
    description: str = ""
    folder: Path = field(default_factory=Path)
    origin: Origin = field(default_factory=lambda: Origin(PYTHON))
