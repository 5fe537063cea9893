"""A transmission that is given as an array."""

import torch

from optisys import Array, Grid, LengthPair
from optisys.contracts.factors import Factor
from optisys.plugin import ArgumentError, span

from ..common.arguments import Box, SizePair
from ..common.factored import FactoredElement
from ..common.pixels import Pixels
from ..common.placement import box_within


class Mask(FactoredElement):
    """A thin mask whose complex amplitude transmission is given as an array.

    Each value multiplies the field over one uniform rectangular pixel, at every wavelength. The plane is opaque outside
    the array.

    Args:
        values: the amplitude transmission, [..., y, x], or `{file: name}`.
        pitch: the spacing of the pixels in m, or (x, y). By default it is the grid's; with no grid it is needed.
        center: the middle (x, y) of the array, in m. By default the grid's centre, or the axis if `pitch` is given.

    Example:
        >>> wave = osy.Field(torch.ones(2, 2), osy.Grid(2, "1 mm"), "500 nm")
        >>> mask = el.Mask([[1, 0.5], [1j, 0]])
        >>> mask(wave).irradiance().tolist()  # |t|²
        [[1.0, 0.25], [1.0, 0.0]]
    """

    batched_arguments = ("values",)

    def __init__(self, values: Array, pitch: SizePair = None, center: LengthPair = None) -> None:
        super().__init__()
        if not (values.is_complex() or values.is_meta) and span(values)[1] in (255, 65535):
            top = f"{span(values)[1]:.0f}"
            raise ArgumentError(
                f"values: they run up to {top}, but a transmission of 1 passes all the light. Divide them by {top}",
                "values",
            )
        self.values, self.pitch, self.center = values, pitch, center

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        dtype = torch.complex128 if self.values.is_complex() else torch.float64
        return (Pixels(lambda *_: self.values.to(dtype), self.pitch, self.center, self.values.shape[::-1]),)

    def opening_on(self, grid: Grid) -> Box | None:
        if self.pitch is not None or self.values.ndim < 2:
            return self.opening()
        return box_within(grid, self.values.shape[::-1][:2], grid.center if self.center is None else self.center)
