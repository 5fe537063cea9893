"""What a system remembers of its file, beyond the graph."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optisys.arguments.quantities import same
from optisys.data.arrays import digest_of
from optisys.data.yaml_reading import Origin, Place

FORMAT_VERSION = 1
PYTHON = "the system"
"""The origin of a system that no file describes."""


@dataclass(frozen=True)
class Binding:
    """An argument that was written with `$names`: as it was written, the value that it took, and its files' hashes."""

    written: Any
    value: Any
    files: dict[Path, str | None] = field(default_factory=dict)

    def holds(self, value: Any) -> bool:
        """Whether the written form would still give this value."""
        return same(self.value, value) and all(digest_of(path) == digest for path, digest in self.files.items())


@dataclass
class Provenance:
    """The parts of a file that the graph does not hold. A system from Python has an empty one."""

    parameters: dict[str, Any] = field(default_factory=dict)
    bindings: dict[Place, Binding] = field(default_factory=dict)
    optimize: dict[str, Any] | None = None
    description: str = ""
    folder: Path = field(default_factory=Path)
    origin: Origin = field(default_factory=lambda: Origin(PYTHON))
    inputs: tuple[Path, ...] = ()
    """The system's file, and the files that it names."""

    def renumber_edges(self, numbers: dict[int, int]) -> None:
        """Give the edges' bindings their new numbers, and drop those of the edges that have none."""
        old, self.bindings = self.bindings, {}
        for place, binding in old.items():
            if place[0] != "edges":
                self.bindings[place] = binding
            elif place[1] in numbers:
                self.bindings["edges", numbers[int(place[1])], *place[2:]] = binding
