"""A region of phase space behind a step that traces its own rays, such as a thick lens."""

from collections.abc import Callable, Sequence

import numpy as np

from optisys.fields.boxes import Box
from optisys.sampling import polygons
from optisys.sampling.polygons import Polygon, Values, extent
from optisys.sampling.regions import EMPTY, DirectionUnits, Region, box_of, on_both_axes, within

Tracer = Callable[[Values], tuple[Values, Values]]
"""From rays, [n, 4], to their images, NaN where they are lost; and to their greatest heights over the apertures'."""

_PAST_APERTURE = 1.15  # up to here rays are followed, since margins reach past a rim
_THICK = 0.3  # a range of directions from which on few rays would pass
_PLACES, _CORNERS = 13, 32
_NEAR = 0.1, 0.01  # of the light's extent in position and in direction
_MOST_DIFFRACTION = 0.1  # a taper is made wide enough to turn light by no more
_STEEP = 0.6
_LINE, _MOST_ZOOMS = 129, 4
_STEEPEST = 8.0  # along each axis, so that a skew ray stays within the slopes that are followed


def region_behind(
    region: Region,
    units: tuple[DirectionUnits, DirectionUnits],
    tracers: Sequence[Tracer],
    matrix: Sequence[float],
    is_round: bool,
    skew: float,
) -> Region:
    """Return the hull of the images of a lattice of rays. Where those fail, the ray `matrix` stands in.

    The corners of a box have the most aberrated rays. A beam that `is_round` has no light there; and a steep cone is
    followed to `skew` times its greatest sine along an axis.
    """
    before, after = units
    if not region[0]:
        return EMPTY
    rays, images = _lattice(region, before, is_round), []
    steepest = skew * max(np.abs(rays[..., 2:]).max(), _STEEP * before.index)
    rays[..., 2:] /= np.maximum(np.hypot(rays[..., 2], rays[..., 3]) / steepest, 1)[..., None]
    a, b, c, d = matrix
    linear = np.kron([[a, b / before.index], [c * before.index, d]], np.eye(2))
    for tracer in tracers:
        found, heights = (part.reshape(*rays.shape[:2], -1) for part in tracer(rays.reshape(-1, 4)))
        passes = np.isfinite(found).all(-1) & (heights[..., 0] < _PAST_APERTURE)
        guessed = rays @ linear.T
        if passes.any():
            guessed += np.median((found - guessed)[passes], axis=0)
        # Rays outside the lens are dropped. Those that are too steep for it bound others that the lattice has missed.
        is_bounded = passes.any(1).mean() > 0.3 and not _is_thick(region)
        is_steep = ~passes & (passes.any(1, keepdims=True) if is_bounded else True)
        images += [found[passes], guessed[is_steep]]
    x, y, *directions = np.concatenate(images).T
    along_x, along_y = after.from_optical(*directions)
    return _outline(x, along_x), _outline(y, along_y)


def chief_sine(region: Region, units: DirectionUnits, tracer: Tracer) -> float:
    """Return the n·sin θ with which the middle ray of a region arrives; NaN if it is lost."""
    (x, along_x), (y, along_y) = ((np.min(part, 0) + np.max(part, 0)) / 2 for part in region)
    return float(np.hypot(*tracer(np.array([[x, y, *units.to_optical(along_x, along_y)]]))[0][0, 2:]))


def near(region: Region, light: Region, space_bandwidth: float = 0.0) -> Region:
    """Return the part of a region that lies near some light; all of it, if none does.

    A window's taper diffracts that light by its `space_bandwidth`, in metres, over its width.
    """

    def part_near(part: Polygon, own: Polygon) -> Polygon:
        rate = polygons.best_curvature(own)
        margin, turn = (
            fraction * polygons.width(extent(own, shear)) for fraction, shear in zip(_NEAR, (None, rate), strict=True)
        )
        diffraction = min(2 * space_bandwidth / (margin or 1), _MOST_DIFFRACTION)
        return polygons.overlap(part, polygons.widened(own, margin, max(turn, diffraction), rate))

    found = on_both_axes(part_near, region, light) if light[0] else EMPTY
    return found if min(map(len, found)) > 2 else region


