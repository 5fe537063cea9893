"""From a system's name to the plain values of its file. None of this needs torch, so a bad file is refused at once."""

import os
from pathlib import Path
from typing import Any

from optisys.data.text import read_text
from optisys.data.yaml_reader import Origin, parse
from optisys.runtime import registry
from optisys.runtime.errors import ResourceError, SystemFileError, suggest
from optisys.runtime.limits import NODES, SYSTEM_FILE_BYTES


def find_system(system: str | Path) -> Path:
    """Return the file that a path or a bundled name stands for."""
    try:
        is_file = Path(system).is_file()
    except (OSError, ValueError):
        is_file = False
    if is_file:
        return Path(system)
    if str(system).lower() in registry.names("systems"):
        return registry.system_path(system)
    hint = "Check the path." if Path(system).suffix else suggest(system, registry.names("systems"))
    raise SystemFileError(f"there is no file or bundled system '{system}'. {hint}")


def beside(name: str, folder: Path) -> str:
    """Return a subsystem's name as a path from `folder`, unless it is a bundled one and no file there has it."""
    path = folder / name.replace("\\", "/")
    return name if name.lower() in registry.names("systems") and not os.path.isfile(path) else str(path)  # noqa: PTH113


def read_values(path: Path, name: str) -> tuple[Any, Origin]:
    """Return what a system file holds, if it is YAML and within the limits. `name` is the file's name in errors."""
    try:
        text = read_text(path, SYSTEM_FILE_BYTES)
    except ResourceError as error:
        raise SystemFileError(f"{error}. Put large arrays in files of their own") from None
    values, origin = parse(text, name)
    for key, section in values.items() if isinstance(values, dict) else ():
        if key.lower() in ("nodes", "edges") and isinstance(section, dict | list) and len(section) > NODES:
            raise origin.error((key,), f"{len(section)} {key.lower()} are past the limit of {NODES}")
    return values, origin
