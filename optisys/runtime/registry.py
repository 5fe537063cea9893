"""Finding elements, propagators and systems by name, through entry points."""

import functools
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal

from optisys.runtime.errors import ArgumentError, OptisysError, suggest

Kind = Literal["elements", "propagators", "systems"]


def names(kind: Kind) -> list[str]:
    """Return the registered names of one kind, without loading any."""
    return sorted(_entries(kind))


def find(kind: Kind, name: Any) -> Any:
    """Return what is registered under a name."""
    entries = _entries(kind).get(str(name).lower())
    if entries is None:
        noun = {"elements": "element type", "propagators": "method", "systems": "system"}[kind]
        raise ArgumentError(f"unknown {noun} '{name}'. {suggest(name, names(kind))}")
    if len(entries) > 1:
        rivals = " and ".join(entry.value for entry in entries)
        raise OptisysError(f"'{name}' is registered by both {rivals}. Uninstall or rename one")
    return _load(entries[0])


def system_path(name: Any) -> Path:
    """Return the file of a registered system. Its entry point is a path, or a function that gives one."""
    found = find("systems", name)
    return Path(str(found() if callable(found) else found))


def name_of(kind: Kind, wanted: type) -> str | None:
    """Return the name under which a class is registered, if it is."""
    for name, entries in _entries(kind).items():
        if any(entry.attr.split(".")[-1] == wanted.__name__ and _load(entry) is wanted for entry in entries):
            return name
    return None


@functools.cache
def _entries(kind: Kind) -> dict[str, list[EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in entry_points(group=f"optisys.{kind}"):
        found.setdefault(entry.name.lower(), {})[entry.value] = entry
    return {name: list(entries.values()) for name, entries in found.items()}


@functools.cache
def _load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except Exception as error:
        raise OptisysError(
            f"the plug-in '{entry.name}' ({entry.value}) does not load: {error}. Mend or uninstall its package"
        ) from error
