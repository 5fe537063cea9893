"""What feedback needs of a device that shows a hologram."""

from typing import Protocol

from torch import Tensor


class Steering(Protocol):
    """A device's hologram, and the sites that it lights.

    Attributes:
        phase: the one that it started with, [y, x], in rad.
        wanted: the relative level of each site, which is zero for one that is off.
    """

    phase: Tensor
    wanted: Tensor

    def mended(self, excess: Tensor) -> Tensor:
        """Return the next phase, given by what factor the last made each lit site too bright, [lit site]."""
