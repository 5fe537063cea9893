"""The apertures of a lens, as thin stops on planes of their own."""

from collections.abc import Iterator

import torch
from torch import Tensor

from optisys import Element
from optisys.plugin import (
    ArgumentError,
    Assembly,
    real,
)

from ..common.placement import is_zero
from ..optics.stops import Annulus, Aperture
from .poses import faces_parallel_light_behind, in_plane, pose_of, rotation
from .prescription import (
    Surface,
    is_flat,
    is_mirror,
    media_of,
)
from .sag import Sag
from .surface_sequence import LensSegment, Place, is_bent, outer_key, rim_depth


def free_space_between(lens: LensSegment, start: Place, stop: Place) -> Tensor | None:
    """Return the distance between an end of an upright lens and a round rim beside it, in the system's medium."""
    surfaces, (passed, number, key) = lens["surfaces"], start if stop[1] is None else stop
    if start[0] != stop[0] or None not in (start[1], stop[1]) or number is None or key in (None, "size"):
        return None
    item, medium = surfaces[number], media_of(surfaces, lens.get("before"))[passed]
    if isinstance(item["radius"], tuple) or medium is not None or not _is_upright(lens, item):
        return None
    sag = rim_depth(item, str(key))
    return -sag if passed and sum(map(is_mirror, surfaces)) % 2 == 0 else sag


def _is_upright(lens: LensSegment, item: Surface) -> bool:
    """Whether the planes of a surface's rims are parallel to the lens's ends, with the same x and y."""
    is_in_place = is_zero(lens["tilt"]) and (is_zero(lens["center"]) or not is_bent(lens["surfaces"]))
    return is_in_place and ("off_axis" in item or is_zero(item["tilt"]))


def stops_of(lens: LensSegment) -> list[tuple[str, Place, Element]]:
    """Return the apertures. Each stands before its surface refracts, but that of the last surface behind.

    An off-axis mirror's stands across the beam that runs along the parent's axis.
    """
    surfaces, found = lens["surfaces"], list[tuple[str, Place, Element]]()
    for number, item in enumerate(surfaces):
        view, passed = torch.eye(2, dtype=torch.float64), number + (0 < number == len(surfaces) - 1)
        if "off_axis" in item:
            (axes, onward), passed = pose_of(item), number + faces_parallel_light_behind(item)
            tangents = torch.cat([view, Sag.of(item).sag(real([0.0, 0.0]))[1][:, None]], -1)
            view = (tangents @ axes @ (onward.mT if passed > number else torch.eye(3).double()))[:, :2]
        center = (in_plane(lens["center"]) + in_plane(item["center"]))[:2]
        center = center + in_plane(item.get("aperture_center", (0.0, 0.0)))[:2] @ view
        is_an_end = passed in (0, len(surfaces)) and _is_upright(lens, item)
        for name, key, element in _apertures(item, center, view):
            is_plane = is_flat(item) and "off_axis" not in item
            place = (passed, None if is_an_end else number, None) if is_plane else (passed, number, key)
            found.append((f"{name} {number}", place, element))
    return found


def _apertures(item: Surface, center: Tensor, view: Tensor) -> Iterator[tuple[str, str, Element]]:
    """Yield the name, key and element of each. `view`, [2, 2], takes the surface's x and y to those of their plane."""
    scales = view.norm(dim=0)
    for key in (key for key in (outer_key(item), "inner_diameter") if key in item):
        is_square_on = torch.allclose(scales, real(1.0), 0, 1e-12)
        sides = item[key] if key == "size" else (item[key], item[key])
        size = item[key] if is_square_on else tuple(in_plane(sides)[:2] * scales)
        if key == "inner_diameter":
            yield "obstruction", key, Annulus(size, center=tuple(center))
        else:
            yield "rim", key, Aperture("square" if key == "size" else "circle", size, tuple(center))


def with_outer_stops(chain: Assembly, lens: LensSegment, stops: tuple[Surface, ...], side: str) -> Assembly:
    """Extend a chain out to the stops on one side of a lens, and back to the plane of its vertex."""
    here, turn, is_behind = real(0.0), rotation(lens["tilt"]), side == "behind"
    medium = media_of(lens["surfaces"], lens.get("before"))[-is_behind]
    sense = (-1) ** sum(map(is_mirror, lens["surfaces"])) if is_behind else -1
    length = sum(real(item["thickness"], "cpu") for item in lens["surfaces"][:-1]) if is_behind else 0.0
    chosen = [(number, item) for number, item in enumerate(stops) if side in item]
    if chosen and ((lens["catalogs"] and medium is not None) or isinstance(medium, dict)):
        raise ArgumentError(f"stops: one lies {side} the lens in a glass that no edge can name. Give that as an index")
    if chosen and is_behind and is_bent(lens["surfaces"]) and not (is_zero(lens["tilt"]) and is_zero(lens["center"])):
        raise ArgumentError("stops: one behind an off-axis mirror cannot move with it. Make it a node of its own")
    for number, item in chosen:
        point = in_plane(item["center"]) @ turn + (length + sense * real(item[side], "cpu")) * turn[2]
        there = (point[2] - length * turn[2, 2]) * (sense if is_behind else 1)
        for name, _, element in _apertures(item, (in_plane(lens["center"]) + point)[:2], turn[:2, :2]):
            chain, here = chain.then(f"outer {name} {number}", there - here, element, None, index=medium), there
    return chain.then(f"vertex {side}", -here, None, None, index=medium) if chosen else chain
