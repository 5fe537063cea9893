"""What a planned axis knows of its light beyond the samples."""

import math
from dataclasses import dataclass

from optisys.runtime.pickling import PublicPickle


@dataclass(frozen=True)
class Band(PublicPickle):
    """The directions that the samples along one axis stand for. Directions are n·sin θ.

    The samples are the whole field at their points. Without the *carrier*, exp(2πi/λ·(tilt·ξ + curvature·ξ²/2)) at ξ
    from the axis's centre, they are band-limited, however steep the light is.

    Attributes:
        tilt, curvature: the carrier's direction at the centre, and its change per metre.
        half_width: of the directions about the carrier that matter. If it is infinite, the samples are the nodes of
            a quadrature for the next planes, and stand for no field between them.
        roll_off: the further directions over which the light is faded out.
        margin: in metres: how far that fading spreads light, and how far a hard edge rings when it is drawn.
        error: that fading and drawing may cause.
        tapers: the widths over which the light fades out at the low end and at the high end, in metres, or zero.
        window: the stretch, in metres, over which a detector on this axis integrates.
        sphere: the medium's index, if the carrier is a spherical wave. `tilt` and `curvature` are then those of tan θ.
        is_round: whether the light stays out of the window's corners, for a step that traces rays.
    """

    tilt: float
    curvature: float
    half_width: float
    roll_off: float
    margin: float
    error: float
    tapers: tuple[float, float] = (0.0, 0.0)
    window: tuple[float, float] | None = None
    sphere: float | None = None
    is_round: bool = False

    @property
    def is_quadrature(self) -> bool:
        return self.half_width == math.inf
