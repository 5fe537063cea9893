"""A transmission that is given as an array."""

from torch import Tensor

from optisys.element import ThinElement
from optisys.errors import ArgumentError
from optisys.grid import Grid
from optisys.quantities import Array, LengthPair, SizePair, split_pair
from optisys.sampling import Box

from .pixels import onto_grid
from .placement import box_around


class Mask(ThinElement):
    """Pixels of any complex transmission, opaque outside.

    Args:
        values: [y, x], or `{file: name}`.
        pitch: of the pixels; by default the grid's.
        center: (x, y). By default the grid's centre if no `pitch` is given, and else the axis.
    """

    def __init__(self, values: Array, pitch: SizePair = None, center: LengthPair = None) -> None:
        super().__init__()
        self.values, self.pitch, self.center = values, pitch, center

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        values = self.values.to(wavelength.device)
        return place_array(values if values.is_complex() else values.double(), self.pitch, self.center, grid)

    def opening(self) -> Box | None:
        if self.pitch is None or self.values.ndim < 2:
            return None
        sides = zip(split_pair(self.pitch), self.values.shape[::-1], strict=False)
        return box_around(
            (0.0, 0.0) if self.center is None else self.center, tuple(pitch * count for pitch, count in sides)
        )


def place_array(values: Tensor, pitch: SizePair, center: LengthPair, grid: Grid) -> Tensor:
    """Return a user's array, [..., y, x], on a grid. Without a pitch its pixels are the grid's samples."""
    if values.ndim == 0:
        return values
    if values.ndim == 1:
        if 1 not in grid.samples:
            raise ArgumentError(f"expected an array [y, x], but got one axis of {len(values)} values")
        values = values[None, :] if grid.samples[1] == 1 else values[:, None]
    if pitch is None and values.shape[-2:] != grid.shape:
        raise ArgumentError(
            f"the array has the shape {tuple(values.shape[-2:])}, but the grid has {grid.shape}, as [y, x]. "
            "Give the array's pitch, or an array of the grid's shape"
        )
    if center is None:
        center = grid.center if pitch is None else (0.0, 0.0)
    return onto_grid(values, grid.pitch if pitch is None else pitch, center, grid)
