"""`optisys list`, `new` and `schema`."""

import inspect
import json
import shutil
from pathlib import Path

from optisys.commands.terminal import say, show_table
from optisys.data.arrays import SUFFIXES
from optisys.data.atomic import staged
from optisys.files.loader import read_document
from optisys.files.schema import system_schema
from optisys.numerics.tensors import leaves
from optisys.runtime import registry
from optisys.runtime.errors import OptisysError


def list_names() -> None:
    """Show what is registered. A plug-in that does not load is listed with its error."""
    for kind, heading in (("systems", "system"), ("elements", "element"), ("propagators", "method")):
        show_table((heading, "what it is"), ((name, _summary(kind, name)) for name in registry.names(kind)))  # type: ignore[arg-type]


def new(name: str, path: Path | None) -> None:
    """Copy a system file as it is written, with the files that it names. Nothing is overwritten."""
    source = registry.system_path(name)
    target = path / source.name if path and (path.is_dir() or not path.suffix) else path or Path(source.name)
    named = (leaf for leaf in leaves(read_document(source)[0]) if isinstance(leaf, str) and leaf.endswith(SUFFIXES))
    copies = {target.name: source} | {leaf: source.parent / leaf for leaf in named if leaf == Path(leaf).name}
    for file, origin in copies.items():
        existing = target.parent / file
        if existing.exists() and (file == target.name or existing.read_bytes() != origin.read_bytes()):
            raise OptisysError(f"'{existing}' exists already. Give another name or folder")
    with staged(target.parent) as stage:
        for file, origin in copies.items():
            shutil.copyfile(origin, stage / file)
    say(f"Wrote {target}. Edit it, then: optisys run {target}")


def print_schema() -> None:
    print(json.dumps(system_schema(), indent=1))


def _summary(kind: registry.Group, name: str) -> str:
    try:
        if kind == "systems":
            text = str(read_document(registry.system_path(name))[0].get("description") or "")
        else:
            text = inspect.getdoc(registry.find(kind, name)) or ""
    except OptisysError as error:
        return str(error)
    return " ".join(text.split()).split(". ")[0].removesuffix(".").replace("`", "")
