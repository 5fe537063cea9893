"""The exact share of a rectangular cell that a disc covers."""

from typing import Any

import torch
from torch import Tensor


def disc_cover(x: Tensor, y: Tensor, width: Any, height: Any, radius: Tensor) -> Tensor:
    """Return the cover of a disc about the origin, for cells of `width` and `height` about x and y."""
    x, y = x.abs(), y.abs()
    inside = (x + width / 2) ** 2 <= radius**2 - (y + height / 2) ** 2
    touched = (x - width / 2).clamp(min=0) ** 2 < radius**2 - (y - height / 2).clamp(min=0) ** 2
    if inside.is_meta:
        return inside.to(torch.float64)  # type: ignore[no-any-return]
    rim = (touched & ~inside).nonzero(as_tuple=True)
    x, y, width, height, radius = (
        torch.as_tensor(part, dtype=torch.float64, device=x.device).expand(inside.shape)[rim]
        for part in (x, y, width, height, radius)
    )
    area = sum(
        right * up * _quadrant_area(x + right * width / 2, y + up * height / 2, radius)
        for right in (1, -1)
        for up in (1, -1)
    )
    return inside.to(torch.float64).index_put(rim, area / (width * height))  # type: ignore[no-any-return]


def _quadrant_area(x: Tensor, y: Tensor, radius: Tensor) -> Tensor:
    """Return the signed area of the disc within the rectangle from the origin to (x, y)."""

    def clipped(side: Tensor) -> tuple[Tensor, Tensor]:
        is_within = side.abs() < radius
        chord = torch.where(is_within, radius**2 - side**2, 1).sqrt() * is_within
        return torch.where(is_within, side, radius * side.sign()), chord

    def under_arc(side: Tensor, chord: Tensor) -> Tensor:
        return (side * chord + radius**2 * torch.atan2(side, chord)) / 2

    strips = y.sign() * under_arc(*clipped(x)) + x.sign() * under_arc(*clipped(y))
    return torch.where(x**2 + y**2 <= radius**2, x * y, strips - (x * y).sign() * torch.pi / 4 * radius**2)
