"""The exact fraction of each sample's cell that a shape covers. It is differentiable in the shape's size and place."""

from typing import Any, Literal

import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import cached, disc_cover, over_plane, split_pair

from .placement import from_center, is_upright, turned

Shape = Literal["square", "circle"]

_SNAP = 1e-9  # an edge this close to a cell's border, in cells, lies on it


@cached
def shape_cover(grid: Grid, shape: Shape, size: Any, center: Any, rotation: Any, device: torch.device) -> Tensor:
    """Return the cover, [..., y, x], of a rectangle or an ellipse. `size` is its sides or its diameters."""
    x, y = from_center(grid, center, device)
    width, height = (over_plane(side, device) for side in split_pair(size))
    is_flat = 1 in grid.samples
    if is_flat and not is_upright(rotation):  # a 1-D problem sees the chord through the centre
        along = [x.new_tensor(float(count > 1)) for count in grid.samples]
        rates = torch.stack(
            torch.broadcast_tensors(*map(torch.div, turned(along[0], along[1], rotation), (width, height)))
        )
        width = height = 1 / (rates.abs().amax(0) if shape == "square" else rates.norm(dim=0))
    if is_flat or (shape == "square" and is_upright(rotation)):
        return interval_cover(x, grid.pitch[0], width) * interval_cover(y, grid.pitch[1], height)
    if shape == "square":
        corners = [(width / 2 * right, height / 2 * up) for right, up in ((1, 1), (-1, 1), (-1, -1), (1, -1))]
        return polygon_cover(x, y, grid.pitch, [turned(*corner, -rotation) for corner in corners])
    rotation = 0.0 if is_round(size) else rotation

    def on_unit_disc(x: Any, y: Any) -> tuple[Tensor, Tensor]:
        along, across = turned(x, y, rotation)
        return 2 * along / width, 2 * across / height

    steps = on_unit_disc(*x.new_tensor([grid.pitch[0], 0])), on_unit_disc(*x.new_tensor([0, grid.pitch[1]]))
    return disc_cover(*on_unit_disc(x, y), *steps, x.new_ones(()))


def interval_cover(positions: Tensor, pitch: Any, width: Tensor) -> Tensor:
    """Return the cover of the interval |position| < width / 2. A lone sample stands for its whole axis."""
    if positions.shape[-2:] == (1, 1):
        return torch.ones_like(positions * width)
    return _ramp((width / 2 - positions) / pitch + 0.5) - _ramp((-width / 2 - positions) / pitch + 0.5)


def polygon_cover(x: Tensor, y: Tensor, pitch: tuple[float, float], corners: list[tuple[Tensor, Tensor]]) -> Tensor:
    """Return the cover of a simple polygon, by Green's theorem: each side adds or takes away what lies below it."""
    total = x.new_zeros(())
    for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
        start, stop = (_ramp((end - x) / pitch[0] + 0.5) for end in (x0, x1))
        is_sloped = (x1 - x0).abs() > _SNAP * pitch[0]
        run = torch.where(is_sloped, x1 - x0, 1)
        heights = (
            torch.where(is_sloped, y0 + (y1 - y0) * ((x + (part - 0.5) * pitch[0] - x0) / run).clamp(0, 1), end)
            for part, end in ((start, y0), (stop, y1))
        )
        total = total + (start - stop) * _mean_ramp(*((height - y) / pitch[1] + 0.5 for height in heights))
    sides = zip(corners, corners[1:] + corners[:1], strict=True)
    return total * torch.stack([x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in sides]).sum(0).sign()


def _ramp(steps: Tensor) -> Tensor:
    """Clamp to [0, 1]. At either corner the slope is ½, so an edge on a cell's border moves both cells' cover."""
    whole = steps.detach().round()
    steps = torch.where((steps - whole).abs() < _SNAP, whole + (steps - steps.detach()), steps)
    return torch.minimum(torch.maximum(steps, steps.new_zeros(())), steps.new_ones(()))


def _mean_ramp(first: Tensor, second: Tensor) -> Tensor:
    """Return the mean of the ramp over the stretch between two values."""
    low, high = torch.minimum(first, second), torch.maximum(first, second)
    is_level = high - low < 1e-7
    start, stop = low.clamp(0, 1), high.clamp(0, 1)
    integral = (stop - start) * (stop + start) / 2 + high.clamp(min=1) - low.clamp(min=1)
    return torch.where(is_level, _ramp((first + second) / 2), integral / torch.where(is_level, 1, high - low))


def is_round(*sizes: Any) -> bool:
    """Whether the two diameters of each ellipse are equal, and will stay so."""
    pairs = map(split_pair, sizes)
    return all(x is y or (not (isinstance(x, Tensor) or isinstance(y, Tensor)) and x == y) for x, y in pairs)
