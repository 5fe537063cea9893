"""A pupil of any shapes."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from optisys import Grid
from optisys.contracts.factors import Factor, Symmetry
from optisys.fields.cell_means import cell_means
from optisys.fields.overlays import BLOCKED, Overlay
from optisys.plugin import ArgumentError, Continuum, Layout, Outline, cached, real
from optisys.sampling.planes import grid_box

from ..common.arguments import Box
from ..common.factored import FactoredElement
from ..common.shapes import Shapes, ShiftedShapes, common_center, finest_detail, outline_of, rings_of


class Pupil(FactoredElement):
    """The union of some open shapes, less that of some blocked ones, with exact edges.

    Each shape is a mapping with `shape`, and perhaps a `center` and a `rotation`:

    - `circle` and `square` take a `size`, as an `aperture` does.
    - `polygon` takes `sides` and `size`, or `corners`.
    - `hexagons` takes `rings`, `size` from flat to flat, `gap` and `omit`. The flats face ±y. The segments are numbered
      from the central one, 0, ring by ring counter-clockwise from +y.
    - `struts` takes `count` and `width`. They run endlessly from the centre outward, the first along +x.

    Any of these numbers can be trained, as `telescope.blocked.0.size`.

    Args:
        open: the shapes that pass light. By default the whole plane does.
        blocked: the shapes that stop it.
        shifted: shapes that each add their `phase`, in rad at every wavelength.

    Example:
        >>> pupil = el.Pupil({"shape": "square", "size": "2 m"}, {"shape": "struts", "count": 2, "width": "0.1 m"})
        >>> system = osy.System("500 nm").add("star", el.PlaneWave(irradiance=1.0)).add("pupil", pupil)
        >>> system = system.add("meter", el.Detector()).connect("star", "pupil").connect("pupil", "meter")
        >>> print(f"{system().metrics['meter']['power']:.2f} W")
        3.80 W
    """

    def __init__(self, open: Shapes = (), blocked: Shapes = (), shifted: ShiftedShapes = ()) -> None:
        super().__init__()
        if not (open or blocked or shifted):
            raise ArgumentError("a pupil needs a shape, as in 'open: [{shape: circle, size: 2 mm}]'")
        self.open, self.blocked, self.shifted = open, blocked, shifted

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        outline = outline_of(self.open, self.blocked, self.shifted)
        shapes = [*self.open, *self.blocked, *self.shifted]
        if (center := common_center(shapes)) is None:
            return (Overlaid(outline, finest_detail(shapes)),)
        rings = rings_of(self.open, self.blocked, self.shifted, center)
        return (Concentric(outline, finest_detail(shapes), rings, center),)


@dataclass(frozen=True)
class Overlaid(Factor):
    """The factor of an outline whose least piece has some width."""

    outline: Outline
    finest: float

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return _means(grid, wavelength.device, *vars(self.outline._within(grid_box(grid))).values())

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor | None:
        overlay: Any = self.outline._within(grid_box(grid))
        stops = tuple(family for family in overlay.families if family[2] <= BLOCKED)
        return _means(grid, wavelength.device, stops, real([]), overlay.pitch) if stops else None

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        return Continuum(outlines=(self.outline,))

    def support(self) -> Box | None:
        return self.outline._box()

    def has_edges(self) -> bool:
        return True

    def finest_detail(self, grid: Grid) -> float:
        return self.finest


@dataclass(frozen=True)
class Concentric(Overlaid):
    """Circles about one centre, which are also `rings`, and so can run on a radius."""

    rings: Outline
    center: Any

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        return Continuum(outlines=(self.rings,))

    def symmetry(self) -> Symmetry:
        return Symmetry(self.center)


@cached
def _means(grid: Grid, device: object, *outline: object) -> Tensor:
    return cell_means(Overlay(*outline), grid).to(device)  # type: ignore[arg-type, call-overload, no-any-return]
