"""How a surface stands on a lens's axis, and how an off-axis mirror bends that axis. Axes are rows."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from optisys.plugin import real, span, split_pair

from .prescription import Surface
from .sag import Sag


class Pose(NamedTuple):
    """A surface's own axes, and the lens's axes behind it, both in the lens's axes before it."""

    axes: Tensor
    onward: Tensor


def pose_of(item: Surface) -> Pose:
    """Return a surface's pose. Behind an off-axis mirror, −z runs along the reflected axis."""
    axes, onward = rotation(item["tilt"]), torch.eye(3, dtype=torch.float64)
    if "off_axis" in item:
        normal = Sag.of(item).normal(real([0.0, 0.0])) @ axes
        # Two reflections make the turn by twice the angle of incidence.
        onward = (onward - 2 * torch.outer(normal, normal)) * real([[1.0], [1.0], [-1.0]])
    return Pose(axes @ onward.mT, onward.mT) if item.get("is_reversed") else Pose(axes, onward)


def faces_parallel_light_behind(item: Surface) -> bool:
    """Whether an off-axis mirror's own axis lies nearer to the light that leaves it than to that which arrives."""
    axes, onward = pose_of(item)
    return span((axes[2] @ onward[2]).abs() - axes[2, 2].abs())[0] > 1e-9


def in_plane(pair: Any) -> Tensor:
    """Return (x, y, 0)."""
    return torch.stack([*(real(part, "cpu") for part in split_pair(pair)), real(0.0)])


def rotation(tilt: Any) -> Tensor:
    """Return the axes of a plane whose +x side lies farther along z by the first angle, and its +y by the second."""
    angles = in_plane(tilt)
    (cos_x, cos_y, _), (sin_x, sin_y, zero) = angles.cos(), angles.sin()
    rows = [cos_x, zero, sin_x, -sin_x * sin_y, cos_y, cos_x * sin_y, -sin_x * cos_y, -sin_y, cos_x * cos_y]
    return torch.stack(rows).view(3, 3)
