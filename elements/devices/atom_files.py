"""Reading a solver's table of meta-atoms. Every convention is stated, and none guessed."""

import itertools
import math
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from optisys import Wavelength
from optisys.plugin import ArgumentError, DataFile, Kind, brief, cached, convert, fold_keys, suggest

from ..common.arguments import Number
from .atom_tables import AtomTable

GEOMETRIES = (("diameter",), ("radius",), ("side",), ("width", "height"))
ENTRIES = ("xx", "xy", "yx", "yy")
_TIMES = {
    "exp(-iwt)": False,
    "exp(-jwt)": False,
    "exp(+iwt)": True,
    "exp(+jwt)": True,
    "exp(iwt)": True,
    "exp(jwt)": True,
}
_FORMS = ({"amplitude", "phase"}, {"power", "phase"}, {"real", "imag"}, {"complex"}, {"phase"})


class Columns(NamedTuple):
    """A table's columns by name or number, where a name that several share has none; and each row's line."""

    named: dict[str, NDArray[Any] | None]
    lines: list[int] | None
    file: str

    def place_of(self, row: int) -> str:
        return f"{self.file}, line {self.lines[row]}" if self.lines else f"{self.file}, entry {row + 1}"


@cached
def read_atom_table(keys: dict[str, Any]) -> AtomTable:
    """Read the table that a `table` argument describes."""
    known = [
        "file",
        "key",
        "time",
        "wavelength",
        "incidence",
        *itertools.chain(*GEOMETRIES),
        *ENTRIES,
        *sorted(set().union(*_FORMS)),
    ]
    for key in keys.keys() - set(known):
        raise ArgumentError(f"unknown key '{key}'. {suggest(key, known)}")
    time = str(keys.get("time")).lower().replace(" ", "").replace("ω", "w").replace("−", "-").replace("*", "")
    if time not in _TIMES:
        raise ArgumentError("state the solver's time convention: 'time: exp(-iwt)' or, as in COMSOL, 'time: exp(+jwt)'")
    geometry = tuple(key for key in itertools.chain(*GEOMETRIES) if key in keys)
    if geometry not in GEOMETRIES:
        raise ArgumentError("state the pillar's size as one of diameter, radius or side; or as width and height")
    if "wavelength" not in keys:
        raise ArgumentError("state the 'wavelength': a column with its unit, or the one value that the table is for")
    named, lines = keys["file"]._table(keys.get("key"))
    columns = Columns(named, lines, keys["file"].path.name)
    places = [_column(columns, keys[name], name, "length") for name in geometry]
    is_column = isinstance(keys["wavelength"], dict)
    places.append(
        _column(columns, keys["wavelength"], "wavelength", "length")
        if is_column
        else np.full(len(places[0]), float(convert(keys["wavelength"], Wavelength)))
    )
    if "xx" in keys or "yy" in keys or len(geometry) == 2:
        if not {"xx", "yy"} <= keys.keys():
            raise ArgumentError(
                "a Jones table needs 'xx' and 'yy', each with its own columns; 'xy' and 'yx' may be left out"
            )
        entries = [_complex(columns, keys[name]) if name in keys else np.zeros(len(places[0])) for name in ENTRIES]
    else:
        entries = [_complex(columns, keys)]
    values = np.stack(entries, -1).astype(np.complex128)
    values = values.conj() if _TIMES[time] else values
    if "incidence" not in keys:
        return _on_lattice(geometry, places, values)
    angles = _column(columns, keys["incidence"], "incidence", "angle")
    listed = np.unique(angles)
    tables = [
        _on_lattice(geometry, [part[angles == angle] for part in places], values[angles == angle]) for angle in listed
    ]
    normal = tables[np.abs(listed).argmin()]
    if not all(torch.equal(*pair) for table in tables for pair in zip(table.axes, normal.axes, strict=True)):
        raise ArgumentError("the table must have the same sizes and wavelengths at each angle of incidence")
    oblique = torch.stack([table.values for table in tables])
    return AtomTable(geometry, normal.axes, normal.values, torch.from_numpy(listed), oblique)


