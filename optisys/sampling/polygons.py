"""Convex polygons in the phase space of one axis: lists of (position, direction), anticlockwise."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Point = tuple[float, float]
Polygon = list[Point]
Span = tuple[float, float]
Values = NDArray[np.float64]


def hull(points: Iterable[Point], slack: float = 0.0) -> Polygon:
    """Return the convex hull, by Andrew's monotone chain. A corner that stands out by less than `slack` is dropped."""
    ordered = sorted(set(points))
    if len(ordered) < 3:
        return ordered
    return _lower_chain(ordered, slack)[:-1] + _lower_chain(reversed(ordered), slack)[:-1]


def _lower_chain(ordered: Iterable[Point], slack: float = 0.0) -> Polygon:
    """Return the hull's corners from the first point to the last; of points in descending order, the upper ones."""
    kept: Polygon = []
    for x, y in ordered:
        while len(kept) > 1:
            (x0, y0), (x1, y1) = kept[-2], kept[-1]
            if (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0) > (slack and slack * abs(x - x0) * (x1 not in (x, x0))):
                break
            kept.pop()
        kept.append((x, y))
    return kept


def box(positions: Span, directions: Span, rate: float = 0.0, middle: float = 0.0) -> Polygon:
    """Return the rectangle of two ranges, sheared by a `rate` of direction with position about `middle`."""
    return hull((x, y + rate * (x - middle)) for x in positions for y in directions)


def clipped(polygon: Polygon, positions: Span) -> Polygon:
    """Return the part within a range of positions."""
    return _behind(_behind(polygon, (positions[0], 0.0), (0.0, -1.0)), (positions[1], 0.0), (0.0, 1.0))


def overlap(first: Polygon, second: Polygon) -> Polygon:
    """Return the intersection."""
    if len(second) < 3:
        return []
    for start, end in zip(second, [*second[1:], second[0]], strict=True):
        first = _behind(first, start, (end[0] - start[0], end[1] - start[1]))
    return hull(first)


def sheared(polygon: Polygon, matrices: Sequence[Sequence[float]]) -> Polygon:
    """Return the hull of the images under ray matrices, each (A, B, C, D)."""
    return hull((a * x + b * y, c * x + d * y) for a, b, c, d in matrices for x, y in polygon)


def widened(polygon: Polygon, margin: float, roll_off: float, rate: float = 0.0) -> Polygon:
    """Return the sum with a sheared box, which is how far a window's taper and a band's roll-off move light."""
    steps = [(x * margin, x * margin * rate + y * roll_off) for x in (-1, 1) for y in (-1, 1)]
    return hull((x + dx, y + dy) for x, y in polygon for dx, dy in steps)


def extent(polygon: Polygon, rate: float | None = None) -> Span:
    """Return the range of positions; or, given a `rate`, that of direction − rate · position."""
    values = [x if rate is None else y - rate * x for x, y in polygon]
    return (min(values), max(values)) if values else (0.0, 0.0)


def width(ends: Span) -> float:
    """Return the length of a range."""
    return ends[1] - ends[0]


def centred(ends: Span, always: bool = False) -> Span:
    """Return a range widened to lie evenly about zero, if it nearly does."""
    reach = max(map(abs, ends))
    return (-reach, reach) if always or abs(sum(ends)) < 4e-3 * reach else ends


def best_curvature(polygon: Polygon) -> float:
    """Return the shear under which a polygon is thinnest. It is that of a side."""
    sides = zip(polygon, [*polygon[1:], *polygon[:1]], strict=True)
    least = 1e-6 * width(extent(polygon))
    rates = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in sides if abs(x1 - x0) > least]
    if not rates:
        return 0.0
    x, y = np.array(polygon).T
    thickness = np.ptp(y - np.array(rates)[:, None] * x, axis=1)
    return float(np.mean(np.array(rates)[thickness <= thickness.min() * (1 + 1e-6)]))


def bounds(polygon: Polygon, positions: Values) -> tuple[Values, Values]:
    """Return the least and the greatest direction at some positions."""
    ordered = sorted(polygon)
    below, above = _lower_chain(ordered), _lower_chain(reversed(ordered))[::-1]
    # An upright side has two corners at one position, of which each chain keeps its own.
    low, high = (zip(*sorted(dict(chain).items()), strict=True) for chain in (below[::-1], above))
    return np.interp(positions, *low), np.interp(positions, *high)  # type: ignore[call-overload]


def farthest_apart(first: Polygon, second: Polygon) -> float:
    """Return the greatest difference of direction between two polygons at one position of the first."""
    if not (first and second):
        return 0.0
    left, right = extent(first)
    positions = np.array([x for x, _ in (*first, *second) if left <= x <= right])
    low, high = bounds(first, positions)
    other_low, other_high = (low, high) if second is first else bounds(second, positions)
    return float(np.maximum(high - other_low, other_high - low).max())


def _behind(polygon: Polygon, point: Point, along: Point) -> Polygon:
    """Return the part on the left of a line."""
    sides = [along[0] * (y - point[1]) - along[1] * (x - point[0]) for x, y in polygon]
    if min(sides, default=0) >= 0:
        return polygon
    kept = []
    for number, (corner, side) in enumerate(zip(polygon, sides, strict=True)):
        last, last_side = polygon[number - 1], sides[number - 1]
        if (side < 0) != (last_side < 0):
            start, end, part = (
                (last, corner, last_side / (last_side - side))
                if abs(last_side) < abs(side)
                else (corner, last, side / (side - last_side))
            )
            x = point[0] if along[0] == 0 else start[0] + part * (end[0] - start[0])
            kept.append((x, start[1] + part * (end[1] - start[1])))
        if side >= 0:
            kept.append(corner)
    return kept
