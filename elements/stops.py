"""Openings in an opaque screen. Their edges are weighted by the area that they cover."""

from torch import Tensor

from optisys.element import ThinElement
from optisys.grid import Grid
from optisys.quantities import Angle, LengthPair, SizePair
from optisys.sampling import Box

from .coverage import Shape, shape_cover
from .placement import box_around


class Aperture(ThinElement):
    """A square or round opening.

    Args:
        shape: `square` or `circle`.
        size: the side or the diameter; a pair makes a rectangle or an ellipse.
        center: (x, y).
        rotation: about the centre, from +x toward +y.
    """

    def __init__(
        self, shape: Shape = "circle", *, size: SizePair, center: LengthPair = 0.0, rotation: Angle = 0.0
    ) -> None:
        super().__init__()
        self.shape, self.size, self.center, self.rotation = shape, size, center, rotation

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return shape_cover(grid, self.shape, self.size, self.center, self.rotation, wavelength.device)

    def opening(self) -> Box:
        return box_around(self.center, self.size, self.rotation)
