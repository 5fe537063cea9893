"""How a camera's frames stand for electrons, as a fit needs to know."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Readout:
    """A frame is electrons / `gain` + `offset`, with Poisson's noise and `read_noise` electrons of normal noise.

    Attributes:
        metric: the name under which the camera gives its frames.
        pixels: their number (x, y), if that is known before a run.
        saturation: the value of a frame from which a pixel may have been cut off.
        greatest: the value that no frame can pass.
        is_rounded: whether its frames are whole numbers.
        ideal: the arguments with which the camera gives the mean frame, with no noise and no end to its range.
    """

    metric: str
    gain: float
    offset: float
    read_noise: float
    pixels: tuple[int, int] | None
    saturation: float
    greatest: float
    is_rounded: bool
    ideal: dict[str, Any]

    def dark_variance(self, is_rounded: bool) -> float:
        """Return that of a pixel with no light, in electrons². It is never zero, so that every weight is finite."""
        return max(self.read_noise**2 + (self.metric == "counts" and is_rounded) * self.gain**2 / 12, 1e-3)
