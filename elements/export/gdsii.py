"""Layouts in GDSII, in micrometres, through gdstk."""

import importlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from optisys import Grid, OptisysError

_MICROMETRE = 1e-6
_PILLAR_CORNERS = 32
_SIZE_RATIO = 1.002  # sizes that differ by less share a cell; an area is then off by at most 0.2 %
_MOST_CORNERS = 4000  # of one polygon; a record of the format holds 8190
_RIM_ERROR = 1e-9


def write_pillars(
    path: Path, cells: Grid, geometry: tuple[str, ...], sizes: Tensor, angles: Tensor | None, is_made: Tensor
) -> None:
    """Write one cell for each distinct pillar, placed by reference. `is_made`, [y, x], says which cells have one."""
    gdstk = _gdstk()
    widths = (
        sizes.cpu().numpy(force=True).reshape(len(geometry), -1) * (2 if geometry == ("radius",) else 1) / _MICROMETRE
    )
    chosen = is_made.cpu().numpy(force=True).ravel() & (widths > 0).all(0)
    places = (
        np.stack(np.meshgrid(cells.x.cpu().numpy(force=True), cells.y.cpu().numpy(force=True)), -1).reshape(-1, 2)[
            chosen
        ]
        / _MICROMETRE
    )
    turns = np.broadcast_to(0.0 if angles is None else angles.cpu().numpy(force=True), cells.shape).ravel()[chosen]
    steps, kind_of = np.unique(np.round(np.log(widths[:, chosen]) / math.log(_SIZE_RATIO)), axis=1, return_inverse=True)
    library, top = _library(gdstk, max(abs(end) for axis in cells.axes for end in (axis.first, axis.last)))
    order = np.argsort(kind_of.ravel(), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(kind_of.ravel()))[:-1])
    for number, (size, members) in enumerate(zip(_SIZE_RATIO**steps.T, groups, strict=False)):
        is_round = geometry[0] in ("diameter", "radius")
        outline = ellipse(size[0], size[0], _PILLAR_CORNERS) if is_round else rectangle(size[0], size[-1])
        cell = library.new_cell(f"PILLAR_{number}").add(gdstk.Polygon(outline))
        if angles is None:
            reference = gdstk.Reference(cell, places[members[0]])
            if len(members) > 1:
                reference.repetition = gdstk.Repetition(offsets=places[members[1:]] - places[members[0]])
            top.add(reference)
        else:
            top.add(*(gdstk.Reference(cell, places[member], float(turns[member])) for member in members))
    library.write_gds(path, max_points=_MOST_CORNERS)


def write_outline(path: Path, corners: NDArray[np.float64]) -> None:
    """Write one polygon, [corner, (x, y)] in metres."""
    gdstk = _gdstk()
    library, top = _library(gdstk, float(np.abs(corners).max()))
    top.add(gdstk.Polygon(corners / _MICROMETRE))
    library.write_gds(path, max_points=_MOST_CORNERS)


def ellipse(width: float, height: float, corners: int | None = None) -> NDArray[np.float64]:
    """Return a polygon with the ellipse's own area. Without a count, sizes are metres and the rim is good to 1 nm."""
    count = corners or max(math.ceil(math.pi * math.sqrt(max(width, height) / (4 * _RIM_ERROR))), _PILLAR_CORNERS)
    angles = 2 * math.pi * np.arange(count) / count
    stretch = math.sqrt(angles[1] / math.sin(angles[1]))
    return np.stack([width * np.cos(angles), height * np.sin(angles)], -1) * stretch / 2


def rectangle(width: float, height: float) -> NDArray[np.float64]:
    return np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * [width / 2, height / 2]  # type: ignore[no-any-return]


def _gdstk() -> Any:
    try:
        return importlib.import_module("gdstk")
    except ImportError:
        raise OptisysError("this needs the package gdstk. Install it with: pip install gdstk") from None


def _library(gdstk: Any, reach: float) -> tuple[Any, Any]:
    """Return a library with its top cell, on the finest grid whose 32-bit coordinates go as far as `reach`."""
    precision = max(1e-10, 10.0 ** math.ceil(math.log10(max(reach, 1e-9) / 2**30)))
    library = gdstk.Library("OPTISYS", _MICROMETRE, precision)
    return library, library.new_cell("TOP")
