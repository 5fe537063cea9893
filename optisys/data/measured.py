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
        wavelength: in air, and `index`: of a beam.
        radians: the phase in one unit, if the values are phases.
        offset: the place (x, y) of the array's middle, in pitches from the file's origin.
        curvatures: of a beam's reference sphere along x and y, in 1/m; positive if it diverges.
        is_interpolated: whether it was turned onto upright pixels, so that its corners have no data.
        unit_name: the unit of its values, as the file writes it.
        doubts: warnings of what the file says and the array does not show.
    """

    values: NDArray[Any]
    pitch: tuple[float, float] | None = None
    unit: float | None = None
    kind: Literal["surface", "beam"] | None = None
    wavelength: float | None = None
    index: float = 1.0
    radians: float | None = None
    offset: tuple[float, float] = (0.0, 0.0)
    curvatures: tuple[float, float] = (0.0, 0.0)
    is_interpolated: bool = False
    doubts: tuple[str, ...] = ()
    unit_name: str = ""
