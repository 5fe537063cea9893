"""Round light in phase space: polygons of position × direction that hold its projection on every diameter.

Each is symmetric about the origin, and holds its directions in a `DirectionUnits`.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from optisys.sampling import polygons
from optisys.sampling.planes import Gap
from optisys.sampling.polygons import Polygon, Values
from optisys.sampling.regions import STEEPEST, DirectionUnits

ENDLESS = 200.0
"""The radius in m at which light with no end is cut. A plan that comes near it is too large to run."""

_PARAXIAL_STEEPEST = 1e6
_LATTICE = np.union1d(np.linspace(-1, 1, 25), [-1e-3, 1e-3])  # an axicon's slope jumps at the origin
_STEPS_PER_OCTAVE = 16
_NO_SKEW = np.zeros(1)
_CHORDS = 1.01  # a curved side bulges between the points that are mapped
_ANGLES = np.arange(12) * (math.tau / 12)
_NORMALS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], -1)
_CORNERS = np.linalg.inv(np.stack([_NORMALS, np.roll(_NORMALS, -1, 0)], 1))
_ALONG_A_SIDE = np.arange(6)[:, None, None] / 6


class Unbounded(Exception):
    """The light that matters has no end, as at the image of an edge, or includes grazing waves."""


class RayPolygon(NamedTuple):
    """Some of the light. It `is_far` if an edge has scattered it past the near cutoff."""

    polygon: Polygon
    is_far: bool = False


def rounded_up(value: float) -> float:
    """Return the next of a geometric series, so that a small change of the bench leaves most nodes as they are."""
    return float(2 ** (math.ceil(_STEPS_PER_OCTAVE * math.log2(value)) / _STEPS_PER_OCTAVE)) if value else 0.0


def reach(polygon: Polygon) -> float:
    """Return the greatest radius."""
    return max((abs(x) for x, _ in polygon), default=0.0)


def steepest(polygon: Polygon, rate: float = 0.0) -> float:
    """Return the greatest direction, less `rate` times the position."""
    return max((abs(y - rate * x) for x, y in polygon), default=0.0)


def within(polygon: Polygon, radius: float) -> Polygon:
    """Return the part within a radius."""
    return polygon if reach(polygon) <= radius else polygons.clipped(polygon, (-radius, radius))


def joined(parts: Iterable[Polygon]) -> Polygon:
    """Return the hull of some polygons."""
    return polygons.hull(point for polygon in parts for point in polygon)


def every_direction(radius: float, units: DirectionUnits) -> Polygon:
    """Return all the rays through a disc."""
    x, y = min(radius, ENDLESS), _PARAXIAL_STEEPEST if units.is_paraxial else STEEPEST
    return [(-x, -y), (x, -y), (x, y), (-x, y)]


def ellipse(radius: float, direction: float) -> Polygon:
    """Return the polygon about an upright ellipse."""
    return polygons.hull(map(tuple, (_CORNERS.sum(-1) * (radius, direction)).tolist()))


def turned(
    polygon: Polygon,
    before: DirectionUnits,
    after: DirectionUnits,
    turning: Callable[[Values], Values] | None = None,
    scatter: float = 0.0,
) -> Polygon:
    """Return the rays in other units, behind a plane that turns them and scatters them by some n·sin θ either way."""
    if not polygon or (before == after and turning is None and not scatter):
        return polygon
    places = np.concatenate([[x for x, _ in polygon], reach(polygon) * _LATTICE])
    directions = before.to_optical(np.array(polygons.bounds(polygon, places)), _NO_SKEW)[0]
    directions += (turning(places) if turning else 0) + np.array([[-scatter], [scatter]])
    return _enclosing(np.tile(places, 2), after.from_optical(directions, _NO_SKEW)[0].ravel())


def converted(parts: list[RayPolygon], before: DirectionUnits, after: DirectionUnits) -> list[RayPolygon]:
    """Return rays in other units."""
    return (
        parts if before == after else [RayPolygon(turned(polygon, before, after), is_far) for polygon, is_far in parts]
    )


def across(gap: Gap, parts: list[RayPolygon], axis: tuple[float, float] | None, back: bool = False) -> list[RayPolygon]:
    """Return rays in a gap's units at its other end. A lens is traced about an `axis`, or else is its ray matrix."""
    matrices = gap.inverses if back else gap.matrices
    if not (gap.tracers and axis and parts):
        return [RayPolygon(polygons.sheared(polygon, matrices), is_far) for polygon, is_far in parts]
    sides = [np.array(polygon) for polygon, _ in parts]
    points = [(item + _ALONG_A_SIDE * (np.roll(item, -1, 0) - item)).reshape(-1, 2) for item in sides]
    x, directions = np.concatenate(points).T
    rays = np.stack([x + axis[0], 0 * x + axis[1], gap.units.to_optical(directions, _NO_SKEW)[0], 0 * x], -1)
    images = np.stack([tracer(back)(rays)[0][:, ::2] for tracer in dict.fromkeys((gap.tracers[0], gap.tracers[-1]))])
    images[..., 0] -= axis[0]
    images[..., 1] = gap.units.from_optical(images[..., 1], _NO_SKEW)[0]
    # A ray that the lens loses matters to no plan that is accepted, since the step's own rays would be lost too.
    paraxial = np.concatenate(points) @ np.reshape(matrices[0], (2, 2)).T
    images = np.where(np.isfinite(images).all(-1, keepdims=True), images, paraxial)
    each = np.split(images, np.cumsum([len(item) for item in points])[:-1], 1)
    return [
        RayPolygon(_enclosing(*image.reshape(-1, 2).T), part.is_far) for image, part in zip(each, parts, strict=True)
    ]


def optical(direction: float, units: DirectionUnits) -> float:
    """Return a direction as n·sin θ."""
    return units.index * (direction if units.is_paraxial else direction / math.hypot(1, direction))


def in_units(direction: float, units: DirectionUnits) -> float:
    """The inverse of `optical`."""
    sine = direction / units.index
    return sine if units.is_paraxial else sine / math.sqrt(max(1 - sine**2, 1e-6))


def _enclosing(x: Values, y: Values) -> Polygon:
    """Return twelve sides about some points, in coordinates where those fill a square: a thin strip stays thin."""
    rate = float(x @ y / (x @ x))
    y = y - rate * x
    width, height = np.abs(x).max(), max(np.abs(y).max(), 1e-14)
    distances = np.abs(_NORMALS @ [x / width, y / height]).max(1)
    pairs = np.stack([distances, np.roll(distances, -1)], -1)
    x, y = (np.round((_CORNERS @ pairs[..., None])[..., 0], 9) * (width, _CHORDS * height)).T
    return polygons.hull(zip(x.tolist(), (y + rate * x).tolist(), strict=True))
