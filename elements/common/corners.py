"""The corners of a polygon, from the keys that give one."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys.plugin import ArgumentError, constant, real

_MOST_CORNERS = 1000


def corners_of(sides: int | None, size: Any, corners: Any) -> Tensor:
    """Return those of a regular polygon with a corner on +x, or the given ones, [corner, (x, y)]."""
    if sides is None:
        return real(corners)
    angles = 2 * math.pi * torch.arange(sides, dtype=torch.float64) / sides
    return real(size, "cpu") / 2 * torch.stack([angles.cos(), angles.sin()], -1)


def require_polygon(sides: int | None, size: Any, corners: Any) -> None:
    """Refuse keys that give none."""
    if (sides is None) != (size is None) or (sides is None) == (corners is None):
        raise ArgumentError("a polygon needs either sides and size, or corners")
    shape = real(corners).shape if sides is None else (sides, 2)
    if shape[1:] != (2,) or not 3 <= shape[0] <= _MOST_CORNERS:
        raise ArgumentError(f"a polygon has 3 to {_MOST_CORNERS} corners, each (x, y)")
    if sides is None and _sides_cross(constant(real(corners))):
        raise ArgumentError("corners: the sides cross. List the corners in order round the rim", "corners")


def _sides_cross(corners: Tensor) -> bool:
    if corners.ndim > 2:
        return any(map(_sides_cross, corners))
    along = corners.roll(-1, 0) - corners
    offsets = corners[None] - corners[:, None]
    turns = along[:, None, 0] * offsets[..., 1] - along[:, None, 1] * offsets[..., 0]
    straddles = turns * turns.roll(-1, 1) < -1e-20 * turns.abs().max() ** 2
    return bool((straddles & straddles.mT).any())
