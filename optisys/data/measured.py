"""An array from a file that says more than its numbers."""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray


@dataclass(frozen=True)
class Measured:
    """An array, [..., y, x], with what its file says of it. Samples with no data are NaN.

    Attributes:
        pitch: (x, y), in metres.
        unit: the metres in one unit of a height or a path.
        kind: what it is a map of.
        wavelength: in vacuum, and `index`: of a beam.
    """

    values: NDArray[Any]
    pitch: tuple[float, float] | None = None
    unit: float | None = None
    kind: Literal["surface", "beam"] | None = None
    wavelength: float | None = None
    index: float = 1.0
