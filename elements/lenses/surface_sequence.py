"""The way of the light from one plane of a lens to the next, at one wavelength: what stands where."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from optisys.plugin import real, span

from ..common.placement import is_zero
from .coatings import Film
from .diffractive import DiffractivePhase
from .poses import in_plane, pose_of, rotation
from .prescription import FLAT, PHASE_KEYS, Surface, index_of, indices_of, is_flat, is_mirror, media_of
from .sag import Sag

Place = tuple[int, int | None, str | None]
"""A plane: how many surfaces lie before it; and the surface and the key whose rim it holds, unless it is an end."""

LensSegment = dict[str, Any]
"""A sequence in plain values: a lens's `surfaces`, `center`, `tilt`, `coating`, `catalogs` and the material `before`
it, with the places `start` and `stop`; or only the `view`, the tilt of a detector. With `is_lossless` it keeps Σ|u|².
With `back` it ends that far before its `stop`, through the system's medium; and with `ahead` it starts that far
behind its `start`."""

_RIM_POINTS = 16


@dataclass(frozen=True)
class ReferencePlane:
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
class PlacedSurface:
    """A surface in space, with the index `behind` it.

    Attributes:
        films: `None` if it loses no light.
        reach: of its aperture from the vertex, in metres.
    """

    origin: Tensor
    axes: Tensor
    shape: Sag
    before: Tensor
    behind: Tensor
    is_mirror: bool
    focal_length: Tensor | None
    films: tuple[Film, ...] | None
    reach: float
    phase: DiffractivePhase | None = None


@dataclass(frozen=True)
class SurfaceSequence:
    """The surfaces between two planes. A view keeps the flux, and so gives the true field on a tilted plane."""

    start: ReferencePlane
    faces: tuple[PlacedSurface, ...]
    stop: ReferencePlane
    wavelength: Tensor
    ambient: Tensor
    is_view: bool = False

    def backward(self) -> "SurfaceSequence":
        """Return the sequence with time reversed."""
        faces = tuple(replace(face, before=face.behind, behind=face.before) for face in self.faces[::-1])
        start, stop = (replace(reference, sense=-reference.sense) for reference in (self.stop, self.start))
        return replace(self, start=start, faces=faces, stop=stop)


def constants_of(value: Any) -> Any:
    """Return a segment with plain numbers in place of tensors."""
    if isinstance(value, dict):
        return {key: constants_of(item) for key, item in value.items()}
    if isinstance(value, Tensor):
        return span(value)[0] if not value.ndim else tuple(span(part)[0] for part in value.expand(2))
    return tuple(map(constants_of, value)) if isinstance(value, tuple) else value


def axis_of(segment: LensSegment) -> Any:
    """Return the point (x, y) about which a lens is round, and will stay so; or `None`."""
    if "view" in segment or not is_zero(segment["tilt"]):
        return None
    is_round = all(
        is_zero(item["center"])
        and is_zero(item["tilt"])
        and "off_axis" not in item
        and "period" not in item.get("diffractive", ())
        and not isinstance(item["radius"], tuple)
        for item in segment["surfaces"]
    )
    return segment["center"] if is_round else None


def is_plane_parallel(segment: LensSegment) -> bool:
    """Whether a segment turns plane waves into plane waves."""
    surfaces = segment["surfaces"][segment["start"][0] : segment["stop"][0]] if "surfaces" in segment else ()
    return all(is_flat(item) and not item.keys() & {*PHASE_KEYS, "off_axis"} for item in surfaces)


def sequence_of(segment: LensSegment, wavelength: Tensor, ambient: Tensor) -> SurfaceSequence:
    """Return a segment at one wavelength, in a medium of index `ambient`."""
    entrance = ReferencePlane(real([0.0, 0.0, 0.0]), torch.eye(3, dtype=torch.float64), ambient)
    if "view" in segment:
        tilted = replace(entrance, axes=rotation(segment["view"]))
        return SurfaceSequence(entrance, (), tilted, wavelength, ambient, not segment.get("is_lossless"))
    surfaces, turn, center = segment["surfaces"], rotation(segment["tilt"]), in_plane(segment["center"])
    indices, faces = indices_of(segment, wavelength, ambient), []
    points, frames = [entrance.origin], [entrance.axes]  # of the axis, with the lens in its nominal place
    for number, item in enumerate(surfaces):
        pose, frame = pose_of(item), frames[-1]
        face = PlacedSurface(
            center + (points[-1] + in_plane(item["center"]) @ frame) @ turn,
            pose.axes @ frame @ turn,
            Sag.of(item),
            indices[number],
            indices[number + 1],
            is_mirror(item),
            real(item["focal_length"], "cpu") if "focal_length" in item else None,
            _films(segment, number, wavelength),
            span(rim_of(item, outer_key(item)).norm(dim=-1))[1] if outer_key(item) in item else math.inf,
            DiffractivePhase.of(item, wavelength),
        )
        faces.append(face)
        frames.append(pose.onward @ frame)
        points.append(points[-1] + real(item["thickness"], "cpu") * frames[-1][2])

    def reference(passed: int, number: int | None, key: str | None) -> ReferencePlane:
        sense = (-1) ** sum(map(is_mirror, surfaces[:passed]))
        if number is None:
            origin = points[-2] * (1 if is_bent(surfaces) else turn[2, 2]) if passed else entrance.origin
            return ReferencePlane(origin, frames[passed], indices[passed], sense)
        face, item = faces[number], surfaces[number]
        axes = frames[passed] @ turn if "off_axis" in item else face.axes
        offset = entrance.axes[2] * (rim_depth(item, key) if key else 0.0) - center - in_plane(item["center"])
        return ReferencePlane(face.origin + offset @ axes, axes, indices[passed], sense)

    start, stop = segment["start"], segment["stop"]
    first, last, between = reference(*start), reference(*stop), faces[start[0] : stop[0]]
    if "ahead" in segment:
        between.insert(
            0, PlacedSurface(first.origin, first.axes, Sag.of(FLAT), ambient, first.index, False, None, None, math.inf)
        )
        first = replace(first, origin=first.origin + first.sense * segment["ahead"] * first.axes[2], index=ambient)
    if "back" in segment:
        between.append(
            PlacedSurface(last.origin, last.axes, Sag.of(FLAT), last.index, ambient, False, None, None, math.inf)
        )
        last = replace(last, origin=last.origin - last.sense * segment["back"] * last.axes[2], index=ambient)
    return SurfaceSequence(first, tuple(between), last, wavelength, ambient)


def is_bent(surfaces: tuple[Surface, ...]) -> bool:
    """Whether a lens's axis turns at an off-axis mirror."""
    return any("off_axis" in item for item in surfaces)


