"""The way of the light from one plane of a lens to the next, at one wavelength: what stands where."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from optisys.plugin import real, span, split_pair

from .coatings import Film
from .prescription import FLAT, Surface, index_of, indices_of, is_flat, is_mirror
from .shapes import Shape

Place = tuple[int, int | None, str | None]
"""A plane: how many surfaces lie before it; and the surface and the key whose rim it holds, unless it is an end."""

Stretch = dict[str, Any]
"""A course in plain values: a lens's `surfaces`, `center`, `tilt`, `coating` and `catalogs`, with the places `start`
and `stop`; or only the `view`, the tilt of a detector. With `is_lossless` it keeps Σ|u|². With `back` it ends that
far before its `stop`, through the system's medium."""

_RIM_POINTS = 16


@dataclass(frozen=True)
class Station:
    """A plane in space. Its light is held as if an ideal flat surface had taken it into the system's medium.

    Attributes:
        axes: its x, y and z, as rows.
        sense: 1 if light crosses it along its z, and else −1.
    """

    origin: Tensor
    axes: Tensor
    index: Tensor
    sense: int = 1


@dataclass(frozen=True)
class Face:
    """A surface in space, with the index `behind` it.

    Attributes:
        films: `None` if it loses no light.
        reach: of its aperture from the vertex, in metres.
    """

    origin: Tensor
    axes: Tensor
    shape: Shape
    before: Tensor
    behind: Tensor
    is_mirror: bool
    focal_length: Tensor | None
    films: tuple[Film, ...] | None
    reach: float


@dataclass(frozen=True)
class Course:
    """The faces between two stations. A view keeps the flux, and so gives the true field on a tilted plane."""

    start: Station
    faces: tuple[Face, ...]
    stop: Station
    wavelength: Tensor
    ambient: Tensor
    is_view: bool = False

    def backward(self) -> "Course":
        """Return the course of the rays with time reversed."""
        faces = tuple(replace(face, before=face.behind, behind=face.before) for face in self.faces[::-1])
        start, stop = (replace(station, sense=-station.sense) for station in (self.stop, self.start))
        return replace(self, start=start, faces=faces, stop=stop)


def is_plane_parallel(stretch: Stretch) -> bool:
    """Whether a stretch turns plane waves into plane waves."""
    surfaces = stretch["surfaces"][stretch["start"][0] : stretch["stop"][0]] if "surfaces" in stretch else ()
    return all(is_flat(item) and "focal_length" not in item for item in surfaces)


def course_of(stretch: Stretch, wavelength: Tensor, ambient: Tensor) -> Course:
    """Return a stretch at one wavelength, in a medium of index `ambient`."""
    entrance = Station(real([0.0, 0.0, 0.0]), torch.eye(3, dtype=torch.float64), ambient)
    if "view" in stretch:
        tilted = replace(entrance, axes=_rotation(stretch["view"]))
        return Course(entrance, (), tilted, wavelength, ambient, not stretch.get("is_lossless"))
    surfaces, turn, center = stretch["surfaces"], _rotation(stretch["tilt"]), _in_plane(stretch["center"])
    indices, depth, faces = indices_of(surfaces, wavelength, ambient, stretch["catalogs"]), real(0.0), []
    for number, item in enumerate(surfaces):
        depth = depth + real(surfaces[number - 1]["thickness"], "cpu") if number else depth
        face = Face(
            center + _in_plane(item["center"]) @ turn + depth * turn[2],
            _rotation(item["tilt"]) @ turn,
            Shape.of(item),
            indices[number],
            indices[number + 1],
            is_mirror(item),
            real(item["focal_length"], "cpu") if "focal_length" in item else None,
            _films(stretch, number, wavelength),
            span(rim_of(item, outer_key(item)).norm(dim=-1))[1] if outer_key(item) in item else math.inf,
        )
        faces.append(face)

    def station(passed: int, number: int | None, key: str | None) -> Station:
        sense = (-1) ** sum(map(is_mirror, surfaces[:passed]))
        if number is None:
            along = depth * turn[2, 2] if passed else 0.0
            return Station(entrance.axes[2] * along, entrance.axes, indices[passed], sense)
        face, item = faces[number], surfaces[number]
        sag = face.shape.rim_sags(rim_of(item, key)).mean() if key else 0.0
        offset = entrance.axes[2] * sag - center - _in_plane(item["center"])
        return Station(face.origin + offset @ face.axes, face.axes, indices[passed], sense)

    start, stop = stretch["start"], stretch["stop"]
    last, between = station(*stop), faces[start[0] : stop[0]]
    if "back" in stretch:
        between.append(Face(last.origin, last.axes, Shape.of(FLAT), last.index, ambient, False, None, None, math.inf))
        last = replace(last, origin=last.origin - last.sense * stretch["back"] * last.axes[2], index=ambient)
    return Course(station(*start), tuple(between), last, wavelength, ambient)


def outer_key(item: Surface) -> str:
    """Return the key that would give a surface's outer rim."""
    return "size" if "size" in item else "diameter"


def rim_of(item: Surface, key: str) -> Tensor:
    """Return points on one of a surface's rims, [n, 2]."""
    angles = torch.arange(_RIM_POINTS, dtype=torch.float64) * (2 * math.pi / _RIM_POINTS)
    circle = torch.stack([angles.cos(), angles.sin()], -1)
    if key == "size":
        return circle / circle.abs().amax(-1, keepdim=True) * _in_plane(item[key])[:2] / 2
    return circle * real(item[key], "cpu") / 2


def _in_plane(pair: Any) -> Tensor:
    return torch.stack([*(real(part, "cpu") for part in split_pair(pair)), real(0.0)])


def _rotation(tilt: Any) -> Tensor:
    """Return the axes of a plane whose +x side lies farther along z by the first angle, and its +y by the second."""
    angles = _in_plane(tilt)
    (cos_x, cos_y, _), (sin_x, sin_y, zero) = angles.cos(), angles.sin()
    rows = [cos_x, zero, sin_x, -sin_x * sin_y, cos_y, cos_x * sin_y, -sin_x * cos_y, -sin_y, cos_x * cos_y]
    return torch.stack(rows).view(3, 3)


def _films(stretch: Stretch, number: int, wavelength: Tensor) -> tuple[Film, ...] | None:
    """A coating lies on the surfaces that meet the system's medium. A cemented one is bare."""
    surfaces, coating = stretch["surfaces"], stretch["coating"]
    if coating == "ideal" or stretch.get("is_lossless") or is_mirror(surfaces[number]):
        return None
    media = [None, *(item.get("material") for item in surfaces[: number + 1] if not is_mirror(item))]
    is_entering, is_leaving = media[-2] is None, media[-1] is None
    if coating == "none" or is_entering == is_leaving:
        return ()
    films = [
        (index_of(item["material"], wavelength, stretch["catalogs"]), real(item["thickness"], "cpu"))
        for item in coating
    ]
    return tuple(films if is_entering else films[::-1])
