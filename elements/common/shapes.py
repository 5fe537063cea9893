"""The shapes that a pupil is made of, from their keys. Lengths are in m, and angles in rad."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

import torch
from pydantic import Field as Bounds
from torch import Tensor

from optisys import Angle, Length, LengthPair
from optisys.fields.outlines import LEAST_SLOPE
from optisys.fields.overlays import BLOCKED, FIRST_SHIFTED, OPEN, Overlay, ellipse_edges, polygon_edges
from optisys.plugin import (
    ArgumentError,
    Count,
    Kind,
    Outline,
    brief,
    convert,
    fold_keys,
    is_varied,
    phasor,
    real,
    span,
    split_pair,
    suggest,
)

from .arguments import Box, Rotation, Size, SizePair
from .corners import corners_of, require_polygon

Rings = Annotated[int, Bounds(ge=0, le=25)]
Gap = Annotated[Any, Kind.quantity("length")]
Numbers = tuple[Annotated[int, Bounds(ge=0)], ...]
Copies = list[tuple[Tensor, Tensor]]
"""The edges of each kind of piece, and the places of its copies, [copy, (x, y)]."""

MOST_SHAPES = 2000

_APART = 1 - 1e-9  # so that segments with no gap do not touch


def circle(size: SizePair, center: LengthPair = 0.0, rotation: Rotation = 0.0) -> Copies:
    a, b = (real(side, "cpu") / 2 for side in split_pair(size))
    return [(ellipse_edges(a, b, real(rotation, "cpu")), _point(center))]


def square(size: SizePair, center: LengthPair = 0.0, rotation: Rotation = 0.0) -> Copies:
    corners = real([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * _point(size) / 2
    return [(polygon_edges(turned_points(corners, rotation)), _point(center))]


def polygon(
    sides: Count | None = None,
    size: Size = None,
    corners: Length = None,
    center: LengthPair = 0.0,
    rotation: Rotation = 0.0,
) -> Copies:
    return [(polygon_edges(turned_points(corners_of(sides, size, corners).cpu(), rotation)), _point(center))]


def hexagons(
    rings: Rings, size: Size, gap: Gap = 0.0, omit: Numbers = (), center: LengthPair = 0.0, rotation: Rotation = 0.0
) -> Copies:
    if span(gap)[0] < 0:
        raise ArgumentError("gap: segments cannot overlap. Give a gap of zero or more")
    places = _lattice(rings)[segment_numbers(rings, omit)] * real(size + gap, "cpu")
    corners = turned_points(corners_of(6, real(size, "cpu") * 2 / math.sqrt(3) * _APART, None), rotation)
    return [(polygon_edges(corners), turned_points(places, rotation) + _point(center))]


def struts(count: Count, width: Size, center: LengthPair = 0.0, rotation: Rotation = 0.0) -> Copies:
    return _struts(1.0, count, width, center, rotation)


def _struts(reach: float, count: int, width: Any, center: Any, rotation: Any) -> Copies:
    """Return them out to some distance from the axis. Far longer ones would spoil the derivative by their angle."""
    if count > MOST_SHAPES:
        raise ArgumentError(f"count: {count} struts are past the limit of {MOST_SHAPES}")
    length = 2 ** math.ceil(math.log2(1.01 * (reach + span(_point(center).norm())[1])))
    corners = torch.stack([real([0, length, length, 0]), real([-0.5, -0.5, 0.5, 0.5]) * real(width, "cpu")], -1)
    angles = (rotation + math.tau * number / count for number in range(count))
    return [(polygon_edges(turned_points(corners, angle)), _point(center)) for angle in angles]


_SHAPES: dict[str, Callable[..., Copies]] = {
    item.__name__: item for item in (circle, square, polygon, hexagons, struts)
}


def segment_numbers(rings: int, omit: Sequence[int]) -> list[int]:
    """Return those of the hexagons that are there."""
    count = 3 * rings * (rings + 1) + 1
    if max(omit, default=0) >= count or len(set(omit)) == count:
        raise ArgumentError(f"omit: {rings} rings have the segments 0 to {count - 1}. Name some of those, but not all")
    return sorted(set(range(count)) - set(omit))


def turned_points(points: Tensor, rotation: Any) -> Tensor:
    """Return points or vectors, [..., (x, y)], turned from +x toward +y."""
    angle = real(rotation, "cpu") + LEAST_SLOPE * is_varied(rotation)
    return points @ torch.stack([angle.cos(), angle.sin(), -angle.sin(), angle.cos()]).view(2, 2).to(points.device)


def outline_of(opened: Sequence[dict[str, Any]], blocked: Sequence[Any], shifted: Sequence[Any] = ()) -> Outline:
    """Return the outline of converted `Shapes`. Its `_within` is an `Overlay`."""
    within = partial(_overlay, opened, blocked, shifted)
    if all(keys["shape"] != "struts" for keys in (*opened, *blocked, *shifted)):
        return within(((0.0, 0.0), (0.0, 1.0)))
    if opened and all(keys["shape"] != "struts" for keys in opened):
        return within(outline_of(opened, ())._box())  # type: ignore[arg-type]
    return Outline.endless(within)


def _overlay(opened: Sequence[dict[str, Any]], blocked: Sequence[Any], shifted: Sequence[Any], box: Box) -> Overlay:
    reach = math.hypot(*(max(map(abs, ends)) for ends in box))
    roles = [OPEN] * len(opened) + [BLOCKED] * len(blocked) + [FIRST_SHIFTED + n for n in range(len(shifted))]
    shapes = [*opened, *blocked, *shifted]
    families = ((*piece, role) for keys, role in zip(shapes, roles, strict=True) for piece in _pieces(keys, reach))
    phases = torch.stack([real(keys["phase"], "cpu") for keys in shifted]) if shifted else real([])
    pitches = (span(keys["size"])[0] * math.sqrt(3) / 2 for keys in shapes if keys.get("rings"))
    return Overlay(tuple(families), phases, min(pitches, default=math.inf))


def common_center(shapes: Sequence[dict[str, Any]]) -> tuple[float, float] | None:
    """Return that of converted `Shapes`, if all are circles about one fixed point."""
    centers = [keys.get("center", 0.0) for keys in shapes]
    are_circles = all(keys["shape"] == "circle" and not real(keys["size"], "cpu").ndim for keys in shapes)
    places = {tuple(_point(center)[0].tolist()) for center in centers} if are_circles and not is_varied(centers) else ()
    return next(iter(places)) if len(places) == 1 else None


def rings_of(opened: Sequence[Any], blocked: Sequence[Any], shifted: Sequence[Any], center: Any) -> Outline:
    """Return the outline of circles about a `common_center`."""
    groups = [[real(keys["size"], "cpu") for keys in group] for group in (opened, blocked, shifted)]
    sizes = sorted((size for group in groups for size in group), key=lambda size: span(size)[0])
    within = real([span(size)[0] for size in sizes] + [math.inf])
    is_open, is_blocked, is_shifted = (within[:, None] <= real([span(size)[0] for size in group]) for group in groups)
    values = ((is_open.any(-1) | (not opened)) & ~is_blocked.any(-1)).double()
    if shifted:
        values = values * phasor(is_shifted.double() @ torch.stack([real(keys["phase"], "cpu") for keys in shifted]))
    return Outline.ellipses([(size, size) for size in sizes], values, center)


def finest_detail(shapes: Sequence[dict[str, Any]]) -> float:
    """Return the least size or width among converted `Shapes`."""
    sizes = (keys[key] for keys in shapes for key in ("size", "width") if keys.get(key) is not None)
    return min((span(real(size, "cpu"))[0] for size in sizes), default=math.inf)


def _pieces(keys: dict[str, Any], reach: float = 1.0) -> Copies:
    own = {key: value for key, value in keys.items() if key not in ("shape", "phase")}
    if keys["shape"] in ("circle", "square") and not isinstance(own["size"], tuple | Tensor):
        own["size"] = (own["size"],) * 2
    return _struts(reach, **own) if keys["shape"] == "struts" else _SHAPES[keys["shape"]](**own)


def _point(pair: Any) -> Tensor:
    return torch.stack([real(part, "cpu") for part in split_pair(pair)])[None]


def _lattice(rings: int) -> Tensor:
    """Return the centres in pitches: the middle one, then ring by ring counter-clockwise from +y."""
    angles = math.pi / 2 + math.pi / 3 * torch.arange(7, dtype=torch.float64)
    corners, places = torch.stack([angles.cos(), angles.sin()], -1), [real([[0, 0]])]
    for ring in range(1, rings + 1):
        steps = torch.arange(ring)[:, None]
        places.append((corners[:-1, None] * (ring - steps) + corners[1:, None] * steps).flatten(0, 1))
    return torch.cat(places)


def _to_shape(value: Any, has_phase: bool) -> dict[str, Any]:
    if not isinstance(value, dict) or "shape" not in (keys := fold_keys(value)):
        raise ArgumentError(f"expected a shape such as {{shape: circle, size: 2 mm}}, but got {brief(value)}")
    if (name := str(keys.pop("shape")).lower()) not in _SHAPES:
        raise ArgumentError(f"unknown shape '{name}'. {suggest(name, _SHAPES)}")
    if has_phase != ("phase" in keys):
        raise ArgumentError("each shape under 'shifted' needs a phase, and no other shape takes one")
    shift = {"phase": convert(keys.pop("phase"), Angle)} if has_phase else {}
    keys = {"shape": name} | convert(keys, _SHAPES[name]) | shift
    if isinstance(size := keys.get("size"), tuple) and size[0] is size[1]:  # so that a circle stays one as it trains
        keys["size"] = size[0]
    single = (part for key, item in keys.items() for part in _numbers_in(key, item))
    if any(isinstance(part, Tensor) and part.ndim for part in single):
        raise ArgumentError("a pupil's shapes cannot be batched. Give one value for each key")
    if name == "polygon":
        require_polygon(*map(keys.get, ("sides", "size", "corners")))
    _pieces(keys)
    return {key: item for key, item in keys.items() if item is not None}


def _numbers_in(key: str, item: Any) -> Sequence[Any]:
    is_pair = key in ("size", "center") and isinstance(item, tuple | Tensor)
    return () if key == "corners" else split_pair(item) if is_pair else (item,)


def _to_shapes(value: Any, has_phase: bool) -> tuple[dict[str, Any], ...]:
    items, found = value if isinstance(value, list | tuple) else [value], []
    if len(items) > MOST_SHAPES:
        raise ArgumentError(f"{len(items)} shapes are past the limit of {MOST_SHAPES}. Use a mask")
    for number, item in enumerate(items):
        try:
            found.append(_to_shape(item, has_phase))
        except ArgumentError as error:
            raise ArgumentError(f"shape {number}: {error}") from None
    return tuple(found)


Shapes = Annotated[Any, Kind(partial(_to_shapes, has_phase=False), "a list of shapes", ("array", "object"))]
ShiftedShapes = Annotated[Any, Kind(partial(_to_shapes, has_phase=True), "shapes with a phase", ("array", "object"))]
