"""Smooth and flat-topped beams."""

from typing import Any

import torch
from torch import Tensor

from optisys import Field
from optisys.plugin import over_plane, split_pair

from ..common.arguments import SizePair
from ..common.coverage import Shape, shape_cover
from .source import Source


class PlaneWave(Source):
    """Even light over the whole grid."""

    def profile(self, blank: Field) -> Tensor:
        return torch.ones(1, 1, dtype=torch.float64, device=blank.device)


class FlatTop(Source):
    """Even light within a shape, whose edge is weighted by the area that it covers.

    Args:
        shape: `square` or `circle`.
        size: the side or the diameter; a pair makes a rectangle or an ellipse.
    """

    batched_arguments = (*Source.batched_arguments, "size")

    def __init__(self, shape: Shape, size: SizePair, **source: Any) -> None:
        super().__init__(**source)
        self.shape, self.size = shape, size

    def profile(self, blank: Field) -> Tensor:
        return shape_cover(blank.grid, self.shape, self.size, self.center, self.rotation, blank.device)


class Gaussian(Source):
    """A Gaussian beam at its waist.

    Args:
        waist: the radius at which the irradiance falls to 1/e²; a pair makes it elliptical.
    """

    batched_arguments = (*Source.batched_arguments, "waist")

    def __init__(self, waist: SizePair, **source: Any) -> None:
        super().__init__(**source)
        self.waist = waist

    def profile(self, blank: Field) -> Tensor:
        x, y = self.in_waists(blank)
        return torch.exp(-(x**2)) * torch.exp(-(y**2))

    def in_waists(self, blank: Field, order: int = 0) -> tuple[Tensor, Tensor]:
        """Return the local coordinates over the waist, and warn if a mode of this order is too fine for the grid."""
        self.check_waist(blank, self.waist, order)
        x, y = (
            part / over_plane(waist, blank.device)
            for part, waist in zip(self.local(blank), split_pair(self.waist), strict=True)
        )
        return x, y