def _on_lattice(geometry: tuple[str, ...], places: list[NDArray[Any]], values: NDArray[Any]) -> AtomTable:
    axes, indices = zip(*(np.unique(place, return_inverse=True) for place in places), strict=True)
    shape = tuple(map(len, axes))
    if min(axis[0] for axis in axes) < 0 or min(shape[:-1]) < 2:
        raise ArgumentError("the table needs two sizes or more, and no negative one")
    if len(values) != math.prod(shape) or len(np.unique(np.ravel_multi_index(indices, shape))) != len(values):
        raise ArgumentError(
            f"the table must have one row for each combination of its {' × '.join(map(str, shape))} sizes and "
            f"wavelengths, but some are missing or repeated among its {len(values)} rows"
        )
    if np.abs(values).max() > 1.05:
        raise ArgumentError(
            f"the table has an amplitude of {np.abs(values).max():.3g}, which is gain. Scale it to 1, not per cent"
        )
    lattice = np.empty((*shape, values.shape[-1]), np.complex128)
    lattice[indices] = values
    return AtomTable(geometry, tuple(map(torch.from_numpy, axes)), torch.from_numpy(lattice))


def _column(columns: Columns, written: Any, name: str, kind: str | None = None) -> NDArray[Any]:
    """Return the column that `{column, unit}` names, in SI. Without a `kind` of unit, its name alone will do."""
    keys = fold_keys(written) if isinstance(written, dict) else {"column": written}
    if keys.keys() - {"column", "unit"} or "column" not in keys or (kind is None) == ("unit" in keys):
        example = {"length": "{column: d, unit: nm}", "angle": "{column: phi, unit: deg}", None: "{column: t}"}[kind]
        raise ArgumentError(f"{name}: state its column{' and its unit' if kind else ' alone'}, as in {example}")
    wanted = str(keys["column"])
    spellings = {key.casefold(): key for key in columns.named}  # this joins both µ too
    found = wanted if wanted in columns.named else spellings.get(wanted.casefold())
    if found is None:
        raise ArgumentError(f"{name}: the table has no column '{wanted}'. {suggest(wanted, columns.named)}")
    values = columns.named[found]
    if values is None:
        raise ArgumentError(f"{name}: several columns are named '{wanted}'. Give the column's number, from 1")
    for row in np.flatnonzero(~np.isfinite(values))[:1] if values.dtype.kind in "iufc" else [0]:
        raise ArgumentError(
            f"{name}: {columns.place_of(row)}: the column '{wanted}' must hold a finite number in each row"
        )
    if name != "complex" and np.imag(values).any():
        raise ArgumentError(f"{name}: the column '{wanted}' must hold real numbers. Name a complex one by 'complex'")
    if kind is None:
        return values if name == "complex" else values.real
    unit = f"1 {keys['unit']}"
    try:
        convert(unit, Number)
    except ArgumentError:
        return values.real * float(Kind.quantity(kind).convert(unit))  # type: ignore[no-any-return]
    raise ArgumentError(f"{name}: {brief(keys['unit'])} is no unit of {kind}")


def _complex(columns: Columns, written: Any) -> NDArray[Any]:
    keys = fold_keys(written) if isinstance(written, dict) else {}
    form = keys.keys() & set().union(*_FORMS)
    if form not in _FORMS:
        raise ArgumentError(
            "state the transmission as amplitude and phase, power and phase, real and imag, complex, or phase alone"
        )
    parts = {name: _column(columns, keys[name], name, "angle" if name == "phase" else None) for name in form}
    if "phase" not in form:
        return parts["complex"] if "complex" in form else parts["real"] + 1j * parts["imag"]
    size = parts.get("amplitude", parts.get("power", np.ones(1)))
    if size.min() < 0:
        place = columns.place_of(int(np.argmax(size < 0)))
        raise ArgumentError(f"{place}: an amplitude or a power cannot be negative. Give it as a fraction, not in dB")
    return (size if "amplitude" in form else np.sqrt(size)) * np.exp(1j * parts["phase"])  # type: ignore[no-any-return]


def _to_description(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or "file" not in fold_keys(value):
        raise ArgumentError(f"expected {{file: name, ...}} with the table's columns and units, but got {brief(value)}")
    return fold_keys(value) | {"file": DataFile.read(fold_keys(value)["file"])}


TableDescription = Annotated[Any, Kind(_to_description, "a table of meta-atoms", ("object",))]