def bound_for(region: Region, units: DirectionUnits, tracer: Tracer, target: Box | None) -> Region:
    """Return the part of a thin region whose rays get through, and to a `target` if there is one.

    A lattice over all of it could miss that part, and the aberrations of the rest would blur its image.
    """
    if not region[0] or _is_thick(region):
        return region
    box = list(box_of(region))
    for axis, (low, high) in enumerate(target or ((-np.inf, np.inf),) * 2):
        for _ in range(_MOST_ZOOMS):
            places = np.tile(np.clip(0, *np.transpose(box)) if target is None else np.mean(box, 1), (_LINE, 1))
            places[:, axis] = line = np.linspace(*box[axis], _LINE)
            found, heights = tracer(_rays_at(places, region, units, 3).reshape(-1, 4))
            arrives = (low <= found[:, axis]) & (found[:, axis] <= high) & (heights < _PAST_APERTURE)
            arriving = line[arrives.reshape(_LINE, -1).any(1)]
            if len(arriving):
                box[axis] = arriving[0] - (line[1] - line[0]), arriving[-1] + (line[1] - line[0])
            if not 0 < len(arriving) < _LINE / 3:
                break
    return within(region, (box[0], box[1]))


def _is_thick(region: Region) -> bool:
    return max(polygons.farthest_apart(part, part) for part in region) > _THICK


def _lattice(region: Region, units: DirectionUnits, is_round: bool) -> Values:
    """Return rays as (x, y, n·sin θ along x and y), [place, direction, 4]."""
    is_thick = _is_thick(region)
    ends = np.array([extent(part) for part in region])
    middle, half = ends.mean(1), np.diff(ends)[:, 0] / 2
    ticks = [np.linspace(-1, 1, 5 if is_thick else _PLACES)] * 2
    if not is_thick:  # the corners of a sliver matter
        corners = [(np.array(part)[:, 0] - middle[n]) / (half[n] or 1) for n, part in enumerate(region)]
        ticks = [
            np.union1d(own, part.round(3)[:: len(part) // 8 + 1]) for own, part in zip(ticks, corners, strict=True)
        ]
    places = np.stack(np.meshgrid(*ticks), -1).reshape(-1, 2)
    places = middle + half * (places / np.maximum(np.hypot(*places.T), 1)[:, None] if is_round else places)
    return _rays_at(places, region, units, 9 if is_thick else 3)


def _rays_at(places: Values, region: Region, units: DirectionUnits, count: int) -> Values:
    """Return a region's rays from some places, [n, 2], in this many directions along each axis."""
    steps, slopes = np.linspace(0, 1, count), []
    for part, at in zip(region, places.T, strict=True):
        low, high = (np.arctan(end.clip(-_STEEPEST, _STEEPEST))[:, None] for end in polygons.bounds(part, at))
        slopes.append(np.tan(low + (high - low) * steps))
    x, y = np.broadcast_arrays(*units.to_optical(slopes[0][:, None, :], slopes[1][:, :, None]))
    directions = np.stack([x, y], -1).reshape(len(places), -1, 2)
    return np.concatenate([np.broadcast_to(places[:, None], directions.shape), directions], -1)


def _outline(positions: Values, directions: Values) -> Polygon:
    """Return the hull of the points that lie farthest in some directions, once the cloud is made upright and round."""
    x = (positions - positions.mean()) / (np.ptp(positions) or 1)
    y = directions - directions.mean()
    y = y - x * (x @ y) / (x @ x or 1)
    angles = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)[:, None] + 1e-3
    farthest = np.unique((np.cos(angles) * x + np.sin(angles) * y / (np.ptp(y) or 1)).argmax(1))
    return polygons.hull(zip(positions[farthest].tolist(), directions[farthest].tolist(), strict=True))
