"""Where light is in phase space: one polygon of position × direction for each axis.

In exact free space a direction is held as the ray's slope, tan θ. Free space is then a shear at any angle, and so is a
perfect lens for the light that it is made for, so that a steep cone stays a thin polygon.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from optisys.fields.boxes import Box
from optisys.sampling import polygons
from optisys.sampling.polygons import Polygon, Values

Region = tuple[Polygon, Polygon]
Turning = Callable[[Values, Values], Values]
"""The least and the greatest change of n·sin θ at x, [x], and y, [y], as [(least, greatest), axis, y, x]."""

EMPTY: Region = ([], [])
STEEPEST = 12.0
"""The greatest slope that is followed: 85°."""

_LATTICE = 17


@dataclass(frozen=True)
class DirectionUnits:
    """How directions are held: as tan θ in a medium, or as sin θ where free space is paraxial."""

    index: float = 1.0
    is_paraxial: bool = True

    @property
    def steepest(self) -> float:
        return 1e3 if self.is_paraxial else STEEPEST

    def to_optical(self, x: Values, y: Values) -> tuple[Values, Values]:
        """Return n·sin θ along both axes."""
        scale = self.index if self.is_paraxial else self.index / np.sqrt(1 + x**2 + y**2)
        return x * scale, y * scale

    def from_optical(self, x: Values, y: Values) -> tuple[Values, Values]:
        """The inverse of `to_optical`. Evanescent waves count as the steepest."""
        if self.is_paraxial:
            return x / self.index, y / self.index
        cosine = np.sqrt(np.maximum(1 - (x**2 + y**2) / self.index**2, STEEPEST**-2))
        along_x, along_y = (np.clip(part / (self.index * cosine), -STEEPEST, STEEPEST) for part in (x, y))
        return along_x, along_y


N_SIN_THETA = DirectionUnits()
"""Directions as n·sin θ, which a thin element changes by the gradient of its phase, and a medium not at all."""


def on_both_axes(function: Callable[..., Polygon], *arguments: Sequence[object]) -> Region:
    """Apply a function of polygons along both axes. A region that is empty along one is empty."""
    x, y = map(function, *arguments)
    return (x, y) if x and y else EMPTY


def union(*regions: Region) -> Region:
    """Return the hull of some regions."""
    distinct = list({id(region): region for region in regions if region[0]}.values())
    if len(distinct) < 2:
        return distinct[0] if distinct else EMPTY
    return on_both_axes(lambda *parts: polygons.hull(point for part in parts for point in part), *distinct)


def within(region: Region, box: Box | None) -> Region:
    """Return the part of a region over a box."""
    return region if box is None else on_both_axes(polygons.clipped, region, box)


def box_of(region: Region) -> Box:
    """Return the positions that a region spans."""
    return polygons.extent(region[0]), polygons.extent(region[1])


def padded_box(region: Region, part: float) -> Box:
    """Return the positions that a region spans, and a part of their width more on each side."""
    x, y = ((low - part * (high - low), high + part * (high - low)) for low, high in box_of(region))
    return x, y


def every_direction(box: Box, units: DirectionUnits) -> Region:
    """Return all the rays through a box."""
    return on_both_axes(lambda ends: polygons.box(ends, (-units.steepest, units.steepest)), box)


def deflected(
    region: Region,
    before: DirectionUnits,
    after: DirectionUnits,
    turning: Turning | None = None,
    scatter: Sequence[float] = (0, 0),
) -> Region:
    """Return a region behind a plane that turns its rays, and scatters them by up to some n·sin θ either way."""
    if not region[0] or (turning is None and before == after and not any(scatter)):
        return region
    if turning is None and before.is_paraxial and after.is_paraxial:
        scale = before.index / after.index
        return on_both_axes(
            lambda polygon, spread: polygons.widened(
                polygons.sheared(polygon, [(1, 0, 0, scale)]), 0, spread / after.index
            ),
            region,
            scatter,
        )
    places = [np.union1d([x for x, _ in part], np.linspace(*polygons.extent(part), _LATTICE)) for part in region]
    # The axes of each array are [y's extremes, x's extremes, y, x].
    x, y = (np.stack([low, (low + high) / 2, high]) for low, high in map(polygons.bounds, region, places))
    x, y = before.to_optical(x[None, :, None, :], y[:, None, :, None])
    change = np.zeros((2, 2, 1, 1)) if turning is None else turning(*places)
    sides = np.array([-1.0, 0.0, 1.0])
    middle, half = change.mean(0), np.diff(change, axis=0)[0] / 2 + np.array(scatter)[:, None, None]
    x = x + middle[0] + sides[None, :, None, None] * half[0]
    y = y + middle[1] + sides[:, None, None, None] * half[1]
    slopes = np.broadcast_arrays(*after.from_optical(x, y), np.empty((len(places[1]), len(places[0]))))
    ends = [(part.min(others), part.max(others)) for part, others in zip(slopes, ((0, 1, 2), (0, 1, 3)), strict=False)]

    def outline(at: Values, ends: tuple[Values, Values]) -> Polygon:
        slack = 2e-3 * float((ends[1] - ends[0]).max())
        return polygons.hull(zip(at.tolist() * 2, np.concatenate(ends).tolist(), strict=True), slack)

    return on_both_axes(outline, places, ends)
