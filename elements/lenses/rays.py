"""Rays through surfaces, by Snell's law and the grating equation, with their optical paths and their polarisation.

A ray on a plane is its place (x, y) and its direction n·sin θ along both. One that is lost becomes NaN.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.plugin import real

from .coatings import transmissions
from .sag import dot
from .surface_sequence import PlacedSurface, ReferencePlane, SurfaceSequence


@dataclass(frozen=True)
class Rays:
    """Rays behind the last surface of a sequence.

    Attributes:
        points: in space, [..., 3]: on the first plane, and on each face.
        directions: from each of those points on, with the index as their length.
        path: the optical path to the last point, [...].
        transmission: [..., 1, 1] for scalar light. For vector light it is [..., 2, 2], from Ex and Ey on the first
            plane to those on the last.
        spread: for plane waves and flat faces: the area on the first plane over that on the last.
        obliquity: cos θ on the first plane over that on the last, in the system's medium.
    """

    points: list[Tensor]
    directions: list[Tensor]
    path: Tensor
    transmission: Tensor
    spread: Tensor
    obliquity: Tensor

    def on(self, reference: ReferencePlane) -> tuple[Tensor, Tensor, Tensor]:
        """Return their places, their directions and their optical paths on a plane."""
        start, direction = (
            (self.points[-1] - reference.origin) @ reference.axes.mT,
            self.directions[-1] @ reference.axes.mT,
        )
        steps = torch.where(reference.sense * direction[..., 2] > 0, -start[..., 2] / direction[..., 2], torch.nan)
        return (
            (start + steps[..., None] * direction)[..., :2],
            direction[..., :2],
            self.path + steps * reference.index**2,
        )


def trace(sequence: SurfaceSequence, places: Tensor, directions: Tensor, components: int = 0) -> Rays:
    """Follow rays from the first plane, each [..., 2], with the transmission of this many field components."""
    start, stop = sequence.start, sequence.stop
    places, directions = torch.broadcast_tensors(places, directions)
    points, heading = [start.origin + places @ start.axes[:2]], [_in_space(start, directions, start.index)]
    outside = _in_space(start, directions, sequence.ambient) / sequence.ambient
    path, field = places.new_zeros(places.shape[:-1]), torch.ones_like(places[..., :1, None])
    if components == 2:
        field = (
            start.axes[:2] - (outside @ start.axes[:2].mT / (outside @ start.axes[2:].mT))[..., None] * start.axes[2]
        )
        field = _turned(field + 0j, outside, heading[0] / start.index)
    spread = 1 / (heading[0] @ start.axes[2])
    for face in sequence.faces:
        point, direction = (points[-1] - face.origin) @ face.axes.mT, heading[-1] @ face.axes.mT
        steps, normal = face.shape.meet(point, direction)
        point = point + steps * direction
        leaving, delay = _refracted(face, point, direction, normal)
        path = path + steps[..., 0] * face.before**2 + delay
        points.append(face.origin + point @ face.axes)
        heading.append(leaving @ face.axes)
        spread = spread * dot(direction, normal)[..., 0] / dot(leaving, normal)[..., 0]
        if components:
            field = _transmitted(sequence, face, field, heading[-2], heading[-1], normal @ face.axes)
    last = _in_space(stop, heading[-1] @ stop.axes[:2].mT, sequence.ambient) / sequence.ambient
    if components == 2:
        field = (_turned(field, heading[-1] / stop.index, last) @ (stop.axes[:2].mT + 0j)).mT
    obliquity = (outside @ start.axes[2] / (last @ stop.axes[2])).abs()
    return Rays(points, heading, path, field, (spread * (heading[-1] @ stop.axes[2])).abs(), obliquity)


def _in_space(reference: ReferencePlane, directions: Tensor, index: Tensor) -> Tensor:
    axial = reference.sense * torch.sqrt(index**2 - dot(directions, directions))
    return torch.cat([directions, axial], -1) @ reference.axes


def _refracted(face: PlacedSurface, point: Tensor, direction: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
    """Return the direction behind a face, and the path that an ideal lens or a diffractive phase on it adds."""
    along, delay = dot(direction, normal), real(0.0)
    tangential = direction - along * normal
    if face.focal_length is not None:
        distance, radial = face.focal_length * face.behind, point * real([1.0, 1.0, 0.0])
        slant = distance * torch.sqrt(1 + dot(radial, radial) / distance**2)
        tangential = tangential - face.behind * radial / slant
        delay = -face.behind * (dot(radial, radial) / (slant + distance))[..., 0]
    if face.phase is not None:
        path, gradient = face.phase.path(point[..., :2])
        turn = torch.nn.functional.pad(gradient, (0, 1))
        tangential, delay = tangential + turn - dot(turn, normal) * normal, delay + path[..., 0]
    sign = -along.sign() if face.is_mirror else along.sign()
    return tangential + sign * torch.sqrt(face.behind**2 - dot(tangential, tangential)) * normal, delay


def _turned(field: Tensor, before: Tensor, behind: Tensor) -> Tensor:
    """Return electric fields, [..., n, 3], turned with their ray about the normal to the plane of incidence."""
    before, behind = before[..., None, :], behind[..., None, :]
    return field - dot(field, behind) / (1 + dot(before, behind)) * (before + behind)


def _transmitted(
    sequence: SurfaceSequence, face: PlacedSurface, field: Tensor, before: Tensor, behind: Tensor, normal: Tensor
) -> Tensor:
    """Return the field behind a face. A mirror is a perfect conductor, without the sign that it has on its axis."""
    is_vector, normal = field.shape[-1] == 3, normal.expand(before.shape)
    if is_vector and face.is_mirror:
        field = field - 2 * dot(field, normal[..., None, :]) * normal[..., None, :]
        specular = before - 2 * dot(before, normal) * normal
        return field if face.phase is None else _turned(field, specular / face.before, behind / face.behind)
    if is_vector:
        field = _turned(field, before / face.before, behind / face.behind)
    if face.films is None:
        return field
    across = torch.linalg.cross(before, normal)
    squared = dot(across, across)
    s, p = transmissions(face.before, face.behind, face.films, squared, sequence.wavelength)[..., None, :].split(1, -1)
    if not is_vector:
        return s * field  # type: ignore[no-any-return]
    return p * field + (s - p) / (squared[..., None] + 1e-14) * dot(field, across[..., None, :]) * across[..., None, :]  # type: ignore[no-any-return]
