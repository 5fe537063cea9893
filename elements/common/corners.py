"""The corners of a polygon, from the keys that give one."""

import math
from typing import Any

import torch
from torch import Tensor

from optisys.plugin import ArgumentError, constant, real

_MOST_CORNERS = 1000


def corners_of(sides: int | None, size: Any, corners: Any) -> Tensor:
    """Return those of a regular polygon with a corner on +x, or the given ones once checked, [corner, (x, y)]."""
    if (sides is None) != (size is None) or (sides is None) == (corners is None):
        raise ArgumentError("a polygon needs either sides and size, or corners")
    if sides is not None and 3 <= sides <= _MOST_CORNERS:
        angles = 2 * math.pi * torch.arange(sides, dtype=torch.float64) / sides
        return real(size, "cpu") / 2 * torch.stack([angles.cos(), angles.sin()], -1)
    if sides is not None or real(corners).shape[1:] != (2,) or not 3 <= len(corners) <= _MOST_CORNERS:
        raise ArgumentError(f"a polygon has 3 to {_MOST_CORNERS} corners, each (x, y)")
    if _sides_cross(constant(real(corners))):
        raise ArgumentError("corners: the sides cross. List the corners in order round the rim", "corners")
    return real(corners)


def _sides_cross(corners: Tensor) -> bool:
    if corners.ndim > 2:
        return any(map(_sides_cross, corners))
    along = corners.roll(-1, 0) - corners
    offsets = corners[None] - corners[:, None]
    turns = along[:, None, 0] * offsets[..., 1] - along[:, None, 1] * offsets[..., 0]
    straddles = turns * turns.roll(-1, 1) < -1e-20 * turns.abs().max() ** 2
    return bool((straddles & straddles.mT).any())
