"""The exact fraction of a cell that a disc covers."""

from typing import Any

import torch
from torch import Tensor

from optisys.numerics.arithmetic import root
from optisys.numerics.transforms import constant

Side = tuple[Any, Any]
"""A side of a cell as a vector (x, y)."""


def disc_cover(x: Tensor, y: Tensor, first: Side, second: Side, radius: Tensor) -> Tensor:
    """Return the fraction of each cell that a disc about the origin covers. It is differentiable in every argument.

    The cells are parallelograms centred on x and y, which broadcast. Their `second` side is to the left of their
    `first`, so upright ones have the sides (width, 0) and (0, height).
    """
    half_x, half_y = ((abs(first[axis]) + abs(second[axis])) / 2 for axis in (0, 1))
    inside = (x.abs() + half_x) ** 2 <= radius**2 - (y.abs() + half_y) ** 2
    touched = (x.abs() - half_x).clamp(min=0) ** 2 < radius**2 - (y.abs() - half_y).clamp(min=0) ** 2
    if inside.is_meta:
        return inside.to(torch.float64)  # type: ignore[no-any-return]
    on_rim = constant(touched & ~inside)  # under vmap, the rims of all members
    rim = (on_rim.reshape(-1, *inside.shape).any(0) if on_rim.ndim > inside.ndim else on_rim).nonzero(as_tuple=True)
    x, y, first_x, first_y, second_x, second_y, radius = (
        torch.as_tensor(part, dtype=torch.float64, device=x.device).expand(inside.shape)[rim]
        for part in (x, y, *first, *second, radius)
    )
    middle, along, across = torch.complex(x, y), torch.complex(first_x, first_y), torch.complex(second_x, second_y)
    sides = torch.stack([along, across, -along, -across])
    area = _wedge_area(middle - (sides + sides.roll(-1, 0)) / 2, sides, radius).sum(0)
    return inside.to(torch.float64).index_put(rim, area / (along.conj() * across).imag)  # type: ignore[no-any-return]


def _wedge_area(start: Tensor, side: Tensor, radius: Tensor) -> Tensor:
    """Return the signed area of the disc within the triangle of the origin and one side. Points are complex."""
    length = side.abs()
    seen = start * side.conj() / length  # the side now runs along +x
    begin, height = seen.real, -seen.imag
    chord = root(radius**2 - height**2)
    enters, leaves = (torch.minimum(torch.maximum(end, begin), begin + length) for end in (-chord, chord))

    def angle(near: Tensor, far: Tensor) -> Tensor:
        sine, cosine = height * (far - near), height**2 + near * far
        return torch.atan2(sine, torch.where((sine == 0) & (cosine == 0), 1, cosine))  # torch 2.6: NaN slope at (0, 0)

    return (height * (leaves - enters) + radius**2 * (angle(begin, enters) + angle(leaves, begin + length))) / 2
