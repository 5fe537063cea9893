"""Loading a system file."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optisys.data.arrays import files_in
from optisys.data.yaml_reader import Origin
from optisys.documents.addresses import note_overrides, override
from optisys.documents.description import Document
from optisys.files.builder import build, tidy
from optisys.files.lookup import find_system, read_values
from optisys.files.system import System
from optisys.numerics.tensors import leaves
from optisys.runtime.errors import ArgumentError, brief


def load(system: str | Path, overrides: Mapping[str, Any] | None = None) -> System:
    """Return the system in a file, or a bundled one by its name.

    Args:
        system: a path, or a name that `optisys list` shows. A file of that name wins.
        overrides: values by address: `parameter`, `node.argument`, `edge.argument`, or a setting such as `wavelength`.

    Example:
        >>> system = osy.load("beam_expander", {"wavelength": "532 nm"})
        >>> print(f"{system.wavelength * 1e9:.0f} nm")
        532 nm
    """
    if not isinstance(overrides, Mapping | None):
        raise ArgumentError(f"overrides must be a mapping such as {{'f': '5 mm'}}, but got {brief(overrides)}")
    if not isinstance(system, str | Path):
        raise ArgumentError(f"expected the path or the name of a system, but got {brief(system)}")
    path = find_system(system)
    document, origin = read_document(path, str(system))
    note_overrides(origin, override(document, overrides or {}, origin), overrides or {})
    built = build(System, document, origin, path.absolute().parent)
    built._finish_designs()
    inner = (module._provenance.inputs for module in built.modules() if isinstance(module, System))
    own = (path.resolve(), *files_in(leaves(document), built._provenance.folder))
    built._provenance.inputs = (*own, *itertools.chain(*inner))
    return built


def read_document(path: Path, name: str | None = None) -> tuple[Document, Origin]:
    """Return the tidy document in a file. `name` is the file's name in errors."""
    values, origin = read_values(path, name or str(path))
    return tidy(values, origin), origin
