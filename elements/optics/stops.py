"""Openings in an opaque screen. Their edges are weighted by the area that they cover."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from optisys import Grid, Length, LengthPair
from optisys.contracts.factors import Factor, Symmetry
from optisys.plugin import ArgumentError, Axis, Count, Outline, constant, real, span, split_pair

from ..common.arguments import Box, Exports, Rotation, Size, SizePair
from ..common.corners import corners_of, require_polygon
from ..common.coverage import Shape, is_round, polygon_cover
from ..common.factored import FactoredElement
from ..common.factors import Opening, Stop
from ..common.placement import box_around, from_center, is_upright, turned
from ..export.gdsii import ellipse, rectangle, write_outline

_ENDLESS = 1e6  # metres


class Aperture(FactoredElement):
    """A circular or square opening in an opaque screen.

    Its transmission is 1 inside and 0 outside (Kirchhoff's boundary condition). On a given grid, a sample on the edge
    takes the fraction of its cell that is open. For a knife edge, take a large square and move its `center`.

    Args:
        shape: `square` or `circle`.
        size: the side or the diameter, in m. A pair (x, y) makes a rectangle or an ellipse.
        center: the position (x, y) of its centre, in m.
        rotation: the angle about its centre in rad, from +x toward +y.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("iris", el.Aperture("circle", "2 mm"))
        >>> system = system.add("meter", el.Detector()).connect("laser", "iris").connect("iris", "meter")
        >>> print(f"{system().metrics['meter']['power']:.3f} W")  # 1 − exp(−2a²/w²), for the radius a
        0.865 W
    """

    batched_arguments = ("size", "center", "rotation")

    def __init__(self, shape: Shape, size: SizePair, center: LengthPair = 0.0, rotation: Rotation = 0.0) -> None:
        super().__init__()
        self.shape, self.size, self.center, self.rotation = shape, size, center, rotation

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return (Stop(self.center, self.rotation, self.shape, self.size),)

    def export_writers(self, grid: Grid) -> Exports:
        def write(path: Path) -> None:
            corners = real((ellipse if self.shape == "circle" else rectangle)(*map(float, split_pair(self.size))))
            placed = torch.stack(turned(corners[:, 0], corners[:, 1], -real(self.rotation)), -1)
            write_outline(path, (placed + real([float(middle) for middle in split_pair(self.center)])).numpy())

        return {"gds": write}


class Annulus(FactoredElement):
    """A ring-shaped opening in an opaque screen, or an opaque disc if there is no `outer`.

    Its transmission is 1 between the two diameters and 0 elsewhere. Edges are sampled as for `Aperture`.

    Args:
        inner: the diameter of the opaque centre, in m. A pair (x, y) makes it an ellipse.
        outer: the outer diameter of the opening in m, or a pair. By default it is infinite.
        center: the position (x, y) of its centre, in m.
        rotation: the angle about its centre in rad, from +x toward +y.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("ring", el.Annulus("1 mm", "2 mm"))
        >>> system = system.add("meter", el.Detector()).connect("laser", "ring").connect("ring", "meter")
        >>> print(f"{system().metrics['meter']['power']:.3f} W")  # exp(−1/2) − exp(−2)
        0.471 W
    """

    batched_arguments = ("inner", "outer", "center", "rotation")

    def __init__(
        self, inner: SizePair, outer: SizePair = None, center: LengthPair = 0.0, rotation: Rotation = 0.0
    ) -> None:
        super().__init__()
        sides = zip(split_pair(inner), split_pair(outer), strict=True) if outer is not None else ()
        if any(span(real(wide, "cpu") - real(narrow, "cpu"))[0] <= 0 for narrow, wide in sides):
            raise ArgumentError("inner must be smaller than outer", "inner")
        self.inner, self.outer, self.center, self.rotation = inner, outer, center, rotation

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return (Ring(self.center, self.rotation, [self.inner] if self.outer is None else [self.inner, self.outer]),)


@dataclass(frozen=True)
class Ring(Opening):
    """The space between two ellipses, or outside one. `sizes` are their diameters (x, y), from the inside out."""

    sizes: list[Any]

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        covers = [Stop(self.center, self.rotation, "circle", size).sampled(grid, wavelength) for size in self.sizes]
        return (covers[1] if covers[1:] else 1.0) - covers[0]

    def outline(self) -> Outline:
        return Outline.ellipses(self.sizes, [0.0, 1.0, 0.0][: len(self.sizes) + 1], self.center, self.rotation)

    def finest_detail(self, grid: Grid) -> float:
        inner, *outer = ([span(side) for side in split_pair(size)] for size in self.sizes)
        rings = [(wide[0] - narrow[1]) / 2 for sides in outer for wide, narrow in zip(sides, inner, strict=True)]
        return min([*rings, *(narrow[0] for narrow in inner)])

    def support(self) -> Box | None:
        return box_around(self.center, self.sizes[1], self.rotation) if self.sizes[1:] else None

    def symmetry(self) -> Symmetry:
        return Symmetry(self.center) if is_round(*self.sizes) else Symmetry(degree=2)


class Slit(FactoredElement):
    """One or more infinitely long slits in an opaque screen, parallel to the element's own y axis.

    The transmission is 1 in the slits and 0 elsewhere. Edges are sampled as for `Aperture`.

    Args:
        width: the width of each slit, in m.
        count: the number of slits.
        spacing: the distance between the centres of neighbouring slits, in m.
        center: the middle (x, y) of the set of slits, in m.
        rotation: the angle about that point in rad, from +x toward +y.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("slit", el.Slit(width="1 mm"))
        >>> system = system.add("meter", el.Detector()).connect("laser", "slit").connect("slit", "meter")
        >>> print(f"{system().metrics['meter']['power']:.3f} W")  # erf(width / (√2·w))
        0.683 W
    """

    batched_arguments = ("width", "spacing", "center", "rotation")

    def __init__(
        self, width: Size, count: Count = 1, spacing: Size = None, center: LengthPair = 0.0, rotation: Rotation = 0.0
    ) -> None:
        super().__init__()
        if count > 1 and (spacing is None or span(spacing)[0] < span(width)[1]):
            raise ArgumentError("several slits need a spacing of at least their width", "spacing")
        if count == 1 and spacing is not None:
            raise ArgumentError("a spacing is for several slits. Give their count", "spacing")
        self.width, self.count, self.spacing, self.center, self.rotation = width, count, spacing, center, rotation

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        spacing = 0.0 if self.spacing is None else self.spacing
        return (Strips(self.center, self.rotation, self.width, self.count, spacing),)


@dataclass(frozen=True)
class Strips(Opening):
    """Endless strips along its own y axis, whose middles are `spacing` apart."""

    width: Any
    count: int
    spacing: Any

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        x, y = split_pair(self.center)
        length = 4 * (math.hypot(*grid.size) + math.hypot(*grid.center) + max(map(abs, (*span(x), *span(y)))))
        angle, total = real(self.rotation), real(0.0, wavelength.device)
        across = angle.cos() if grid.samples[1] == 1 else angle.sin()
        if 1 in grid.samples and self.count > 1 and span(across.abs())[0] < 1 - 1e-12:
            raise ArgumentError(
                "in a 1-D problem several slits must lie across the line. Rotate them, or use a 2-D grid"
            )
        for place in Axis(self.count, 1.0).coordinates().tolist():
            center = (x + place * self.spacing * angle.cos(), y + place * self.spacing * angle.sin())
            total = total + Stop(center, self.rotation, "square", (self.width, length)).sampled(grid, wavelength)
        return total

    def outline(self) -> Outline:
        spacing, width = (real(item, "cpu")[..., None] for item in (self.spacing, self.width))
        sides = real([-0.5, 0.5]).repeat(self.count)
        borders = Axis(self.count, 1.0).coordinates().repeat_interleave(2) * spacing + sides * width
        return Outline.stripes(borders, 0.5 - sides[:-1], self.center, self.rotation)

    def finest_detail(self, grid: Grid) -> float:
        return span(self.width)[0]

    def support(self) -> Box:
        return box_around(self.center, (self.width + (self.count - 1) * self.spacing, _ENDLESS), self.rotation)

    def symmetry(self) -> Symmetry:
        return Symmetry(is_separable=is_upright(self.rotation))


class Polygon(FactoredElement):
    """A polygonal opening in an opaque screen.

    Its transmission is 1 inside and 0 outside. It has 3 to 1000 corners, and its sides must not cross. Edges are
    sampled as for `Aperture`, and a given grid must be two-dimensional.

    Args:
        sides: the number of sides of a regular polygon, which has a corner on its own +x axis.
        size: the diameter in m of the circle through the corners of a regular polygon.
        corners: in place of `sides` and `size`, a list of points (x, y) in m from `center`, in order round the rim.
        center: the position (x, y) of its centre, in m.
        rotation: the angle about its centre in rad, from +x toward +y.

    Example:
        >>> system = osy.System("500 nm").add("wave", el.PlaneWave(irradiance=1.0)).add("meter", el.Detector())
        >>> system = system.add("hexagon", el.Polygon(sides=6, size="2 mm")).connect("wave", "hexagon")
        >>> metrics = system.connect("hexagon", "meter")().metrics["meter"]
        >>> print(f"{metrics['power'] * 1e6:.2f} µW")  # the area is (3√3/2)·(1 mm)²
        2.60 µW
    """

    batched_arguments = ("center", "rotation")

    def __init__(
        self,
        sides: Count | None = None,
        size: Size = None,
        corners: Length = None,
        center: LengthPair = 0.0,
        rotation: Rotation = 0.0,
    ) -> None:
        super().__init__()
        self.sides, self.size, self.corners, self.center, self.rotation = sides, size, corners, center, rotation
        require_polygon(sides, size, corners)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return (Corners(self.center, self.rotation, corners_of(self.sides, self.size, self.corners)),)


@dataclass(frozen=True)
class Corners(Opening):
    """A polygon through `points`, [corner, (x, y)]."""

    points: Tensor

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        if 1 in grid.samples:
            raise ArgumentError("a polygon needs a 2-D grid. Use a slit in a 1-D problem")
        corners = [turned(x, y, -self.rotation) for x, y in self.points.to(wavelength.device)]
        return polygon_cover(*from_center(grid, self.center, wavelength.device), grid.pitch, corners)

    def outline(self) -> Outline:
        return Outline.polygon(self.points, self.center, self.rotation)

    def support(self) -> Box:
        return box_around(self.center, (2 * float(constant(self.points).norm(dim=-1).max()),) * 2)
