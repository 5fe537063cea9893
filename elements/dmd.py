"""A digital micromirror device."""

from torch import Tensor

from optisys.element import ThinElement
from optisys.grid import Grid
from optisys.quantities import CountPair, LengthPair, SizePair, split_pair
from optisys.sampling import Box

from .patterns import Pattern, sites_on
from .pixels import onto_grid
from .placement import box_around


class DMD(ThinElement):
    """Mirrors that pass or drop the light, switched in square super-cells. It is off outside the sites.

    Args:
        pixel_pitch: of the mirrors.
        super_cell: the mirrors along each side of a site.
        sites: their number, or (x, y).
        pattern: `all_on`, `all_off`, `center_off`, `checkerboard` (its centre lit), drawn lines, or a file.
        center: (x, y).
    """

    def __init__(
        self,
        pixel_pitch: SizePair,
        super_cell: CountPair = 1,
        *,
        sites: CountPair,
        pattern: Pattern = "all_on",
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        sites_on(pattern, sites, "pattern")
        self.pixel_pitch, self.super_cell, self.sites, self.pattern = pixel_pitch, super_cell, sites, pattern
        self.center = center

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        states = sites_on(self.pattern, self.sites, "pattern").to(wavelength.device)
        return onto_grid(states, self._site_pitch, self.center, grid)

    def opening(self) -> Box:
        return box_around(self.center, tuple(n * pitch for n, pitch in zip(self.sites, self._site_pitch, strict=True)))

    @property
    def _site_pitch(self) -> tuple[float, ...]:
        return tuple(n * pitch for n, pitch in zip(self.super_cell, split_pair(self.pixel_pitch), strict=True))
