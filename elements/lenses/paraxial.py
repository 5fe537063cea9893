"""The focal lengths of a prescription, from a ray beside its axis."""

import math

import torch
from torch import Tensor

from optisys.plugin import real

from .diffractive import DiffractivePhase
from .poses import pose_of
from .prescription import Surface, is_mirror
from .sag import Sag


def paraxial_focus(
    surfaces: tuple[Surface, ...], indices: list[Tensor], wavelength: Tensor, axis: int
) -> tuple[Tensor, Tensor]:
    """Return the power, and the back focal length times the power, from a ray of height 1 along the axis."""
    height, direction, sense = real(1.0), real(0.0), 1
    for number, item in enumerate(surfaces):
        if number:
            height = height + sense * real(surfaces[number - 1]["thickness"], "cpu") * direction / indices[number]
        behind = -sense if is_mirror(item) else sense
        power = _curvature(item, axis) * (behind * indices[number + 1] - sense * indices[number])
        if phase := DiffractivePhase.of(item, wavelength):
            power = power + phase.power
        direction, sense = direction - height * (power + 1 / real(item.get("focal_length", math.inf), "cpu")), behind
    return 0.0 - direction, height * indices[-1]


def _curvature(item: Surface, axis: int) -> Tensor:
    """Return a surface's along x or y. For an off-axis mirror it is the one that gives Coddington's power."""
    shape = Sag.of(item)
    if shape.offset is None:
        return shape.vertex_curvatures()[axis]
    axes, normal = pose_of(item).axes, shape.normal(real([0.0, 0.0]))
    across, along = axes[:, axis], axes[:, 2]
    tangent = (across - along * (across @ normal) / (along @ normal))[:2]
    step = 1e-5 / (float(shape.curvatures.detach().abs().max()) or 1.0)
    slopes = shape.sag(step * torch.stack([-tangent, tangent]))[1] @ tangent
    return (slopes[1] - slopes[0]) / (2 * step) * normal[2] * (along @ normal)
