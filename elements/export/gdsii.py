"""Layouts in GDSII, in micrometres, through gdstk."""

import importlib
import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from optisys import Grid, OptisysError
from optisys.plugin import ResourceError, progress

_MICROMETRE = 1e-6
_PILLAR_CORNERS = 32
_SIZE_RATIO = 1.002  # sizes that differ by less share a cell; an area is then off by at most 0.2 %
_MOST_CORNERS = 4000  # of one polygon; a record of the format holds 8190
_RIM_ERROR = 1e-9
_RING_ERROR = 0.002  # of a ring's width, by which a chord may miss its circle
_REFERENCE_BYTES = 34


class Pillars(NamedTuple):
    """The pillars of one tile: their cells, sizes in metres, angles in radians, and which cells have one, [y, x]."""

    cells: Grid
    sizes: Tensor
    angles: Tensor | None
    is_made: Tensor


def write_pillars(path: Path, cells: Grid, geometry: tuple[str, ...], tiles: Sequence[Callable[[], Pillars]]) -> None:
    """Write one cell for each distinct pillar, placed by reference. Each tile is made, written and dropped in turn."""
    gdstk, needed = _gdstk(), _REFERENCE_BYTES * math.prod(cells.shape)
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise ResourceError(f"this layout takes {needed / 1e9:.2g} GB, and the disk has {free / 1e9:.2g}. Make room")
    reach = max(abs(end) for axis in cells.axes for end in (axis.first, axis.last))
    writer = gdstk.GdsWriter(path, "OPTISYS", _MICROMETRE, _precision(reach), _MOST_CORNERS)
    names: dict[tuple[float, ...], str] = {}
    top = gdstk.Cell("TOP")
    for number, tile in enumerate(progress(tiles, "tiles of the layout")):
        cell = top if len(tiles) == 1 else gdstk.Cell(f"TILE_{number}")
        for steps, places, turns in _by_size(tile(), geometry):
            if steps not in names:
                names[steps], size = f"PILLAR_{len(names)}", _SIZE_RATIO ** np.array(steps)
                is_round = geometry[0] in ("diameter", "radius")
                outline = ellipse(size[0], size[0], _PILLAR_CORNERS) if is_round else rectangle(size[0], size[-1])
                writer.write(gdstk.Cell(names[steps]).add(gdstk.Polygon(outline)))
            if turns is None:
                cell.add(reference := gdstk.Reference(names[steps], places[0]))
                if len(places) > 1:
                    reference.repetition = gdstk.Repetition(offsets=places[1:] - places[0])
            else:
                cell.add(*(gdstk.Reference(names[steps], *pair) for pair in zip(places, turns.tolist(), strict=True)))
        if cell is not top and cell.references:
            writer.write(cell)
            top.add(gdstk.Reference(cell.name))
    writer.write(top).close()


def _by_size(tile: Pillars, geometry: tuple[str, ...]) -> Iterator[tuple[tuple[float, ...], NDArray[Any], Any]]:
    """Yield each size, as powers of `_SIZE_RATIO` in micrometres, with the places and angles of its pillars."""
    sizes, is_made, x, y = (
        part.cpu().numpy(force=True) for part in (tile.sizes, tile.is_made, tile.cells.x, tile.cells.y)
    )
    widths = sizes.reshape(len(geometry), -1) * (2 if geometry == ("radius",) else 1) / _MICROMETRE
    chosen = is_made.ravel() & (widths > 0).all(0)
    places = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)[chosen] / _MICROMETRE
    turns = None if tile.angles is None else tile.angles.cpu().numpy(force=True).ravel()[chosen]
    steps = np.round(np.log(widths[:, chosen]) / math.log(_SIZE_RATIO)).astype(np.int32)
    order = np.lexsort(steps[::-1])
    for members in np.split(order, 1 + np.flatnonzero(np.diff(steps[:, order]).any(0))) if len(order) else ():
        yield tuple(steps[:, members[0]].tolist()), places[members], None if turns is None else turns[members]


def write_outline(path: Path, corners: NDArray[np.float64]) -> None:
    """Write one polygon, [corner, (x, y)] in metres."""
    _write_shapes(path, [_gdstk().Polygon(corners / _MICROMETRE)], float(np.abs(corners).max()))


def write_pixel_masks(path: Path, etched: Tensor, count: int, cells: Grid) -> None:
    """Write the masks of a relief whose pixels, [y, x], lie these steps deep. Layer m + 1 is etched by 2ᵐ steps."""
    gdstk, (x, y) = _gdstk(), (axis.borders().numpy() / _MICROMETRE for axis in cells.axes)
    shapes = []
    for bit in range(count):
        for row, first, stop in _runs((etched.numpy() >> bit) & 1):
            shapes.append(gdstk.rectangle((x[first], y[row]), (x[stop], y[row + 1]), layer=bit + 1))
    _write_shapes(path, shapes, _MICROMETRE * max(np.abs(x).max(), np.abs(y).max()))


def write_ring_masks(path: Path, etched: Tensor, count: int, width: float, center: Sequence[float]) -> None:
    """Write those of rings, [ring], of this width in metres."""
    gdstk, step, middle = _gdstk(), width / _MICROMETRE, np.array(center) / _MICROMETRE
    shapes = [
        gdstk.ellipse(middle, stop * step, first * step or None, tolerance=_RING_ERROR * step, layer=bit + 1)
        for bit in range(count)
        for _, first, stop in _runs((etched.numpy()[None] >> bit) & 1)
    ]
    _write_shapes(path, shapes, len(etched) * width + max(map(abs, center)))


def _runs(is_open: NDArray[Any]) -> Iterator[tuple[int, int, int]]:
    """Yield the row, the first column and the column past the last, of each run of ones."""
    rows, columns = np.nonzero(np.diff(is_open, prepend=0, append=0))
    yield from zip(rows[::2].tolist(), columns[::2].tolist(), columns[1::2].tolist(), strict=True)


def _write_shapes(path: Path, shapes: list[Any], reach: float) -> None:
    library = _gdstk().Library("OPTISYS", _MICROMETRE, _precision(reach))
    library.new_cell("TOP").add(*shapes)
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


def _precision(reach: float) -> float:
    """Return the finest grid, in metres, whose 32-bit coordinates go as far as `reach`."""
    return float(max(1e-10, 10.0 ** math.ceil(math.log10(max(reach, 1e-9) / 2**30))))
