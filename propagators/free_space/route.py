"""What a route through free space is, and what it is asked."""

import math
from dataclasses import KW_ONLY, dataclass

from ..linear.operators import Operator
from .geometry import Geometry
from .padded import Mixer


@dataclass(frozen=True)
class Request:
    """A step of exact free space, for which a route may make an offer.

    Attributes:
        tolerance: the relative L2 error that the step may have.
        is_sum: whether the sum over the source's samples, with the point kernel, is the integral.
        best_seconds: the time of the best offer so far. A route that is slow to price need not try to beat a quick one.
    """

    geometry: Geometry
    tolerance: float
    is_sum: bool
    best_seconds: float = math.inf


@dataclass(frozen=True)
class Route:
    """One way through a geometry, with its time in seconds and its memory in bytes for one field.

    Attributes:
        trusted: the fraction of the source's Nyquist frequency up to which it is right.
    """

    name: str
    seconds: float
    memory: float
    _: KW_ONLY
    trusted: float = 1.0

    nbytes = 0

    def operator(self, geometry: Geometry, mixer: Mixer | None) -> Operator:
        """Return the step, after the spectral matrix `mixer` if any. The geometry's values may be varied."""
        raise NotImplementedError
