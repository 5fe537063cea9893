"""What a planned axis knows of its light beyond the samples."""

import math
from dataclasses import KW_ONLY, dataclass

from optisys.runtime.pickles import PublicPickle


@dataclass(frozen=True)
class Band(PublicPickle):
    """The range of directions that the samples represent, along an axis that a plan chose.

    The samples hold the whole field. It is a band-limited envelope times a known reference wave, the carrier,

        exp(2πi/λ · (tilt·ξ + curvature·ξ²/2))

    where ξ is the distance from the centre of the axis. So the pitch need only resolve the envelope, however tilted or
    curved the wavefront is. Directions are given as n·sin θ.

    Attributes:
        tilt: the direction of the carrier at the centre.
        curvature: the change of that direction with ξ, in 1/m.
        half_width: the half width of the directions about the carrier that are kept. If it is infinite, the samples are
            only the nodes of a quadrature for later planes, and cannot be interpolated.
        roll_off: the further range of directions over which the spectrum is tapered to zero.
        margin: the distance in m over which that taper spreads the light, and a band-limited hard edge rings.
        error: the relative error that tapering and band-limiting may cause.
        tapers: the widths in m over which the field is tapered to zero at the low and the high end, or zero.
        window: the interval in m over which a detector on this axis integrates.
        sphere: the medium's index, if the carrier is a spherical wave. `tilt` and `curvature` then refer to tan θ.
        is_round: whether the corners of the grid are free of light, for a step that traces rays.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm", tilt=("30 deg", 0)))
        >>> system = system.add("screen", el.Detector()).connect("laser", "screen", "1 mm")
        >>> band = system.plan().grids["screen"].axes[0].band
        >>> print(f"{band.tilt:.2f}")  # sin 30°
        0.50
    """

    tilt: float
    curvature: float
    half_width: float
    roll_off: float
    margin: float
    error: float
    _: KW_ONLY
    tapers: tuple[float, float] = (0.0, 0.0)
    window: tuple[float, float] | None = None
    sphere: float | None = None
    is_round: bool = False

    @property
    def is_quadrature(self) -> bool:
        return self.half_width == math.inf
