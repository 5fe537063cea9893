"""Finding elements, propagators and systems by name, through entry points."""

import functools
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal

from optisys.runtime.errors import ArgumentError, OptisysError, suggest

Group = Literal["elements", "propagators", "systems"]


def names(kind: Group) -> list[str]:
    """Return the registered names of one kind, without loading any."""
    return sorted(_entries(kind))


def find(kind: Group, name: Any) -> Any:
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


def name_of(kind: Group, wanted: type) -> str | None:
    """Return the name under which a class is registered, if it is."""
    return next((name for name, entry in _by_class(kind).get(wanted.__name__, ()) if _load(entry) is wanted), None)


@functools.cache
def _by_class(kind: Group) -> dict[str, list[tuple[str, EntryPoint]]]:
    found: dict[str, list[tuple[str, EntryPoint]]] = {}
    for name, entries in _entries(kind).items():
        for entry in entries:
            found.setdefault(entry.attr.split(".")[-1], []).append((name, entry))
    return found


@functools.cache
def _entries(kind: Group) -> dict[str, list[EntryPoint]]:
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
