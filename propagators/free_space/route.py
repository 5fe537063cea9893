"""What a route through free space is."""

from dataclasses import KW_ONLY, dataclass

from ..linear.operators import Operator
from .geometry import Geometry
from .padded import Mixer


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
