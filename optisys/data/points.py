"""Tables of points, whose headings say which column is x, y or z, and in what unit."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optisys.data.tables import Table
from optisys.runtime.errors import ArgumentError, SystemFileError
from optisys.runtime.places import warn
from optisys.runtime.units import DIMENSIONS, read_measure

_AXES = {"x": "x", "dx": "x", "horizontal": "x", "y": "y", "dy": "y", "vertical": "y"}
_AXES |= dict.fromkeys(("z", "dz", "defocus", "depth", "axial"), "z")
_PLAIN_WORDS = {"pos", "position", "coord", "coordinate", "center", "centre", "offset", "site", "spot", "trap", "in"}
_LABELS = {"id", "index", "i", "n", "no", "nr", "number", "point", "name", "label", "note", "notes", "comment"}
_LABELS |= {"comments", "remark", "remarks"}
_WIDEST = 20  # a wider table is a picture, whose columns may be lettered up to X and Y


class _Heading(NamedTuple):
    """A column's name, taken apart: the axis, the size of the unit in SI, and the words that mean neither."""

    text: str
    axis: str | None
    unit: float | None
    other_words: list[str]


def names_points(table: Table) -> bool:
    """Whether a table has columns that are headed x and y."""
    return bool(_headings(table))


def doubt_heading(path: Path, table: Table) -> None:
    """Warn of a narrow table whose heading speaks of axes, but does not say which columns are x and y."""
    axes = {_AXES[word] for word in _words(table.last_title) if word in _AXES}
    if len(axes) > 1 and 1 < table.values.shape[1] <= 4:
        warn(
            f"the heading {table.last_title.strip()[:60]!r} in '{path.name}' is ignored, and the columns are taken in "
            "their order. For points, give each column a name, with x and y among them"
        )


def read_points(path: Path, table: Table, is_scaled: bool) -> NDArray[np.float64 | np.complex128]:
    """Return [point, (x, y)] or [point, (x, y, z)] in SI; or, if a scale will be applied, in the table's own unit."""
    headings = _headings(table)
    chosen = [_column_of(path, headings, axis) for axis in "xyz" if any(item.axis == axis for item in headings)]
    used, points = [headings[column] for column in chosen], table.values[:, chosen]
    for item in (item for item in used if re.search(r"\s[-+−(]?[.,]?\d+[.,]\d|\s[-+−(]?\d+$", item.text)):
        raise SystemFileError(
            f"{path}, above line {table.lines[0]}: '{item.text}' may hold a damaged row. Put a number in every cell"
        )
    for row, column in np.argwhere(~np.isfinite(points))[:1]:
        raise SystemFileError(
            f"{path}, line {table.lines[row]}: '{used[column].text}' is not a number. Put a number in every cell"
        )
    others = (item for column, item in enumerate(headings) if column not in chosen)
    if unused := [item.text for item in others if item.axis or not set(item.other_words) <= _LABELS | _PLAIN_WORDS]:
        warn(f"'{path.name}' is read as points, without its columns {', '.join(unused)}. Delete or rename those")
    units = [item.unit for item in used]
    if len(set(units)) > 1 and (None in units or is_scaled) and not (is_scaled and len(set(units) - {None}) == 1):
        names = ", ".join(item.text for item in used)
        raise SystemFileError(f"{path}: the columns {names} differ in their units. Give each its unit, and no scale")
    if not (is_scaled or all(units)) and (unknown := [item.text for item in used if item.other_words]):
        warn(f"'{path.name}' has no known unit in {', '.join(unknown)}, so SI is assumed. Give a scale, such as 1 um")
    return points if is_scaled else points * np.array([unit or 1.0 for unit in units])


def _column_of(path: Path, headings: list[_Heading], axis: str) -> int:
    """Return the column with the plainest name for an axis, such as `x` beside `x error`."""
    found = sorted((len(item.other_words), column) for column, item in enumerate(headings) if item.axis == axis)
    if len(found) > 1 and found[0][0] == found[1][0]:
        names = " and ".join(headings[column].text for _, column in found[:2])
        raise SystemFileError(f"{path}: the columns {names} could both be {axis}. Delete or rename one")
    return found[0][1]


def _headings(table: Table) -> list[_Heading]:
    """Return the last line that names x and y, joined to any lines below it, such as one of units."""
    for start in reversed(range(len(table.headers) if table.values.shape[1] <= _WIDEST else 0)):
        if {"x", "y"} <= {_heading(name).axis for name in table.headers[start]}:
            return [_heading(" ".join(names).strip()) for names in zip(*table.headers[start:], strict=True)]
    return []


def _heading(text: str) -> _Heading:
    words = _words(text)
    axes = {_AXES[word] for word in words if word in _AXES}
    words = [word for word in words if word not in _AXES]
    unit = _size_of(words[-1]) if words and len(axes) == 1 else None
    others = [word for word in (words[:-1] if unit else words) if word not in _PLAIN_WORDS]
    return _Heading(text, axes.pop() if len(axes) == 1 else None, unit, others)


def _words(text: str) -> list[str]:
    """Return the words of a name such as `x_um`, `posY` or `xpos`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[XYZ])|(?<=[XYZ])(?=[A-Z][a-z])|\b[xyz](?=pos|coord)", r"\g<0> ", text)
    return re.findall(r"[^\W\d_]+|°", spaced.lower())


def _size_of(unit: str) -> float | None:
    """Return the size in SI of a unit of length or angle. Printers' pixels and points are none."""
    try:
        measure = read_measure(f"1 {unit}")
    except ArgumentError:
        return None
    is_known = measure.dimension in (DIMENSIONS["length"][0], DIMENSIONS["angle"][0])
    return measure.value if is_known and not re.match(r"px|pix|point|pt", unit) else None
