"""The phase of a diffractive surface, as an optical path that rays pick up."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.plugin import real, split_pair

from .prescription import Surface
from .sag import dot, even_series


@dataclass(frozen=True)
class DiffractivePhase:
    """The path λ·φ/2π of one order at one wavelength, in m: Σ pₙ·rⁿ + g·(x, y), along the surface's own axes.

    Attributes:
        series: pₙ by the even power n.
        grating: g, the change of n·sin θ along x and y that straight lines make.
        offset: the point of the parent surface from which places count.
    """

    series: dict[int, Tensor]
    grating: Tensor
    offset: Tensor

    @classmethod
    def of(cls, item: Surface, wavelength: Tensor) -> "DiffractivePhase | None":
        """Return that of a surface, if it has one."""
        if "diffractive" not in item:
            return None
        keys = item["diffractive"]
        scale, angle = keys["order"] * wavelength, real(keys.get("rotation", 0.0), "cpu")
        series = {power: scale / math.tau * real(value, "cpu") for power, value in keys.get("coefficients", {}).items()}
        lines = torch.stack([angle.cos(), angle.sin()]) / real(keys.get("period", math.inf), "cpu")
        offset = torch.stack([real(part, "cpu") for part in split_pair(item.get("off_axis", (0.0, 0.0)))])
        return cls(series, scale[..., None] * lines, offset)

    @property
    def power(self) -> Tensor:
        """The paraxial power, in 1/m."""
        return -2 * self.series.get(2, real(0.0))

    def path(self, places: Tensor) -> tuple[Tensor, Tensor]:
        """Return the path, [..., 1], and its gradient, [..., 2], at (x, y), [..., 2]."""
        places = places + self.offset
        terms, gradient = even_series(self.series, places, real(1.0))
        return terms + dot(self.grating, places), gradient + self.grating
