"""What elements and methods tell the imaging routes: rays, a source's picture, and a detector's pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor

from optisys.fields.grid import Grid

CHIEF_RAY = "chief_ray"
"""The centre of a window that follows the light, and the metric that says where it went."""


class RayBundle(NamedTuple):
    """Rays on a plane. One that is lost is NaN.

    Attributes:
        places: (x, y) in m, [..., 2].
        directions: n·sin θ along x and y, [..., 2].
        path: the optical path so far in m, [...].
        transmission: the complex amplitude that they have kept, [...].
        trail: their places on each plane and surface so far.
    """

    places: Tensor
    directions: Tensor
    path: Tensor
    transmission: Tensor
    trail: tuple[Tensor, ...] = ()


@dataclass(frozen=True)
class SourcePicture:
    """Uniform pixels that radiate incoherently. For a scene at infinity, lengths are the tangents of angles.

    Attributes:
        powers: of each pixel, [..., y, x], in W; for a scene, its irradiance on the source's plane in W/m².
        pitch, center: each (x, y), as tensors.
        point: gives the source of unit power, or irradiance, at a place (x, y).
        can_sum_points: whether the source can also run as a sum over its points.
    """

    powers: Tensor
    pitch: Tensor
    center: Tensor
    is_scene: bool
    point: Callable[[Tensor], Any]
    can_sum_points: bool


class Raster(NamedTuple):
    """A camera's pixels: their centres, their middle (x, y) as it may be trained, and the camera fixed on them."""

    grid: Grid
    center: Tensor
    sensor: Any
