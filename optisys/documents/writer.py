"""Writing a system file, with its arrays beside it."""

import dataclasses
import enum
import hashlib
import io
import math
import re
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import torch
import yaml
from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.signatures import Argument
from optisys.contracts.edge import Edge
from optisys.contracts.element import Element
from optisys.data.arrays import files_in
from optisys.data.atomic import staged
from optisys.data.data_file import DataFile
from optisys.data.yaml_reader import parse
from optisys.documents.description import describe
from optisys.fields.grid import Grid
from optisys.graph.network import Network
from optisys.numerics.tensors import real, same, span
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, OptisysError, brief
from optisys.runtime.units import DIMENSIONS, SYMBOLS, Measure, prefixed_unit, read_measure

_MOST_INLINE_VALUES = 32
_LENGTH_KEYS = ("pitch", "focal_length", "center", "wavelength")


def save(system: Network, path: Path) -> None:
    """Write `path` and its arrays, all or none."""
    with staged(path.parent) as stage:
        write_system(system, stage / path.name)


def require_savable(system: Network) -> None:
    """Raise now, before any long work, whatever saving the system would raise."""
    with tempfile.TemporaryDirectory() as folder:
        write_system(system, Path(folder) / "system.yaml")


def write_system(system: Network, path: Path) -> None:
    """Write `path`, and its arrays into the same folder. Each array's name ends in a hash of its content."""
    writer, document = _Writer(path, system._provenance.folder), describe(system)
    sections = {key: document.pop(key) for key in ("parameters", "nodes", "edges", "optimize", "fit")}
    head = {key: document.pop(key) for key in ("optisys", "description")}
    content = head | writer.arguments(document, Network._signature(), "system")
    content["parameters"] = {name: writer.value(value, name) for name, value in sections["parameters"].items()}
    content["nodes"] = {
        name: writer.arguments(node, type(system[name])._signature(), name) for name, node in sections["nodes"].items()
    }
    content["edges"] = [
        {key: written.pop(key) for key in ("from", "to")} | writer.arguments(written, Edge._signature(), "edge")
        for written in sections["edges"]
    ]
    content |= {key: writer.value(sections[key], key) for key in ("optimize", "fit")}
    kept = {key: value for key, value in content.items() if value not in (None, "", {}, [])}
    text = yaml.dump(kept, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
    path.write_text(text, encoding="utf-8")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Quote text that would read back as a number, such as 1e5."""
        is_misread = re.fullmatch(r"[-+.\w~]+", text) and parse(f"[{text}]", "")[0] != [text]
        return self.represent_scalar("tag:yaml.org,2002:str", text, "'" if is_misread else None)


_Dumper.add_representer(str, _Dumper.represent_text)


class _Writer:
    def __init__(self, path: Path, source_folder: Path) -> None:
        self.path, self.source_folder = path, source_folder

    def arguments(self, values: dict[str, Any], signature: dict[str, Argument], owner: str) -> dict[str, Any]:
        """Return arguments as YAML values, without those that have their default."""
        written = {}
        for name, value in values.items():
            argument = signature.get(name)
            if argument and not argument.required and same(value, argument.convert(argument.default)):
                continue
            if value is not None or argument:
                written[name] = self.argument(value, argument, f"{owner}-{name}")
        return {name: value for name, value in written.items() if (name, value) != ("method", "auto")}

    def argument(self, value: Any, argument: Argument | None, label: str) -> Any:
        kind = argument.kind if argument else None
        is_pair = bool(kind and kind._is_pair)
        if isinstance(value, tuple) and is_pair and same(*value):
            value = value[0]
        if isinstance(value, Tensor) and value.ndim:
            takes_lists = argument is not None and "array" in argument.schema.get("type", ())
            if not (value.shape == (2,) if is_pair else takes_lists):
                return self.array(value, label)
        if argument and isinstance(value, Tensor) and not value.ndim and not value.is_complex():
            value = argument.marked(float(value.detach()))
        return self.value(value, label, SYMBOLS.get(DIMENSIONS[kind.dimension][0]) if kind and kind.dimension else None)

    def value(self, value: Any, label: str, unit: str | None = None) -> Any:
        """Return a value as YAML holds it. `unit` is the SI unit of its numbers, if that is known."""
        if isinstance(value, np.ndarray | np.generic):
            value = torch.as_tensor(np.array(value))
        if isinstance(value, enum.Enum):
            value = value.value
        if isinstance(value, Measure):
            unit, number = SYMBOLS.get(value.dimension), value.value
            if unit not in (None, "m") and (isinstance(number, float) or not real(number).ndim):
                return (unit == "rad" and _degrees(span(number)[0])) or f"{span(number)[0]!r} {unit}"
            return self.value(number, label, unit)
        if isinstance(value, Tensor):
            if value.is_complex() or value.numel() > _MOST_INLINE_VALUES:
                return self.array(value, label)
            value = value.double().tolist()
        if isinstance(value, dict):
            return {
                str(key): self.value(item, f"{label}-{key}", "m" if key in _LENGTH_KEYS else None)
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.value(item, label, unit) for item in value]
        if isinstance(value, float):
            return _length(value) if unit == "m" else (unit == "rad" and _degrees(value)) or float(value)
        if isinstance(value, str | Path):
            return self.text(value, label)
        return value if isinstance(value, int | None) else self.other(value, label)

    def other(self, value: Any, label: str) -> Any:
        if isinstance(value, Grid):
            if not value.even:
                return {"x": self.value(value.x, f"{label}-x", "m"), "y": self.value(value.y, f"{label}-y", "m")}
            pairs = {"samples": value.samples, "pitch": value.pitch, "center": value.center}
            keys = {key: pair[0] if pair[0] == pair[1] else pair for key, pair in pairs.items()}
            return self.value({key: item for key, item in keys.items() if item != 0}, label)
        if isinstance(value, DataFile):
            return self.file(value.content, label.removesuffix("-file"), value.path.suffix.lower())
        if isinstance(value, Network):
            return self.subsystem(value, label)
        if isinstance(value, torch.dtype):
            return str(value).removeprefix("torch.")
        if isinstance(value, type) and issubclass(value, Component):
            return _registered_name(value)
        if isinstance(value, Component) and not isinstance(value, Edge):
            kind = {"type" if isinstance(value, Element) else "method": _registered_name(type(value))}
            return kind | self.arguments(value._marked_arguments(), value._signature(), label)
        if isinstance(value, complex):
            return str(value).strip("()")
        if isinstance(value, pydantic.BaseModel) or dataclasses.is_dataclass(value):
            return self.value(dict(vars(value)), label)
        raise ArgumentError(f"cannot save {label.replace('-', '.')}: a system file has no form for {brief(value)}")

    def text(self, text: str | Path, label: str) -> str:
        """Return text as it is; but copy a file that it names, so that the saved system stands alone."""
        for path in files_in([str(text)], self.source_folder):
            return self.file(path.read_bytes(), label.removesuffix("-file"), path.suffix.lower())
        return str(text)

    def subsystem(self, system: Network, label: str) -> str:
        """Write a system within this one as a file of its own."""
        stem = re.sub(r"[^\w-]+", "_", f"{self.path.stem}-{label}", flags=re.ASCII)[:80]
        write_system(system, draft := self.path.with_name(f"{stem}.yaml"))
        content = draft.read_bytes()
        draft.unlink()
        return self.file(content, label, ".yaml")

    def array(self, values: Tensor, label: str) -> dict[str, str]:
        content = io.BytesIO()
        np.save(content, values.detach().resolve_conj().cpu().numpy())
        return {"file": self.file(content.getvalue(), label, ".npy")}

    def file(self, content: bytes, label: str, suffix: str) -> str:
        stem = re.sub(r"[^\w-]+", "_", f"{self.path.stem}-{label}", flags=re.ASCII)[:100]
        name = f"{stem}-{hashlib.sha256(content).hexdigest()[:8]}{suffix}"
        (self.path.parent / name).write_bytes(content)
        return name


def _length(metres: float) -> str | float:
    """Write a length with its unit, in digits that read back to the same float."""
    if metres == 0:
        return 0
    scale, unit = prefixed_unit(min(max(abs(metres), 1e-9), 1.0))
    return f"{Decimal(repr(metres)).scaleb(-round(math.log10(scale))).normalize():f} {unit.replace('µ', 'u')}"


def _degrees(radians: float) -> str | None:
    """Write an angle in degrees, if a few digits of those read back to the same float."""
    text = f"{math.degrees(radians):.8g} deg"
    return text if radians and math.isfinite(radians) and read_measure(text).value == radians else None


def _registered_name(kind: type[Component]) -> str:
    group: registry.Group = "elements" if issubclass(kind, Element) else "propagators"
    name = registry.name_of(group, kind)
    if name is None:
        raise OptisysError(
            f"cannot save {kind.__name__}: a file can name registered classes only. "
            f"Give it an entry point in the group 'optisys.{group}'"
        )
    return name
