"""Where an element stands on its plane: an offset `center`, then a `rotation` from +x towards +y."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import constant, is_varied, over_plane, real, root, span, split_pair

from .arguments import Box


def offsets(x: Tensor, y: Tensor, center: Any) -> tuple[Tensor, Tensor]:
    """Return positions as they are seen from `center`."""
    x_center, y_center = (over_plane(middle, x.device) for middle in split_pair(center))
    return x - x_center, y - y_center


def moved(center: tuple[float, float], shift: Any) -> tuple[Any, Any]:
    """Return a centre after a shift."""
    x, y = split_pair(shift)
    return center[0] + x, center[1] + y


def from_center(grid: Grid, center: Any, device: torch.device | None = None) -> tuple[Tensor, Tensor]:
    """Return x, [..., 1, x], and y, [..., y, 1], from `center`. An axis with one sample passes through the centre."""
    x, y = offsets(*grid.coordinates(device), center)
    return x * (grid.samples[0] > 1), y * (grid.samples[1] > 1)


def is_zero(pair: Any) -> bool:
    """Whether a pair is zero, and will stay so."""
    return not (is_varied(pair) or any(any(span(part)) for part in split_pair(pair)))


def is_upright(rotation: Any) -> bool:
    """Whether a rotation is zero and will stay so."""
    return not isinstance(rotation, Tensor) and rotation == 0


def turned(x: Tensor, y: Tensor, rotation: Any) -> tuple[Tensor, Tensor]:
    """Return the components of the vector (x, y) along the axes of an element that is turned by `rotation`."""
    if is_upright(rotation):
        return x, y
    angle = over_plane(rotation, x.device)
    return x * angle.cos() + y * angle.sin(), y * angle.cos() - x * angle.sin()


def box_around(center: Any, size: Any, rotation: Any = 0.0) -> Box:
    """Return the box that holds a rectangle, for every member of a batch."""
    width, height = (span(side)[1] for side in split_pair(size))
    angle = constant(real(rotation))
    cosine, sine = float(angle.cos().abs().max()), float(angle.sin().abs().max())
    halves = ((width * cosine + height * sine) / 2, (height * cosine + width * sine) / 2)
    x, y = (
        (span(middle)[0] - half, span(middle)[1] + half)
        for middle, half in zip(split_pair(center), halves, strict=True)
    )
    return x, y


def box_within(grid: Grid, counts: tuple[int, ...], center: Any) -> Box | None:
    """Return the box of an array of a grid's own samples, (x, y), if it is smaller than the grid."""
    if all(count < full for count, full in zip(counts, grid.samples, strict=True) if full > 1):
        return box_around(center, (counts[0] * grid.pitch[0], counts[1] * grid.pitch[1]))
    return None


def radius_of(x: Tensor, y: Tensor) -> Tensor:
    """Return √(x² + y²), with a slope of zero at the centre."""
    return root(x**2 + y**2)


def sample_at(values: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """Interpolate an array, [..., y, x], bicubically at x and y, in samples from its centre. Outside is zero."""
    if values.is_complex():
        return torch.complex(sample_at(values.real, x, y), sample_at(values.imag, x, y))
    x, y = torch.broadcast_tensors(2 * x / values.shape[-1], 2 * y / values.shape[-2])
    batch = np.broadcast_shapes(values.shape[:-2], x.shape[:-2])
    places = torch.stack([x, y], -1).expand(*batch, *x.shape[-2:], 2).reshape(-1, *x.shape[-2:], 2)
    planes = values.expand(*batch, *values.shape[-2:]).reshape(-1, 1, *values.shape[-2:])
    sampled = torch.nn.functional.grid_sample(planes, places, "bicubic", align_corners=False)
    return sampled.reshape(*batch, *x.shape[-2:])
