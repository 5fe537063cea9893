"""What a system remembers of its file, beyond the graph."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch import Tensor

from optisys.data.arrays import digest_of, files_in
from optisys.data.yaml_reader import Origin, Place
from optisys.numerics.tensors import leaves, same, span
from optisys.runtime.pickles import publicly_named

FORMAT_VERSION = 1
PYTHON = "the system"
"""The origin of a system that no file describes."""


@dataclass(frozen=True)
class Binding:
    """An argument that was written with `$names`: as it was written, and the value that it took.

    Attributes:
        files, lengths: the hashes of its files, and the lenses' lengths, when it took that.
    """

    written: Any
    value: Any
    files: dict[Path, str | None] = field(default_factory=dict)
    lengths: dict[str, Any] = field(default_factory=dict)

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
    fit: dict[str, Any] | None = None

    def as_plain(self) -> dict[str, Any]:
        """Return all this in built-in types, for a pickle."""
        bindings = {place: vars(item) | {"value": publicly_named(item.value)} for place, item in self.bindings.items()}
        return vars(self) | {"bindings": bindings, "origin": vars(self.origin)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Provenance":
        """Undo `as_plain`."""
        bindings = {place: Binding(**binding) for place, binding in plain["bindings"].items()}
        return dataclasses.replace(cls(**plain), bindings=bindings, origin=Origin(**plain["origin"]))

    def bind(self, place: Place, written: Any, value: Any, resolved: Any, lengths: dict[str, Any]) -> None:
        """Remember that an argument has its `value` from text with `$names`, which worked out to `resolved`."""
        if isinstance(value, Tensor) and not value.requires_grad:
            value = value.clone()  # it may yet be changed in place
        files = {path: digest_of(path) for path in files_in(leaves(resolved), self.folder)}
        self.bindings[place] = Binding(written, value, files, {name: span(item) for name, item in lengths.items()})

    def renumber_edges(self, numbers: dict[int, int]) -> None:
        """Give the edges' bindings their new numbers, and drop those of the edges that have none."""
        old, self.bindings = self.bindings, {}
        for place, binding in old.items():
            if place[0] != "edges":
                self.bindings[place] = binding
            elif place[1] in numbers:
                self.bindings["edges", numbers[int(place[1])], *place[2:]] = binding
