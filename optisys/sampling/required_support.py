"""What the samples of one plane must hold, with the room that tapers and roll-offs take.

A taper of some width blurs directions, and a roll-off of the band blurs positions. Neither does harm outside the
overlap of the light that is sent and the light that is accepted, once that is blurred by as much.
"""

import math
from dataclasses import dataclass

from optisys.fields.boxes import Box, around, common
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.sampling import polygons
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import extent, width
from optisys.sampling.ray_optics import RayOptics
from optisys.sampling.regions import N_SIN_THETA, Region, box_of, deflected, on_both_axes, union, within

_STEEPEST_VECTOR = 0.95
_FAINT_RIM = 1.5  # how far a first plan's blur may pass the pole, since the steepest light is seldom bright
_CLEAR_OF_GRAZING = 3.5  # roll-offs: an oblique beam's band holds two, and those of the other axis
_RINGING, _TAPER = 0.04, 0.08  # of the beam's width
_LENS_MARGIN = 0.01  # of a focal length


@dataclass
class RequiredSupport:
    """What the samples of one plane must hold.

    Attributes:
        light: the rays that matter as they leave, with the blur that tapers give them.
        box: the positions that matter.
        margins, roll_offs: along each axis, in metres and as n·sin θ. Their product is the least that physics allows.
        window: of a detector.
        beam: the rays that a window which holds the beam would get.
        unblurred: the rays that matter, without any blur.
        watched: where an edge could send light straight to a window. It is sampled even if that light is too faint to
            matter, so that a run sees it when the edge lights up.
    """

    light: Region
    box: Box
    margins: tuple[float, float]
    roll_offs: tuple[float, float]
    window: Box | None
    beam: Region
    unblurred: Region
    watched: Box | None


def required_support(
    rays: RayOptics,
    plane: Plane,
    pairs: list[tuple[Region, Region]],
    sent: Region,
    accepted: Region,
    window: Box | None,
    beam: Region,
) -> RequiredSupport:
    """Return the support for the overlaps of pairs of regions: light that is sent, and light that is accepted.

    `sent` and `accepted` are the two within the near cutoffs.
    """
    unblurred = _overlap(pairs, window or ((-100 * rays.longest, 100 * rays.longest),) * 2)
    product = taper_space_bandwidth(rays.budget.error) * rays.longest
    x, y = _roll_offs(rays, plane, unblurred, product)
    margins, rates = (product / x, product / y), [polygons.best_curvature(part) for part in unblurred]
    steepest = min(max(max(map(abs, extent(part, 0.0))) for part in unblurred), 2.0)
    stretch = (1.0 if plane.after.is_paraxial else (1 + steepest**2) ** 1.5) / plane.after.index

    def blurred(region: Region, part: float) -> Region:
        turns = [part * roll_off * stretch for roll_off in (x, y)]
        return on_both_axes(polygons.widened, region, [part * margin for margin in margins], turns, rates)

    own = 0.1 + 0.2 * rays.budget.level  # for what rays do not show, such as the light beside a caustic
    overlaps = (on_both_axes(polygons.overlap, blurred(first, own), blurred(second, 1.0)) for first, second in pairs)
    light, is_whole = within(union(*overlaps), rays.openings[plane]), rays.is_whole(plane) and sent[0]
    light = union(light, blurred(sent, own)) if is_whole and not rays.has_illuminated_edge(plane) else light
    light = light if light[0] else blurred(on_both_axes(_middle, unblurred), own)
    watched = common([box_of(sent), box_of(accepted), rays.edges[plane]]) if sent[0] and accepted[0] else None
    boxes, watched = [box_of(light)], watched if watched and min(map(width, watched)) > 0 else None
    if is_whole:
        is_for_edges = rays.is_obstruction(plane) or (
            rays.has_illuminated_edge(plane) and not (plane in rays.tracked or plane.is_in_loop)
        )
        boxes.append(rays.edges[plane] if is_for_edges else box_of(sent))
    elif watched and rays.has_edge_within(plane, watched) and rays.budget.far_cycles_limit == math.inf:
        across, up = (watched[axis] if rays.scatters_along(plane, axis) else boxes[0][axis] for axis in range(2))
        boxes.append((across, up))
    if plane.last.is_shown and plane.last.extent and (plane.last.spread or plane.last.depth):
        # A mode is normalised on the grid, and light may move onto a site that is out of focus.
        boxes.append(plane.last.extent(rays.budget.error))
    return RequiredSupport(light, around(boxes), margins, (x, y), window, beam, unblurred, watched)


def _overlap(pairs: list[tuple[Region, Region]], anywhere: Box) -> Region:
    """Where the light misses, the rims of both regions may still meet; so the smaller one stands in."""
    unblurred = union(*(on_both_axes(polygons.overlap, *pair) for pair in pairs))
    found = [unblurred] if unblurred[0] else [region for region in pairs[0] if region[0]]
    fallback = on_both_axes(lambda ends: polygons.box(ends, (-1e-3, 1e-3)), anywhere)
    return min(found, key=lambda region: width(extent(region[0])), default=fallback)


def _middle(part: polygons.Polygon) -> polygons.Polygon:
    """Return one ray to stand for light that misses. A corner would be the steepest ray that a window accepts."""
    return [(sum(extent(part)) / 2, sum(extent(part, 0.0)) / 2)]


def _roll_offs(rays: RayOptics, plane: Plane, light: Region, product: float) -> list[float]:
    """Return those that add the fewest samples, where the margin is `product` over the roll-off."""
    most, has_illuminated_edge = math.inf, rays.has_illuminated_edge(plane)
    sine = (
        max(max(map(abs, extent(part, 0.0))) for part in deflected(light, plane.after, N_SIN_THETA)) / plane.after.index
    )
    if plane.last.depth:  # kz has a branch point at grazing waves, which a taper must stay well clear of
        most = (1 - min(sine, _STEEPEST_VECTOR)) / 2
    elif plane.is_vector and plane.is_observed:  # and Ez a pole
        most = (1 if rays.budget.level else _FAINT_RIM) * (1 - min(sine, _STEEPEST_VECTOR))
    elif plane.is_source and not (has_illuminated_edge or plane.after.is_paraxial) and sine < _STEEPEST_VECTOR:
        most = (1 - sine) / _CLEAR_OF_GRAZING
    if (
        has_illuminated_edge and not plane.feeds_rays
    ):  # the samples must span the directions before the edge and behind it together
        light = union(light, rays.through(plane, within(rays.reaching[plane], box_of(light)), plane.after))
    roll_offs, detail = [], 2 * sum(item.detail for item in plane.continua) * rays.longest
    gaps = [*plane.into, *plane.out_of] + (rays.lenses_behind[plane] if has_illuminated_edge else [])
    power = max((abs(gap.matrices[0][2]) for gap in gaps if gap.tracers), default=0.0)
    for part in light:
        size = width(extent(part)) or rays.longest
        thickness = min(width(extent(part, polygons.best_curvature(part))) * plane.after.index + detail, 2)
        # Behind an edge the roll-off costs little beside a doubled band, while a margin widens the next plane's too.
        balanced = math.sqrt(
            (8 if has_illuminated_edge else 2) * product * max(thickness, 1e-3 * product / size) / size
        )
        if power:  # a margin, and the ringing of an edge, must stay on the surfaces of a lens
            part_of_beam = _RINGING if rays.openings[plane] or has_illuminated_edge else _TAPER
            balanced = max(balanced, product / max(part_of_beam * size, _LENS_MARGIN / power))
        roll_offs.append(min(balanced, max(0.1, thickness / 4), most))
    return roll_offs