def rim_depth(item: Surface, key: str) -> Tensor:
    """Return how far along z from a surface's own point the plane of one of its rims lies."""
    return real(0.0) if "off_axis" in item else Sag.of(item).rim_sags(rim_of(item, key)).mean()


def outer_key(item: Surface) -> str:
    """Return the key that would give a surface's outer rim."""
    return "size" if "size" in item else "diameter"


def rim_of(item: Surface, key: str) -> Tensor:
    """Return points on one of a surface's rims, [n, 2]."""
    angles = torch.arange(_RIM_POINTS, dtype=torch.float64) * (2 * math.pi / _RIM_POINTS)
    circle = torch.stack([angles.cos(), angles.sin()], -1)
    square = circle / circle.abs().amax(-1, keepdim=True)
    rim = square * in_plane(item[key])[:2] / 2 if key == "size" else circle * real(item[key], "cpu") / 2
    return rim + in_plane(item.get("aperture_center", (0.0, 0.0)))[:2]


def _films(segment: LensSegment, number: int, wavelength: Tensor) -> tuple[Film, ...] | None:
    """A coating lies on the surfaces that meet air or the system's medium. A cemented one is bare."""
    surfaces, coating = segment["surfaces"], segment["coating"]
    if coating == "ideal" or segment.get("is_lossless") or is_mirror(surfaces[number]):
        return None
    sides = media_of(surfaces, segment.get("before"))[number : number + 2]
    is_entering, is_leaving = (item is None or (isinstance(item, str) and item.lower() == "air") for item in sides)
    if coating == "none" or is_entering == is_leaving:
        return ()
    films = [
        (index_of(item["material"], wavelength, segment["catalogs"]), real(item["thickness"], "cpu"))
        for item in coating
    ]
    return tuple(films if is_entering else films[::-1])
